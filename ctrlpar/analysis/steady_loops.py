"""The whole loop with given hardware, in the form from which its steady state is read.

In continuous time or from sample to sample, the state changes by A x + E v and the signals by S v.
So the steady state is x = X v, with X S = A X + E.
"""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np

from ctrlpar.algebra.exact import Floats, floats
from ctrlpar.algebra.numeric import exponential, hold
from ctrlpar.algebra.system import System, connect, dense
from ctrlpar.loop.discrete import abscissa_of, held, step_map
from ctrlpar.model import wiring
from ctrlpar.model.hardware import Hardware
from ctrlpar.model.problem import Problem
from ctrlpar.model.scenario import Digital

_INSTANTS_IN_A_SAMPLE = 32  # they miss the peak of a ripple at the sampling rate by 0.5 % at most
_STAGGER = 8  # neighbouring instants of a sample share the values of v out among them


def pade_order(problem: Problem, delay: float) -> int:
    """Enough to delay the fastest signal truly. A model follows up to two radians a state."""
    lag = np.abs(problem.exosystem.modes.imag).max(initial=0) * delay
    return max(wiring.PADE_ORDER, math.ceil(0.6 * lag) + 7)


class ContinuousSteady:
    """`system` has the inputs "v", "sensor_error" and "preload". A dead time is a Padé model."""

    def __init__(
        self, problem: Problem, plant: System, delay: float, hardware: Hardware, controller: System
    ) -> None:
        order = pade_order(problem, delay)
        self.system = wiring.whole_loop(plant, hardware, controller, delay, order)
        self.A, self.S = self.system.A, floats(problem.exosystem.S)

    def abscissa(self, eigenvalues: Floats) -> float:
        """In 1/s, from the eigenvalues of `A`."""
        return float(eigenvalues.real.max())

    def courses(self, names: list[str], X: Floats, v: Floats) -> Floats:
        """These signals in the steady state, a column for each instant."""
        return self._gains(names, X) @ v

    def _gains(self, names: list[str], X: Floats) -> Floats:
        return self.system.C(names) @ X + self.system.matrix(names, "v")


class DigitalSteady(ContinuousSteady):
    """`A` and `S` give the change over one sample. `controller` is in discrete time."""

    def __init__(
        self,
        problem: Problem,
        plant: System,
        delay: float,
        hardware: Hardware,
        controller: System,
        digital: Digital,
    ) -> None:
        S, self.digital = floats(problem.exosystem.S), digital
        inner = 0.0 if problem.actuator.emf is None else delay  # an emf closes a loop around it
        ahead = _ahead(plant, exponential(S * (delay - inner)))
        physics = wiring.physics(ahead, hardware, inner, pade_order(problem, inner))
        self.physics = connect(physics, System({"v": {"v": S}}, {}))
        with np.errstate(all="ignore"):
            stepped = held(self.physics, digital, delay - inner)
            whole = step_map(stepped, hardware, controller, digital)
        rates = {name: terms for name, terms in whole.rates.items() if name != "v"}
        self.system = System(rates, whole.outputs, digital.sample_time)
        self.A = self.system.A - np.eye(self.system.order)
        self.S = S @ hold(S, np.eye(len(S)), digital.sample_time)[1]

    def abscissa(self, eigenvalues: Floats) -> float:
        return float(abscissa_of(np.abs(1 + eigenvalues).max(), self.digital))

    def courses(self, names: list[str], X: Floats, v: Floats) -> Floats:
        """Between the samples too, and with a sample taken at any of the values `v`."""
        physics, system = self.physics, self.system
        A, B, C = (dense(x) for x in (physics.A, physics.B("u_i"), physics.C(names)))
        own = (np.eye(len(v)) if x == "v" else X[system.slices()[x]] for x in physics.states)
        state, gains = np.vstack(list(own)), []
        for command, (start, end) in zip(("old", "new"), pairwise([0, self.digital.delay % 1, 1])):
            if count := math.ceil(_INSTANTS_IN_A_SAMPLE * (end - start)):
                advance, driven = hold(A, B, (end - start) / count * self.digital.sample_time)
                forced = driven @ self._gains([command], X)
                for _ in range(count):
                    gains.append(C @ state)
                    state = advance @ state + forced
        ends = v[:, [0, -1]]  # where a signal that grows or fades has its peak
        parts = (np.hstack([v[:, k % _STAGGER :: _STAGGER], ends]) for k in range(len(gains)))
        return np.hstack([gain @ part for gain, part in zip(gains, parts)])


def _ahead(plant: System, advance: Floats) -> System:
    """The plant as it will be after its dead time, over which v becomes `advance` · v.

    `held` moves a dead time from the plant's input to what is measured. The disturbance at that
    input, and the reference that the controllers read, stay in the present.
    """
    rates, outputs = (
        {
            name: {**terms, "v": terms["v"] @ advance}
            if "v" in terms and name not in ("disturbance", "y0")
            else terms
            for name, terms in equations.items()
        }
        for equations in (plant.rates, plant.outputs)
    )
    return System(rates, outputs)
