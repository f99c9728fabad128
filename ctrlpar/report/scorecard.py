"""The design's main figures against its goals, and what else a hurried reader must know."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from ctrlpar.analysis.digital_margins import DigitalMargins
from ctrlpar.analysis.fast_poles import largest_own_moved_pole
from ctrlpar.analysis.figures import LABELS, LIMITED, SAMPLED, Margin
from ctrlpar.analysis.losses import survival_of
from ctrlpar.analysis.margins import Margins
from ctrlpar.design.steps import limits_of
from ctrlpar.display.tables import Table
from ctrlpar.display.text import show
from ctrlpar.model.goals import STEP_GOALS
from ctrlpar.proof.outcome import PROVED, UNDECIDED
from ctrlpar.report.findings import SECTIONS, Findings
from ctrlpar.simulation.step_figures import LABELS as STEP_LABELS

MET, MISSED = "met", "missed"
_THIN_PHASE_MARGIN = 30  # degrees
#: Shown without a goal too.
_ALWAYS = ("decay", "max_sensitivity", "phase", "max_overshoot", "max_settling_time", "max_input")
_CLOSE = 0.99  # a proved decay rate below this part of the sampled one would mislead


@dataclass(frozen=True)
class Line:
    """One figure at its worst over W, or None if there is none. A goal gives it a `status`."""

    label: str
    figure: Margin | None
    limit: float | None = None
    status: str = ""
    #: Shown after the figure, or in its place.
    remark: str = ""
    #: Why the goal is not met, if the figure does not tell.
    cause: str = ""

    def to_dict(self) -> dict[str, object]:
        figure = {"value": self.figure.value, "basis": self.figure.basis} if self.figure else {}
        return {x: getattr(self, x) for x in ("limit", "status", "remark", "cause")} | figure


def _limited(label: str, figure: Margin | None, limit: float | None, stable: bool = True) -> Line:
    """Against an upper limit."""
    if not stable:
        return Line(label, None, limit, "" if limit is None else MISSED, "unstable")
    if figure is None:
        return Line(label, None, limit, "" if limit is None else UNDECIDED, "not checked")
    if limit is None:
        return Line(label, figure)
    return Line(label, figure, limit, MET if figure.value <= limit else MISSED)


def _decay(found: Findings) -> Line:
    """Of the digital loop if there is one, and else of the sum loop."""
    results, goal, label = found.results, found.problem.goals.decay, "Decay rate (1/s)"
    if "digital" in found.skipped:
        return _limited(label, None, goal)
    if found.digital:
        bracket, seen = results["as_built"].abscissa, -results["digital"].abscissa
    else:
        bracket, seen = found.certificate.sum_abscissa, -results["poles"].sum_abscissa
    figure = Margin(min(seen, -bracket.lower) if bracket else seen, SAMPLED)
    if bracket and -bracket.upper >= max(_CLOSE * figure.value, goal or 0):
        figure = Margin(-bracket.upper, PROVED, None, -1)
    status = "" if goal is None else MET if figure.value >= goal else MISSED
    return Line(label, figure, goal, status)


def _margin_lines(found: Findings) -> dict[str, Line]:
    goals = found.problem.goals
    margins: Margins | DigitalMargins | None = found.results.get(
        "digital_margins" if found.digital else "margins"
    )
    stable = margins is None or margins.sensitivity is not None
    lines = {
        goal: _limited(LABELS[name], getattr(margins, name, None), getattr(goals, goal), stable)
        for goal, name in LIMITED.items()
    }
    lines["phase"] = _limited(LABELS["phase"], margins.phase if margins else None, None, stable)
    if goals.max_pole and found.digital:
        largest = Margin(
            largest_own_moved_pole(found.problem, found.agent, goals.max_pole), SAMPLED
        )
        lines["max_pole"] = _limited("Largest pole of an agent (rad/s)", largest, goals.max_pole)
    elif (
        isinstance(margins, Margins)
        and lines["max_pole"].status == MISSED
        and "max_pole" not in margins.missed_goals(goals)
    ):
        remark = "only poles that the law leaves unmoved exceed the goal"
        lines["max_pole"] = replace(lines["max_pole"], status=MET, remark=remark)
    return lines


def _step_lines(found: Findings) -> dict[str, Line]:
    step, goals, lines = found.results.get("step"), found.problem.goals, {}
    worst, limits = step.worst if step else {}, limits_of(goals)
    stable = step is None or all(curves.stable for curves in step.curves)
    for goal, name in STEP_GOALS.items():
        if name in worst or goal in limits:
            figure = Margin(worst[name], SAMPLED) if name in worst else None
            line = _limited(STEP_LABELS[name], figure, limits.get(goal), stable)
            lines[goal] = replace(line, limit=getattr(goals, goal))
    return lines


def _sharing_lines(found: Findings, decay: Line) -> dict[str, Line]:
    results, goals, lines = found.results, found.problem.goals, {}
    sharing = -results["poles"].sharing_abscissa
    if "digital" not in results and decay.figure and sharing < _CLOSE * decay.figure.value:
        lines["sharing"] = Line("Decay rate of the sharing modes (1/s)", Margin(sharing, SAMPLED))
    unequal = results.get("mismatch")
    if unequal or goals.max_spread:
        spread = Margin(unequal.spread, SAMPLED) if unequal else None
        stable = unequal is None or unequal.stable
        lines["max_spread"] = _limited(
            "Steady spread, of the mean", spread, goals.max_spread, stable
        )
    if goals.losses:
        faults = results.get("faults")
        survival = faults.survival(goals.losses) if faults else survival_of(found.as_modelled)
        status = MISSED if survival.missed else MET if survival.verdict == PROVED else UNDECIDED
        cause = "" if status == MET else survival.reason
        label = "Actuators that may be lost" + (" (without the mismatch)" if found.mismatch else "")
        lines["losses"] = Line(label, None, goals.losses, status, survival.verdict, cause)
    return lines


def scorecard(found: Findings) -> dict[str, Line]:
    """By the name of the goal or the figure. Missed goals come first, and mere figures last."""
    lines = {"decay": _decay(found)} | _margin_lines(found) | _step_lines(found)
    shown = {
        name: line
        for name, line in lines.items()
        if line.status or (name in _ALWAYS and line.figure and not math.isinf(line.figure.value))
    }
    shown |= _sharing_lines(found, lines["decay"])
    order = (MISSED, UNDECIDED, MET, "")
    return dict(sorted(shown.items(), key=lambda entry: order.index(entry[1].status)))


def tally(found: Findings, lines: dict[str, Line]) -> str:
    """The count of goals, and what the figures leave out."""
    statuses = [line.status for line in lines.values() if line.status]
    counts = (f"{statuses.count(x)} {x}" for x in (MET, MISSED, UNDECIDED) if x in statuses)
    text = f"Goals: {', '.join(counts)}." if statuses else "No goals are set."
    if found.problem.plant.unmodelled is not None:
        text += " The figures leave out the unmodelled dynamics."
    if found.mismatch:
        text += " Only the spread includes the mismatch."
    return text


def table(lines: dict[str, Line], loop: str) -> Table:
    rows = []
    for name, line in lines.items():
        texts = [f"{line.figure.text()} ({line.figure.basis})"] if line.figure else []
        sign = "≥" if name in ("decay", "losses") else "≤"
        goal = f"{sign}\N{NO-BREAK SPACE}{show(line.limit)}" if line.status else ""
        rows.append((line.label, "; ".join(filter(None, [*texts, line.remark])), goal, line.status))
    columns = 4 if any(line.status for line in lines.values()) else 2
    return Table((loop, "Worst over W", "Goal", "")[:columns], [row[:columns] for row in rows])


def goal_cautions(lines: dict[str, Line]) -> list[str]:
    """The scorecard's bad news as sentences."""
    found = []
    for name, line in lines.items():
        goal = f"{name} = {show(line.limit)}"
        if line.status == MISSED:
            found.append(f"It misses the goal {goal}.")
        elif line.status == UNDECIDED:
            found.append(f"The goal {goal} is not proved.")
    return found


def other_cautions(found: Findings, lines: dict[str, Line]) -> list[str]:
    cautions = [f"On the goal {name}: {line.cause}." for name, line in lines.items() if line.cause]
    digital, unequal, scenario = map(found.results.get, ("digital", "mismatch", "scenario"))
    phase = lines["phase"].figure if "phase" in lines else None
    if phase and phase.value < _THIN_PHASE_MARGIN:
        cautions.append(f"Its worst phase margin is only {phase.text(3)}° ({phase.basis}).")
    if digital and not digital.stable:
        longest = digital.longest_sample_time
        advice = f": sample faster than {show(longest)} s" if longest else ""
        cautions.append(f"With the given sample time and delays it is UNSTABLE{advice}.")
    if scenario and scenario.stable is False:
        cautions.append(
            "At the end of the given scenario the loop is NOT stable, or its graph is cut."
        )
    if unequal:
        cautions.append(unequal.summary()[0])
    # Nothing rests on the paper's bounds.
    skipped = {SECTIONS[key]: why for key, why in found.skipped.items() if key != "paper_bounds"}
    return [
        *cautions,
        *(found.results["tuning"].warnings if "tuning" in found.results else []),
        *(scenario.warnings if scenario and scenario.stable is not False else []),
        *(f"Not checked, under {section}: {reason}" for section, reason in skipped.items()),
    ]
