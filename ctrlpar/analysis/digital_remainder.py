"""Whether digital controllers share, with their delays, on the graphs that a loss leaves.

A sharing mode depends on the exported controller, the common actuator and one eigenvalue of the
graph, and on nothing else. So each graph that is left is judged as that of a problem with common
actuators throughout, one for each input. A node with a direction is a part of such a node, and has
all of its modes if more nodes are left than the plant has inputs.

One proof can cover all the undirected ones. Taking nodes or links away raises no eigenvalue above
the largest, and by Mohar's bound a connected graph of at most N nodes has λ2 > 4/N² times its
least weight.
"""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property

from flint import fmpq

from ctrlpar.algebra.exact import rational
from ctrlpar.algebra.interval import Interval
from ctrlpar.algebra.ring import TooLarge
from ctrlpar.analysis.digital_claims import UNSTABLE, DigitalJudge
from ctrlpar.analysis.digital_figures import DigitalFigures, settle_with
from ctrlpar.analysis.digital_sharing import SharingModes
from ctrlpar.analysis.digital_weakened import why_not_alike
from ctrlpar.analysis.remainder import Finding, SharingTest
from ctrlpar.graphs.network import Network
from ctrlpar.laws.agent import Agent
from ctrlpar.loop.built import BuiltLoop
from ctrlpar.model.actuator import Actuator
from ctrlpar.model.problem import Problem
from ctrlpar.model.scenario import Digital
from ctrlpar.proof.budget import Budget, OutOfBudget
from ctrlpar.proof.outcome import PROVED, UNDECIDED

_SPAN_SHARE = 0.3  # of the budget, for the proof that covers every graph


class DigitalSharingTest(SharingTest):
    """`alpha` is a bound on log |z|/T."""

    def __init__(self, problem: Problem, agent: Agent, digital: Digital, alpha: fmpq) -> None:
        super().__init__(agent, alpha)
        self.problem, self.digital, self.obstacle = problem, digital, why_not_alike(problem)
        self._covers_every_graph: bool | None = None

    @cached_property
    def _alike(self) -> Problem:
        common = self.problem.actuator
        actuator = Actuator(
            common.a,
            common.b,
            emf=common.emf_as_given,
            feedforward=common.feedforward,
            direction="all",
        )
        return self.problem.replace(actuator=actuator)

    def without_messages(self, budget: Budget) -> Finding:
        return self.on(self.problem.network, "whichever are lost", budget)

    def holds_on_every_graph(self, undirected: bool, budget: Budget) -> bool:
        network = self.problem.network
        if self.alpha != 0 or not (undirected and network.adjacency.nnz):
            return False
        if self._covers_every_graph is None:
            self._covers_every_graph = False
            with suppress(TooLarge, OutOfBudget):
                self._covers_every_graph = self._holds_on_span(budget.part(_SPAN_SHARE))
        return self._covers_every_graph

    def _holds_on_span(self, budget: Budget) -> bool:
        network, loop = self.problem.network, BuiltLoop(self._alike, self.agent, self.digital)
        if network.directed:
            return False
        modes = SharingModes(loop)
        low = 4 * rational(network.adjacency.data.min()) / network.size**2
        high = modes.span(network.enclosure.balls(budget.spend)).high
        family = modes.family(loop.stable_radius, Interval(low, high))
        return settle_with(budget)("digital_sharing", family).verdict == PROVED

    def on(self, network: Network, case: str, budget: Budget) -> Finding:
        found, problem = self._on_alike(network, case, budget), self.problem
        if found.verdict == PROVED or not problem.allocation.is_partial:
            return found
        if network.size > problem.plant.inputs:
            return found
        return Finding(UNDECIDED, f"{case}, a mode that may be a sharing mode is not proved stable")

    def _on_alike(self, network: Network, case: str, budget: Budget) -> Finding:
        problem = self._alike.replace(network=network)
        if self.alpha != 0:
            figures = DigitalFigures(problem, self.agent, self.digital)
            return self._finding(figures.decide_sharing(float(self.alpha), budget), case)
        loop = BuiltLoop(problem, self.agent, self.digital)
        claim = DigitalJudge(loop, settle_with(budget), budget).sharing
        if claim.verdict == UNDECIDED:
            return Finding(UNDECIDED, f"{case}, {claim.reason}", UNSTABLE in claim.reason)
        return self._finding(claim.verdict, case)
