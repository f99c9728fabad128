"""The uncertainty set W, and ways to sample and search it."""

from __future__ import annotations

import itertools
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

import numpy as np
from flint import fmpq

from ctrlpar.algebra.arrays import number
from ctrlpar.algebra.exact import Array, rational, rounded
from ctrlpar.algebra.expression import Expression, Parameter, parameters_of
from ctrlpar.algebra.frozen import Frozen
from ctrlpar.errors import MAX_PARAMETERS, InputError, suggest

_ALL_VERTICES_UP_TO = 8  # parameters


class Box(Frozen):
    """The uncertainty set W: the product of the parameters' ranges.

    A batch of points has one point in each row.

    Attributes
    ----------
    parameters : tuple of Parameter
        Sorted by name.
    names : tuple of str
    nominal, low, high : ndarray
        In the same order.

    Examples
    --------
    >>> import ctrlpar
    >>> problem, law = ctrlpar.example()
    >>> problem.box.names, problem.box.high
    (('J',), array([0.6]))
    """

    def __init__(self, expressions: Iterable[Expression]) -> None:
        self.parameters = tuple(sorted(parameters_of(expressions), key=lambda p: p.name))
        if len(self.parameters) > MAX_PARAMETERS:
            raise InputError(f"There are more than {MAX_PARAMETERS} uncertain parameters.")
        self.names = tuple(p.name for p in self.parameters)
        self.nominal = np.array([p.nominal for p in self.parameters])
        self.low = np.array([p.range[0] for p in self.parameters])
        self.high = np.array([p.range[1] for p in self.parameters])
        self._seal()

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        ranges = (f"{p.name} in [{p.range[0]:g}, {p.range[1]:g}]" for p in self.parameters)
        return f"Box({', '.join(ranges)})"

    def scaled(self, factor: Any, names: Collection[str] | None = None) -> Box:
        """The box with the named ranges, by default all, stretched about the nominal point."""

        def stretch(p: Parameter) -> Parameter:
            k = rational(factor if names is None or p.name in names else 1)
            ends = [p.center + k * (end - p.center) for end in (p.low, p.high)]
            return Parameter(p.name, p.center, range=ends)

        return Box(map(stretch, self.parameters))

    def for_parameters(self, parameters: Iterable[Parameter]) -> Box:
        """The box of these, where each that this one has takes its range from here."""
        ranges = dict(zip(self.names, self.parameters))
        return Box(ranges.get(p.name, p) for p in parameters)

    def unused_name(self, stem: str) -> str:
        """`stem`, made longer than any parameter's name."""
        return stem + "_" * max(map(len, self.names), default=0)

    def columns(self, points: Array) -> dict[str, Array]:
        return dict(zip(self.names, points.T))

    def named(self, point: Array) -> dict[str, float]:
        return dict(zip(self.names, map(float, point)))

    def point(self, w: Any = None) -> Array:
        """One point from a mapping, in which missing names are nominal. It may lie outside W."""
        point = self.nominal.copy()
        if w is None:
            return point
        if not isinstance(w, Mapping):
            raise InputError(f"A point of W maps names to values, such as {{'J': 0.6}}, not {w!r}.")
        for key, value in w.items():
            name = unicodedata.normalize("NFKC", str(key))
            if name not in self.names:
                raise InputError(
                    f"'{name}' is not an uncertain parameter. {suggest(name, self.names)}"
                )
            simple = isinstance(value, float) and np.isfinite(value)
            point[self.names.index(name)] = value if simple else float(number(value, name))
        return point

    def points(self, given: Any) -> Array:
        """A batch from a list of mappings, or from an array with columns ordered as `names`."""
        rows = [given] if isinstance(given, Mapping) else given
        if len(rows) == 0:
            raise InputError("The list of points is empty.")
        if isinstance(rows[0], Mapping):
            return np.array([self.point(w) for w in rows])
        array = np.asarray(rows, dtype=float)
        if array.ndim != 2 or array.shape[1] != len(self) or not np.isfinite(array).all():
            raise InputError(f"Each point needs finite values for {', '.join(self.names)}.")
        return array

    def exact_point(self, point: Array) -> dict[str, fmpq]:
        """A rational point of the box next to `point`."""
        return {
            p.name: min(max(rational(rounded(x, 15)), p.low), p.high)
            for p, x in zip(self.parameters, point)
        }

    def from_unit(self, unit: Array) -> Array:
        return self.low * (1 - unit) + self.high * unit

    def sample(
        self, interior: int = 200, seed: int = 0, names: Collection[str] | None = None
    ) -> Array:
        """The nominal point, then vertices, then quasi-random points.

        Only the named parameters vary. With more than eight, 256 random vertices stand in for all.
        """
        varied = np.flatnonzero(
            (self.low < self.high)
            & np.array([names is None or x in names for x in self.names], bool)
        )
        if not len(varied):
            return self.nominal[None, :]
        rng = np.random.default_rng(seed)
        if len(varied) <= _ALL_VERTICES_UP_TO:
            vertices = np.array(list(itertools.product((0.0, 1.0), repeat=len(varied))))
        else:
            vertices = rng.integers(0, 2, (2**_ALL_VERTICES_UP_TO, len(varied))).astype(float)
        from scipy.stats import qmc  # slow to load, and no proof needs it

        inside = qmc.Sobol(len(varied), seed=rng).random_base2(int(interior).bit_length())
        unit = np.vstack([vertices, inside[:interior]])
        points = np.tile(self.nominal, (1 + len(unit), 1))
        points[1:, varied] = self.low[varied] * (1 - unit) + self.high[varied] * unit
        return points

    def climb(
        self,
        score: Callable[[Array], Array],
        start: Array,
        step: float = 0.25,
        resolution: float = 1e-6,
        rounds: int = 60,
    ) -> tuple[Array, float]:
        """A local maximum of a batched `score`, and its value, by compass search from `start`."""
        best, value = start, float(score(start[None, :])[0])
        moves = np.diag(self.high - self.low)
        previous = start
        for _ in range(rounds if len(self) else 0):
            lengths = np.array([1, -1, step, -step, step / 4, -step / 4])
            trials = np.clip(best + lengths[:, None, None] * moves, self.low, self.high)
            values = np.nan_to_num(score(trials.reshape(-1, len(self))), nan=-np.inf)
            values = values.reshape(len(lengths), len(self))
            # Besides the best single move: all gainful moves at once, and a run along the ridge.
            axes, pick = np.arange(len(self)), values.argmax(axis=0)
            joint = np.where(values[pick, axes] > value, trials[pick, axes, axes], best)
            single = trials.reshape(-1, len(self))[values.argmax()]
            runs = [single + k * (single - previous) for k in (1, 4)]
            finalists = np.clip([single, joint, *runs], self.low, self.high)
            scores = np.nan_to_num(score(finalists), nan=-np.inf)
            if scores.max() > value + 1e-13 * abs(value):
                previous, best, value = best, finalists[scores.argmax()], float(scores.max())
            elif step < resolution:
                break
            else:
                step /= 16
        return best, value

    def worst(
        self, score: Callable[[Array], Array], points: Array, resolution: float = 1e-6
    ) -> tuple[Array, float]:
        """The highest `score` found by climbing from the best of `points`."""
        start = points[np.nan_to_num(score(points), nan=-np.inf).argmax()]
        return self.climb(score, start, resolution=resolution)
