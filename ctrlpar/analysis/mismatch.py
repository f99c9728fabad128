"""What unknown differences between actuators and sensors do, at samples of W and the tolerances."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ctrlpar.algebra.box import Box
from ctrlpar.algebra.exact import Floats
from ctrlpar.algebra.expression import Parameter
from ctrlpar.algebra.numeric import thinned
from ctrlpar.analysis.steady_loops import pade_order
from ctrlpar.analysis.steady_spread import Steady, SteadyState
from ctrlpar.display.result import Result
from ctrlpar.display.tables import Table
from ctrlpar.display.text import show
from ctrlpar.errors import MAX_PARAMETERS, InputError, LimitError, whole_number
from ctrlpar.laws.agent import Agent, Law, agent_of
from ctrlpar.model.hardware import Hardware
from ctrlpar.model.mismatch import SCALES, Mismatch
from ctrlpar.model.problem import Problem
from ctrlpar.model.scenario import Digital

_MAX_NODES, _MAX_STATES = 80, 1200
_WORK = 6e8  # cases times the cube of the order: a few seconds
NO_SPREAD = 1e-9  # a relative spread that is only rounding


@dataclass(frozen=True, repr=False)
class MismatchEffect(Result):
    """What unequal actuators and sensors do. Sampled, not proved.

    The worst cases are over W and the tolerances together. The steady figures are net of preload,
    and infinite where the loop is unstable. For a digital loop they are peaks between the samples
    too, and leave out limits, noise and lost messages.

    Attributes
    ----------
    abscissa : float
        The largest real part of a pole. For a digital loop it is log |z|/T.
    absolute_spread : float
        The steady state's peak of max y_i - min y_i, each y_i per unit share.
    spread : float
        The same over the peak mean y_i.
    opposing_effort : float
        The peak of the sum of those y_i that pull against the total.
    error : float
        The peak of the true |e| in steady state.
    nominal_abscissa, nominal_spread, nominal_absolute_spread : float
        For the nominal plant and the given lists, without the tolerances.
    nominal_opposing_effort, nominal_error : float
        Likewise.
    slowest, widest : dict
        Where the abscissa and the spread are worst.
    samples : int
        How many cases were tried.
    digital : Digital or None
        None if the figures are of the loop in continuous time.

    Examples
    --------
    >>> import ctrlpar
    >>> problem, law = ctrlpar.example()
    >>> motors = ctrlpar.Mismatch(b_scale=[1.1, 1, 0.9])
    >>> found = ctrlpar.mismatch_effect(problem, law, motors, samples=0)
    >>> round(found.spread, 3), round(found.absolute_spread, 3)
    (0.2, 0.4)
    """

    nominal_abscissa: float
    nominal_spread: float
    nominal_absolute_spread: float
    nominal_opposing_effort: float
    nominal_error: float
    abscissa: float
    spread: float
    absolute_spread: float
    opposing_effort: float
    error: float
    slowest: dict[str, Any]
    widest: dict[str, Any]
    samples: int
    _design: tuple[Problem, Agent]
    digital: Digital | None = None
    basis = "sampled"

    @property
    def notice(self) -> str | None:
        from ctrlpar.analysis.notice import refutation

        return refutation(*self._design, self.digital)

    @property
    def stable(self) -> bool:
        return self.abscissa < 0

    def summary(self) -> list[str | Table]:
        rows = [
            ("Abscissa (1/s)", self.nominal_abscissa, self.abscissa),
            ("Steady spread (%)", 100 * self.nominal_spread, 100 * self.spread),
            ("Steady spread (units of y_i)", self.nominal_absolute_spread, self.absolute_spread),
            ("Opposing effort (units of y_i)", self.nominal_opposing_effort, self.opposing_effort),
            ("Steady error (units of y)", self.nominal_error, self.error),
        ]
        finding = f"stable, and the shares differ by up to {show(100 * self.spread)} %"
        loop = "loop in continuous time"
        if self.digital:
            loop = f"digital loop, with a sample time of {show(self.digital.sample_time)} s,"
        return [
            f"With actuators and sensors that differ from their models, the {loop} is "
            f"{finding if self.stable else 'unstable'}. "
            f"Sampled at {self.samples} cases, not proved.",
            Table(("Figure", "Nominal plant", "Worst over W and tolerances"), rows),
        ]

    def _data(self) -> dict[str, Any]:
        public = {name: x for name, x in vars(self).items() if name != "_design"}
        digital = self.digital and vars(self.digital)
        return public | {"basis": self.basis, "stable": self.stable, "digital": digital}


def _waiting_states(problem: Problem, agent: Agent, digital: Digital | None) -> int:
    """About how many numbers the delays hold: commands, messages, and measured e and y, or a Padé
    model."""
    dead_time = problem.open_loop.delay_at(problem.sample(0)).max()
    modelled = problem.plant.inputs * pade_order(problem, dead_time) if dead_time else 0
    if digital is None:
        return modelled
    commands = problem.allocation.per_node * (int(digital.delay) + 1)
    messages = len(agent.controller.sent) * digital.link_delay
    measured = 2 * problem.plant.outputs * math.ceil(dead_time / digital.sample_time)
    late = measured if problem.actuator.emf is None else modelled
    return problem.size * (commands + messages) + late


class _Cases:
    """The dense loop at points: w, then each scale's place in its tolerance, from -1 to 1."""

    def __init__(
        self, problem: Problem, agent: Agent, mismatch: Mismatch, digital: Digital | None
    ) -> None:
        self.problem, self.mismatch, self.hardware = problem, mismatch, Hardware.of(problem)
        self.varied = [name for name, percent in SCALES.items() if getattr(mismatch, percent)]
        own = problem.actuator.order * self.hardware.per_node + agent.controller.size
        self.order = problem.plant.order + problem.size * own
        self.order += _waiting_states(problem, agent, digital)
        most = min(_MAX_NODES, (MAX_PARAMETERS - len(problem.box)) // max(1, len(self.varied)))
        if self.order > _MAX_STATES or problem.size > most:
            raise LimitError(
                f"Unequal actuators need a dense model, of at most {most} actuators and "
                f"{_MAX_STATES:,} states, those of any delays included. Study a smaller network, "
                "or use simulate with this mismatch."
            )
        self.steady = SteadyState(problem, agent, digital)
        self.given = mismatch.by_node(problem.network)
        ranges: list[Any] = [(p.low, p.center, p.high) for p in problem.box.parameters]
        ranges += [(-1, 0, 1)] * (problem.size * len(self.varied))
        self.box = Box(
            Parameter(f"x{k:03}", mid, range=(low, high))
            for k, (low, mid, high) in enumerate(ranges)
        )
        self.known: dict[bytes, Steady] = {}

    def patterns(self) -> Floats:
        """Cases that random vertices miss: all nodes alike, and one half of the graph against the
        other, along its slowest mode."""
        laplacian, count = self.problem.network.laplacian.toarray(), len(self.varied)
        slowest = np.linalg.eigh(laplacian + laplacian.T)[1][:, min(1, len(laplacian) - 1)]
        shapes = np.ones(len(laplacian)), np.where(slowest < 0, -1.0, 1.0)
        signs = itertools.product((1, -1), repeat=count)
        return np.array([np.outer(sign, shape).ravel() for sign in signs for shape in shapes])

    def unpack(self, point: Floats) -> tuple[Floats, dict[str, Floats]]:
        w, places = np.split(point, [len(self.problem.box)])
        scales = {name: self.given[name] for name in SCALES}
        for name, place in zip(self.varied, places.reshape(-1, self.problem.size)):
            scales[name] = scales[name] * (1 + place * getattr(self.mismatch, SCALES[name]) / 100)
        return w, scales

    def describe(self, point: Floats) -> dict[str, Any]:
        w, scales = self.unpack(point)
        lists = {name: x.tolist() for name, x in scales.items()}
        return {"parameters": self.problem.box.named(w)} | lists

    def at(self, w: Floats, scales: Mapping[str, Floats], tolerance: float) -> Steady:
        real = self.hardware.scaled(scales).replace(sensor_offset=self.given["sensor_offset"])
        return self.steady.figures(w, real, tolerance)

    def figures(self, points: Floats) -> Floats:
        """A row of `Steady` for each point."""
        for point in points:
            if point.tobytes() not in self.known:
                found = self.at(*self.unpack(point), self.mismatch.sensor_tolerance)
                self.known[point.tobytes()] = found
        return np.array([self.known[point.tobytes()] for point in points])

    def worst(self, figure: str, points: Floats, rounds: int) -> Floats:
        column, count = Steady._fields.index(figure), len(self.problem.box)

        def score(points: Floats) -> Floats:
            return self.figures(points)[:, column]

        start = points[score(points).argmax()]
        trials = np.array([start, *(np.append(start[:count], x) for x in self.patterns())])
        start, height = trials[score(trials).argmax()], score(trials).max()
        flat = figure != "abscissa" and not NO_SPREAD < height < np.inf
        return self.box.climb(score, start, resolution=0.1, rounds=0 if flat else rounds)[0]


def spread_at(
    problem: Problem, law: Law, mismatch: Mismatch, digital: Digital | None, case: Mapping[str, Any]
) -> float:
    """The spread in one case, such as another law's `MismatchEffect.widest`."""
    cases = _Cases(problem, agent_of(problem, law), mismatch, digital)
    w, scales = problem.box.point(case["parameters"]), {x: np.array(case[x]) for x in SCALES}
    return cases.at(w, scales, mismatch.sensor_tolerance).spread


def mismatch_effect(
    problem: Problem,
    law: Law,
    mismatch: Mismatch,
    *,
    digital: Digital | float | None = None,
    samples: int = 32,
    seed: int = 0,
) -> MismatchEffect:
    """Stability and the steady state when the actuators and sensors are not as modelled.

    It tries vertices and interior points, then climbs from the worst. In each case the worst sensor
    offsets for the spread and the error are computed outright, as both are linear in them.

    Parameters
    ----------
    problem : Problem
    law : Law
    mismatch : Mismatch
    digital : Digital or float, optional
        Give the figures of the loop with the discrete-time controller and its delays. A number
        stands for the sample time.
    samples, seed : int, optional
        The number of interior points, and their seed.

    Returns
    -------
    MismatchEffect

    Examples
    --------
    Under droop control, an offset of ±1 % parts two equal shares by 20 %:

    >>> import ctrlpar, numpy as np
    >>> plant, step = ctrlpar.Plant.from_tf([1], [1, 1]), ctrlpar.Exosystem(reference=[1])
    >>> problem = ctrlpar.Problem(plant, step, ctrlpar.Actuator(-5, 5), np.zeros((2, 2)))
    >>> droop, offsets = ctrlpar.ConsensusLaw("9"), ctrlpar.Mismatch(sensor_tolerance=0.01)
    >>> round(ctrlpar.mismatch_effect(problem, droop, offsets).spread, 6)
    0.2
    """
    if not isinstance(mismatch, Mismatch):
        raise InputError("Describe the differences with a ctrlpar.Mismatch, or a [mismatch] table.")
    agent = agent_of(problem, law)
    digital = None if digital is None else Digital.of(digital)
    cases = _Cases(problem, agent, mismatch, digital)
    affordable = max(20, int(_WORK / (cases.order + 40) ** 3))
    points = cases.box.sample(whole_number(samples, "samples"), seed)
    points = thinned(points, affordable)
    rounds = min(8, affordable // (3 * len(cases.box) or 1))
    slowest, widest = (cases.worst(x, points, rounds) for x in ("abscissa", "spread"))
    cases.worst("error", points, 0)
    nominal = cases.at(*cases.unpack(points[0]), 0.0)
    worst = np.max(list(cases.known.values()), axis=0)
    return MismatchEffect(
        **{f"nominal_{name}": x for name, x in nominal._asdict().items()},
        **dict(zip(Steady._fields, worst.tolist())),
        slowest=cases.describe(slowest),
        widest=cases.describe(widest),
        samples=len(cases.known),
        _design=(problem, agent),
        digital=digital,
    )
