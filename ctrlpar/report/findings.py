"""Run the analyses that a report rests on."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np

from ctrlpar.analysis.as_built import BuiltCertificate
from ctrlpar.analysis.certificate import Certificate
from ctrlpar.analysis.certify import certify
from ctrlpar.analysis.digital_figures import DigitalFigures
from ctrlpar.analysis.digital_margins import DigitalMargins, digital_margins
from ctrlpar.analysis.digital_poles import sampled_poles
from ctrlpar.analysis.faults import Faults, faults_of
from ctrlpar.analysis.margins import margins_of
from ctrlpar.analysis.mismatch import mismatch_effect
from ctrlpar.analysis.poles import poles
from ctrlpar.design.bounds import bounds_of, has_bounds
from ctrlpar.design.compare import compare
from ctrlpar.design.steps import limits_of
from ctrlpar.display.result import Result
from ctrlpar.errors import AssumptionError, LimitError
from ctrlpar.laws.agent import Law, agent_of
from ctrlpar.model.problem import Problem
from ctrlpar.progress import progress
from ctrlpar.proof.budget import Budget
from ctrlpar.simulation.simulate import simulate
from ctrlpar.simulation.step import step_points
from ctrlpar.simulation.step_figures import StepFigures, step_figures

#: The section that shows each analysis which may be skipped.
SECTIONS = {
    "paper_bounds": "Law",
    "margins": "Margins",
    "step": "Time response",
    "simulation": "Time response",
    "worst_simulation": "Time response",
    "scenario": "Scenario",
    "faults": "Faults",
    "mismatch": "Unequal actuators",
    "digital": "Digital controllers",
    "digital_margins": "Digital controllers",
    "comparison": "Comparison",
}
_NOT_IDEAL = ("events", "mismatch", "digital")
_STEPS = 64  # plants, if no goal rests on them


class Findings:
    """Every analysis of one design.

    Attributes
    ----------
    results : dict
        Each result by its key in the JSON.
    skipped : dict
        For each analysis that does not apply, or finds the problem too large, the reason.
    """

    def __init__(
        self, problem: Problem, law: Law, scenario: Mapping[str, Any], seed: int, seconds: float
    ) -> None:
        self.problem, self.law, self.seed, self.seconds = problem, law, seed, seconds
        self.agent = agent_of(problem, law)  # raises if the plant breaks the law's assumptions
        self.digital, self.mismatch = scenario.get("digital"), scenario.get("mismatch")
        self.certificate: Certificate = certify(problem, law, seconds=seconds)
        self.results: dict[str, Any] = {"certificate": self.certificate}
        self.skipped: dict[str, str] = {}
        self._analyse_ideal_loop()
        if self.digital or self.mismatch:
            self._analyse_built_loop()
        self._add("step", self._step)
        self._simulate(scenario)

    def _add(self, key: str, compute: Callable[[], Result]) -> None:
        """Any other error than these two, be it the user's or ours, is raised."""
        try:
            with progress(SECTIONS[key].lower()):
                result = compute()
                result.summary()  # some figures are only worked out now
        except (LimitError, AssumptionError) as error:
            self.skipped[key] = str(error)
        else:
            self.results[key] = result

    def _analyse_ideal_loop(self) -> None:
        """The brackets wait for the summary: they may use up the clock, and few goals need them."""
        problem, certificate = self.problem, self.certificate
        if has_bounds(problem, self.law):
            self._add("paper_bounds", lambda: bounds_of(certificate))
        self.results["poles"] = poles(problem, self.law, seed=self.seed)
        margins = {"margins": lambda: margins_of(certificate)}
        self._add_in_turn(margins, certificate, not self.digital)

    def _add_in_turn(
        self,
        margins: Mapping[str, Callable[[], Result]],
        certificate: Certificate | BuiltCertificate,
        with_faults: bool,
    ) -> None:
        """On the certificate's clock. The faults come first if a goal rests on them."""
        faults = {"faults": self._faults} if with_faults and self.problem.size > 1 else {}
        jobs = {**faults, **margins} if self.problem.goals.losses else {**margins, **faults}
        for key, job in jobs.items():
            with certificate.clock.holding_back(0.4):
                self._add(key, job)

    def _analyse_built_loop(self) -> None:
        design, digital, mismatch = (self.problem, self.law), self.digital, self.mismatch
        built = BuiltCertificate(*design, digital, mismatch, Budget(self.seconds))
        self.results["as_built"] = built
        if mismatch:
            effect = partial(mismatch_effect, *design, mismatch, digital=digital, seed=self.seed)
            self._add("mismatch", effect)
        if digital:
            self._add("digital", lambda: sampled_poles(*design, digital))
        margins = {"digital_margins": lambda: built.margins or self._digital_margins()}
        self._add_in_turn(margins if "digital" in self.results else {}, built, bool(digital))

    @cached_property
    def as_modelled(self) -> Certificate | BuiltCertificate:
        """The certificate of the loop with any sample time, but without the mismatch."""
        if not self.digital:
            return self.certificate
        if not self.mismatch:
            built: BuiltCertificate = self.results["as_built"]
            return built
        return certify(self.problem, self.law, digital=self.digital, seconds=self.seconds / 2)

    def _faults(self) -> Faults:
        return faults_of(self.as_modelled, max(2, self.problem.goals.losses))

    def _digital_margins(self) -> DigitalMargins:
        """Without the mismatch."""
        if not self.results["digital"].stable:
            return DigitalMargins(self.problem.goals)
        figures = DigitalFigures(self.problem, self.agent, self.results["digital"].digital)
        return digital_margins(figures, self.results["as_built"].clock)

    @property
    def leading(self) -> Certificate | BuiltCertificate:
        """The verdict that the report leads with."""
        found: Certificate | BuiltCertificate = self.results.get("as_built", self.certificate)
        return found

    @property
    def worst_parameters(self) -> dict[str, float]:
        """The ideal loop's counterexample, or else its worst sampled plant."""
        example = self.certificate.counterexample
        return example.parameters if example else self.results["poles"].worst_parameters

    def _step(self) -> StepFigures:
        problem, points = self.problem, step_points(self.problem)
        if not limits_of(problem.goals):  # an even stride would fix one parameter
            points = points[:: (len(points) // _STEPS) | 1]
        if (example := self.leading.counterexample) and len(points) > 1:
            points = np.vstack([points, problem.box.point(example.parameters)])
        return step_figures(problem, self.law, points, self.digital)

    def _simulate(self, scenario: Mapping[str, Any]) -> None:
        run, box = partial(simulate, self.problem, self.law), self.problem.box
        ideal = {key: x for key, x in scenario.items() if key not in _NOT_IDEAL}
        self._add("simulation", lambda: run(**ideal))
        worst = self.worst_parameters
        if worst != box.named(box.point(ideal.get("w"))):
            at_worst: dict[str, Any] = {**ideal, "w": worst}
            self._add("worst_simulation", lambda: run(**at_worst))
        if any(scenario.get(key) for key in _NOT_IDEAL):
            self._add("scenario", lambda: run(**scenario))

    def add_comparison(self) -> None:
        options: dict[str, Any] = {
            name: getattr(self, name) for name in ("digital", "mismatch", "seed", "seconds")
        }
        self._add("comparison", lambda: compare(self.problem, self.law, **options))
