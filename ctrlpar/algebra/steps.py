"""z' = A z + B w with w(t) = K z(t - τ), by the method of steps.

One period of length τ is cut into cells, on each of which w is a polynomial. Over a cell z then
follows exactly, and K z gives the polynomial for the same cell one period later. So a period is
one linear map on (z, those polynomials), and a long run needs only that map's powers.

The delay is exact, with every jump and kink. Only the polynomials approximate, most
often to 1e-6.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import legendre

from ctrlpar.algebra.exact import Floats
from ctrlpar.algebra.propagation import Exponential, Powers, nudged
from ctrlpar.errors import LimitError

#: Close to Chebyshev's points, yet multiples of one step, so that a cell needs one exponential.
_SIXTEENTHS = np.array([0, 1, 3, 6, 10, 13, 15, 16])
_NODES, _COUNT = _SIXTEENTHS / 16, len(_SIXTEENTHS)
_INSIDE = np.clip(_NODES, 1e-3, 1 - 1e-3)  # a signal may jump at the edge of a cell
_ANGLE = 1.5  # radians of the fastest live oscillation in one cell
_LIFE = 16.0  # time constants, after which a mode is below the tolerance
_TOLERANCE = 1e-7
_MAX_SIZE = 3000  # of the map of one period
_ECHOES = 12  # periods in which a fast transient may come round again as a peak


def _basis(places: Floats) -> Floats:
    """Legendre's polynomials at places from 0 to 1 in a cell, one row for each place."""
    return legendre.legvander(2 * places - 1, _COUNT - 1)


_FIT = np.linalg.inv(_basis(_NODES))  # from values at the nodes to coefficients
_SLOPE = np.vstack([legendre.legder(np.eye(_COUNT), scl=2), np.zeros(_COUNT)])


@dataclass(frozen=True)
class Backlog:
    """What is on its way through the delay: w over the next τ, with one row for each time.

    It is a polynomial between its `edges`, and may jump at its `breaks`.
    """

    values: Callable[[Floats], Floats]
    edges: Floats
    breaks: Floats


@dataclass(frozen=True, eq=False)
class DelayedFlow:
    """The outputs rows · (z, w), from z = start. With no `backlog`, w is 0 until τ."""

    A: Floats
    B: Floats
    K: Floats
    delay: float
    rows: Floats
    start: Floats
    backlog: Backlog | None = None

    def nudged(self) -> DelayedFlow:
        return replace(self, A=nudged(self.A), start=nudged(self.start))

    def at(self, times: Floats) -> Floats:
        return self._read(self._period[1][..., : len(self.rows), :], times).T

    def state(self, time: float) -> Floats:
        """z, marched exactly from the start of its cell."""
        periods, cells, places = self._locate(np.array([time]))
        lifted, (n, m) = self._powers.after(self._first, periods)[0], self.B.shape
        z, polynomials = lifted[:n], lifted[n:].reshape(-1, _COUNT * m)
        for cell, width in enumerate(np.diff(self.edges)[: cells[0] + 1]):
            part = places[0] if cell == cells[0] else 1.0
            change = Exponential(self._cell_rate(width)).change(part)[:n]
            z = z + change @ np.append(z, polynomials[cell])
        return z

    def backlog_at(self, time: float) -> Backlog:
        w = self._period[1][..., len(self.rows) :, :]
        breaks = np.append(self._breaks[1:], self.delay) - time
        return Backlog(
            lambda times: self._read(w, time + times),
            np.sort((self.edges[:-1] - time) % self.delay),
            breaks[breaks > 0],
        )

    @cached_property
    def poles(self) -> Floats:
        """The slower poles of the delayed loop. Their frequencies are folded to within π/τ."""
        multipliers = np.linalg.eigvals(self._period[0]).astype(complex)
        return np.log(multipliers[np.abs(multipliers) > _TOLERANCE]) / self.delay

    @property
    def rhythms(self) -> Floats:
        """Poles that set how closely the outputs must be watched, with the folded ones put back."""
        fast = self._undelayed[np.abs(self._undelayed.imag) * self.delay > 1]
        lasting = self.poles.real[self.poles.real * self.delay < -_TOLERANCE].max(initial=-np.inf)
        return np.concatenate([self.poles, lasting + 1j * fast.imag, fast])

    @property
    def early_times(self) -> Floats:
        """Times that show each return of the first transient."""
        return (self.delay * np.arange(_ECHOES)[:, None] + _nodes_of(self.edges)).ravel()

    @cached_property
    def _undelayed(self) -> Floats:
        """The poles with the loop open, and closed at once."""
        return np.linalg.eigvals(np.array([self.A, self.A + self.B @ self.K])).ravel()

    @property
    def _breaks(self) -> Floats:
        return np.append(0.0, self.backlog.breaks if self.backlog else [])

    @cached_property
    def edges(self) -> Floats:
        """Of the cells. They widen after each break, as its fast modes die out."""
        poles, found = self._undelayed, []
        first = 1 / np.abs(poles).max(initial=2 / self.delay)
        for begin, end in zip(self._breaks, [*self._breaks[1:], self.delay]):
            age = 0.0
            while begin + age < end - 1e-9 * first:
                found.append(begin + age)
                self._require_size(len(found))
                speed = np.abs(poles.imag[-poles.real * age < _LIFE]).max(initial=1 / self.delay)
                width = min(max(first, age / 2), _ANGLE / speed)
                age += first * 2.0 ** math.floor(math.log2(width / first))  # few distinct widths
        edges = np.append(found, self.delay)
        return _refined(edges, self.backlog) if self.backlog else edges

    def _require_size(self, cells: int) -> None:
        if len(self.A) + cells * _COUNT * self.B.shape[1] > _MAX_SIZE:
            raise LimitError(
                "Too much happens within one dead time to simulate it. Leave the fastest "
                "resonances out of the plant, or put fewer events so close together."
            )

    def _cell_rate(self, width: float) -> Floats:
        """Of z and w's coefficients, with the cell's width as the unit of time."""
        n, m = self.B.shape
        drive = np.kron(_basis(np.zeros(1)), self.B) * width
        shift = np.kron(_SLOPE, np.eye(m))
        return np.block([[self.A * width, drive], [np.zeros((len(shift), n)), shift]])

    @cached_property
    def _period(self) -> tuple[Floats, Floats]:
        """The map of one period, and on the same state the coefficients of the outputs and of w.

        The second has the shape (cells, coefficients, outputs and w, state).
        """
        (n, m), widths = self.B.shape, np.diff(self.edges)
        self._require_size(len(widths))
        z, *polynomials = np.split(
            np.eye(n + len(widths) * _COUNT * m), n + _COUNT * m * np.arange(len(widths))
        )

        @cache
        def hops(width: float) -> list[Floats]:
            """From each node to the next."""
            step = Exponential(self._cell_rate(width)).change(1 / 16)
            step += np.eye(len(step))
            return [np.linalg.matrix_power(step, k) for k in np.diff(_SIXTEENTHS)]

        following, outputs = [], []
        with np.errstate(over="ignore", invalid="ignore"):
            for width, w in zip(widths, polynomials):
                joint = [np.vstack([z, w])]
                for hop in hops(float(f"{width:.13e}")):
                    joint.append(hop @ joint[-1])
                z, w = joint[-1][:n], w.reshape(_COUNT, m, -1)
                fitted = np.tensordot(_FIT, np.array(joint)[:, :n], 1)
                following.append((self.K @ fitted).reshape(_COUNT * m, -1))
                own = self.rows[:, :n] @ fitted + self.rows[:, n:] @ w
                outputs.append(np.concatenate([own, w], axis=1))
        return np.vstack([z, *following]), np.array(outputs)

    @cached_property
    def _powers(self) -> Powers:
        return Powers(self._period[0])

    @cached_property
    def _first(self) -> Floats:
        if self.backlog is None:
            return np.pad(self.start, (0, len(self._period[0]) - len(self.start)))
        return np.append(self.start, _fitted(self.edges, self.backlog))

    def _locate(self, times: Floats) -> tuple[Floats, Floats, Floats]:
        periods, rest = np.divmod(times, self.delay)
        return periods, *_cells_of(self.edges, rest)

    def _read(self, coefficients: Floats, times: Floats) -> Floats:
        periods, cells, places = self._locate(times)
        periods, owners = np.unique(periods, return_inverse=True)
        states, found = (
            self._powers.after(self._first, periods),
            np.empty((len(times), coefficients.shape[2])),
        )
        basis = _basis(places)
        with np.errstate(over="ignore", invalid="ignore"):
            for cell in np.unique(cells):
                inside = np.flatnonzero(cells == cell)
                used, which = np.unique(owners[inside], return_inverse=True)
                series = (coefficients[cell] @ states[used].T)[..., which]
                found[inside] = np.einsum("tk,kot->to", basis[inside], series)
        return found


def _cells_of(edges: Floats, times: Floats) -> tuple[Floats, Floats]:
    """Each time's cell, and its place there."""
    cells = np.searchsorted(edges[1:-1], times, side="right")
    return cells, (times - edges[cells]) / np.diff(edges)[cells]


def _nodes_of(edges: Floats) -> Floats:
    return (edges[:-1, None] + np.diff(edges)[:, None] * _INSIDE).ravel()


def _fitted(edges: Floats, backlog: Backlog) -> Floats:
    """The backlog's coefficients on these cells: (cells, coefficients, w)."""
    values = backlog.values(_nodes_of(edges)).reshape(len(edges) - 1, _COUNT, -1)
    return np.linalg.solve(_basis(_INSIDE), values)


def _refined(edges: Floats, backlog: Backlog) -> Floats:
    """`edges`, with as many of the backlog's own as it takes to hold it."""
    times = _nodes_of(np.union1d(backlog.edges, edges))
    truth = backlog.values(times)
    while True:
        cells, places = _cells_of(edges, times)
        fit = np.einsum("tk,tkw->tw", _basis(places), _fitted(edges, backlog)[cells])
        wrong = (np.abs(fit - truth) > _TOLERANCE * np.abs(truth).max(axis=0)).any(axis=1)
        added = []
        for cell in np.unique(cells[wrong]):
            margin = 1e-6 * (edges[cell + 1] - edges[cell])
            low, high = edges[cell] + margin, edges[cell + 1] - margin
            inside = backlog.edges[(low < backlog.edges) & (backlog.edges < high)]
            added.extend(inside[len(inside) // 2 :][:1])
        if not added:
            return edges
        edges = np.union1d(edges, added)
