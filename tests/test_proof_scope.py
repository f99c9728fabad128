"""A verdict is about the loop that was asked for, and its words claim no more than was shown."""

import networkx as nx
import numpy as np
import pytest
from flint import fmpq
from scipy.linalg import block_diag, expm

import ctrlpar
from ctrlpar.algebra.exact import exact
from ctrlpar.analysis.figures import Margin
from ctrlpar.analysis.weakened import capacity_left
from ctrlpar.design.steps import with_added_poles
from ctrlpar.firmware.checks import Rounding
from ctrlpar.laws.controller import Controller, Part
from ctrlpar.loop.built import BuiltLoop
from ctrlpar.loop.export import export_controllers

STEP = ctrlpar.Exosystem(reference=[1])
ACTUATOR = ctrlpar.Actuator(-10, 10)


def radius_with_directions(problem, law, directions, sample_time):
    """Of 1/(s + 1)², three actuators and the exported controllers, as one dense step map."""
    rate = np.zeros((8, 8))
    rate[:2, :2], rate[1, 2:5] = [[-1, 1], [0, -1]], directions
    rate[2:5, 2:5], rate[2:5, 5:] = -10 * np.eye(3), 10 * np.eye(3)
    nodes = export_controllers(problem, law, sample_time=sample_time)["controllers"]
    assert nodes[0]["inputs"] == ["e", "x[0]", "disagreement[0]"]
    A, B, C, D = (block_diag(*(node[name] for node in nodes)) for name in "ABCD")
    physics, own = np.split(np.eye(8), [5])
    heard = problem.network.laplacian @ C[1::2] @ own
    inputs = np.vstack([[physics[0], physics[2 + i], heard[i]] for i in range(3)])
    u = (C @ own + D @ inputs)[::2]
    step = np.vstack([expm(rate * sample_time)[:5] @ np.vstack([physics, u]), A @ own + B @ inputs])
    return np.abs(np.linalg.eigvals(step)).max()


@pytest.mark.parametrize(("first", "gain", "verdict"), [(0.1, 5, "refuted"), (3, 1.5, "proved")])
def test_the_first_node_does_not_stand_for_nodes_with_other_directions(first, gain, verdict):
    directions = [first, 1, 1]
    actuator = ctrlpar.Actuator(-10, 10, direction=[[x] for x in directions])
    plant, law = ctrlpar.Plant.from_tf([1], [1, 2, 1]), ctrlpar.ConsensusLaw(f"{gain}/s")
    problem = ctrlpar.Problem(plant, STEP, actuator, nx.path_graph(3))
    built, radius = (
        ctrlpar.certify(problem, law, digital=0.01),
        radius_with_directions(problem, law, directions, 0.01),
    )
    assert built.verdict == verdict
    assert built.seen_unstable == (radius > 1)
    if radius > 1:
        assert built.counterexample.pole.real == pytest.approx(np.log(radius) / 0.01)


def test_a_digital_loop_is_not_proved_through_noise_in_a_zero_at_the_origin():
    problem = ctrlpar.Problem(ctrlpar.Plant.from_tf([1e-9, 2.0**-44], [1, 2, 1]), STEP, ACTUATOR)
    built = ctrlpar.certify(problem, ctrlpar.ConsensusLaw("1e9/s"), digital=0.1)
    assert built.verdict == "undecided"
    assert "only through rounding noise" in built.reason


def test_the_headline_warns_of_a_ripple_that_the_samples_cannot_see():
    """A PI controller cannot reject 50 Hz, yet every 20 ms it meets the same phase."""
    plant, law = ctrlpar.Plant.from_tf([1], [1, 1]), ctrlpar.ConsensusLaw("1 + 1/s")
    ripple = ctrlpar.Exosystem(disturbance=[{"amplitude": 1, "hz": 50}])
    built = ctrlpar.certify(ctrlpar.Problem(plant, ripple, ACTUATOR), law, digital=0.02)
    assert built.verdict == "proved"
    for text in (built.headline(), built.properties["regulation"].reason):
        assert "314.2 rad/s is not below the Nyquist frequency" in text
    steady = ctrlpar.certify(ctrlpar.Problem(plant, STEP, ACTUATOR), law, digital=0.02)
    assert "Nyquist" not in steady.headline()


def test_a_pole_of_the_weight_refutes_no_loop():
    corner = ctrlpar.Parameter("corner", 1, range=(-1, 2))
    plant = ctrlpar.Plant.from_tf("1/(s + 2)", unmodelled="0.01/(s + corner)", parameters=[corner])
    result = ctrlpar.certify(ctrlpar.Problem(plant, STEP, ACTUATOR), ctrlpar.ConsensusLaw("0.5/s"))
    assert result.verdict == "undecided"
    assert "`unmodelled` must be stable all over W" in result.reason


@pytest.mark.parametrize(("K", "survives"), [("2", False), ("2 + 1/s", True)])
def test_a_loss_leaves_the_other_preloads_as_a_load(K, survives):
    """The plant integrates, so a gain alone follows the step while the preloads cancel."""
    actuator, law = ctrlpar.Actuator(-10, 10, preload=[1, -1, 0]), ctrlpar.ConsensusLaw(K)
    problem = ctrlpar.Problem(ctrlpar.Plant.from_tf([1], [1, 0]), STEP, actuator, nx.cycle_graph(3))
    run = ctrlpar.simulate(problem, law, duration=40, events=[ctrlpar.Event(5, drop=0)])
    assert run.e[-1] == pytest.approx(0 if survives else -1 / (2 * 2 / 3), abs=1e-6)
    found = ctrlpar.faults(problem, law, up_to=1)
    assert (found.healthy, found.tolerated) == ("proved", int(survives))


@pytest.mark.parametrize("name", ["feedforward", "preload"])
def test_a_certificate_cannot_reach_the_wiring_through_a_part_s_name(name, tmp_path):
    """By its matrices the integrator drives nothing, so this law neither settles nor regulates."""
    part = Part(name, {name: exact([[0]]), "e": exact([[-1]])})
    law = ctrlpar.Agent.assemble(ACTUATOR, Controller([part], {"e": exact([[-1]])}, 1), "forged")
    problem = ctrlpar.Problem(ctrlpar.Plant.from_tf([1], [1, 1]), STEP, ACTUATOR)
    assert ctrlpar.certify(problem, law).verdict == "refuted"
    with pytest.raises(ctrlpar.InputError, match="a name of its own"):
        ctrlpar.certify(problem, law, digital=0.01).save(tmp_path / "proof.json")


def test_the_proof_of_rounded_coefficients_says_that_it_leaves_the_mismatch_out():
    problem = ctrlpar.Problem(ctrlpar.Plant.from_tf([1], [1, 1]), STEP, ACTUATOR)
    law, mismatch = ctrlpar.ConsensusLaw("1 + 1/s"), ctrlpar.Mismatch(a_percent=10)
    firmware = ctrlpar.export_c(problem, law, 0.01, mismatch=mismatch)
    assert "without the mismatch, stability over W is proved" in str(firmware)


@pytest.mark.parametrize(("weight", "verdict"), [(0.5, "proved"), (1.5, "undecided")])
def test_the_proof_of_rounded_coefficients_covers_the_unmodelled_dynamics(weight, verdict):
    problem = ctrlpar.Problem(ctrlpar.Plant(-1, 1, 1, unmodelled=weight), STEP, ACTUATOR)
    loop = BuiltLoop(problem, ctrlpar.ConsensusLaw("1 + 1/s").agent(problem), ctrlpar.Digital(0.01))
    assert Rounding.of(loop, 120).stability.verdict == verdict


@pytest.mark.parametrize(
    ("K", "omega"),
    [
        ("s/(s + 3)", 0),
        ("(s + 0.001)/(s + 1)", 0),
        ("((s + 0.002)/(s + 0.001))^3", 0),
        ("(s^2 + 25)/(s^2 + 5*s + 25)", 5),
    ],
)
def test_a_zero_of_the_controller_near_a_mode_is_no_internal_model(K, omega):
    """Each has a finite gain at the mode, so the error 1/(1 + L) remains."""
    signals = ctrlpar.Exosystem(reference=[{"amplitude": 1, "omega": omega} if omega else 1])
    problem = ctrlpar.Problem(ctrlpar.Plant.from_tf([1], [1, 1]), signals, ACTUATOR)
    found = ctrlpar.certify(problem, ctrlpar.ConsensusLaw(K), digital=1e-4).properties
    assert (found["stability"].verdict, found["regulation"].verdict) == ("proved", "refuted")


def test_the_decay_after_losses_counts_an_actuator_by_its_direction():
    actuator = ctrlpar.Actuator(-10, 10, direction=[[3], [1], [1]])
    plant, graph = ctrlpar.Plant.from_tf([1], [1, 1]), nx.complete_graph(3)
    problem = ctrlpar.Problem(plant, STEP, actuator, graph, goals={"losses": 1})
    assert capacity_left(problem, 1) == (fmpq(2, 11), fmpq(10, 11))
    tuned = ctrlpar.tune(problem, seconds=5)
    case_by_case = -ctrlpar.faults(problem, tuned.law, up_to=1).losses[0].unchanged_abscissa
    assert 0 < tuned.figures["fault_decay"].value <= case_by_case


def test_the_figures_of_the_sum_loop_count_the_poles_of_a_memory():
    problem = ctrlpar.Problem(ctrlpar.Plant.from_tf([1], [1, 1]), STEP, ACTUATOR, nx.path_graph(4))
    tuned = ctrlpar.ConsensusLaw("2 + 3/s + 1/(s^3 + 9*s^2 + 14*s + 5)")
    figures = {"decay": Margin(1.0, "proved"), "max_pole": Margin(12.0, "proved")}
    coupled = tuned.designed(problem, rate=3)  # it sends some of K's modes, and moves none
    assert with_added_poles(problem, figures, tuned, coupled) == figures
    for rate, name, side in [(0.5, "decay", -1), (40, "max_pole", 1)]:
        whole = tuned.replace(send_below=0.1, memory_gain=1, memory_rate=rate)
        found = with_added_poles(problem, figures, tuned, whole)[name].value
        assert 0 <= side * (found - rate) < 0.01 * rate
