"""What `tune` returns or raises."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ctrlpar.analysis.as_built import BuiltCertificate
from ctrlpar.analysis.certificate import Certificate
from ctrlpar.analysis.figures import LABELS, LIMITED, SAMPLED, Margin
from ctrlpar.analysis.losses import Survival
from ctrlpar.display.result import Result
from ctrlpar.display.tables import Table
from ctrlpar.display.text import show
from ctrlpar.laws.kinds import law_table
from ctrlpar.laws.tunable import NamedLaw
from ctrlpar.model.goals import STEP_GOALS, Goals
from ctrlpar.proof.outcome import PROVED, REFUTED, UNDECIDED
from ctrlpar.simulation.step_figures import LABELS as STEP_LABELS

#: The figure that each upper limit is about.
_LIMITS = LIMITED | STEP_GOALS | {"max_spread": "spread"}
_LABELS = (
    LABELS
    | STEP_LABELS
    | {
        "decay": "Decay rate of the sum loop (1/s)",
        "sharing_decay": "Decay rate of the sharing modes (1/s)",
        "fault_decay": "Decay rate of all modes after the losses (1/s)",
        "spread": "Steady spread under the mismatch",
    }
)
_AGAINST = 0.98  # a figure within this part of its goal sits against it


@dataclass(frozen=True, repr=False)
class Tuning(Result):
    """A tuned law.

    Attributes
    ----------
    law : Law
    certificate : Certificate
        Of the continuous-time loop.
    as_built : BuiltCertificate or None
        Of the digital loop, if there is a sample time.
    goals : Goals
        The user's, with the `derived` ones added.
    figures : dict of Margin
        Worst cases over W, each marked proved or sampled: "decay", "sharing_decay", "sensitivity"
        and "noise_gain", and those of "max_pole", "fault_decay" and "spread" that the goals are
        about. With a sample time they are of the digital loop, and "sampled_decay" is the slower
        of its two decay rates.
    step : dict of Margin
        "overshoot", "settling_time", "peak_input" and "peak_output": the worst at samples of W,
        with the reference switched on from rest.
    missed : list of str
        The goals that are not met. Empty in what `tune` returns.
    notes : list of str
        What was assumed, and why this kind of law was chosen.
    warnings : list of str
    obstacles : list of str
        Why goals are missed.

    Examples
    --------
    >>> import ctrlpar
    >>> problem, _ = ctrlpar.example()
    >>> tuning = ctrlpar.tune(problem, {"max_noise_gain": 5}, kind="cooperative")
    >>> tuning.verdict, tuning.figures["noise_gain"].value <= 5
    ('proved', True)
    """

    law: NamedLaw
    certificate: Certificate
    goals: Goals
    derived: Sequence[str]
    figures: Mapping[str, Margin]
    missed: Sequence[str]
    warnings: Sequence[str]
    seed: int
    step: Mapping[str, Margin] = field(default_factory=dict)
    notes: Sequence[str] = ()
    obstacles: Sequence[str] = ()
    as_built: BuiltCertificate | None = None
    survival: Survival | None = None

    @property
    def decay(self) -> float:
        """The worst decay rate over W and all modes, in 1/s."""
        return min(self.figures["decay"].value, self.figures["sharing_decay"].value)

    @property
    def basis(self) -> str:
        """Whether the verdict and `figures`, but for an assumed max_pole, are all "proved"."""
        asked = [x for name, x in self.figures.items() if name not in self.derived]
        bases = {x.basis for x in asked if math.isfinite(x.value)}
        return PROVED if bases | {self.verdict} == {PROVED} else SAMPLED

    @property
    def _decisive(self) -> Certificate | BuiltCertificate:
        built = self.as_built
        return built if built and built.verdict != UNDECIDED else self.certificate

    @property
    def verdict(self) -> str:
        """On the digital loop, if there is one and it is decided; else on the ideal loop."""
        return self._decisive.verdict

    @property
    def _every_figure(self) -> dict[str, Margin]:
        return {**self.figures, **self.step}

    @property
    def binding(self) -> list[str]:
        """The goals that the design sits against, or misses."""
        figures, limits = self._every_figure, self.goals.to_dict()
        return [
            goal
            for goal, name in _LIMITS.items()
            if goal in limits and name in figures and figures[name].value > _AGAINST * limits[goal]
        ]

    def shortfall(self) -> str:
        """What is reachable, and what stands in the way."""
        return " ".join([self._miss(), *self.obstacles])

    def _miss(self) -> str:
        if "sample_time" in self.missed:
            return (
                "With the given sample time and delays, the best law found is unstable. Sample "
                "faster, shorten the delays or relax the goals."
            )
        if not self.figures["decay"].value > 0:
            advice = "" if self.obstacles else " Relax the goals, free any fixed gains or narrow W."
            return f"No stable law was found within {show(self.goals.to_dict())}.{advice}"
        if not self.missed:
            return f"The best law found is refuted: {self._decisive.reason}."
        return f"The goal {'; '.join(map(self._reached, self.missed))}."

    def _reached(self, goal: str) -> str:
        limit = f"{goal} = {show(getattr(self.goals, goal))}"
        if goal in self.derived:
            limit += " (assumed)"
        if goal != "losses":
            value = self.decay if self.as_built else self.figures["decay"].value
            value = value if goal == "decay" else self._every_figure[_LIMITS[goal]].value
            return f"{limit} is out of reach: the best law found has {show(value)}"
        if self.survival is None or not self.survival.missed:
            return f"{limit} is missed: the loop that remains is not stable"
        advice = ". No gain mends that: add links" if self.survival.cut else ""
        return f"{limit} is missed: {self.survival.reason}{advice}"

    def _headline(self) -> str:
        if not succeeded(self):
            return self.shortfall()
        rates = self.figures["decay"], self.figures["sharing_decay"]
        is_sampled = any(x.basis == SAMPLED and math.isfinite(x.value) for x in rates)
        verdict, built, scope = f"{self.verdict} over W", self.as_built, ""
        if built and built.digital:
            sample_time = f"a sample time of {show(built.digital.sample_time)} s"
            scope = f" All of this is for {sample_time}."
            if built.verdict == UNDECIDED:
                verdict = f"undecided for {sample_time}"
                scope = f" In continuous time, it is {self.verdict} over W."
        text = (
            f"Tuned the {self.law.name}: {verdict}, with a decay rate of "
            f"{show(self.decay)} 1/s{' (sampled)' if is_sampled else ''}.{scope}"
        )
        if self.verdict != PROVED:
            return f"{text} It is not proved: {self.certificate.reason}."
        return text

    def _goal_on(self, name: str) -> str:
        goal = next((goal for goal, figure in _LIMITS.items() if figure == name), name)
        limit = self.goals.to_dict().get(goal)
        if name == "fault_decay":
            return f"any {self.goals.losses} lost"
        if limit is None:
            return "maximized" if name == "decay" else ""
        text = f"{'at least' if name == 'decay' else 'at most'} {show(limit)}"
        return f"{text} (derived)" if goal in self.derived else text

    def _basis_of(self, figure: Margin) -> str:
        """With its reason, unless a warning gives that."""
        is_new = figure.note and not any(figure.note in warning for warning in self.warnings)
        return f"{figure.basis}: {figure.note}" if is_new else figure.basis

    def summary(self) -> list[str | Table]:
        rows = [
            (
                _LABELS[name],
                x.text(),
                self._basis_of(x),
                self._goal_on(name),
            )
            for name, x in self._every_figure.items()
            if name in _LABELS and math.isfinite(x.value)
        ]
        gains = [(key, show(x, 6)) for key, x in self.law.to_dict().items()]
        return [
            self._headline(),
            *self.notes,
            *self.warnings,
            Table(("Figure", "Worst over W", "Basis", "Goal"), rows),
            Table(("Parameter", "Value"), gains),
        ]

    def _data(self) -> dict[str, Any]:
        names = (
            "verdict decay basis goals derived figures step missed binding notes warnings "
            "obstacles seed"
        )
        law = law_table(self.certificate.problem, self.law)
        found = {name: getattr(self, name) for name in names.split()} | {"law": law}
        return found | {"as_built": self.as_built and self.as_built.verdict}


def succeeded(tuning: Tuning) -> bool:
    """Whether `tune` may return it."""
    return not tuning.missed and tuning.verdict != REFUTED


class GoalsOutOfReach(Exception):
    """No law was found that meets the goals.

    Parameters
    ----------
    best : Tuning

    Attributes
    ----------
    best : Tuning
        The nearest miss, which may be unstable. Its `missed` names the goals.

    Examples
    --------
    >>> import control, ctrlpar
    >>> signals, motor = ctrlpar.Exosystem(reference=[1]), ctrlpar.Actuator(-10, 10)
    >>> problem = ctrlpar.Problem(control.tf(1, [1, 1]), signals, motor)
    >>> goals = {"max_pole": 20, "max_sensitivity": 2, "decay": 50}
    >>> try:
    ...     ctrlpar.tune(problem, goals, kind="cooperative")
    ... except ctrlpar.GoalsOutOfReach as error:
    ...     print(error.best.missed)
    ['decay']
    """

    def __init__(self, best: Tuning) -> None:
        super().__init__(best.shortfall())
        self.best = best
