"""The digital loop's decay, peaks and margins: at samples of W, and proved where possible."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from operator import methodcaller

import numpy as np
from flint import fmpq

from ctrlpar.algebra.exact import Floats, rational, rounded
from ctrlpar.algebra.interval import Interval, Undefined
from ctrlpar.algebra.ring import TooLarge
from ctrlpar.analysis.digital_sharing import SharingModes
from ctrlpar.analysis.figures import SAMPLED, Margin, Score, point_in, why_not_proved, worst_within
from ctrlpar.laws.agent import Agent
from ctrlpar.loop.built import BuiltLoop, radius_at
from ctrlpar.loop.digital_response import DigitalResponse
from ctrlpar.loop.discrete import DiscreteLoop
from ctrlpar.loop.pieces import Piece, pieces_of
from ctrlpar.model.hardware import Hardware
from ctrlpar.model.problem import Problem
from ctrlpar.model.scenario import Digital
from ctrlpar.proof.budget import Budget
from ctrlpar.proof.decide import decide
from ctrlpar.proof.family import Family
from ctrlpar.proof.hunt import hunter_for
from ctrlpar.proof.outcome import PROVED, REFUTED, UNDECIDED, Bracket, Outcome
from ctrlpar.proof.pulse import PulseFamily

#: How far from the worst sampled value a proof is tried, relatively: first near, then farther.
ROOM = (1e-3, 1e-2, 1e-1)
_SAMPLES = 16
_RESOLUTION = 1e-2  # of a climb, as a part of each range
_AT_ONCE = 32  # plants in one frequency response
_EXTREME_GAIN = 1000  # factors beyond it, or its inverse, are not explored
_TRIES = 4


def settle_with(budget: Budget) -> Callable[[str, Family], Outcome]:
    return lambda name, family: decide(family, budget, hunter_for(family))


class DigitalFigures:
    """The figures of one design with its controllers as `digital` says.

    A figure is of the sum loop, or of the whole loop if the actuators differ. Peaks are of the
    signals at the samples, and mean something only if the loop is stable.
    """

    def __init__(self, problem: Problem, agent: Agent, digital: Digital) -> None:
        self.problem, self.agent, self.digital = problem, agent, digital
        self.loop = BuiltLoop(problem, agent, digital)

    def score(self, name: str, capacity: float = 1.0) -> Score:
        """A batched figure at points of W, for which more is worse. Nothing is proved.

        "abscissa" is log |z| per second, and "sensitivity" and "noise_gain" are peaks. For one
        output there are also "lower_gain", and minus "upper_gain", "phase" (°) and "delay" (s).
        With a `capacity`, that part of the common actuators runs.
        """
        loop = self.loop.floats
        if capacity != 1:
            hardware = Hardware.mean(self.problem, capacity)
            loop = DiscreteLoop(self.problem, self.agent, self.digital, hardware=hardware)
        if name == "abscissa":
            return lambda points: self._abscissa(loop.poles(points))
        figure: Callable[[DigitalResponse], Floats] = {
            "lower_gain": lambda x: x.gain_margins()[0],
            "upper_gain": lambda x: -x.gain_margins()[1],
            "phase": lambda x: -x.crossover_margins()[0],
            "delay": lambda x: -x.crossover_margins()[1] * self.digital.sample_time,
        }.get(name, lambda x: x.peak(name))

        def scores(points: Floats) -> Floats:
            found, delays = np.empty(len(points)), self.problem.open_loop.delay_at(points)
            for part in loop.batches(delays[:, None], _AT_ONCE):
                found[part] = figure(DigitalResponse(loop, points[part]))
            return found

        return scores

    def sharing_abscissa(self, eigenvalues: Floats | None = None) -> Floats:
        """log |z| per second of the slowest mode for each eigenvalue, by default the graph's."""
        poles = self.loop.floats.sharing_poles(eigenvalues)
        return self._abscissa(poles) if len(poles) else np.zeros(0)

    def _abscissa(self, poles: Floats) -> Floats:
        return np.log(np.maximum(np.abs(poles).max(axis=1), 1e-300)) / self.digital.sample_time

    def decide(self, name: str, bound: float, budget: Budget) -> Outcome:
        """Whether the sum loop's "abscissa", "sensitivity" or "noise_gain" is below `bound` on W.

        The outcome's point, if any, is a point of W where that fails or where the proof stuck.
        """
        if name == "abscissa":
            radius = min(radius_at(bound, self.digital.sample_time), self.loop.stable_radius)
            return self._on_each_piece(lambda piece: piece.family(radius), budget)
        if not self.problem.plant.is_scalar:
            return Outcome(UNDECIDED, "a digital peak of several channels can only be sampled")
        return self._on_each_piece(lambda piece: piece.peak_family(name, bound), budget)

    def decide_sharing(self, abscissa: float, budget: Budget) -> str:
        """The verdict on "every sharing mode of this graph has an abscissa below this"."""
        if not self.loop.is_split:
            return UNDECIDED
        radius = min(radius_at(abscissa, self.digital.sample_time), self.loop.stable_radius)
        return self._sharing.decide(radius, settle_with(budget), budget)

    @cached_property
    def _sharing(self) -> SharingModes:
        return SharingModes(self.loop)

    def _on_each_piece(self, family_of: Callable[[Piece], PulseFamily], budget: Budget) -> Outcome:
        if self.loop.obstacle:
            return Outcome(UNDECIDED, self.loop.obstacle)
        try:
            for piece in pieces_of(self.loop):
                family = family_of(piece)
                outcome = decide(family, budget, hunter_for(family))
                if outcome.point is not None:
                    return replace(outcome, point=piece.exact_in_problem(outcome.point))
                if outcome.verdict != PROVED:
                    return outcome
        except (Undefined, TooLarge):
            return Outcome(UNDECIDED, "the loop could not be formed exactly")
        return Outcome(PROVED)

    def sampled(self, name: str, budget: Budget) -> tuple[Floats, float]:
        """The worst plant that sampling and climbing find, and its `score`."""
        points = self.problem.sample(_SAMPLES)
        return worst_within(self.problem.box, self.score(name), points, _RESOLUTION, budget)

    def bounded(self, name: str, budget: Budget) -> Margin:
        """A proved bound on a figure of `decide`, near the worst sampled value; else that value."""
        box, goal = self.problem.box, getattr(self.problem.goals, f"max_{name}", None)
        point, value = self.sampled(name, budget.part(0.3))
        note, rooms = "it is not finite", list(ROOM)
        for _ in range(_TRIES if math.isfinite(value) and value else 0):
            bound = rounded(value + abs(value) * rooms[0], 5)
            bound = goal if goal and value < goal < bound else bound
            if name == "abscissa" and bound >= 0:
                return Margin(value, SAMPLED, box.named(point), note="the loop is not stable")
            outcome = self.decide(name, bound, budget.part(0.6))
            if outcome.verdict == PROVED:
                return Margin(bound, PROVED, box.named(point))
            note, higher = why_not_proved(outcome, budget), -math.inf
            if outcome.point is not None:
                start = point_in(box, outcome.point)[None, :]
                better, higher = worst_within(box, self.score(name), start, 1e-4, budget)
            if higher > value + 0.5 * abs(value) * rooms[0]:
                point, value = better, higher
            elif self.loop.obstacle or budget.left < 0 or not (rooms := rooms[1:]):
                break
        return Margin(value, SAMPLED, box.named(point), note=note)

    def gain_margin(self, name: str, budget: Budget) -> Margin:
        """For "lower_gain" or "upper_gain": the loop is stable for every factor from 1 to this."""
        point, score = self.sampled(name, budget.part(0.3))
        where, side = self.problem.box.named(point), -1 if name == "upper_gain" else 1
        value = min(max(abs(score), 1 / _EXTREME_GAIN), _EXTREME_GAIN)
        note = "it is too near 1"
        for room in ROOM[:2]:
            factor = rounded(value * (1 + side * room), 5)
            if (1 - factor) * side <= 0:
                break
            gains = Interval(*sorted([fmpq(1), rational(factor)]))
            outcome = self._on_each_piece(methodcaller("family", gains=gains), budget.part(0.6))
            if outcome.verdict == PROVED:
                return Margin(factor, PROVED, where, side)
            note = why_not_proved(outcome, budget)
        return Margin(value, SAMPLED, where, side, note)

    def crossover_margin(self, name: str, budget: Budget) -> Margin:
        """For "phase" or "delay". It is always sampled."""
        point, score = self.sampled(name, budget)
        return Margin(-score, SAMPLED, self.problem.box.named(point), -1)

    def abscissa(self, budget: Budget) -> Bracket:
        """log |z| per second of the slowest pole, over all modes and all of W."""
        loop, T = self.bounded("abscissa", budget.part(0.7)), self.digital.sample_time
        box, lower = self.problem.box, -math.inf
        point = box.point(loop.parameters)
        poles = self.loop.floats.poles(point[None, :])
        value = float(self._abscissa(poles)[0])
        level = rounded(value - 0.1 * ROOM[0] * abs(value), 6)
        if math.isfinite(value) and self.loop.pole_outside(
            box.exact_point(point), radius_at(level + 0.05 * ROOM[0] * abs(value), T), poles[0]
        ):
            lower = level
        upper = loop.value if loop.basis == PROVED else math.inf
        sharing = float(self.sharing_abscissa().max(initial=-math.inf))
        if sharing > lower and self.loop.is_split and math.isfinite(sharing):
            step = 0.1 * ROOM[0] * abs(sharing)
            radius = radius_at(sharing - step / 2, T)
            if self._sharing.decide(radius, settle_with(budget), budget) == REFUTED:
                lower = max(lower, rounded(sharing - step, 6))
        for room in ROOM if upper < math.inf else ():
            level = max(
                upper, rounded(sharing + room * abs(sharing), 5) if self.problem.size > 1 else upper
            )
            if level < 0 and self.decide_sharing(level, budget) == PROVED:
                return Bracket(lower, level, loop.parameters)
        return Bracket(lower, math.inf, loop.parameters, budget.left < 0)
