"""The step response at many plants of W: the reference's constant terms, switched on from rest.

From rest the agents never disagree, so one mean node stands for all, however many there are.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ctrlpar.algebra.exact import Floats
from ctrlpar.algebra.numeric import abscissa
from ctrlpar.algebra.propagation import Powers
from ctrlpar.algebra.system import System, connect, dense
from ctrlpar.laws.agent import Agent, Law, agent_of
from ctrlpar.loop.decomposition import sum_poles
from ctrlpar.loop.discrete import held, step_map
from ctrlpar.model import wiring
from ctrlpar.model.hardware import Hardware
from ctrlpar.model.problem import Problem
from ctrlpar.model.scenario import Digital
from ctrlpar.simulation import linear
from ctrlpar.simulation.grid import resolving_times
from ctrlpar.simulation.linear import Response

_CONSTANTS = 12.0  # of the slowest pole, for which a response is followed
_FINER = 4  # than the usual grid, as these times are not sharpened afterwards
_MOST_FINER = 500  # times, beyond which a grid is already fine
_BATCH = 64
_INTERIOR = 8  # points inside W, besides its vertices

Outputs = dict[str, Floats]


@dataclass(frozen=True, eq=False)
class StepCurves:
    """The response at one plant. Time is on the last axis, and is not evenly spaced.

    Attributes
    ----------
    reference : ndarray
        The step's height for each output. If the reference has no constant term, this is all 0 and
        the response is to the problem's own signals, from rest.
    y : ndarray
        One row for each of the plant's outputs.
    inputs, outputs : ndarray
        u_i and y_i over its share, with one row for each actuator that is unlike the others.
    stable : bool
        If not, the response is only its first instant.
    """

    time: Floats
    reference: Floats
    y: Floats
    inputs: Floats
    outputs: Floats
    stable: bool


def step_points(problem: Problem) -> Floats:
    """The nominal plant, the vertices of W, and a few points inside."""
    return problem.box.sample(_INTERIOR)


def step_curves(
    problem: Problem, law: Law, points: Floats | None = None, digital: Digital | None = None
) -> list[StepCurves]:
    """One response for each row of `points`.

    A digital loop is seen at its samples, without limits or noise, and as if the compensation of
    actuators that differ were exact.
    """
    agent = agent_of(problem, law, check=False)
    points = step_points(problem) if points is None else np.atleast_2d(points)
    steps = _Steps(problem, agent, points)
    if digital is not None:
        controller = agent.controller.in_time(digital.sample_time)
        return [steps.digital(k, controller, digital) for k in range(len(points))]
    poles = sum_poles(problem, agent, points)
    stable = np.flatnonzero(abscissa(poles, axis=1) < 0)
    size = _BATCH if problem.plant.delay is None else 1
    found: dict[int, StepCurves] = {}
    for first in range(0, len(stable), size):
        batch = stable[first : first + size]
        found |= dict(zip(batch, steps.continuous(batch, poles[batch])))
    return [found.get(k) or steps.unstable(k) for k in range(len(points))]


class _Steps:
    """What the responses at all the points share."""

    def __init__(self, problem: Problem, agent: Agent, points: Floats) -> None:
        self.problem, self.mean = problem, Hardware.mean(problem)
        self.plants = problem.plant_at(points, agent.controller.derivatives)
        self.delays = problem.open_loop.delay_at(points)
        self.heights = linear.constant_reference(problem, self.plants)
        self.is_step = bool(self.heights.any())
        self.sources = linear.sources(problem, self.mean)
        self.controller = agent.controller.in_time(None)
        self.outlet = linear.Outlet(_unlike_nodes(problem))
        self.wanted = ["y", "states", "command", *self.plants.outputs.keys() & {"feedforward"}]
        # The actuators' states as an output, so that they are read like the others.
        width = problem.plant.inputs * problem.actuator.order
        self.states = System({}, {"states": {"x": np.eye(width)}})

    def continuous(self, batch: Floats, poles: Floats) -> list[StepCurves]:
        """A batch shares its times. With a dead time it has one member."""
        delay = float(self.delays[batch[0]])
        chosen = batch[0] if delay else batch
        plant = self.plants.member(chosen)
        loop = connect(
            linear.with_setpoint(plant),
            linear.inlet(plant, delay),
            wiring.agents(self.mean, self.controller),
            self.sources,
            self.states,
        )
        starts = np.array([self._start(loop, k) for k in batch])
        response = Response.of(loop, self.wanted, starts[0] if delay else starts, delay)
        span = self._span(poles) + 2 * delay
        times = self._times(response.rhythms(poles) if delay else poles.ravel(), span)
        times = np.union1d(times, response.echoes[response.echoes < span])
        values = response.at(times)
        return [
            self._curves(k, times, values if delay else {x: v[row] for x, v in values.items()})
            for row, k in enumerate(batch)
        ]

    def digital(self, k: int, controller: System, digital: Digital) -> StepCurves:
        plant, delay, T = self.plants.member(k), float(self.delays[k]), digital.sample_time
        around = delay if self.problem.actuator.emf is not None else 0.0  # see `held`
        exosystem = System({"v": self.sources.rates["v"]}, {})
        physics = connect(wiring.physics(plant, self.mean, around), exosystem)
        stepped = linear.with_setpoint(held(physics, digital, delay - around))
        constant = System({"setpoint": {"setpoint": np.eye(plant.widths["y"])}}, {}, T)
        loop = connect(step_map(stepped, self.mean, controller, digital), constant, self.states)
        own = [name for name in loop.states if name not in linear.SOURCES]
        closed = dense(loop.matrix(own, own))
        if not np.isfinite(closed).all():
            return self.unstable(k)
        multipliers = np.linalg.eigvals(closed).astype(complex)
        poles = np.log(multipliers[multipliers != 0]) / T
        if abscissa(poles) >= 0:
            return self.unstable(k)
        samples = np.unique(np.ceil(self._times(poles, self._span(poles) + len(closed) * T) / T))
        states = Powers(dense(loop.A)).after(self._start(loop, k), samples).T
        return self._curves(k, samples * T, {x: loop.C(x) @ states for x in self.wanted})

    def unstable(self, k: int) -> StepCurves:
        y, actuators = np.zeros((len(self.heights[k]), 1)), np.zeros((1, 1))
        return StepCurves(np.zeros(1), self.heights[k], y, actuators, actuators, stable=False)

    def _start(self, loop: System, k: int) -> Floats:
        start, spans = np.zeros(loop.order), loop.slices()
        if self.is_step:
            start[spans["setpoint"]] = self.heights[k]
        else:
            start[spans["v"]] = linear.first_sources(self.problem)["v"]
        return start

    def _span(self, poles: Floats) -> float:
        frequencies = np.abs(self.problem.exosystem.modes.imag) * (not self.is_step)
        period = 2 * np.pi / frequencies[frequencies > 0].min(initial=np.inf)
        return float(_CONSTANTS / -abscissa(poles) + period)

    def _times(self, poles: Floats, span: float) -> Floats:
        shown = poles if self.is_step else np.append(poles, self.problem.exosystem.modes)
        times = resolving_times(shown, span)
        parts = _FINER if len(times) < _MOST_FINER else 1
        return np.linspace(times, np.append(times[1:], span), parts, endpoint=False).T.ravel()

    def _curves(self, k: int, times: Floats, mean: Outputs) -> StepCurves:
        """Each unlike node's signals from the mean node's. A preload is already in place."""
        nodes, shape = self.outlet.hardware, (-1, self.problem.actuator.order, len(times))
        seen = np.tile(mean["states"].reshape(shape), (nodes.size, 1, 1, 1))
        x, commands = self.outlet.states(seen), np.tile(mean["command"], (nodes.size, 1))
        u = self.outlet.inputs(commands, x, mean.get("feedforward"))
        outputs = x[:, 0] / np.repeat(nodes.share, nodes.per_node)[:, None]
        return StepCurves(times, self.heights[k], mean["y"], u, outputs, stable=True)


def _unlike_nodes(problem: Problem) -> Hardware:
    """One node of each kind."""
    hardware, allocation = Hardware.of(problem), problem.allocation
    if not (problem.units or allocation.has_preload or allocation.has_directions):
        return hardware.keeping(np.array([0]))
    own = [hardware.a, hardware.b, hardware.share, hardware.preload]
    table = np.column_stack([*own, hardware.allocation.reshape(hardware.size, -1)])
    return hardware.keeping(np.unique(table, axis=0, return_index=True)[1])
