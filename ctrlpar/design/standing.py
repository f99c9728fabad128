"""A quick look at how designs stand against the goals and each other."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

from ctrlpar.analysis.certificate import Certificate
from ctrlpar.analysis.certify import certify
from ctrlpar.analysis.fast_poles import counted_pole
from ctrlpar.analysis.figures import LABELS, LIMITED, SAMPLED, scorer
from ctrlpar.analysis.losses import survival_of
from ctrlpar.analysis.mismatch import mismatch_effect
from ctrlpar.analysis.notice import refutation
from ctrlpar.design.steps import limits_of
from ctrlpar.display.result import Result
from ctrlpar.display.tables import Table
from ctrlpar.errors import InputError
from ctrlpar.laws.agent import Law, agent_of
from ctrlpar.loop.decomposition import sum_abscissa
from ctrlpar.model.goals import STEP_GOALS
from ctrlpar.model.mismatch import Mismatch
from ctrlpar.model.problem import Problem
from ctrlpar.model.scenario import Digital
from ctrlpar.proof.outcome import PROVED
from ctrlpar.simulation.step_figures import step_figures

_INTERIOR = 16  # sampled plants, besides the vertices
_LOSSES_SECONDS = 5.0


def _sampled(problem: Problem, law: Law, names: list[str]) -> dict[str, float]:
    """The sum loop's worst figures over the vertices and a few interior points."""
    agent, points = agent_of(problem, law, check=False), problem.sample(_INTERIOR)
    found = {"decay": -float(sum_abscissa(problem, agent, points).max())}
    for name in names:
        defined = found["decay"] > 0 or name == "max_pole"
        found[name] = (
            abs(float(scorer(problem, agent, name)(points).max())) if defined else math.nan
        )
    return found


@dataclass(frozen=True)
class Standing:
    """How a design stands against one goal. If there is a `reason`, it says more than `value`."""

    limit: float
    value: float
    met: bool
    basis: str = SAMPLED
    reason: str = ""


@dataclass(frozen=True, repr=False)
class GoalCheck(Result):
    goals: Mapping[str, Standing]

    def summary(self) -> list[str | Table]:
        rows = [
            (goal, x.limit, x.reason or x.value, x.met, x.basis) for goal, x in self.goals.items()
        ]
        return [Table(("Goal", "Limit", "Worst over W", "Met", "Basis"), rows)]

    def _data(self) -> dict[str, object]:
        return {goal: dict(vars(standing)) for goal, standing in self.goals.items()}


def _losses(certificate: Certificate) -> Standing:
    """As `faults` judges it. The value is the sum loop's sampled decay rate after the losses."""
    survival, count = survival_of(certificate), certificate.problem.goals.losses
    met = survival.verdict == PROVED
    return Standing(count, survival.decay, met, survival.verdict, survival.reason)


def goal_check(
    problem: Problem,
    law: Law,
    certificate: Certificate | None = None,
    mismatch: Mismatch | None = None,
) -> GoalCheck:
    """Sampled, except for the goal `losses`, which uses the `certificate` if there is one."""
    goals = problem.goals.to_dict()
    found = _sampled(problem, law, [LIMITED[x] for x in goals if x in LIMITED and x != "max_pole"])
    if "max_pole" in goals:
        agent, points = agent_of(problem, law, check=False), problem.sample(_INTERIOR)
        found["max_pole"] = float(counted_pole(problem, agent, goals["max_pole"], points).max())
    standings = {}
    for goal, limit in goals.items():
        if goal in LIMITED:
            value = found[LIMITED[goal]]
            standings[goal] = Standing(limit, value, value <= limit)
        elif goal == "decay":
            standings[goal] = Standing(limit, found["decay"], found["decay"] >= limit)
        elif goal == "losses":
            standings[goal] = _losses(certificate or certify(problem, law, seconds=_LOSSES_SECONDS))
        elif goal == "max_spread" and mismatch:
            spread = mismatch_effect(problem, law, mismatch).spread
            standings[goal] = Standing(limit, spread, spread <= limit)
    return GoalCheck(standings | step_standings(problem, law))


def step_standings(
    problem: Problem, law: Law, digital: Digital | None = None
) -> dict[str, Standing]:
    """Against the problem's goals in time."""
    if not (limits := limits_of(problem.goals)):
        return {}
    worst = step_figures(problem, law, digital=digital).worst
    values = {goal: worst.get(STEP_GOALS[goal], math.nan) for goal in limits}
    return {
        goal: Standing(getattr(problem.goals, goal), x, x <= limits[goal])
        for goal, x in values.items()
    }


def side_by_side(
    problem: Problem, laws: Mapping[str, Law], digital: Digital | None = None
) -> list[str | Table]:
    """The laws' sampled figures in one table, and the notice of any that is refuted."""
    try:
        for law in laws.values():
            agent_of(problem, law, check=False)
    except InputError as error:  # a file's law may not fit its problem, which tune does not mind
        return [f"The laws cannot be set side by side. {error}"]
    names = list(LIMITED.values())
    if problem.plant.is_scalar:  # with several channels, a quick look would overstate these
        names = ["phase", "delay", *names]
    labels = {"decay": "Decay rate (1/s)"} | {name: LABELS[name] for name in names}
    found = [_sampled(problem, law, names) for law in laws.values()]
    rows = [(label, *(figures[name] for figures in found)) for name, label in labels.items()]
    loop = "Sum loop in continuous time" if digital else "Sum loop"
    notices = {name: refutation(problem, law, digital) for name, law in laws.items()}
    return [
        *(f"{name}: {notice}" for name, notice in notices.items() if notice),
        Table((f"{loop}, worst over W (sampled)", *laws), rows),
    ]
