"""What must be shown when the actuators and sensors differ. Nothing here searches.

Stability follows from small gain (see `loop/differences.py`), or from the whole loop's polynomial
if every difference is known. Regulation and sharing then follow from internal models that the
differences cannot reach. Where there is none, an error or a spread remains, and nothing is claimed.

Where a function takes `built`, that is the digital loop, or None for continuous time. The "ideal"
loop is then its `simplified` form, and small gain also covers what that leaves out.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
from flint import fmpq, fmpq_poly

from ctrlpar.algebra import exact
from ctrlpar.algebra.exact import Exact, rational
from ctrlpar.algebra.ring import TooLarge
from ctrlpar.analysis.claims import Claim, Settle
from ctrlpar.analysis.digital_claims import regulated
from ctrlpar.analysis.digital_differences import DigitalDifferences, beyond_small_gain
from ctrlpar.analysis.digital_regulation import holds_disagreement, rounding_errors
from ctrlpar.analysis.digital_sharing import SharingModes
from ctrlpar.analysis.noise_guard import doubt_of_stability
from ctrlpar.laws.agent import Agent
from ctrlpar.loop import unequal
from ctrlpar.loop.built import BuiltLoop
from ctrlpar.loop.characteristic import Characteristic, obstacle
from ctrlpar.loop.differences import (
    UNMODELLED,
    Differences,
    Feedback,
    Path,
    feedback_of,
    is_contracting,
    paths_of,
)
from ctrlpar.model.mismatch import Mismatch
from ctrlpar.model.problem import Problem
from ctrlpar.proof.budget import Budget
from ctrlpar.proof.outcome import PROVED, UNDECIDED

#: The verdict on a property that the differences spoil. The overall verdict does not rest on it.
NOT_CLAIMED = "not claimed"
#: The key, among a certificate's proofs, of the bounds on the gains.
GAINS = "mismatch gains"
_HOLDS = "no pole reaches the {} anywhere in W, whatever {} are within their bounds"
AnyDifferences = Differences | DigitalDifferences


def name_of(path: Path) -> str:
    return "mismatch: {} to {}".format(*path)


def nodes_differ(problem: Problem, mismatch: Mismatch, built: BuiltLoop | None) -> bool:
    """In a way that the controllers do not make up for, and that moves the poles."""
    return any(mismatch.largest_errors(problem.network)) or not (built is None or built.is_split)


def is_ideal(problem: Problem, mismatch: Mismatch, built: BuiltLoop | None) -> bool:
    """Whether the poles are those of the ideal loop. An offset moves none."""
    is_whole = built is None or built.simplified is built
    return is_whole and not any(mismatch.largest_errors(problem.network))


def includes_ideal(problem: Problem, mismatch: Mismatch, built: BuiltLoop | None) -> bool:
    """Whether the ideal loop is one of the cases, offsets aside."""
    scales = mismatch.exact_scales(problem.network).values()
    return all((x == 1).all() for x in scales) and (built is None or built.is_split)


def _several_channels(problem: Problem) -> str:
    if problem.plant.is_scalar and problem.allocation.layout != "listed":
        return ""
    return "differences are proved only for one input and one output, without directions"


def out_of_reach(problem: Problem, agent: Agent) -> str:
    """Why differences can be neither proved nor confirmed as unstable here, or ""."""
    return _several_channels(problem) or obstacle(problem, agent)


def differences_of(
    problem: Problem, agent: Agent, mismatch: Mismatch, budget: Budget, built: BuiltLoop | None
) -> AnyDifferences | str:
    """The gains that small gain needs, or else why it does not apply."""
    if problem.network.directed and nodes_differ(problem, mismatch, built):
        return "differences are proved only on an undirected graph"
    if agent.controller.derivatives and mismatch.largest_errors(problem.network).sensor:
        return "sensor scales are not proved for a law that measures derivatives of e"
    if built is not None:
        loop, feedback = built.simplified, feedback_of(problem, mismatch, digital=True)
        reason = _several_channels(problem) or beyond_small_gain(loop, feedback)
        return reason or DigitalDifferences(loop, feedback, budget)
    characteristic = Characteristic.of(problem, agent)
    if (reason := out_of_reach(problem, agent)) or characteristic is None:
        return reason
    return Differences(problem, agent, characteristic, budget)


def by_small_gain(
    problem: Problem,
    agent: Agent,
    mismatch: Mismatch,
    ideal: Claim,
    bounds: object,
    settle: Settle,
    budget: Budget,
    built: BuiltLoop | None = None,
) -> Claim:
    """Stability for every combination. `ideal` is the claim on stability without differences.

    `bounds` has a number for each path's name. It is from a search or a file, and is not trusted.
    """
    differences = differences_of(problem, agent, mismatch, budget, built)
    if isinstance(differences, str):
        return Claim(UNDECIDED, differences)
    feedback = feedback_of(problem, mismatch, built is not None)
    causes = _named(feedback)
    if ideal.verdict != PROVED:
        return Claim(UNDECIDED, f"without {causes}, {ideal.reason}")
    gains = gains_in(bounds, paths_of(feedback))
    if gains is None:
        return Claim(UNDECIDED, f"there is no bound on a gain that {causes} act through")
    if not is_contracting(feedback, gains):
        return Claim(UNDECIDED, f"{causes} are too large for a proof by small gain")
    outcomes = (
        settle(f"{name_of(path)}, {part}", family)
        for path, bound in gains.items()
        for part, family in differences.families(path, bound).items()
    )
    try:
        failed = next((x for x in outcomes if x.verdict != PROVED), None)
    except TooLarge as error:
        return Claim(UNDECIDED, str(error))
    if failed is not None:
        why = f", as {failed.reason}" if failed.verdict == UNDECIDED and failed.reason else ""
        return Claim(UNDECIDED, f"a gain that {causes} act through was not bounded{why}")
    holds = _HOLDS.format("axis" if built is None else "unit circle", causes)
    return Claim(PROVED, f"{holds} (small gain, checked exactly)")


def _named(feedback: Feedback) -> str:
    if UNMODELLED not in feedback:
        return "the differences"
    return "the unmodelled dynamics" + (" and the differences" if len(feedback) > 1 else "")


def gains_in(bounds: object, paths: list[Path]) -> dict[Path, fmpq] | None:
    """None unless each path has a positive number."""
    listed = [bounds.get(name_of(path)) if isinstance(bounds, Mapping) else None for path in paths]
    if not all(isinstance(x, float) and 0 < x < math.inf for x in listed):
        return None
    return dict(zip(paths, map(rational, listed)))


def by_whole_loop(problem: Problem, agent: Agent, mismatch: Mismatch, settle: Settle) -> Claim:
    """Stability for lists without tolerances, on any graph that is small enough."""
    loop = Characteristic.of(problem, agent)
    if (reason := out_of_reach(problem, agent)) or loop is None:
        return Claim(UNDECIDED, reason)
    if mismatch.has_unknown_scales or problem.size * len(agent.A) > unequal.MAX_STATES:
        return Claim(UNDECIDED, "the whole loop is decided only if it is small and fully known")
    if doubt := doubt_of_stability(problem, agent, loop):
        return Claim(UNDECIDED, doubt)
    family = unequal.unequal_family(problem, agent, loop, mismatch.exact_scales(problem.network))
    if settle("mismatch: whole loop", family).verdict != PROVED:
        return Claim(UNDECIDED, "the whole loop with these differences was not proved stable")
    holds = _HOLDS.format("axis", "the differences")
    return Claim(PROVED, f"{holds} (the whole loop, checked exactly)")


def consequences(
    problem: Problem,
    agent: Agent,
    mismatch: Mismatch,
    ideal: Mapping[str, Claim],
    stability: Claim,
    built: BuiltLoop | None = None,
) -> dict[str, Claim]:
    """The three claims, from the one on stability."""
    if stability.verdict != PROVED:
        lacking = Claim(stability.verdict, "it needs stability", stability.counterexample)
        return {"stability": stability, "regulation": lacking, "sharing": lacking}
    return {
        "stability": stability,
        "regulation": _regulation(problem, agent, mismatch, ideal["regulation"], built),
        "sharing": _sharing(problem, agent, mismatch, built),
    }


def _regulation(
    problem: Problem, agent: Agent, mismatch: Mismatch, ideal: Claim, built: BuiltLoop | None
) -> Claim:
    """A mode of the controller that x does not reach obeys, in the mean over the nodes, the same
    equation as in the ideal loop. It is bounded, so e has no part at that mode."""
    if ideal.verdict != PROVED:  # a counterexample to the ideal loop need not be one to this loop
        if mismatch.includes_model(problem.network) and includes_ideal(problem, mismatch, built):
            return ideal
        return Claim(UNDECIDED, f"without the differences, {ideal.reason}")
    if _sensors_differ(problem, mismatch):
        return Claim(NOT_CLAIMED, "the sensors' errors leave a steady error")
    differ = nodes_differ(problem, mismatch, built)
    if built is None:
        if not differ or _holds_modes(problem, agent, agent.A[:, : agent.controller.order]):
            return Claim(PROVED, "the loop is stable, and no difference reaches the internal model")
    elif not differ:
        return ideal
    elif (errors := rounding_errors(built.simplified, _forced_modes(problem))) is not None:
        return regulated(built, errors)
    return Claim(NOT_CLAIMED, "the differences reach the internal model, so an error may remain")


def _sharing(problem: Problem, agent: Agent, mismatch: Mismatch, built: BuiltLoop | None) -> Claim:
    """A mode of the controller that hears only Σ a_ij (y_i - y_j), and what all nodes hear alike,
    makes that disagreement a regulated error. It hears e too, or the sum loop would be unstable."""
    if problem.size == 1:
        return Claim(PROVED, "there is one actuator")
    if _sensors_differ(problem, mismatch):
        return Claim(NOT_CLAIMED, "the differences may leave a steady spread")
    if not nodes_differ(problem, mismatch, built):
        return Claim(PROVED, "the loop is stable, and the nodes are alike")
    is_constant = fmpq_poly([0, 1]) % problem.exosystem.lasting == 0
    if is_constant and not any(mismatch.largest_errors(problem.network)):  # so nothing drifts
        return Claim(PROVED, "the loop is stable, and the nodes are alike under constant signals")
    order, holds = agent.controller.order, "an internal model acts on the disagreement"
    if built is None:
        if _holds_modes(problem, agent, np.hstack([agent.A[:, :order], agent.J[:, order:]])):
            return Claim(PROVED, f"the loop is stable, and {holds}")
    elif holds_disagreement(
        built.simplified, _forced_modes(problem), SharingModes(built).span(None)
    ):
        return Claim(PROVED, f"the loop is stable, and {holds} at the samples, up to rounding")
    return Claim(NOT_CLAIMED, "the differences may leave a steady spread")


def _sensors_differ(problem: Problem, mismatch: Mismatch) -> bool:
    return mismatch.has_offsets(problem.network) or bool(
        mismatch.largest_errors(problem.network).sensor
    )


def _forced_modes(problem: Problem) -> fmpq_poly:
    """The signals' lasting modes, and a constant if a wrong a or b makes a force of a preload."""
    modes, s = problem.exosystem.lasting, fmpq_poly([0, 1])
    return modes * (s // modes.gcd(s)) if problem.allocation.has_preload else modes


def _holds_modes(problem: Problem, agent: Agent, inputs: Exact) -> bool:
    """Whether the controller has every forced mode where `inputs` cannot reach it."""
    own = slice(agent.controller.order, None)
    A, columns = agent.A[own, own], [x for x in inputs[own].T if (x != 0).any()]
    unreached = exact.characteristic(A)
    if columns:
        basis, pivots = exact.row_basis(np.vstack([exact.krylov(x, A.T, len(A)) for x in columns]))
        unreached //= exact.characteristic(exact.product(basis, A.T[:, pivots]))
    return bool(unreached % _forced_modes(problem) == 0)


def judge_mismatch(
    problem: Problem,
    agent: Agent,
    mismatch: Mismatch,
    ideal: Mapping[str, Claim],
    bounds: object,
    settle: Settle,
    budget: Budget,
    built: BuiltLoop | None = None,
) -> dict[str, Claim]:
    """The claims "stability", "regulation" and "sharing", from those of the ideal loop."""
    if is_ideal(problem, mismatch, built):
        stability = ideal["stability"]
    elif bounds is not None or built is not None:
        stability = by_small_gain(
            problem, agent, mismatch, ideal["stability"], bounds, settle, budget, built
        )
    else:
        stability = by_whole_loop(problem, agent, mismatch, settle)
    return consequences(problem, agent, mismatch, ideal, stability, built)
