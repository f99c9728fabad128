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
from ctrlpar.loop.built import BuiltLoop, radii_around
from ctrlpar.loop.digital_response import DigitalResponse
from ctrlpar.loop.discrete import DiscreteLoop, abscissa_of
from ctrlpar.loop.pieces import Piece, pieces_of
from ctrlpar.model.hardware import Hardware
from ctrlpar.model.problem import Problem
from ctrlpar.model.scenario import Digital
from ctrlpar.proof.budget import Budget
from ctrlpar.proof.decide import decide
from ctrlpar.proof.family import Family
from ctrlpar.proof.outcome import PROVED, REFUTED, UNDECIDED, Bracket, Outcome
from ctrlpar.proof.pulse import PulseFamily

#: How far from the worst sampled value a proof is tried, relatively: first near, then farther.
ROOM = (1e-3, 1e-2, 1e-1)
_SAMPLES = 16
_RESOLUTION = 1e-2  # of a climb, as a part of each range
_AT_ONCE = 32  # plants in one frequency response
_EXTREME_GAIN = 1000  # factors beyond it, or its inverse, are not explored
_TRIES = 4
_FOR_SAMPLES, _FOR_PROOF, _FOR_SUM_LOOP = 0.3, 0.6, 0.7  # parts of the time that is left


def settle_with(budget: Budget) -> Callable[[str, Family], Outcome]:
    return lambda name, family: decide(family, budget)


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
        return abscissa_of(np.abs(poles).max(axis=1), self.digital)

    def decide(self, name: str, bound: float, budget: Budget) -> Outcome:
        """Whether the sum loop's "abscissa", "sensitivity" or "noise_gain" is below `bound` on W.

        The outcome's point, if any, is a point of W where that fails or where the proof stuck.
        """
        if name == "abscissa":
            radius = self._radius_within(bound)
            return self._on_each_piece(lambda piece: piece.family(radius), budget)
        if not self.problem.plant.is_scalar:
            return Outcome(UNDECIDED, "a digital peak of several channels can only be sampled")
        if name == "noise_gain" and self.agent.controller.derivatives:  # jω is not rational in z
            return Outcome(UNDECIDED, "with measured derivatives of e it can only be sampled")
        return self._on_each_piece(lambda piece: piece.peak_family(name, bound), budget)

    def decide_sharing(self, abscissa: float, budget: Budget) -> str:
        """The verdict on "every sharing mode of this graph has an abscissa below this"."""
        if not self.loop.is_split:
            return UNDECIDED
        return self._sharing.decide(self._radius_within(abscissa), settle_with(budget), budget)

    def _radius_within(self, abscissa: float) -> fmpq:
        return min(radii_around(abscissa, self.digital.sample_time).low, self.loop.stable_radius)

    @cached_property
    def _sharing(self) -> SharingModes:
        return SharingModes(self.loop)

    def _on_each_piece(self, family_of: Callable[[Piece], PulseFamily], budget: Budget) -> Outcome:
        if self.loop.obstacle:
            return Outcome(UNDECIDED, self.loop.obstacle)
        try:
            for piece in pieces_of(self.loop):
                family = family_of(piece)
                outcome = decide(family, budget)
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
        box = self.problem.box
        point, value = self.sampled(name, budget.part(_FOR_SAMPLES))
        note, rooms = "it is not finite", list(ROOM)
        for _ in range(_TRIES if math.isfinite(value) and value else 0):
            bound = self._bound_above(name, value, rooms[0])
            if name == "abscissa" and bound >= 0:
                return Margin(value, SAMPLED, box.named(point), note="the loop is not stable")
            outcome = self.decide(name, bound, budget.part(_FOR_PROOF))
            if outcome.verdict == PROVED:
                return Margin(bound, PROVED, box.named(point))
            note = why_not_proved(outcome, budget)
            if worse := self._clearly_worse(name, outcome, value, rooms[0], budget):
                point, value = worse
            elif self.loop.obstacle or budget.left < 0 or not (rooms := rooms[1:]):
                break
        return Margin(value, SAMPLED, box.named(point), note=note)

    def _bound_above(self, name: str, value: float, room: float) -> float:
        """A goal caps it."""
        bound, goal = _moved(value, room), getattr(self.problem.goals, f"max_{name}", None)
        return goal if goal and value < goal < bound else bound

    def _clearly_worse(
        self, name: str, outcome: Outcome, value: float, room: float, budget: Budget
    ) -> tuple[Floats, float] | None:
        """A plant near where a proof stuck, and its score, if that takes half of the room."""
        if outcome.point is None:
            return None
        start = point_in(self.problem.box, outcome.point)[None, :]
        point, higher = worst_within(self.problem.box, self.score(name), start, 1e-4, budget)
        return (point, higher) if higher > value + abs(value) * room / 2 else None

    def gain_margin(self, name: str, budget: Budget) -> Margin:
        """For "lower_gain" or "upper_gain": the loop is stable for every factor from 1 to this."""
        point, score = self.sampled(name, budget.part(_FOR_SAMPLES))
        where, side = self.problem.box.named(point), -1 if name == "upper_gain" else 1
        value = min(max(abs(score), 1 / _EXTREME_GAIN), _EXTREME_GAIN)
        note = "it is too near 1"
        for factor in _factors_towards_one(value, side):
            gains = Interval(*sorted([fmpq(1), rational(factor)]))
            family_of = methodcaller("family", gains=gains)
            outcome = self._on_each_piece(family_of, budget.part(_FOR_PROOF))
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
        loop = self.bounded("abscissa", budget.part(_FOR_SUM_LOOP))
        sharing = float(self.sharing_abscissa().max(initial=-math.inf))
        lower = self._reached_at(self.problem.box.point(loop.parameters))
        if sharing > lower and self._is_reached_by_sharing(level := _just_below(sharing), budget):
            lower = max(lower, level)
        for room in ROOM if loop.basis == PROVED else ():
            level = max(loop.value, _moved(sharing, room))
            if level < 0 and self.decide_sharing(level, budget) == PROVED:
                return Bracket(lower, level, loop.parameters)
        return Bracket(lower, math.inf, loop.parameters, budget.left < 0)

    def _reached_at(self, point: Floats) -> float:
        """An abscissa that a pole of this plant certainly exceeds."""
        poles = self.loop.floats.poles(point[None, :])
        level = _just_below(self._abscissa(poles).item())
        if not math.isfinite(level):
            return -math.inf
        radius = radii_around(level, self.digital.sample_time).high
        w = self.problem.box.exact_point(point)
        return level if self.loop.pole_outside(w, radius, poles.ravel()) else -math.inf

    def _is_reached_by_sharing(self, level: float, budget: Budget) -> bool:
        """Only a loop that is split has a finite abscissa of its sharing modes."""
        if not math.isfinite(level):
            return False
        radius = radii_around(level, self.digital.sample_time).high
        return self._sharing.decide(radius, settle_with(budget), budget) == REFUTED


def _moved(value: float, room: float, digits: int = 5) -> float:
    """A short number, higher by that part of the value's size."""
    return rounded(value + abs(value) * room, digits) if math.isfinite(value) else value


def _just_below(value: float) -> float:
    return _moved(value, -ROOM[0] / 10, 6)


def _factors_towards_one(value: float, side: int) -> list[float]:
    """To try in turn for a gain margin: the lower one has side 1, and the upper -1."""
    factors = [_moved(value, side * room) for room in ROOM[:2]]
    return [x for x in factors if (1 - x) * side > 0]
