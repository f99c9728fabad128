"""The sum loop after actuators are lost.

Actuators that all act alike leave a fraction of their capacity, and one family covers every loss.
With directions, each loss leaves the plant a matrix M times what it would have got, and is a case
of its own. As it was, M = (Σ_left ρ d dᵀ)(Σ_all ρ d dᵀ)⁻¹. With the allocation recomputed, M
projects on the span of the directions that are left: it is the identity if they span everything.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np
from flint import fmpq, fmpq_poly

from ctrlpar.algebra import exact
from ctrlpar.algebra.exact import Exact, Floats
from ctrlpar.algebra.numeric import abscissa
from ctrlpar.analysis.clock import OUT_OF_TIME
from ctrlpar.analysis.figures import why_not_proved, worst_within
from ctrlpar.analysis.noise_guard import Model, doubt_of_failure, doubt_of_stability
from ctrlpar.analysis.remainder import MAX_CASES, TOO_MANY, Cut
from ctrlpar.analysis.sharing import combine
from ctrlpar.laws.agent import Agent
from ctrlpar.laws.visible import SeenFirst
from ctrlpar.loop.characteristic import Characteristic, obstacle
from ctrlpar.loop.decomposition import sum_abscissa
from ctrlpar.loop.polynomials import FloatLoop
from ctrlpar.model.minors import Transfer
from ctrlpar.model.problem import Problem
from ctrlpar.proof.budget import Budget
from ctrlpar.proof.decide import decide
from ctrlpar.proof.outcome import PROVED, REFUTED, UNDECIDED, Outcome

_UNCONTROLLABLE = "the rest cannot control the plant"
MAY_NOT_OCCUR = "it fails at a total rating that may not occur"


@dataclass(frozen=True)
class Weakened:
    """Whether the sum loop is stable over W, with any unmodelled dynamics, after some losses.

    `abscissa` is the worst sampled one. With directions, `cases` has each loss that was tried.
    """

    verdict: str
    abscissa: float
    reason: str = ""
    controllable: bool = True
    cases: Mapping[Cut, Weakened] = field(default_factory=dict)
    #: Why a stable digital loop is not proved to regulate, or "".
    why_no_regulation: str = ""

    @property
    def doubt(self) -> str:
        """The reason, if it is undecided."""
        return self.reason if self.verdict == UNDECIDED else ""

    def verdict_without(self, lost: Cut) -> str:
        return self.cases[lost].verdict if lost in self.cases else UNDECIDED


def capacity_left(problem: Problem, lost: int) -> tuple[fmpq, fmpq]:
    """The least and the most of the total capacity that remains.

    An actuator's capacity is its rating, times the square of its direction if the plant has one
    input. With directions among several inputs, no one fraction describes a loss.
    """
    allocation = problem.allocation
    parts = allocation.ratings
    if allocation.has_directions and not allocation.is_partial:
        parts = parts * allocation.directions[:, 0, 0] ** 2
    elif problem.units is None:
        return (fmpq(problem.size - lost, problem.size),) * 2
    ordered = sorted(parts)
    return sum(ordered[: len(ordered) - lost]) / sum(ordered), sum(ordered[lost:]) / sum(ordered)


def sum_loop_after(
    problem: Problem, agent: Agent, count: int, rescaled: bool, budget: Budget
) -> Weakened:
    """For any `count` lost. If `rescaled`, the rest make up for them."""
    decide_it = _by_mixing if problem.allocation.has_directions else _by_capacity
    return decide_it(problem, agent, count, rescaled, budget)


def _by_capacity(
    problem: Problem, agent: Agent, count: int, rescaled: bool, budget: Budget
) -> Weakened:
    least, most = capacity_left(problem, count)

    def slowness(points: Floats) -> Floats:
        ends = {float(least), float(most)}
        found = [sum_abscissa(problem, agent, points, x, 1 / x if rescaled else 1) for x in ends]
        return np.max(found, axis=0)

    _, worst = worst_within(problem.box, slowness, problem.sample(32), 1e-3, budget.part(0.3))
    if budget.left <= 0 or (loop := Characteristic.of(problem, agent)) is None:
        return Weakened(UNDECIDED, worst, obstacle(problem, agent) or OUT_OF_TIME)
    outcome = decide(loop.with_loss(least, most, rescaled), budget)
    if outcome.verdict == UNDECIDED:
        return Weakened(UNDECIDED, worst, why_not_proved(outcome, budget))
    if doubt := _why_no_failure(
        problem, agent, outcome, lambda x: x.with_loss(least, most, rescaled)
    ):
        return Weakened(UNDECIDED, worst, doubt)
    if outcome.verdict == REFUTED and least != most:  # only the two ends are sure to occur
        ends = (decide(loop.with_loss(x, x, rescaled), budget).verdict for x in (least, most))
        if REFUTED not in ends:
            return Weakened(UNDECIDED, worst, MAY_NOT_OCCUR)
    if outcome.verdict == PROVED:
        for x in sorted({least, most}):
            if doubt := doubt_of_stability(problem, agent, loop, model_with_capacity(x, rescaled)):
                return Weakened(UNDECIDED, worst, doubt)
    return Weakened(outcome.verdict, worst)


def _why_no_failure(
    problem: Problem, agent: Agent, outcome: Outcome, model: Model, mixing: Exact | None = None
) -> str:
    """Why an outcome that refutes the `model` need not refute the loop, or ""."""
    if outcome.verdict != REFUTED or outcome.point is None:
        return ""
    weight = problem.plant.unmodelled  # its poles are roots of the family, but not of the loop
    if weight is not None and not weight.is_stable_at(outcome.point):
        return "`unmodelled` is not stable all over W"
    return doubt_of_failure(problem, agent, outcome.point, model, mixing)


def model_with_capacity(capacity: fmpq, rescaled: bool) -> Model:
    """For the guard against rounding noise, which leaves out unmodelled dynamics."""
    return lambda x: x.with_loss(capacity, capacity, rescaled).replace(discs=(), products=())


def _by_mixing(
    problem: Problem, agent: Agent, count: int, rescaled: bool, budget: Budget
) -> Weakened:
    known: dict[tuple[fmpq, ...], Weakened] = {}

    def without(lost: Sequence[int]) -> Weakened:
        mixing = mixing_without(problem, lost, rescaled)
        if (key := tuple(mixing.flat)) not in known:
            known[key] = _with_mixing(problem, agent, mixing, budget)
        return known[key]

    return case_by_case(problem, count, without, budget)


def case_by_case(
    problem: Problem, count: int, without: Callable[[Sequence[int]], Weakened], budget: Budget
) -> Weakened:
    """`without` judges the loss of the nodes at some positions."""
    total = math.comb(problem.size, count)
    cases: dict[Cut, Weakened] = {}
    for lost in itertools.islice(itertools.combinations(range(problem.size), count), MAX_CASES):
        if budget.left < 0:
            break
        cases[tuple(problem.network.labels[i] for i in lost)] = without(lost)
    found = [
        replace(case, reason=f"without {' + '.join(map(str, lost))}, {case.reason}")
        for lost, case in cases.items()
    ]
    if len(cases) < total:
        found.append(Weakened(UNDECIDED, math.nan, OUT_OF_TIME if budget.left < 0 else TOO_MANY))
    verdict = combine([case.verdict for case in found])
    reason = next(case.reason for case in found if case.verdict == verdict)
    worst = max((case.abscissa for case in cases.values()), default=math.nan)
    controllable = all(case.controllable for case in found)
    why_no_regulation = max(case.why_no_regulation for case in found)
    return Weakened(verdict, worst, reason, controllable, cases, why_no_regulation)


def mixing_without(problem: Problem, lost: Sequence[int], recomputed: bool) -> Exact:
    directions, ratings = problem.allocation.directions[:, :, 0], problem.allocation.ratings
    left = np.delete(np.arange(problem.size), list(lost))
    if recomputed:
        span, _ = exact.row_basis(directions[left])
        return span.T @ exact.inverse(span @ span.T) @ span
    weighted = directions.T * ratings
    return weighted[:, left] @ directions[left] @ exact.inverse(weighted @ directions)


def _with_mixing(problem: Problem, agent: Agent, mixing: Exact, budget: Budget) -> Weakened:
    floats = FloatLoop(problem, agent, problem.sample(16), mixing)
    worst = float(max(abscissa(floats.roots()), abscissa(exact.roots(floats.fixed))))
    controllable = is_controllable(problem, mixing)
    if (loop := Characteristic.of(problem, agent, mixing)) is None:
        return Weakened(UNDECIDED, worst, obstacle(problem, agent), controllable)
    outcome = decide(loop.robust_stability(), budget)
    if doubt := _why_no_failure(problem, agent, outcome, Characteristic.robust_stability, mixing):
        return Weakened(UNDECIDED, worst, doubt, controllable)
    if outcome.verdict == REFUTED:
        reason = "the sum loop is unstable for a plant in W" if controllable else _UNCONTROLLABLE
        return Weakened(REFUTED, worst, reason, controllable)
    if not controllable:  # it may be stable, but nothing shows that it regulates
        return Weakened(UNDECIDED, worst, _UNCONTROLLABLE, controllable)
    if outcome.verdict == PROVED and (
        doubt := doubt_of_stability(problem, agent, loop, mixing=mixing)
    ):
        return Weakened(UNDECIDED, worst, doubt)
    reason = why_not_proved(outcome, budget) if outcome.verdict == UNDECIDED else "it is stable"
    return Weakened(outcome.verdict, worst, reason)


def is_controllable(problem: Problem, mixing: Exact) -> bool:
    """Whether the inputs in the range of `mixing` reach every unstable mode of the nominal plant,
    and move its outputs independently at each mode of the signals."""
    box, plant = problem.box, problem.plant
    M = plant.exact_at(box.exact_point(box.nominal))
    B, D = M.B @ mixing, M.D @ mixing
    if plant.order and not exact.is_stable(SeenFirst(M.A.T, B.T).hidden_polynomial):
        return False
    transfer, outputs = Transfer.of(M.A, B, M.C, D), range(plant.outputs)
    choices = itertools.combinations(range(plant.inputs), plant.outputs)
    blocking = reduce(fmpq_poly.gcd, (transfer.minor(outputs, inputs) for inputs in choices))
    return not blocking.is_zero() and blocking.gcd(problem.exosystem.lasting).degree() == 0
