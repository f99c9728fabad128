"""The search behind `certify(digital=..., mismatch=...)`, where it differs from continuous time."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from flint import fmpq

from ctrlpar.algebra.exact import Floats
from ctrlpar.analysis.claims import Claim
from ctrlpar.analysis.digital_claims import UNSTABLE, described_pole, rate_of
from ctrlpar.analysis.tolerance_search import (
    MARGINS,
    ToleranceSearch,
    described_case,
    eigenvalue_samples,
)
from ctrlpar.analysis.tolerances import AnyDifferences, is_ideal
from ctrlpar.display.text import show
from ctrlpar.errors import InputError, LimitError
from ctrlpar.loop.built import BuiltLoop
from ctrlpar.loop.differences import Path
from ctrlpar.loop.discrete import abscissa_of
from ctrlpar.model.hardware import Hardware
from ctrlpar.model.mismatch import SCALES, Mismatch
from ctrlpar.model.problem import Problem
from ctrlpar.proof.budget import Budget
from ctrlpar.proof.outcome import REFUTED, Counterexample, floats_of
from ctrlpar.proof.pulse import PulseFamily
from ctrlpar.proof.pulse_peaks import peak_gains

_PLANTS = 8  # inside W, besides its vertices
_ON_THE_CIRCLE = 1e-9
_COMBINATIONS = 12  # of the tolerances' ends


class _Case(NamedTuple):
    """One plant with one set of nodes, and the whole loop's poles."""

    point: Floats
    scales: Mapping[str, Floats]
    poles: Floats

    @property
    def radius(self) -> float:
        return float(np.abs(self.poles).max())


class DigitalToleranceSearch(ToleranceSearch):
    """`ideal` has the claims on the `simplified` digital loop."""

    _margins = (2.0, *MARGINS)

    def __init__(self, built: BuiltLoop, mismatch: Mismatch, ideal: Mapping[str, Claim]) -> None:
        super().__init__(built.problem, built.agent, mismatch, ideal, built)
        self._built = built

    def _peaks_of(self, differences: AnyDifferences, path: Path, budget: Budget) -> list[float]:
        found = []
        for part, family in differences.families(path, fmpq(1)).items():
            assert isinstance(family, PulseFamily)
            box = family.box
            starts = eigenvalue_samples(box) if part.startswith("sharing") else box.sample(_PLANTS)
            found.append(float(box.worst(partial(_peak_gains, family, budget), starts, 1e-2)[1]))
        return found

    def _unproved(self, claim: Claim, budget: Budget) -> Claim:
        """Refuted if a sampled case certainly fails; else with the sampled result."""
        if is_ideal(self.problem, self.mismatch, self._built):
            return claim  # it has its sampled result
        try:
            cases = self._cases(budget)
        except (InputError, LimitError):
            return replace(claim, reason=f"{claim.reason}; the whole loop could not be sampled")
        worst = max(cases, key=lambda case: case.radius)
        rate = float(abscissa_of(worst.radius, self._built.digital))
        if rate < 0:
            bare = "" if self.problem.plant.unmodelled is None else " with the plant as modelled"
            seen = f"each of {len(cases)} sampled cases is stable{bare}, with a decay of"
            return replace(claim, reason=f"{claim.reason}; {seen} {show(-rate)} 1/s or more")
        seen = f"a sampled case is {UNSTABLE}, and grows at {show(rate)} 1/s"
        if worst.radius < 1 + _ON_THE_CIRCLE:
            seen = f"a sampled case is {UNSTABLE}, with a pole on the unit circle"
        return self._confirmed(worst) or replace(claim, reason=f"{claim.reason}; {seen}")

    def _confirmed(self, case: _Case) -> Claim | None:
        point = self.problem.box.exact_point(case.point)
        scales = {name: self._within_tolerance(name, x) for name, x in case.scales.items()}
        if (pole := self._built.pole_outside(point, fmpq(1), case.poles, scales)) is None:
            return None
        example = Counterexample(floats_of(point), rate_of(pole, self._built.digital))
        where = described_case(example, scales)
        return Claim(REFUTED, f"at {where}, the loop has {described_pole(pole)}", example)

    def _cases(self, budget: Budget) -> list[_Case]:
        modelled, points, found = Hardware.of(self.problem), self.problem.sample(_PLANTS), []
        for k, scales in enumerate(_extremes(self.problem, self.mismatch)):
            hardware = modelled.scaled(scales)
            each = [_Case(x, scales, self._built.floats.poles_with(x, hardware)) for x in points]
            found += each
            if k and len(points) > _PLANTS:  # those that high gains slow down most stay so
                points = points[np.argsort([case.radius for case in each])[-_PLANTS:]]
            if budget.left < 0:
                break
        return found


def _peak_gains(family: PulseFamily, budget: Budget, points: Floats) -> Floats:
    budget.spend()
    return peak_gains(family, points)


def _extremes(problem: Problem, mismatch: Mismatch) -> list[dict[str, Floats]]:
    """The scales as listed, then all at one end of their tolerances, then at random ends."""
    lists = mismatch.by_node(problem.network)
    listed = np.array([lists[name] for name in SCALES])
    widths = np.array([getattr(mismatch, percent) for percent in SCALES.values()]) / 100
    signs = np.random.default_rng(0).choice([-1, 1], (_COMBINATIONS, *listed.shape))
    signs[:4] = np.array([[1, 1, 1], [-1, 1, 1], [1, -1, -1], [-1, -1, -1]])[..., None]
    ends = listed * (1 + signs * widths[:, None]) if widths.any() else []
    return [dict(zip(SCALES, scales)) for scales in (listed, *ends)]
