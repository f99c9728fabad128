"""A compared law's figures and missed goals as it is built: with a sample time, or a mismatch."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

from ctrlpar.analysis.as_built import BuiltCertificate
from ctrlpar.analysis.digital_poles import sampled_poles
from ctrlpar.analysis.fast_poles import largest_own_moved_pole
from ctrlpar.analysis.figures import LIMITED, SAMPLED, Margin
from ctrlpar.analysis.mismatch import NO_SPREAD, mismatch_effect
from ctrlpar.analysis.tolerances import NOT_CLAIMED
from ctrlpar.errors import LimitError
from ctrlpar.laws.agent import Law, agent_of
from ctrlpar.model.mismatch import Mismatch
from ctrlpar.model.problem import Problem
from ctrlpar.model.scenario import Digital
from ctrlpar.proof.outcome import PROVED


def verdict_of(built: BuiltCertificate) -> dict[str, Any]:
    """The verdict, and the properties that it leaves out."""
    left_out = [name for name, x in built.properties.items() if x.verdict == NOT_CLAIMED]
    return {"as_built": built.verdict, "not_claimed": left_out}


def digital_standing(built: BuiltCertificate, digital: Digital) -> tuple[dict[str, Any], list[str]]:
    """The figures, and the missed goals among decay and the limits. `built` has no mismatch."""
    problem, goals = built.problem, built.problem.goals
    seen = -sampled_poles(problem, built.law, digital).abscissa
    decay = Margin(seen, SAMPLED)
    if bracket := built.abscissa:
        seen = min(seen, -bracket.lower)
        is_proved = bracket.upper < 0
        decay = Margin(-bracket.upper, PROVED, None, -1) if is_proved else Margin(seen, SAMPLED)
    peaks = {name: getattr(built.margins, name) for name in ("sensitivity", "noise_gain")}
    values = {name: x and x.value for name, x in peaks.items()}
    if goals.max_pole:
        agent = agent_of(problem, built.law)
        values["max_pole"] = largest_own_moved_pole(problem, agent, goals.max_pole)
    missed = [
        goal
        for goal, name in LIMITED.items()
        if (limit := getattr(goals, goal)) and (values[name] is None or values[name] > limit)
    ]
    if built.seen_unstable or seen < (goals.decay or 0):
        missed.append("decay")
    found = peaks | {"decay": None if built.seen_unstable else decay}
    return {f"digital_{name}": x for name, x in found.items()}, missed


def spread_of(
    problem: Problem, law: Law, mismatch: Mismatch, digital: Digital | None
) -> Margin | None:
    """None if the network is too large for it."""
    with suppress(LimitError):
        spread = mismatch_effect(problem, law, mismatch, digital=digital).spread
        return Margin(0.0 if spread < NO_SPREAD else spread, SAMPLED)
    return None
