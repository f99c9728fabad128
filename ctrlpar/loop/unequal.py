"""The whole loop's characteristic polynomial when each node's difference is known, exactly."""

from __future__ import annotations

from collections.abc import Mapping
from functools import reduce

import numpy as np
from flint import fmpq_poly

from ctrlpar.algebra import exact
from ctrlpar.algebra.determinant import DENOMINATOR
from ctrlpar.algebra.exact import Exact
from ctrlpar.graphs.links import exact_laplacian
from ctrlpar.laws.agent import Agent
from ctrlpar.loop.characteristic import Characteristic
from ctrlpar.loop.polynomials import LoopPolynomials
from ctrlpar.model.minors import EMF, NUMERATOR, Transfer
from ctrlpar.model.problem import Problem
from ctrlpar.proof.family import Family

MAX_STATES = 150  # of all agents together


def unequal_family(
    problem: Problem, agent: Agent, loop: Characteristic, scales: Mapping[str, Exact]
) -> Family:
    """Stability of every mode, on any graph, for a plant with one input and one output.

    `scales` has the lists a_scale, b_scale and sensor_scale.
    """
    transfer = _all_agents(problem, agent, scales)
    *on_e, on_emf = transfer.numerators[0]
    found = {
        DENOMINATOR: transfer.denominator,
        NUMERATOR: -sum((x.left_shift(k) for k, x in enumerate(on_e)), fmpq_poly([])),
        EMF: -on_emf,
    }
    found = {minor: found[minor] for minor in loop.polynomials.agents}
    fixed, ideal = reduce(fmpq_poly.gcd, found.values()), loop.polynomials
    agents = {minor: loop.ring.lift(x // fixed) for minor, x in found.items()}
    whole = LoopPolynomials(ideal.plant, agents, ideal.outputs, ideal.delayed)
    return loop.with_unmodelled(whole, loop.plant_box).replace(fixed=fixed)


def _all_agents(problem: Problem, agent: Agent, scales: Mapping[str, Exact]) -> Transfer:
    """From y, its derivatives and the net emf to the plant's input. States are per unit share."""
    N, n, order = problem.size, len(agent.A), problem.actuator.order
    units = problem.units or [problem.actuator] * N
    A: Exact = np.kron(exact.identity(N), agent.A) - np.kron(
        exact_laplacian(problem.network), agent.J
    )
    B = np.tile(np.column_stack([agent.B, agent.G]), (N, 1))
    for i, unit in enumerate(units):
        a, b, start = scales["a_scale"][i], scales["b_scale"][i], i * n
        B[start : start + n, 0] *= scales["sensor_scale"][i]
        # All of the last derivative passes through b, except the actuator's own a·x.
        last = start + order - 1
        A[last], B[last] = A[last] * b, B[last] * b
        A[last, start : last + 1] += (a - b) * unit.a
    ratings = np.array([unit.rating for unit in units], dtype=object)
    C = np.kron(ratings * N / ratings.sum(), agent.C)
    return Transfer.of(A, B, C[None, :], exact.zeros(1, B.shape[1]))
