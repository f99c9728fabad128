"""Whether the digital sharing modes lie inside a circle.

The mode of the graph's eigenvalue λ is one node that hears μ = λ z^-link_delay times its own
message. Its characteristic polynomial is one in z and μ. A graph whose eigenvalues are enclosed one
by one needs no search. On a larger undirected one, or if a long delay blurs the balls, the whole
range of λ goes to the checker.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from flint import acb, acb_poly, arb_mat, arb_poly, fmpq, fmpq_mat, fmpq_poly

from ctrlpar.algebra import exact
from ctrlpar.algebra.box import Box
from ctrlpar.algebra.determinant import DENOMINATOR, Minor
from ctrlpar.algebra.exact import rational
from ctrlpar.algebra.expression import Parameter
from ctrlpar.algebra.interval import Interval, precision
from ctrlpar.algebra.ring import TooLarge
from ctrlpar.algebra.system import System, connect, static
from ctrlpar.analysis.claims import Settle
from ctrlpar.analysis.sharing import combine
from ctrlpar.loop.built import BuiltLoop
from ctrlpar.loop.held_loop import HeldLoop, Reading, closing_minors
from ctrlpar.loop.lifted import held_in_balls
from ctrlpar.model import wiring
from ctrlpar.model.minors import Transfer
from ctrlpar.proof.budget import Budget, OutOfBudget
from ctrlpar.proof.outcome import PROVED, REFUTED, UNDECIDED
from ctrlpar.proof.pulse import Product, PulseFamily, bilinear

_BITS = 1024  # as in the eigenvalues' own balls
_SHORT_BITS = 32  # the checker's numbers grow with those of a range
_LONGEST = 1500  # the degree in z up to which Routh's test is tried


def held_actuator(loop: BuiltLoop) -> list[arb_poly]:
    """(d, n_0, n_1, …) in z, with x_k = n_k/d · u, the computation delay included."""
    actuator, whole = loop.problem.actuator, int(loop.delay.floor())
    advance, old, new = held_in_balls(
        actuator.A, actuator.B[:, None], loop.step, loop.delay - whole
    )
    d = arb_mat(advance.tolist()).charpoly()
    found = [d * _power(whole + 1)]
    for row in np.eye(actuator.order, dtype=int).astype(object):
        early, late = (arb_mat((advance - x * row).tolist()).charpoly() - d for x in (new, old))
        found.append(early * _power(1) + late)
    return found


def _power(k: int) -> arb_poly:
    return arb_poly([0] * k + [1])


def _with_link(controller: System, signal: str, mu: int) -> list[fmpq_mat]:
    """(A, B, C, D) from `signal` to u. They are affine in μ: no message repeats what it heard."""
    link = static(disagreement={"message": exact.identity(controller.widths["message"]) * mu})
    node = connect(controller, link)
    matrices = node.A, node.B(signal), node.C("u"), node.matrix("u", signal)
    return [exact.to_flint(M) for M in matrices]


def _transfer(A: fmpq_mat, B: fmpq_mat, C: fmpq_mat, D: fmpq_mat) -> Transfer:
    """By det(zI - A + bc) = det(zI - A) (1 + c (zI - A)⁻¹ b), which suits long numbers."""
    order, own = A.nrows(), A.charpoly()
    columns = [fmpq_mat(order, 1, x) for x in B.transpose().tolist()]
    numerators = [
        [
            (A - b * fmpq_mat(1, order, c)).charpoly() + own * (d - 1)
            for b, d in zip(columns, direct)
        ]
        for c, direct in zip(C.tolist(), D.tolist())
    ]
    return Transfer(numerators, own)


class SharingModes:
    """Of a loop that `is_split`."""

    def __init__(self, loop: BuiltLoop) -> None:
        self.loop, self.network = loop, loop.problem.network

    @cached_property
    def _controller(self) -> list[dict[Minor, fmpq_poly]]:
        return self.controller_from("x")

    def controller_from(self, signal: str) -> list[dict[Minor, fmpq_poly]]:
        """Entry [m] multiplies μ^m, and has the `closing_minors` on the entries of `signal`.

        μ enters with the rank of the message, so that many values and one more fix them all.
        """
        controller = self.loop.controller
        rank, length = controller.widths["message"], controller.order + 1
        silent, heard = _with_link(controller, signal, 0), _with_link(controller, signal, 1)
        values = []
        for mu in range(rank + 1):
            transfer = _transfer(*(x + (y - x) * mu for x, y in zip(silent, heard)))
            minors = closing_minors(transfer, range(controller.widths[signal]))
            values.append([p[k] for p in minors.values() for k in range(length)])
        powers = fmpq_mat([[mu**m for m in range(rank + 1)] for mu in range(rank + 1)])
        return [
            {minor: fmpq_poly(row[k * length : (k + 1) * length]) for k, minor in enumerate(minors)}
            for row in (powers.inv() * fmpq_mat(values)).tolist()
        ]

    def _actuator_minors(self) -> dict[Minor, arb_poly]:
        """Of the node's held actuators, in z, without those that are zero.

        With no actuator to spare, they all belong to the sum loop. The controller's states cannot
        hear them then, as `Agent` ensures, so the sharing modes are the controller's alone.
        """
        problem = self.loop.problem
        if not problem.allocation.is_redundant:
            return {DENOMINATOR: _power(0)}
        (d, *numerators), order = held_actuator(self.loop), problem.actuator.order
        return {
            minor: math.prod(
                (numerators[k % order] for k in minor.signals),
                start=d ** (problem.plant.inputs - minor.size),
            )
            for minor in self._controller[0]
            if tuple(k // order for k in minor.signals) == minor.inputs
        }

    def decide(self, radius: fmpq, settle: Settle, budget: Budget) -> str:
        """Whether every mode on this graph has |z| < radius."""
        try:
            return PROVED if self.network.size == 1 else self._decide(radius, settle, budget)
        except (OutOfBudget, TooLarge):
            return UNDECIDED

    def _decide(self, radius: fmpq, settle: Settle, budget: Budget) -> str:
        if not self.network.adjacency.nnz:  # every eigenvalue is zero
            return self._at_each([acb(0)], radius, budget)
        balls = self.network.enclosure.balls(budget.spend)
        verdict = UNDECIDED if balls is None else self._at_each(balls, radius, budget)
        if verdict != UNDECIDED or self.network.directed or budget.left < 0:
            return verdict
        span = self.span(balls)
        with precision(_BITS):
            least = acb(self.network.enclosure.lambda2.ball())
        if balls is None and self._at_each([least], radius, budget) == REFUTED:
            return REFUTED
        # A failure somewhere in the span need not be at an eigenvalue.
        proved = settle("digital_sharing", self.family(radius, span)).verdict == PROVED
        return PROVED if proved else UNDECIDED

    def span(self, balls: list[acb] | None) -> Interval:
        """Holds every nonzero eigenvalue of an undirected graph."""
        network = self.network
        # No graph has a larger eigenvalue than the complete one with its heaviest link throughout.
        highs = [network.enclosure.coarse.high, network.size * rational(network.adjacency.max())]
        if balls is not None:
            with precision(_SHORT_BITS):
                highs.append(max(Interval.of(+ball.real).high for ball in balls))
        return Interval(network.enclosure.lambda2.low, min(highs))

    def _at_each(self, eigenvalues: list[acb], radius: fmpq, budget: Budget) -> str:
        found = []
        with precision(_BITS):
            actuators, last = self._actuator_minors(), len(self._controller) - 1
            link_delay = self.loop.digital.link_delay
            degree = (
                actuators[DENOMINATOR].degree() + self.loop.controller.order + link_delay * last
            )
            if degree > _LONGEST:
                return UNDECIDED
            terms = [
                sum(x * arb_poly(minors[minor]) for minor, x in actuators.items())
                * _power(link_delay * (last - m))
                for m, minors in enumerate(self._controller)
            ]
            for value in eigenvalues:
                if budget.left < 0:
                    return UNDECIDED
                if not value.imag < 0:  # its conjugate gives the same answer
                    chi = sum(acb_poly(term) * value**m for m, term in enumerate(terms))
                    found.append(_is_inside(chi, degree, radius, value.imag.is_zero()))
                if REFUTED in found:
                    break
        return combine(found)

    def family(self, radius: fmpq, span: Interval) -> PulseFamily:
        """Says that the mode of every λ in `span` has |z| < radius."""
        return self.held_loop(span).family(radius)

    def held_loop(self, span: Interval) -> HeldLoop:
        """The mode of every λ in `span`."""
        loop, problem = self.loop, self.loop.problem
        eigenvalue = Parameter("eigenvalue", range=(span.low, span.high))
        count, actuator = problem.plant.inputs, problem.actuator
        readings = [Reading.late_by("x", k, loop.delay) for k in range(count * actuator.order)]
        summands = [
            Product(minor, p, m * loop.digital.link_delay + readings[0].delay * minor.size, m)
            for m, minors in enumerate(self._controller)
            for minor, p in minors.items()
            if not p.is_zero()
        ]
        return HeldLoop(
            wiring.each_actuator(np.tile(actuator.a, (count, 1)), np.full(count, actuator.b)),
            tuple(readings),
            tuple(summands),
            loop.step,
            eigenvalue,
            Box([eigenvalue]),
            lambda columns, _: loop.floats.sharing_poles(columns[eigenvalue.name]),
        )


def _is_inside(chi: acb_poly, degree: int, radius: fmpq, is_real: bool) -> str:
    mapped = bilinear(chi, radius, degree)
    if mapped[degree].contains(0):  # a root at z = -radius would vanish with the degree
        return UNDECIDED
    if not is_real:  # times its conjugate, whose roots have the same real parts
        mapped *= acb_poly([c.conjugate() for c in mapped.coeffs()])
    stable = exact.routh([c.real for c in mapped.coeffs()[::-1]])
    return UNDECIDED if stable is None else PROVED if stable else REFUTED
