"""A system's transfer matrix as polynomials: each of its minors times det(sI - A).

With one input and one output these are the denominator and the numerator. In general they are
what the closed loop's characteristic polynomial is made of: see `loop/polynomials.py`.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from flint import fmpq_mpoly, fmpq_poly

from ctrlpar.algebra import exact
from ctrlpar.algebra.determinant import DENOMINATOR, Minor, bordered_determinant
from ctrlpar.algebra.exact import Array, Exact
from ctrlpar.algebra.expression import Parameter, as_expression
from ctrlpar.algebra.ring import Ring, times
from ctrlpar.algebra.system import System, connect, static
from ctrlpar.model.open_loop import OpenLoop
from ctrlpar.model.plant import Plant

#: Of a plant with one input and one output. The signals that a plant feeds back are its outputs,
#: and then the emf, net of feedforward.
NUMERATOR, EMF = Minor((0,), (0,)), Minor((1,), (0,))


def minors_of(plant: Plant) -> list[Minor]:
    """By size. Only a plant with one input and one output can have an emf."""
    if plant.is_scalar:
        return [DENOMINATOR, NUMERATOR, EMF]
    return [
        Minor(signals, inputs)
        for size in range(plant.outputs + 1)
        for signals in itertools.combinations(range(plant.outputs), size)
        for inputs in itertools.combinations(range(plant.inputs), size)
    ]


@dataclass(frozen=True)
class Transfer:
    """A transfer matrix of known numbers: `numerators[output][input]` over det(sI - A)."""

    numerators: Sequence[Sequence[fmpq_poly]]
    denominator: fmpq_poly

    @classmethod
    def of(cls, A: Exact, B: Exact, C: Exact, D: Exact) -> Transfer:
        observed = [exact.krylov(row, A, len(A)) for row in C]
        return cls.from_observed(observed, B, D, exact.characteristic(A))

    @classmethod
    def from_observed(
        cls, observed: Sequence[Exact], B: Exact, D: Exact, denominator: fmpq_poly
    ) -> Transfer:
        """`observed` has the rows c, cA, … for each row c of C. Times B, they expand the matrix."""
        tops = []
        for rows, direct in zip(observed, D):
            expansions = np.vstack([direct, exact.product(rows, B)]).T
            series = (fmpq_poly(list(terms[::-1])) for terms in expansions)
            tops.append([(denominator * x).right_shift(len(B)) for x in series])
        return cls(tops, denominator)

    def minor(self, outputs: Sequence[int], inputs: Sequence[int]) -> fmpq_poly:
        """Times det(sI - A), which makes it a polynomial. By expansion along the first row."""
        if len(outputs) <= 1:
            return self.numerators[outputs[0]][inputs[0]] if outputs else self.denominator
        total = fmpq_poly([])
        for k, column in enumerate(inputs):
            rest = self.minor(outputs[1:], [*inputs[:k], *inputs[k + 1 :]])
            total += self.numerators[outputs[0]][column] * rest * (-1) ** k
        return total // self.denominator


def exact_minors(open_loop: OpenLoop, w: Mapping[str, object]) -> dict[Minor, fmpq_poly]:
    """At one rational point."""
    return minors_in(open_loop.exact_at(w), open_loop.plant)


def minors_in(system: System, plant: Plant) -> dict[Minor, fmpq_poly]:
    """Of an exact member of the plant, as `OpenLoop` gives it."""
    one = exact.identity(1)
    signs = {"emf": one, "feedforward": -one}
    net = {name: sign for name, sign in signs.items() if name in system.outputs}
    system = connect(system, static(net_emf=net or {"v": exact.zeros(1, system.widths["v"])}))
    transfer = transfer_of(system, ["y", "net_emf"], ["u_p"])
    return {minor: transfer.minor(*minor) for minor in minors_of(plant)}


def transfer_of(system: System, outputs: Sequence[str], inputs: Sequence[str]) -> Transfer:
    matrices = system.A, system.B(inputs), system.C(outputs), system.matrix(outputs, inputs)
    return Transfer.of(*matrices)


@dataclass(frozen=True)
class Polynomials:
    """The plant's minors over W, exactly. All share a factor that clears the denominators."""

    ring: Ring
    auxiliary: Parameter  # one more variable of the ring, as for a factor on the loop gain
    minors: Mapping[Minor, fmpq_mpoly]
    #: The numerator and the denominator of the weight on unmodelled dynamics.
    weight: tuple[fmpq_mpoly, fmpq_mpoly] | None = None

    @property
    def d(self) -> fmpq_mpoly:
        return self.minors[DENOMINATOR]

    @property
    def n(self) -> fmpq_mpoly:
        return self.minors[NUMERATOR]

    def same_as(self, other: Polynomials) -> bool:
        """Whether both are one transfer function with the same hidden modes, defined alike."""
        ours, theirs = (
            (list(map(repr, x.ring.variables)), sorted(map(str, x.ring.divisors)), list(x.minors))
            for x in (self, other)
        )
        return ours == theirs and all(
            p * other.d.leading_coefficient() == other.minors[minor] * self.d.leading_coefficient()
            for minor, p in self.minors.items()
        )


def polynomials_of(open_loop: OpenLoop) -> Polynomials:
    """Raises TooLarge if they cannot be formed."""
    plant, box = open_loop.plant, open_loop.box
    auxiliary = Parameter(box.unused_name("gain_"), 0, range=(0, 1))
    ring = Ring([*open_loop.entries, auxiliary])
    emf = [] if open_loop.actuator.emf is None else list(open_loop.actuator.emf)
    if all(x.kind == "number" for x in [*plant.entries, *emf]):
        known = exact_minors(open_loop, box.exact_point(box.nominal))
        minors = {minor: ring.lift(polynomial) for minor, polynomial in known.items()}
    else:
        minors = _without_common_factor(ring, _uncertain_minors(open_loop, ring))
    if plant.delay is not None:
        ring.ratios([plant.delay])  # so that its divisors are proved not to vanish
    weight = None
    if plant.unmodelled is not None:
        cleared, split = ring.cleared(plant.unmodelled.entries), len(plant.unmodelled.top)
        weight = _in_s(ring, cleared[:split]), _in_s(ring, cleared[split:])
    return Polynomials(ring, auxiliary, minors, weight)


def _in_s(ring: Ring, descending: Sequence[fmpq_mpoly]) -> fmpq_mpoly:
    return sum(x * ring.s**k for k, x in enumerate(reversed(descending)))


def _fed_back(open_loop: OpenLoop) -> Array:
    """The rows on (state, u_p) that give the outputs and any net emf, as expressions."""
    M, actuator = open_loop.plant.matrices, open_loop.actuator
    rows = np.hstack([M.C, M.D])
    if actuator.emf is None:
        return rows
    of_state = np.eye(len(M.A), rows.shape[1], dtype=int)
    emf = actuator.emf @ (rows if actuator.emf_is_factor else of_state)
    for signal, gain in open_loop.feedforward.items():
        forward = np.array([as_expression(x) for x in gain[0]], dtype=object)
        emf = emf - forward @ (rows if signal == "y" else of_state)
    return np.vstack([rows, emf])


def _uncertain_minors(open_loop: OpenLoop, ring: Ring) -> dict[Minor, fmpq_mpoly]:
    """Each is the determinant of [[sI - A, -B], [C, D]] with its own rows of C and columns of B."""
    plant, one = open_loop.plant, as_expression(1)
    M, n = plant.matrices, plant.order
    upper = []  # each row times its own denominators
    for i in range(n):
        scale, *entries = ring.cleared([one, *M.A[i], *M.B[i]])
        upper.append([scale * ring.s * int(i == j) - x for j, x in enumerate(entries)])
    fed_back = _fed_back(open_loop)
    scale, *entries = ring.cleared([one, *fed_back.flat])
    width = fed_back.shape[1]
    lower = [entries[start : start + width] for start in range(0, len(entries), width)]
    found = {}
    for minor in minors_of(plant):
        if max(minor.signals, default=0) >= len(lower):  # there is no emf
            found[minor] = ring.one * 0
            continue
        columns = [*range(n), *(n + j for j in minor.inputs)]
        rows = [[row[j] for j in columns] for row in [*upper, *(lower[i] for i in minor.signals)]]
        value = bordered_determinant(rows, n) if rows else ring.one
        found[minor] = times(scale ** (plant.outputs - minor.size), value)
    return found


def _without_common_factor(ring: Ring, minors: dict[Minor, fmpq_mpoly]) -> dict[Minor, fmpq_mpoly]:
    """A factor in w alone divides d's leading coefficient, a product of nonzero denominators."""
    content = ring.coefficients(minors[DENOMINATOR])[-1]
    for coefficient in (c for p in minors.values() for c in ring.coefficients(p)):
        if content.is_constant():
            break
        content = content.gcd(coefficient)
    return {minor: p / content for minor, p in minors.items()}
