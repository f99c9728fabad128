"""The gains that small gain bounds around a digital loop, against the dense loop of two nodes."""

import networkx as nx
import numpy as np
import pytest
from flint import fmpq
from lifted_reference import Nodes, periodic_response

from ctrlpar import Actuator, ConsensusLaw, Digital, Exosystem, Mismatch, Parameter, Plant, Problem
from ctrlpar.algebra.exact import rational
from ctrlpar.algebra.expression import evaluate
from ctrlpar.algebra.interval import Interval
from ctrlpar.analysis.digital_differences import DigitalDifferences
from ctrlpar.analysis.digital_figures import settle_with
from ctrlpar.loop.built import BuiltLoop
from ctrlpar.loop.differences import Size, feedback_of
from ctrlpar.proof.budget import Budget
from ctrlpar.proof.checker import Invalid, check
from ctrlpar.proof.pulse_peaks import peak_gains

STEP, T, ANGLE = Exosystem(reference=[1]), 0.05, 0.7
LAW = ConsensusLaw("2 + 2/s", k2=0.3, exact_sharing=True, sigma=2.5)
HELD, VARYING = {"force": {"drive": Size(1)}}, {"force": {"a·x": Size(1)}}
CAUSES = ["force", "misreading", "imbalance", "unmodelled"]
EFFECTS = ["a·x", "drive", "y", "disagreement", "x0", "drift of x0"]


class Case:
    """Two nodes on x' = -x + 2u. The weight is 0.5 + 3/(s + 4)."""

    def __init__(
        self, digital, dead_time=None, emf=0.0, a=(-20,), feedback=VARYING, size=2, law=LAW
    ):
        plant = Plant([[-1]], [2], [1], delay=dead_time, unmodelled="0.5 + 3/(s + 4)")
        actuator = Actuator(list(a), 30, **({"emf": emf, "feedforward": True} if emf else {}))
        self.problem = Problem(plant, STEP, actuator, nx.path_graph(size))
        self.law = law.replace(kappa=[0.1] * (len(a) - 1)).designed(self.problem)
        self.digital, self.emf, self.a = digital, emf, np.array(a, float)
        loop = BuiltLoop(self.problem, self.law.agent(self.problem), digital).simplified
        self.nodes = Nodes(self.problem, self.law, digital)
        self.differences = DigitalDifferences(loop, feedback, Budget())

    def gain(self, path, pattern, tau, sigma, dead_time):
        """Of the first node. `sigma` is None for a held cause."""
        (cause, effect), nodes, r = path, self.nodes, len(self.a)
        rate = np.zeros((2 + 2 * r + 3,) * 2)  # the plant, the weight, the actuators, u, the cause
        x, u = slice(2, 2 + 2 * r), slice(-3, -1)
        rate[0, 0], rate[0, x], rate[1, 1], rate[1, 2] = -1, 2 * nodes.total, -4, 1
        rate[x, x], rate[x, u] = nodes.rate, nodes.drive
        rate[x, 0] = -self.emf * nodes.drive.sum(axis=1)
        if cause == "force":
            rate[x, -1] = nodes.drive @ pattern / 30
        elif cause != "misreading":
            rate[0, -1] = 2 * 2
        z, delay = np.exp(1j * ANGLE), self.digital.delay
        jump = None if sigma is None else rate[:-3, -1] * T
        misreading = pattern * (cause == "misreading")
        commands, at = periodic_response(
            nodes,
            self.digital,
            rate,
            np.eye(2)[0],
            z,
            jump,
            delay + (sigma or 0),
            misreading,
            dead_time,
        )
        now, sampled = at(delay + tau), at(0)
        found = {
            "a·x": self.a @ now[2 : 2 + r],
            "drive": 30 * (commands[0] - self.emf * now[0]),
            "y": at(-dead_time)[0],
            "disagreement": now[2],
            "drift of the emf": self.emf * (now[0] - sampled[0]),
            "weighted y_i": 0.5 * now[2] + 3 * now[1],
        }
        for k in range(r):
            found[f"x{k}"], found[f"drift of x{k}"] = now[2 + k], now[2 + k] - sampled[2 + k]
        return abs(found[effect])


def enclosed_gain(family, point):
    """|Σ bounded|/|χ| at ANGLE, from the polynomials that the checker gets."""
    inner = family.on({name: Interval.of(x) for name, x in point.items()}, Budget())
    s = 1j * np.tan(ANGLE / 2)
    top, bottom = (
        sum(
            np.polyval(np.array(inner._at(p, point), float), s) * ((1 - s) / (1 + s)) ** k
            for k, p in enumerate(graded)
        )
        for graded in (inner.peak, inner.chi)
    )
    return abs(top / bottom)


def assert_gains_agree(case, path, parts):
    families = case.differences.families(path, fmpq(2))
    assert {name.split(",")[0] for name in families} == parts
    for name, family in families.items():
        point = {p.name: p.low + (p.high - p.low) * fmpq(3, 10) for p in family.box.parameters}
        values, held = {x: float(value) for x, value in point.items()}, family.held
        *phases, sigma = evaluate([*held.phases, (held.impulse or [held.phases[0]])[0]], values)
        dead_time = float(evaluate([case.problem.plant.delay or 0 * held.phases[0]], {})[0]) / T
        if phase := [x for key, x in values.items() if key.startswith("phase")]:
            dead_time = max(x.delay for x in family.summands) - phase[0] - case.digital.delay
        pattern = np.array([1, -1 if name.startswith("sharing") else 1])
        true = case.gain(path, pattern, phases[-1], sigma if held.impulse else None, dead_time)
        assert 2 * enclosed_gain(family, point) == pytest.approx(true, rel=1e-7)


@pytest.fixture(scope="module")
def with_emf():
    return Case(Digital(T, 1.25, 2), emf=0.4)


def parts_of(cause, effect, pieces=1):
    in_sum = {f"sum {k}" for k in range(pieces) if effect != "disagreement"}
    is_own = cause in CAUSES[:2] and effect not in ("y", "drift of the emf", "weighted y_i")
    return in_sum | ({"sharing"} if is_own else set())


@pytest.mark.parametrize("effect", [*EFFECTS, "drift of the emf", "weighted y_i"])
@pytest.mark.parametrize("cause", CAUSES)
def test_each_gain_is_that_of_the_dense_loop(with_emf, cause, effect):
    assert_gains_agree(with_emf, (cause, effect), parts_of(cause, effect))


@pytest.mark.parametrize("effect", ["a·x", "disagreement", "x1", "drift of x1"])
def test_so_is_that_of_an_actuator_of_second_order(effect):
    case = Case(Digital(T, 0, 1), a=(-90, -20))
    assert_gains_agree(case, ("force", effect), parts_of("force", effect))


@pytest.mark.parametrize("path", [("force", "y"), ("force", "drift of x0"), ("misreading", "y")])
@pytest.mark.parametrize(
    ("dead_time", "pieces"), [(0.03, 1), (1.01, 1), (Parameter("tau", range=(0.09, 0.12)), 2)]
)
def test_so_is_that_with_a_dead_time(path, dead_time, pieces):
    assert_gains_agree(Case(Digital(T, 0.5), dead_time), path, parts_of(*path, pieces))


def test_a_misreading_passes_the_links_as_late_as_the_messages_do():
    case = Case(Digital(T, 0, 3), law=LAW.replace(exact_sharing=False))
    assert_gains_agree(case, ("misreading", "disagreement"), {"sharing"})


@pytest.mark.parametrize("effect", ["drive", "y", "disagreement"])
def test_the_force_of_a_wrong_b_alone_is_held(effect):
    case = Case(Digital(T, 1), feedback=HELD)
    assert_gains_agree(case, ("force", effect), parts_of("force", effect))
    assert not any(x.held.impulse for x in case.differences.families(("force", effect), 1).values())


@pytest.mark.parametrize(
    ("cause", "options"),
    [
        ("force", {}),
        ("force", {"emf": 0.4, "feedback": HELD}),
        ("force", {"feedback": {"force": HELD["force"] | VARYING["force"]}}),
        ("imbalance", {"feedback": HELD}),
        ("unmodelled", {"feedback": HELD}),
    ],
)
def test_any_other_cause_is_covered_at_every_pair_of_phases(cause, options):
    """Each pair lies in one stretch, whose followers are just the readings after the impulse."""
    case = Case(Digital(T, 0.75), None if "emf" in options else 0.02, size=1, **options)
    families, area = case.differences.families((cause, "a·x"), fmpq(1)).values(), 0
    corners = {"sigma": np.array([0, 0, 1, 1, 0.5]), "tau": np.array([0, 1, 0, 1, 0.5])}
    for family in families:
        held = family.held
        assert all(family.region[x] == Interval(fmpq(0), fmpq(1)) for x in corners)
        *phases, sigma = np.broadcast_arrays(*evaluate([*held.phases, held.impulse.phase], corners))
        for k, phase in enumerate(phases):
            is_after = k in held.impulse.followers
            assert (phase >= sigma - 1e-12).all() if is_after else (phase <= sigma + 1e-12).all()
        tau = phases[-1]
        assert tau.min() >= 0 and tau.max() <= 1 and sigma.min() >= 0 and sigma.max() <= 1
        area += (sigma[2] - sigma[0]) * (tau[1] - tau[0] + tau[3] - tau[2]) / 2
    assert area == pytest.approx(1)


def test_an_effect_that_moves_is_covered_at_every_phase_under_a_held_cause_too():
    case = Case(Digital(T, 1), emf=0.4, a=(-1,))
    for effect, part in [("drive", "sum 0"), ("a·x", "sharing"), ("disagreement", "sharing")]:
        family = case.differences.families(("misreading", effect), fmpq(1))[f"{part}, 0"]
        assert family.region[family.held.phases[-1].name] == Interval(fmpq(0), fmpq(1))


def test_an_uncertain_dead_time_is_cut_where_its_reading_passes_that_of_x():
    case = Case(Digital(T, 0.5), Parameter("tau", range=(0.09, 0.12)), size=1)
    families = case.differences.families(("misreading", "y"), fmpq(1)).values()
    spans = [
        [float(x) for x in (span.low, span.high)]
        for span in (x.region["phase___"] for x in families)
    ]
    assert spans == [[0.5, 0.7], [0.1, 0.5]]


@pytest.mark.parametrize("path", [("force", "drive"), ("force", "a·x")])
def test_a_bound_just_above_the_peak_is_proved_and_none_below(path):
    differences = Case(Digital(T, 1)).differences
    for part, family in differences.families(path, fmpq(1)).items():
        peak = peak_gains(family, family.box.sample(8)).max()
        above, below = (differences.families(path, rational(peak * x))[part] for x in (1.2, 0.98))
        outcome = settle_with(Budget(120))(part, above)
        assert outcome.verdict == "proved"
        with pytest.raises(Invalid):
            check(below, outcome.proof, Budget())


def test_the_sizes_of_known_differences():
    """The mean a is -20, and b per unit share is 20 or 60 where the mean b is 30."""
    options = {"emf": 0.4, "feedforward": True}
    units = [Actuator(-17, 30, rating=3, **options), Actuator(-23, 30, **options)]
    problem = Problem(Plant([[-1]], [2], [1], unmodelled="0.1"), STEP, units, nx.path_graph(2))
    found = feedback_of(problem, Mismatch(b_percent=10), digital=True)
    assert found == {
        "force": {
            "drive": Size(fmpq(1, 10)),
            "x0": Size(fmpq(3, 10)),
            "drift of x0": Size(fmpq(3, 10), 3),
            "drift of the emf": Size(3, 30),
        },
        "imbalance": {"disagreement": Size(known=fmpq(1, 2))},
        "unmodelled": {"weighted y_i": Size(known=1)},
    }
    assert feedback_of(problem, Mismatch()) == {}  # in continuous time nothing drifts
