"""Guaranteed brackets on a family's worst abscissa and on how far its box can grow.

Both are found in the same way. One end comes from a witness: a member whose failure is confirmed
exactly. The other comes from a checked proof, tried just on the safe side of the witness. If that
attempt turns up a worse witness, it is made again from there. If it is undecided, it is made
farther away, and the bracket is wider.
"""

from __future__ import annotations

import math
from collections.abc import Collection

import numpy as np
from flint import fmpq

from ctrlpar.algebra.exact import outward, rational, rounded
from ctrlpar.proof.budget import Budget
from ctrlpar.proof.decide import decide
from ctrlpar.proof.family import Family, Point
from ctrlpar.proof.hunt import Hunter, hunter_for
from ctrlpar.proof.outcome import PROVED, TOLERANCE, Bracket, floats_of

LARGEST_SCALE = 1e6
_FIRST_SCALES = (1, 4, 16, 256, LARGEST_SCALE)  # at which a first witness is looked for
_SMALLEST_SCALE = 1e-3  # a family that cannot be proved on this part of its box is given up
# A bracket's width is shared out so that, with the rounding of its ends, it stays in TOLERANCE.
_WITNESS_GAP = 0.05 * TOLERANCE
_PROOF_GAP = 0.4 * TOLERANCE
_RETREAT = 20  # the factor on the gap after an undecided attempt
_CREEPING = 3  # this many witnesses, each a little worse, suggest a much worse one further in


def abscissa_bracket(family: Family, budget: Budget, hunter: Hunter | None = None) -> Bracket:
    """The largest real part of a root, over the box.

    The discs are left out: a Δ may be as slow as it likes, so no decay rate holds with them.
    """
    family = family.replace(discs=(), products=(), peak=())
    hunter, box = hunter or hunter_for(family), family.box
    point: Point = box.exact_point(hunter.worst(box, hunter.sample(box), budget.part(0.5))[0])
    if family.failure_at(point) == "undefined":
        point = family.center
    lower, gap, cut_short = -math.inf, _PROOF_GAP, False
    while (root := family.worst_root_at(point)) is not None:
        size = abs(root.real) or 1e-6 * (abs(root) or 1)
        lower = max(lower, _confirmed_level(family, point, root.real, size))
        upper = rounded(root.real + gap * size, 7)
        outcome = decide(family.replace(alpha=rational(upper)), budget.part(0.5), hunter)
        if outcome.verdict == PROVED:
            return Bracket(lower, upper, floats_of(point), cut_short, outcome.proof)
        cut_short = cut_short or outcome.out_of_budget or budget.left < 0
        if budget.left < 0 or gap > 1 or outcome.failure == "undefined":
            break
        if outcome.failure and outcome.point is not None:
            point = outcome.point
        else:
            gap *= _RETREAT
    return Bracket(lower, math.inf, floats_of(point), cut_short)


def _confirmed_level(family: Family, point: Point, real_part: float, size: float) -> float:
    """A level at or just below a root's computed real part that the root certainly reaches."""
    levels = [rounded(real_part - _WITNESS_GAP * size, 8)]
    if real_part == 0:
        levels.insert(0, 0.0)
    for level in levels:
        if family.replace(alpha=rational(level)).failure_at(point) == "unstable":
            return level
    return -math.inf


def radius_bracket(
    family: Family,
    budget: Budget,
    names: Collection[str] | None = None,
    offset: float = 0.0,
    hunter: Hunter | None = None,
) -> Bracket:
    """The least k at which the family fails, with the named ranges stretched k times.

    It fails where a member is unstable or undefined. The ends are close relative to offset + k.
    """
    return _RadiusSearch(family, budget, names, offset, hunter or hunter_for(family)).run()


class _RadiusSearch:
    """Narrows the range of scales, the factors by which the box is stretched.

    At all times lower ≤ ceiling ≤ upper, and:
    - the family is proved at the scale `lower`, or that is 0;
    - `witness` certainly fails and lies in the box at the scale `upper`, or that is ∞;
    - no proof is tried above `ceiling`, where one was undecided or a witness lies.
    """

    def __init__(
        self,
        family: Family,
        budget: Budget,
        names: Collection[str] | None,
        offset: float,
        hunter: Hunter,
    ) -> None:
        self.family, self.budget, self.names, self.offset = family, budget, names, offset
        self.hunter = hunter
        self.stretching = [p for p in family.box.parameters if names is None or p.name in names]
        self.lower, self.ceiling, self.upper = 0.0, LARGEST_SCALE, math.inf
        self.witness: Point | None = None
        self.hunts = 0

    def run(self) -> Bracket:
        if (first := self._first_witness()) is not None:
            self._accept(first)
        scale, cut_short, proof = self._goal(), False, None
        while scale > self.lower:
            if self.budget.left < 0:
                cut_short = True
                break
            witness = self._worse_witness(scale)
            if witness is None:
                # A proof at the goal would end the search, so it gets most of the time.
                share = self.budget.part(0.7 if scale == self._goal() else 0.4)
                outcome = decide(self._stretched(scale), share, self.hunter)
                witness = outcome.point if outcome.failure else None
            if witness is not None:
                self._accept(witness)
                scale = self._goal()
                continue
            if outcome.verdict == PROVED:
                self.lower, proof = scale, outcome.proof
            else:
                self.ceiling, cut_short = scale, cut_short or outcome.out_of_budget
            if self._close(self.lower, self.ceiling) or self.ceiling < _SMALLEST_SCALE:
                break
            scale = self._midway()
        where = None if self.witness is None else floats_of(self.witness)
        cut_short = cut_short and not self._close(self.lower, min(self.upper, LARGEST_SCALE))
        return Bracket(self.lower, self.upper, where, cut_short, proof)

    def _close(self, low: float, high: float) -> bool:
        return high - low <= 2 * _PROOF_GAP * (self.offset + low)

    def _goal(self) -> float:
        """The scale at which a proof makes the bracket tight."""
        if self.witness is None:
            return LARGEST_SCALE
        return rounded(max(0, self.upper - 0.5 * TOLERANCE * (self.offset + self.upper)), 7)

    def _midway(self) -> float:
        """Between what is proved and the ceiling; geometrically, if they are far apart."""
        base = max(self.lower, 0.5)
        if self.ceiling > 8 * base:
            return rounded(math.sqrt(self.ceiling * base), 7)
        return rounded((self.lower + self.ceiling) / 2, 7)

    def _stretched(self, scale: float) -> Family:
        return self.family.replace(box=self.family.box.scaled(scale, self.names))

    def _hunt(self, scale: float, budget: Budget) -> Point | None:
        """A point that certainly fails at this scale. The present witness is one of the starts."""
        family = self._stretched(scale)
        box = family.box
        starts = self.hunter.sample(box)
        if self.witness is not None:
            hint = np.clip(box.point(floats_of(self.witness)), box.low, box.high)
            starts = np.vstack([starts, hint])
        found = self.hunter.witness(family, starts, budget)
        return found[0] if found else None

    def _first_witness(self) -> Point | None:
        if self.family.failure_at(self.family.center):
            return self.family.center
        budget = self.budget.part(0.5)
        for scale in _FIRST_SCALES:
            if budget.left > 0 and (found := self._hunt(scale, budget)) is not None:
                return found
        return None

    def _worse_witness(self, scale: float) -> Point | None:
        """Hunting is cheaper than a proof that fails, so it comes first."""
        if self.witness is None:
            return None
        self.hunts += 1
        budget = self.budget.part(0.3)
        found = self._hunt((self.lower + scale) / 2, budget) if self.hunts > _CREEPING else None
        return self._hunt(scale, budget) if found is None else found

    def _accept(self, point: Point) -> None:
        """Shrink the box, with the point clipped to it, for as long as that certainly fails."""
        passes, fails = fmpq(0), self._scale_of(point)
        if self.family.failure_at(self._clipped(point, passes)):
            fails = passes
        for _ in range(200):  # an end for a failure that comes arbitrarily near the center
            close = float(fails - passes) <= 0.02 * TOLERANCE * (self.offset + float(fails))
            if close or self.budget.left < 0:
                break
            middle = (passes + fails) / 2
            if self.family.failure_at(self._clipped(point, middle)):
                fails = middle
            else:
                passes = middle
        self.witness = self._clipped(point, fails)
        self.upper = self.ceiling = outward(fails, 1)

    def _scale_of(self, point: Point) -> fmpq:
        """The least scale at which the box holds the point."""
        scale = fmpq(0)
        for p in self.stretching:
            if move := point[p.name] - p.center:
                scale = max(scale, move / ((p.high if move > 0 else p.low) - p.center))
        return scale

    def _clipped(self, point: Point, scale: fmpq) -> Point:
        """The nearest point of the box at this scale."""
        clipped = dict(point)
        for p in self.stretching:
            low, high = (p.center + scale * (end - p.center) for end in (p.low, p.high))
            clipped[p.name] = min(max(point[p.name], low), high)
        return clipped
