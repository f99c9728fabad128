"""Digital controllers and nodes that differ at once, against an independent dense loop."""

import itertools
import json

import networkx as nx
import numpy as np
import pytest
from flint import fmpq
from lifted_reference import dense_loop, spectral_radius

import ctrlpar
from ctrlpar import (
    Actuator,
    Agent,
    ConsensusLaw,
    Digital,
    Exosystem,
    Mismatch,
    Parameter,
    Plant,
    Problem,
    certify,
)
from ctrlpar.algebra.interval import Interval
from ctrlpar.analysis import tolerances
from ctrlpar.analysis.built_claims import judge_built
from ctrlpar.analysis.claims import Claim
from ctrlpar.analysis.digital_figures import settle_with
from ctrlpar.analysis.digital_regulation import holds_disagreement
from ctrlpar.analysis.digital_tolerance_search import DigitalToleranceSearch
from ctrlpar.files.certificates import Design
from ctrlpar.laws.agent import agent_of
from ctrlpar.loop.built import BuiltLoop
from ctrlpar.loop.differences import feedback_of, is_contracting, paths_of
from ctrlpar.model.mismatch import SCALES
from ctrlpar.proof.budget import Budget

STEP, MOTOR = Exosystem(reference=[1]), Actuator(-20, 20)
WAVE = Exosystem(reference=[1, {"amplitude": 1, "hz": 0.5}])
PI, LATE = ConsensusLaw("1 + 2/s", sigma=3), Digital(0.05, delay=1)
PAIR = nx.path_graph(2)


def lag(k=1, delay=None, network=PAIR, signals=STEP, actuator=MOTOR, **options):
    return Problem(Plant([[-1]], [k], [1], delay=delay, **options), signals, actuator, network)


def rated(*ratings):
    return [Actuator(-20, 20, rating=x) for x in ratings]


def built(problem, law, digital=LATE):
    return BuiltLoop(problem, agent_of(problem, law), digital)


def verdicts(*design, **options):
    return [claim.verdict for claim in certify(*design, seconds=120, **options).properties.values()]


def radius(problem, law, digital, k=1, **options):
    return spectral_radius(problem, law, digital, [[-1]], [k], [1], **options)


def responses(problem, law, digital, angles, **options):
    """From the additions to u, e and x, side by side, to each signal."""
    step, signals = dense_loop(problem, law, digital, [[-1]], [1], [1], **options)
    n, z = len(step), np.exp(1j * angles)[:, None, None]
    states = np.linalg.solve(z * np.eye(n) - step[:, :n], step[None, :, n:])
    return {name: rows[:, :n] @ states + rows[:, n:] for name, rows in signals.items()}


def peak(matrices):
    return np.linalg.norm(matrices, 2, axis=(1, 2)).max()


UNLIKE = [Actuator(-17, 20, rating=2), Actuator(-20, -15), Actuator(-23, 40)]
FED = [Actuator(-20, b, emf=0.4, feedforward=True) for b in (16, 20, 24)]


@pytest.mark.parametrize(
    ("actuator", "dead_time", "percents"),
    [
        (MOTOR, 0, (0, 2, 0)),
        pytest.param(MOTOR, 0.075, (2, 2, 1), marks=pytest.mark.slow),
        (Actuator(-20, 20, emf=0.4), 0, (0, 2, 1)),
        pytest.param(rated(1, 2, 4), 0.05, (2, 2, 0), marks=pytest.mark.slow),
        pytest.param(UNLIKE, 0, (2, 0, 1), marks=pytest.mark.slow),
        pytest.param(FED, 0, (1, 2, 0), marks=pytest.mark.slow),
    ],
)
def test_what_is_proved_is_stable_at_the_ends_of_the_largest_tolerances(
    actuator, dead_time, percents
):
    rng = np.random.default_rng(percents)
    k = Parameter("k", 1, range=(0.7, 1.5)) if percents == (0, 2, 0) else 1.5
    problem = lag(k, dead_time or None, nx.path_graph(3), actuator=actuator)
    law = ConsensusLaw(
        f"{rng.uniform(1, 4):.2f} + 1/s", sigma=rng.uniform(1, 2), k2=percents[2] / 3
    )
    digital = Digital(0.05, rng.choice([0, 0.5, 1.5]), int(rng.integers(3)))
    mismatch = Mismatch(**dict(zip(SCALES.values(), percents)))
    found = certify(problem, law, digital=digital, mismatch=mismatch, seconds=120)
    assert found.verdict == "proved" and found.tolerance_factor > 3
    widths = np.array(percents)[:, None] / 100 * found.tolerance_factor
    signs = [*itertools.product([[-1], [1]], repeat=3), *rng.choice([-1, 1], (4, 3, 3))]
    options = {"dead_time": dead_time, "emf": 0 if problem.actuator.emf is None else 0.4}
    for sign in signs:
        scales = dict(zip(SCALES, 1 + np.broadcast_to(sign, (3, 3)) * widths))
        assert radius(problem, law, digital, 1.5, **options, **scales) < 1


def test_known_differences_in_a_are_proved_until_their_correction_comes_too_late(tmp_path):
    """The second actuator is unstable by itself, and held only by its correction."""
    problem = lag(actuator=[Actuator(-50, 20), Actuator(10, 20)])
    for sample_time, verdict in [(0.005, "proved"), (0.06, "refuted")]:
        digital = Digital(sample_time, 1)
        found = certify(problem, PI, digital=digital, seconds=120)
        assert (radius(problem, PI, digital) < 1) == (verdict == "proved")
        assert [claim.verdict for claim in found.properties.values()] == [verdict] * 3
        if verdict == "proved":
            found.save(tmp_path / "proof.json")
            assert ctrlpar.verify(tmp_path / "proof.json", problem, PI, digital=digital)
            document = json.loads((tmp_path / "proof.json").read_text())
            del document["proofs"][tolerances.GAINS]
            assert not ctrlpar.verify(document)


def test_an_undefined_weight_is_undecided():
    w = Parameter("w", 0.01, range=(0, 0.02))
    problem = lag(unmodelled="0.1/(w*s + 1)", parameters=[w])
    assert certify(problem, PI, digital=LATE).verdict == "undecided"


def test_a_failure_of_the_mean_actuator_refutes_no_loop_that_lacks_it():
    problem, refuted = lag(actuator=[MOTOR, Actuator(-25, 20)]), Claim("refuted", "")
    search = DigitalToleranceSearch(built(problem, PI), Mismatch(), {"stability": refuted})
    assert search.decide(None, Budget())["stability"].verdict == "undecided"


def test_unmodelled_dynamics_are_proved_nearly_up_to_the_weight_that_an_all_pass_breaks():
    """The plant 1/(s + 1) is followed by 1 + weight · sign · (corner - s)/(corner + s)."""
    law, digital = ConsensusLaw("15 + 2/s", sigma=3), Digital(0.02, 1)

    def is_stable(weight):
        for sign, corner in itertools.product((weight, -weight), np.geomspace(1, 100, 9)):
            A, C = [[-1, 0], [1, -corner]], [1 - sign, 2 * sign * corner]
            if spectral_radius(lag(), law, digital, A, [1, 0], C) >= 1:
                return False
        return True

    assert is_stable(0.6) and not is_stable(0.65)
    for weight, verdict in [(0.6, "proved"), (0.65, "undecided")]:
        problem = lag().replace(plant=Plant([[-1]], [1], [1], unmodelled=weight))
        found = certify(problem, law, digital=digital, seconds=120)
        assert found.verdict == verdict and "the unmodelled dynamics" in found.reason


@pytest.mark.parametrize(
    ("problem", "law", "digital", "name", "dead_time"),
    [
        (lag(), ConsensusLaw("11 + 2/s", sigma=3), LATE, "b", 0),
        (lag(), ConsensusLaw("11 + 2/s", sigma=3), LATE, "sensor", 0),
        (lag(actuator=Actuator(2, 20)), ConsensusLaw("0.01/s", k2=0.15, sigma=3), LATE, "a", 0),
        (
            lag(network=nx.path_graph(3)),
            ConsensusLaw("1 + 2/s", exact_sharing=True, coupling=0.3),
            LATE,
            "b",
            0,
        ),
        (
            lag(delay=Parameter("tau", 0.03, range=(0.02, 0.1))),
            ConsensusLaw("6.5 + 2/s", sigma=3),
            LATE,
            "b",
            0.1,
        ),
    ],
    ids=["b", "sensor", "a", "the last sharing mode", "the longest dead time"],
)
def test_a_loop_that_fails_only_with_the_differences_is_refuted(
    problem, law, digital, name, dead_time
):
    low, high = 1.0, 4.0
    for _ in range(10):
        middle = (low + high) / 2
        stable = radius(problem, law, digital, dead_time=dead_time, **{f"{name}_scale": middle}) < 1
        low, high = (middle, high) if stable else (low, middle)
    assert 1.05 < high < 2
    mismatch = Mismatch(**{f"{name}_percent": 100 * (high - 1)})
    found = certify(problem, law, digital=digital, mismatch=mismatch, seconds=120)
    assert found.verdict == "refuted" and f"{name}_scale" in found.reason


def test_a_proof_in_continuous_time_does_not_stand_in():
    problem, law, listed = lag(), ConsensusLaw("11 + 2/s", sigma=3), Mismatch(b_scale=[2, 2])
    assert radius(problem, law, LATE, b_scale=2) > 1
    assert certify(problem, law, mismatch=listed).verdict == "proved"
    found = certify(problem, law, digital=LATE, mismatch=listed)
    growth = np.log(radius(problem, law, LATE, b_scale=2)) / LATE.sample_time
    assert found.verdict == "refuted" and found.counterexample.pole.real == pytest.approx(growth)
    design, budget = Design(problem, agent_of(problem, law), LATE, listed), Budget(120)
    assert judge_built(design, settle_with(budget), budget)["stability"].verdict == "undecided"


def test_unequal_ratings_count_against_the_tolerance():
    """They raise the dense loop's gain from a force to u, per unit share."""
    law, ratings = ConsensusLaw("11 + 2/s", sigma=3), np.array([1, 9])
    problem = lag(actuator=rated(1, 9))
    gains = responses(problem, law, LATE, np.linspace(1e-3, 1, 300))["u"][..., :2]
    true = peak(gains * ratings / ratings[:, None])
    options = {"digital": LATE, "mismatch": Mismatch(b_percent=100 / true)}
    assert [verdicts(x, law, **options)[0] for x in (lag(), problem)] == ["proved", "undecided"]


def test_an_imbalance_does_not_shrink_with_the_tolerances():
    feedback = feedback_of(lag(actuator=rated(1, 3)), Mismatch(b_percent=1), digital=True)
    gains = dict.fromkeys(paths_of(feedback), fmpq(0))
    gains["force", "disagreement"], gains["imbalance", "drive"] = fmpq(20), fmpq(20)
    assert is_contracting(feedback, gains, fmpq(49, 100))
    assert not is_contracting(feedback, gains, fmpq(51, 100))


@pytest.mark.parametrize(
    ("problem", "law", "mismatch", "words"),
    [
        (lag(network=nx.cycle_graph(3, nx.DiGraph)), PI, Mismatch(b_percent=1), "undirected"),
        (lag(network=nx.cycle_graph(3, nx.DiGraph), actuator=UNLIKE), PI, Mismatch(), "undirected"),
        (lag(delay=0.1, actuator=Actuator(-20, 20, emf=1)), PI, Mismatch(b_percent=1), "dead time"),
        (lag(actuator=rated(1, 2), D=0.1), PI, Mismatch(b_percent=1), "feedthrough"),
        (lag(D=0.1, unmodelled=0.1), PI, Mismatch(), "feedthrough"),
        (lag(actuator=rated(1, 2), unmodelled=0.1), PI, Mismatch(b_percent=1), "at once"),
        (lag(unmodelled="0.1*s"), PI, Mismatch(), "grows without bound"),
    ],
)
def test_what_the_argument_does_not_cover_is_named(problem, law, mismatch, words):
    loop, proved = built(problem, law), Claim("proved", "")
    claim = tolerances.by_small_gain(
        problem, loop.agent, mismatch, proved, {}, None, Budget(), loop
    )
    assert claim.verdict == "undecided" and words in claim.reason


@pytest.mark.parametrize(
    ("law", "signals", "expected"),
    [
        (PI, STEP, ["proved", "not claimed"]),
        (ConsensusLaw("1 + 2/s", exact_sharing=True), STEP, ["proved", "proved"]),
        (
            ConsensusLaw("1 + 2/s + s/(s^2 + 9.869604401089358)", sigma=3),
            WAVE,
            ["proved", "not claimed"],
        ),
        (
            ConsensusLaw("1 + 2/s + s/(s^2 + 9.869604401089358)", exact_sharing=True),
            WAVE,
            ["proved", "proved"],
        ),
    ],
)
def test_regulation_and_sharing_are_claimed_where_the_dense_loop_has_them(law, signals, expected):
    problem, digital, scales = lag(signals=signals), Digital(0.02, 1, 1), [1.05, 0.95]
    mismatch = Mismatch(b_scale=scales)
    assert verdicts(problem, law, digital=digital, mismatch=mismatch) == ["proved", *expected]
    angles = np.abs(signals.modes) * digital.sample_time
    found = responses(problem, law, digital, angles, b_scale=scales)
    y, x = (found[name][..., 2:4].sum(axis=2) for name in "yx")  # for a reference of -1
    assert [np.abs(y + 1).max() < 1e-9, np.abs(np.diff(x)).max() < 1e-9] == [
        verdict == "proved" for verdict in expected
    ]


def test_sensors_that_differ_leave_an_error_and_a_spread():
    law = ConsensusLaw("1 + 2/s", exact_sharing=True)
    found = certify(lag(), law, digital=LATE, mismatch=Mismatch(sensor_percent=1), seconds=120)
    assert [x.verdict for x in found.properties.values()] == ["proved", *["not claimed"] * 2]
    assert "up to 0.0101 (sampled)" in found.headline()


def test_an_integrator_in_the_plant_does_not_reject_the_force_of_a_preload():
    actuator, law = Actuator(-20, 20, preload=[1, -1]), ConsensusLaw("2")
    problem = Problem(Plant([[0]], [1], [1]), STEP, actuator, PAIR)
    assert verdicts(problem, law, digital=LATE)[1] == "proved"
    assert verdicts(problem, law, digital=LATE, mismatch=Mismatch(b_percent=5))[1] == "not claimed"


def test_the_disagreement_is_not_held_without_links_or_at_another_mode():
    loop = built(lag(), ConsensusLaw("1 + 2/s", exact_sharing=True))
    assert holds_disagreement(loop, STEP.lasting, Interval(fmpq(1), fmpq(4)))
    assert not holds_disagreement(loop, STEP.lasting, Interval(fmpq(0), fmpq(4)))
    assert not holds_disagreement(loop, WAVE.lasting, Interval(fmpq(1), fmpq(4)))


def test_the_disagreement_must_be_held_at_every_eigenvalue():
    """The integrator hears (3 - λ) y_i."""
    loop = built(lag(), Agent(A=[[-20, 20], [3, 0]], B=[0, -1], J=[[0, 0], [1, 0]], C=[1, 0]))
    assert holds_disagreement(loop, STEP.lasting, Interval(fmpq(1), fmpq(2)))
    for low in (fmpq(1), fmpq(29, 10)):
        assert not holds_disagreement(loop, STEP.lasting, Interval(low, fmpq(8)))


@pytest.mark.parametrize("on_rate", [0, 1])
def test_the_internal_model_must_hear_only_the_outputs(on_rate):
    """A rate is zero in a constant steady state, but not in a ramp."""
    A = [[0, 1, 0, 0], [-4, -4, 4, 0], [0, 0, 0, 1], [0, 0, 0, 0]]
    agent = Agent(
        A=A, B=[0, 0, -1, -1], J=np.outer([0, 0, 0, 1], [1, on_rate, 0, 0]), C=[1, 0, 0, 0]
    )
    loop, span = built(lag(actuator=Actuator([-4, -4], 4)), agent), Interval(fmpq(1), fmpq(2))
    assert holds_disagreement(loop, STEP.lasting, span)
    assert holds_disagreement(loop, STEP.lasting**2, span) != on_rate


def test_an_integrator_made_by_cancelling_the_actuators_pole_does_not_survive():
    """With b at 99 %, the pole is at -0.2 and not at 0."""
    problem, law = lag(network=nx.path_graph(1)), Agent(A=[[0]], B=[-1], J=[[0]], C=[1])
    assert verdicts(problem, law, digital=LATE)[1] == "proved"
    found = verdicts(problem, law, digital=LATE, mismatch=Mismatch(b_scale=[0.99]))
    assert found[:2] == ["proved", "not claimed"]


def test_the_proof_is_saved_and_checked_again(tmp_path):
    path, options = tmp_path / "proof.json", {"digital": LATE, "mismatch": Mismatch(b_percent=10)}
    law = ConsensusLaw("1 + 2/s", sigma=3, k2=0.3)
    certify(lag(), law, seconds=120, **options).save(path)
    assert ctrlpar.verify(path, lag(), law, **options).covers == ("digital", "mismatch")
    for change in [
        lambda proofs: proofs.pop(tolerances.GAINS),
        lambda proofs: proofs.pop("mismatch: force to drive, sharing, 0"),
        lambda proofs: proofs.pop("mismatch: force to drive, sum 0, 0"),
        lambda proofs: proofs[tolerances.GAINS].update({"mismatch: force to drive": 0.9}),
        lambda proofs: proofs[tolerances.GAINS].update({"mismatch: force to drive": 10.1}),
    ]:
        document = json.loads(path.read_text())
        change(document["proofs"])
        assert not ctrlpar.verify(document)
