"""The verdict on the digital loop, against published limits and an independent dense model."""

import json
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from lifted_reference import spectral_radius

import ctrlpar
from ctrlpar import Actuator, ConsensusLaw, Digital, Exosystem, Parameter, Plant, Problem, certify
from ctrlpar.cli import main
from ctrlpar.files.certificates import digest
from ctrlpar.loop.discrete import DiscreteLoop
from ctrlpar.model.hardware import Hardware

EXAMPLES = Path(__file__).parents[1] / "examples"
STEP = Exosystem(reference=[1])
MOTOR = Actuator(-20, 20)
PI = ConsensusLaw("1 + 2/s", sigma=3)


def lag(delay=None, network=None, signals=STEP, actuator=MOTOR):
    plant = Plant([[-1]], [Parameter("k", 1, range=(0.5, 2))], [1], delay=delay)
    return Problem(plant, signals, actuator, nx.path_graph(2) if network is None else network)


def verdicts(certificate):
    return [claim.verdict for claim in certificate.properties.values()]


@pytest.fixture(scope="module")
def paper():
    study = ctrlpar.load(EXAMPLES / "motor_shaft.toml")
    return study.problem, study.law


@pytest.mark.parametrize(("delay", "limit"), [(0, 6.6688e-3), (1, 3.3902e-3)])
def test_the_reference_sample_times_are_proved_below_and_refuted_above(paper, delay, limit):
    below, above = (certify(*paper, digital=Digital(limit * k, delay)) for k in (0.999, 1.001))
    assert (below.verdict, above.verdict) == ("proved", "refuted")
    assert above.counterexample.pole.real > 0
    bracket = below.longest_sample_time
    assert 0.999 * limit <= bracket.lower < limit < bracket.upper < 1.001 * limit


@pytest.mark.parametrize("seed", range(16))
def test_random_loops_agree_with_the_dense_model(seed):
    """A resonance on either side of the Nyquist frequency, with every kind of delay and graph."""
    rng = np.random.default_rng(seed)
    T, centre, damping = 0.05, rng.choice([25, 70, 130]), rng.choice([0.03, 0.2])
    residue, omega = rng.choice([-1, 1]) * rng.uniform(2, 40), Parameter("w", centre, percent=8)

    def matrices(w):
        return [[-1, 0, 0], [0, 0, w], [0, -w, -2 * damping * w]], [1, 0, residue], [1, 1, 0]

    emf, dead_time = [(0, 0), (0, 0.075), (0.4, 0), (0, 0.1)][seed % 4]
    actuator = Actuator(-20, 20, emf=emf, feedforward=seed % 8 == 2) if emf else MOTOR
    graph = nx.cycle_graph(3, nx.DiGraph) if seed % 3 else nx.path_graph(3)
    problem = Problem(Plant(*matrices(omega), delay=dead_time or None), STEP, actuator, graph)
    law = ConsensusLaw(f"{rng.uniform(0.5, 6):.2f} + 1/s", sigma=rng.uniform(1, 5), k2=seed % 2 / 3)
    digital = Digital(T, rng.choice([0, 0.5, 1, 1.5]), int(rng.integers(3)))

    def radius(w):
        return spectral_radius(problem, law, digital, *matrices(w), dead_time, emf)

    found = certify(problem, law, digital=digital, seconds=120)
    if found.verdict == "proved":
        assert max(map(radius, np.linspace(*omega.range, 9))) < 1
    else:
        assert found.verdict == "refuted"
        growth = np.exp(found.counterexample.pole.real * T)
        assert 1 < growth <= radius(found.counterexample.parameters["w"]) * (1 + 1e-9)


@pytest.mark.parametrize("place", [0.137, 0.771])
def test_a_narrow_unstable_window_inside_the_box_is_found(place):
    """The gain passes its limit only within 0.1 % of the range, which every sample misses."""
    digital, law = Digital(0.05, delay=1), ConsensusLaw("1 + 2/s")
    base = Problem(Plant([[-1]], [1], [1]), STEP, MOTOR)
    low, high = 1, 100
    for _ in range(25):
        middle = (low + high) / 2
        stable = spectral_radius(base, law, digital, [[-1]], [middle], [1]) < 1
        low, high = (middle, high) if stable else (low, middle)
    w = Parameter("w", 0.5, range=(0, 1))
    for top, verdict in [(1 + 2e-7, "refuted"), (1 - 1e-3, "proved")]:
        plant = Plant([[-1]], [high * (top - (w - place) ** 2 * 0.8)], [1])
        problem = Problem(plant, STEP, MOTOR)
        points = problem.sample(32)
        assert np.abs(points - place).min() > 1e-3
        found = certify(problem, law, digital=digital, seconds=120)
        assert found.verdict == verdict
        assert verdict == "proved" or abs(found.counterexample.parameters["w"] - place) < 1e-3


def test_a_resonance_beyond_the_nyquist_frequency_counts():
    """It is harmless in continuous time, and at both ends of its range, but folds onto the loop."""
    omega, law, digital = (
        Parameter("w", 170, range=(100, 175)),
        ConsensusLaw("3 + 1/s"),
        Digital(0.05),
    )

    def matrices(w):
        return [[-1, 0, 0], [0, 0, w], [0, -w, -0.5]], [1, 0, -12], [1, 1, 0]

    problem = Problem(Plant(*matrices(omega)), STEP, Actuator(-2000, 2000))
    assert np.pi / digital.sample_time < omega.range[0]
    assert certify(problem, law).verdict == "proved"
    assert all(spectral_radius(problem, law, digital, *matrices(w)) < 1 for w in (100, 170, 175))
    found = certify(problem, law, digital=digital, seconds=120)
    assert found.verdict == "refuted"
    assert (
        spectral_radius(problem, law, digital, *matrices(found.counterexample.parameters["w"])) > 1
    )


@pytest.mark.parametrize("kind", ["computation", "dead time"])
def test_a_delay_of_a_hundred_samples_is_decided_at_its_closed_form_limit(kind):
    """k/s behind a delay τ is stable up to k τ = π/2. The hold adds half a sample."""
    T, samples = 1e-3, 100.5
    digital = Digital(T, samples if kind == "computation" else 0)
    plant = Plant(
        [[0]], [Parameter("k", 0.9, range=(0.5, 1))], [1], delay=(samples - digital.delay) * T
    )
    problem = Problem(plant, STEP, Actuator(-1e6, 1e6))
    limit = np.pi / 2 / ((samples + 0.5) * T)
    for factor, verdict in [(0.997, "proved"), (1.003, "refuted")]:
        law = ConsensusLaw(f"{limit * factor}")
        assert certify(problem, law, digital=digital, seconds=120).verdict == verdict


def test_every_dead_time_in_a_range_of_several_samples_is_covered():
    digital, law = Digital(0.05, 0.5), ConsensusLaw("4 + 2/s", sigma=3)
    for longest, verdict in [(0.1, "proved"), (0.2, "refuted")]:
        problem = lag(Parameter("tau", 0.03, range=(0.02, longest)))
        assert (spectral_radius(problem, law, digital, [[-1]], [2], [1], longest) < 1) == (
            verdict == "proved"
        )
        found = certify(problem, law, digital=digital, seconds=120)
        assert found.verdict == verdict
    assert 0.1 < found.counterexample.parameters["tau"] <= 0.2


@pytest.mark.parametrize(("nodes", "link_delay"), [(4, 0), (4, 40), (120, 2)])
def test_sharing_ends_at_the_closed_form_coupling(nodes, link_delay):
    """z - 1 + g z^-l is stable up to g = 2 sin(π/(4l + 2)), and an even ring has λmax = 4."""
    T, problem = 0.01, lag(network=nx.cycle_graph(nodes))
    limit = 2 * np.sin(np.pi / (4 * link_delay + 2)) / (4 * T)
    below, above = (
        certify(
            problem, PI.replace(sigma=limit * k), digital=Digital(T, 0, link_delay), seconds=120
        )
        for k in (0.99, 1.01)
    )
    assert below.verdict == "proved"
    assert above.seen_unstable and above.verdict != "proved"
    assert nodes > 100 or verdicts(above) == ["refuted", "undecided", "refuted"]


def test_modes_on_the_unit_circle_are_never_proved():
    """Without coupling, rounding puts a resonator's poles on either side of the circle."""
    problem = lag(signals=Exosystem(reference=[{"amplitude": 1, "omega": 2}]))
    law = ConsensusLaw("2 + 2*s/(s^2 + 4)", sigma=0)
    for T in np.linspace(0.01, 0.02, 5):
        assert certify(problem, law, digital=T).properties["sharing"].verdict != "proved"


@pytest.mark.parametrize(
    ("signals", "law"),
    [
        (STEP, ConsensusLaw("1 + 2/(s + 0.001)", sigma=3)),
        (Exosystem(reference=[{"slope": 1}]), PI),
        (  # a held filter is 1 at the samples only for a constant
            Exosystem(reference=[{"amplitude": 1, "omega": 2}]),
            ConsensusLaw("2 + 2*s/(s^2 + 4)", sigma=3, reference_filter="2*s/(s^2 + 2*s + 4)"),
        ),
    ],
)
def test_a_steady_error_at_the_samples_is_refuted(signals, law):
    assert verdicts(certify(lag(signals=signals), law, digital=0.02)) == [
        "proved",
        "refuted",
        "proved",
    ]


def test_what_cannot_be_proved_is_undecided_with_the_sampled_result():
    ring = nx.cycle_graph(3, nx.DiGraph)
    cases = [
        (lag(network=ring, actuator=[MOTOR, MOTOR, Actuator(-25, 20)]), PI, None),
        (lag(network=ring), PI, ctrlpar.Mismatch(a_percent=10)),
    ]
    for problem, law, mismatch in cases:
        good, bad = (certify(problem, law, digital=T, mismatch=mismatch) for T in (0.01, 3))
        assert (good.verdict, good.seen_unstable) == ("undecided", False)
        assert "sampled" in good.reason and "is stable" in good.reason
        assert (bad.verdict, bad.seen_unstable) == ("refuted", True)


def test_margins_agree_with_the_dense_model():
    problem, digital = lag(0.075), Digital(0.05, 0.5)
    found = certify(problem, PI, digital=digital, seconds=300)
    margins = found.margins

    def radius(k, dead_time=0.075):
        return spectral_radius(problem, PI, digital, [[-1]], [k], [1], dead_time, parts=100)

    assert margins.upper_gain.basis == margins.sensitivity.basis == "proved"
    assert radius(2 * margins.upper_gain.value) < 1 < radius(2 * margins.upper_gain.value * 1.02)
    limit = 0.075 + margins.delay.value
    assert radius(2, 0.98 * limit) < 1 < radius(2, 1.02 * limit)
    slowest = np.log(max(radius(k) for k in np.linspace(0.5, 2, 4))) / 0.05
    assert found.abscissa.lower <= slowest <= found.abscissa.upper < 0.99 * slowest
    assert "Peak sensitivity" in str(found) and json.dumps(found.to_dict())


def test_a_saved_proof_is_checked_again_and_holds_for_no_other_loop(tmp_path):
    problem, digital, path = lag(), Digital(0.05, 1.5, 1), tmp_path / "proof.json"
    certify(problem, PI, digital=digital).save(path)
    checked = ctrlpar.verify(path, problem, PI, digital=digital)
    assert checked and checked.covers == ("digital",) and "as built" in checked.reason
    assert "[digital] differs" in ctrlpar.verify(path, problem, PI, digital=0.05).reason
    for change in [{"sample_time": 0.6}, {"delay": 15.5}, {"link_delay": 9}, None]:
        document = json.loads(path.read_text())
        if change:
            document["statement"]["digital"] |= change
        else:
            del document["statement"]["digital"]
        assert not ctrlpar.verify(document | {"sha256": digest(document["statement"])})


def test_the_command_decides_the_files_digital_loop(tmp_path, capsys):
    file, proof = tmp_path / "p.toml", str(tmp_path / "proof.json")

    def run(sample_time, *arguments):
        text = (EXAMPLES / "motor_shaft.toml").read_text()
        file.write_text(f"{text}\n[digital]\nsample_time = {sample_time}\ndelay = 1\n")
        status = main([*arguments, str(file), "--json"])
        return status, json.loads(capsys.readouterr().out)

    status, data = run(0.003, "certify", "--as-built", "--verdict-only", "-o", proof)
    assert (status, data["verdict"], data["not_covered"]) == (0, "proved", [])
    assert run(0.003, "verify", proof)[1]["not_covered"] == []
    assert run(0.002, "verify", proof)[0] == 1
    status, data = run(0.004, "certify", "--as-built", "--verdict-only")
    assert (status, data["verdict"]) == (1, "refuted") and data["counterexample"]["parameters"]
    assert run(0.004, "certify", "--verdict-only")[0] == 0


def sized(*b_and_rating, a=(-20, -20, -20), **emf):
    units = [Actuator(x, b, rating=rating, **emf) for x, (b, rating) in zip(a, b_and_rating)]
    return lag(network=nx.path_graph(3), actuator=units)


@pytest.mark.parametrize("sample_time", [0.02, 0.12, 0.3])
@pytest.mark.parametrize(
    "problem",
    [sized((20, 1), (-5, 4), (60, 2)), sized((10, 1), (40, 4), (20, 2), emf=0.4)],
    ids=["b and ratings", "emf"],
)
def test_ratings_and_b_keep_the_loop_split(problem, sample_time):
    """Against the dense loop of each node's own exported controller."""
    law, digital = ConsensusLaw("3 + 2/s", k2=0.3, exact_sharing=True), Digital(sample_time, 1, 1)
    loop = DiscreteLoop(problem, law.agent(problem), digital)
    dense = [loop.poles_with(np.array([k]), Hardware.of(problem)) for k in np.linspace(0.5, 2, 7)]
    split = np.append(loop.poles(np.array([[2.0]])), loop.sharing_poles())
    assert all(np.abs(split - pole).min() < 1e-6 for pole in dense[-1])
    expected = "proved" if np.abs(dense).max() < 1 else "refuted"
    assert certify(problem, law, digital=digital).verdict == expected
