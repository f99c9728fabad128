"""The digital loop as it is built, in exact numbers: the true physics and the exported doubles."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property

import numpy as np
from flint import arb, fmpq

from ctrlpar.algebra import exact
from ctrlpar.algebra.exact import Exact, Floats, rational
from ctrlpar.algebra.expression import Expression, as_expression
from ctrlpar.algebra.interval import Interval, Undefined, bounds, precision
from ctrlpar.algebra.system import System, connect, static
from ctrlpar.graphs.links import exact_laplacian
from ctrlpar.laws.agent import Agent
from ctrlpar.loop.discrete import DiscreteLoop
from ctrlpar.loop.lifted import BITS, Lifted
from ctrlpar.loop.node import node_controller
from ctrlpar.model import wiring
from ctrlpar.model.minors import Transfer, transfer_of
from ctrlpar.model.problem import Problem
from ctrlpar.model.scenario import Digital
from ctrlpar.proof.family import Point
from ctrlpar.proof.pulse import binary

_ROUNDING = fmpq(1, 2**40)  # how far rounding in the controller is taken to move a pole
_MOST_IN_BALLS = 160  # states of a loop whose failure can be confirmed
#: The inputs of a node that measure the physics.
MEASURED = ("x", "e", "e_derivatives", "plant_state", "plant_output")
#: The first error among them.
ERROR = ("e", 0)
#: The lists a_scale, b_scale and sensor_scale of one real set of nodes.
Scales = Mapping[str, Exact]


def radii_around(abscissa: float, sample_time: float) -> Interval:
    """Short numbers, close to exp(abscissa · sample_time) on either side."""
    with precision(BITS):
        radius = Interval.of((arb(abscissa) * rational(sample_time)).exp())
    unit = fmpq(2) ** (math.frexp(float(min(abs(radius.low - 1), radius.low)))[1] - 24)
    return Interval(unit * (radius.low / unit).floor(), unit * (radius.high / unit).ceil())


class BuiltLoop:
    """Each node runs the controller that `export_controllers` gives. Limits and noise play no part.

    `law` may take the place of the agent's `Controller.in_time`, as with shorter numbers.
    `is_simplified` takes all nodes for the mean one, and leaves out any unmodelled dynamics.
    """

    def __init__(
        self,
        problem: Problem,
        agent: Agent,
        digital: Digital,
        law: System | None = None,
        is_simplified: bool = False,
    ) -> None:
        self.problem, self.agent, self.digital = problem, agent, digital
        self.step, self.delay = rational(digital.sample_time), rational(digital.delay)
        self.floats = DiscreteLoop(problem, agent, digital, law, as_alike=is_simplified)
        self._has_weight = problem.plant.unmodelled is not None and not is_simplified

    @cached_property
    def obstacle(self) -> str:
        """Why its own polynomial is not put to the proof; empty if it is."""
        reasons = {
            "a plant that is a Python function": self.problem.plant.function is not None,
            "an emf around a dead time": self._has_inner_dead_time,
            "actuators that differ in a or in the emf's effect": not self.is_split,
            "unmodelled dynamics": self._has_weight,
        }
        found = [reason for reason, applies in reasons.items() if applies]
        if not found:
            return ""
        if self._only_needs_small_gain:
            bare = ", and those are of the plant as modelled" if self._has_weight else ""
            return f"with {found[0]}, a digital loop's figures can only be sampled{bare}"
        return f"this digital loop is not proved with {found[0]}"

    @property
    def _only_needs_small_gain(self) -> bool:
        return self.simplified is not self and not self.simplified.obstacle

    @cached_property
    def simplified(self) -> BuiltLoop:
        """The loop around which small gain bounds the rest. That is this one itself, if there is
        no rest or if small gain does not apply."""
        problem = self.problem
        applies = problem.plant.is_scalar and not problem.allocation.has_directions
        if applies and (self._has_weight or not self.is_split):
            return BuiltLoop(problem, self.agent, self.digital, self.floats.controller, True)
        return self

    @cached_property
    def stable_radius(self) -> fmpq:
        """Stability is proved inside it. A pole nearer the unit circle may owe its side to rounding
        in the controller's numbers or the plant's."""
        noise = self.problem.structure.rounding.resolution * self.digital.sample_time
        return 1 - _ROUNDING * math.ceil(min(max(noise, 1e-300), 0.5) / float(_ROUNDING))

    @property
    def is_split(self) -> bool:
        """Whether it is a sum loop and sharing modes."""
        return self.floats.decomposes

    @property
    def _has_inner_dead_time(self) -> bool:
        return self.problem.plant.delay is not None and self.problem.actuator.emf is not None

    def node(self, index: int | None) -> System:
        """The very doubles that are exported. With anti-windup, u is applied as it is asked for."""
        exported = node_controller(self.problem, self.floats.controller, index, False)
        system = exported.map(np.frompyfunc(binary, 1, 1))
        return connect(system, static(u_applied={"u": exact.identity(system.widths["u"])}))

    @cached_property
    def controller(self) -> System:
        """Of the mean node. Any other differs only by its factors for rating, b and direction."""
        return self.node(None)

    @cached_property
    def signals(self) -> list[tuple[str, int]]:
        """Each number that the controller takes in, apart from its neighbours' messages."""
        widths = self.controller.widths
        return [(x, k) for x in (*MEASURED, "reference") for k in range(widths.get(x, 0))]

    @cached_property
    def transfer(self) -> Transfer:
        """From `signals` to u, in z, with the links silent."""
        return transfer_of(self.controller, ["u"], list(dict(self.signals)))

    def _physics(self, plant: System, mean: bool, scales: Scales | None = None) -> System:
        """The plant and all the actuators, or else the mean node's, without any dead time."""
        problem, inputs = self.problem, self.problem.plant.inputs
        if mean:
            units, total = [problem.actuator] * inputs, exact.identity(inputs) * problem.size
        else:
            directions = problem.allocation.directions
            nodes = problem.units or [problem.actuator] * problem.size
            units = [unit for unit in nodes for _ in range(directions.shape[2])]
            total = np.hstack(list(directions))
        a, b = (exact.exact([getattr(unit, name) for unit in units]) for name in "ab")
        if scales is not None:
            each = problem.allocation.per_node
            a = a * np.repeat(scales["a_scale"], each)[:, None]
            b = b * np.repeat(scales["b_scale"], each)
        ports = static(
            total={"y_i": total},
            plant_state={"plant": exact.identity(problem.plant.order)},
            plant_output={"y": exact.identity(problem.plant.outputs)},
            reference={"y0": exact.identity(problem.plant.outputs)},
        )
        return connect(plant, wiring.plant_input(plant), wiring.each_actuator(a, b), ports)

    @cached_property
    def _symbolic(self) -> System:
        return self.problem.open_loop.symbolic(self.agent.controller.derivatives)

    @cached_property
    def mean_physics(self) -> System:
        """The sum loop's plant and actuators over W, in expressions."""
        return self._physics(self._symbolic, mean=True)

    def lifted(self, point: Point, scales: Scales | None = None) -> Lifted | None:
        """The sum loop at a rational point of W; the whole loop with `scales`, or if not split.

        None if it is too large, or cannot be formed exactly. Use a precision of `BITS`.
        """
        problem, mean = self.problem, self.is_split and scales is None
        count = 1 if mean else problem.size
        if self._has_inner_dead_time or count * len(self.agent.A) > _MOST_IN_BALLS:
            return None
        here = {name: Interval(x, x) for name, x in point.items()}

        def ball(entry: Expression | fmpq) -> fmpq | arb:
            span = bounds(as_expression(entry), here, bits=BITS)[0]
            return span.ball() if span.radius else span.low

        if problem.plant.function is None:
            plant = self._symbolic
        else:
            plant = problem.open_loop.exact_at(point, self.agent.controller.derivatives)
        nodes = [self.controller] if mean else [self.node(k) for k in range(count)]
        if scales is not None:
            nodes = [_with_sensor(*x) for x in zip(nodes, scales["sensor_scale"])]
        with suppress(Undefined, ZeroDivisionError):
            return Lifted(
                self._physics(plant, mean, scales).map(np.frompyfunc(ball, 1, 1)),
                nodes,
                exact.zeros(1, 1) if mean else exact_laplacian(problem.network),
                self.digital,
                ball(problem.plant.delay or fmpq(0)) / self.step,
            )
        return None

    def pole_outside(
        self, point: Point, radius: fmpq, guesses: Floats, scales: Scales | None = None
    ) -> complex | None:
        """A pole of `lifted` that is certainly outside the circle, from the largest guess."""
        guess = complex(guesses[np.abs(guesses).argmax()])
        if not float(radius) < np.abs(guess) < math.inf:  # the builtin abs may raise on a NaN
            return None
        with precision(BITS):
            lifted = self.lifted(point, scales)
            return None if lifted is None else lifted.pole_outside(guess, radius)


def _with_sensor(node: System, scale: fmpq) -> System:
    """It misreads e as it does y, which gives the same poles."""
    misread = static(misread={"e": exact.identity(node.widths["e"]) * scale})
    return connect(node.renamed(e="misread"), misread)
