"""Whether the steady-state error is zero. Stability alone never shows that."""

import itertools
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from flint import fmpq, fmpq_poly
from scipy.linalg import solve_sylvester

from ctrlpar.algebra import exact
from ctrlpar.algebra.exact import Floats, floats
from ctrlpar.algebra.expression import all_zero
from ctrlpar.algebra.numeric import balancing
from ctrlpar.algebra.propagation import solve
from ctrlpar.laws.agent import Agent
from ctrlpar.loop.decomposition import exact_sum_system, sum_system
from ctrlpar.model.minors import transfer_of
from ctrlpar.model.problem import Problem

#: A relative steady-state error below this is taken for rounding in the law's numbers.
TOLERANCE = 1e-9
_PROBE = np.exp(0.25j * np.pi)  # a direction in the s-plane, away from every stable pole
_INSTANTS = 2000


def has_internal_model(problem: Problem, agent: Agent) -> bool:
    """If so, e → 0 for every plant whose sum loop is stable, with any dead time too.

    By Cramer's rule, the numerator from v to the error e_i is a combination of those minors of the
    agent that do not hear e_i. For one output they are dc and, with an emf, qc. If the signals'
    polynomial divides them all, it cancels the exosystem's poles whatever the plant. A minor that
    hears the reference is multiplied by the reference alone, so it needs only that one's modes.
    """
    exosystem, outputs = problem.exosystem, problem.plant.outputs
    references = range(outputs + 1, len(agent.transfer.numerators[0]))
    for column in references:
        if any(x % exosystem.reference_polynomial != 0 for x in _deaf(problem, agent, [column])):
            return False
    missing = missing_modes(problem, agent)
    return missing.is_one() or plant_supplies(problem, missing)


def missing_modes(problem: Problem, agent: Agent) -> fmpq_poly:
    """The lasting signals' modes that the agent does not hold for each output."""
    held = problem.exosystem.lasting
    for minor in _deaf(problem, agent):
        held = held.gcd(minor)
    return problem.exosystem.lasting // held


def rejects_constant_load(problem: Problem, agent: Agent) -> bool:
    """If so, a constant at the plant's input leaves no error, even if the signals hold none."""
    return all(minor(0) == 0 for minor in _deaf(problem, agent))


def _deaf(problem: Problem, agent: Agent, also: Sequence[int] = ()) -> Iterator[fmpq_poly]:
    """The agent's minors that lack some output's error, each with the columns `also`."""
    plant = problem.plant
    heard = range(plant.outputs + (problem.actuator.emf is not None))
    for size in range(len(heard) + 1):
        for columns in itertools.combinations(heard, size):
            if not set(range(plant.outputs)) <= set(columns):
                for rows in itertools.combinations(range(plant.inputs), size + len(also)):
                    yield agent.transfer.minor(rows, [*columns, *also])


def plant_supplies(problem: Problem, modes: fmpq_poly) -> bool:
    """With one output and a reference alone, the numerator is d·dc, so the plant's modes count."""
    plant, exactly = problem.plant, problem.structure.polynomials
    disturbances = [*plant.E.flat, *problem.exosystem.D.flat]
    return (
        exactly is not None
        and plant.outputs == 1
        and problem.actuator.emf is None
        and all_zero(disturbances)
        and (exactly.d % exactly.ring.lift(modes)).is_zero()
    )


def steady_error(problem: Problem, agent: Agent, point: Floats) -> float:
    """The error that the lasting signals leave, relative to the error that they can cause."""
    if has_internal_model(problem, agent):
        return 0.0
    left, caused = _errors(problem, agent, point)
    lasting = _lasting_part(problem)
    return float(np.abs(left @ lasting).max() / (np.abs(caused @ lasting).max() or 1.0))


def steady_peak(problem: Problem, agent: Agent, point: Floats) -> float:
    """The largest steady |e| under the problem's own signals; infinite if that error grows."""
    missing = missing_modes(problem, agent)
    if (exact.roots(missing).real > 0).any() or missing.gcd(missing.derivative()).degree() > 0:
        return np.inf
    return float(np.abs(_errors(problem, agent, point)[0] @ lasting_signals(problem)).max())


def lasting_signals(problem: Problem) -> Floats:
    """v without the modes that die out, at instants over the slowest period: one in each column."""
    exosystem = problem.exosystem
    frequencies = np.abs(exosystem.modes.imag)
    period = 2 * np.pi / frequencies[frequencies > 0].min(initial=np.inf)
    S, start = floats(exosystem.S), _lasting_part(problem) @ floats(exosystem.v0)
    return solve(S, np.eye(len(S)), start, np.linspace(0, period, _INSTANTS if period else 1))


def _errors(problem: Problem, agent: Agent, point: Floats) -> tuple[Floats, Floats]:
    """The rows on v that give the steady error, and those that give e at the loop's own rates."""
    loop, S = sum_system(problem, agent, point), floats(problem.exosystem.S)
    scale = balancing(loop.A)
    A, E = loop.A * scale / scale[:, None], loop.B("v") / scale[:, None]
    C, direct = loop.C("e") * scale, loop.matrix("e", "v")
    rates = np.abs(np.linalg.eigvals(A))
    probes = rates[rates > 0, None, None] * _PROBE * np.eye(len(A))
    caused = C @ np.linalg.solve(probes - A, E[None]) + direct
    return C @ solve_sylvester(-A, S, E) + direct, np.vstack([*caused, direct])


def _lasting_part(problem: Problem) -> Floats:
    """The matrix that projects v onto the modes that do not die out."""
    exosystem = problem.exosystem
    fading = exosystem.polynomial // exosystem.lasting
    projector = fading * fading.xgcd(exosystem.lasting)[1]  # 1 at those modes, and 0 at the others
    return floats(exact.evaluated(projector, exosystem.S))


def leaves_error(problem: Problem, agent: Agent, w: Mapping[str, fmpq]) -> bool:
    """Whether, in exact numbers, some lasting signal leaves an error at the rational point `w`.

    With n_j/χ the transfer function from v_j to e, the steady error is Σ_j [n_j(S)]_j χ(S)⁻¹ v.
    A dead time is left out. It cannot cancel an error: at s = 0 its factor is 1, and at any other
    mode a transcendental number, while all else is algebraic.
    """
    exosystem = problem.exosystem
    S, fading = exosystem.S, exosystem.polynomial // exosystem.lasting
    for numerators in transfer_of(exact_sum_system(problem, agent, w), ["e"], ["v"]).numerators:
        rows = (
            exact.evaluated(top % exosystem.lasting * fading, S)[j]
            for j, top in enumerate(numerators)
        )
        if np.any(sum(rows) != 0):
            return True
    return False
