"""Losses on the digital loop, against the dense lifted loop with the nodes really removed."""

import itertools

import networkx as nx
import numpy as np
import pytest
from flint import fmpq
from lifted_reference import spectral_radius

import ctrlpar
from ctrlpar import Actuator, ConsensusLaw, Digital, Event, Exosystem, Parameter, Plant, Problem
from ctrlpar.analysis.digital_remainder import DigitalSharingTest
from ctrlpar.analysis.digital_weakened import DigitalLosses
from ctrlpar.analysis.figures import Margin
from ctrlpar.analysis.losses import survival_of
from ctrlpar.analysis.remainder import sharing_without_a_link, sharing_without_actuators
from ctrlpar.design.coupling import Coupler
from ctrlpar.design.loops import loop_of
from ctrlpar.laws.agent import agent_of
from ctrlpar.proof.budget import Budget

DIGITAL = Digital(0.05, delay=1)
STEP, FAST = Exosystem(reference=[1], disturbance=[1]), Actuator(-100, 100)
POLES, WAVE = (0.9, 1), Exosystem(reference=[{"amplitude": 1, "omega": 1}])


def unstable_plant(actuator=FAST, **options):
    """It needs enough gain, and more of it the longer the delays are."""
    pole = Parameter("pole", range=POLES)
    return Problem(Plant([[pole]], [1], [1], **options), STEP, actuator, nx.complete_graph(3))


def pi(gain, sigma=2):
    return ConsensusLaw(f"{gain}*(1 + 2/s)", sigma=sigma)


def radius_without(problem, law, digital, lost, pole, **options):
    """The others keep their agent, and so their exported controller."""
    keep = np.delete(np.arange(problem.size), lost)
    rest = problem.replace(network=ctrlpar.Network(problem.network.adjacency[keep][:, keep].T))
    agent = agent_of(problem, law)
    return spectral_radius(rest, agent, digital, [[pole]], [1], np.ones(1), **options)


def survival(problem, law, digital=DIGITAL):
    return survival_of(ctrlpar.certify(problem, law, digital=digital, seconds=120), 1)


def sum_loop(problem, law, rescaled=False, digital=DIGITAL):
    losses = DigitalLosses(problem, agent_of(problem, law, check=False), digital, rescaled)
    return losses.sum_loop_after(1, Budget(120))


def sharing(problem, law, digital, rate=0):
    return DigitalSharingTest(problem, agent_of(problem, law, check=False), digital, -fmpq(rate))


@pytest.mark.parametrize(("gain", "verdict"), [(1.8, "refuted"), (2.2, "proved")])
def test_a_loss_that_continuous_time_survives_can_fail_digitally(gain, verdict):
    problem, law = unstable_plant(), pi(gain)
    assert ctrlpar.faults(problem, law, up_to=1).tolerated == 1
    found = ctrlpar.faults(problem, law, digital=DIGITAL, up_to=1, seconds=120)
    radius = max(radius_without(problem, law, DIGITAL, [0], pole) for pole in POLES)
    assert (radius < 1) == (verdict == "proved")
    assert (found.healthy, found.survival(1).verdict) == ("proved", verdict)
    assert found.survival(1).decay == pytest.approx(-np.log(radius) / 0.05)
    assert found.losses[0].rescaled == found.link_sharing == "proved"
    assert "about the digital loop" in str(found) and "digital loop" in found.survival(1).reason


@pytest.mark.parametrize(
    ("feedforward", "gain", "stable"), [(False, 1.3, False), (False, 1.5, True), (True, 1.8, False)]
)
def test_the_emf_and_the_dead_time_stay_where_they_are(feedforward, gain, stable):
    problem = unstable_plant(Actuator(-100, 100, emf=0.15, feedforward=feedforward))
    radius = radius_without(problem, pi(gain), DIGITAL, [0], 1, emf=0.15)
    assert (radius < 1) == stable
    assert sum_loop(problem, pi(gain)).verdict == ("proved" if stable else "refuted")
    if feedforward:
        late = unstable_plant(delay=0.1)
        assert radius_without(late, pi(2.2), DIGITAL, [0], 1, dead_time=0.1) > 1
        assert sum_loop(late, pi(2.2)).verdict == "refuted"


def test_feedthrough_shrinks_with_the_capacity():
    """A direct path that kept its size would make the loop unstable."""
    plant = Plant([[1]], [1], [1], D=[[0.5]])
    problem = Problem(plant, STEP, Actuator(-100, 100), nx.complete_graph(3))
    law, events = ConsensusLaw("2.3 + 1/s", sigma=2), [Event(0, drop=0)]
    assert ctrlpar.simulate(problem, law, digital=DIGITAL, events=events, duration=1).stable
    assert sum_loop(problem, law).verdict == "proved"


@pytest.mark.parametrize(("gain", "verdict"), [(1.8, "refuted"), (2.2, "proved")])
def test_with_several_inputs_a_loss_weakens_each(gain, verdict):
    A, B, unit = np.array([[1, 0.3], [0, -1]]), np.array([[1, 0], [0.2, 1]]), np.eye(2)
    motors = Actuator(-100, 100, direction="all")
    problem = Problem(Plant(A, B, unit), STEP, motors, nx.complete_graph(3))
    law = ConsensusLaw((0 * unit, unit, 2 * gain * unit, gain * unit), sigma=2)
    rest = problem.replace(network=nx.complete_graph(2))
    radius = spectral_radius(rest, agent_of(problem, law), DIGITAL, A, B, unit)
    found = sum_loop(problem, law)
    assert (radius < 1) == (verdict == "proved")
    assert (found.verdict, found.abscissa) == (verdict, pytest.approx(np.log(radius) / 0.05))


def stable_without(problem, law, node, **event):
    events = [Event(0, drop=node, **event)]
    run = ctrlpar.simulate(problem, law, w={"pole": 1}, digital=DIGITAL, events=events, duration=1)
    return run.stable


@pytest.mark.parametrize(("gain", "verdict"), [(2.4, "refuted"), (2.9, "proved")])
def test_any_rating_may_be_the_one_that_is_lost(gain, verdict):
    problem = unstable_plant([Actuator(-100, 100, rating=x) for x in (1, 1, 2)])
    assert stable_without(problem, pi(gain), 0)
    assert stable_without(problem, pi(gain), 2) == (verdict == "proved")
    assert survival(problem, pi(gain)).verdict == verdict


def test_losing_the_least_can_leave_too_much_gain():
    problem, law = unstable_plant([Actuator(-100, 100, rating=x) for x in (1, 4, 4)]), pi(22)
    assert stable_without(problem, law, 2) and not stable_without(problem, law, 0)
    assert sum_loop(problem, law).verdict == "refuted"


def test_what_the_model_leaves_open_is_not_proved():
    for rescaled in (False, True):
        found = sum_loop(unstable_plant(unmodelled="0.001"), pi(2.2), rescaled)
        assert found.doubt.startswith("a loss is not proved with a sample time and unmodelled")
    pole = Parameter("pole", 1, range=(0.9, 2))
    plant = Plant.from_function(lambda w: (w["pole"], 1, 1), [pole])
    found = sum_loop(Problem(plant, STEP, FAST, nx.complete_graph(3)), pi(2.2))
    assert found.verdict == "undecided" and found.abscissa > 0


def test_rescaled_gains_do_not_rescale_the_emf():
    problem = unstable_plant(Actuator(-100, 100, emf=0.15))
    for gain, stable in [(0.8, False), (1, True)]:
        assert stable_without(problem, pi(gain), 0, rescale=True) == stable
        assert sum_loop(problem, pi(gain), True).verdict == ("proved" if stable else "refuted")
    rated = unstable_plant([Actuator(-100, 100 * x, rating=x, emf=0.15) for x in (1, 1, 2)])
    assert "only sampled" in sum_loop(rated, pi(3), True).doubt


@pytest.mark.parametrize(
    "actuator",
    [
        [Actuator(a, 100) for a in (-90, -100, -110)],
        [Actuator(-100, b, emf=0.01, feedforward=True) for b in (90, 100, 110)],
    ],
)
def test_nodes_that_are_not_alike_are_sampled(actuator):
    problem = unstable_plant(actuator)
    for gain, stable in [(1.7, False), (2.4, True)]:
        found = sum_loop(problem, pi(gain))
        assert all(stable_without(problem, pi(gain), k) for k in range(3)) == stable
        assert (found.verdict, found.abscissa < 0) == ("undecided", stable)
        assert "3 of the 3 losses" in found.reason
    test = sharing(problem, pi(2.4), DIGITAL)
    assert sharing_without_actuators(test, problem.network, 1, Budget(120)).verdict == "undecided"


def test_preloads_need_an_integrator_in_the_exported_controller():
    plant, motors = Plant([[-1]], [1], [1]), Actuator(-100, 100, preload=[1, 0, -1])
    problem = Problem(plant, WAVE, motors, nx.complete_graph(3))
    for more, verdict in [("", "undecided"), (" + 0.5/s", "proved")]:
        law = ConsensusLaw("1 + s/(s^2 + 1)" + more, sigma=2)
        found = survival(problem, law)
        run = ctrlpar.simulate(
            problem, law, digital=DIGITAL, events=[Event(0, drop=0)], duration=90
        )
        assert (abs(run.e[-1]) < 1e-6) == (verdict == "proved")
        assert found.verdict == verdict and ("preloads" in found.reason) == (not more)


def stable_plant(graph, signals=STEP):
    return Problem(Plant([[-1]], [1], [1]), signals, FAST, graph)


def worst_radius(problem, law, digital):
    nodes = itertools.combinations(range(problem.size), 1)
    return max(radius_without(problem, law, digital, list(x), -1) for x in nodes)


@pytest.mark.parametrize(("sigma", "verdict"), [(5, "proved"), (6.9, "refuted")])
def test_sharing_with_the_link_delay_on_a_one_way_ring_that_loses_its_hub(sigma, verdict):
    graph = nx.cycle_graph(8, nx.DiGraph)
    graph.add_weighted_edges_from(x for k in range(8) for x in [(8, k, 0.2), (k, 8, 0.2)])
    problem, law, digital = stable_plant(graph), pi(0.5, sigma), Digital(0.05, link_delay=1)
    assert (worst_radius(problem, law, digital) < 1) == (verdict == "proved")
    assert radius_without(problem, law, digital, [], -1) < 1
    found = survival(problem, law, digital)
    assert found.verdict == verdict and ("without 8" in found.reason) == (verdict == "refuted")
    assert survival_of(ctrlpar.certify(problem, law), 1).verdict == "proved"


def test_one_proof_covers_every_undirected_graph_only_if_it_holds_at_both_ends():
    def verdict(problem, law, count=1, rate=0):
        test = sharing(problem, law, digital, rate)
        return sharing_without_actuators(test, problem.network, count, Budget(120)).verdict

    digital, ring = Digital(0.05, link_delay=1), stable_plant(nx.cycle_graph(6))
    assert verdict(stable_plant(nx.cycle_graph(15)), pi(0.5, 4.5), 6) == "proved"  # 5,005 cases
    assert worst_radius(ring, pi(0.5, 6), digital) > 1 and verdict(ring, pi(0.5, 6)) == "refuted"
    # A growing signal needs a large λ2, and so does a rate.
    growing = stable_plant(nx.cycle_graph(6), Exosystem(S=[[1]], F=[1]))
    law = ConsensusLaw("2*(s + 1)/(s - 1)", sigma=2)
    assert radius_without(growing, law, digital, [], -1) < 1 < worst_radius(growing, law, digital)
    assert verdict(growing, law) == "refuted"
    graph = nx.cycle_graph(3)
    graph.edges[0, 1]["weight"] = 0.01
    weak = growing.replace(network=graph)
    law = ConsensusLaw("2*(s + 1)/(s - 1)", sigma=4)
    assert worst_radius(weak, law, digital) > 1 and verdict(weak, law) == "refuted"
    assert [verdict(ring, pi(0.5, 4), rate=x) for x in (1, 2)] == ["proved", "refuted"]


@pytest.mark.parametrize(("sigma", "holds"), [(1, True), (6, False)])
def test_one_range_of_eigenvalues_covers_several_inputs(sigma, holds):
    """With one sample of link delay, σλT must be below 1, and λ reaches 4."""
    plant = Plant(-np.eye(2), np.eye(2), np.eye(2))
    problem = Problem(plant, STEP, Actuator(-20, 20, direction="all"), nx.cycle_graph(4))
    law = ConsensusLaw((np.zeros((2, 2)), np.eye(2), np.eye(2), np.eye(2)), sigma=sigma)
    test = sharing(problem, law, Digital(0.05, 0, 1))
    assert test.holds_on_every_graph(True, Budget(120)) == holds


def wheels(directions, a=-100, A=((1, 0.3), (0, -1)), **options):
    motors = Actuator(a, 100, direction=directions, **options)
    signals = WAVE if options else STEP
    return Problem(Plant(A, [[1, 0], [0.2, 1]], np.eye(2)), signals, motors, nx.complete_graph(3))


def both_pi(gain):
    return ConsensusLaw((0 * np.eye(2), np.eye(2), gain * np.eye(2), gain * np.eye(2)), sigma=2)


@pytest.mark.parametrize("gain", [2, 4])
def test_with_directions_each_loss_is_decided_as_a_run_shows(gain):
    problem, law = wheels([[1, 0], [1, 1], [-1, 2]]), both_pi(gain)
    cases = sum_loop(problem, law).cases
    stable = [
        ctrlpar.simulate(
            problem, law, digital=DIGITAL, events=[Event(0, drop=k)], duration=1
        ).stable
        for k in range(3)
    ]
    assert all(stable) == (gain == 4)
    assert [x.verdict for x in cases.values()] == ["proved" if x else "refuted" for x in stable]
    assert survival(problem, law).verdict == ("proved" if gain == 4 else "refuted")
    assert sum_loop(problem, law, rescaled=True).verdict == "proved"


def test_with_directions_preloads_need_an_integrator_too():
    turning = np.kron(np.eye(2), [[0, 1], [-1, 0]])
    law = ConsensusLaw(
        (turning, np.kron(np.eye(2), [[0], [1]]), np.kron(np.eye(2), [0, 1]), np.eye(2))
    )
    problem = wheels([[1, 0], [0, 1], [1, 1]], A=-np.eye(2), preload=[1, 1, -1])
    found = sum_loop(problem, law)
    assert found.verdict == "proved" and "preloads no longer cancel" in found.why_no_regulation


def test_an_unstable_actuator_is_a_sharing_mode_only_while_one_is_to_spare():
    problem, law = wheels([[1, 0], [1, 1], [-1, 2]], a=1), both_pi(1).replace(coupling=0)
    test = sharing(problem, law, DIGITAL)
    for size, verdict in [(3, "refuted"), (2, "undecided")]:
        assert test.on(ctrlpar.Network(nx.complete_graph(size)), "", Budget(120)).verdict == verdict


def test_a_link_that_fails_one_way_leaves_no_undirected_graph(monkeypatch):
    problem = stable_plant(nx.cycle_graph(4).to_directed())
    test, seen = sharing(problem, pi(0.5), DIGITAL), []
    monkeypatch.setattr(
        test, "on", lambda graph, *x: seen.append(graph) or test._finding("proved", "")
    )
    sharing_without_a_link(test, problem.network, Budget(120))
    assert len(seen) == 8 and all(graph.directed for graph in seen)


def test_a_law_that_sends_nothing_must_share_by_itself():
    for a, verdict in [(-1, "proved"), (1, "refuted")]:
        problem = Problem(Plant([[-1]], [1], [1]), STEP, Actuator(a, 1), np.zeros((3, 3)))
        droop = ctrlpar.Agent(A=[[a]], B=[-1], J=[[0]], C=[1])
        test = sharing(problem, droop, DIGITAL)
        assert sharing_without_actuators(test, problem.network, 1, Budget(120)).verdict == verdict


def test_the_tuner_proves_a_decay_after_losses_only_if_it_holds():
    problem, law = unstable_plant(), pi(2.6)
    decay = -np.log(radius_without(problem, law, DIGITAL, [0], 1)) / 0.05
    loop = loop_of(problem, law, DIGITAL)
    near = [loop.prove("decay", -x * decay, Budget(120), fmpq(2, 3)).verdict for x in (0.95, 1.05)]
    assert near == ["proved", "refuted"]
    turned = unstable_plant(Actuator(-100, 100, direction=[[1], [1.01], [-1]]))
    found = loop_of(turned, law, DIGITAL).prove("decay", -0.01, Budget(120), fmpq(2, 3))
    assert found.verdict == "undecided" and "a loss is not proved" in found.reason


@pytest.mark.parametrize("direction", [None, [[1], [1], [1]]])
def test_no_loss_is_survived_by_rounding_alone(direction):
    """Two thirds of the gain put a pole at -1e-16."""
    plant, motors = Plant([[0.9999999999999999]], [1], [1]), Actuator(-4, 4, direction=direction)
    problem = Problem(plant, Exosystem(S=[[-1]], F=[1]), motors, nx.complete_graph(3))
    found = ctrlpar.faults(problem, ConsensusLaw("1.5"), up_to=1)
    assert (found.healthy, found.survival(1).verdict) == ("proved", "undecided")
    assert "rounding" in found.notes[0]


def test_no_loss_is_survived_through_a_zero_that_noise_moved_off_the_origin():
    """The numerator's last term is what a conversion leaves. Two thirds of it no longer look so."""
    plant = Plant.from_tf([1e-11, 2.0**-47], [1, 3, 2])
    problem, law = Problem(plant, STEP, FAST, nx.complete_graph(3)), ConsensusLaw("1e11/s", sigma=2)
    assert "through rounding noise" in sum_loop(problem, law).doubt
    assert ctrlpar.faults(problem, law, up_to=1).losses[0].unchanged == "undecided"


@pytest.mark.slow
def test_the_command_and_the_report_are_about_the_files_digital_loop(cli, tmp_path):
    path = tmp_path / "p.toml"
    path.write_text(
        'format = 1\n[plant]\ntf = "1/(s - 1)"\n[exosystem]\nreference = [1]\n'
        '[actuators]\na = -100\nb = 100\n[network]\ntopology = "ring"\nn = 3\n[goals]\nlosses = 1\n'
        '[law]\nkind = "consensus"\ntf = "1.8*(1 + 2/s)"\nsigma = 2\n'
    )
    assert cli("faults", path, "--losses", 1)[0] == 0
    path.write_text(path.read_text() + "[digital]\nsample_time = 0.05\ndelay = 1\n")
    status, data, _ = cli("faults", path, "--losses", 1, "--json")
    assert (status, data["tolerated"], data["digital"]["delay"]) == (1, 0, 1)
    mismatch = ctrlpar.Mismatch(sensor_tolerance=0.01)
    report = ctrlpar.make_report(ctrlpar.load(path), mismatch=mismatch, duration=1, seconds=120)
    assert report.results["faults"].digital == report.results["mismatch"].digital == DIGITAL
    assert "It misses the goal losses = 1." in report.cautions


def test_a_tuned_law_survives_on_the_digital_loop():
    problem = unstable_plant()
    goals = {"losses": 1, "max_sensitivity": 2}
    fixed = {"structure": "PI", "k2": 0}
    tuning = ctrlpar.tune(problem, goals, fixed=fixed, digital=DIGITAL, seconds=120)
    assert tuning.survival.verdict == tuning.figures["fault_decay"].basis == "proved"
    assert tuning.survival.reason.startswith("on the digital loop")
    radius = max(radius_without(problem, tuning.law, DIGITAL, [0], pole) for pole in POLES)
    assert 0 < tuning.figures["fault_decay"].value <= -np.log(radius) / 0.05


def test_no_decay_is_proved_after_a_loss_that_cuts_the_graph():
    law, proved = pi(1), Margin(0.1, "proved")
    for graph, basis, rate in [
        (nx.path_graph(3), "sampled", 0),
        (nx.cycle_graph(3), "proved", 0.1),
    ]:
        coupler = Coupler(stable_plant(graph), ctrlpar.Goals(losses=1), {}, DIGITAL, Budget(120))
        found = coupler.fault_decay(law, proved, proved)
        assert (found.basis, found.value) == (basis, pytest.approx(rate, abs=1e-9))


@pytest.mark.slow
def test_the_tuned_decay_after_losses_is_that_of_the_actuators_that_differ():
    problem = unstable_plant([Actuator(a, 20) for a in (-2, -20, -38)])
    goals, fixed = {"losses": 1, "max_sensitivity": 3}, {"structure": "PI", "k2": 0}
    tuning = ctrlpar.tune(problem, goals, fixed=fixed, digital=DIGITAL, seconds=120)
    assert 0 < tuning.figures["fault_decay"].value <= tuning.survival.decay


def test_faults_say_what_their_digital_verdict_leaves_out():
    def text(problem, digital):
        return str(ctrlpar.faults(problem, pi(1), digital=digital, up_to=1, seconds=120))

    pair = stable_plant(nx.path_graph(2), Exosystem(reference=[1]))
    plain = text(pair, DIGITAL)
    assert "limits" not in plain and "Nyquist" not in plain and "leaves the sum loop" in plain
    # One actuator cannot give the 1 that the plant needs.
    assert "leaves out limits" in text(pair, Digital(0.05, output_limit=0.6))
    fast = pair.replace(exosystem=Exosystem(reference=[{"amplitude": 1, "omega": 70}]))
    assert "Nyquist" in text(fast, DIGITAL)


@pytest.mark.slow
def test_actuators_that_differ_in_a_have_no_sum_loop_to_speak_of():
    pair = stable_plant(nx.path_graph(2)).replace(actuator=[Actuator(a, 10) for a in (-9, -11)])
    text = str(ctrlpar.faults(pair, pi(1), digital=DIGITAL, up_to=1, seconds=120))
    assert "whole loop's worst" in text and "leaves the sum loop" not in text
