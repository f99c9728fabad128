"""One request to `tune`: its attempts, its clock, and the result with its reasons."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ctrlpar.analysis.weakened import capacity_left
from ctrlpar.design.defaults import CAREFUL, Defaults, sets_the_speed
from ctrlpar.design.exchange import Exchange
from ctrlpar.design.finish import Finisher
from ctrlpar.design.ladder import NEAR, Attempt, Ladder, Trial
from ctrlpar.design.obstacles import RELAXED, is_hopeless, obstacles
from ctrlpar.design.result import Tuning
from ctrlpar.display.text import show
from ctrlpar.errors import (
    AssumptionError,
    InputError,
    InternalError,
    require_known,
    whole_number,
)
from ctrlpar.laws.kinds import KINDS, PREFERRED, law_class
from ctrlpar.laws.tunable import NamedLaw, Task
from ctrlpar.model.goals import Goals
from ctrlpar.model.mismatch import Mismatch
from ctrlpar.model.problem import Problem
from ctrlpar.model.scenario import Digital
from ctrlpar.proof.budget import Budget

# After the search's `seconds`, these many times as long. The rest is kept for the verdict.
_FOR_FIGURES, _FOR_ALL = 0.2, 0.85
_LEAST_SEARCH = 2.0  # seconds; less would not even find a stable law
_FIRST_KIND_SHARE = 0.35  # of the time for searching, while another kind waits
_INTERIOR = 32  # sampled plants, besides the vertices


def kinds_to_try(kind: str | None, fixed: Mapping[str, Any]) -> list[type[NamedLaw]]:
    """The kind that is named, or else the preferred ones that have the `fixed` parameters."""
    listed = list(PREFERRED) if kind is None else [law_class(kind)]
    tunable = [law for law in listed if law.can_be_tuned()]
    if not tunable:
        choices = ", ".join(name for name, law in KINDS.items() if law.can_be_tuned())
        raise InputError(f"The {kind} law cannot be tuned. Choose from: {choices}.")
    names = dict.fromkeys(name for law in tunable for name in law.tunable)
    require_known(fixed, names, "a parameter that tune chooses")
    if suitable := [law for law in tunable if fixed.keys() <= set(law.tunable)]:
        return suitable
    raise InputError(f"No one law has all of {', '.join(fixed)}. Hold fewer, or name a kind.")


class Tuner:
    """One request to `tune`, with its clock running from the moment it is made."""

    def __init__(
        self,
        problem: Problem,
        goals: Goals,
        kind: str | None,
        fixed: Mapping[str, Any] | None,
        digital: Digital | None,
        mismatch: Mismatch | None,
        seed: int,
        seconds: float,
        announce: Callable[[str], None],
    ) -> None:
        seconds = Budget(seconds).seconds
        self._searching = Budget(max(seconds, _LEAST_SEARCH))
        self._proving = Budget(self._searching.seconds + _FOR_FIGURES * seconds)
        self.budget = Budget(self._searching.seconds + _FOR_ALL * seconds)
        if goals.losses >= problem.size:
            raise InputError(
                f"losses is {goals.losses}, but there are only {problem.size} actuators."
            )
        if goals.max_spread and mismatch is None:
            raise InputError(
                "The goal max_spread is about actuators or sensors that differ. Describe them in a "
                "[mismatch] table, or give tune a Mismatch."
            )
        self.problem, self.goals, self.digital = problem, goals, digital
        self.fixed, self.seed, self.announce = (
            dict(fixed or {}),
            whole_number(seed, "seed"),
            announce,
        )
        self.kinds = kinds_to_try(kind, self.fixed)
        self.defaults = Defaults.of(problem, goals, digital)
        self.finisher = Finisher(
            problem,
            goals,
            self.fixed,
            digital,
            mismatch,
            self.defaults,
            self.budget,
            seconds,
            self.seed,
        )
        self._hopeless = is_hopeless(problem, goals, digital, self.defaults)
        #: Why each kind that was passed over was.
        self._reasons: dict[type[NamedLaw], str] = {}

    def _exchange(self, kind: type[NamedLaw], goals: Goals, searching: Budget) -> Exchange:
        problem = self.problem
        task = Task(
            problem,
            goals,
            self.fixed,
            self.digital,
            self.seed,
            problem.sample(_INTERIOR, self.seed),
            float(capacity_left(problem, goals.losses)[0]),
            lambda: searching.left < 0,
            lambda stage: self.announce(f"{stage} ({kind.kind})"),
        )
        return Exchange(kind, task, self._proving)

    def _attempt(self, trial: Trial, searching: Budget, is_last: bool) -> Attempt:
        """Where a looser trial of the same kind follows, that serves as the second search."""
        goals, exchange = trial.goals, self._exchange(trial.kind, trial.goals, searching)
        attempt = Attempt(goals, exchange, exchange.sampled())
        if ((attempt.missed and is_last) or trial.kind.search_twice) and searching.left > 0:
            again = Attempt(goals, exchange, exchange.sampled(afresh=True))
            attempt = min(attempt, again, key=lambda x: (x.distance, -x.design.decay))
        if attempt.distance < NEAR:
            attempt = attempt.accommodated(self.goals)
        if goals.decay and not attempt.missed:
            gentle = exchange.sampled(goals.decay, afresh=True)
            if not gentle.missed(attempt.goals):  # else the search lost its way
                attempt = dataclasses.replace(attempt, design=gentle, gentlest_at=goals.decay)
        return attempt if attempt.missed or self._is_sluggish(attempt) else self._proved(attempt)

    def _proved(self, attempt: Attempt) -> Attempt:
        design = attempt.exchange.proved(attempt.design, attempt.gentlest_at)
        attempt = dataclasses.replace(attempt, design=design)
        if attempt.distance < NEAR:
            attempt = attempt.accommodated(self.goals)
        if attempt.missed:
            return attempt
        return dataclasses.replace(attempt, completed=self.finisher.complete(design, attempt.goals))

    def _is_sluggish(self, attempt: Attempt) -> bool:
        return not sets_the_speed(self.goals) and attempt.design.decay < self.defaults.decay

    def search(self) -> Attempt:
        """The first design that meets the goals and is not sluggish, or else the best."""
        ladder = Ladder(self.kinds, self.goals, self.defaults, self._hopeless)
        first_turn = self._searching.part(_FIRST_KIND_SHARE if len(self.kinds) > 1 else 1)
        best: Attempt | None = None
        errors: list[Exception] = []
        for trial in ladder:
            kind = trial.kind
            is_first = kind is self.kinds[0] and trial.rung in CAREFUL
            searching = first_turn if is_first else self._searching
            if best and searching.left < 0:
                continue
            try:
                is_last = not (ladder.has_more(kind) or self._hopeless)
                attempt = self._attempt(trial, searching, is_last)
            except AssumptionError as error:
                self._reasons[kind] = f"does not take this plant. {error}"
                ladder.drop(lambda x, refused=kind: x.kind is refused)  # type: ignore[misc]
                errors.append(error)
                continue
            except InternalError as error:  # another trial has other numbers
                self._reasons[kind] = "could not be tuned in floating point."
                errors.append(error)
                continue
            ladder.learn(trial, attempt)
            if best is None or attempt.beats(best):
                best, self._reasons[kind] = attempt, self._fault(attempt)
            if not (best.missed or self._is_sluggish(best)):
                break
        if best is None:
            raise errors[-1]
        best = best.accommodated(self.goals)
        return best if best.missed or best.completed else self._proved(best)

    def _fault(self, attempt: Attempt) -> str:
        if not attempt.design.decay > 0:
            return "gave no stable loop within the goals."
        if attempt.missed:
            return f"missed {', '.join(attempt.missed)}."
        return f"decays at only {show(attempt.design.decay)} 1/s."

    def result(self, attempt: Attempt) -> Tuning:
        """The attempt with its certificate, and with all that the user should know."""
        kind = type(attempt.design.law)
        notes = [self.defaults.explain(self.goals, attempt.goals)]
        if kind is not self.kinds[0] and self.kinds[0] in self._reasons:
            reason = self._reasons[self.kinds[0]]
            notes.insert(
                0, f"This is the {kind.name}, as the paper's {self.kinds[0].name} {reason}"
            )
        self.announce("certifying")
        completed = attempt.completed or self.finisher.complete(attempt.design, attempt.goals)
        tuning = self.finisher.tuning(completed, attempt.goals, [*filter(None, notes)])
        if not tuning.missed:
            return tuning
        self.announce("looking for the obstacle")
        causes = obstacles(
            self.problem, tuning, self.digital, self.defaults, self._helpful_goals(attempt)
        )
        if self._searching.left < 0:
            causes.append("The search ran out of time, so more `seconds` may help.")
        return dataclasses.replace(tuning, obstacles=[*tuning.obstacles, *causes])

    def _helpful_goals(self, attempt: Attempt) -> Mapping[str, Sequence[str]]:
        """For each of the user's goals, the missed ones that are met once it alone is relaxed."""
        found, kind = {}, type(attempt.design.law)
        missed = attempt.design.missed(attempt.goals)
        for goal, factor in RELAXED.items() if missed and not self._hopeless else ():
            limit, others = getattr(self.goals, goal), [x for x in missed if x != goal]
            if not (limit and others) or self._searching.left < 0:
                continue
            goals = dataclasses.replace(attempt.goals, **{goal: limit * factor})
            try:
                remaining = self._exchange(kind, goals, self._searching).sampled().missed(goals)
            except InternalError:
                continue
            found[goal] = [x for x in others if x not in remaining] if goal not in remaining else []
        return found
