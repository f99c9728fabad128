"""Search on a few plants, let the prover find one in W that does worse, add it, and repeat."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ctrlpar.algebra.exact import Floats, rounded
from ctrlpar.analysis.clock import OUT_OF_TIME
from ctrlpar.analysis.figures import (
    LIMITED,
    SAMPLED,
    Margin,
    point_in,
    why_not_proved,
    worst_within,
)
from ctrlpar.analysis.weakened import capacity_left
from ctrlpar.design.loops import IdealLoop, loop_of
from ctrlpar.design.search import TemplateSearch
from ctrlpar.errors import own_numbers
from ctrlpar.laws.tunable import ROOM, NamedLaw, Task, Template
from ctrlpar.model.goals import Goals
from ctrlpar.proof.budget import Budget
from ctrlpar.proof.outcome import PROVED, REFUTED

_ROUNDS = 12
_CALIBRATIONS = 5
_ROUND_SHARE = 0.75  # of the time that is left, for one round of proofs
_AHEAD = 1.3  # a proof's time over an even share, as most are quick
_BOUND_ROOM = ROOM / 2, 0.04  # between a sampled figure and its bound
_CLEARLY_WORSE = ROOM / 10

#: A point of W, and the part of the actuators that runs.
Case = tuple[Floats, float]


@dataclass(frozen=True)
class Design:
    """A law, and its sum loop's worst figures over W."""

    law: NamedLaw
    figures: dict[str, Margin]

    @property
    def decay(self) -> float:
        return self.figures["decay"].value

    def missed(self, goals: Goals) -> list[str]:
        """The goals on the sum loop that it does not meet. An unstable loop misses "decay"."""
        found = [
            goal
            for goal, name in LIMITED.items()
            if getattr(goals, goal) and not self.figures[name].value <= getattr(goals, goal)
        ]
        if not self.decay > 0 or self.decay < (goals.decay or 0):
            found.append("decay")
        if "fault_decay" in self.figures and not self.figures["fault_decay"].value > 0:
            found.append("losses")
        return found


class Exchange:
    """One kind of law's search on one task, with the prover as its critic.

    Its proofs draw on `budget`.
    """

    def __init__(self, kind: type[NamedLaw], task: Task, budget: Budget) -> None:
        self.task, self.budget, self.points = task, budget, task.points
        goals = task.goals
        self.limits = {name: x for goal, name in LIMITED.items() if (x := getattr(goals, goal))}
        found = kind.search(task)
        self.search = TemplateSearch(found, task) if isinstance(found, Template) else found
        # Actuators with directions among several inputs lose no common part of their capacity.
        self.with_losses = bool(goals.losses) and not task.problem.allocation.is_partial

    def sampled(self, decay: float | None = None, afresh: bool = False) -> Design:
        """Maximize the decay rate or, given one, minimize the noise gain, from the last law on."""
        with own_numbers("the tuner"):
            found = [self._measure(self.search.best(decay, afresh))]
            while len(found) <= _CALIBRATIONS and self._calibrated(found[-1], decay):
                found.append(self._measure(self.search.best(decay)))
        return next((x for x in found[::-1] if not x.missed(self.task.goals)), found[-1])

    def _calibrated(self, design: Design, decay: float | None) -> bool:
        """Whether the search's model of a digital loop has been corrected for another try."""
        if not self.task.digital or self.task.out_of_time():
            return False
        return self.search.calibrate({name: x.value for name, x in design.figures.items()}, decay)

    def proved(self, design: Design, decay: float | None = None) -> Design:
        """The last design, searched further until the prover finds no worse plant."""
        for attempt in range(_ROUNDS):
            self.task.progress("proving")
            last = attempt == _ROUNDS - 1 or self.task.out_of_time()
            design, worse = self._prove(design, last)
            if last or not worse:
                break
            for point, capacity in worse:
                self.search.include(point, capacity)
                self.points = np.vstack([self.points, point])
            design = self.sampled(decay)
        return design

    def _loop(self, law: NamedLaw) -> IdealLoop:
        return loop_of(self.task.problem, law, self.task.digital, self.task.goals.max_pole)

    def _measure(self, law: NamedLaw) -> Design:
        loop = self._loop(law)
        values = {"decay": -loop.score("decay")(self.points).max()}
        for name in dict.fromkeys([*self.limits, "noise_gain"]):
            values[name] = loop.score(name)(self.points).max() if values["decay"] > 0 else math.inf
        if self.with_losses:  # fewer may be lost too, down to none
            worst = loop.score("decay", self.task.least_capacity)(self.points).max()
            values["fault_decay"] = min(-worst, values["decay"])
        return Design(law, {name: Margin(float(x), SAMPLED) for name, x in values.items()})

    def _prove(self, design: Design, last: bool) -> tuple[Design, list[Case]]:
        """The design with proved figures, and the plants at which the prover found worse ones."""
        loop, budget = self._loop(design.law), self.budget.part(_ROUND_SHARE)
        figures, worse = dict(design.figures), []
        if not design.decay > 0:
            return design, []
        if self.task.problem.plant.unmodelled is not None:
            outcome = loop.prove_robust(budget.part(0.5))
            if outcome.verdict == REFUTED and outcome.point is not None:
                point = point_in(self.task.problem.box, outcome.point)
                if not (self.points == point).all(axis=1).any():
                    worse.append((point, 1.0))
        waiting = [name for name, x in figures.items() if 0 < x.value < math.inf]
        for done, name in enumerate(waiting):
            if last or not worse:  # else the law is about to change
                share = budget.part(min(_AHEAD / (len(waiting) - done), 1))
                figures[name], case = self._settle(loop, name, figures[name].value, share)
                worse += [case] if case else []
        return Design(design.law, figures), worse

    def _bounds(self, figure: str, value: float, sign: int) -> list[tuple[float, float]]:
        """The bounds to try in turn, each with its share of the time. The goal caps them.

        A proof needs far fewer cells with a little more room, and beats a sampled figure.
        """
        goal = self.task.goals.decay if figure == "decay" else self.limits.get(figure)
        digits = 5 if sign > 0 else 4
        near, far = (rounded(value * (1 + sign * room), digits) for room in _BOUND_ROOM)
        if goal and sign * value < sign * goal:
            near, far = (min(x, goal) if sign > 0 else max(x, goal) for x in (near, far))
        return [(near, 0.9)] if abs(far / near - 1) < ROOM else [(near, 0.25), (far, 0.9)]

    def _settle(
        self, loop: IdealLoop, figure: str, value: float, budget: Budget
    ) -> tuple[Margin, Case | None]:
        """A proved bound just beyond a sampled `value`, or the worst that can be found."""
        problem, least, capacity = self.task.problem, None, 1.0
        name, sign = ("decay", -1) if figure.endswith("decay") else (figure, 1)
        if figure == "fault_decay":
            least = capacity_left(problem, self.task.goals.losses)[0]
            capacity = float(least)
        note, starts = OUT_OF_TIME, self.points
        for bound, share in self._bounds(figure, value, sign) if self.budget.left > 0 else ():
            trial = budget.part(share)
            outcome = loop.prove(name, sign * bound, trial, least)
            if outcome.verdict == PROVED:
                return Margin(bound, PROVED, None, sign), None
            note = why_not_proved(outcome, trial)
            if outcome.point is not None:
                starts = point_in(problem.box, outcome.point)[None, :]
            if not outcome.out_of_budget:
                break
        if budget.left <= 0:
            return Margin(value, SAMPLED, note=note), None
        point, found = worst_within(problem.box, loop.score(name, capacity), starts, 1e-4, budget)
        found = max(found, sign * value)
        figure_found = Margin(sign * found, SAMPLED, note=note)
        if not sign * value + _CLEARLY_WORSE * value < found < math.inf:
            return figure_found, None
        if figure == "noise_gain" and not (figure in self.limits or self.task.goals.decay):
            return self._settle(loop, figure, found, budget)  # no goal is about it
        return figure_found, (point, capacity)
