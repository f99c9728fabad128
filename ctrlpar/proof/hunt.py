"""Search, in floating point, for a member that fails. Only an exact test confirms one."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np

from ctrlpar.algebra.box import Box
from ctrlpar.algebra.exact import Floats, simplest_near
from ctrlpar.algebra.numeric import abscissa
from ctrlpar.algebra.ring import Evaluator
from ctrlpar.proof.budget import Budget
from ctrlpar.proof.family import Family, Point
from ctrlpar.proof.member import disc_reach, float_roots
from ctrlpar.proof.pulse import PulseFamily
from ctrlpar.proof.tensor import degrees_of

Score = Callable[[Floats], Floats]
_BATCH = 64  # points between two looks at the clock
_RESOLUTION = 1e-7  # of a climb, as a part of each range


class Hunter:
    """Serves a family and its copies with another box or another alpha."""

    def __init__(self, family: Family) -> None:
        self._family = family
        self._groups = [family.chi, *family.discs, *family.products]
        self._powers = max(map(len, self._groups))

    @cached_property
    def _evaluator(self) -> Evaluator:
        ring = self._family.ring
        padded = [[*graded, *[0 * ring.one] * self._powers] for graded in self._groups]
        return Evaluator(ring, [p for graded in padded for p in graded[: self._powers]])

    @cached_property
    def _varied(self) -> list[str] | None:
        ring, lag = self._family.ring, self._family.lag
        if ring.atoms or ring.divisors:
            return None
        degrees = degrees_of([p for graded in self._groups for p in graded])[1:]
        return [p.name for p, d in zip(ring.parameters, degrees) if d] + list(
            lag.names if lag else ()
        )

    @cached_property
    def _length(self) -> int:
        return 1 + degrees_of(self._family.chi)[0]

    def _members(self, points: Floats) -> tuple[Floats, Floats]:
        """The coefficients, shaped for `disc_reach`, and the roots without the discs."""
        values = self._family.box.columns(points)
        groups = self._evaluator(values, len(points))
        groups = groups.reshape(len(points), len(self._groups), self._powers, -1)
        return groups, float_roots(groups[:, 0, :, -self._length :], self._family.lag, values)

    def abscissa(self, points: Floats) -> Floats:
        """Without the discs. NaN where the family is undefined or its degree drops."""
        return abscissa(self._members(points)[1], axis=1)

    def reach(self, points: Floats, alpha: float) -> Floats:
        """How far the discs reach towards zero on the line Re s = alpha: 1 or more is a failure."""
        family = self._family
        groups, roots = self._members(points)
        signs = [1] * len(family.discs) + [-1] * len(family.products)
        return disc_reach(groups, signs, roots, alpha, family.lag, family.box.columns(points))[0]

    def sample(self, box: Box) -> Floats:
        return box.sample(64, names=self._varied)

    def worst(self, box: Box, starts: Floats, budget: Budget) -> tuple[Floats, float]:
        """The rightmost root's point and real part, as far as a climb gets in time."""
        return box.worst(_in_time(self.abscissa, budget), starts, _RESOLUTION)

    def witness(
        self, family: Family, starts: Floats, budget: Budget, tidy: bool = False
    ) -> tuple[Point, str] | None:
        """A point that certainly fails, and how, found by climbing from the worst of `starts`.

        With `tidy`, also try simple fractions nearby: a root may touch the axis at just one point.
        """
        undefined = None
        for point in self._candidates(family, starts, budget, tidy):
            failure = family.failure_at(point)
            if failure == "unstable":
                return point, failure
            if failure and undefined is None:
                undefined = point, failure
            if budget.left < 0:
                break
        return undefined

    def _candidates(
        self, family: Family, starts: Floats, budget: Budget, tidy: bool
    ) -> Iterator[Point]:
        box, alpha = family.box, float(family.alpha)
        score = _in_time(self.abscissa, budget)
        heights = score(starts)
        start = starts[np.nan_to_num(heights, nan=-np.inf).argmax()]
        best, value = box.climb(score, start, resolution=_RESOLUTION)
        if tidy or value >= alpha - 1e-6 * abs(alpha):
            yield box.exact_point(best)
        if family.discs:
            reach = _in_time(partial(self.reach, alpha=alpha), budget)
            farthest, value = box.worst(reach, starts, _RESOLUTION)
            if value >= 1:
                yield box.exact_point(farthest)
        if tidy:
            for point in (best, starts[0]):
                yield from (_simplest(box, point, tolerance) for tolerance in (1e-2, 1e-4, 1e-7))
        yield from map(box.exact_point, [*starts[np.isnan(heights)][:2], starts[0]])


class PulseHunter(Hunter):
    """Its abscissa is log |z|, less that of the family's radius."""

    _family: PulseFamily

    def abscissa(self, points: Floats) -> Floats:
        largest = np.abs(self._family.poles_at(points)).max(axis=1)
        return np.log(np.maximum(largest, 1e-300) / float(self._family.radius))

    def sample(self, box: Box) -> Floats:
        return box.sample(16)


def hunter_for(family: Family) -> Hunter:
    return PulseHunter(family) if isinstance(family, PulseFamily) else Hunter(family)


def _in_time(score: Score, budget: Budget) -> Score:
    """`score` while the budget lasts, and then -∞, which ends a climb."""

    def limited(points: Floats) -> Floats:
        found = np.full(len(points), -np.inf)
        for start in range(0, len(points), _BATCH):
            if budget.left < 0:
                break
            found[start : start + _BATCH] = score(points[start : start + _BATCH])
        return found

    return limited


def _simplest(box: Box, point: Floats, tolerance: float) -> Point:
    """Simple fractions in the box, each within `tolerance` times its range of the point."""
    return {
        p.name: min(max(simplest_near(x, tolerance * float(p.high - p.low)), p.low), p.high)
        for p, x in zip(box.parameters, point)
    }
