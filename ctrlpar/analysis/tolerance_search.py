"""The search behind `certify(mismatch=...)`: bounds on the gains, or a case that is unstable."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
from flint import fmpq

from ctrlpar.algebra.box import Box
from ctrlpar.algebra.exact import Exact, Floats, exact, floats, rational, rounded
from ctrlpar.algebra.ring import TooLarge
from ctrlpar.analysis import tolerances
from ctrlpar.analysis.claims import Claim, Settle
from ctrlpar.analysis.mismatch import MismatchEffect, mismatch_effect
from ctrlpar.analysis.tolerances import NOT_CLAIMED, AnyDifferences, name_of
from ctrlpar.display.tables import Table
from ctrlpar.display.text import show
from ctrlpar.errors import LimitError
from ctrlpar.laws.agent import Agent
from ctrlpar.loop import unequal
from ctrlpar.loop.built import BuiltLoop
from ctrlpar.loop.characteristic import Characteristic
from ctrlpar.loop.differences import Path, feedback_of, is_contracting, paths_of
from ctrlpar.model.mismatch import SCALES, Mismatch
from ctrlpar.model.problem import Problem
from ctrlpar.proof.budget import Budget, OutOfBudget
from ctrlpar.proof.decide import decide
from ctrlpar.proof.family import Family
from ctrlpar.proof.hunt import Hunter
from ctrlpar.proof.outcome import PROVED, REFUTED, UNDECIDED, Counterexample, Outcome

#: Factors by which a bound exceeds the sampled peak. The wider it may be, the shorter its proof.
MARGINS = (1.3, 1.1, 1.01)
_NO_GAIN = 1e-300
_LARGEST_FACTOR = 1e6
_EIGENVALUES = 24  # samples, evenly spaced in the logarithm


class ToleranceSearch:
    """Decides one design under one mismatch. `ideal` has the claims without the mismatch.

    Attributes
    ----------
    bounds : dict or None
        After `decide`, the bounds on the gains that its proof used, for a certificate to keep.
    """

    _margins: tuple[float, ...] = MARGINS

    def __init__(
        self,
        problem: Problem,
        agent: Agent,
        mismatch: Mismatch,
        ideal: Mapping[str, Claim],
        built: BuiltLoop | None = None,
    ) -> None:
        self.problem, self.agent, self.mismatch, self.ideal = problem, agent, mismatch, ideal
        self.built, self.feedback = built, feedback_of(problem, mismatch, built is not None)
        self.bounds: dict[str, float] | None = None
        self._peaks: dict[Path, float] = {}

    def decide(self, settle: Settle, budget: Budget) -> dict[str, Claim]:
        """The claims "stability", "regulation" and "sharing"."""
        design, stability = (
            (self.problem, self.agent, self.mismatch),
            self.stability(settle, budget),
        )
        return tolerances.consequences(*design, self.ideal, stability, self.built)

    def stability(self, settle: Settle, budget: Budget) -> Claim:
        try:
            claim = self._by_proof(settle, budget)
        except (OutOfBudget, LimitError, TooLarge) as error:
            claim = Claim(UNDECIDED, str(error))
        return self._unproved(claim, budget) if claim.verdict == UNDECIDED else claim

    def _unproved(self, claim: Claim, budget: Budget) -> Claim:
        return self._counterexample() or self._with_sampled(claim)

    def _by_proof(self, settle: Settle, budget: Budget) -> Claim:
        design, ideal = (self.problem, self.agent, self.mismatch), self.ideal["stability"]
        case = self.problem, self.mismatch, self.built
        if tolerances.is_ideal(*case):
            return ideal
        if ideal.verdict == REFUTED and tolerances.includes_ideal(*case):
            return ideal
        choices = (self._bounds(margin, budget) for margin in self._margins)
        bounds = next((x for x in choices if x is None or self._factor(x) > 1), None)
        claim = tolerances.by_small_gain(*design, ideal, bounds, settle, budget, self.built)
        if claim.verdict == PROVED:
            self.bounds = bounds
            return claim
        if self.mismatch.has_unknown_scales or self.built is not None:
            return claim
        return tolerances.by_whole_loop(*design, settle)

    def _differences(self, budget: Budget) -> AnyDifferences | str:
        design = self.problem, self.agent, self.mismatch
        return tolerances.differences_of(*design, budget, self.built)

    def _bounds(self, margin: float, budget: Budget) -> dict[str, float] | None:
        """None where small gain does not apply."""
        differences = self._differences(budget)
        if isinstance(differences, str) or self.ideal["stability"].verdict != PROVED:
            return None
        for path in paths_of(self.feedback):
            if path not in self._peaks:
                budget.spend()
                self._peaks[path] = max([_NO_GAIN, *self._peaks_of(differences, path, budget)])
        return {name_of(path): rounded(x * margin, 4) for path, x in self._peaks.items()}

    def _peaks_of(self, differences: AnyDifferences, path: Path, budget: Budget) -> list[float]:
        families = differences.families(path, fmpq(1))
        return [_peak(differences, path, part, family) for part, family in families.items()]

    def _factor(self, bounds: dict[str, float]) -> float:
        """By how much all differences can grow before these bounds stop being enough."""
        gains = tolerances.gains_in(bounds, paths_of(self.feedback))
        if gains is None:
            return 0.0
        low, high = 1 / _LARGEST_FACTOR, _LARGEST_FACTOR
        if not is_contracting(self.feedback, gains, rational(low)):
            return 0.0
        while high > 1.001 * low:
            middle = rounded(math.sqrt(low * high), 5)
            holds = is_contracting(self.feedback, gains, rational(middle))
            low, high = (middle, high) if holds else (low, middle)
        return low

    def largest_factor(self, budget: Budget) -> float | None:
        """A proved factor by which every difference from the model can be multiplied.

        None if small gain does not apply, or if nothing was proved in time.
        """
        if not any(self.mismatch.largest_errors(self.problem.network)):
            return None
        try:
            for margin in reversed(self._margins):
                if (bounds := self._bounds(margin, budget)) is None:
                    return None
                if (factor := self._factor(bounds)) and self._proves(bounds, budget.part(0.6)):
                    return factor
        except (OutOfBudget, TooLarge, LimitError):
            pass
        return None if self.bounds is None else self._factor(self.bounds)

    def _proves(self, bounds: dict[str, float], budget: Budget) -> bool:
        differences = self._differences(budget)
        return not isinstance(differences, str) and all(
            decide(family, budget).verdict == PROVED
            for path in paths_of(self.feedback)
            for family in differences.families(path, rational(bounds[name_of(path)])).values()
        )

    @cached_property
    def effect(self) -> MismatchEffect | None:
        """The sampled figures; None if the network is too large for them."""
        try:
            digital = self.built.digital if self.built else None
            return mismatch_effect(
                self.problem, self.agent, self.mismatch, digital=digital, samples=8
            )
        except LimitError:
            return None

    def _with_sampled(self, claim: Claim) -> Claim:
        if self.effect is None:
            return claim
        seen = (
            "every sampled case is stable" if self.effect.stable else "a sampled case is UNSTABLE"
        )
        abscissa = show(self.effect.abscissa)
        return replace(claim, reason=f"{claim.reason}; {seen}, with an abscissa of {abscissa} 1/s")

    def remainder(self, name: str, claim: Claim) -> str:
        """The reason of the claim on "regulation" or "sharing", with the sampled figure."""
        if claim.verdict != NOT_CLAIMED or self.effect is None:
            return claim.reason
        size = (
            f"{show(100 * self.effect.spread)} %" if name == "sharing" else show(self.effect.error)
        )
        return f"{claim.reason}: up to {size} (sampled)"

    def summary(self, factor: float | None) -> list[str | Table]:
        """The largest tolerance, from `largest_factor`, and the sampled figures."""
        items: list[str | Table] = []
        if factor:
            errors = zip(
                ("a", "b", "sensor scale"), self.mismatch.largest_errors(self.problem.network)
            )
            listed = " and ".join(
                f"±{show(100 * factor * float(x), 3, -1)} % on every {name}"
                for name, x in errors
                if x
            )
            items.append(f"Stability is proved up to {listed}. The true limit may be higher.")
        return [*items, *(self.effect.summary() if self.effect else [])]

    def _counterexample(self) -> Claim | None:
        """The worst sampled case, if exact arithmetic confirms that it is unstable."""
        problem, agent = self.problem, self.agent
        loop = Characteristic.of(problem, agent)
        too_large = problem.size * len(agent.A) > unequal.MAX_STATES
        if loop is None or too_large or tolerances.out_of_reach(problem, agent) or not self.effect:
            return None
        case = self.effect.slowest
        if self.effect.stable and problem.plant.unmodelled is None:
            return None
        scales = {name: self._within_tolerance(name, case[name]) for name in SCALES}
        family = unequal.unequal_family(problem, agent, loop, scales)
        w = problem.box.exact_point(problem.box.point(case["parameters"]))
        if family.failure_at(family.center | w) != "unstable":
            return None
        found = Counterexample.of(family, Outcome(REFUTED, point=family.center | w))
        assert found is not None
        example = replace(found, parameters={name: float(x) for name, x in w.items()})
        fault = f"the loop has a pole at {show(example.pole)}"
        if example.frequency is not None:
            fault = f"the unmodelled dynamics can put a pole at {show(example.pole)}"
        return Claim(REFUTED, f"at {described_case(example, scales)}, {fault}", example)

    def _within_tolerance(self, name: str, values: Floats) -> Exact:
        listed = self.mismatch.exact_scales(self.problem.network)[name]
        width = np.abs(listed) * rational(getattr(self.mismatch, SCALES[name])) / 100
        short = exact([rounded(x, 6) for x in values])
        return np.minimum(np.maximum(short, listed - width), listed + width)


def described_case(example: Counterexample, scales: Mapping[str, Exact]) -> str:
    lists = " and ".join(
        f"{name} = {show(floats(x).tolist(), 6)}" for name, x in scales.items() if (x != 1).any()
    )
    return show(example.parameters) + (f", with {lists}" if lists else "")


def eigenvalue_samples(box: Box) -> Floats:
    """Points along a range of eigenvalues, which may span many decades, at each vertex."""
    k = box.names.index("eigenvalue")
    values = np.geomspace(box.low[k] or 1, box.high[k] or 1, _EIGENVALUES)
    others = box.sample(0, names=set(box.names) - {"eigenvalue"})
    starts = np.repeat(others, _EIGENVALUES, axis=0)
    starts[:, k] = np.tile(values, len(others))
    return np.clip(starts, box.low, box.high)


def _peak(differences: AnyDifferences, path: Path, part: str, family: Family) -> float:
    """Sampled: the least bound on this gain, in the sum loop or in the sharing modes.

    `family` is that part's, for the bound 1.
    """
    box, (*unmodelled, gain) = family.box, family.discs
    hunter = Hunter(family.replace(discs=(gain,)))
    starts = eigenvalue_samples(box) if part == "sharing" else hunter.sample(box)
    if not hunter.abscissa(starts).max() < 0:
        return math.inf
    farthest, peak = box.worst(lambda x: hunter.reach(x, 0.0), starts, 1e-2)
    starts = np.vstack([farthest, starts])
    while unmodelled and 0 < peak < _LARGEST_FACTOR**2:  # they take part of the room
        family = differences.families(path, rational(rounded(peak, 4)))[part]
        if Hunter(family).reach(starts, 0.0).max() < 1:
            break
        peak *= 1.15
    return float(peak)
