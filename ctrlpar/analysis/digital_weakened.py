"""The digital sum loop after actuators are lost, and whether it still regulates.

Let the nodes be alike per unit share, between the samples too. Those that are left
then split as all did: into sharing modes, which the plant does not reach, and a mean node
that gives the plant a fraction c of what it gave before. That is the sum loop of the same exported
controller, with the plant's B and D times c and the disturbance at its input over c. The plant's
state and output are the true ones, and so are the emf and its feedforward. The digital proof takes
c as one more parameter.

With directions, each loss is a case of its own, and a matrix takes the place of c. If that matrix
is singular, the mean node has actuators that no real node has, and the case is only sampled. So are
nodes that are not alike, in the dense loop without those that are lost.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from flint import fmpq

from ctrlpar.algebra import exact
from ctrlpar.algebra.exact import Array, Exact, Floats
from ctrlpar.algebra.expression import Expression, Parameter, as_expression
from ctrlpar.algebra.system import System
from ctrlpar.analysis.clock import OUT_OF_TIME
from ctrlpar.analysis.digital_claims import DigitalJudge
from ctrlpar.analysis.digital_figures import settle_with
from ctrlpar.analysis.figures import worst_within
from ctrlpar.analysis.noise_guard import stable_through_noise
from ctrlpar.analysis.weakened import (
    MAY_NOT_OCCUR,
    Weakened,
    capacity_left,
    case_by_case,
    is_controllable,
    mixing_without,
    model_with_capacity,
)
from ctrlpar.display.text import show
from ctrlpar.errors import MAX_PARAMETERS, LimitError
from ctrlpar.laws.agent import Agent
from ctrlpar.loop.built import BuiltLoop
from ctrlpar.loop.discrete import DiscreteLoop, abscissa_of, unlike_in
from ctrlpar.model.exosystem import Exosystem
from ctrlpar.model.hardware import Hardware
from ctrlpar.model.plant import Plant
from ctrlpar.model.problem import Problem
from ctrlpar.model.scenario import Digital
from ctrlpar.proof.budget import Budget
from ctrlpar.proof.outcome import PROVED, REFUTED, UNDECIDED

_SAMPLES, _DENSE_SAMPLES = 32, 4  # inside W, besides the vertices
_ON_THE_CIRCLE = 1e-12  # as is a mode that the rest cannot reach, but for rounding
#: The inputs of a controller that rescaling multiplies.
_RESCALED = ("e", "e_derivatives", "reference")
_UNMODELLED = (
    "a loss is not proved with a sample time and unmodelled dynamics, which the sampled abscissa "
    "leaves out"
)


def why_not_alike(problem: Problem) -> str:
    """Why the nodes that are left need not split into a sum loop and sharing modes, or ""."""
    if what := unlike_in(problem):
        return f"a loss is not proved with a sample time if the actuators differ in {what}"
    return ""


def why_no_capacity(problem: Problem) -> str:
    """Why `with_capacity` does not give the loop after a loss, or ""."""
    if problem.plant.function is not None:
        return "the plant is a Python function, which can only be sampled"
    if len(problem.box) >= MAX_PARAMETERS:
        return "there are too many parameters"
    if problem.allocation.has_directions:
        return "a loss is not proved by its capacity alone if the actuators have directions"
    return why_not_alike(problem)


def with_capacity(problem: Problem, least: fmpq, most: fmpq) -> Problem:
    """A problem whose sum loop is the one that is left, with any capacity in this range."""
    capacity = as_expression(least)
    if least != most:
        capacity = Parameter(problem.box.unused_name("capacity"), range=(least, most))
    M = problem.plant.matrices
    B, direct = _times(M.B, capacity), _times(M.D, capacity)
    return _with_input(problem, B, direct, _times(problem.exosystem.D, 1 / capacity))


def with_mixing(problem: Problem, mixing: Exact) -> Problem:
    """The same with directions. The disturbance keeps its own, on which no claim depends."""
    M, entries = problem.plant.matrices, np.frompyfunc(as_expression, 1, 1)(mixing)
    return _with_input(problem, M.B @ entries, M.D @ entries, problem.exosystem.D)


def _with_input(problem: Problem, B: Array, direct: Array, D: Array) -> Problem:
    """Preloads no longer cancel after a loss, so they add a constant to the disturbance D."""
    plant, signals = problem.plant, problem.exosystem
    S, F, v0, E = signals.S, signals.F, signals.v0, plant.E
    if any(problem.allocation.preloads):
        S, F, v0, D = _wider(_wider(S, 0).T, 0).T, _wider(F, 0), _wider(v0, 1), _wider(D, 1)
        E = _wider(E, 0) if E.size else E
    M = plant.matrices
    weaker = copy.copy(Plant(M.A, B, M.C, E if E.size else None, D=direct))
    weaker._seal(delay=plant.delay, unmodelled=plant.unmodelled, has_states=plant.has_states)
    return problem.replace(plant=weaker, exosystem=Exosystem(S, F, v0, D=D))


def _times(entries: Array, factor: Expression) -> Array:
    """A zero stays a plain zero, which says that there is no such path."""
    scaled: Array = np.frompyfunc(lambda x: x if x.equals(0) else x * factor, 1, 1)(entries)
    return scaled


def _wider(entries: Array, value: int) -> Array:
    column = np.full((*entries.shape[:-1], 1), fmpq(value), dtype=object)
    return np.concatenate([entries, column], axis=-1)


def _with_error_gain(law: System, gain: float) -> System:
    rates, outputs = (
        {
            name: {x: M * gain if x in _RESCALED else M for x, M in terms.items()}
            for name, terms in equations.items()
        }
        for equations in (law.rates, law.outputs)
    )
    return System(rates, outputs, law.sample_time)


@dataclass(frozen=True, eq=False)
class DigitalLosses:
    """If `rescaled`, the actuators that are left make up for the others."""

    problem: Problem
    agent: Agent
    digital: Digital
    rescaled: bool

    def sum_loop_after(self, count: int, budget: Budget) -> Weakened:
        """For any `count` lost. An abscissa is log |z|/T."""
        try:
            if obstacle := why_not_alike(self.problem):
                return self._sampled_cases(count, obstacle, budget)
            if self.problem.allocation.has_directions:
                return case_by_case(self.problem, count, partial(self._by_mixing, budget), budget)
            return self._by_capacity(*capacity_left(self.problem, count), budget)
        except LimitError as error:
            return Weakened(UNDECIDED, math.nan, str(error).rstrip("."))

    def _by_capacity(self, least: fmpq, most: fmpq, budget: Budget) -> Weakened:
        problem, ends = self.problem, sorted({least, most})
        nodes = [Hardware.mean(problem, float(x)) for x in ends]

        def slowness(points: Floats) -> Floats:
            gains = (1 / float(x) if self.rescaled else 1.0 for x in ends)
            return np.max([self._abscissas(*x, points) for x in zip(nodes, gains)], axis=0)

        points = problem.sample(_SAMPLES)
        _, worst = worst_within(problem.box, slowness, points, 1e-2, budget.part(0.3))
        if obstacle := self._obstacle(least, most, budget):
            return Weakened(UNDECIDED, worst, obstacle)
        judge = self._judge(least, most, budget)
        claim = judge.sum_loop
        if claim.verdict == UNDECIDED:
            has_weight = problem.plant.unmodelled is not None
            return Weakened(UNDECIDED, worst, _UNMODELLED if has_weight else claim.reason)
        if claim.verdict == REFUTED:  # only the two ends are sure to occur
            at_ends = (self._judge(x, x, budget).sum_loop.verdict for x in ends)
            if least != most and REFUTED not in at_ends:
                return Weakened(UNDECIDED, worst, MAY_NOT_OCCUR)
            return Weakened(REFUTED, worst)
        for x in ends:  # the factor on B can hide that one of the plant's numbers is noise
            model = model_with_capacity(x, self.rescaled)
            if doubt := stable_through_noise(problem, self.agent, model):
                return Weakened(UNDECIDED, worst, doubt)
        return Weakened(PROVED, worst, why_no_regulation=self._why_no_regulation(judge))

    def _by_mixing(self, budget: Budget, lost: Sequence[int]) -> Weakened:
        problem, mixing = self.problem, mixing_without(self.problem, lost, self.rescaled)
        sampled = self._sampled_case(lost, "the rest do not span the plant's inputs")
        if exact.to_flint(mixing).det() == 0:
            return sampled
        if problem.plant.function is not None:
            return replace(sampled, reason=why_no_capacity(problem))
        loop = BuiltLoop(with_mixing(problem, mixing), self.agent, self.digital)
        judge = DigitalJudge(loop, settle_with(budget), budget)
        found = replace(sampled, verdict=judge.sum_loop.verdict, reason=judge.sum_loop.reason)
        if found.verdict != PROVED:
            return found
        if doubt := stable_through_noise(problem, self.agent, mixing=mixing):
            return replace(sampled, reason=doubt)
        return replace(found, why_no_regulation=self._why_no_regulation(judge))

    def _why_no_regulation(self, judge: DigitalJudge) -> str:
        """Of a sum loop that is proved stable."""
        if self.rescaled or judge.regulation(judge.sum_loop).verdict == PROVED:
            return ""
        loaded = "the preloads no longer cancel, and under a constant load "
        loaded = loaded if any(self.problem.allocation.preloads) else ""
        return f"{loaded}the exported controller is not proved to hold the error at zero"

    def _obstacle(self, least: fmpq, most: fmpq, budget: Budget) -> str:
        if self.rescaled and self.problem.actuator.emf is not None and least != most:
            return "rescaled gains are only sampled if there is an emf and the ratings differ"
        return OUT_OF_TIME if budget.left <= 0 else why_no_capacity(self.problem)

    def _judge(self, least: fmpq, most: fmpq, budget: Budget) -> DigitalJudge:
        problem, law = self.problem, self.agent.controller.in_time(self.digital.sample_time)
        if not self.rescaled:
            problem = with_capacity(problem, least, most)
        elif problem.actuator.emf is not None:  # without one, the two factors cancel in the loop
            problem = with_capacity(problem, least, most)
            law = _with_error_gain(law, float(1 / least))
        loop = BuiltLoop(problem, self.agent, self.digital, law)
        return DigitalJudge(loop, settle_with(budget), budget)

    def _abscissas(self, hardware: Hardware, error_gain: float, points: Floats) -> Floats:
        loop = DiscreteLoop(self.problem, self.agent, self.digital, hardware=hardware)
        sizes = np.abs(loop.poles(points, error_gain)).max(axis=1)
        sizes[np.abs(sizes - 1) < _ON_THE_CIRCLE] = 1
        return abscissa_of(sizes, self.digital)

    def _sampled_case(self, lost: Sequence[int], reason: str) -> Weakened:
        """Undecided, with the whole loop's abscissa at samples of W."""
        problem, has_directions = self.problem, self.problem.allocation.has_directions
        rest = Hardware.of(problem).keeping(np.delete(np.arange(problem.size), list(lost)))
        gain, controllable = 1.0, True
        if has_directions:
            controllable = is_controllable(problem, mixing_without(problem, lost, self.rescaled))
        if self.rescaled and has_directions:
            mixing = (rest.directions @ rest.allocation).sum(axis=0) / problem.size
            rest = rest.replace(allocation=rest.allocation @ np.linalg.pinv(mixing))
        elif self.rescaled:
            gain = problem.size / rest.share.sum()
        worst = float(self._abscissas(rest, gain, problem.sample(_DENSE_SAMPLES)).max())
        return Weakened(UNDECIDED, worst, reason, controllable)

    def _sampled_cases(self, count: int, obstacle: str, budget: Budget) -> Weakened:
        problem, points = self.problem, self.problem.sample(_DENSE_SAMPLES)
        found = case_by_case(problem, count, partial(self._sampled_case, reason=obstacle), budget)
        seen = (
            f"over {len(found.cases):,} of the {math.comb(problem.size, count):,} losses and "
            f"{len(points)} sampled plants, the whole loop's abscissa is {show(found.abscissa)} 1/s"
        )
        cases = found.cases if problem.allocation.has_directions else {}
        return replace(found, reason=f"{obstacle}; {seen}", cases=cases)
