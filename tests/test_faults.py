"""Lost actuators that have directions, against a dense model typed out from the definitions."""

import networkx as nx
import numpy as np
import pytest
from conftest import EXAMPLES
from hypothesis import given, settings
from hypothesis import strategies as st

import ctrlpar
from ctrlpar import Actuator, Agent, ConsensusLaw, Exosystem, Plant, Problem

STEP = Exosystem(reference=[1])
I2, I3 = np.eye(2), np.eye(3)


@pytest.fixture(scope="module")
def pyramid():
    problem = ctrlpar.load(EXAMPLES / "plants" / "wheel_pyramid.toml").problem
    axis = [[0, 0], [0, -2]], [[1], [1]], [[0.4, -760]], [[390]]  # a PID controller
    return problem, ConsensusLaw(tuple(np.kron(I3, x) for x in axis))


def test_recomputed_a_pyramid_survives_any_one_wheel_and_no_two(pyramid):
    found = ctrlpar.faults(*pyramid, up_to=2, seconds=60)
    one, two = found.losses
    assert [(x.lost, x.controllable, x.rescaled) for x in one.cases] == [
        ((wheel,), True, "proved") for wheel in range(4)
    ]
    assert {(x.controllable, x.unchanged, x.rescaled) for x in two.cases} == {
        (False, "refuted", "refuted")
    }
    assert "Nominal plant controllable" in repr(found) and len(two.cases) == 6
    assert found.to_dict()["losses"][0]["cases"][0]["lost"] == [0]


@settings(max_examples=6)
@given(st.integers(0, 10**6))
def test_each_loss_has_the_verdict_of_the_dense_model(seed):
    rng = np.random.default_rng(seed)
    directions, ratings = np.round(rng.normal(size=(3, 2)), 2), rng.integers(1, 5, 3)
    A, B = np.diag([0.6, -1]), I2 + np.round(rng.normal(size=(2, 2)) / 4, 2)
    units = [Actuator(-9, 9, rating=int(r), direction=d) for r, d in zip(ratings, directions)]
    problem = Problem(Plant(A, B, I2), STEP, units, nx.complete_graph(3))
    (loss,) = ctrlpar.faults(problem, ConsensusLaw((0 * I2, I2, I2, 3 * I2)), up_to=1).losses
    worst = {"unchanged": [], "rescaled": []}
    for case in loss.cases:
        left = np.delete(np.arange(3), case.lost)
        for name, counted in [("unchanged", slice(None)), ("rescaled", left)]:
            d, weighted = directions, directions * ratings[:, None]
            share = weighted[left] @ np.linalg.inv(d[counted].T @ weighted[counted])
            dense = np.block(
                [
                    [A, B @ d[left].T, 0 * I2],
                    [-27 * share, -9 * I2, 9 * share],
                    [-I2, 0 * I2, 0 * I2],
                ]
            )
            worst[name].append(np.linalg.eigvals(dense).real.max())
            assert getattr(case, name) == ("proved" if worst[name][-1] < 0 else "refuted")
    assert loss.unchanged_abscissa == pytest.approx(max(worst["unchanged"]), abs=1e-6)
    assert loss.rescaled_abscissa == pytest.approx(max(worst["rescaled"]), abs=1e-6)


def test_with_one_input_a_direction_counts_squared():
    """Stability needs over half of the gain. By rating two thirds remain, but by 1 : 1 : 4 not."""
    actuators = Actuator(-100, 100, direction=[[1], [-1], [2]])
    problem = Problem(Plant.from_tf([1], [1, -1]), STEP, actuators, nx.complete_graph(3))
    found = ctrlpar.faults(problem, ConsensusLaw("2 + 0.1/s"), up_to=1)
    assert [case.unchanged for case in found.losses[0].cases] == ["proved", "proved", "refuted"]
    assert found.tolerated == 0 and "without 2" in found.survival(1).reason


def test_a_lost_actuator_takes_its_unstable_pole_with_it():
    agent = Agent(
        [[0.1, 0, 1], [0, 0.1, 1], [0, 0, 0]], [-5, -5, -0.1], np.diag([0, 0, 1]), np.eye(2, 3)
    )
    actuators = Actuator(0.1, 1, direction="columns")
    problem = Problem(Plant([[-1]], [[1, 1]], [1]), STEP, actuators, nx.path_graph(2))
    assert ctrlpar.faults(problem, agent).losses[0].unchanged == "proved"


def test_stable_is_not_enough_if_an_output_can_no_longer_be_held():
    """The actuators' own integrators are the internal model, and go with them."""
    agent = Agent(0 * I2, -I2, 0 * I2, I2)
    actuators = Actuator(0, 1, direction="columns")
    problem = Problem(Plant(-I2, I2, I2), STEP, actuators, nx.path_graph(2))
    found = ctrlpar.faults(problem, agent)
    assert found.healthy == "proved" and found.tolerated == 0
    assert "cannot control" in found.survival(1).reason


def test_a_law_that_sends_nothing_minds_no_cut():
    problem = Problem(Plant.from_tf([1], [1, 0]), STEP, Actuator(-5, 5), nx.path_graph(3))
    found = ctrlpar.faults(problem, ConsensusLaw("1"))
    assert found.tolerated == 2 and found.link_cuts == []


@pytest.mark.parametrize("direction", [None, [[1], [1], [1]]])
def test_no_loss_is_refuted_by_the_weights_own_pole_or_by_noise(direction):
    pole = ctrlpar.Parameter("pole", 1, range=(-0.1, 2))
    weighted = Plant([[-1]], [1], [1], unmodelled="0.001/(s + pole)", parameters=[pole])
    false_zero = Plant.from_tf([-1e-13, 1], [1, 1])  # so high a gain reaches it, at +1e13
    for plant, law, word in [(weighted, "1 + 2/s", "unmodelled"), (false_zero, "1e14", "noise")]:
        problem = Problem(plant, STEP, Actuator(-1, 1, direction=direction), nx.complete_graph(3))
        found = ctrlpar.faults(problem, ConsensusLaw(law), up_to=1, seconds=120)
        assert found.losses[0].unchanged == found.losses[0].rescaled == "undecided"
        assert word in found.notes[0]
