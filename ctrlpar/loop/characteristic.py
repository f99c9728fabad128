"""The sum loop's characteristic polynomial, exactly, as families for the prover."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

from flint import fmpq, fmpq_mpoly, fmpq_poly

from ctrlpar.algebra.box import Box
from ctrlpar.algebra.determinant import Minor
from ctrlpar.algebra.exact import Exact, rational
from ctrlpar.algebra.ring import Ring
from ctrlpar.laws.agent import Agent
from ctrlpar.loop import singular_values
from ctrlpar.loop.polynomials import LoopPolynomials, agent_minors
from ctrlpar.model.minors import NUMERATOR, Polynomials, exact_minors
from ctrlpar.model.problem import Problem
from ctrlpar.proof.family import Family, Graded


def polynomial_at(problem: Problem, agent: Agent, w: Mapping[str, fmpq]) -> fmpq_poly:
    """χ at one rational point, for any kind of plant, without any dead time."""
    fixed, minors = agent_minors(problem, agent)
    plant = exact_minors(problem.open_loop, w)
    if agent.controller.derivatives:  # they are measured as if the plant's n had no rounding
        degree = problem.plant.order - agent.controller.derivatives
        plant[NUMERATOR] = plant[NUMERATOR].truncate(degree)
    return fixed * LoopPolynomials(plant, minors, problem.plant.outputs).total()[0]


def box_for(problem: Problem, ring: Ring) -> Box:
    """The problem's ranges of the ring's parameters."""
    return problem.box.for_parameters(ring.parameters)


def obstacle(problem: Problem, agent: Agent) -> str:
    """Why χ cannot be formed, or ""."""
    structure = problem.structure
    if structure.polynomials is None:
        return structure.obstacle
    if agent.controller.derivatives and structure.noise_blurs_degree:
        # Rounding in n, times the derivatives of e, could lead χ.
        nc, dc = agent.transfer.numerators[0][0], agent.transfer.denominator
        if structure.polynomials.n.degrees()[0] + nc.degree() > problem.plant.order + dc.degree():
            return "the law measures derivatives of e, but rounding blurs the relative degree"
    return ""


class Characteristic:
    """The families that questions about the sum loop come down to. All have the true dead time.

    Attributes
    ----------
    polynomials : LoopPolynomials
    fixed : fmpq_poly
        The factor of χ that is the same for every plant.
    auxiliary : Parameter
        A variable besides those of W. It stands for a gain, a delay, a loss or a frequency.
    box, plant_box : Box
        W with the auxiliary variable from 0 to 1, and with it held at 0.
    """

    def __init__(
        self, problem: Problem, agent: Agent, plant: Polynomials, mixing: Exact | None = None
    ) -> None:
        self.ring, self.auxiliary, self._weight = plant.ring, plant.auxiliary, plant.weight
        self._delay, self._inputs = problem.plant.delay, problem.plant.inputs
        self.fixed, minors = agent_minors(problem, agent, mixing)
        agents = {minor: self.ring.lift(x) for minor, x in minors.items()}
        delayed = self._delay is not None
        self.polynomials = LoopPolynomials(plant.minors, agents, problem.plant.outputs, delayed)
        self.box = box_for(problem, self.ring)
        self.plant_box = self.box.scaled(0, [self.auxiliary.name])

    @classmethod
    def of(
        cls, problem: Problem, agent: Agent, mixing: Exact | None = None
    ) -> Characteristic | None:
        """None if χ cannot be formed; `obstacle` says why. For `mixing`, see `agent_minors`."""
        plant = problem.structure.polynomials
        return (
            cls(problem, agent, plant, mixing) if plant and not obstacle(problem, agent) else None
        )

    def family(self, chi: Sequence[fmpq_mpoly], box: Box) -> Family:
        """`chi` has one polynomial for each power of z."""
        first, *delayed = chi
        return Family(
            self.ring, first, box, fixed=self.fixed, delayed=tuple(delayed), delay=self._delay
        )

    def stability(self) -> Family:
        """Of the model, without unmodelled dynamics."""
        return self.family(self.polynomials.total(), self.plant_box)

    def robust_stability(self) -> Family:
        """With any unmodelled dynamics."""
        return self.with_unmodelled(self.polynomials, self.plant_box)

    def with_unmodelled(self, loop: LoopPolynomials[fmpq_mpoly], box: Box) -> Family:
        """Input j gains the factor 1 + weight · Δ_j, and so does each term that passes it."""
        if self._weight is None:
            return self.family(loop.total(), box)
        (top, bottom), count = self._weight, self._inputs

        def carrying(inputs: Sequence[int]) -> Graded:
            factor = top ** len(inputs) * bottom ** (count - len(inputs))
            return tuple(loop.total(lambda minor: factor * int({*inputs} <= {*minor.inputs})))

        sets = [x for k in range(count) for x in itertools.combinations(range(count), k + 1)]
        return self.family(carrying(()), box).replace(
            discs=tuple(map(carrying, sets[:count])), products=tuple(map(carrying, sets[count:]))
        )

    def with_gain(self, rising: bool) -> Family:
        """With the gain of every sensor multiplied, or divided, by 1 + the auxiliary variable."""
        factor, loop = 1 + self.ring.generator(self.auxiliary), self.polynomials

        def weight(minor: Minor) -> fmpq_mpoly:
            return factor ** (loop.sensors(minor) if rising else loop.outputs - loop.sensors(minor))

        return self.family(loop.total(weight), self.box)

    def with_loss(self, least: fmpq, most: fmpq, rescaled: bool) -> Family:
        """With any fraction from `least` to `most` of the capacity left, and unmodelled dynamics.

        If `rescaled`, the gain on the sensors makes up for the loss.
        """
        left, loop = least + (most - least) * self.ring.generator(self.auxiliary), self.polynomials
        agents = {
            minor: x * left ** (minor.size - (loop.sensors(minor) if rescaled else 0))
            for minor, x in loop.agents.items()
        }
        reduced = LoopPolynomials(loop.plant, agents, loop.outputs, loop.delayed)
        return self.with_unmodelled(reduced, self.box)

    def can_bound(self, name: str) -> bool:
        """Whether there is a family for a bound on "sensitivity", "noise_gain" or "max_pole"."""
        return self._delay is None or (self._inputs == 1 and name != "max_pole")

    def peak_below(self, name: str, bound: float) -> Family:
        """For "sensitivity" or "noise_gain".

        With several inputs it bounds the largest singular value on the axis, and stability has to
        be shown apart.
        """
        loop, ring = self.polynomials, self.ring
        if not self.can_bound(name):
            raise ValueError("With a dead time, a singular value is no root of a polynomial.")
        if self._inputs > 1:
            N, (chi,) = singular_values.closed_loop_numerators(loop, name), loop.total()
            auxiliary = ring.generator(self.auxiliary)
            return Family(
                ring, singular_values.below(ring, N, chi, rational(bound), auxiliary), self.box
            )
        top = [loop.noise()] if name == "noise_gain" else loop.broken()
        return self.stability().replace(peak=tuple(x / rational(bound) for x in top))

    def poles_within(self, bound: float) -> Family:
        """s = bound · (1 + z)/(1 - z) maps the left half-plane onto the disc |s| < bound."""
        if self._delay is not None:
            raise ValueError("With a dead time there are poles of every size.")
        ring, radius = self.ring, rational(bound)

        def mapped(coefficients: list[Any], z: Any) -> Any:
            n = len(coefficients) - 1
            return sum(
                c * (radius * (1 + z)) ** k * (1 - z) ** (n - k) for k, c in enumerate(coefficients)
            )

        # A root at s = -bound goes to z = ∞, where the lost degree would hide it.
        inner = self.stability().polynomial * ring.lift(
            self.fixed if self.fixed(-radius) == 0 else fmpq_poly([1])
        )
        coefficients = ring.coefficients(inner)
        polynomial = mapped(coefficients, ring.s)
        if polynomial.degrees()[0] < len(coefficients) - 1:
            polynomial *= ring.s
        return Family(
            ring, polynomial, self.plant_box, fixed=mapped(self.fixed.coeffs(), fmpq_poly([0, 1]))
        )
