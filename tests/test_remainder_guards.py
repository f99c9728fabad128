"""Each guard on the graphs that a loss leaves, with the proofs under it taken as given."""

from types import SimpleNamespace

import networkx as nx
import numpy as np
import pytest
from flint import fmpq
from loss_cases import (
    ALIKE,
    AMPLE,
    I2,
    LATE,
    ONE_WAY,
    PATH,
    RATED,
    RING,
    SILENT,
    SPENT,
    TALKING,
    VERDICTS,
    in_turn,
    lag,
    raising,
)

from ctrlpar import (
    Agent,
    ConsensusLaw,
    Network,
)
from ctrlpar.algebra.ring import TooLarge
from ctrlpar.analysis import digital_remainder, remainder
from ctrlpar.analysis.claims import Claim
from ctrlpar.analysis.clock import OUT_OF_TIME
from ctrlpar.analysis.digital_remainder import DigitalSharingTest
from ctrlpar.analysis.remainder import Finding, SharingTest
from ctrlpar.laws.agent import agent_of
from ctrlpar.proof.outcome import PROVED, REFUTED, UNDECIDED, Outcome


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
