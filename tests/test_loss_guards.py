"""Each guard on a claim about lost actuators and links, with the proofs under it taken as given."""

import math
from dataclasses import replace
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pytest
from flint import fmpq

from ctrlpar import (
    Actuator,
    Agent,
    ConsensusLaw,
    Digital,
    Exosystem,
    Mismatch,
    Network,
    Parameter,
    Plant,
    Problem,
)
from ctrlpar.algebra.exact import floats
from ctrlpar.algebra.ring import TooLarge
from ctrlpar.algebra.system import System
from ctrlpar.analysis import digital_remainder, digital_weakened, losses, remainder, weakened
from ctrlpar.analysis.as_built import BuiltCertificate
from ctrlpar.analysis.claims import Claim
from ctrlpar.analysis.clock import OUT_OF_TIME, Clock
from ctrlpar.analysis.digital_remainder import DigitalSharingTest
from ctrlpar.analysis.digital_weakened import DigitalLosses, why_not_alike, with_capacity
from ctrlpar.analysis.losses import Aftermath, Losses, survival_of
from ctrlpar.analysis.remainder import Finding, SharingTest
from ctrlpar.analysis.weakened import Weakened
from ctrlpar.errors import LimitError
from ctrlpar.laws.agent import agent_of
from ctrlpar.proof.budget import Budget
from ctrlpar.proof.outcome import PROVED, REFUTED, UNDECIDED, Outcome

STEP, LAG, I2 = Exosystem(reference=[1]), Plant([[-1]], [1], [1]), np.eye(2)
PI, DROOP, LATE = ConsensusLaw("1 + 1/s", sigma=2), ConsensusLaw("1"), Digital(0.05, delay=1)
TRIANGLE, PATH, RING = (Network.standard(*x) for x in [("ring", 3), ("path", 3), ("ring", 4)])
ONE_WAY = Network.standard("ring", 4, directed=True)
VERDICTS = PROVED, UNDECIDED, REFUTED
AMPLE, SPENT = Budget(1e6), Budget(1e-9)


def lag(network=TRIANGLE, plant=LAG, signals=STEP, **options):
    return Problem(plant, signals, Actuator(-4, 4, **options), network)


def rated(*ratings, **options):
    return lag().replace(actuator=[Actuator(-4, 4 * x, rating=x, **options) for x in ratings])


ALIKE, RATED = lag(), rated(1, 5, 2)
TALKING, SILENT = agent_of(ALIKE, PI), agent_of(ALIKE, DROOP)


def in_turn(*answers):
    """A stand-in that gives these answers, the last for ever, and keeps its arguments."""

    def answer(*arguments, **options):
        answer.calls.append((*arguments, *options.values()))
        return answers[min(len(answer.calls), len(answers)) - 1]

    answer.calls = []
    return answer


def raising(error):
    def fail(*_):
        raise error

    return fail


# The sum loop in continuous time


def test_the_capacity_that_is_left():
    assert weakened.capacity_left(ALIKE, 1) == (fmpq(2, 3), fmpq(2, 3))
    assert weakened.capacity_left(RATED, 1) == (fmpq(3, 8), fmpq(7, 8))
    assert weakened.capacity_left(RATED, 2) == (fmpq(1, 8), fmpq(5, 8))
    assert weakened.capacity_left(lag(direction=[1, -1, 3]), 1) == (fmpq(2, 11), fmpq(10, 11))


@pytest.fixture
def proofs(monkeypatch):
    """Sets the outcomes of the families in turn, and the answers of the noise guard."""

    def given(*verdicts, doubts=("",)):
        decide, guard = in_turn(*(Outcome(x, "why") for x in verdicts)), in_turn(*doubts)
        monkeypatch.setattr(weakened, "decide", decide)
        monkeypatch.setattr(weakened, "doubt_of_stability", guard)
        monkeypatch.setattr(weakened, "worst_within", in_turn((None, -1.0)))
        return decide, guard

    return given


def after(problem, rescaled=False, budget=AMPLE, agent=TALKING):
    return weakened.sum_loop_after(problem, agent, 1, rescaled, budget)


@pytest.mark.parametrize("problem", [ALIKE, RATED, lag(direction=[1, 1, 1])])
def test_a_sum_loop_is_proved_only_by_its_family_and_beyond_doubt(proofs, problem):
    for verdict in VERDICTS:
        proofs(verdict)
        assert after(problem).verdict == verdict
    proofs(PROVED, doubts=["noise"])
    assert after(problem).verdict == UNDECIDED
    assert after(problem, budget=SPENT).verdict == UNDECIDED
    sampled = problem.replace(plant=Plant.from_function(lambda w: (-1, 1, 1), []))
    proofs(PROVED)
    assert after(sampled).verdict == UNDECIDED


@pytest.mark.parametrize("directions", [None, [1, 1, 1]])
def test_a_doubted_failure_is_no_proof(proofs, monkeypatch, directions):
    proofs(REFUTED)
    monkeypatch.setattr(weakened, "_why_no_failure", in_turn("noise"))
    assert after(lag(direction=directions)).verdict == UNDECIDED


def test_both_ends_of_the_capacity_count(proofs):
    for verdicts, expected in [((PROVED, REFUTED), REFUTED), ((PROVED, PROVED), UNDECIDED)]:
        proofs(REFUTED, *verdicts)
        assert after(RATED).verdict == expected
    proofs(PROVED, doubts=["", "noise"])
    assert after(RATED).verdict == UNDECIDED


def test_with_directions_each_different_loss_has_its_own_proof(proofs):
    problem = lag(direction=[1, -1, 2])
    decide, _ = proofs(PROVED, UNDECIDED)
    found = after(problem)
    assert (found.verdict, len(decide.calls)) == (UNDECIDED, 2)
    assert [found.verdict_without((k,)) for k in range(4)] == [PROVED] * 2 + [UNDECIDED] * 2


def test_cases_that_were_not_tried_are_not_proved(monkeypatch):
    stable = in_turn(Weakened(PROVED, -1.0))
    for most, verdict in [(3, PROVED), (2, UNDECIDED)]:
        monkeypatch.setattr(weakened, "MAX_CASES", most)
        assert weakened.case_by_case(ALIKE, 1, stable, AMPLE).verdict == verdict


def test_the_mixing_is_what_the_rest_give_of_a_command():
    directions, ratings = np.array([[1, 0], [1, 1], [2, 2]]), [1, 2, 3]
    units = [Actuator(-4, 4, rating=x, direction=d) for x, d in zip(ratings, directions)]
    problem = Problem(Plant(-I2, I2, I2), STEP, units, TRIANGLE)
    given = directions[1:].T @ problem.allocation.gains[1:, 0] / 3
    assert floats(weakened.mixing_without(problem, [0], False)) == pytest.approx(given)
    assert floats(weakened.mixing_without(problem, [0], True)) == pytest.approx(
        np.full((2, 2), 0.5)
    )
    assert floats(weakened.mixing_without(problem, [1], True)) == pytest.approx(I2)
    given = directions[:2].T @ problem.allocation.gains[:2, 0] / 3
    assert floats(weakened.mixing_without(problem, [2], False)) == pytest.approx(given)


@pytest.mark.parametrize(
    ("plant", "verdict"),
    [
        (Plant(-I2, I2, [1, 1]), PROVED),
        (Plant(np.diag([1, -1]), I2, [1, 1]), UNDECIDED),  # the second input misses the first mode
        (Plant(-I2, I2, [1, 0]), UNDECIDED),  # or does not move the output
        (Plant(-I2, I2, [1, 1], D=[[0, -1]]), UNDECIDED),  # or has a zero at the signal's mode
    ],
)
def test_the_rest_must_control_the_plant(proofs, plant, verdict):
    problem = lag(Network.standard("path", 2), plant, direction="columns")
    proofs(PROVED)
    found = after(problem, agent=Agent(-4 * I2, [-1, -1], 0 * I2, I2).agent(problem))
    assert (found.verdict, found.controllable) == (verdict, verdict == PROVED)


# The digital sum loop


def test_which_nodes_are_alike():
    unequal_b = [Actuator(-4, b) for b in (4, 4, -5)]
    assert not any(map(why_not_alike, [ALIKE, RATED, rated(1, 5, 2, emf=1)]))
    assert not why_not_alike(ALIKE.replace(actuator=unequal_b))
    others = {
        "in a": [Actuator([-4, a], 4) for a in (-3, -4, -5)],
        "emf": [Actuator(-4, b, emf=1, feedforward=True) for b in (4, 4, 5)],
    }
    for word, actuator in others.items():
        problem = ALIKE.replace(actuator=actuator)
        assert word in why_not_alike(problem) and word in digital_weakened.why_no_capacity(problem)
    assert "directions" in digital_weakened.why_no_capacity(lag(direction=[1, 1, 2]))


def test_a_capacity_weakens_the_actuators_and_not_the_disturbance():
    gain = Parameter("capacity", 2, range=(1, 3))
    plant = Plant([[-1]], [gain], [1], [[7]], D=[[-1]], delay=0.1, unmodelled="0.2")
    problem = lag(plant=plant, signals=Exosystem([[-1]], [2], D=[5]))
    problem = problem.replace(parameters=[Parameter("capacity", 2, range=(1, 9))])
    left = with_capacity(problem, fmpq(1, 4), fmpq(3, 4))
    assert [(p.low, p.high) for p in left.box.parameters] == [(1, 9), (fmpq(1, 4), fmpq(3, 4))]
    assert (left.plant.delay, left.plant.unmodelled) == (plant.delay, plant.unmodelled)
    found = left.plant_at(np.array([2, 0.25]))
    assert (found.B("u_p"), found.matrix("y", "u_p"), found.B("v")) == (0.5, -0.25, 7)
    assert (found.matrix("disturbance", "v"), found.matrix("y0", "v")) == (20, 2)
    assert not with_capacity(ALIKE, fmpq(1, 4), fmpq(3, 4)).plant.has_feedthrough
    plain = with_capacity(ALIKE, fmpq(1, 2), fmpq(1, 2))
    assert not (len(plain.box) or plain.plant.has_feedthrough) and plain.plant.B[0].equals(
        fmpq(1, 2)
    )


@pytest.mark.parametrize("E", [None, [[7]]])
def test_preloads_add_a_constant_to_the_disturbance(E):
    plant, signals = Plant([[-1]], [1], [1], E), Exosystem([[-1]], [2], [3], D=[5])
    problem = with_capacity(lag(TRIANGLE, plant, signals, preload=[1, 0, -1]), *[fmpq(1, 2)] * 2)
    found, signals = problem.plant_at(np.zeros(0)), problem.exosystem
    assert (signals.S.tolist(), signals.v0.tolist()) == ([[-1, 0], [0, 0]], [3, 1])
    assert found.matrix("disturbance", "v").tolist() == [[10, 1]]
    assert found.matrix("y0", "v").tolist() == [[2, 0]]
    assert found.B("v").tolist() == [[7 if E else 0, 0]]


@pytest.fixture
def judges(monkeypatch):
    """Sets the digital claims on the sum loop in turn, that on regulation, and the noise guard."""

    def given(*verdicts, regulation=PROVED, doubts=("",)):
        regulates = in_turn(Claim(regulation, ""))
        each = (SimpleNamespace(sum_loop=Claim(x, "why"), regulation=regulates) for x in verdicts)
        built = in_turn(None)
        monkeypatch.setattr(digital_weakened, "BuiltLoop", built)
        monkeypatch.setattr(digital_weakened, "DigitalJudge", in_turn(*each))
        monkeypatch.setattr(digital_weakened, "stable_through_noise", in_turn(*doubts))
        monkeypatch.setattr(digital_weakened, "worst_within", in_turn((None, -1.0)))
        return built.calls

    return given


def digitally(problem, rescaled=False, budget=AMPLE):
    return DigitalLosses(problem, TALKING, LATE, rescaled).sum_loop_after(1, budget)


def test_a_digital_sum_loop_is_proved_only_by_its_claim_and_beyond_doubt(judges):
    for verdict in VERDICTS:
        judges(verdict)
        assert digitally(ALIKE).verdict == verdict
    for verdicts, expected in [((PROVED, REFUTED), REFUTED), ((PROVED, PROVED), UNDECIDED)]:
        judges(REFUTED, *verdicts)
        assert digitally(RATED).verdict == expected
    judges(PROVED, doubts=["", "noise"])
    assert digitally(RATED).verdict == UNDECIDED


def test_so_is_each_loss_of_a_direction(judges):
    problem = lag(direction=[1, 1, 2])
    for verdict in VERDICTS:
        judges(verdict)
        assert digitally(problem).verdict == verdict
    judges(PROVED, doubts=["noise"])
    assert digitally(problem).verdict == UNDECIDED
    judges(PROVED)
    sampled = problem.replace(plant=Plant.from_function(lambda w: (-1, 1, 1), []))
    assert digitally(sampled).verdict == UNDECIDED
    square = lag(plant=Plant(-I2, I2, I2), direction=[[1, 0], [2, 0], [0, 1]])
    agent = ConsensusLaw((0 * I2, I2, I2, I2), sigma=1).agent(square)
    found = DigitalLosses(square, agent, LATE, False).sum_loop_after(1, AMPLE)
    assert [x.verdict for x in found.cases.values()] == [PROVED, PROVED, UNDECIDED]


def test_one_case_without_regulation_spoils_all():
    cases = (Weakened(PROVED, -1.0, why_no_regulation=x) for x in ("", "a load", ""))
    assert weakened.case_by_case(ALIKE, 1, in_turn(*cases), AMPLE).why_no_regulation == "a load"


def test_digital_regulation_is_a_claim_of_its_own(judges):
    for verdict in VERDICTS:
        judges(PROVED, regulation=verdict)
        assert bool(digitally(ALIKE).why_no_regulation) == (verdict != PROVED)


def test_no_digital_loss_is_proved_beyond_the_arguments_reach(judges, monkeypatch):
    judges(PROVED)
    sampled = lag(plant=Plant.from_function(lambda w: (-1, 1, 1), []))
    with_emf = rated(1, 5, 2, emf=1)
    assert digitally(with_emf).verdict == digitally(RATED, True).verdict == PROVED
    for found in [digitally(sampled), digitally(with_emf, True), digitally(ALIKE, budget=SPENT)]:
        assert found.verdict == UNDECIDED
    monkeypatch.setattr(DigitalLosses, "_sampled_cases", in_turn("sampled"))
    assert digitally(ALIKE.replace(actuator=[Actuator(a, 4) for a in (-3, -4, -5)])) == "sampled"
    monkeypatch.setattr(digital_weakened, "MAX_PARAMETERS", 0)
    assert digitally(ALIKE).verdict == UNDECIDED
    monkeypatch.setattr(digital_weakened, "worst_within", raising(LimitError("Too long.")))
    assert digitally(ALIKE).verdict == UNDECIDED


@pytest.mark.parametrize(
    ("emf", "rescaled", "capacity", "gain"),
    [(None, False, 2 / 3, 1), (None, True, 1, 1), (1, False, 2 / 3, 1), (1, True, 2 / 3, 1.5)],
)
def test_the_loop_that_is_judged(judges, emf, rescaled, capacity, gain):
    """Without an emf, rescaling cancels the loss."""
    built, exported = judges(PROVED), TALKING.controller.in_time(LATE.sample_time)
    digitally(lag(emf=emf), rescaled)
    ((problem, _, _, law),) = built
    assert problem.plant_at(np.zeros(0)).B("u_p") == pytest.approx(capacity)
    for signal, factor in [("e", gain), ("x", 1), ("disagreement", 1)]:
        for part in (System.B, lambda x, name: x.matrix("command", name)):
            assert part(law, signal) == pytest.approx(factor * part(exported, signal))


# The graphs that are left


def test_the_losses_that_cut_a_graph():
    def actuators(network, count):
        return remainder.actuator_cuts(network, count, AMPLE)[0]

    def links(network):
        return remainder.link_cuts(network, AMPLE)[0]

    assert [actuators(PATH, 1), actuators(RING, 1)] == [[(1,)], []]
    assert actuators(RING, 2) == [(0, 2), (1, 3)]
    # Neither of 1 and 2 hears anyone but 0, though both send to 3.
    diamond = Network(nx.DiGraph([(0, 1), (0, 2), (1, 3), (2, 3)]))
    assert (actuators(diamond, 1), links(diamond)) == ([(0,)], [(0, 1), (0, 2)])
    assert (links(PATH), links(RING)) == ([(0, 1), (1, 2)], [])
    assert links(Network(nx.path_graph(3).to_directed())) == []


def test_cuts_that_were_not_all_sought_are_not_listed(monkeypatch):
    assert remainder.actuator_cuts(RING, 2, SPENT)[0] is None
    monkeypatch.setattr(remainder, "MAX_CASES", 5)
    assert remainder.actuator_cuts(RING, 2, AMPLE)[0] is None


def stand_in(*findings, agent=TALKING, everywhere=False, obstacle=""):
    return SimpleNamespace(
        agent=agent,
        obstacle=obstacle,
        on=in_turn(*findings),
        holds_on_every_graph=in_turn(everywhere),
        without_messages=in_turn(Finding(REFUTED)),
    )


def shared(test, network=RING, count=1, budget=AMPLE):
    return remainder.sharing_without_actuators(test, network, count, budget).verdict


def test_sharing_must_hold_on_each_graph_that_is_left(monkeypatch):
    good = Finding(PROVED)
    for verdict in VERDICTS:
        assert shared(stand_in(good, Finding(verdict), good)) == verdict
        assert shared(stand_in(good, good, good, Finding(verdict)), count=2) == verdict
    assert shared(stand_in(good), budget=SPENT) == UNDECIDED
    assert shared(stand_in(good, everywhere=True, obstacle="why")) == UNDECIDED
    assert [shared(stand_in(good, agent=SILENT), count=x) for x in (2, 3)] == [REFUTED, PROVED]
    monkeypatch.setattr(remainder, "MAX_CASES", 3)
    assert [shared(stand_in(good, everywhere=x)) for x in (False, True)] == [UNDECIDED, PROVED]


def test_a_last_graph_that_uses_up_the_time_is_not_proved():
    budget, test = SimpleNamespace(left=10), stand_in()

    def on(*_):
        budget.left -= 3
        return Finding(UNDECIDED if budget.left < 0 else PROVED)

    test.on = on
    found = remainder.sharing_without_actuators(test, RING, 1, budget)
    assert (found, budget.left) == (Finding(UNDECIDED, OUT_OF_TIME), -2)


def test_the_graphs_that_are_left_keep_their_weights_and_directions():
    def tried(sharing, network, *count):
        test = stand_in(Finding(PROVED))
        sharing(test, network, *count, AMPLE)
        graphs = [x[0].adjacency.toarray().tolist() for x in test.on.calls]
        return test.holds_on_every_graph.calls[0][0], graphs

    def without(graph, *links):
        return Network(nx.restricted_view(graph, [], links)).adjacency.toarray().tolist()

    chain = nx.DiGraph([(0, 1, {"weight": 2}), (1, 2, {"weight": 3})])
    left = [[[0, 0], [3, 0]], [[0, 0], [2, 0]]]
    assert tried(remainder.sharing_without_actuators, Network(chain), 1) == (False, left)
    assert tried(remainder.sharing_without_actuators, RING, 1)[0]
    for graph in (nx.cycle_graph(3), nx.path_graph(2).to_directed()):
        left = [without(graph, link) for link in graph.edges]
        found = tried(remainder.sharing_without_a_link, Network(graph))
        assert found == (not graph.is_directed(), left)


def test_a_silent_law_shares_only_as_fast_as_its_slowest_block():
    agent = Agent(np.diag([-4, -1]), [-1, -1], 0 * I2, [1, 0]).agent(ALIKE)
    found = [SharingTest(agent, fmpq(x)).without_messages(AMPLE).verdict for x in (0, -2)]
    assert found == [PROVED, REFUTED]


def test_when_sharing_holds_on_every_graph_in_continuous_time():
    def holds(agent, undirected=True, alpha=0):
        return SharingTest(agent, fmpq(alpha)).holds_on_every_graph(undirected, AMPLE)

    assert holds(TALKING) and holds(TALKING, False) and not holds(TALKING, alpha=fmpq(-1, 9))
    assert not holds(agent_of(ALIKE, ConsensusLaw("1/(s - 1)", sigma=2)))
    # J is no multiple of I on its block, so the range of λ says nothing of complex ones.
    A, J = [[-4, 1, 0], [0, 0, 1], [0, -1, 0]], np.diag([0, 1, 0])
    resonant = Agent(A, [0, -1, 0], J, [1, 0, 0]).agent(ALIKE)
    assert holds(resonant) and not holds(resonant, False)


def digital_test(problem=ALIKE, alpha=0):
    return DigitalSharingTest(problem, TALKING, LATE, fmpq(alpha))


@pytest.fixture
def span(monkeypatch):
    """Sets the outcome of the proof over a range of eigenvalues, and keeps those ranges."""

    def given(verdict):
        family = in_turn(None)
        monkeypatch.setattr(digital_remainder.SharingModes, "family", staticmethod(family))
        monkeypatch.setattr(digital_remainder, "settle_with", in_turn(in_turn(Outcome(verdict))))
        return family.calls

    return given


def test_one_range_holds_the_eigenvalues_of_every_graph_that_is_left(span):
    graph = nx.cycle_graph(8)
    graph.edges[0, 1]["weight"] = 0.5
    asked, problem = span(PROVED), lag(Network(graph))
    assert digital_test(problem).holds_on_every_graph(True, AMPLE)
    ((radius, eigenvalues),) = asked
    assert radius < 1 and eigenvalues.low == fmpq(4, 2 * 8**2)  # Mohar's bound
    assert float(eigenvalues.high) >= np.linalg.eigvalsh(problem.network.laplacian.toarray())[-1]


def test_the_range_serves_only_where_it_is_proved_and_applies(span, monkeypatch):
    def holds(test, undirected=True):
        return test.holds_on_every_graph(undirected, AMPLE)

    span(PROVED)
    assert not holds(digital_test(), False) and not holds(digital_test(alpha=-1))
    assert not any(holds(digital_test(x)) for x in (lag(ONE_WAY), lag(np.zeros((3, 3)))))
    span(UNDECIDED)
    assert not holds(digital_test())
    monkeypatch.setattr(digital_remainder, "settle_with", raising(TooLarge()))
    assert not holds(digital_test())


@pytest.mark.parametrize("verdict", VERDICTS)
def test_each_digital_graph_has_the_verdict_of_its_own_loop(monkeypatch, verdict):
    judge, figures = in_turn(SimpleNamespace(sharing=Claim(verdict, ""))), in_turn(verdict)
    monkeypatch.setattr(digital_remainder, "DigitalJudge", judge)
    monkeypatch.setattr(digital_remainder.DigitalFigures, "decide_sharing", staticmethod(figures))
    for alpha in (0, -1, 1):
        assert digital_test(RATED, alpha).on(RING, "", AMPLE).verdict == verdict
    assert [x[0].problem.network for x in judge.calls] == [RING]
    assert [x[0] for x in figures.calls] == [-1, 1]


# The verdict on the goal


FINE = Aftermath(1, Weakened(PROVED, -1.0), Finding(PROVED), [], "", False)


@pytest.mark.parametrize(
    ("change", "verdict", "missed"),
    [
        ({}, PROVED, False),
        ({"sum_loop": Weakened(PROVED, -1.0, "without 2, it is stable")}, PROVED, False),
        ({"sum_loop": Weakened(REFUTED, 1.0)}, REFUTED, True),
        ({"sum_loop": Weakened(REFUTED, 1.0, "without 2")}, REFUTED, True),
        ({"sum_loop": Weakened(UNDECIDED, 0.0)}, UNDECIDED, True),
        ({"sum_loop": Weakened(UNDECIDED, -0.5, "why")}, UNDECIDED, False),
        ({"sum_loop": Weakened(UNDECIDED, math.nan)}, UNDECIDED, False),
        ({"sum_loop": Weakened(PROVED, -1.0, why_no_regulation="why")}, UNDECIDED, False),
        ({"sharing": Finding(REFUTED)}, REFUTED, True),
        ({"sharing": Finding(UNDECIDED, seen_unstable=True)}, UNDECIDED, True),
        ({"sharing": Finding(UNDECIDED)}, UNDECIDED, False),
        ({"cuts": [(1,)]}, REFUTED, True),
        ({"cuts": None}, UNDECIDED, False),
        ({"preload_remains": True}, UNDECIDED, False),
    ],
)
def test_every_part_must_survive(change, verdict, missed):
    found = replace(FINE, **change).survival()
    assert (found.verdict, found.missed) == (verdict, missed)


def certificate(problem=ALIKE, law=PI, verdict=PROVED, digital=None, mismatch=None):
    found = BuiltCertificate.__new__(BuiltCertificate) if digital else SimpleNamespace()
    vars(found).update(problem=problem, law=law, verdict=verdict, reason="", clock=Clock(AMPLE))
    if digital:
        vars(found).update(digital=digital, mismatch=mismatch, seen_unstable=False)
    return found


@pytest.fixture
def parts(monkeypatch):
    """Sets the verdicts on the sum loop for one lost actuator, two and so on. The rest share."""

    def given(*verdicts):
        found = [Weakened(x, -1.0) for x in verdicts]
        ideal, digital = in_turn(*found), in_turn(*found)
        monkeypatch.setattr(losses, "sum_loop_after", ideal)
        monkeypatch.setattr(DigitalLosses, "sum_loop_after", digital)
        monkeypatch.setattr(losses, "sharing_without_actuators", in_turn(Finding(PROVED)))
        return ideal.calls, digital.calls

    return given


def test_the_goal_needs_every_count_from_none_up(parts):
    for verdict in VERDICTS:
        parts(PROVED)
        found = survival_of(certificate(verdict=verdict), 1)
        assert (found.verdict, found.missed) == (verdict, verdict == REFUTED)
        for verdicts in [(verdict, PROVED), (PROVED, verdict)]:
            parts(*verdicts)
            assert survival_of(certificate(ALIKE.replace(goals={"losses": 2}))).verdict == verdict
    parts(PROVED, REFUTED)
    found = [survival_of(certificate(), count) for count in (1, 3, 4)]
    assert [(x.verdict, x.missed) for x in found] == [(PROVED, False), *[(REFUTED, True)] * 2]


def test_the_goal_has_the_worst_of_what_was_sampled():
    failing = replace(FINE, count=2, sum_loop=Weakened(UNDECIDED, 0.5))
    found = Losses(certificate(verdict=UNDECIDED)).judge([FINE, failing], 2)
    assert (found.verdict, found.missed, found.decay) == (UNDECIDED, True, -0.5)
    cases = in_turn(Weakened(PROVED, -3.0), Weakened(PROVED, -1.0), Weakened(PROVED, -2.0))
    assert weakened.case_by_case(ALIKE, 1, cases, AMPLE).abscissa == -1


def test_the_losses_are_judged_on_the_certificates_own_loop(parts):
    ideal, digital = parts(PROVED)
    for sample_time, kind in [(None, SharingTest), (LATE, DigitalSharingTest)]:
        judge = Losses(certificate(digital=sample_time))
        assert [x.count for x in judge.aftermaths(5)] == [1, 2]
        assert type(judge.sharing) is kind and judge.sharing.alpha == 0
    assert [x[2:4] for x in ideal] == [(1, False), (2, False)]
    assert [(x[0].digital, x[0].rescaled, x[1]) for x in digital] == [
        (LATE, False, k) for k in (1, 2)
    ]
    with pytest.raises(ValueError, match="as they are modelled"):
        Losses(certificate(digital=LATE, mismatch=Mismatch(b_percent=1)))


def test_a_cut_matters_to_a_law_that_talks_and_a_preload_to_one_without_integrator(parts):
    parts(PROVED)
    assert [survival_of(certificate(lag(PATH), x), 1).verdict for x in (PI, DROOP)] == [
        REFUTED,
        PROVED,
    ]
    loaded = lag(preload=[1, 0, -1])
    assert [survival_of(certificate(loaded, x), 1).verdict for x in (PI, DROOP)] == [
        PROVED,
        UNDECIDED,
    ]
