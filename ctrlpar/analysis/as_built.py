"""The result of `certify` for the loop as it is built."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from os import PathLike
from typing import Any

from ctrlpar.analysis.built_claims import judge_as_modelled, left_to_bound
from ctrlpar.analysis.claims import weakest
from ctrlpar.analysis.clock import Clock
from ctrlpar.analysis.digital_claims import UNSTABLE
from ctrlpar.analysis.digital_figures import DigitalFigures, settle_with
from ctrlpar.analysis.digital_margins import DigitalMargins, digital_margins
from ctrlpar.analysis.digital_regulation import aliasing
from ctrlpar.analysis.digital_tolerance_search import DigitalToleranceSearch
from ctrlpar.analysis.mismatch import MismatchEffect
from ctrlpar.analysis.sample_time import longest_bracket
from ctrlpar.analysis.tolerance_search import ToleranceSearch
from ctrlpar.analysis.tolerances import GAINS, NOT_CLAIMED
from ctrlpar.analysis.verified_writing import write_verified
from ctrlpar.display.result import Result
from ctrlpar.display.tables import Table
from ctrlpar.display.text import show
from ctrlpar.errors import InputError, LimitError
from ctrlpar.files import certificate_writing
from ctrlpar.files.certificates import Design
from ctrlpar.laws.agent import Law, agent_of
from ctrlpar.model.mismatch import Mismatch
from ctrlpar.model.problem import Problem
from ctrlpar.model.scenario import Digital
from ctrlpar.proof.budget import Budget
from ctrlpar.proof.family import Family
from ctrlpar.proof.outcome import PROVED, REFUTED, Bracket, Outcome

#: What `Digital` describes and only `simulate` shows.
_LEFT_OUT = {
    "input_limit": "limits",
    "output_limit": "limits",
    "noise": "noise",
    "sensor_noise": "noise",
    "message_loss": "lost messages",
}
_NO_MARGINS = "The margins are not computed: the digital loop is too large to sample."


class BuiltCertificate(Result):
    """The verdict on a design as it is built, over all of W.

    The figures are computed when first asked for. They are of the digital loop, and None if there
    is a mismatch or no sample time.

    Attributes
    ----------
    verdict : str
        "proved" if stability, regulation and sharing all are; else "refuted" or "undecided".
        Where a mismatch leaves a steady error or spread, regulation or sharing is "not claimed",
        and the verdict is on the rest.
    reason : str
        If it is undecided, this gives the sampled result too.
    counterexample : Counterexample or None
        With `parameters` and `pole`. A digital loop's pole z is given as log(z)/T, in 1/s.
    properties : dict
        The verdict and the reason for "stability", "regulation" and "sharing".
    seen_unstable : bool
        Whether stability is refuted, or else fails at a sampled plant.
    digital : Digital or None
    mismatch : Mismatch or None
    abscissa : Bracket or None
        log |z|/T of the slowest pole, over all modes and all of W: minus the decay rate.
    longest_sample_time : Bracket or None
        Where stability is lost as the sample time grows, with the same delays in samples. It is
        proved at the lower end and refuted at the upper; shorter sample times are only sampled.
    margins : DigitalMargins or None
        It is None too if the loop is too large to sample.
    tolerance_factor : float or None
        Every difference in a, b and the sensors' scales can be this many times larger, and the loop
        is still proved stable. Below 1, it says what would be proved. It is not the true limit.
    effect : MismatchEffect or None
        The sampled steady spread, opposing effort and error, of the digital loop if there is one.
        Both need a mismatch.

    Examples
    --------
    >>> import ctrlpar
    >>> problem, law = ctrlpar.example()
    >>> built = ctrlpar.certify(problem, law, digital=ctrlpar.Digital(0.01, delay=1))
    >>> built.verdict, built.abscissa.upper < -2
    ('proved', True)
    """

    def __init__(
        self,
        problem: Problem,
        law: Law,
        digital: Digital | float | None,
        mismatch: Mismatch | None,
        budget: Budget,
    ) -> None:
        agent = agent_of(problem, law, check=False)
        if not isinstance(mismatch, Mismatch | None):
            raise InputError(f"mismatch must be a ctrlpar.Mismatch, not {mismatch!r:.60}.")
        self.problem, self.law, self.mismatch = problem, law, mismatch
        self.digital = None if digital is None else Digital.of(digital)
        self._design = Design(problem, agent, self.digital, mismatch)
        self.clock = Clock(budget)
        self._proofs: dict[str, Any] = {}
        self._tolerances: ToleranceSearch | None = None

        def settle(name: str, family: Family) -> Outcome:
            outcome = settle_with(budget)(name, family)
            self._proofs[name] = outcome.proof
            return outcome

        with self.clock.job("verdict as built", budget.seconds):
            self.properties, built = judge_as_modelled(self._design, settle, budget)
            if (differences := left_to_bound(self._design, built)) is not None:
                self._tolerances = (
                    ToleranceSearch(problem, agent, differences, self.properties)
                    if built is None
                    else DigitalToleranceSearch(built, differences, self.properties)
                )
                self.properties = self._tolerances.decide(settle, budget)
                self._proofs[GAINS] = self._tolerances.bounds
        overall, stability = weakest(list(self.properties.values())), self.properties["stability"]
        self.verdict, self.reason = overall.verdict, overall.reason
        self.counterexample = overall.counterexample
        self.seen_unstable = stability.verdict == REFUTED or UNSTABLE in stability.reason

    @cached_property
    def tolerance_factor(self) -> float | None:
        if self._tolerances is None:
            return None
        with self.clock.job("largest tolerance") as budget:
            return self._tolerances.largest_factor(budget)

    @property
    def effect(self) -> MismatchEffect | None:
        return self._tolerances.effect if self._tolerances and self.mismatch else None

    def _reason(self, name: str) -> str:
        claim = self.properties[name]
        return self._tolerances.remainder(name, claim) if self._tolerances else claim.reason

    @cached_property
    def _figures(self) -> DigitalFigures | None:
        if self.digital is None or self.mismatch is not None:
            return None
        return DigitalFigures(self.problem, self._design.agent, self.digital)

    @cached_property
    def abscissa(self) -> Bracket | None:
        if self._figures is None:
            return None
        found = Bracket(-math.inf, math.inf)
        with self.clock.job("digital abscissa") as budget, suppress(LimitError):
            found = self._figures.abscissa(budget)
        stable = self.properties["stability"].verdict == PROVED
        return replace(found, upper=min(found.upper, 0.0)) if stable else found

    @cached_property
    def longest_sample_time(self) -> Bracket | None:
        if self._figures is None:
            return None
        digital = self._figures.digital
        with self.clock.job("longest sample time") as budget:
            found = longest_bracket(self.problem, self._design.agent, digital, budget)
        if self.properties["stability"].verdict == PROVED and digital.sample_time < found.upper:
            return replace(found, lower=max(found.lower, digital.sample_time))
        return found

    @cached_property
    def margins(self) -> DigitalMargins | None:
        if self._figures is None:
            return None
        if self.seen_unstable:
            return DigitalMargins(self.problem.goals)
        with suppress(LimitError):
            return digital_margins(self._figures, self.clock)
        return None

    def save(self, path: str | PathLike[str], *, figures: bool = True) -> None:
        """Write the problem, the exact law, how it is built and the proofs as JSON, for `verify`.

        Parameters
        ----------
        path : str or path
        figures : bool, optional
            As for a `Certificate`, but without effect: only the verdict's proofs are kept.

        Examples
        --------
        >>> import ctrlpar, pathlib, tempfile
        >>> problem, law = ctrlpar.example()
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     ctrlpar.certify(problem, law, digital=0.001).save(pathlib.Path(folder, "p.json"))
        ...     ctrlpar.verify(pathlib.Path(folder, "p.json"), problem, law, digital=0.001).valid
        True
        """
        if self.verdict != PROVED:
            raise InputError(f"There is no proof to save: the verdict is {self.verdict}.")
        document = certificate_writing.compose(self._design, self._proofs, {})
        write_verified(
            path, document, self.problem, self.law, self.clock, self.digital, self.mismatch
        )

    def headline(self) -> str:
        """The verdict in one plain sentence, and then what it leaves out."""
        name, built = self._design.agent.name, self._design.as_built
        if self.verdict != PROVED:
            return f"{self.verdict.capitalize()} as built, for the {name} {built}: {self.reason}."
        error = "its error at the samples falls to rounding level"
        holds = {
            "stability": "every plant in W is stable",
            "regulation": error if self.digital else "its error tends to zero",
            "sharing": "the actuators share the load",
        }
        lacking = [key for key, x in self.properties.items() if x.verdict == NOT_CLAIMED]
        *first, last = (words for key, words in holds.items() if key not in lacking)
        proved = f"{', '.join(first)}, and {last}" if first else last
        text = f"Proved as built: under the {name} {built}, {proved}."
        text += "".join(f" But {self._reason(key)}." for key in lacking[:1])
        text += "".join(f" And {self._reason(key)}." for key in lacking[1:])
        if self.digital and (unseen := aliasing(self.problem, self.digital)):
            text += f" {'And' if lacking else 'But'} {unseen}."
        left_out = {word: None for key, word in _LEFT_OUT.items() if getattr(self.digital, key, 0)}
        return f"{text} This leaves out {' and '.join(left_out)}: simulate." if left_out else text

    def figures(self) -> list[str | Table]:
        """The brackets and the margins, as paragraphs and tables."""
        if self._tolerances and self.mismatch:
            return self._tolerances.summary(self.tolerance_factor)
        margins = self.margins.summary() if self.margins else [_NO_MARGINS]
        if self.abscissa is None or self.longest_sample_time is None:
            return []
        brackets = {
            "Worst abscissa (1/s)": self.abscissa,
            "Longest sample time (s)": self.longest_sample_time,
        }
        rows = [(name, _shown(x)) for name, x in brackets.items()]
        return [Table(("Digital loop", "Proved bracket"), rows), *margins]

    def summary(self) -> list[str | Table]:
        rows = [
            (name.capitalize(), x.verdict, self._reason(name))
            for name, x in self.properties.items()
        ]
        return [self.headline(), Table(("As built", "Verdict", "Why"), rows), *self.figures()]

    def _data(self) -> dict[str, Any]:
        names = "verdict reason counterexample properties margins abscissa longest_sample_time"
        return {name: getattr(self, name) for name in names.split()} | {
            "law": self._design.agent.name,
            "tolerance_factor": self.tolerance_factor,
            "effect": self.effect and self.effect._data(),
            "seen_unstable": self.seen_unstable,
            "digital": self.digital and vars(self.digital),
            "mismatch": self.mismatch and vars(self.mismatch),
        }


def _shown(bracket: Bracket) -> str:
    why = "the budget ran out" if bracket.cut_short else "no other end was proved"
    if bracket.lower in (0, -math.inf) and bracket.upper == math.inf:
        return why if bracket.cut_short else "neither end was proved"
    if bracket.upper == math.inf:
        return f"at least {show(bracket.lower, 7, -1)}; {why}"
    return f"{bracket}; {why}" if bracket.cut_short or bracket.lower == 0 else str(bracket)
