"""The digital loop with several inputs, outputs and directions, against the dense loop."""

import networkx as nx
import numpy as np
import pytest
from flint import fmpq
from lifted_reference import dense_loop, dense_step
from scipy.linalg import block_diag

import ctrlpar
from ctrlpar import Actuator, Agent, ConsensusLaw, Digital, Exosystem, Parameter, Plant, Problem
from ctrlpar.algebra.exact import rational
from ctrlpar.algebra.interval import Interval
from ctrlpar.analysis.digital_figures import DigitalFigures, settle_with
from ctrlpar.analysis.digital_regulation import _solved_for, rounding_errors
from ctrlpar.analysis.digital_sharing import SharingModes
from ctrlpar.laws.agent import agent_of
from ctrlpar.loop.built import BuiltLoop
from ctrlpar.loop.pieces import pieces_of
from ctrlpar.proof.budget import Budget

STEP, WAVE = Exosystem(reference=[1]), Exosystem(reference=[{"amplitude": 1, "omega": 2}])
A, B, C = [[-1, 0.5], [-0.3, -2]], [[1, 0.4], [-0.2, 2]], [[1, 0.1], [0.3, 1]]
ONE, ZERO = np.eye(2), np.zeros((2, 2))
PI = ConsensusLaw((ZERO, ONE, [[2, 0.3], [-0.5, 1]], [[1, 0.2], [0, 0.5]]), sigma=3)
LAYOUTS = {"all": ("all", 3), "columns": ("columns", 2), "listed": ([[1, 0], [1, 2], [-1, 1]], 3)}


def problem_with(layout, a=-20, signals=STEP, plant=None, graph=nx.path_graph):
    direction, size = LAYOUTS[layout]
    return Problem(
        plant or Plant(A, B, C), signals, Actuator(a, 20, direction=direction), graph(size)
    )


def built(problem, law, digital=0.05):
    return BuiltLoop(problem, agent_of(problem, law), Digital.of(digital))


def all_inside(loop, radius):
    budget, radius = Budget(120), rational(radius)
    settle = settle_with(budget)
    return [
        settle("", pieces_of(loop)[0].family(radius)).verdict,
        SharingModes(loop).decide(radius, settle, budget),
    ]


@pytest.mark.parametrize(
    ("layout", "a", "changes", "digital", "dead_time"),
    [
        ("all", -20, {"k2": 0.4}, Digital(0.05, 0.5), 0),
        ("all", -20, {}, Digital(0.05, 1, 1), 0.075),
        ("all", 1, {"k2": 0.02, "coupling": 0.05}, Digital(0.01, 1.5, 1), 0),
        ("all", [-90, -20], {"k2": 1, "kappa": [0.1], "exact_sharing": True}, Digital(0.02, 1), 0),
        ("columns", -20, {"sigma": 0.1}, Digital(0.05, 1, 2), 0),
        ("columns", 0.5, {}, Digital(0.002), 0),
        ("listed", -0.1, {"k2": 0.01}, Digital(0.005, 1), 0),
        ("listed", -20, {"coupling": 0.3, "k2": 0.2}, Digital(0.05, 0.5, 1), 0.05),
    ],
)
def test_the_slowest_pole_is_that_of_the_dense_loop(layout, a, changes, digital, dead_time):
    problem = problem_with(layout, a, plant=Plant(A, B, C, delay=dead_time or None))
    law = PI.replace(**changes).designed(problem)
    poles = np.linalg.eigvals(dense_step(problem, law, digital, A, B, C, dead_time))
    loop, largest = built(problem, law, digital), np.abs(poles).max()
    assert all_inside(loop, largest * 1.000001) == ["proved", "proved"]
    assert "refuted" in all_inside(loop, largest * 0.999999)
    split = np.append(loop.floats.poles(np.zeros((1, 0))), loop.floats.sharing_poles())
    assert all(np.abs(poles - pole).min() < 1e-5 for pole in split[np.abs(split) > 0.1])
    sharing = np.abs(loop.floats.sharing_poles()).max()
    for factor, verdict in [(1.000001, "proved"), (0.999999, "refuted")]:
        assert SharingModes(loop).decide(rational(sharing * factor), None, Budget()) == verdict


def test_the_family_of_sharing_modes_holds_every_actuator_of_a_node():
    """The coupling is on the second actuator alone."""
    agent = Agent(np.diag([-20, -20]), -ONE, np.diag([0, 9]), ONE)
    loop = built(problem_with("all"), agent, Digital(0.05, 1))
    slowest = np.abs(loop.floats.sharing_poles(np.linspace(1, 3, 5))).max()
    for factor in (1.00001, 0.99999):
        family = SharingModes(loop).family(rational(slowest * factor), Interval(fmpq(1), fmpq(3)))
        assert (settle_with(Budget())("", family).verdict == "proved") == (factor > 1)


@pytest.mark.parametrize("seed", range(6))
def test_a_verdict_near_the_edge_is_that_of_the_dense_loop(seed):
    rng, k = np.random.default_rng(seed), Parameter("k", 1, range=(0.7, 1.3))
    rates, gains = (np.round(x + rng.normal(size=(2, 2)) / 3, 2) for x in (-2 * ONE, 2 * ONE))
    graph = (lambda size: nx.cycle_graph(size, nx.DiGraph)) if seed % 2 else nx.path_graph
    problem = problem_with([*LAYOUTS][seed % 3], plant=Plant(rates, gains * [k, 1], C), graph=graph)
    digital = Digital(0.05, rng.choice([0, 0.5, 1.5]), int(rng.integers(2)))

    def law(gain):
        return PI.replace(D=(gain * np.array(PI.D, float)).round(3), k2=seed / 10, coupling=0)

    def is_stable(gain):
        steps = [
            dense_step(problem, law(gain), digital, rates, gains * [x, 1], C) for x in (0.7, 1.3)
        ]
        return np.abs(np.linalg.eigvals(steps)).max() < 1

    low, high = 1, 64
    while high > 1.1 * low:
        middle = (low * high) ** 0.5
        low, high = (middle, high) if is_stable(middle) else (low, middle)
    found = [ctrlpar.certify(problem, law(x), digital=digital, seconds=120) for x in (low, high)]
    assert [x.verdict for x in found] == ["proved", "refuted"]


def resonant(first, second):
    """A resonator at so many rad/s on each error."""
    blocks = np.kron(np.diag([first, second]), [[0, 1], [-1, 0]])
    return ConsensusLaw((blocks, np.kron(ONE, [[0], [1]]), np.kron([[2, 1], [-1, 2]], [0, 1]), ONE))


def test_cramers_rule_gives_each_error_back():
    """With u = K · signals put in, each relation must leave its own error alone."""
    law = Agent(
        np.array([[-3, 1, 2], [1, -4, 1], [2, 1, 0]]),
        [[1, 2], [3, 1], [1, -1]],
        np.zeros((3, 3)),
        np.eye(2, 3),
    )
    loop = built(problem_with("all"), law)
    K = loop.transfer
    for output in (0, 1):
        bottom, tops = _solved_for(loop, output, (0, 1))
        for k, signal in enumerate(loop.signals):
            through_u = sum(tops["u", j] * K.numerators[j][k] for j in (0, 1))
            expected = bottom if signal == ("e", output) else -tops.get(signal, 0)
            assert through_u == expected * K.denominator


@pytest.mark.parametrize("gains", [[1, 1000], [1000, 1]])
def test_the_bound_on_the_steady_error_is_that_of_the_worse_output(gains):
    problem, law = problem_with("columns", signals=WAVE), resonant(2, 2)
    even, uneven = (law.replace(C=np.kron(np.diag(x), [0, 1]), D=ZERO) for x in ([1, 1], gains))
    assert rounding_errors(built(problem, uneven)) == pytest.approx(
        rounding_errors(built(problem, even)), 1e-6, 0
    )


@pytest.mark.parametrize(
    ("rows", "holds"), [([[0, -3], [0, -3]], True), ([[0, -3], [-1, 0]], False)]
)
def test_each_actuator_of_second_order_may_supply_its_own_integrator(rows, holds):
    rates = block_diag(*([[0, 1], row] for row in rows))
    law = Agent(rates, np.kron(ONE, [[0], [-1]]), 0 * rates, np.kron(ONE, [1, 0]))
    assert (rounding_errors(built(problem_with("all", a=[-9, -5]), law)) is not None) == holds


WIDE = Plant(A, B, C[:1])


@pytest.mark.parametrize(
    ("holds", "problem", "law"),
    [
        (True, problem_with("listed"), PI),
        (False, problem_with("all"), PI.replace(A=np.diag([0, -1e-6]))),
        (False, problem_with("all"), PI.replace(A=np.diag([-1e-6, 0]))),
        (True, problem_with("columns", signals=WAVE), resonant(2, 2)),
        (False, problem_with("columns", signals=WAVE), resonant(2, 2.001)),
        (False, problem_with("columns", signals=WAVE), resonant(2.001, 2)),
        (True, problem_with("all", a=0), ConsensusLaw(([], [], [], ONE), coupling=0.1)),
        (False, problem_with("all", a=0), ConsensusLaw(([], [], [], ONE), k2=0.01)),
        (
            True,
            problem_with("all", plant=WIDE),
            ConsensusLaw(([[0]], [[1]], [[0], [1]], [[1], [0]])),
        ),
        (
            True,
            problem_with("all", plant=WIDE, signals=WAVE),
            ConsensusLaw(([[0, 2], [-2, 0]], [0, 1], [[0, 0], [0, 1]], [[0], [1]])),
        ),
        (
            False,
            problem_with("all", plant=WIDE),
            ConsensusLaw(([[-1]], [[1]], [[0], [1]], [[0], [0]])),
        ),
    ],
)
def test_regulation_is_proved_just_where_the_dense_loop_has_no_error(holds, problem, law):
    digital, outputs = Digital(0.02, 1), problem.plant.outputs
    assert (rounding_errors(built(problem, law, digital)) is not None) == holds
    step, signals = dense_loop(problem, law, digital, A, B, C[:outputs])
    n, z = len(step), np.exp(1j * np.abs(problem.exosystem.modes).max() * digital.sample_time)
    on_e = np.tile(np.eye(outputs), (problem.size, 1))
    inputs = step[:, n + len(signals["u"]) :][:, : len(on_e)] @ on_e
    error = (
        signals["y"][:, :n] @ np.linalg.solve(z * np.eye(n) - step[:, :n], inputs) + on_e[:outputs]
    )
    assert (np.abs(error).max() < 1e-10) == holds


@pytest.mark.parametrize("R", [None, [[0], [5]], [[5], [0]]])
def test_a_plants_integrator_does_not_serve_if_the_reference_moves_another_input(R):
    problem = Problem(Plant([[0]], [[1, 1]], [1]), STEP, Actuator(-10, 10, direction="all"))
    law = Agent(-10 * ONE, [[-5], [-5]], ZERO, ONE, R=R)
    run = ctrlpar.simulate(problem, law, duration=20, digital=Digital(0.05))
    assert run.e[0, -1] == pytest.approx(0.5 if R else 0, abs=1e-6)
    assert ctrlpar.certify(problem, law, digital=0.05).verdict == ("refuted" if R else "proved")


def test_differences_and_peaks_of_several_channels_are_not_proved():
    problem = problem_with("all")
    unlike = [Actuator(a, 20, direction="all") for a in (-19, -20, -21)]
    for design, mismatch in [
        (problem, ctrlpar.Mismatch(b_percent=1)),
        (problem.replace(actuator=unlike), None),
        (problem.replace(plant=Plant(A, B, C, unmodelled="0.01")), None),
    ]:
        found = ctrlpar.certify(design, PI, digital=0.05, mismatch=mismatch)
        assert (found.verdict, found.seen_unstable) == ("undecided", False)
        assert "sampled" in found.reason and "is stable" in found.reason
    figures = DigitalFigures(problem, PI.agent(problem), Digital(0.05))
    assert figures.decide("noise_gain", 100, Budget()).verdict == "undecided"


def test_the_proof_is_saved_and_checked_again(tmp_path):
    problem, digital = problem_with("listed"), Digital(0.05, 1, 1)
    ctrlpar.certify(problem, PI, digital=digital).save(tmp_path / "proof.json")
    assert ctrlpar.verify(tmp_path / "proof.json", problem, PI, digital=digital)
