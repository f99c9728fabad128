"""Taylor models: arrays of functions on [-1, 1]^p, each within a known radius of a polynomial.

The arithmetic is in doubles, and every operation adds its own rounding to the radius. A sum of m
products, in any order and with or without fused operations, errs by at most m·2⁻⁵² times the sum
of their sizes (Higham, Accuracy and Stability of Numerical Algorithms, section 3.1). An entry is
either exactly zero or has a radius of at least `_LEAST`, which covers every underflow.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache

import numpy as np
from flint import fmpq, fmpz_poly

from ctrlpar.algebra.exact import Floats
from ctrlpar.algebra.interval import Undefined

#: A product of arrays, such as np.matmul. It must broadcast, and only multiply and add entries.
Product = Callable[[Floats, Floats], Floats]

BYTES_PER_ENTRY = 32  # a double, and the copies that one product makes
_ROUNDING = 2.0**-52
_LEAST = 1e-150  # a product of two such sizes does not underflow
_UPWARD = 1 + 1e-9  # covers the rounding in a radius itself, a sum of under a million sizes
_MOST_SQUARINGS = 200


class Monomials:
    """The monomials in `count` variables up to a total degree, lowest degree first."""

    def __init__(self, count: int, order: int) -> None:
        self.count, self.order = count, order
        self.powers = [
            tuple(chosen.count(k) for k in range(count))
            for degree in range(order + 1)
            for chosen in itertools.combinations_with_replacement(range(count), degree)
        ]
        self.index = {powers: k for k, powers in enumerate(self.powers)}
        #: Row d picks the monomials of degree d.
        self.of_degree = np.equal.outer(range(order + 1), [sum(x) for x in self.powers]) * 1.0
        # The pairs of factors of each monomial, listed from its entry in `starts` on.
        pairs: list[tuple[int, int]] = []
        self.starts = []
        for powers in self.powers:
            self.starts.append(len(pairs))
            for left in itertools.product(*(range(k + 1) for k in powers)):
                right = tuple(k - j for k, j in zip(powers, left))
                pairs.append((self.index[left], self.index[right]))
        self.left, self.right = np.array(pairs).T


monomials = lru_cache(maxsize=16)(Monomials)


class TaylorModel:
    """Functions f with |f(x) - Σ coefficients[k] · monomial_k(x)| ≤ radius on all of [-1, 1]^p.

    Any operation raises Undefined if a number overflows.
    """

    def __init__(self, basis: Monomials, coefficients: Floats, radius: Floats | float) -> None:
        self.basis, self.coefficients = basis, coefficients
        #: A bound on the polynomial alone.
        self.mass = np.abs(coefficients).sum(axis=0)
        size = self.mass + radius
        if not np.isfinite(size).all():
            raise Undefined
        self.radius = np.where(size > 0, np.maximum(radius * _UPWARD, _LEAST), 0.0)

    @classmethod
    def affine(
        cls, basis: Monomials, value: fmpq, slopes: Sequence[fmpq] = (), radius: fmpq | int = 0
    ) -> TaylorModel:
        """The one function value + Σ slopes[k] · x_k, give or take `radius`."""
        given = [value, *slopes]
        size = sum(map(abs, given)) + radius
        if size > 10**300:
            raise Undefined
        coefficients = np.zeros(len(basis.powers))
        coefficients[: len(given)] = [float(x) for x in given]
        return cls(
            basis, coefficients, float(radius) + 2 * _ROUNDING * float(size) + _LEAST * bool(size)
        )

    @classmethod
    def constant(cls, basis: Monomials, values: Floats) -> TaylorModel:
        """These very doubles."""
        coefficients = np.zeros((len(basis.powers), *np.shape(values)))
        coefficients[0] = values
        return cls(basis, coefficients, 0.0)

    @classmethod
    def stack(cls, models: Sequence[TaylorModel], axis: int = 0) -> TaylorModel:
        """Along a new axis: 0 for a first one, or -1 for a last."""
        coefficients = np.stack([x.coefficients for x in models], axis=axis or 1)
        return cls(models[0].basis, coefficients, np.stack([x.radius for x in models], axis=axis))

    def beside(self, other: TaylorModel) -> TaylorModel:
        """The matrix with the other's columns after its own."""
        coefficients = np.concatenate([self.coefficients, other.coefficients], axis=-1)
        return TaylorModel(self.basis, coefficients, np.hstack([self.radius, other.radius]))

    def arranged(self, move: Callable[[Floats], Floats]) -> TaylorModel:
        """With entries picked or moved by `move`, which acts on the last axes."""
        return TaylorModel(self.basis, move(self.coefficients), move(self.radius))

    @cached_property
    def size(self) -> Floats:
        """A bound on |f|."""
        return (self.mass + self.radius) * _UPWARD

    def widened(self, extra: Floats | float) -> TaylorModel:
        return TaylorModel(self.basis, self.coefficients, self.radius + extra)

    def __neg__(self) -> TaylorModel:
        return TaylorModel(self.basis, -self.coefficients, self.radius)

    def __add__(self, other: TaylorModel) -> TaylorModel:
        total = self.coefficients + other.coefficients
        rounding = _ROUNDING * np.abs(total).sum(axis=0)
        return TaylorModel(self.basis, total, self.radius + other.radius + rounding)

    def __sub__(self, other: TaylorModel) -> TaylorModel:
        return self + -other

    def __mul__(self, other: TaylorModel) -> TaylorModel:
        """Entry by entry, or all entries by one function."""
        spread = (1,) * (self.radius.ndim - other.radius.ndim)
        if spread:
            other = other.arranged(lambda x: x.reshape(x.shape + spread))
        return self.times(other, np.multiply, 1)

    def __matmul__(self, other: TaylorModel) -> TaylorModel:
        return self.times(other, np.matmul, len(other.radius))

    def __truediv__(self, divisor: float) -> TaylorModel:
        """By a double that is at least 1."""
        radius = (self.radius + _ROUNDING * self.mass) / divisor
        return TaylorModel(self.basis, self.coefficients / divisor, radius)

    def times(self, other: TaylorModel, product: Product, summands: int) -> TaylorModel:
        """Each entry of `product` must be a sum of at most `summands` products of entries."""
        basis, a, b = self.basis, self.coefficients, other.coefficients
        with np.errstate(over="ignore", invalid="ignore"):
            kept = np.add.reduceat(product(a[basis.left], b[basis.right]), basis.starts, axis=0)
            own, others = (np.tensordot(basis.of_degree, np.abs(x), 1) for x in (a, b))
            # Degree d meets the other's d highest degrees in terms that the basis does not hold.
            dropped = product(own[1:], np.cumsum(others[::-1], axis=0)[:-1]).sum(axis=0)
            count = summands * min(len(a), 2**basis.order)
            rounding = count * _ROUNDING * product(self.mass, other.mass)
            carried = product(self.radius, other.size) + product(self.mass, other.radius)
            return TaylorModel(basis, kept, dropped + rounding + carried)

    def reciprocal(self) -> TaylorModel:
        """1/f = c/(1 - u) with u = 1 - cf, by the geometric series. Undefined unless |u| < 1."""
        if not (self.coefficients[0] != 0).all():
            raise Undefined
        with np.errstate(over="ignore"):
            c = TaylorModel.constant(self.basis, 1 / self.coefficients[0])
        one = TaylorModel.constant(self.basis, np.ones_like(self.radius))
        u, total = one - self * c, one
        if (u.size > 0.999).any():
            raise Undefined
        for _ in range(self.basis.order):
            total = one + u * total
        return total.widened(u.size ** (self.basis.order + 1) / (1 - u.size)) * c

    def expm1(self) -> TaylorModel:
        """exp(X) - I for a square matrix, by scaling and squaring.

        I is never added, so that a short step loses no digits.
        """
        unit = TaylorModel.constant(self.basis, np.eye(len(self.radius)))
        rate = np.abs(np.linalg.eigvals(self.size)).max()
        squarings = math.ceil(math.log2(max(4 * rate, 1)))
        if squarings > _MOST_SQUARINGS:
            raise Undefined
        X = self / 2.0**squarings
        length, tail = _series_length(X.size)
        change = X / length
        for k in range(length - 1, 0, -1):
            change = (X + X @ change) / k
        change = change.widened(tail)
        for _ in range(squarings):
            # (I + P + R)² - I, where the remainder R meets I + P, which is small for a fast mode.
            P, R = TaylorModel(self.basis, change.coefficients, 0.0), change.radius
            step = (unit + P).size
            with np.errstate(over="ignore", invalid="ignore"):
                change = (P + P + P @ P).widened(step @ R + R @ step + R @ R)
        return change

    def economized(self, allowed: Floats) -> TaylorModel:
        """With the degree in each variable lowered, while the radius grows by at most `allowed`.

        x^k is within 2^(1-k) of x^k - 2^(1-k) T_k(x), which has a lower degree.
        """
        basis, model = self.basis, self
        for axis in range(basis.count):
            limit = self.radius + allowed * (axis + 1) / basis.count
            for k in range(basis.order, 0, -1):
                rows = [row for row, powers in enumerate(basis.powers) if powers[axis] == k]
                top, lowered = model.coefficients[rows], model.coefficients.copy()
                lost = np.abs(top).sum(axis=0) * 2.0 ** (1 - k)
                if (model.radius + lost > limit).any():
                    break
                chebyshev = [int(c) * 2.0 ** (1 - k) for c in fmpz_poly.chebyshev_t(k).coeffs()]
                for j, weight in enumerate(chebyshev):
                    moved = (basis.powers[row] for row in rows)
                    below = [basis.index[(*x[:axis], j, *x[axis + 1 :])] for x in moved]
                    lowered[below] -= weight * top
                products = sum(map(abs, chebyshev)) * np.abs(top).sum(axis=0)
                rounding = _ROUNDING * (products + np.abs(lowered).sum(axis=0))
                model = TaylorModel(basis, lowered, model.radius + lost + rounding)
        return model


def _series_length(X: Floats) -> tuple[int, Floats]:
    """A number of terms for exp(Y) - I, and a bound on the rest, for every Y with |Y| ≤ X.

    After m terms the rest is at most X^(m+1)/(m+1)! · Σ X^k, and Σ X^k ≤ G for any G ≥ 0 with
    I + XG ≤ G. The bound holds entry by entry, so the states' units do not matter.
    """
    unit = np.eye(len(X))

    def upward(product: Floats) -> Floats:
        return np.where(product > 0, np.maximum(product * _UPWARD, _LEAST), 0.0)

    with np.errstate(over="ignore", invalid="ignore"):
        G, power = 2 * unit, 2 * X
        for _ in range(9):  # twice the sum of (2X)^k, which leaves room for rounding
            G, power = upward(G + power @ G), power @ power
        if not (np.isfinite(G).all() and (upward(unit + X @ G) <= G).all()):
            raise Undefined
        term, total = X, X
        for length in range(1, len(X) + 20):
            term = upward(term @ X / (length + 1))
            tail = upward(term @ G)
            if (tail <= _ROUNDING * total).all():
                break
            total = total + term
    return length, tail
