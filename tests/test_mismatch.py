"""Actuators and sensors that differ: the proof, and the steady figures, against the dense loop."""

import itertools
import json

import networkx as nx
import numpy as np
import pytest
from flint import fmpq
from hypothesis import given, settings
from hypothesis import strategies as st

import ctrlpar
from ctrlpar import Actuator, ConsensusLaw, Exosystem, Mismatch, Parameter, Plant, Problem, certify
from ctrlpar.algebra.exact import rational
from ctrlpar.analysis import tolerances
from ctrlpar.analysis.claims import Claim
from ctrlpar.files.certificates import digest
from ctrlpar.laws.agent import agent_of
from ctrlpar.loop.characteristic import Characteristic
from ctrlpar.loop.differences import Differences, Size, feedback_of, is_contracting, paths_of
from ctrlpar.loop.unequal import unequal_family
from ctrlpar.model.hardware import Hardware
from ctrlpar.model.wiring import whole_loop
from ctrlpar.proof.budget import Budget
from ctrlpar.proof.decide import decide

STEP = Exosystem(reference=[1])
PI = ConsensusLaw("1 + 1/s", sigma=2)
TWENTY = Mismatch(a_percent=20, b_percent=20)
k = Parameter("k", 1, percent=10)


def lag(actuator=None, graph=None, signals=STEP, **options):
    plant = Plant.from_tf([k], [1, 2, 1], **options)
    return Problem(plant, signals, actuator or Actuator(-4, 4), graph or nx.path_graph(3))


def dense(problem, law, w=1.0, **scales):
    agent, point = agent_of(problem, law), np.array([w])
    hardware = Hardware.of(problem, Mismatch(**scales))
    plant = problem.plant_at(point, agent.controller.derivatives)
    delay = float(problem.open_loop.delay_at(point))
    return whole_loop(plant, hardware, agent.controller.in_time(None), delay)


def abscissa(*design, **scales):
    return np.linalg.eigvals(dense(*design, **scales).A).real.max()


def unlike(order=1, **options):
    rows = [([-3, -2], 2, 1), ([-5, -3], 4, 2), ([-4, -5], 6, 3)]
    return [Actuator(a[:order], b, rating=rating, **options) for a, b, rating in rows]


DESIGNS = [
    (lag(), PI),
    (lag(unlike(emf=0.5)), PI),
    (lag(unlike(2)), ConsensusLaw("0.5 + 0.2/s", sigma=2)),
    (lag(Actuator(0.5, 2), delay=0.1), ConsensusLaw("1 + 0.5/s", k2=3, sigma=2)),
    (lag(graph=nx.star_graph(3)), ctrlpar.CooperativeLaw(k1=2, k2=10, h=30)),
]


@pytest.mark.parametrize(("problem", "law"), DESIGNS)
def test_each_gain_is_that_of_the_dense_loop(problem, law):
    """A sensor's error, and a shift of u_i by the force, enter the dense loop from outside."""
    agent, N, m = agent_of(problem, law), problem.size, problem.actuator.order
    loop, omega = dense(problem, law), 0.7
    share, a = problem.shares, problem.actuator.a.astype(float)
    x = loop.select("x") / np.repeat(share, m)[:, None]
    inputs = {
        "force": loop.select("x")[m - 1 :: m].T * share,
        "misreading": loop.B("sensor_error"),
        "imbalance": np.tile(loop.B("load"), N),
    }
    differences = Differences(problem, agent, Characteristic.of(problem, agent), Budget())
    values, vectors = np.linalg.eigh(problem.network.laplacian.toarray())
    feedback = feedback_of(problem, Mismatch(a_percent=1, b_percent=1, sensor_percent=1))
    for cause, effect in paths_of(feedback):
        for part, family in differences.families((cause, effect), fmpq(2)).items():
            shape = vectors[:, 0 if part == "sum" else -1]
            states = np.linalg.solve(
                1j * omega * np.eye(loop.order) - loop.A, inputs[cause] @ shape
            )
            y_i = x[::m] @ states
            decay = np.polyval(a[::-1], 1j * omega) * y_i
            known = {
                "a·x": decay,
                "drive": (1j * omega) ** m * y_i - decay - shape * (cause == "force"),
                "y": np.tile(loop.C("y") @ states, N),
                "x1": 1j * omega * y_i,
            }
            point = family.center | {"eigenvalue": rational(values[-1])}
            z = np.exp(-1j * omega * problem.open_loop.delay_at(np.ones(1)))
            top, bottom = (
                sum(
                    np.polyval(np.array(family._at(p, point), dtype=float), 1j * omega) * z**power
                    for power, p in enumerate(graded)
                )
                for graded in (family.discs[-1], family.chi)
            )
            assert 2 * top / bottom == pytest.approx(shape @ known.get(effect, y_i), abs=1e-8)


@pytest.mark.parametrize(("problem", "law"), DESIGNS[:3])
def test_the_whole_loops_polynomial_has_the_dense_poles(problem, law):
    problem = problem.replace(network=nx.DiGraph([(0, 1), (1, 2), (2, 0), (0, 2)]))
    lists = {"a_scale": [0.7, 1, 1.2], "b_scale": [1.3, 0.8, 1], "sensor_scale": [1, 1.1, 0.6]}
    agent, scales = agent_of(problem, law), Mismatch(**lists).exact_scales(problem.network)
    family = unequal_family(problem, agent, Characteristic.of(problem, agent), scales)
    found = np.convolve(np.array(family._at(family.polynomial, family.center), dtype=float),
                        np.array(family.fixed.coeffs()[::-1], dtype=float))  # fmt: skip
    assert found / found[0] == pytest.approx(np.poly(dense(problem, law, **lists).A), rel=1e-8)
    assert certify(problem, law, mismatch=Mismatch(**lists)).verdict == "proved"


@settings(max_examples=4)
@given(
    st.sampled_from(DESIGNS[:3]), st.tuples(*[st.sampled_from([0, 5, 20])] * 3), st.integers(0, 99)
)
def test_every_case_within_the_largest_proved_tolerance_is_stable(design, percents, seed):
    a, b, sensor = percents
    mismatch = Mismatch(a_percent=a, b_percent=b + 1, sensor_percent=sensor)
    widths = np.array([a, b + 1, sensor]) / 100
    factor, rng = certify(*design, mismatch=mismatch).tolerance_factor, np.random.default_rng(seed)
    for count in [1] * 4 + [design[0].size] * 4:
        signs = np.broadcast_to(rng.choice([-1, 1], (3, count)), (3, design[0].size))
        scales = dict(
            zip(("a_scale", "b_scale", "sensor_scale"), 1 + signs * factor * widths[:, None])
        )
        assert abscissa(*design, rng.choice([0.9, 1.1]), **scales) < 0


def test_the_papers_example(motor, tmp_path):
    certificate = certify(*motor, mismatch=TWENTY)
    verdicts = [claim.verdict for claim in certificate.properties.values()]
    assert certificate.verdict == "proved" and verdicts == ["proved", "proved", "not claimed"]
    certificate.save(tmp_path / "proof.json")
    result = ctrlpar.verify(tmp_path / "proof.json", *motor, mismatch=TWENTY)
    assert result and "sharing is not claimed" in result.reason


def test_a_certificates_lists_stay_with_their_nodes(tmp_path):
    mismatch, path = Mismatch(b_scale=[1.1, 1, 0.9]), tmp_path / "proof.json"
    reordered = lag(graph=nx.Graph([("b", "a"), ("b", "c")]))
    certify(lag(graph=nx.path_graph("abc")), PI, mismatch=mismatch).save(path)
    assert ctrlpar.verify(path, reordered, PI, mismatch=Mismatch(b_scale=[1, 1.1, 0.9]))
    assert not ctrlpar.verify(path, reordered, PI, mismatch=mismatch)


def test_a_spread_is_never_called_shared():
    certificate = certify(lag(), PI, mismatch=Mismatch(b_scale=[1.1, 1, 0.9]))
    assert "share the load" not in certificate.headline() and "20 %" in certificate.headline()
    assert certificate.to_dict()["effect"]["spread"] == pytest.approx(0.2)


def test_the_limit_is_sharp_where_the_worst_case_is_real():
    """x' = 1·x + 2u with u = -x: unstable as soon as b loses half, in a sharing mode too."""
    problem, law = lag(Actuator(1, 2)), ConsensusLaw("0.01/s", k2=1, sigma=2)
    below, above = (certify(problem, law, mismatch=Mismatch(b_percent=x)) for x in (45, 51))
    assert below.verdict == "proved" and 45 * below.tolerance_factor == pytest.approx(49, abs=1)
    assert above.verdict == "refuted" and "b_scale" in above.reason
    assert above.counterexample.pole.real > 0


def test_a_sharing_mode_counts_at_every_eigenvalue():
    """The actuator is held by its neighbours and by the plant's loop, not by itself."""
    agent = ctrlpar.Agent([[0, 1], [0, 0]], [-2, -0.5], [[1, 0], [0, 1]], [1, 0])
    plant = Plant.from_tf([k, k], [0.01, 1, 2])
    for weight, verdict in [(10, "proved"), (0.1, "refuted")]:
        graph = nx.Graph([(0, 1, {"weight": weight}), (1, 2, {"weight": 10})])
        problem = Problem(plant, STEP, Actuator(-1, 1), graph)
        assert certify(problem, agent, mismatch=Mismatch(a_percent=20)).verdict == verdict


def test_what_small_gain_does_not_cover_is_undecided():
    directed = lag(graph=nx.cycle_graph(3, nx.DiGraph))
    two = Problem(Plant(-np.eye(2), np.eye(2), np.eye(2)), STEP, Actuator(-4, 4, direction="all"))
    for design, mismatch, why in [
        ((directed, PI), Mismatch(b_percent=5), "undirected"),
        (
            (lag(Actuator(-4, 4, direction=[1, -1, 2])), PI),
            Mismatch(b_scale=[1, 1, 2]),
            "directions",
        ),
        (
            (two, ConsensusLaw((0 * np.eye(2), np.eye(2), np.eye(2), 0 * np.eye(2)))),
            TWENTY,
            "one input",
        ),
        (
            (lag(), ctrlpar.StateFeedbackLaw(k1=2, k2=10)),
            Mismatch(sensor_percent=0.1),
            "derivatives",
        ),
    ]:
        certificate = certify(*design, mismatch=mismatch)
        assert certificate.verdict == "undecided" and why in certificate.reason
        assert "every sampled case is stable" in certificate.reason


def test_unmodelled_dynamics_take_part_of_the_room():
    factors = [
        certify(lag(unmodelled=x), PI, mismatch=Mismatch(sensor_percent=10)).tolerance_factor
        for x in (None, "0.3")
    ]
    omega = 1j * np.linspace(0.01, 10, 2000)
    L = 1.1 * (1 + 1 / omega) / (omega + 1) ** 2 * 4 / (omega + 4)
    peak = np.abs(L / (1 + L)).max()
    for factor, weight in zip(factors, (0, 0.3)):
        limit = (1 / peak - weight) / (1 + weight)
        assert 0.8 * limit < 0.1 * factor < limit


@pytest.mark.parametrize(
    "forge",
    [
        lambda d: d["statement"]["mismatch"].update(b_percent=90.0),
        lambda d: d["statement"]["mismatch"].update(b_scale=[1.0, 0.1, 1.0]),
        lambda d: d["statement"]["mismatch"].update(sensor_percent=1.0),
        lambda d: d["proofs"][tolerances.GAINS].update({"mismatch: force to drive": 1e-3}),
        lambda d: d["proofs"][tolerances.GAINS].update({"mismatch: force to drive": -2.0}),
        lambda d: d["proofs"].pop(tolerances.GAINS),
        lambda d: d["proofs"].pop("mismatch: force to a·x, sharing"),
        lambda d: d["proofs"].pop("sum_loop"),
    ],
)
def test_a_forged_certificate_is_refused(saved, forge):
    document = json.loads(saved)
    assert ctrlpar.verify(document)
    forge(document)
    assert not ctrlpar.verify(document | {"sha256": digest(document["statement"])})


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("mismatch") / "proof.json"
    certify(lag(), PI, mismatch=TWENTY).save(path)
    return path.read_text()


def test_the_whole_loop_proves_only_known_differences_that_are_stable():
    problem, noisy = lag(), lag().replace(plant=Plant.from_tf([1, 3e-16], [1, 2, 1]))
    for plant, mismatch, verdict in [
        (problem, Mismatch(b_scale=[1, 1, 1.1]), "proved"),
        (problem, Mismatch(b_scale=[1, 1, 1.1], b_percent=1), "undecided"),
        (problem, Mismatch(a_scale=[1, 1, -1]), "undecided"),
        (noisy, Mismatch(b_scale=[1, 1, 1.1]), "undecided"),
    ]:
        design = plant, agent_of(plant, PI), mismatch
        assert (
            tolerances.by_whole_loop(*design, lambda _, x: decide(x, Budget())).verdict == verdict
        )


def test_the_range_of_eigenvalues_holds_them_all():
    problem = lag(graph=nx.lollipop_graph(3, 2))
    agent, values = agent_of(problem, PI), np.linalg.eigvalsh(problem.network.laplacian.toarray())
    differences = Differences(problem, agent, Characteristic.of(problem, agent), Budget())
    box = differences.families(("force", "a·x"), fmpq(1))["sharing"].box
    assert box.low[0] <= values[1] and values[-1] <= box.high[0]


def test_small_gain_needs_a_stable_ideal_loop_and_every_bound():
    design = lag(), agent_of(lag(), PI), TWENTY
    bounds = {tolerances.name_of(x): 2.0 for x in paths_of(feedback_of(design[0], TWENTY))}
    for ideal, bound in itertools.product(["proved", "undecided"], repeat=2):
        claim = tolerances.by_small_gain(
            *design, Claim(ideal, ""), bounds, lambda *_, x=bound: Claim(x, ""), Budget()
        )
        assert (claim.verdict == "proved") == (ideal == bound == "proved")


def test_the_sizes_of_the_differences():
    mismatch = Mismatch(a_scale=[1, 0.5, 1], a_percent=10, b_percent=20, sensor_scale=[1, 1, 1.25])
    found = feedback_of(lag(unlike()), mismatch)
    assert found["force"] == {
        "a·x": Size(fmpq(11, 20)),
        "drive": Size(fmpq(1, 5)),
        "x0": Size(fmpq(3, 4)),
    }
    assert found["misreading"] == {"y": Size(fmpq(1, 4))}
    assert fmpq(1, 6) <= found["imbalance"]["disagreement"].known ** 2 < fmpq(1, 6) + fmpq(1, 10**9)
    feedback = {"force": {"drive": Size(1)}, "misreading": {"y": Size(1)}}
    for own, across, holds in [(1, 0, True), (1, 1, False), (3, 0, False), (2, 0, False)]:
        sizes = [fmpq(x, 2) for x in (own, across, across, own)]
        assert is_contracting(feedback, dict(zip(paths_of(feedback), sizes))) == holds


EXACT = ConsensusLaw("1 + 1/s", sigma=2, exact_sharing=True)
#: Its integrator also hears the actuator, so a wrong a or b cannot be told from an error.
LEAKY = ctrlpar.Agent(
    [[-4, 4, 0], [-1, 0, 1], [0, 4, -4]], [0, -0.1, 0], np.diag([0, 2, 0]), [1, 0, 0]
)
WAVE = Exosystem(reference=[{"amplitude": 1, "omega": 0.1}])
RESONANT = ConsensusLaw("1 + 0.1*s/(s^2 + 0.01)", sigma=2)


@pytest.mark.parametrize(
    ("problem", "law", "mismatch", "regulates", "shares"),
    [
        (lag(), PI, Mismatch(), True, True),
        (lag(), PI, Mismatch(b_percent=5), True, False),
        (lag(), PI, Mismatch(sensor_tolerance=0.01), False, False),
        (lag(), PI, Mismatch(sensor_scale=[1, 1, 1.01]), False, False),
        (lag(), EXACT, Mismatch(b_percent=5), True, True),
        (lag(), EXACT, Mismatch(sensor_offset=[0.01, 0, 0]), False, False),
        (
            lag(),
            ctrlpar.ExactSharingLaw(k1=2, k2=10, h=30, coupling=1),
            Mismatch(b_percent=5),
            True,
            True,
        ),
        (
            lag(),
            ctrlpar.ExactSharingLaw(k1=2, k2=10, h=30, coupling=1),
            Mismatch(sensor_tolerance=1),
            False,
            False,
        ),
        (lag(), LEAKY, Mismatch(b_percent=5), False, False),
        (lag(signals=WAVE), RESONANT, Mismatch(b_percent=5), True, False),
        (
            lag(Actuator(-4, 4, preload=[1, 0, -1]), signals=WAVE),
            RESONANT,
            Mismatch(b_percent=5),
            False,
            False,
        ),
    ],
)
def test_what_is_claimed_is_what_the_steady_state_shows(problem, law, mismatch, regulates, shares):
    certificate = certify(problem, law, mismatch=mismatch)
    effect = ctrlpar.mismatch_effect(problem, law, mismatch, samples=0)
    assert certificate.verdict == "proved"
    for name, holds, left in [
        ("regulation", regulates, effect.error),
        ("sharing", shares, effect.spread),
    ]:
        assert certificate.properties[name].verdict == ("proved" if holds else "not claimed")
        assert (left < 1e-9) == holds


def test_a_law_without_an_internal_model_is_still_refuted():
    assert certify(lag(), ConsensusLaw("1"), mismatch=TWENTY).verdict == "refuted"
    listed = Mismatch(b_scale=[1.1, 1, 1])
    assert certify(lag(), ConsensusLaw("1"), mismatch=listed).verdict == "undecided"


def test_the_worst_offsets_are_those_of_a_simulation():
    problem = lag(Actuator(-4, 4, preload=[2, 0, -2])).scaled(0)
    effect = ctrlpar.mismatch_effect(problem, PI, Mismatch(sensor_tolerance=5))
    spreads, opposing, errors = [], [], []
    for offsets in itertools.product([-5, 5], repeat=3):
        run = ctrlpar.simulate(problem, PI, duration=100, mismatch=Mismatch(sensor_offset=offsets))
        y = run.y_i[:, -1] - [2, 0, -2]
        spreads.append(np.ptp(y))
        opposing.append(min(y.clip(0).sum(), (-y).clip(0).sum()))
        errors.append(abs(run.e[-1]))
    found = effect.absolute_spread, effect.opposing_effort, effect.error
    assert found == pytest.approx((max(spreads), max(opposing), max(errors)), rel=1e-6)
    assert effect.opposing_effort > 0 and effect.nominal_spread < 1e-9


def test_the_worst_offsets_set_half_of_the_actuators_against_the_rest():
    """Under droop control with no load, each y_i is 9/8 times its own offset."""
    plant, rest = Plant([[-1]], [1], [1]), Exosystem(reference=[0])
    problem = Problem(plant, rest, Actuator(-10, 10), np.zeros((8, 8)))
    effect = ctrlpar.mismatch_effect(problem, ConsensusLaw("9"), Mismatch(sensor_tolerance=0.02))
    assert effect.opposing_effort == pytest.approx(4 * 9 / 8 * 0.02)


@pytest.mark.parametrize("digital", [None, 0.013])
def test_the_opposing_effort_is_found_where_the_total_changes_sign(digital):
    """There two actuators pull against each other with half of their constant spread."""
    plant, wave = Plant([[-1]], [1], [1]), Exosystem(reference=[{"amplitude": 1, "omega": 3}])
    problem = Problem(plant, wave, Actuator(-10, 10), np.zeros((2, 2)))
    offsets = Mismatch(sensor_offset=[1e-4, -1e-4])
    effect = ctrlpar.mismatch_effect(problem, ConsensusLaw("9"), offsets, digital=digital)
    assert effect.opposing_effort == pytest.approx(9 / 2 * 1e-4)
