"""The sum loop's frequency response, peaks and crossovers, in floating point.

All is built from polynomials. In its own coordinates a fast observer of high order loses so many
digits that SLICOT's norm can come out 15 % low; on a balanced companion form it does not. With a
dead time or several channels no such method is at hand, and a grid that follows the poles and
zeros is refined instead.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np
from slycot import ab13dd

from ctrlpar.algebra.delay import highest_peaks
from ctrlpar.algebra.determinant import DENOMINATOR, Minor
from ctrlpar.algebra.exact import Array, Floats
from ctrlpar.algebra.numeric import (
    add,
    balancing,
    batch_roots,
    horner,
    multiply,
    rescaled,
)
from ctrlpar.laws.agent import Agent
from ctrlpar.loop.channels import Channel, passed, sensors
from ctrlpar.loop.polynomials import FloatLoop
from ctrlpar.model.problem import Problem

_GRID = 160
_BEYOND = 1e3  # how far the grid reaches past the slowest and the fastest pole
_LEAST_WIDTH = 1e-7  # of a resonance, relatively, so that no frequency falls on an undamped one
_PEAK_ROUNDS = 7
_BISECTIONS = 32
_REAL = 1e-3  # radians; a sign that changes through a pole is no crossing


class BrokenLoop:
    """The loop at a batch of points, broken at `channels`; by default at all the sensors.

    The other channels stay closed. Polynomials are in s/unit, and frequencies in rad/s.
    """

    def __init__(
        self, problem: Problem, agent: Agent, points: Floats, channels: Sequence[Channel] = ()
    ) -> None:
        self.loop = FloatLoop(problem, agent, points)
        self.unit, self.plant = self.loop.unit, problem.plant
        self.channels = tuple(channels) or sensors(problem.plant)
        self._rational = len(self.channels) == 1 and problem.plant.delay is None

    @cached_property
    def _parts(self) -> list[Floats]:
        """The terms of χ that pass none of the channels, one, two, and so on: each by powers of z.

        For one channel they are the denominator and the numerator of the loop gain L.
        """
        total, stacked = self.loop.polynomials.total, self.loop.stacked
        return [
            stacked(total(lambda minor, k=k: int(passed(minor, self.channels) == k)))  # type: ignore[misc]
            for k in range(len(self.channels) + 1)
        ]

    def poles(self) -> Floats:
        """Of the closed loop, without the agent's hidden ones."""
        return self.loop.roots()

    def _lag(self, omega: Floats) -> Floats:
        return np.exp(-1j * omega * self.loop.delay[:, None])

    def _values(self, omega: Floats) -> list[Floats]:
        """Of `_parts`, with one row for each point."""
        s, z = 1j * omega / self.unit, self._lag(omega)
        return [
            np.sum([horner(power, s) * z**k for k, power in enumerate(part.swapaxes(0, 1))], 0)
            for part in self._parts
        ]

    def response(self, omega: Floats) -> Floats:
        """L(jω) for one channel, with one row for each point."""
        with np.errstate(all="ignore"):
            bottom, top = self._values(omega)
            return top / bottom

    def phase(self, omega: Floats) -> Floats:
        """Of L(jω) in degrees, root by root, as unwrapping would slip at a sharp resonance."""
        total = np.zeros((len(self.loop.delay), len(omega)))
        for sign, part in zip((-1, 1), self._parts):
            powers = np.flatnonzero(part.any(axis=(0, 2)))
            if len(powers) != 1:  # an inner loop through the dead time has roots without end
                return np.degrees(np.unwrap(np.angle(self.response(omega))))
            polynomial = part[:, powers[0]]
            polynomial = polynomial[:, polynomial.any(axis=0).argmax() :]
            angle = np.angle(polynomial[:, :1]) - powers[0] * omega * self.loop.delay[:, None]
            for root in np.nan_to_num(batch_roots(polynomial)).T[..., None]:
                damping = np.where(np.abs(root.real) <= 1e-7 * np.abs(root), 0.0, -root.real)
                angle = angle + np.pi / 2 - np.arctan2(damping, omega / self.unit - root.imag)
            total += sign * angle
        return np.degrees(total)

    @cached_property
    def grid(self) -> Floats:
        """Rising frequencies for each point, with three at every resonance, open or closed."""
        polynomials = self.loop.polynomials
        features = [self.poles()]
        for part in (polynomials.terms[DENOMINATOR], *(x.sum(axis=1) for x in self._parts)):
            leading = np.flatnonzero(part.any(axis=0))
            if len(leading):
                features.append(batch_roots(part[:, leading[0] :]) * self.unit)
        roots, sizes = np.hstack(features), np.abs(features[0])
        high = np.fmax.reduce(np.abs(roots), axis=1, initial=self.unit) * _BEYOND
        low = np.fmin.reduce(np.where(sizes > 0, sizes, np.nan), axis=1, initial=self.unit)
        low = low / _BEYOND
        resonant = np.take_along_axis(roots, np.argsort(-np.nan_to_num(roots.imag), axis=1), 1)
        resonant = resonant[:, : (roots.imag > 0).sum(axis=1).max()]
        width = np.maximum(np.abs(resonant.real), _LEAST_WIDTH * np.abs(resonant))
        near = [np.abs(resonant.imag) + side * width for side in (-1, 0.01, 1)]
        grid = np.hstack([np.geomspace(low, high, _GRID, axis=1), *near])
        return np.sort(np.fmax(grid, low[:, None]), axis=1)

    def singular_values(self, name: str, omega: Floats) -> Floats:
        """Of "loop", "sensitivity" or "noise_gain" at the sensors: (points, frequencies, outputs).

        With one input and one output, the loop is that of `response`, with any emf closed.
        """
        polynomials, s = self.loop.polynomials, 1j * omega / self.unit
        with np.errstate(all="ignore"):
            if self.plant.is_scalar:
                bottom, top = self._values(omega)
                tops = {"sensitivity": bottom, "noise_gain": horner(polynomials.noise(), s)}
                ratio = top / bottom if name == "loop" else tops[name] / (bottom + top)
                return np.abs(ratio)[..., None]
            G, K = (self._matrix(part, s) for part in (polynomials.plant, polynomials.agents))
            K = K.swapaxes(-1, -2)
            X = G @ K * self._lag(omega)[..., None, None]
            if name != "loop":
                X = np.linalg.inv(np.eye(self.plant.outputs) + np.nan_to_num(X))
            return np.linalg.svd(np.nan_to_num(K @ X if name == "noise_gain" else X), False, False)

    def _matrix(self, minors: Mapping[Minor, Floats], s: Floats) -> Floats:
        """A transfer matrix from its minors of size 1, with a row for each sensor."""
        rows = [
            [horner(minors[Minor((i,), (j,))], s) for j in range(self.plant.inputs)]
            for i in range(self.plant.outputs)
        ]
        return np.moveaxis(np.array(rows) / horner(minors[DENOMINATOR], s), (0, 1), (-2, -1))

    def peak(self, name: str) -> Floats:
        """The largest singular value of "sensitivity" or "noise_gain", over all frequencies."""
        if not (self._rational and self.plant.is_scalar):

            def largest(omega: Floats) -> Floats:
                return self.singular_values(name, omega)[..., 0]

            found = np.nanmax(largest(highest_peaks(largest, self.grid, _PEAK_ROUNDS)), axis=1)
            return np.maximum(found, 1) if name == "sensitivity" else found  # its limit at ∞
        bottom, top = (part[:, 0] for part in self._parts)
        tops = bottom if name == "sensitivity" else add(0 * bottom, self.loop.polynomials.noise())
        if tops.shape[1] > bottom.shape[1]:  # it differentiates the noise
            return np.full(len(tops), np.inf)
        return np.array([_norm(*ratio) for ratio in zip(tops, bottom + top)])

    def crossover_margins(self) -> tuple[Floats, Floats]:
        """The phase margin in degrees and the delay margin in seconds, over all crossovers.

        For several channels they are the margins against a lag that is the same on all.
        """
        with np.errstate(all="ignore"):
            omega, real = self._exact_crossovers() if self._rational else self._grid_crossovers()
            gains = self._eigenvalues(omega)
            real = real[..., None] & (np.abs(np.abs(gains) - 1) < 1e-4)
            angle = np.angle(-gains)
            margins = np.degrees(np.abs(angle)), angle % (2 * np.pi) / omega[..., None]
        phase, delay = (np.where(real, x, np.inf).min(axis=(1, 2), initial=np.inf) for x in margins)
        return phase, delay

    def _eigenvalues(self, omega: Floats) -> Floats:
        """Of the loop gain, the largest first: χ with the factor f is a multiple of Π (1 + f λ)."""
        first, *rest = self._values(omega)
        if len(rest) == 1:
            return (rest[0] / first)[..., None]
        companion = np.zeros((*first.shape, len(rest), len(rest)), complex) - np.eye(
            len(rest), k=-1
        )
        companion[..., 0, :] = np.nan_to_num(np.stack(rest, axis=-1) / first[..., None])
        found = np.linalg.eigvals(companion)
        return np.take_along_axis(found, np.argsort(-np.abs(found), axis=-1), -1)

    def _exact_crossovers(self) -> tuple[Floats, Floats]:
        """|L(jω)| = 1 where bottom(s)·bottom(-s) - top(s)·top(-s), a polynomial in s², is zero."""
        bottom, top = (part[:, 0] for part in self._parts)
        mirror = (-1.0) ** np.arange(bottom.shape[1])
        even = multiply(bottom, bottom * mirror) - multiply(top, top * mirror)
        omega = np.sqrt(np.abs(batch_roots(even[:, ::2]).real)) * self.unit
        return omega, np.isfinite(omega)

    def _grid_crossovers(self) -> tuple[Floats, Floats]:
        return self._changes(lambda omega: np.abs(self._eigenvalues(omega)) > 1)

    def gain_margins(self) -> tuple[Floats, Floats]:
        """For one channel, the nearest factors below and above 1 that put a pole on the axis.

        They are -1/L wherever L is real and negative, which may be at ω = 0.
        """
        with np.errstate(all="ignore"):
            omega, real = self._changes(lambda x: (self.response(x).imag > 0)[..., None])
            L = np.hstack([np.where(real, self.response(omega), 0), self.response(np.zeros(1))])
            factors = np.where(np.abs(L.imag) < -_REAL * L.real, -1 / L.real, np.nan)
        below = np.where(factors < 1, factors, 0).max(axis=1)
        return below, np.where(factors >= 1, factors, np.inf).min(axis=1)

    def _changes(self, holds: Callable[[Floats], Array]) -> tuple[Floats, Floats]:
        """The frequencies at which any of some conditions changes, and a mask of those that count.

        `holds` gives them with the shape (points, frequencies, conditions).
        """
        on_grid = holds(self.grid)
        changes = (on_grid[:, 1:] != on_grid[:, :-1]).reshape(len(on_grid), -1)
        places = np.argsort(~changes, axis=1, kind="stable")[:, : changes.sum(axis=1).max()]
        step, which = np.divmod(places, on_grid.shape[2])
        rows, columns = np.indices(places.shape)
        low, high = self.grid[rows, step], self.grid[rows, step + 1]
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            as_at_low = holds(middle)[rows, columns, which] == on_grid[rows, step, which]
            low, high = np.where(as_at_low, middle, low), np.where(as_at_low, high, middle)
        return low, changes[rows, places]


def _norm(top: Floats, chi: Floats) -> float:
    """The H∞ norm of top/chi, from SLICOT."""
    n = len(chi) - 1
    # In units of the poles' geometric mean, for the reason given in `batch_roots`.
    top, chi = (rescaled(x, abs(chi[-1]) ** (1 / n) or 1.0) for x in (top, chi))
    A = np.eye(n, k=-1)
    A[0] = -chi[1:]
    d = balancing(A)
    A, B, C = A * d / d[:, None], np.eye(n, 1) / d[0], (top - top[0] * chi)[None, 1:] * d
    rate = np.abs(A).max() or 1.0
    size = np.sqrt(B[0, 0] / rate / (np.abs(C).max() or 1))
    system = A / rate, np.eye(n), B / rate / size, C * size, top[None, :1]
    return float(ab13dd("C", "I", "N", "D", n, 1, 1, *system, 1e-9)[0])
