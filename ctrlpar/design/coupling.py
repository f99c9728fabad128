"""How strongly to couple the controllers, once the sum loop is designed, and what that gives.

A law turns a wanted rate of agreement into its own gains. Here that rate is chosen: a little above
the sum loop's, and from there as lost actuators, link delays or a goal on the spread require.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter
from typing import Any

import numpy as np

from ctrlpar.algebra.exact import Floats, rounded
from ctrlpar.analysis.figures import SAMPLED, Margin
from ctrlpar.analysis.mismatch import mismatch_effect, spread_at
from ctrlpar.analysis.remainder import actuator_cuts, remaining_networks, sharing_without_actuators
from ctrlpar.design.loops import loop_of
from ctrlpar.display.text import show
from ctrlpar.laws.agent import Agent
from ctrlpar.laws.tunable import NamedLaw
from ctrlpar.loop.decomposition import sharing_poles
from ctrlpar.model.goals import Goals
from ctrlpar.model.mismatch import Mismatch
from ctrlpar.model.problem import Problem
from ctrlpar.model.scenario import Digital
from ctrlpar.proof.budget import Budget
from ctrlpar.proof.outcome import PROVED

LEAD = 1.1  # sharing is made this much faster than regulation
_STEP = 2**0.5  # between the rates that are tried
_MOST_STEPS = 24
_STEPS_BEFORE_EXACT = 5
_WEAKER_STEPS = 6
_REFINEMENTS = 3
_MEMORY_PAYS = 1.1  # a memory adds a state for each that is sent, so it must gain this factor
_PLAIN_PARTS = 0.9, 0.7  # of the best plain gain, which is at the edge of what the delays allow
_GRAPH_SHARE = 0.1  # of the time that is left, for listing the graphs that losses leave
_PROOF_ROOM = 0.999


@dataclass(frozen=True)
class Coupler:
    """Couples the laws of one problem. `fixed` holds the user's own gains."""

    problem: Problem
    goals: Goals
    fixed: Mapping[str, Any]
    digital: Digital | None
    budget: Budget

    @cached_property
    def _after_losses(self) -> Floats:
        """Eigenvalues of the uncut graphs that losses leave: of each, the two extreme ones."""
        budget, found = self.budget.part(_GRAPH_SHARE), []
        for count in range(1, min(self.goals.losses, self.problem.size - 2) + 1):
            for network in remaining_networks(self.problem.network, count) or ():
                values = network.spectrum.values
                found += [values[values.real.argmin()], values[np.abs(values).argmax()]]
                if budget.left < 0:
                    break
        return np.unique(np.array(found))

    def rates(self, law: NamedLaw) -> tuple[float, float]:
        """How fast the actuators agree: all of them, and those that remain after losses."""
        loop = loop_of(self.problem, law, self.digital)
        whole = loop.sharing_rate(self.problem.network.spectrum.values)
        return whole, loop.sharing_rate(self._after_losses) if len(self._after_losses) else whole

    def couple(self, law: NamedLaw, nominal: float, decay: float, fault_decay: float) -> NamedLaw:
        """The least coupling under which sharing keeps up with the sum loop, else the best.

        The arguments are the sum loop's decay rates: nominal, worst, and worst after losses.
        """
        first = LEAD * max(nominal, decay)
        if self.problem.size == 1 or decay <= 0 or not (self.digital or self.goals.losses):
            return law.coupled(self.problem, first, self.fixed)
        tried: dict[float, tuple[float, NamedLaw]] = {}

        def keeping_up(coupled: NamedLaw) -> float:
            """1 if sharing keeps up."""
            whole, reduced = self.rates(coupled)
            return min(whole / decay, reduced / (fault_decay or decay), 1)

        def standing(rate: float) -> float:
            if rate not in tried:
                coupled = law.coupled(self.problem, rate, self.fixed)
                tried[rate] = keeping_up(coupled), coupled
            return tried[rate][0]

        # A delay makes too much coupling unstable, so the standing has one summit: climb to it.
        best = first
        for refinement in range(1 + _REFINEMENTS):
            step = _STEP ** (1 / 2**refinement)
            for direction in (step, 1 / step):
                for _ in range(_MOST_STEPS):
                    if standing(best) >= 1 or self.budget.left < 0:
                        return tried[best][1]
                    if not standing(best * direction) > standing(best) + 1e-3 * abs(standing(best)):
                        break
                    best *= direction
        reached, chosen = tried[best]
        worthwhile = _MEMORY_PAYS * reached
        for remembering in self._with_memory(law, best, LEAD * decay):
            found = keeping_up(remembering)
            if found > max(worthwhile, reached):
                reached, chosen = found, remembering
            if reached >= 1:
                break
        return chosen

    def _with_memory(self, law: NamedLaw, plain_rate: float, rate: float) -> Iterator[NamedLaw]:
        """The law with a memory of the disagreement, aiming at `rate` and then at less."""
        while self.digital and rate > _MEMORY_PAYS * plain_rate and self.budget.left > 0:
            for part in _PLAIN_PARTS:
                if found := law.with_memory(self.problem, rate, part * plain_rate):
                    yield found
            rate /= _STEP**0.5

    def within_spread(
        self, law: NamedLaw, coupled: NamedLaw, nominal: float, mismatch: Mismatch
    ) -> tuple[NamedLaw, float]:
        """The first law with this sum loop that meets max_spread, or the nearest, and its spread.

        `coupled` is `law` with its usual coupling. The search for a law's worst case is slow, so
        each is first tried in the cases that were the worst for those before it.
        """
        limit, problem, digital = self.goals.max_spread or math.inf, self.problem, self.digital
        cases: list[dict[str, Any]] = []
        searched: list[tuple[NamedLaw, float]] = []
        screened: list[tuple[NamedLaw, float]] = []  # their spreads are lower bounds

        def search(law: NamedLaw) -> float:
            effect = mismatch_effect(problem, law, mismatch, digital=digital)
            cases.append(effect.widest)
            searched.append((law, effect.spread))
            return effect.spread

        for other in itertools.chain([coupled], self._other_couplings(law, LEAD * nominal)):
            least = max((spread_at(problem, other, mismatch, digital, x) for x in cases), default=0)
            if least > limit:
                screened.append((other, least))
            elif search(other) <= limit:
                return searched[-1]
        nearest, least = min(searched + screened, key=itemgetter(1))
        if (nearest, least) not in searched:
            search(nearest)
        return min(searched, key=itemgetter(1))

    def _other_couplings(self, law: NamedLaw, rate: float) -> Iterator[NamedLaw]:
        """Those with stable sharing, in the order in which they are tried against a spread.

        A somewhat stronger coupling comes first, and then exact sharing. That needs a strong one
        against sensor offsets, which every controller's internal model integrates, but a link
        delay may allow only a weak one.
        """
        exactly = None if self.problem.allocation.is_partial else law.sharing_exactly()
        ladders = [
            (law, range(_STEPS_BEFORE_EXACT)),
            (exactly, range(_MOST_STEPS)),
            (exactly, range(-1, -_WEAKER_STEPS - 1, -1)),
        ]
        previous = None
        for form, steps in ladders:
            for step in steps:
                if form is None or self.budget.left < 0:
                    break
                coupled = form.coupled(self.problem, rate * _STEP**step, self.fixed)
                if coupled != previous and min(self.rates(coupled)) > 0:
                    yield coupled
                previous = coupled

    def sharing_decay(self, law: NamedLaw) -> Margin:
        """Proved where the bounds on the graph allow; infinite for a single actuator."""
        rate = self.rates(law)[0]
        if 0 < rate < math.inf:
            level, loop = rounded(_PROOF_ROOM * rate, 4), loop_of(self.problem, law, self.digital)
            if loop.prove_sharing(level, self.budget.part(0.2)):
                return Margin(level, PROVED, None, -1)
        return Margin(rate, SAMPLED)

    def fault_decay(self, law: NamedLaw, sum_loop: Margin, sharing: Margin) -> Margin:
        """The decay of all modes after any losses, from the sum loop's and from sharing's."""
        rate = min(sum_loop.value, sharing.value, rounded(_PROOF_ROOM * self.rates(law)[1], 4))
        loop, counts = loop_of(self.problem, law, self.digital), range(1, self.goals.losses + 1)
        for count in counts if len(loop.agent.controller.sent) else ():
            cuts, why_no_cuts = actuator_cuts(self.problem.network, count, self.budget.part(0.2))
            if cuts is None:
                return Margin(rate, SAMPLED, note=why_no_cuts)
            if cuts:  # the parts then differ by a mode of the eigenvalue 0
                apart = loop.sharing_rate(np.zeros(1))
                return Margin(min(rate, apart), SAMPLED, note="a loss cuts the graph")
        if rate <= 0 or SAMPLED in (sum_loop.basis, sharing.basis):
            return Margin(rate, SAMPLED, note=sum_loop.note)
        test = loop.sharing_test(rate)
        for count in counts:
            budget = self.budget.part(0.2)
            found = sharing_without_actuators(test, self.problem.network, count, budget)
            if found.verdict != PROVED:
                return Margin(rate, SAMPLED, note=found.reason)
        return Margin(rate, PROVED, None, -1)


def graph_warnings(
    problem: Problem, agent: Agent, goals: Goals, decay: float, sharing: float
) -> list[str]:
    """What the graph costs a design whose sum loop and sharing modes decay at these rates."""
    if problem.size == 1:
        return []
    if problem.network.unlinked:
        return ["Warning: with no links, internal models cannot agree on the shares. Add links."]
    found, spectrum = [], problem.network.spectrum
    if 0 < sharing < 0.98 * decay:
        found.append(f"Warning: sharing, at {show(sharing)} 1/s, is slower than regulation.")
    if not len(agent.controller.sent):
        return found
    fastest = float(np.abs(sharing_poles(problem, agent)).max())
    ratio = float(np.abs(spectrum.values).max() / spectrum.lambda2)
    if ratio > 100 or (ratio > 10 and fastest > 2 * (goals.max_pole or math.inf)):
        found.append(
            f"Warning: the graph is poorly connected (λ2 = {show(spectrum.lambda2)}). Its fastest "
            f"mode is {show(ratio, 2)} times its slowest, so sharing puts poles at "
            f"{show(fastest, 3)} rad/s. Add links, or fix a smaller coupling gain."
        )
    if (depth := problem.network.depth) >= 10:
        found.append(
            f"Warning: agreement has to travel {depth:,} hops along one-way links, and each adds "
            "about one time constant of sharing. Add links, or fix a larger coupling gain."
        )
    return found
