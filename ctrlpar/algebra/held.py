"""The pulse transfer matrix of x' = A(w) x + B(w) u under held inputs, enclosed on a region.

The variable is s in z = radius · (1 + s)/(1 - s), which maps the left half-plane onto the disc
|z| < radius. Slow modes lie near s = 0, where doubles are dense, so fast sampling loses nothing.
Nothing is assumed of the frequencies: a resonance beyond the Nyquist frequency folds as it must.

A step begins when u changes. A phase is the part of a step that has passed since, from 0 to 1.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from flint import fmpq, fmpq_mpoly

from ctrlpar.algebra.determinant import Minor
from ctrlpar.algebra.exact import Array, Floats
from ctrlpar.algebra.expression import Expression, as_expression, parameters_of
from ctrlpar.algebra.interval import Interval, affine_bounds
from ctrlpar.algebra.ring import Ring
from ctrlpar.algebra.taylor import BYTES_PER_ENTRY, TaylorModel, monomials
from ctrlpar.algebra.taylor_minors import SystemMinors

_ORDERS = (2, 4, 6, 9, 12)
_MOST_PAIRS = 20_000  # of monomials in one product; beyond that, halving the region is cheaper


@dataclass(frozen=True)
class Pulse:
    """Minors of a `Held` system, one in each row, lowest power of s first.

    The model's variables run over [-1, 1], and each rises with its parameter in `names`.
    """

    polynomials: TaylorModel
    names: list[str]


class Impulse(NamedTuple):
    """An input that acts only at one phase of each step, where its area is the step's length."""

    phase: Expression
    #: The outputs that are read later in the same step.
    followers: frozenset[int]


@dataclass(frozen=True, eq=False)
class Held:
    """x' = A x + B u, where u is held for `step` seconds. Output k is C[k] · (x, u) at `phases[k]`.

    The entries are numbers or expressions. With an `impulse`, the last input is that and is not
    held, and no output has a direct term in it.

    From one step to the next this is a transfer matrix G(z). Each minor of G is given times
    d = (1 - s)^n det(zI - exp(A·step)) for n states, which makes it a polynomial in s.
    """

    A: Array
    B: Array
    C: Array
    step: fmpq
    phases: Sequence[Expression]
    impulse: Impulse | None = None

    @property
    def order(self) -> int:
        return len(self.A)

    @cached_property
    def joint(self) -> Array:
        """The rate of (x, u)."""
        upper = np.hstack([self.A, self.B])
        return np.vstack([upper, np.zeros((self.B.shape[1], len(upper.T)), dtype=int)])

    @cached_property
    def entries(self) -> list[Expression]:
        """Those of `joint`, of C, the outputs' phases, and any impulse's."""
        phases = [*self.phases, self.impulse.phase] if self.impulse else self.phases
        return [as_expression(x) for x in (*self.joint.flat, *self.C.flat, *phases)]

    @cached_property
    def ring(self) -> Ring:
        return Ring(self.entries)

    @cached_property
    def _ratios(self) -> list[tuple[fmpq_mpoly, fmpq_mpoly]]:
        return self.ring.ratios(self.entries)

    @cached_property
    def _divided_by(self) -> set[str]:
        """The parameters that are best followed by their reciprocals, as R is in 1/(RC)."""
        ring = self.ring
        in_atoms = {p.name for p in parameters_of(ring.atoms)}
        return {
            p.name
            for p in ring.parameters
            if any((bottom % ring.generator(p)).is_zero() for _, bottom in self._ratios)
        } - in_atoms

    def enclose(
        self,
        minors: Sequence[Minor],
        region: Mapping[str, Interval],
        radius: fmpq,
        tolerance: float,
        spend: Callable[[float], None],
    ) -> Pulse:
        """Polynomials of low degree in w, whose remainders aim at `tolerance`, relatively.

        `spend` is called now and then with the bytes in use. Raises Undefined if the region is
        too wide for any bound, and TooLarge if there are too many coupled states.
        """
        names = [p.name for p in self.ring.parameters if region[p.name].radius]
        previous: Floats | float = math.inf
        for order in _orders(len(names)):
            variables = _Variables(self.ring, region, names, self._divided_by, order)
            spend(BYTES_PER_ENTRY * len(variables.basis.left) * self.joint.size)
            upper, lower = self._system_matrix(variables, radius)
            found = SystemMinors(upper, lower, max(x.size for x in minors), spend)
            model = TaylorModel.stack([found[x] for x in minors])
            allowed = tolerance * np.array([_envelope(row) for row in model.size])
            still_improving = (allowed < model.radius) & (model.radius < previous / 2)
            # A minor that is zero, as of two equal rows, would ask for ever higher orders.
            if not still_improving[(model.mass > model.radius).any(axis=1)].any():
                break
            previous = model.radius
        return Pulse(model.economized(np.maximum(allowed, model.radius)), names)

    def _system_matrix(
        self, variables: _Variables, radius: fmpq
    ) -> tuple[TaylorModel, TaylorModel]:
        """(1 - s) [zI - Φ, -Γ] and [C, D] of the system from one step to the next."""
        number, width = variables.number, len(self.joint)
        entries = [variables.ratio(*x) for x in self._ratios]
        matrices, phases = self.joint.size + self.C.size, self.entries
        stacked = TaylorModel.stack(entries[:matrices]).arranged(
            lambda x: x.reshape(*x.shape[:-1], -1, width)
        )
        everything, states = slice(None), slice(self.order)
        rate = _block(stacked, slice(width), everything) * number(self.step)
        C = _block(stacked, slice(width, None), everything)
        parts = {repr(x): model for x, model in zip(phases[matrices:], entries[matrices:])}
        parts |= {"0": number(fmpq(0)), "1": number(fmpq(1))}

        @cache
        def change(start: str, end: str) -> TaylorModel:
            """Of (x, u) between two phases, which are given by their texts."""
            if start == end:
                return rate * number(fmpq(0))
            return (rate * (parts[end] - parts[start])).expm1()

        rows = [_block(C, slice(k, k + 1), everything) for k in range(len(self.C))]
        upper = _block(change("0", "1"), states, everything)
        lower = [row + row @ change("0", repr(x)) for row, x in zip(rows, self.phases)]
        if self.impulse:
            start, others = repr(self.impulse.phase), slice(-1)
            jump = _block(rate, everything, slice(-1, None))
            column = _block(jump + change(start, "1") @ jump, states, everything)
            upper = _block(upper, everything, others).beside(column)
            for k, phase in enumerate(self.phases):
                seen = jump * number(fmpq(0))
                if k in self.impulse.followers:
                    seen = jump + change(start, repr(phase)) @ jump
                lower[k] = _block(lower[k], everything, others).beside(rows[k] @ seen)
        unit = TaylorModel.constant(variables.basis, np.eye(self.order, width))
        pencil = _linear(unit * number(radius - 1) - upper, unit * number(radius + 1) + upper)
        return pencil, TaylorModel.stack(lower).arranged(itemgetter(np.s_[..., 0, :]))


def _orders(count: int) -> Iterator[int]:
    if count == 0:
        yield 0
        return
    affordable = [k for k in _ORDERS if math.comb(2 * count + k, k) <= _MOST_PAIRS]
    yield from affordable or [1]


def _envelope(sizes: Floats) -> Floats:
    """The least log-concave bound on a polynomial's coefficients: below it, they hardly count."""
    with np.errstate(divide="ignore"):
        logs = np.log(sizes)
    present = np.flatnonzero(sizes)
    for first in present:
        for last in present[present > first + 1]:
            line = np.linspace(logs[first], logs[last], last - first + 1)
            logs[first : last + 1] = np.maximum(logs[first : last + 1], line)
    return np.exp(logs)


def _linear(constant: TaylorModel, slope: TaylorModel) -> TaylorModel:
    """constant + s · slope, with the powers of s on a new last axis."""
    return TaylorModel.stack([constant, slope], axis=-1)


def _block(model: TaylorModel, rows: slice, columns: slice) -> TaylorModel:
    return model.arranged(itemgetter(np.s_[..., rows, columns]))


class _Variables:
    """A ring's parameters and atoms on a region, as Taylor models.

    A parameter in `divided_by` is replaced by its reciprocal if its range allows, so that 1/R is
    linear in the variable however wide R's range is.
    """

    def __init__(
        self,
        ring: Ring,
        region: Mapping[str, Interval],
        names: list[str],
        divided_by: set[str],
        order: int,
    ) -> None:
        self.basis = monomials(len(names), order)
        self.inverted = [False] * len(ring.variables)
        self.models = []
        for k, p in enumerate(ring.parameters):
            first, last = region[p.name].low, region[p.name].high
            if p.name in divided_by and first * last > 0:
                self.inverted[k], first, last = True, 1 / first, 1 / last
            slopes = [(last - first) / 2 * int(name == p.name) for name in names]
            self.models.append(TaylorModel.affine(self.basis, (first + last) / 2, slopes))
        for atom in ring.atoms:
            fit, rest = affine_bounds(atom, region)
            slopes = [fit.get(name, 0) * region[name].radius for name in names]
            self.models.append(TaylorModel.affine(self.basis, rest.middle, slopes, rest.radius))

    def number(self, value: fmpq) -> TaylorModel:
        return TaylorModel.affine(self.basis, value)

    def ratio(self, top: fmpq_mpoly, bottom: fmpq_mpoly) -> TaylorModel:
        if top.is_zero():
            return self.number(fmpq(0))
        highest = [max(a, b) for a, b in zip(top.degrees()[1:], bottom.degrees()[1:])]

        def value(polynomial: fmpq_mpoly) -> TaylorModel:
            """With each inverted parameter w, divided by w to its highest power in the ratio."""
            total = self.number(fmpq(0))
            for powers, coefficient in polynomial.terms():
                term = self.number(coefficient)
                for model, inverted, k, most in zip(
                    self.models, self.inverted, powers[1:], highest
                ):
                    for _ in range(most - k if inverted else k):
                        term = term * model
                total = total + term
            return total

        return (
            value(top)
            if bottom.is_one() and top.is_constant()
            else value(top) * value(bottom).reciprocal()
        )
