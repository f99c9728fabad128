"""The digital loop from one instant to the next, with its delays: the one step map."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from ctrlpar.algebra.exact import Array, Floats
from ctrlpar.algebra.numeric import hold
from ctrlpar.algebra.system import System, Terms, connect, dense, static
from ctrlpar.errors import LimitError
from ctrlpar.laws.agent import Agent
from ctrlpar.model import wiring
from ctrlpar.model.hardware import Hardware
from ctrlpar.model.problem import Problem
from ctrlpar.model.scenario import Digital

DENSE_UP_TO = 1200  # states
_BATCH = 2_000_000  # entries of the step maps that are formed at once
#: What the controllers measure of the plant.
_MEASURED = ("e", "y", "e_derivatives", "feedforward")


def delayed_hold(
    A: Floats, B: Floats, digital: Digital, until: float = 1.0
) -> tuple[Floats, Floats, Floats]:
    """x' = Ax + Bu over a sample, or over the part `until` of one.

    The result is the matrices on x, on the old u, and on the u that replaces it.
    """
    switch = min(digital.delay % 1, until)
    first, old = hold(A, B, switch * digital.sample_time)
    second, new = hold(A, B, (until - switch) * digital.sample_time)
    return second @ first, second @ old, new


def delay_line(name: str, source: Terms, taps: dict[str, int], sample_time: float) -> System:
    """Each tap is `source` as it was so many samples ago."""
    width, length = next(iter(source.values())).shape[-2], max(taps.values())
    if not length:
        return System({}, dict.fromkeys(taps, source))
    if width * length > 2 * DENSE_UP_TO:
        raise LimitError(
            f"A delay of {length} samples on {width} numbers needs {width * length:,} states, and "
            f"the limit is {2 * DENSE_UP_TO:,}. Take a longer sample time."
        )
    line = np.eye(width * length)
    outputs = {
        tap: {name: line[width * (age - 1) : width * age]} if age else source
        for tap, age in taps.items()
    }
    shifted = {name: np.eye(len(line), k=-width)}
    entering = {signal: line[:, :width] @ gain for signal, gain in source.items()}
    return System({name: shifted | entering}, outputs, sample_time)


def held(physics: System, digital: Digital, dead_time: float = 0.0) -> System:
    """The physics between samples, with "u_i" held and delayed as `digital` says.

    A dead time at the plant's input has the same poles as one on all that is measured of the plant,
    which is how it is modelled here. That needs a plant that does not act back on the actuators.
    """
    T, whole, spans = digital.sample_time, int(digital.delay), physics.slices()
    A, B = dense(physics.A), dense(physics.B("u_i"))

    def stepped(rows: Floats, until: float) -> Terms:
        advance, old, new = (rows @ M for M in delayed_hold(A, B, digital, until))
        return {name: advance[..., span] for name, span in spans.items()} | {"old": old, "new": new}

    whole_step = stepped(np.eye(physics.order), 1.0)
    rates = {
        name: {x: M[..., span, :] for x, M in whole_step.items()} for name, span in spans.items()
    }
    commands = {"u_i": np.eye(B.shape[-1])}
    parts = [delay_line("commands", commands, {"new": whole, "old": whole + 1}, T)]
    outputs = dict(physics.outputs)
    age = math.ceil(dead_time / T)
    for name in outputs.keys() & _MEASURED if age else ():
        earlier = stepped(dense(physics.C(name)), age - dead_time / T)
        parts.append(delay_line(f"late_{name}", earlier, {name: age}, T))
        del outputs[name]
    return connect(System(rates, outputs, T), *parts)


def step_map(physics: System, hardware: Hardware, controller: System, digital: Digital) -> System:
    """The whole digital loop. `physics` is `held`, and `controller` is in discrete time.

    The exosystem is left out, as it does not move a pole.
    """
    parts = [physics, wiring.controllers(hardware, controller)]
    fresh = wiring.links(hardware, controller).outputs.get("disagreement")
    if fresh and hardware.laplacian.count_nonzero():
        taps = {"disagreement": digital.link_delay}
        parts.append(delay_line("messages", fresh, taps, digital.sample_time))
    return connect(*parts)


class DiscreteLoop:
    """A sum loop and sharing modes where the loop splits into them, and else one dense model.

    `law` is by default the agent's `Controller.in_time`. `hardware` is by default the mean node if
    the loop splits, and else all the nodes. `as_alike` splits it whatever the nodes' differences.
    """

    def __init__(
        self,
        problem: Problem,
        agent: Agent,
        digital: Digital,
        law: System | None = None,
        hardware: Hardware | None = None,
        as_alike: bool = False,
    ) -> None:
        self.problem, self.digital, self.agent = problem, digital, agent
        self.controller = law or agent.controller.in_time(digital.sample_time)
        self.decomposes = as_alike or not unlike_in(problem)
        self.hardware = hardware or (Hardware.mean if self.decomposes else Hardware.of)(problem)

    def poles(self, points: Floats, error_gains: Floats | float = 1.0) -> Floats:
        """One row for each point: of the sum loop, or else of all. Short rows end in zeros.

        `error_gains` has a factor on what the controllers measure of e, for each point.
        """
        digital, delays = self.digital, self.problem.open_loop.delay_at(points)
        kinds = np.column_stack(np.broadcast_arrays(delays, error_gains))
        waiting = digital.delay + digital.link_delay + delays.max() / digital.sample_time
        states = self.problem.plant.order + self.hardware.size * (len(self.agent.A) + waiting)
        rows: dict[int, Floats] = {}
        for part in self.batches(kinds, int(_BATCH / states**2)):
            found = self.poles_with(
                points[part], self.hardware.replace(error_gain=kinds[part[0], 1])
            )
            rows.update(zip(part, np.broadcast_to(found, (len(part), found.shape[-1]))))
        return _rows([rows[k] for k in range(len(points))])

    def batches(self, kinds: Floats, most: int) -> Iterator[Array]:
        """The positions of equal rows of `kinds`, in groups that can be formed at once."""
        most = 1 if self.hardware.size > wiring.SPARSE_ABOVE else max(most, 1)
        for kind in np.unique(kinds, axis=0):
            alike = np.flatnonzero((kinds == kind).all(axis=1))
            yield from (alike[start : start + most] for start in range(0, len(alike), most))

    def sharing_poles(self, eigenvalues: Floats | None = None) -> Floats:
        """One row for each of the graph's eigenvalues, or for each of those given."""
        if eigenvalues is None:
            eigenvalues = self.problem.network.spectrum.values if self.decomposes else np.zeros(0)
        distinct, places = np.unique(eigenvalues, return_inverse=True)
        found = [_poles(self._mode[0] + (value - 1) * self._mode[1]) for value in distinct]
        return np.array(found, dtype=complex)[places]

    @cached_property
    def _mode(self) -> tuple[Floats, Floats]:
        """The step map of the eigenvalue 1, and what each further unit of it adds."""
        steps = []
        for eigenvalue in (1, 2):
            mode = Hardware.mean(self.problem, eigenvalue=eigenvalue)
            physics = static()  # with no actuator to spare, they all belong to the sum loop
            if self.problem.allocation.is_redundant:
                physics = held(wiring.actuators(mode), self.digital)
            steps.append(dense(step_map(physics, mode, self.controller, self.digital).A))
        return steps[0], steps[1] - steps[0]

    def poles_with(self, point: Floats, hardware: Hardware) -> Floats:
        return _poles(dense(self.system(point, hardware).A))

    def physics(self, points: Floats, hardware: Hardware) -> tuple[System, float]:
        """In continuous time, at a point or at a batch that has one dead time.

        Also returns that dead time, unless it had to go into the system.
        """
        problem = self.problem
        if hardware.size * len(self.agent.A) > DENSE_UP_TO:
            raise LimitError(
                "A digital loop with actuators that differ needs a dense model, of at most "
                f"{DENSE_UP_TO:,} states."
            )
        if points.ndim == 2 and len(points) == 1:  # sparse gains cannot hold a batch
            points = points[0]
        plant = problem.plant_at(points, self.agent.controller.derivatives)
        delay = float(problem.open_loop.delay_at(points).max())
        if problem.actuator.emf is None:
            return wiring.physics(plant, hardware), delay
        # The emf closes a loop around the dead time, between the samples too.
        return wiring.physics(plant, hardware, delay), 0.0

    def system(self, points: Floats, hardware: Hardware) -> System:
        """The step map with these nodes, at a point or at a batch that has one dead time."""
        physics, dead_time = self.physics(points, hardware)
        with np.errstate(all="ignore"):
            stepped = held(physics, self.digital, dead_time)
            return step_map(stepped, hardware, self.controller, self.digital)


def unlike_in(problem: Problem) -> str:
    """What the nodes differ in per unit share, between the samples too; "" if they are alike.

    A factor on u makes up for a rating, a direction or b exactly, as u is held. A correction for a,
    or the feedforward of an emf that acts unequally, would have to follow its signal within the
    sample. A node with fewer actuators than inputs is a part of the mean node, as `Agent` ensures.
    """
    units = problem.units or [problem.actuator]
    if any((unit.a != problem.actuator.a).any() for unit in units):
        return "a"
    if problem.actuator.emf is not None and len({unit.b / unit.rating for unit in units}) > 1:
        return "the emf's effect"
    return ""


def abscissa_of(radii: Floats | float, digital: Digital) -> Floats:
    """log |z|/T in 1/s, from each |z|. It is finite at z = 0 too."""
    return np.log(np.maximum(radii, 1e-300)) / digital.sample_time


def _poles(A: Floats) -> Floats:
    finite = np.asarray(np.isfinite(A).all(axis=(-2, -1)))[..., None]
    return np.where(finite, np.linalg.eigvals(np.where(finite[..., None], A, 0)), np.inf)


def _rows(rows: Sequence[Floats]) -> Floats:
    width = max(map(len, rows))
    return np.array([np.pad(row, (0, width - len(row))) for row in rows])
