"""The uncertain plant x' = A x + B u + E v, y = C x + D u, behind a dead time."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from ctrlpar.algebra import exact
from ctrlpar.algebra.arrays import Entries, Number, expressions, square, vector
from ctrlpar.algebra.exact import Floats
from ctrlpar.algebra.expression import (
    Expression,
    Parameter,
    all_zero,
    describe_point,
    evaluate,
    evaluate_array,
    exact_array,
    parameters_of,
)
from ctrlpar.algebra.frozen import Frozen
from ctrlpar.errors import InputError
from ctrlpar.model import foreign, sections, transfer
from ctrlpar.model.plant_parts import PlantMatrices, at_input, feedthrough, per_state

if TYPE_CHECKING:
    import control
    import scipy.signal


PlantFunction = Callable[[dict[str, float]], object]


def by_name(parameters: Iterable[Parameter]) -> dict[str, Parameter]:
    listed = list(parameters)
    if not all(isinstance(p, Parameter) for p in listed):
        raise InputError("`parameters` must be a list of ctrlpar.Parameter.")
    return {p.name: p for p in parameters_of(listed)}


class Plant(Frozen):
    """What the actuators drive together: x' = A x + B u + E v and y = C x + D u.

    Parameters
    ----------
    A, B, C : array_like
        Entries are numbers or expressions in `Parameter`s. B has a column for each input, and C a
        row for each output. For one input or output, either may be flat.
    E : array_like, optional
        How the exosystem's state v drives the plant: one row per state.
    D : array_like, optional
        The feedthrough.
    delay : float or expression, optional
        Dead time at the input, in seconds.
    unmodelled : str or transfer function, optional
        A stable weight in s. The true plant is G (1 + unmodelled · Δ), on each input, for any
        stable Δ with a peak gain of 1 or less.
    parameters : list of Parameter, optional
        The meaning of the names in entries that are strings or SymPy expressions.

    Attributes
    ----------
    order, inputs, outputs : int
        The numbers of states, inputs and outputs.

    Examples
    --------
    >>> import ctrlpar
    >>> ctrlpar.Plant(A=[[-1]], B=[[1, 2]], C=[1], delay=0.1).inputs
    2
    """

    #: Sentences on what was decided in floating point while a library's system was converted.
    conversion: tuple[str, ...] = ()
    #: False if the state is an internal choice, as for a transfer function.
    has_states = True
    #: The transfer function that it was made from, if any. It is only for display.
    ratio: transfer.Ratio | sections.Formula | None = None
    function: PlantFunction | None = None
    delay: Expression | None = None
    unmodelled: transfer.Ratio | None = None

    def __init__(
        self,
        A: Entries,
        B: Entries,
        C: Entries,
        E: Entries | None = None,
        *,
        D: Entries | None = None,
        delay: Number | None = None,
        unmodelled: Number | control.LTI | None = None,
        parameters: Iterable[Parameter] = (),
    ) -> None:
        names = by_name(parameters)
        self.A = square(A, "A", names)
        n = self.order = len(self.A)
        B, C = per_state(B, "B", n, 0, names), per_state(C, "C", n, 1, names)
        D = feedthrough(D, (len(C), B.shape[1]), names)
        self.outputs, self.inputs = D.shape
        self.E = np.empty((n, 0), dtype=object) if E is None else expressions(E, "E", names)
        if n and self.E.ndim < 2 and (n == 1 or self.E.size == n):
            self.E = self.E.reshape(n, -1)
        if self.E.ndim != 2 or len(self.E) != n:
            raise InputError(f"E has shape {self.E.shape}, but it needs one row per state: {n}.")
        self.B = B[:, 0] if self.inputs == 1 else B
        self.C = C[0] if self.outputs == 1 else C
        self.D = D
        self.entries = (*self.A.flat, *B.flat, *C.flat, *D.flat)
        self._seal(**at_input(delay, unmodelled, names))

    @classmethod
    def from_tf(
        cls,
        numerator: Entries,
        denominator: Entries | None = None,
        *,
        delay: Number | None = None,
        unmodelled: Number | control.LTI | None = None,
        parameters: Iterable[Parameter] = (),
    ) -> Plant:
        """From a transfer function. A common factor is never cancelled: it is a hidden mode.

        Parameters
        ----------
        numerator, denominator : list, or one str or SymPy expression
            Coefficients, highest power first; or the whole function of s, which may have a factor
            ``exp(-tau*s)``.
        delay : float or expression, optional
        unmodelled : str or transfer function, optional
        parameters : list of Parameter, optional
            As for `Plant`.

        Returns
        -------
        Plant

        Examples
        --------
        >>> import ctrlpar
        >>> J = ctrlpar.Parameter("J", 0.5, percent=20)
        >>> ctrlpar.Plant.from_tf([1], [J, 1, 0]).order
        2
        >>> ctrlpar.Plant.from_tf("exp(-0.1*s) / (J*s + 1)", parameters=[J]).delay
        0.1
        """
        names = by_name(parameters)
        given: object = numerator
        if denominator is not None:
            given = transfer.Ratio.of(
                vector(numerator, "the numerator", names=names),
                vector(denominator, "the denominator", names=names),
            )
        (A, B, C, D), ratio = sections.realize(given, names)
        plant = Plant(A, B, C, D=D, delay=ratio.delay)
        plant._seal(has_states=False, ratio=ratio)
        return plant.with_input(delay, unmodelled, names)

    @classmethod
    def from_normal_form(
        cls,
        *,
        c: Entries,
        b: Number,
        A1: Entries = (),
        A2: Entries = (),
        A3: Entries = (),
        E0: Entries | None = None,
        Er: Entries | None = None,
    ) -> Plant:
        """From z' = A1 z + A2 ξ1 + E0 v and ξr' = A3 z + c·ξ + Er v + b u. The state is (z, ξ).

        Parameters
        ----------
        c, b, A1, A2, A3, E0, Er : array_like
            The relative degree r is the length of c, and y = ξ1.

        Returns
        -------
        Plant

        Examples
        --------
        >>> import ctrlpar
        >>> ctrlpar.Plant.from_normal_form(c=[0, -2], b=2).order
        2
        """
        A1, c = square(A1, "A1"), vector(c, "c")
        m, n = len(A1), len(A1) + len(c)
        if not len(c):
            raise InputError("c is empty, so the relative degree is 0. It must be at least 1.")
        A = np.eye(n, k=1, dtype=int).astype(object)
        A[:m, :m], A[:m, m] = A1, vector(A2, "A2", m)
        A[-1, :m], A[-1, m:] = vector(A3, "A3", m), c
        E = None
        if Er is not None or (E0 is not None and m):
            top = expressions([] if E0 is None else E0, "E0")
            q = top.size // m if Er is None else len(vector(Er, "Er"))
            E = np.zeros((n, q), dtype=int).astype(object)
            if top.size and (top.size != m * q or (top.ndim == 2 and m > 1 and len(top) != m)):
                raise InputError(f"E0 has shape {top.shape}, but it must be {(m, q)}.")
            E[:m] = top.reshape(m, q) if top.size else 0
            E[-1] = 0 if Er is None else vector(Er, "Er")
        return Plant(A, [0] * (n - 1) + [vector(b, "b", 1)[0]], np.eye(n, dtype=int)[m], E)

    @classmethod
    def from_system(
        cls,
        system: control.LTI | scipy.signal.lti,
        E: Entries | None = None,
        *,
        delay: Number | None = None,
        unmodelled: Number | control.LTI | None = None,
    ) -> Plant:
        """From a continuous-time model of python-control, SciPy (`lti`) or harold.

        Parameters
        ----------
        system : state-space model or transfer function
        E : array_like, optional
        delay : float or expression, optional
        unmodelled : str or transfer function, optional
            As for `Plant`.

        Returns
        -------
        Plant

        Examples
        --------
        >>> import ctrlpar, control
        >>> ctrlpar.Plant.from_system(control.tf([1], [1, 2, 0])).order
        2
        """
        found = foreign.read(system, "plant")
        if not found.has_states and E is not None:
            raise InputError("A transfer function has no states for E to act on.")
        if isinstance(found.model, transfer.Ratio):
            plant = cls.from_tf(found.model.top, found.model.bottom, delay=found.delay)
        else:
            A, B, C, D = found.model
            plant = Plant(A, B, C, E, D=D, delay=found.delay)
        plant._seal(conversion=found.notes)
        return plant.with_input(delay, unmodelled, {})

    @classmethod
    def from_function(
        cls,
        function: PlantFunction,
        parameters: Iterable[Parameter],
        *,
        delay: Number | None = None,
    ) -> Plant:
        """From a Python function. Such a plant can only be sampled, and is never proved over W.

        Parameters
        ----------
        function : callable
            Takes a dict of the parameters' values. Returns (A, B, C), (A, B, C, E) or a system.
        parameters : list of Parameter
        delay : float or expression, optional
            As for `Plant`.

        Returns
        -------
        Plant

        Examples
        --------
        >>> import ctrlpar
        >>> a = ctrlpar.Parameter("a", 1, percent=10)
        >>> ctrlpar.Plant.from_function(lambda w: (-w["a"], 1, 1), [a]).order
        1
        """
        names = by_name(parameters)
        plant = copy.copy(_call(function, {name: p.nominal for name, p in names.items()}))
        plant._seal(function=function, entries=tuple(names.values()))
        return plant.with_input(delay, None, names)

    @classmethod
    def from_mat(
        cls,
        path: str | PathLike[str],
        *,
        delay: Number | None = None,
        unmodelled: Number | control.LTI | None = None,
    ) -> Plant:
        """From the matrices A, B, C and optionally D in a MATLAB file (up to version 7).

        `Ev` is the disturbance matrix, and so is an `E` that is not square. A square `E` may be a
        descriptor matrix, and is refused. `InputDelay`, `OutputDelay` and `IODelay` are read.

        Parameters
        ----------
        path : str or path
        delay : float or expression, optional
        unmodelled : str or transfer function, optional
            As for `Plant`.

        Returns
        -------
        Plant

        Examples
        --------
        >>> import ctrlpar, scipy.io, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     scipy.io.savemat(f"{folder}/plant.mat", {"A": -1, "B": 1, "C": 1})
        ...     ctrlpar.Plant.from_mat(f"{folder}/plant.mat")
        Plant(order 1)
        """
        from ctrlpar.model.matlab import read_matrices

        return Plant(**read_matrices(path)).with_input(delay, unmodelled, {})

    def with_input(
        self,
        delay: Number | None,
        unmodelled: Number | control.LTI | None,
        names: Mapping[str, Expression],
    ) -> Plant:
        """A copy with a dead time or unmodelled dynamics at its input."""
        if delay is not None and self.delay is not None:
            raise InputError(
                "The delay is given twice: in the plant's own model, and as delay. Give one."
            )
        plant = copy.copy(self)
        plant._seal(**at_input(delay, unmodelled, names))
        return plant

    def __repr__(self) -> str:
        shape = "" if self.is_scalar else f", {self.inputs} inputs, {self.outputs} outputs"
        delay = "" if self.delay is None else f", delay {self.delay}"
        return f"Plant(order {self.order}{shape}{delay})"

    @property
    def is_scalar(self) -> bool:
        """Whether it has one input and one output."""
        return self.inputs == self.outputs == 1

    @property
    def has_feedthrough(self) -> bool:
        return not all_zero(self.D.flat)

    @property
    def matrices(self) -> PlantMatrices:
        """As expressions. For a function, they are the nominal plant's."""
        B, C = self.B.reshape(self.order, self.inputs), self.C.reshape(self.outputs, self.order)
        return PlantMatrices(self.A, B, C, self.D, self.E)

    def exact_at(self, w: Mapping[str, Any]) -> PlantMatrices:
        """In rational numbers at one point."""
        plant = self
        if self.function is not None:
            values = evaluate(self.entries, {name: float(x) for name, x in w.items()})
            point = {repr(p): float(x) for p, x in zip(self.entries, values)}
            plant = _call(self.function, point)
            if (plant.E.shape, plant.D.shape) != (self.E.shape, self.D.shape):
                raise InputError(f"The plant's shape changes at {describe_point(point)}.")
            if plant.has_feedthrough and not self.has_feedthrough:
                raise InputError(f"The plant gains a feedthrough at {describe_point(point)}.")
        try:
            return plant.matrices.map(lambda M: exact_array(M, w))
        except InputError as error:
            raise InputError(f"The plant is undefined at {describe_point(w)}. {error}") from None

    def at(self, values: Mapping[str, Floats], count: int) -> PlantMatrices:
        """In floats at `count` points."""
        if self.function is None:
            return self.matrices.map(lambda M: evaluate_array(M, values, count))
        points = ({name: column[i] for name, column in values.items()} for i in range(count))
        each = (vars(self.exact_at(w)).values() for w in points)
        return PlantMatrices(*(exact.floats(np.stack(M)) for M in zip(*each)))


def _call(function: PlantFunction, w: dict[str, float]) -> Plant:
    result = function(dict(w))
    try:
        if isinstance(result, tuple | list):
            if len(result) not in (3, 4):
                raise InputError("It must return (A, B, C), (A, B, C, E) or a system.")
            return Plant(*result)
        if not isinstance(result, Plant):
            return Plant.from_system(result)
        if result.delay is not None or result.unmodelled is not None:
            raise InputError("Give a delay to from_function itself, and no unmodelled dynamics.")
        return result
    except InputError as error:
        raise InputError(f"The plant's function, at {describe_point(w)}: {error}") from None
