"""The graphs that remain when actuators or a link are lost: which are cut, and which share."""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import networkx as nx
import numpy as np
from flint import fmpq
from scipy import sparse

from ctrlpar.algebra.exact import is_stable
from ctrlpar.analysis.clock import OUT_OF_TIME
from ctrlpar.analysis.sharing import decide_sharing, sharing_range
from ctrlpar.graphs.links import leading_groups
from ctrlpar.graphs.network import Network, without_link
from ctrlpar.laws.agent import Agent
from ctrlpar.proof.budget import Budget
from ctrlpar.proof.outcome import PROVED, REFUTED, UNDECIDED

#: The labels of the lost actuators, or of a lost link's sender and hearer.
Cut = tuple[Hashable, ...]
MAX_CASES = 3000
TOO_MANY = f"there are more than {MAX_CASES:,} cases"


@dataclass(frozen=True)
class Finding:
    """A verdict, and its reason unless that goes without saying."""

    verdict: str
    reason: str = ""
    #: Whether it is undecided, but fails in floating point.
    seen_unstable: bool = False


@dataclass(frozen=True)
class _Cases:
    """`graphs` yields, for each of `count` cases, what is lost and the adjacency that remains."""

    count: int
    graphs: Iterator[tuple[Cut, sparse.csr_array]]
    remaining: int  # nodes
    undirected: bool  # so is every one of them
    joiner: str  # between the labels of what is lost


def _without_actuators(network: Network, count: int) -> _Cases:
    def graphs() -> Iterator[tuple[Cut, sparse.csr_array]]:
        for lost in itertools.combinations(range(network.size), count):
            keep = np.delete(np.arange(network.size), list(lost))
            yield tuple(network.labels[i] for i in lost), network.adjacency[keep][:, keep]

    return _Cases(
        math.comb(network.size, count), graphs(), network.size - count, not network.directed, " + "
    )


def _without_a_link(network: Network) -> _Cases:
    """Links that were listed with a direction fail one direction at a time."""
    two_way, labels = not network.one_way_links, network.labels
    senders, hearers, _ = network.listed_links()
    graphs = (
        ((labels[j], labels[i]), without_link(network.adjacency, j, i, two_way))
        for j, i in zip(senders.tolist(), hearers.tolist())
    )
    return _Cases(len(senders), graphs, network.size, two_way, link_joiner(network))


def link_joiner(network: Network) -> str:
    return "→" if network.one_way_links else "–"


def _is_cut(adjacency: sparse.csr_array) -> bool:
    return len(leading_groups(adjacency)) > 1


def _cuts(cases: _Cases, budget: Budget) -> tuple[list[Cut] | None, str]:
    if cases.count > MAX_CASES:
        return None, TOO_MANY
    found = []
    for lost, adjacency in cases.graphs:
        if budget.left < 0:
            return None, OUT_OF_TIME
        if _is_cut(adjacency):
            found.append(lost)
    return found, ""


def _as_undirected(network: Network) -> nx.Graph:
    senders, hearers, _ = network.links()
    return nx.Graph(zip(senders.tolist(), hearers.tolist()))


def actuator_cuts(network: Network, count: int, budget: Budget) -> tuple[list[Cut] | None, str]:
    """The sets of `count` actuators whose loss cuts the graph; or None, and why."""
    if count == 1 and not network.directed:
        points = sorted(nx.articulation_points(_as_undirected(network)))
        return [(network.labels[i],) for i in points], ""
    return _cuts(_without_actuators(network, count), budget)


def link_cuts(network: Network, budget: Budget) -> tuple[list[Cut] | None, str]:
    """The links whose loss cuts the graph; or None, and why."""
    if network.directed:
        return _cuts(_without_a_link(network), budget)
    if network.one_way_links:  # the way back remains, so its sender's side still reaches all
        return [], ""
    bridges = sorted(sorted(link) for link in nx.bridges(_as_undirected(network)))
    return [(network.labels[i], network.labels[j]) for i, j in bridges], ""


class SharingTest:
    """Whether every sharing mode is left of `alpha`, in continuous time."""

    #: Why no graph can be judged, or "".
    obstacle = ""

    def __init__(self, agent: Agent, alpha: fmpq) -> None:
        self.agent, self.alpha = agent, alpha
        self._fault = "a sharing mode " + ("is not stable" if alpha == 0 else "is too slow")

    def without_messages(self, budget: Budget) -> Finding:
        """For a law that sends nothing, so that the graph plays no part."""
        stable = all(is_stable(block.polynomial, self.alpha) for block in self.agent.blocks)
        return Finding(PROVED) if stable else Finding(REFUTED, self._fault)

    def holds_on_every_graph(self, undirected: bool, budget: Budget) -> bool:
        """True only if that is proved for all that a loss can leave uncut."""
        real_or_harmless = undirected or all(x.shift is not None for x in self.agent.blocks)
        return self.alpha >= 0 and real_or_harmless and sharing_range(self.agent).every_graph

    def on(self, network: Network, case: str, budget: Budget) -> Finding:
        """`case` says what was lost, as in "without 2"."""
        return self._finding(decide_sharing(self.agent.blocks, network, self.alpha, budget), case)

    def _finding(self, verdict: str, case: str) -> Finding:
        reasons = {
            REFUTED: f"{case}, {self._fault}",
            UNDECIDED: f"the bounds on the eigenvalues of the graph {case} are too wide",
        }
        return Finding(verdict, reasons.get(verdict, ""))


def _sharing(test: SharingTest, cases: _Cases, budget: Budget) -> Finding:
    """Whether the test holds on each of the graphs that is not cut."""
    if test.obstacle:
        return Finding(UNDECIDED, test.obstacle)
    if not len(test.agent.controller.sent) and cases.remaining > 1:
        return test.without_messages(budget)
    if test.holds_on_every_graph(cases.undirected, budget):
        return Finding(PROVED)
    if cases.count > MAX_CASES:
        return Finding(UNDECIDED, TOO_MANY)
    found = Finding(PROVED)
    for lost, adjacency in cases.graphs:
        if budget.left < 0:
            return Finding(UNDECIDED, OUT_OF_TIME)
        if _is_cut(adjacency):
            continue
        case = f"without {cases.joiner.join(map(str, lost))}"
        finding = test.on(Network(adjacency.T), case, budget)
        if finding.verdict == REFUTED or finding.seen_unstable:
            return finding
        if finding.verdict == UNDECIDED:
            found = Finding(UNDECIDED, OUT_OF_TIME) if budget.left < 0 else finding
    return found


def sharing_without_actuators(
    test: SharingTest, network: Network, count: int, budget: Budget
) -> Finding:
    """With exactly `count` lost."""
    return _sharing(test, _without_actuators(network, count), budget)


def sharing_without_a_link(test: SharingTest, network: Network, budget: Budget) -> Finding:
    return _sharing(test, _without_a_link(network), budget)


def remaining_networks(network: Network, count: int) -> Iterator[Network] | None:
    """Every uncut graph with exactly `count` actuators lost; None if they are too many."""
    cases = _without_actuators(network, count)
    if cases.count > MAX_CASES:
        return None
    return (Network(adjacency.T) for _, adjacency in cases.graphs if not _is_cut(adjacency))
