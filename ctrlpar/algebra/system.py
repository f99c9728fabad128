"""Linear systems as equations between named signals.

A gain is a matrix of exact numbers, expressions or floats. Float gains may be sparse, or hold a
batch of systems on their leading axes. The gains of one system are all exact or all floats.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType

import numpy as np
from scipy import sparse

from ctrlpar.algebra import exact
from ctrlpar.algebra.exact import Array, Floats
from ctrlpar.algebra.frozen import sealed

#: The right-hand side of one equation: Σ gain · signal, by the signal's name.
Terms = Mapping[str, Array]
Names = str | Sequence[str]


@dataclass(frozen=True, eq=False)
class System:
    """Each state's rate and each output, as a sum of gains times signals.

    A signal is a state, an output, or else an input. With a `sample_time`, a state's equation
    gives its next value in place of its rate.

    Examples
    --------
    >>> one = np.ones((1, 1))
    >>> lag = System({"x": {"x": -one, "u": one}}, {"y": {"x": one}})
    >>> feedback = System({}, {"u": {"y": -3 * one}})
    >>> connect(lag, feedback).A
    array([[-4.]])
    """

    rates: Mapping[str, Terms]
    outputs: Mapping[str, Terms]
    sample_time: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "rates", sealed(self.rates))
        object.__setattr__(self, "outputs", sealed(self.outputs))

    @cached_property
    def widths(self) -> Mapping[str, int]:
        """How many numbers each signal has."""
        found = {}
        for name, terms in [*self.rates.items(), *self.outputs.items()]:
            for signal, gain in terms.items():
                found[name], found[signal] = gain.shape[-2:]
        return MappingProxyType(found)

    @property
    def states(self) -> list[str]:
        return list(self.rates)

    @property
    def inputs(self) -> list[str]:
        return [name for name in self.widths if name not in self.rates and name not in self.outputs]

    @property
    def order(self) -> int:
        return sum(self.widths[name] for name in self.rates)

    @property
    def A(self) -> Array:
        return self.matrix(self.states, self.states)

    def B(self, inputs: Names) -> Array:
        return self.matrix(self.states, inputs)

    def C(self, outputs: Names) -> Array:
        """A state may be asked for as an output."""
        if isinstance(outputs, str) and outputs in self.rates:
            return self.select(outputs)
        return self.matrix(outputs, self.states)

    def slices(self, names: Iterable[str] | None = None) -> dict[str, slice]:
        """Where each signal lies when they are stacked; by default the states."""
        found, start = {}, 0
        for name in self.states if names is None else names:
            found[name] = slice(start, start + self.widths[name])
            start = found[name].stop
        return found

    def select(self, state: str) -> Array:
        """The rows that pick one state out of all."""
        return np.eye(self.order, dtype=int)[self.slices()[state]]

    def matrix(self, equations: Names, signals: Names) -> Array:
        """The gains from `signals` to the rates or outputs named in `equations`, stacked."""
        rows, columns = (self.slices(_listed(names)) for names in (equations, signals))
        shape = [max((x.stop for x in spans.values()), default=0) for spans in (rows, columns)]
        blocks = [
            (rows[name], columns[signal], gain)
            for name in rows
            for signal, gain in (self.rates.get(name) or self.outputs[name]).items()
            if signal in columns
        ]
        if self._is_sparse:
            return _stacked_sparse(blocks, shape)
        result = (
            exact.zeros(*shape) if self._is_exact else np.zeros((*self._batch, *shape), self._type)
        )
        for row, column, gain in blocks:
            result[..., row, column] += gain
        return result

    def map(self, function: Callable[[Array], Array]) -> System:
        """With `function` applied to every gain."""
        rates, outputs = (
            {name: {x: function(gain) for x, gain in terms.items()} for name, terms in part.items()}
            for part in (self.rates, self.outputs)
        )
        return System(rates, outputs, self.sample_time)

    def in_floats(self) -> System:
        return self.map(exact.floats)

    def member(self, index: int | Array) -> System:
        """One system out of a batch, or a smaller batch for an array of indices."""
        return self.map(lambda gain: gain[index] if gain.ndim > 2 else gain)

    def renamed(self, **names: str) -> System:
        rates, outputs = (
            {
                names.get(name, name): {names.get(x, x): gain for x, gain in terms.items()}
                for name, terms in part.items()
            }
            for part in (self.rates, self.outputs)
        )
        return System(rates, outputs, self.sample_time)

    def response(self, outputs: Names, inputs: Names, s: Floats) -> Floats:
        """The transfer matrix at the points `s`, with shape (batch, points, outputs, inputs)."""
        A, B, C, D = (
            dense(x)[..., None, :, :]
            for x in (self.A, self.B(inputs), self.C(outputs), self.matrix(outputs, inputs))
        )
        return C @ np.linalg.solve(s[..., None, None] * np.eye(self.order) - A, B) + D

    @cached_property
    def _gains(self) -> list[Array]:
        equations = [*self.rates.values(), *self.outputs.values()]
        return [gain for terms in equations for gain in terms.values()]

    @cached_property
    def _is_sparse(self) -> bool:
        return not all(isinstance(gain, np.ndarray) for gain in self._gains)

    @cached_property
    def _type(self) -> np.dtype:
        return np.result_type(float, *{gain.dtype for gain in self._gains})

    @property
    def _is_exact(self) -> bool:
        return self._type.hasobject

    @cached_property
    def _batch(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*{gain.shape[:-2] for gain in self._gains})

    def __reduce__(self) -> tuple[type[System], tuple[object, ...]]:
        rates, outputs = (
            {name: dict(terms) for name, terms in part.items()}
            for part in (self.rates, self.outputs)
        )
        return System, (rates, outputs, self.sample_time)


def connect(*systems: System) -> System:
    """Join signals of the same name. The result's equations hold only states and free inputs."""
    rates = {name: terms for system in systems for name, terms in system.rates.items()}
    outputs = {name: terms for system in systems for name, terms in system.outputs.items()}
    if len(rates | outputs) < sum(len(x.rates) + len(x.outputs) for x in systems):
        raise ValueError("Two equations define the same signal.")
    timebases = {system.sample_time for system in systems if system.rates}
    if len(timebases) > 1:
        raise ValueError("The systems have different timebases.")
    solved: dict[str, Terms] = {}

    def substituted(terms: Terms, path: tuple[str, ...] = ()) -> Terms:
        result: dict[str, Array] = {}
        for signal, gain in terms.items():
            if signal in outputs:
                parts = {x: _product(gain, inner) for x, inner in output(signal, path).items()}
            else:
                parts = {signal: gain}
            for name, part in parts.items():
                result[name] = result[name] + part if name in result else part
        return result

    def output(name: str, path: tuple[str, ...] = ()) -> Terms:
        if name in path:
            raise ValueError(f"There is an algebraic loop through {name}.")
        if name not in solved:
            solved[name] = substituted(outputs[name], (*path, name))
        return solved[name]

    return System(
        {name: substituted(terms) for name, terms in rates.items()},
        {name: output(name) for name in outputs},
        timebases.pop() if timebases else None,
    )


def static(**outputs: Terms) -> System:
    """A system with no states."""
    return System({}, outputs)


def dense(gain: Array) -> Array:
    return gain if isinstance(gain, np.ndarray) else gain.toarray()


def _listed(names: Names) -> Sequence[str]:
    return [names] if isinstance(names, str) else names


def _product(left: Array, right: Array) -> Array:
    if left.dtype.hasobject and right.dtype.hasobject and min(left.size, right.size) > 16:
        with suppress(TypeError):  # FLINT is quicker, but takes no expressions
            return exact.product(left, right)
    return left @ right


def _stacked_sparse(blocks: Sequence[tuple[slice, slice, Array]], shape: Sequence[int]) -> Array:
    result = sparse.csr_array(tuple(shape))
    for rows, columns, gain in blocks:
        entries = sparse.coo_array(gain)
        place = entries.row + rows.start, entries.col + columns.start
        result = result + sparse.csr_array((entries.data, place), shape=tuple(shape))
    return result
