"""What must be shown for the three properties, and how the pieces add up to a verdict.

`certify` and `verify` both go through `judge`. They differ only in how a family is settled: by a
search that ends in the checker, or by the checker alone.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from flint import fmpq

from ctrlpar.algebra import exact
from ctrlpar.algebra.exact import Floats
from ctrlpar.algebra.numeric import abscissa
from ctrlpar.algebra.ring import Ring, TooLarge
from ctrlpar.analysis import many_modes
from ctrlpar.analysis.noise_guard import doubt_of_failure, doubt_of_stability
from ctrlpar.analysis.regulation import (
    TOLERANCE,
    has_internal_model,
    leaves_error,
    missing_modes,
    steady_error,
    steady_peak,
)
from ctrlpar.analysis.sharing import combine, decide_sharing
from ctrlpar.display.text import show
from ctrlpar.laws.agent import Agent
from ctrlpar.loop import decomposition
from ctrlpar.loop.characteristic import Characteristic, box_for, obstacle, polynomial_at
from ctrlpar.model.open_loop import signal_entries
from ctrlpar.model.problem import Problem
from ctrlpar.proof.budget import Budget
from ctrlpar.proof.checker import Invalid
from ctrlpar.proof.family import Family, Point
from ctrlpar.proof.outcome import PROVED, REFUTED, UNDECIDED, Counterexample, Outcome, floats_of

Settle = Callable[[str, Family], Outcome]


@dataclass(frozen=True)
class Claim:
    """One statement about all of W, with its verdict.

    Attributes
    ----------
    verdict : str
        One of "proved", "refuted" and "undecided".
    reason : str
    counterexample : Counterexample or None

    Examples
    --------
    >>> import ctrlpar
    >>> problem, law = ctrlpar.example()
    >>> ctrlpar.certify(problem, law).properties["sharing"].reason
    'every sharing mode on this graph is stable'
    """

    verdict: str
    reason: str
    counterexample: Counterexample | None = None

    def to_dict(self) -> dict[str, Any]:
        return dict(vars(self))


def judge(problem: Problem, agent: Agent, settle: Settle, budget: Budget) -> dict[str, Claim]:
    """The claims "stability", "regulation" and "sharing"."""
    loop = _sum_loop(problem, agent, settle)
    sharing = _sharing(problem, agent, budget)
    stability = weakest([loop, sharing])
    return {
        "stability": stability if stability.verdict != PROVED else loop,
        "regulation": _regulation(problem, agent, loop, settle, budget),
        "sharing": sharing,
    }


def weakest(claims: list[Claim]) -> Claim:
    verdict = combine([claim.verdict for claim in claims])
    return next(claim for claim in claims if claim.verdict == verdict)


def _named(problem: Problem, example: Counterexample) -> Counterexample:
    """With every parameter of the problem, and no others."""
    nominal = problem.box.named(problem.box.nominal)
    return replace(example, parameters={x: example.parameters.get(x, nominal[x]) for x in nominal})


def _claim(problem: Problem, family: Family, outcome: Outcome, holds: str, fault: str) -> Claim:
    if example := Counterexample.of(family, outcome):
        example, what = _named(problem, example), fault.format(show(example.pole))
        if example.frequency is not None:
            frequency = show(example.frequency)
            what = f"the unmodelled dynamics can put a pole on the axis at {frequency} rad/s"
        return Claim(REFUTED, f"at {show(example.parameters)}, {what}", example)
    return Claim(outcome.verdict, holds if outcome.verdict == PROVED else outcome.reason)


def worst_sampled(problem: Problem, agent: Agent) -> tuple[Counterexample, bool]:
    """The worst plant that sampling finds, and False only if it is unstable by an exact test."""
    point, _ = problem.box.worst(
        lambda x: decomposition.sum_abscissa(problem, agent, x), problem.sample(), 1e-3
    )
    w = problem.box.exact_point(point)
    if problem.plant.delay is None:
        polynomial = polynomial_at(problem, agent, w)
        roots, passes = exact.roots(polynomial), exact.is_stable(polynomial)
    else:  # no exact test is at hand
        roots, passes = decomposition.sum_poles(problem, agent, point[None, :])[0], True
    example = Counterexample({x: float(w[x]) for x in w}, complex(roots[roots.real.argmax()]))
    return example, passes


def _covered(problem: Problem) -> str:
    named = {
        "the true dead time": problem.plant.delay,
        "the unmodelled dynamics": problem.plant.unmodelled,
    }
    given = [name for name, value in named.items() if value is not None]
    return f", with {' and '.join(given)}" if given else ""


def _mode_by_mode(problem: Problem, agent: Agent, settle: Settle) -> bool:
    """False leaves the question open, also where a certificate has taken the other way."""
    for kept in many_modes.KEPT_PARAMETERS:
        if not (found := many_modes.families(problem, agent, kept)):
            break
        with suppress(Invalid):
            if all(settle(*item).verdict == PROVED for item in found.items()):
                return True
    return False


def _unstable_weight(problem: Problem, point: Point) -> str:
    """The weight's poles are roots of the family, but no poles of the loop."""
    weight = problem.plant.unmodelled
    if weight is None or weight.is_stable_at(point):
        return ""
    where = show(_named(problem, Counterexample(floats_of(point))).parameters)
    return f"`unmodelled` must be stable all over W, but is not at {where}"


def _sum_loop(problem: Problem, agent: Agent, settle: Settle) -> Claim:
    if _mode_by_mode(problem, agent, settle):
        holds = f"no pole reaches the axis anywhere in W{_covered(problem)}"
        return Claim(PROVED, f"{holds} (with the faster modes in discs, checked exactly)")
    fault = "the loop has a pole at {}"
    if characteristic := Characteristic.of(problem, agent):
        family = characteristic.robust_stability()
        if doubt := doubt_of_stability(problem, agent, characteristic):
            return Claim(UNDECIDED, doubt)
        outcome = settle("sum_loop", family)
        failure = outcome.point if outcome.verdict == REFUTED else None
        if failure is not None and (
            doubt := _unstable_weight(problem, failure) or doubt_of_failure(problem, agent, failure)
        ):
            return Claim(UNDECIDED, doubt)
        checked = f"{outcome.cells} cells, checked exactly"
        holds = f"no pole reaches the axis anywhere in W{_covered(problem)} ({checked})"
        return _claim(problem, family, outcome, holds, fault)
    example, stable = worst_sampled(problem, agent)
    if stable:
        seen = "every sampled plant is stable"
        if (example.pole or 0j).real >= 0:
            seen = f"a sampled plant is UNSTABLE, with a pole at {show(example.pole)}"
        return Claim(UNDECIDED, f"{obstacle(problem, agent)}; {seen}")
    return Claim(
        REFUTED, f"at {show(example.parameters)}, {fault.format(show(example.pole))}", example
    )


def _sharing(problem: Problem, agent: Agent, budget: Budget) -> Claim:
    verdict = decide_sharing(agent.blocks, problem.network, fmpq(0), budget)
    if verdict == PROVED:
        alone = problem.size == 1
        return Claim(
            PROVED,
            "there is one actuator" if alone else "every sharing mode on this graph is stable",
        )
    if verdict == UNDECIDED and budget.left < 0:
        return Claim(UNDECIDED, "the time budget ran out before the sharing modes were settled")
    if verdict == UNDECIDED:
        return Claim(
            UNDECIDED,
            "the guaranteed bounds on this graph's eigenvalues do not settle the sharing modes",
        )
    found = decomposition.sharing_poles(problem, agent).ravel()
    pole = complex(found[found.real == abscissa(found)][0])
    example = _named(problem, Counterexample({}, pole))
    return Claim(REFUTED, f"a sharing mode is at {show(pole)}, for every plant", example)


def _lack(problem: Problem, agent: Agent) -> str:
    modes = [show(complex(z)) for z in exact.roots(missing_modes(problem, agent)) if z.imag >= 0]
    return (
        f"the controller lacks the signals' mode at {' and at '.join(modes)}, so " if modes else ""
    )


def _size(problem: Problem, agent: Agent, point: Floats) -> str:
    peak = steady_peak(problem, agent, point)
    return ", and grows" if math.isinf(peak) else f": |e| up to {show(peak)} with these signals"


def _regulation(
    problem: Problem, agent: Agent, loop: Claim, settle: Settle, budget: Budget
) -> Claim:
    if loop.verdict == REFUTED:
        return Claim(REFUTED, "the sum loop is not stable", loop.counterexample)
    if not has_internal_model(problem, agent):
        points = problem.box.sample(16)
        error, k = max((steady_error(problem, agent, x), k) for k, x in enumerate(points))
        w = problem.box.exact_point(points[k])
        if error > TOLERANCE and leaves_error(problem, agent, w):
            example = Counterexample({x: float(w[x]) for x in w})
            return Claim(
                REFUTED,
                f"{_lack(problem, agent)}at {show(example.parameters)}, a steady-state error of "
                f"{show(error)} (relative) remains{_size(problem, agent, points[k])}",
                example,
            )
        return Claim(
            UNDECIDED,
            "the agent does not hold the exosystem's modes exactly, though the steady-state error "
            f"is at most {show(error)} (relative) at {len(points)} sampled plants",
        )
    if loop.verdict != PROVED:
        return Claim(UNDECIDED, "it holds wherever the sum loop is stable, which is undecided")
    if decomposition.disagreement_reaches_sum(problem):
        feeding = [block for block in agent.blocks if block.feeds_coupling]
        if decide_sharing(feeding, problem.network, fmpq(0), budget) != PROVED:
            return Claim(
                UNDECIDED, "sharing modes that are not proved stable can drive the sum loop"
            )
    return undefined_signals(problem, settle) or Claim(
        PROVED, "the sum loop is stable, and the agent holds the exosystem's modes exactly"
    )


def undefined_signals(problem: Problem, settle: Settle) -> Claim | None:
    """Why regulation is undecided, unless the signals are proved to be defined all over W."""
    signals = signal_entries(problem.plant, problem.exosystem)
    ring = Ring(signals)
    try:
        ring.ratios(signals)
    except TooLarge as error:
        return Claim(UNDECIDED, f"E and F could not be shown to be defined: {error}")
    if ring.divisors or ring.atoms:
        defined = settle("signals", Family(ring, ring.one, box_for(problem, ring)))
        if defined.verdict != PROVED:
            return Claim(UNDECIDED, f"in E or F, {defined.reason}")
    return None


def assumptions(problem: Problem, settle: Settle) -> dict[str, Claim]:
    """The claims "stable_zeros", "gain_sign" and "relative_degree", which the paper assumes."""
    structure, names = problem.structure, ("stable_zeros", "gain_sign", "relative_degree")
    if not problem.plant.is_scalar:  # the paper does not treat such a plant
        return {}
    plant, r = structure.polynomials, structure.relative_degree
    if plant is None:
        return dict.fromkeys(names, Claim(UNDECIDED, structure.obstacle))
    if structure.noise_blurs_degree:
        reason = f"the relative degree is {r} only up to rounding in the plant's numbers"
        return dict.fromkeys(names, Claim(UNDECIDED, reason))
    ring, n = plant.ring, structure.numerator(plant)
    zeros = Family(ring, n, box_for(problem, ring).scaled(0, [plant.auxiliary.name]))

    def keeps_its_sign(polynomial: Any) -> Family:
        """For the leading coefficient c, as s + c is stable exactly if c > 0."""
        leading = ring.coefficients(polynomial)[-1]
        family = zeros.replace(polynomial=ring.s + leading)
        wrong = family.failure_at(family.center)
        return zeros.replace(polynomial=ring.s - leading) if wrong else family

    gain = keeps_its_sign(n)
    outcome = settle("gain", gain)
    if outcome.verdict == PROVED and n.degrees()[0] != problem.plant.order - r:
        outcome = Outcome(UNDECIDED, "the high-frequency gain is too small to tell from rounding")
    elif outcome.verdict == REFUTED and keeps_its_sign(plant.d).failure_at(outcome.point or {}):
        outcome = Outcome(UNDECIDED, "a denominator vanishes somewhere in W")
    sign = "positive" if structure.gain_sign > 0 else "negative"
    return {
        "stable_zeros": _claim(
            problem,
            zeros,
            settle("zeros", zeros),
            "every zero is stable",
            "the plant has a zero at {}",
        ),
        "gain_sign": _claim(
            problem,
            gain,
            outcome,
            f"the high-frequency gain is {sign}",
            "the high-frequency gain is zero or has changed sign",
        ),
        "relative_degree": _claim(
            problem,
            gain,
            outcome,
            f"the relative degree is {r}",
            "or on the way there, the relative degree changes",
        ),
    }
