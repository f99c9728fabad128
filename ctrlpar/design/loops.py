"""The loop that the goals are about, ideal or digital: its figures at samples, and their proofs.

A figure is "decay", "sensitivity", "noise_gain" or "max_pole". As a score, for which more is worse,
"decay" is the sum loop's abscissa.
"""

from __future__ import annotations

import math
from functools import cached_property, partial

import numpy as np
from flint import fmpq

from ctrlpar.algebra.exact import Floats, rational
from ctrlpar.analysis.digital_figures import DigitalFigures
from ctrlpar.analysis.digital_remainder import DigitalSharingTest
from ctrlpar.analysis.digital_weakened import why_no_capacity, with_capacity
from ctrlpar.analysis.fast_poles import counted_pole, largest_own_moved_pole, own_poles_within
from ctrlpar.analysis.figures import Score, scorer
from ctrlpar.analysis.peaks import bound_family
from ctrlpar.analysis.remainder import SharingTest
from ctrlpar.analysis.sharing import decide_sharing
from ctrlpar.laws.agent import Law, agent_of
from ctrlpar.loop.characteristic import Characteristic, obstacle
from ctrlpar.loop.decomposition import sum_abscissa, sum_poles
from ctrlpar.model.problem import Problem
from ctrlpar.model.scenario import Digital
from ctrlpar.proof.budget import Budget
from ctrlpar.proof.decide import decide
from ctrlpar.proof.outcome import PROVED, UNDECIDED, Outcome

_NO_FAMILY = "a peak of several channels with a dead time can only be sampled"
_UNMOVED = "fast poles that the law hardly moves are left out"


class IdealLoop:
    """In continuous time. `max_pole` is the goal, which says which unmoved poles do not count."""

    def __init__(self, problem: Problem, law: Law, max_pole: float | None = None) -> None:
        self.problem, self.agent = problem, agent_of(problem, law, check=False)
        self.max_pole = max_pole or math.inf
        self._by_own_poles = problem.plant.delay is not None

    @cached_property
    def _characteristic(self) -> Characteristic | None:
        return Characteristic.of(self.problem, self.agent)

    def score(self, name: str, capacity: float = 1.0) -> Score:
        """The figure at a batch of points. `capacity` is the part of the actuators that runs."""
        if name == "decay":
            return partial(sum_abscissa, self.problem, self.agent, capacity=capacity)
        if name != "max_pole":
            return scorer(self.problem, self.agent, name)
        if self._by_own_poles:
            largest = largest_own_moved_pole(self.problem, self.agent, self.max_pole)
            return lambda points: np.full(len(points), largest)
        return partial(counted_pole, self.problem, self.agent, self.max_pole)

    def prove(self, name: str, bound: float, budget: Budget, least: fmpq | None = None) -> Outcome:
        """That the score is below `bound` over W, with any capacity from `least` up."""
        if name == "max_pole" and self._by_own_poles:
            return Outcome(PROVED if own_poles_within(self.agent, bound) else UNDECIDED, _UNMOVED)
        nominal = self.problem.box.nominal[None, :]
        if (
            name == "max_pole"
            and np.abs(sum_poles(self.problem, self.agent, nominal)).max() > bound
        ):
            return Outcome(UNDECIDED, _UNMOVED)
        if (loop := self._characteristic) is None:
            return Outcome(UNDECIDED, obstacle(self.problem, self.agent))
        if name != "decay":
            family = bound_family(loop, name, bound)
        elif least is None:
            family = loop.stability().replace(alpha=rational(bound))
        else:
            family = loop.with_loss(least, fmpq(1), rescaled=False)
            family = family.replace(alpha=rational(bound), discs=(), products=())
        return decide(family, budget) if family else Outcome(UNDECIDED, _NO_FAMILY)

    def prove_robust(self, budget: Budget) -> Outcome:
        """That the sum loop is stable with any unmodelled dynamics."""
        if (loop := self._characteristic) is None:
            return Outcome(UNDECIDED, obstacle(self.problem, self.agent))
        return decide(loop.robust_stability(), budget)

    def sharing_rate(self, eigenvalues: Floats) -> float:
        """The slowest decay of a disagreement on graphs with these eigenvalues."""
        return -float(np.max(self.agent.sharing_poles(eigenvalues).real, initial=-np.inf))

    def prove_sharing(self, rate: float, budget: Budget) -> bool:
        """Whether every disagreement on the problem's graph is proved to decay at `rate`."""
        blocks, network = self.agent.blocks, self.problem.network
        return decide_sharing(blocks, network, -rational(rate), budget) == PROVED

    def sharing_test(self, rate: float) -> SharingTest:
        """The same question, for the graphs that losses leave."""
        return SharingTest(self.agent, -rational(rate))


class DigitalLoop(IdealLoop):
    """With digital controllers."""

    def __init__(
        self, problem: Problem, law: Law, max_pole: float | None, digital: Digital
    ) -> None:
        super().__init__(problem, law, max_pole)
        self.digital, self._by_own_poles = digital, True
        self._figures = DigitalFigures(problem, self.agent, digital)

    def score(self, name: str, capacity: float = 1.0) -> Score:
        if name == "max_pole":
            return super().score(name)
        return self._figures.score("abscissa" if name == "decay" else name, capacity)

    def prove(self, name: str, bound: float, budget: Budget, least: fmpq | None = None) -> Outcome:
        if name == "max_pole":
            return super().prove(name, bound, budget)
        figures = self._figures
        if least is not None:
            if reason := why_no_capacity(self.problem):
                return Outcome(UNDECIDED, reason)
            weakened = with_capacity(self.problem, least, fmpq(1))
            figures = DigitalFigures(weakened, self.agent, self.digital)
        return figures.decide("abscissa" if name == "decay" else name, bound, budget)

    def sharing_rate(self, eigenvalues: Floats) -> float:
        return -float(self._figures.sharing_abscissa(eigenvalues).max(initial=-np.inf))

    def prove_sharing(self, rate: float, budget: Budget) -> bool:
        return self._figures.decide_sharing(-rate, budget) == PROVED

    def sharing_test(self, rate: float) -> SharingTest:
        return DigitalSharingTest(self.problem, self.agent, self.digital, -rational(rate))


def loop_of(
    problem: Problem, law: Law, digital: Digital | None, max_pole: float | None = None
) -> IdealLoop:
    """The digital loop if there is a sample time, else the ideal one."""
    if digital is None:
        return IdealLoop(problem, law, max_pole)
    return DigitalLoop(problem, law, max_pole, digital)
