"""The one place where the sum loop's polynomials are formed: for proofs, margins and tuning.

With G the plant and K all agents together, both with their denominators,

    χ = d · dc · det(I - K G) = Σ (the plant's minor) · (the agents' minor),

by the Cauchy–Binet formula. For one input and output the terms are d·dc, -N n·nc and, with an emf,
-N q·qc. A minor of size k passes the plant's inputs k times, so a dead time gives it the factor
z^k, with z = exp(-s·delay).
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, Generic, TypeVar

import numpy as np
from flint import fmpq, fmpq_poly

from ctrlpar.algebra import numeric
from ctrlpar.algebra.delay import delay_roots
from ctrlpar.algebra.determinant import DENOMINATOR, Minor
from ctrlpar.algebra.exact import Exact, Floats, characteristic, descending, to_flint
from ctrlpar.laws.agent import Agent
from ctrlpar.model.minors import EMF, NUMERATOR, Transfer
from ctrlpar.model.problem import Problem

#: An exact polynomial, or a batch of float coefficients with the highest power first.
Polynomial = TypeVar("Polynomial")
Weight = Callable[[Minor], Any]


@dataclass(frozen=True)
class LoopPolynomials(Generic[Polynomial]):
    """The two factors of each term of χ. The methods return one polynomial for each power of z."""

    plant: Mapping[Minor, Polynomial]
    agents: Mapping[Minor, Polynomial]
    outputs: int = 1
    delayed: bool = False

    @cached_property
    def terms(self) -> dict[Minor, Polynomial]:
        multiply = self._arithmetic[1]
        return {minor: multiply(self.plant[minor], x) for minor, x in self.agents.items()}

    @property
    def _arithmetic(self) -> tuple[Callable[..., Any], Callable[..., Any]]:
        if isinstance(self.plant[DENOMINATOR], np.ndarray):
            return numeric.add, numeric.multiply
        return operator.add, operator.mul

    def sensors(self, minor: Minor) -> int:
        """How many of the minor's signals are measured outputs, which the emf is not."""
        return sum(signal < self.outputs for signal in minor.signals)

    def total(self, weight: Weight | None = None) -> list[Polynomial]:
        """χ, or the sum of its terms, each times its `weight`."""
        add = self._arithmetic[0]
        powers: list[list[Any]] = [[] for _ in range(self.outputs + 1 if self.delayed else 1)]
        for minor, term in self.terms.items():
            weighted = term if weight is None else term * weight(minor)
            powers[minor.size if self.delayed else 0].append(weighted)
        return [reduce(add, listed) for listed in powers]

    def broken(self) -> list[Polynomial]:
        """χ with the loop open at the sensors. For one output, the sensitivity is this over χ."""
        return self.total(lambda minor: int(not self.sensors(minor)))

    def noise(self) -> Polynomial:
        """For one output, this over χ is the gain from sensor noise to the plant's input."""
        return self._arithmetic[1](self.plant[DENOMINATOR], self.agents[NUMERATOR])


def agent_minors(
    problem: Problem, agent: Agent, mixing: Exact | None = None
) -> tuple[fmpq_poly, dict[Minor, fmpq_poly]]:
    """The factor that the minors of all N agents share, and each of them without it.

    That factor is the part of the agent that e cannot reach or y cannot see. If actuators with
    directions are lost, the plant gets `mixing` times what it would have got.
    """
    structure, transfer = problem.structure, agent.transfer
    if mixing is not None:
        transfer = _mixed(agent, mixing)
    found = {
        minor: transfer.minor(minor.inputs, minor.signals) * (-problem.size) ** minor.size
        for minor in structure.minors
        if minor != EMF or not problem.plant.is_scalar or _feels_emf(problem)
    }
    common = reduce(fmpq_poly.gcd, found.values())
    reduced = {minor: polynomial // common for minor, polynomial in found.items()}
    if mixing is not None:  # the agent has an actuator for each direction, and some are gone
        own = agent.controller.order
        common //= characteristic(agent.A[:own, :own]) ** (len(mixing) - to_flint(mixing).rank())
    return common, reduced


def _mixed(agent: Agent, mixing: Exact) -> Transfer:
    columns = list(zip(*agent.transfer.numerators))
    rows = [
        [sum(map(operator.mul, column, weights), fmpq_poly([])) for column in columns]
        for weights in mixing
    ]
    return Transfer(rows, agent.transfer.denominator)


def _feels_emf(problem: Problem) -> bool:
    exactly = problem.structure.polynomials
    return not exactly.minors[EMF].is_zero() if exactly else problem.actuator.emf is not None


class FloatLoop:
    """The polynomials at a batch of points, in s/unit, with the dead time at each in seconds."""

    def __init__(
        self, problem: Problem, agent: Agent, points: Floats, mixing: Exact | None = None
    ) -> None:
        structure = problem.structure
        power = round(np.log2(structure.time_scale))
        self.unit, unit = 2.0**power, fmpq(2) ** power
        self.fixed, minors = agent_minors(problem, agent, mixing)
        scale = unit ** minors[DENOMINATOR].degree()
        agents = {
            minor: descending(x(fmpq_poly([0, unit])) / scale, max(1, x.degree() + 1))
            for minor, x in minors.items()
        }
        plant = dict(zip(structure.minors, structure.at(points, self.unit).swapaxes(0, 1)))
        delayed = problem.plant.delay is not None
        self.polynomials = LoopPolynomials(plant, agents, problem.plant.outputs, delayed)
        self.delay = problem.open_loop.delay_at(points)
        #: The number of coefficients of χ.
        self.length = problem.plant.order + minors[DENOMINATOR].degree() + 1

    def stacked(self, powers: list[Floats]) -> Floats:
        """With the shape (points, powers of z, length). Any higher coefficients are rounding."""
        padded = (numeric.pad(x, max(self.length, x.shape[-1])) for x in powers)
        return np.stack([x[:, -self.length :] for x in padded], axis=1)

    def roots(self, weight: Weight | None = None) -> Floats:
        """In rad/s, without those of `fixed`. With a dead time, the rightmost of its many."""
        chi = self.stacked(self.polynomials.total(weight))
        if self.polynomials.delayed:
            return delay_roots(chi, self.delay * self.unit) * self.unit
        return numeric.batch_roots(chi[:, 0]) * self.unit
