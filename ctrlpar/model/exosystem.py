"""The signals to track and to reject, as the output of v' = S v."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from flint import fmpq, fmpq_poly

from ctrlpar.algebra import exact
from ctrlpar.algebra.arrays import Entries, Number, expressions, known, number, square, vector
from ctrlpar.algebra.exact import Array, Exact
from ctrlpar.algebra.expression import all_zero, as_expression
from ctrlpar.algebra.frozen import Frozen, sealed
from ctrlpar.errors import MAX_ORDER, InputError, require_known, whole_number

SIGNAL_KEYS = ("amplitude", "omega", "hz", "phase", "slope", "power", "growth")
#: Terms to add up: numbers for constants, and dicts with the keys above.
Signal = Number | Mapping[str, Entries] | Sequence[Entries | Mapping[str, Entries]] | Array


class Exosystem(Frozen):
    """v' = S v, with the reference y0 = F v and a disturbance D v added to the plant's input.

    Give either the matrices or the signals.

    Parameters
    ----------
    S : array_like
        Known, with any eigenvalues: repeated ones, Jordan blocks and growing modes all work.
    F : array_like, optional
        A row for each of the plant's outputs; one row serves all. Zero by default. It may be
        uncertain.
    v0 : array_like, optional
        The initial state, all ones by default.
    D : array_like, optional
        The same as F, for the plant's inputs.
    reference, disturbance : list, optional
        Terms to add up. A number is a constant, ``{"slope": 2}`` a ramp, and
        ``{"amplitude": 3, "hz": 50, "phase": 0.1}`` a cosine (or ``"omega"``, in rad/s; the phase
        is in radians). ``"power": k`` multiplies a term by t^k, and ``"growth": g`` by exp(g t).
        An amplitude may be a list, with an entry for each output or input.

    Attributes
    ----------
    modes : ndarray
        The signals' modes, which are the roots of S's minimal polynomial.
    order : int
        How many there are.

    Examples
    --------
    >>> import ctrlpar
    >>> ripple = {"amplitude": 1, "omega": 3}
    >>> ctrlpar.Exosystem(reference=[{"slope": 2}], disturbance=[5, ripple]).order
    4
    """

    def __init__(
        self,
        S: Entries | None = None,
        F: Entries | None = None,
        v0: Entries | None = None,
        *,
        D: Entries | None = None,
        reference: Signal | None = None,
        disturbance: Signal | None = None,
    ) -> None:
        if reference is not None or disturbance is not None:
            if any(x is not None for x in (S, F, v0, D)):
                raise InputError(
                    "Give the exosystem either S, F and v0, or reference and disturbance, not both."
                )
            S, F, D, v0 = _from_signals(reference, disturbance)
        self.S = known(square(S, "S"), "S")
        q = len(self.S)
        if q == 0:
            raise InputError("The exosystem is empty. For a constant set point give reference=[0].")
        self.F, self.D = _rows(F, "F", q), _rows(D, "D", q)
        self.v0 = known(vector([1] * q if v0 is None else v0, "v0", q), "v0")
        self._seal()

    @cached_property
    def polynomial(self) -> fmpq_poly:
        """The minimal polynomial p of S."""
        return exact.to_flint(self.S).minpoly()

    @property
    def order(self) -> int:
        """The degree of p, which is the order of each internal model."""
        return int(self.polynomial.degree())

    @cached_property
    def modes(self) -> Array:
        """The roots of p."""
        return exact.roots(self.polynomial)

    @cached_property
    def lasting(self) -> fmpq_poly:
        """The factor of p whose modes do not die out."""
        factors = (f for f in exact.factors(self.polynomial) if not exact.is_stable(f))
        return math.prod(factors, start=fmpq_poly([1]))

    @cached_property
    def reference_polynomial(self) -> fmpq_poly:
        """The factor of `lasting` with the modes that the reference can hold, anywhere in W."""
        found = fmpq_poly([1])
        for unit, weights in zip(exact.identity(len(self.S)), np.atleast_2d(self.F).T):
            if not all_zero(weights):
                found = exact.least_multiple(found, annihilator(unit, self.S))
        return found.gcd(self.lasting)

    @cached_property
    def constant_part(self) -> Array:
        """The part of v0 at the mode 0. F times this is the reference's constant term."""
        zeros = next(k for k, c in enumerate(self.polynomial.coeffs()) if c != 0)
        others = self.polynomial.right_shift(zeros)
        # This polynomial is 1 at the mode 0 and vanishes at the others, so in S it projects.
        projection = others * others.xgcd(fmpq_poly([1]).left_shift(zeros))[1] * min(zeros, 1)
        found = exact.zeros(len(self.S))
        for coefficient in reversed(projection.coeffs()):
            found = self.S @ found + self.v0 * coefficient
        return sealed(found)

    def __repr__(self) -> str:
        return f"Exosystem(modes {np.round(self.modes, 6).tolist()})"


def annihilator(row: Exact, S: Exact) -> fmpq_poly:
    """The polynomial of the modes that the signal row · v holds."""
    basis, pivots = exact.row_basis(exact.krylov(row, S, len(S) + 1).T)
    return fmpq_poly([*-basis[:, len(pivots)], 1])


def _rows(values: Entries | None, name: str, width: int) -> Array:
    """Flat if there is only one."""
    array = expressions([0] * width if values is None else values, name)
    several = array.ndim == 2 and len(array) > 1 and array.shape[1] == width
    return array if several else vector(array, name, width)


@dataclass(frozen=True)
class _Term:
    mode: tuple[fmpq, fmpq]  # (growth, omega)
    power: int
    amplitudes: Array
    phase: float


def _terms(signal: Any, name: str) -> list[_Term]:
    listed = [] if signal is None else signal if isinstance(signal, list | tuple) else [signal]
    terms = []
    for given in listed:
        term = dict(given) if isinstance(given, Mapping) else {"amplitude": given}
        require_known(term, SIGNAL_KEYS, f"a key of a {name}")
        for a, b in [("omega", "hz"), ("amplitude", "slope"), ("power", "slope")]:
            if a in term and b in term:
                raise InputError(f"A term of the {name} has both {a} and {b}. Give one.")
        if "slope" in term:
            term |= {"amplitude": term["slope"], "power": 1}
        amplitudes = vector(term.get("amplitude"), f"The amplitude of the {name}")
        omega = number(term.get("omega", 0), "omega")
        if "hz" in term:
            omega = exact.rational(2 * math.pi) * number(term["hz"], "hz")
        if omega < 0:
            raise InputError(f"A frequency of the {name} is negative.")
        power = whole_number(float(number(term.get("power", 0), "power")), "power")
        mode = number(term.get("growth", 0), "growth"), omega
        terms.append(_Term(mode, power, amplitudes, float(number(term.get("phase", 0), "phase"))))
    lengths = {len(term.amplitudes) for term in terms} - {1}
    if 0 in lengths or len(lengths) > 1:
        raise InputError(f"The amplitudes of the {name} must be numbers, or lists of one length.")
    return terms


def _from_signals(reference: Any, disturbance: Any) -> tuple[Array, Array, Array, Array]:
    """One chain per mode. Its k-th link is t^k/k! exp(gt) times (cos ωt, sin ωt), or times 1."""
    signals = [_terms(reference, "reference"), _terms(disturbance, "disturbance")]
    modes: list[tuple[fmpq, fmpq]] = []

    def find(mode: tuple[fmpq, fmpq]) -> int:
        # 60 Hz and 120π rad/s may differ in the last digit, and are meant as one mode.
        for index, (growth, omega) in enumerate(modes):
            if growth == mode[0] and abs(omega - mode[1]) * 10**14 <= omega:
                return index
        modes.append(mode)
        return len(modes) - 1

    links: dict[int, int] = {}
    for term in signals[0] + signals[1]:
        links[find(term.mode)] = max(links.get(find(term.mode), 0), term.power + 1)
    widths = [2 if omega else 1 for _, omega in modes]
    starts = [0]
    for index, width in enumerate(widths):
        starts.append(starts[-1] + width * links[index])
    q = starts[-1]
    if q > MAX_ORDER:
        raise InputError(f"The signals need {q} states, and the limit is {MAX_ORDER}.")
    S, v0 = exact.zeros(q, q), exact.zeros(q)
    for (growth, omega), width, start, stop in zip(modes, widths, starts, starts[1:]):
        v0[start] = 1
        S[start:stop, start:stop] = exact.identity(stop - start, -width)
        for i in range(start, stop, width):
            block = np.array([[growth, -omega], [omega, growth]])
            S[i : i + width, i : i + width] = block[:width, :width]

    def rows(terms: list[_Term]) -> Array:
        height = max((len(term.amplitudes) for term in terms), default=1)
        found = np.full((height, q), as_expression(0), dtype=object)
        for term in terms:
            width = widths[find(term.mode)]
            i = starts[find(term.mode)] + width * term.power
            for k, weight in enumerate([math.cos(term.phase), -math.sin(term.phase)][:width]):
                found[:, i + k] += term.amplitudes * weight * math.factorial(term.power)
        return found

    return S, rows(signals[0]), rows(signals[1]), v0
