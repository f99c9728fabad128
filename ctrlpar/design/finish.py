"""From a tuned sum loop to a whole design: its coupling, its certificate and its warnings."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from ctrlpar.analysis.certify import certify
from ctrlpar.analysis.figures import SAMPLED, Margin
from ctrlpar.analysis.losses import survival_of
from ctrlpar.analysis.remainder import actuator_cuts
from ctrlpar.analysis.tolerances import NOT_CLAIMED
from ctrlpar.design.coupling import Coupler, graph_warnings
from ctrlpar.design.defaults import Defaults
from ctrlpar.design.exchange import Design
from ctrlpar.design.loops import loop_of
from ctrlpar.design.result import Tuning
from ctrlpar.design.steps import (
    Stepped,
    extreme_figures,
    require_a_step,
    saturation,
    steady_obstacles,
    stepped,
    with_added_poles,
    with_filter,
)
from ctrlpar.errors import own_numbers
from ctrlpar.laws.agent import agent_of
from ctrlpar.model.goals import Goals
from ctrlpar.model.mismatch import Mismatch
from ctrlpar.model.problem import Problem
from ctrlpar.model.scenario import Digital
from ctrlpar.proof.budget import Budget
from ctrlpar.proof.outcome import PROVED, REFUTED, UNDECIDED

_VERDICT_SHARE, _FILTER_SHARE = 0.8, 0.3  # of the time that is left
_LEAST_FOR_VERDICT = 0.2  # times `seconds`
_MISMATCH_NOTE = "The verdict leaves out the mismatch, and so does every figure but the spread."
_FILTER_NOTE = (
    "The goals in time need a reference filter, so each controller also reads the reference."
)


@dataclass(frozen=True)
class Completed:
    """A design with its coupling, and any reference filter.

    Attributes
    ----------
    missed : list of str
        The goals that it is found to miss, before its certificate.
    distance : float
        How far it is from those, as a sum of logarithms.
    is_final : bool
        Whether looser limits on the sum loop could not help.
    """

    step: Stepped
    design: Design
    missed: list[str]
    distance: float
    is_final: bool


class Finisher:
    """Completes the designs of one request. `goals` are the user's own."""

    def __init__(
        self,
        problem: Problem,
        goals: Goals,
        fixed: Mapping[str, Any],
        digital: Digital | None,
        mismatch: Mismatch | None,
        defaults: Defaults,
        budget: Budget,
        seconds: float,
        seed: int,
    ) -> None:
        require_a_step(problem, goals)
        self.fixed, self.seed = fixed, seed
        self.problem, self.goals, self.digital, self.mismatch = problem, goals, digital, mismatch
        self.defaults, self.budget, self.seconds = defaults, budget, seconds
        self.coupler = Coupler(problem, goals, fixed, digital, budget)

    def complete(self, design: Design, goals: Goals) -> Completed:
        """Couple a design that was tuned for `goals`, and filter its reference if they need it."""
        problem, missed = self.problem, design.missed(goals)
        score = loop_of(problem, design.law, self.digital).score("decay")
        nominal = -float(score(problem.box.nominal[None, :])[0])
        nominal = nominal if 0 < nominal < math.inf else self.defaults.decay
        fault_decay = design.figures.get("fault_decay", design.figures["decay"]).value
        with own_numbers("the tuner"):
            law = self.coupler.couple(design.law, nominal, design.decay, max(fault_decay, 0))
            if goals.max_spread and self.mismatch and design.decay > 0:
                law, spread = self.coupler.within_spread(design.law, law, nominal, self.mismatch)
                design = Design(design.law, design.figures | {"spread": Margin(spread, SAMPLED)})
                if not spread <= goals.max_spread:
                    missed.append("max_spread")
            whole, after_losses = self.coupler.rates(law)
        coupled = Design(law, with_added_poles(problem, design.figures, design.law, law))
        missed = list(dict.fromkeys([*missed, *coupled.missed(goals)]))
        if self.digital and min(whole, design.decay) <= 0:
            missed.append("sample_time")
        elif self.digital and whole < (goals.decay or 0):
            missed.append("decay")
        counts = range(1, goals.losses + 1)
        is_cut = any(actuator_cuts(problem.network, k, self.budget.part(0.1))[0] for k in counts)
        is_cut = is_cut and bool(len(agent_of(problem, law, check=False).controller.sent))
        if goals.losses and (is_cut or after_losses <= 0):
            missed.append("losses")
        step = stepped(problem, law, goals, self.digital, self.budget.left < self.seconds / 2)
        if not missed and "reference_filter" not in self.fixed:
            shaping = self.budget.part(_FILTER_SHARE)
            with own_numbers("the design of the reference filter"):
                step = with_filter(step, goals, self.digital, self.seed, lambda: shaping.left < 0)
        if step.law is not law:
            figures = with_added_poles(problem, design.figures, law, step.law)
            design = Design(design.law, figures)
            missed = design.missed(goals)
        distance = len(missed) + step.distance(goals)
        missed = list(dict.fromkeys([*missed, *([] if missed else step.excess(goals))]))
        return Completed(
            step, design, missed, distance, is_cut or bool(steady_obstacles(step, goals))
        )

    def _for_verdict(self, count: int) -> float:
        """Seconds for the first of so many verdicts: some, whatever the search spent."""
        left = self.budget.part(_VERDICT_SHARE / count).seconds
        return min(max(left, _LEAST_FOR_VERDICT * self.seconds), self.seconds)

    def tuning(self, completed: Completed, goals: Goals, notes: list[str]) -> Tuning:
        """Certify a design that was tuned for `goals`."""
        problem, law, design = self.problem, completed.step.law, completed.design
        sharing = self.coupler.sharing_decay(law)
        of_sum_loop = with_added_poles(problem, design.figures, design.law, law)
        figures = {"decay": of_sum_loop["decay"], "sharing_decay": sharing} | of_sum_loop
        if self.digital:
            figures["sampled_decay"] = min(figures["decay"], sharing, key=lambda x: x.value)
            if SAMPLED in (figures["decay"].basis, sharing.basis):
                figures["sampled_decay"] = Margin(figures["sampled_decay"].value, SAMPLED)
        if "fault_decay" in figures:
            figures["fault_decay"] = self.coupler.fault_decay(law, figures["fault_decay"], sharing)
        as_built = None
        if self.digital:
            as_built = certify(problem, law, digital=self.digital, seconds=self._for_verdict(2))
        certificate = certify(problem, law, seconds=self._for_verdict(1))
        missed = list(completed.missed)
        agent = agent_of(problem, law, check=False)
        warnings = graph_warnings(problem, agent, goals, design.decay, sharing.value)
        if as_built and as_built.verdict == UNDECIDED:
            warnings.append(f"Warning: the digital loop is not proved: {as_built.reason}.")
        elif as_built and (as_built.verdict, certificate.verdict) == (PROVED, REFUTED):
            warnings.append(
                "Warning: this law needs its sample time, and is refuted in continuous time. "
                "Check it with `certify --as-built`."
            )
        if as_built and any(x.verdict == NOT_CLAIMED for x in as_built.properties.values()):
            warnings.append(f"Warning: not all is claimed. {as_built.headline()}")
        if self.digital:
            warnings += saturation(completed.step, self.digital)
        careful = Defaults.of(problem, Goals(), self.digital)
        warnings += extreme_figures(completed.step, figures, self.goals, careful)
        if law.to_dict().get("reference_filter") and "reference_filter" not in self.fixed:
            notes = [*notes, _FILTER_NOTE]
        if law.sharing_exactly() == law and design.law.sharing_exactly() != design.law:
            notes = [*notes, "The goal max_spread needs exact sharing, which keeps the sum loop."]
        survival = survival_of(as_built or certificate, goals.losses) if goals.losses else None
        after = figures.get("fault_decay")
        if survival and after and after.basis == SAMPLED and survival.decay < after.value:
            # The search takes actuators that differ for their mean, and `survival` does not.
            figures["fault_decay"] = replace(after, value=survival.decay)
        if survival and survival.missed:
            missed = list(dict.fromkeys([*missed, "losses"]))
        elif survival and survival.verdict != PROVED:
            warnings.append(f"Warning: the goal losses is not proved: {survival.reason}.")
        if self.mismatch:
            notes = [*notes, _MISMATCH_NOTE]
        if self.mismatch and not missed:
            seconds = self._for_verdict(1)
            real = certify(
                problem, law, digital=self.digital, mismatch=self.mismatch, seconds=seconds
            )
            if real.verdict == PROVED:
                notes = [*notes, f"With the mismatch, it is still stable. {real.headline()}"]
            else:
                warnings.append(f"Warning: with the mismatch, it is not proved. {real.headline()}")
        derived = [name for name in goals.to_dict() if getattr(self.goals, name) is None]
        return Tuning(
            law,
            certificate,
            goals,
            derived,
            figures,
            missed,
            warnings,
            self.seed,
            step=completed.step.figures,
            notes=notes,
            obstacles=steady_obstacles(completed.step, goals),
            as_built=as_built,
            survival=survival,
        )
