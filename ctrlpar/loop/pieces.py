"""The digital sum loop over W, in one piece for each whole number of samples in its dead time."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from flint import fmpq

from ctrlpar.algebra.determinant import Minor
from ctrlpar.algebra.exact import Floats, rational
from ctrlpar.algebra.expression import Parameter, as_expression, parameters_of
from ctrlpar.algebra.interval import Interval, Undefined, bounds
from ctrlpar.errors import InputError
from ctrlpar.loop.built import ERROR, MEASURED, BuiltLoop
from ctrlpar.loop.held_loop import HeldLoop, Reading, closing_minors
from ctrlpar.loop.lifted import BEHIND_DEAD_TIME
from ctrlpar.proof.family import Point
from ctrlpar.proof.pulse import Product, PulseFamily


def pieces_of(loop: BuiltLoop) -> list[Piece]:
    """Raises Undefined if the dead time may be undefined or negative."""
    delay, box = loop.problem.plant.delay, loop.problem.box
    span = Interval.of(0)
    if delay is not None:
        span = bounds(delay, {p.name: Interval(p.low, p.high) for p in box.parameters})[0]
    if span.low < 0:
        raise Undefined
    span = span / loop.step + loop.delay
    first = int(span.low.floor())
    return [
        Piece(loop, k, Interval(max(span.low - k, fmpq(0)), min(span.high - k, fmpq(1))))
        for k in range(first, max(first + 1, int(span.high.ceil())))
    ]


@dataclass(frozen=True, eq=False)
class Piece:
    """The sum loop of the plants whose e lags u by `whole` samples and a `part` of one more.

    That part gives a parameter of its own, which covers every dead time whatever it depends on.
    """

    loop: BuiltLoop
    whole: int
    part: Interval

    def in_order(self) -> list[Piece]:
        """Its parts, in each of which e is always read before x within a step, or always after."""
        low, high, cut = self.part.low, self.part.high, self.loop.delay - self.loop.delay.floor()
        if not low < cut < high:
            return [self]
        return [replace(self, part=Interval(low, cut)), replace(self, part=Interval(cut, high))]

    def _auxiliary(self, name: str, low: fmpq, high: fmpq) -> Parameter:
        return Parameter(self.loop.problem.box.unused_name(name), range=(low, high))

    @cached_property
    def _phase(self) -> Parameter:
        return self._auxiliary("phase", 1 - self.part.high, 1 - self.part.low)

    def reading(self, signal: str, entry: int) -> Reading:
        """Of a signal that the controller samples."""
        if signal not in BEHIND_DEAD_TIME:
            return Reading.late_by(signal, entry, self.loop.delay)
        if self.part.radius:
            return Reading(signal, entry, self._phase, self.whole + 1)
        return Reading.late_by(signal, entry, self.whole + self.part.low)

    def held_loop(self, gains: Interval | None = None) -> HeldLoop:
        """`gains` is a range of factors on the error. Reading 0 is the first actuator's output."""
        loop, span = self.loop, gains or Interval.of(1)
        gain = self._auxiliary("gain", span.low, span.high)
        heard = [
            k
            for k, (name, _) in enumerate(loop.signals)
            if k == 0
            or (name in MEASURED and not all(x[k].is_zero() for x in loop.transfer.numerators))
        ]
        readings = [self.reading(*loop.signals[k]) for k in heard]
        summands = [
            Product(
                minor,
                controller,
                sum(readings[k].delay for k in minor.signals),
                sum(readings[k].signal in BEHIND_DEAD_TIME for k in minor.signals),
            )
            for minor, controller in closing_minors(loop.transfer, heard).items()
            if not controller.is_zero()
        ]

        def poles(columns: Mapping[str, Floats], count: int) -> Floats:
            try:
                return loop.floats.poles(self._in_problem(columns, count), columns[gain.name])
            except InputError:  # the plant is undefined at one of them, which the proof will find
                return np.full((count, 1), np.nan)

        def unstable_pole(point: Point, radius: fmpq) -> complex | None:
            if gains is not None:
                return None
            guesses = poles(_columns(point), 1)[0]
            return loop.pole_outside(self.exact_in_problem(point), radius, guesses)

        return HeldLoop(
            loop.mean_physics,
            tuple(readings),
            tuple(summands),
            loop.step,
            gain,
            loop.problem.box,
            poles,
            unstable_pole,
        )

    def family(self, radius: fmpq | None = None, gains: Interval | None = None) -> PulseFamily:
        """Says that every pole is inside the radius, by default the loop's `stable_radius`."""
        return self.held_loop(gains).family(self.loop.stable_radius if radius is None else radius)

    def peak_family(self, name: str, bound: float) -> PulseFamily:
        """Also bounds the "sensitivity" or the "noise_gain", for one input and one output."""
        loop, held = self.loop, self.held_loop()
        tops = [x for x in held.summands if not x.power]  # χ with the loop open at the sensor
        if name == "noise_gain":
            from_noise = loop.transfer.numerators[0][loop.signals.index(ERROR)] * loop.problem.size
            tops = [Product(Minor((0,), (0,)), from_noise, held.readings[0].delay)]
        bounded = [x._replace(controller=x.controller / rational(bound)) for x in tops]
        return held.family(loop.stable_radius, bounded)

    def _in_problem(self, columns: Mapping[str, Floats], count: int) -> Floats:
        """Points of W that have a family's parameters and, as nearly as is found, its dead time."""
        box, loop = self.loop.problem.box, self.loop
        points = np.tile(box.nominal, (count, 1))
        for k, name in enumerate(box.names):
            points[:, k] = columns.get(name, points[:, k])
        if self._phase.name in columns:
            moved, path, delays = self._towards_longer_delays
            samples = self.whole + 1 - columns[self._phase.name] - loop.digital.delay
            for k in moved:
                points[:, k] = np.interp(samples * float(loop.step), delays, path[:, k])
        return points

    def exact_in_problem(self, point: Point) -> Point:
        return self.loop.problem.box.exact_point(self._in_problem(_columns(point), 1)[0])

    @cached_property
    def _towards_longer_delays(self) -> tuple[list[int], Floats, Floats]:
        """The dead time's parameters, points from its least to its greatest value, and those."""
        problem = self.loop.problem
        names = [p.name for p in parameters_of([problem.plant.delay or as_expression(0)])]
        samples = problem.box.sample(16, names=names)
        delays = problem.open_loop.delay_at(samples)
        path = np.linspace(samples[delays.argmin()], samples[delays.argmax()], 257)
        return [problem.box.names.index(x) for x in names], path, problem.open_loop.delay_at(path)


def _columns(point: Point) -> dict[str, Floats]:
    return {name: np.array([float(x)]) for name, x in point.items()}
