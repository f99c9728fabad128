"""A bound on a closed loop's largest singular value, as a family for the prover.

Let X = N/χ be a transfer matrix with p columns. By the Cauchy–Binet formula,

    |χ|² det(λI - X*X) = Σ_k (-1)^k λ^(p-k) Σ |χ · (a minor of X of size k)|²,

and each χ · minor is a polynomial. On the axis the right side is thus a polynomial in λ, ω² and w,
whose roots in λ are the squares of the singular values. Put λ = bound² (1 + s): that is stable
exactly if all of them are below the bound. The frequency is one more parameter of that family.
"""

from __future__ import annotations

from itertools import combinations, product

from flint import fmpq, fmpq_mpoly

from ctrlpar.algebra.determinant import DENOMINATOR, Minor
from ctrlpar.algebra.exact import binary_exponent
from ctrlpar.algebra.ring import Ring, determinant, times
from ctrlpar.loop.polynomials import LoopPolynomials

Matrix = list[list[fmpq_mpoly]]


def closed_loop_numerators(loop: LoopPolynomials[fmpq_mpoly], name: str) -> Matrix:
    """χ times the sensitivity (I + GK)⁻¹, or for "noise_gain" χ times K (I + GK)⁻¹."""
    outputs, inputs = range(loop.outputs), sorted({j for x in loop.agents for j in x.inputs})
    G = [[loop.plant[Minor((i,), (j,))] for j in inputs] for i in outputs]
    K = [[loop.agents[Minor((i,), (j,))] for i in outputs] for j in inputs]
    bottom, difference = loop.terms[DENOMINATOR], _product(G, K)
    for i in outputs:
        difference[i][i] += bottom  # it is now (I + GK) · bottom

    def adjugate(i: int, j: int) -> fmpq_mpoly:
        rest = [[difference[r][c] for c in outputs if c != i] for r in outputs if r != j]
        return (-1) ** (i + j) * determinant(rest) / bottom ** (len(rest) - 1) if rest else bottom

    N = [[adjugate(i, j) for j in outputs] for i in outputs]
    if name == "noise_gain":
        return [[entry / loop.agents[DENOMINATOR] for entry in row] for row in _product(K, N)]
    return N


def _product(left: Matrix, right: Matrix) -> Matrix:
    return [[sum(map(times, row, column)) for column in zip(*right)] for row in left]


def below(ring: Ring, N: Matrix, chi: fmpq_mpoly, bound: fmpq, x: fmpq_mpoly) -> fmpq_mpoly:
    """Stable for all x from 0 to 1 exactly if N/χ stays below `bound` at all ω from 0 to ∞."""
    p, degree = len(N[0]), int(chi.degrees()[0])
    unit = _typical_frequency(ring, chi)
    others = ring.context.gens()[1:]
    result = 0 * ring.one
    for size in range(p + 1):
        squares = 0 * ring.one
        for rows, columns in product(combinations(N, size), combinations(range(p), size)):
            part = [[row[j] for j in columns] for row in rows]
            minor = determinant(part) / chi ** (size - 1) if size else chi
            squares += times(minor, minor.compose(-ring.s, *others))
        on_axis = sum(  # s² = -ω² = -unit² x/(1 - x), with the denominator cleared
            coefficient * (-(unit**2) * x) ** k * (1 - x) ** (degree - k)
            for k, coefficient in enumerate(ring.coefficients(squares)[::2])
        )
        result += (-1) ** size * (bound**2 * (1 + ring.s)) ** (p - size) * on_axis
    return result


def _typical_frequency(ring: Ring, chi: fmpq_mpoly) -> fmpq:
    """A power of two near the geometric mean of the roots. Any would do, but cost more cells."""
    values = [p.center for p in ring.parameters] + [fmpq(1)] * len(ring.atoms)
    numbers = [abs(c(0, *values)) for c in ring.coefficients(chi)]
    first, last = binary_exponent(numbers[0]), binary_exponent(numbers[-1])
    return fmpq(2) ** ((first - last) // max(len(numbers) - 1, 1))
