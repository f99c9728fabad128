"""The poles and peaks of many candidates on a few plants at once, in scaled time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ctrlpar.algebra.determinant import DENOMINATOR
from ctrlpar.algebra.exact import Floats
from ctrlpar.algebra.numeric import batch_roots, moved_moduli, pad
from ctrlpar.laws.tunable import Candidates
from ctrlpar.loop.polynomials import LoopPolynomials
from ctrlpar.model.minors import EMF, NUMERATOR
from ctrlpar.synthesis.figures import FAULT_DECAY

_LOCAL_LEAD = 1.02  # sharing modes stay this much faster than the sum loop
_GRID = 70  # frequencies, besides those of the poles
_LARGEST = 4  # poles that max_pole is imposed on
_NOTHING = 1e-300  # the figure of a plant or a pole that a goal is not about


@dataclass(frozen=True)
class Plants:
    """A batch of plants.

    Attributes
    ----------
    polynomials : ndarray
        Each one's (d, n, q).
    capacity : ndarray
        The part of the actuators that runs.
    open_poles : ndarray
        Its own poles and the actuator's.
    """

    polynomials: Floats
    capacity: Floats
    open_poles: Floats

    def __getitem__(self, index: list[int]) -> Plants:
        return Plants(*(array[index] for array in vars(self).values()))

    def __len__(self) -> int:
        return len(self.capacity)

    def __add__(self, other: Plants) -> Plants:
        return Plants(*map(np.concatenate, zip(vars(self).values(), vars(other).values())))


def _powers(s: Floats, length: int) -> Floats:
    """Falling powers of each s, divided by the largest of them so that none overflows."""
    large = np.abs(s) > 1
    table = np.ones((*s.shape, length), dtype=complex)
    table[..., 1:] = np.where(large, 1 / s, s)[..., None]
    table = np.cumprod(table, axis=-1)
    return np.where(large[..., None], table, table[..., ::-1])


def _values(polynomials: Floats, powers: Floats) -> Floats:
    """Polynomials (…, coefficients) at the points of (…, points, coefficients)."""
    return (powers @ polynomials[..., None])[..., 0]


def _section_roots(polynomial: Floats) -> Floats:
    """In an order that does not change with small changes of the coefficients."""
    if polynomial.shape[1] != 3:
        return np.sort(batch_roots(polynomial), axis=1)
    half = polynomial[:, 1] / 2
    fast = -half - np.sqrt(half**2 - polynomial[:, 2] + 0j)
    return np.column_stack([fast, polynomial[:, 2] / fast])


class Measured:
    """The figures of a batch of candidates (axis 0) on a batch of plants (axis 1).

    `peaks` names those of "sensitivity" and "noise_gain" that are wanted. With `lagging`, the
    loop holds a model of a digital controller's lag, whose poles `max_pole` is not about.
    """

    def __init__(self, found: Candidates, plants: Plants, peaks: list[str], lagging: bool) -> None:
        self.found, self.plants, self.peaks, self.lagging = found, plants, peaks, lagging
        d, n, q = plants.polynomials.swapaxes(0, 1)
        left = plants.capacity[:, None]
        agents = {DENOMINATOR: found.bottom[:, None], NUMERATOR: found.top[:, None]}
        if q.any():
            agents[EMF] = found.emf_top[:, None]
        loop = LoopPolynomials({DENOMINATOR: d, NUMERATOR: n * left, EMF: q * left}, agents)
        (self.chi,) = loop.total()
        self.tops = {"sensitivity": loop.broken()[0]}
        if "noise_gain" in peaks:
            self.tops["noise_gain"] = pad(loop.noise(), self.chi.shape[-1])

    def locate(self, count: int) -> None:
        """Find the poles, and the frequencies of the `count` highest peaks of each kind."""
        self.poles = batch_roots(self.chi)
        sizes = np.abs(self.poles)
        self.counted = moved_moduli(self.poles, self.plants.open_poles, 1.0) != 0
        low, high = np.maximum(sizes.min(-1), 1e-9) / 5, 4 * sizes.max(-1)
        grid = low[..., None] * (high / low)[..., None] ** np.linspace(0, 1, _GRID)
        # Each pair of poles adds one frequency on either side of its resonance.
        near = np.abs(self.poles.imag) + np.sign(self.poles.imag) * np.abs(self.poles.real) / 2
        omega = np.sort(
            np.concatenate([grid, np.where(near > 0, near, sizes), 0 * grid[..., :1]], -1)
        )
        powers = _powers(1j * omega, self.chi.shape[-1])
        self.omega, self.is_peak = {}, {}
        for name in self.peaks:
            gain = np.abs(_values(self.tops[name], powers) / _values(self.chi, powers))
            edged = np.pad(gain, ((0, 0), (0, 0), (1, 1)))
            is_peak = (gain >= edged[..., :-2]) & (gain > edged[..., 2:])
            best = np.argsort(np.where(is_peak, -gain, 0), axis=-1)[..., :count]
            below, at, above = (
                np.take_along_axis(omega, np.clip(best + k, 0, omega.shape[-1] - 1), -1)
                for k in (-1, 0, 1)
            )
            self.omega[name] = self._zoomed(name, below, above) if count > 1 else at
            self.is_peak[name] = np.take_along_axis(is_peak, best, -1)

    def _zoomed(self, name: str, low: Floats, high: Floats) -> Floats:
        for _ in range(2):
            trial = low[..., None] + (high - low)[..., None] * np.linspace(0, 1, 9)
            heights = self._gain(name, trial.reshape(*low.shape[:2], -1)).reshape(trial.shape)
            centre = np.take_along_axis(trial, heights.argmax(-1)[..., None], -1)[..., 0]
            low, high = centre - (high - low) / 8, centre + (high - low) / 8
        return (low + high) / 2

    def _gain(self, name: str, omega: Floats) -> Floats:
        powers = _powers(1j * omega, self.chi.shape[-1])
        return np.abs(_values(self.tops[name], powers) / _values(self.chi, powers))

    def follow(self, base: Measured) -> None:
        """Locate by first-order change from one candidate nearby; peaks are stationary in ω."""
        length = self.chi.shape[-1]
        powers = _powers(base.poles, length)
        slope = _values(base.chi[..., :-1] * np.arange(length - 1, 0, -1), powers[..., 1:])
        self.poles = base.poles - _values(self.chi - base.chi, powers) / slope
        self.omega, self.is_peak, self.counted = base.omega, base.is_peak, base.counted

    def figures(self, order: Measured | None = None) -> dict[str, Floats]:
        """Each with one row per candidate and plant, the worst entry (of `order`) first."""
        first, healthy = (order or self).poles, (self.plants.capacity == 1)[:, None]
        slowest = np.argsort(-first.real, -1)
        largest = np.argsort(-np.abs(first) * self.counted, -1)[..., :_LARGEST]
        moduli = np.where(healthy & self.counted & (not self.lagging), np.abs(self.poles), _NOTHING)
        rates = -np.take_along_axis(self.poles.real, slowest, -1)
        found = {
            "decay": rates / np.where(healthy, 1, FAULT_DECAY),
            "max_pole": np.take_along_axis(moduli, largest, -1),
        }
        for name in self.peaks:
            gains = self._gain(name, self.omega[name])
            found[name] = np.where(healthy & self.is_peak[name], gains, _NOTHING)
        return found

    def fixed_poles(self) -> tuple[Floats, Floats]:
        """The decay rates and the moduli of the poles that do not depend on the plant."""
        none, found = np.zeros((len(self.chi), 0)), self.found
        hidden, local, own = (
            np.hstack([none, *map(_section_roots, polynomials)])
            for polynomials in (found.hidden, found.local, found.own if self.lagging else [])
        )
        moduli = moved_moduli(own, self.plants.open_poles[0], 1.0) if own.size else np.abs(hidden)
        return np.hstack([-hidden.real, -local.real / _LOCAL_LEAD]), np.maximum(moduli, _NOTHING)
