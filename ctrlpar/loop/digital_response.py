"""The digital loop broken at the sensor, on the unit circle, in floating point.

The plant and the controller are evaluated apart, and a whole number of samples of delay is a phase.
So the cost does not grow with the delay, except that the grid must follow it.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ctrlpar.algebra.delay import highest_peaks
from ctrlpar.algebra.exact import Floats
from ctrlpar.algebra.system import static
from ctrlpar.loop.discrete import DiscreteLoop, held, step_map
from ctrlpar.loop.lifted import BEHIND_DEAD_TIME

_PER_DECADE = 40
_PER_TURN = 16  # grid points while the delay's phase goes round once
_MOST_EVEN = 4000
_REFINEMENTS = 4
_SLOWEST = 1e-9  # radians per sample; slower modes are integrators
_AROUND_A_MODE = np.array([-3, -1, -0.3, 0.3, 1, 3])  # times its width
_NARROWEST = 1e-3  # an undamped mode's width, as a part of its angle


class DigitalResponse:
    """At a batch of plants that have one dead time. Angles are ωT, from 0 to π."""

    def __init__(self, loop: DiscreteLoop, points: Floats) -> None:
        digital, T = loop.digital, loop.digital.sample_time
        physics, dead_time = loop.physics(points, loop.hardware)
        self._count, self._whole, self._later = len(points), int(digital.delay), dead_time // T
        self._sample_time = T
        self._physics = held(physics, replace(digital, delay=digital.delay % 1), dead_time % T)
        self._controllers = step_map(static(), loop.hardware, loop.controller, digital)
        known = self._physics.widths.keys() - self._physics.inputs
        self._measured = [
            x for x in self._controllers.inputs if x in known and x not in ("y", "y0")
        ]

    def _gains(self, angles: Floats) -> Floats:
        z = np.exp(1j * angles)
        return self._controllers.response("u_i", self._measured, z.ravel()).reshape(
            *z.shape, self._physics.widths["u_i"], -1
        )

    def at(self, angles: Floats) -> tuple[Floats, Floats]:
        """L, and the gain from the measured e to the plant's input with the sensor's loop open.

        `angles` has a row for each plant, or one for all. The results' last axes are matrices.
        A sinusoid in e is in any measured derivatives too, as in continuous time.
        """
        physics, z, K = self._physics, np.exp(1j * angles), self._gains(angles)
        A, B = physics.A, physics.B("u_i")
        states = np.linalg.solve(
            z[..., None, None] * np.eye(physics.order) - A[..., None, :, :], B[..., None, :, :]
        )

        def seen(name: str) -> Floats:
            direct = physics.matrix(name, "u_i")[..., None, :, :] if name in physics.outputs else 0
            delay = self._whole + (self._later if name in BEHIND_DEAD_TIME else 0)
            response = physics.C(name)[..., None, :, :] @ states + direct
            return response * (z**-delay)[..., None, None]

        columns = self._controllers.slices(self._measured)
        local = sum(K[..., columns[x]] @ seen(x) for x in columns if x not in BEHIND_DEAD_TIME)
        inner = np.eye(K.shape[-2]) - local
        from_error = np.linalg.solve(inner, K[..., columns["e"]])
        total = seen("total")
        if "e_derivatives" in columns:  # one output, whose derivatives are broken with it
            fed_back = sum(K[..., columns[x]] @ seen(x) for x in BEHIND_DEAD_TIME)
            L = -np.trace(np.linalg.solve(inner, fed_back), axis1=-2, axis2=-1)[..., None, None]
            gains = np.linalg.solve(inner, K[..., columns["e_derivatives"]])
            rates = 1j * np.angle(z)[..., None, None] / self._sample_time
            powers = rates ** np.arange(1, gains.shape[-1] + 1)[:, None]
            return L, total @ (from_error + gains @ powers)
        return -seen("e") @ from_error, total @ from_error

    @cached_property
    def grid(self) -> Floats:
        """One row for all plants. It follows the delay, and is dense around sharp modes."""
        ends = [np.linalg.eigvals(x.A).ravel() for x in (self._physics, self._controllers)]
        modes = np.log([z for z in np.concatenate(ends).astype(complex) if abs(z) > 1e-3] or [1j])
        lowest = np.abs(modes[np.abs(modes) > _SLOWEST]).min(initial=0.01) / 1000
        lowest /= 1 + self._whole + self._later
        count = int(_PER_DECADE * np.log10(np.pi / lowest))
        even = int(min(_PER_TURN * (2 + self._whole + self._later), _MOST_EVEN))
        sharp = np.unique(modes[modes.imag > np.maximum(-10 * modes.real, _SLOWEST)].round(12))
        sharp = sharp[:: 1 + len(sharp) // 64]
        widths = np.maximum(np.abs(sharp.real), _NARROWEST * sharp.imag)[:, None]
        parts = [
            np.geomspace(lowest, np.pi, count),
            np.linspace(np.pi, 0, even, endpoint=False),
            (sharp.imag[:, None] + widths * _AROUND_A_MODE).ravel(),
        ]
        # Just short of π, where a pole of the controller or the plant may lie exactly.
        return np.unique(np.clip(np.concatenate(parts), lowest, np.pi * (1 - 1e-9)))[None, :]

    def _sizes(self, name: str, angles: Floats) -> Floats:
        L, to_input = self.at(angles)
        response = np.linalg.inv(np.eye(L.shape[-1]) + L)
        if name == "noise_gain":
            response = to_input @ response
        if response.shape[-2:] == (1, 1):
            return np.abs(response[..., 0, 0])
        return np.linalg.norm(response, 2, axis=(-2, -1))

    def peak(self, name: str) -> Floats:
        """Of "sensitivity" or "noise_gain", at the samples."""
        on_grid = np.broadcast_to(self._sizes(name, self.grid), (self._count, self.grid.size))
        grid = np.broadcast_to(self.grid, on_grid.shape)

        def sizes(angles: Floats) -> Floats:
            is_grid = angles.shape == grid.shape and (angles == grid).all()
            return on_grid if is_grid else self._sizes(name, angles)

        return sizes(highest_peaks(sizes, grid, _REFINEMENTS)).max(axis=1)

    @cached_property
    def _logarithms(self) -> tuple[Floats, Floats]:
        """log(-L) at the start of each step of a finer grid, and its change along the step."""
        L = -self.at(self._fine)[0][..., 0, 0]
        L = np.broadcast_to(np.where(L == 0, 1e-300, L), (self._count, self._fine.size))
        return np.log(L[:, :-1]), np.log(L[:, 1:] / L[:, :-1])

    @cached_property
    def _fine(self) -> Floats:
        steps = np.arange(self.grid.size)
        return np.interp(np.linspace(0, steps[-1], 3 * len(steps)), steps, self.grid[0])[None, :]

    def crossover_margins(self) -> tuple[Floats, Floats]:
        """The phase margin in degrees and the delay margin in samples, for one output."""
        start, change = self._logarithms
        with np.errstate(all="ignore"):
            part = -start.real / change.real
            crosses, phase = (part >= 0) & (part <= 1), np.angle(np.exp(start + part * change))
            angle = self._fine[:, :-1] + part * np.diff(self._fine)
            margins = np.degrees(np.abs(phase)), phase % (2 * np.pi) / angle
        least_phase, least_delay = (np.where(crosses, x, np.inf).min(axis=1) for x in margins)
        return least_phase, least_delay

    def gain_margins(self) -> tuple[Floats, Floats]:
        """The nearest factors on L, below and above 1, that put a pole on the circle."""
        start, change = self._logarithms
        with np.errstate(all="ignore"):
            part = -start.imag / change.imag
            # A half turn in one step is a pole or a zero on the circle, and no crossing.
            crosses = (part >= 0) & (part <= 1) & (np.abs(change.imag) < np.pi / 2)
            factors = np.where(crosses, np.exp(-(start + part * change).real), np.nan)
        ends = np.column_stack([start[:, 0], start[:, -1] + change[:, -1]])  # there L is real
        at_ends = np.where(np.abs(np.angle(np.exp(ends))) < 0.01, np.exp(-ends.real), np.nan)
        factors = np.hstack([factors, at_ends])
        lower = np.where(factors < 1, factors, 0).max(axis=1)
        return lower, np.where(factors > 1, factors, np.inf).min(axis=1)
