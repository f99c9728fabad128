"""`make_report` and its result."""

from __future__ import annotations

import html
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import Any

from ctrlpar.analysis.certificate import Certificate
from ctrlpar.design.tune import tune
from ctrlpar.display.result import Result
from ctrlpar.display.tables import Table
from ctrlpar.errors import InputError
from ctrlpar.files.study import Study
from ctrlpar.files.text import write_text
from ctrlpar.laws.agent import Law
from ctrlpar.model.problem import Problem
from ctrlpar.model.scenario import Digital, Event
from ctrlpar.progress import progress
from ctrlpar.proof.outcome import REFUTED
from ctrlpar.report import describe, scorecard, sections
from ctrlpar.report.findings import Findings
from ctrlpar.report.html import Opening, Scorecard, page


@dataclass(frozen=True, repr=False)
class Report(Result):
    """A design's analyses, and the page that shows them.

    Attributes
    ----------
    title : str
    certificate : Certificate
        For the ideal loop. That for the loop as built is ``results["as_built"]``.
    results : dict
        Each analysis by name. `to_dict` has their numbers.
    cautions : list of str
        What a reader who stops at the verdict must still know, such as a missed goal.

    Examples
    --------
    >>> import ctrlpar, tempfile
    >>> report = ctrlpar.make_report(*ctrlpar.example())
    >>> report.verdict, report.cautions
    ('proved', [])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     report.save(f"{folder}/report.html")
    """

    title: str
    certificate: Certificate
    results: Mapping[str, Any]
    cautions: list[str]
    _found: Findings
    _lines: dict[str, scorecard.Line]

    @property
    def verdict(self) -> str:
        """That of the ideal loop."""
        return self.certificate.verdict

    @property
    def unstable_as_built(self) -> bool:
        """Whether digital controllers, mismatch or events make the loop unstable."""
        checked = (self.results.get(name) for name in ("digital", "mismatch", "scenario"))
        built = self.results.get("as_built")
        return any(x and x.stable is False for x in checked) or bool(built and built.seen_unstable)

    def _headline(self) -> str:
        leading = self._found.leading
        ideal = f"For the ideal model alone, the verdict is {self.verdict}."
        if leading.verdict != REFUTED and self.unstable_as_built:
            return (
                "Not stable as built: the sample time, mismatch or events break this design "
                f"(sampled). {ideal}"
            )
        headline = leading.headline()
        return headline if leading.verdict == self.verdict else f"{headline} {ideal}"

    def _scorecard(self) -> tuple[str, Table]:
        loop = "Digital loop" if self._found.digital else "Figure"
        return scorecard.tally(self._found, self._lines), scorecard.table(self._lines, loop)

    @cached_property
    def html(self) -> str:
        """The whole page."""
        found, (tally, table) = self._found, self._scorecard()
        leading = self._found.leading
        with progress("page"):
            opening = Opening(
                REFUTED if self.unstable_as_built else leading.verdict,
                self._headline(),
                scorecard.other_cautions(found, self._lines),
                [tally, Scorecard(table, [line.status for line in self._lines.values()])],
                sections.opening_picture(found),
            )
            return page(self.title, opening, sections.sections(found, opening.picture))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the page: one HTML file that needs no network.

        Parameters
        ----------
        path : str or path

        Examples
        --------
        >>> import ctrlpar, pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     ctrlpar.make_report(*ctrlpar.example()).save(pathlib.Path(folder, "report.html"))
        """
        write_text(path, self.html)

    def summary(self) -> list[str | Table]:
        cautions = scorecard.other_cautions(self._found, self._lines)
        poles = [] if "as_built" in self.results else self.results["poles"].summary()[:1]
        return [self._headline(), *self._scorecard(), *cautions, *poles]

    def _data(self) -> dict[str, Any]:
        return {
            "name": self.title,
            "verdict": self.verdict,
            "unstable_as_built": self.unstable_as_built,
            "cautions": self.cautions,
            "goals": {name: line for name, line in self._lines.items() if line.status},
            **self.results,
        }

    def _repr_html_(self) -> str:  # in a frame, so that the page's style stays out of the notebook
        return (
            f'<iframe sandbox srcdoc="{html.escape(self.html)}" width="100%" height="700"></iframe>'
        )


def make_report(
    problem: Problem | Study,
    law: Law | None = None,
    *,
    comparison: bool = False,
    seed: int = 0,
    seconds: float = 10.0,
    **scenario: Any,
) -> Report:
    """Analyse a design for a review. The result saves itself as a page, or converts to JSON.

    Parameters
    ----------
    problem : Problem or Study
    law : Law, optional
        By default the file's, or else a tuned one.
    comparison : bool, optional
        Add the comparison with the earlier laws.
    seed : int, optional
        For the samples of W, the runs and any tuning.
    seconds : float, optional
        The budget for the verdict. The proofs together take at most about twice that, and as much
        again for a loop as built, besides any tuning and comparison.
    **scenario
        Arguments for `simulate`. With a mismatch or digital controllers, the report leads with the
        verdict as built.

    Returns
    -------
    Report

    Examples
    --------
    >>> import ctrlpar
    >>> problem, law = ctrlpar.example()
    >>> report = ctrlpar.make_report(problem.replace(goals={"decay": 100}), law)
    >>> report.cautions
    ['It misses the goal decay = 100.']
    """
    study = problem if isinstance(problem, Study) else None
    if isinstance(problem, Study):
        law, scenario = law or problem.law, {**problem.scenario, **scenario}
        problem = problem.problem
    scenario = {"seed": seed} | {key: x for key, x in scenario.items() if x is not None}
    if "signals" in scenario:
        raise InputError("A report draws every signal. Leave `signals` out.")
    scenario["events"] = Event.listed(scenario.get("events"))
    if "digital" in scenario:
        scenario["digital"] = Digital.of(scenario["digital"])
    tuned = {}
    if law is None:
        built = {name: scenario.get(name) for name in ("digital", "mismatch")}
        tuned["tuning"] = tune(problem, **built, seed=seed, seconds=seconds)
        law = tuned["tuning"].law
    found = Findings(problem, law, scenario, seed, seconds)
    if comparison:
        found.add_comparison()
    text = None  # then it is written out from the model, with what other files held
    if study and not study.other_files:
        text = study.text if law is study.law else study.text_with(law)
    found.results |= tuned | {"repeat": describe.provenance(problem, law, seed, text, scenario)}
    lines = scorecard.scorecard(found)
    cautions = scorecard.goal_cautions(lines) + scorecard.other_cautions(found, lines)
    title = problem.name or "Design report"
    return Report(title, found.certificate, found.results, cautions, found, lines)
