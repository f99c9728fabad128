"""Prove a family stable, or refute it, within a budget."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ctrlpar.algebra.exact import Array
from ctrlpar.algebra.expression import describe_point
from ctrlpar.algebra.interval import Undefined
from ctrlpar.proof.budget import Budget, OutOfBudget
from ctrlpar.proof.cells import CellSearch, Crowded, Stuck
from ctrlpar.proof.checker import GUARDIANS, Invalid, check
from ctrlpar.proof.family import Family, Point
from ctrlpar.proof.hunt import Hunter, hunter_for
from ctrlpar.proof.lag import Region
from ctrlpar.proof.outcome import PROVED, REFUTED, UNDECIDED, Outcome
from ctrlpar.proof.tensor import halves

# Rough speeds. They decide only which kind of proof is tried.
_STEPS_PER_SECOND = 1500
_SECONDS_PER_RESULTANT_TERM = 5e-7  # times the cube of the degree
_PATIENCE = 300  # steps


class _Found(Exception):
    def __init__(self, outcome: Outcome) -> None:
        self.outcome = outcome


def _failed(family: Family, point: Point, failure: str) -> Outcome:
    if failure == "unstable":
        return Outcome(REFUTED, point=point, failure=failure)
    what = "an expression is undefined" + (", or the delay negative," if family.lag else "")
    reason = f"{what} at {describe_point(point)}, or on the way there"
    return Outcome(UNDECIDED, reason, point=point, failure=failure)


def decide(family: Family, budget: Budget, hunter: Hunter | None = None) -> Outcome:
    """The verdict is "proved" only after the checker has accepted the proof."""
    if failure := family.failure_at(family.center):
        return _failed(family, family.center, failure)
    search = _Search(family, budget, hunter or hunter_for(family))
    try:
        proof = [search.prove(part) for part in family.parts()]
        search.cells = None
        check(family, proof, budget)
    except _Found as found:
        return found.outcome
    except Invalid as error:
        return search.give_up(f"rounding misled the search: {error}")
    except OutOfBudget as error:
        covered = search.cells and f", with {search.covered:.1%} of frequency × W covered"
        outcome = search.give_up(f"{error}{covered or ''}")
        return replace(outcome, out_of_budget=outcome.failure is None)
    return Outcome(PROVED, proof=proof)


class _Search:
    def __init__(self, family: Family, budget: Budget, hunter: Hunter) -> None:
        self.family, self.budget, self.hunter = family, budget, hunter
        self.cells: CellSearch | None = None
        self._done, self._share, self._suspects = 0.0, 1.0, 0

    @property
    def covered(self) -> float:
        return self._done + self._share * (self.cells.covered if self.cells else 0)

    def give_up(self, reason: str, near: Array | None = None) -> Outcome:
        """One last look for a counterexample."""
        box, budget = self.family.box, self.budget.with_overtime()
        if not self.family.peak:
            batches = [self.hunter.sample(box)]
            if near is not None:
                batches.insert(0, near[None, :])
            for starts in batches:
                if found := self.hunter.witness(self.family, starts, budget, tidy=True):
                    return _failed(self.family, *found)
        return Outcome(UNDECIDED, reason, point=None if near is None else box.exact_point(near))

    def _suspect(self, point: Array) -> None:
        """Confirming is slow, so after many false alarms it is tried ever more rarely."""
        self._suspects += 1
        if self.family.peak:
            if not self.family.inner or self._suspects > 64:
                raise _Found(self.give_up("the peak is higher", point))
        elif self._suspects < 8 or self._suspects.bit_count() == 1:
            starts = point[None, :]
            if self._suspects == 1:
                starts = np.vstack([starts, self.hunter.sample(self.family.box)])
            found = self.hunter.witness(self.family, starts, self.budget)
            if found and found[1] == "unstable":
                raise _Found(_failed(self.family, *found))
            if found:
                raise _Found(self.give_up("", point))

    def prove(self, part: Family) -> list[list[Any]]:
        """Over frequency, or by the guardians once that has cost as much as they would.

        A lightly damped resonance that moves needs about 1/damping cells in frequency. The
        guardians have no such cost, but their size soars with the degree and the parameters.
        """
        degree = int(part.polynomial.degrees()[0])
        cost = _SECONDS_PER_RESULTANT_TERM * min(part.resultant_size, 10**15) * degree**3
        if part.is_plain and degree > 1 and cost < self.budget.left / 4:
            with suppress(Crowded):
                return self._subdivide(part, _PATIENCE + cost * _STEPS_PER_SECOND)
            if steps := self._by_guardians():
                return steps
        return self._subdivide(part)

    def _by_guardians(self) -> list[list[Any]] | None:
        """None if they settle nothing within their part of the budget."""
        family, budget = self.family, self.budget.part(0.4)
        search = _Search(family, budget, self.hunter)
        try:
            trees = [search._subdivide(x) for x in family.guardians(budget)]
        except OutOfBudget:
            return None
        except _Found as found:
            if found.outcome.failure:
                raise
            return None
        return [list(GUARDIANS), *(step for tree in trees for step in tree)]

    def _subdivide(self, part: Family, allowed: float = math.inf) -> list[list[Any]]:
        steps: list[list[Any]] = []
        regions: list[tuple[Region, float]] = [(part.region, 1.0)]
        whole, inner, self._done = part.region, part.inner, 0.0
        while regions:
            region, self._share = regions.pop()
            self.budget.spend()
            loose = [x for x in inner if whole[x].radius]
            trouble = self._prove_region(part, region, steps, bool(loose), allowed)
            if trouble is None:
                self._done += self._share
                continue
            point, omega = trouble
            if np.isnan(omega) and part.lag is not None:  # the delay may only seem to be negative
                loose += [x for x in part.lag.names if whole[x].radius]
            widths = {x: region[x].radius / whole[x].radius for x in loose}
            if not widths or max(widths.values()) * 2**30 < 1:
                if np.isnan(omega):
                    what = "a term such as sqrt or log is undefined or unbounded"
                    what += ", or the delay is negative" if part.lag else ""
                elif part is not self.family:
                    what = "a denominator vanishes"
                elif omega == np.inf:
                    what = "the leading coefficient vanishes"
                else:
                    what = "a root touches the axis"
                place = describe_point(self.family.box.named(point))
                reason = (
                    f"{what}, or nearly so, at {place}; {self.covered:.1%} of frequency × W "
                    "was covered"
                )
                raise _Found(self.give_up(reason, point))
            self._suspect(point)
            name = max(widths, key=widths.__getitem__)
            steps.append(["region", name])
            regions += [(half, self._share / 2) for half in halves(region, name)[::-1]]
        return steps

    def _prove_region(
        self, part: Family, region: Region, steps: list[list[Any]], can_split: bool, allowed: float
    ) -> tuple[Array, float] | None:
        """Add the region's steps, or return the point and the frequency that are in the way."""
        axes: list[str | None] = []

        def locate(unit: Any) -> Array:
            place = dict(zip(axes, unit))
            spans = ((region[name], place.get(name, 0.5)) for name in part.box.names)
            return np.array([float(x.low) * (1 - t) + float(x.high) * t for x, t in spans])

        def suspect(unit: Array) -> None:
            if can_split:  # perhaps only the bounds on the atoms are too loose
                raise Stuck(unit, 0.0)
            self._suspect(locate(unit))

        def looks_unstable(unit: Array) -> bool:
            return not self.hunter.abscissa(locate(unit)[None, :])[0] < float(part.alpha)

        self.cells = None
        try:
            tensor = part.tensor(region, self.budget)
            axes = tensor.axes
            self.cells = CellSearch(tensor, self.budget, suspect, looks_unstable)
            steps += self.cells.run(allowed - len(steps))
        except Undefined:
            return locate([]), np.nan
        except Stuck as stuck:
            return locate(stuck.unit), stuck.omega
        return None
