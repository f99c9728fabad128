"""Lay the findings out: the picture for the first screen, and the sections below it."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from ctrlpar.analysis.digital_figures import DigitalFigures
from ctrlpar.loop.decomposition import sum_abscissa
from ctrlpar.proof.outcome import PROVED, REFUTED
from ctrlpar.report import describe, pictures
from ctrlpar.report.findings import Findings
from ctrlpar.report.html import Folded, Item, Picture

_SCOPE = (
    "This verdict covers the continuous-time linear model, with actuators as modelled, each plant "
    "in W held fixed, and the plant's own dead time and unmodelled dynamics if it has any. It "
    "does not cover digital controllers, other delays, limits or unknown differences."
)
_POLES = (
    "Closed-loop poles. Where the axes show powers of ten, they are linear near zero and "
    "logarithmic beyond."
)
_RUN_PANELS = 4


def _failure_map(found: Findings) -> Picture | None:
    """Only if the failure depends on w, which that of a sharing mode does not."""
    problem, results, example = found.problem, found.results, found.certificate.counterexample
    if digital := results.get("digital"):
        score = DigitalFigures(problem, found.agent, digital.digital).score("abscissa")
        proved = found.leading.counterexample
        for where in ([proved.parameters] if proved else []) + [digital.worst_parameters]:
            if score(problem.box.point(where)[None, :])[0] >= 0:
                return pictures.failure_map(problem, score, "log |z| / T (1/s)", where)
    if example and example.frequency is not None:
        score = pictures.small_gain_score(problem, found.agent, example.frequency)
        label = "|weight · T| at its peak, less 1"
        if problem.plant.inputs > 1:
            label = "|weight · T| − 1, one input at a time"
        return pictures.failure_map(problem, score, label, example.parameters)
    if example and found.certificate.sum_verdict == REFUTED:
        where = example.parameters
    elif results["poles"].sum_abscissa >= 0:
        where = results["poles"].worst_parameters
    else:
        return None
    score = partial(sum_abscissa, problem, found.agent)
    return pictures.failure_map(problem, score, "Largest real part (1/s)", where)


def _step_picture(found: Findings) -> Picture | None:
    step = found.results.get("step")
    if step is None or not any(curves.stable for curves in step.curves):
        return None
    return pictures.step_picture(step, found.digital is not None, found.mismatch is not None)


def _ideal_scope(found: Findings) -> list[str]:
    """For figures that a reader might take for those of the loop as built."""
    return ["These are of the ideal, continuous-time loop."] if "as_built" in found.results else []


def _pole_picture(found: Findings, key: str) -> Picture:
    caption = _POLES if key == "poles" else "Poles of the digital loop, and the unit circle."
    if key == "poles":
        caption = " ".join([caption, *_ideal_scope(found)])
    return Picture(caption, found.results[key].plot)


def opening_picture(found: Findings) -> Picture:
    """What is wrong if anything is, and otherwise the step."""
    results = found.results
    proved = found.leading.verdict == PROVED
    if not proved and (picture := _failure_map(found)):
        return picture
    key = "digital" if "digital" in results else "poles"
    step = _step_picture(found) if results[key].stable else None
    return step or replace(_pole_picture(found, key), small=True)


def _shown(found: Findings, key: str, *more: Item) -> list[Item]:
    """An analysis with what goes with it, or the reason why it is missing."""
    if key in found.results:
        return [*found.results[key].summary(), *more]
    return [f"Not computed. {found.skipped[key]}"] if key in found.skipped else []


def _run(found: Findings, key: str, caption: str) -> list[Item]:
    run = found.results.get(key)
    return _shown(found, key, *([Picture(caption, run.plot, _RUN_PANELS)] if run else []))


def _verdict(found: Findings, problem_section: list[Item]) -> list[Item]:
    headline, *details = found.certificate.summary()
    ideal: list[Item] = [*(x for x in details if x not in problem_section), _SCOPE]
    if built := found.results.get("as_built"):
        return [*built.summary()[1:], f"For the ideal loop. {headline}", *ideal]
    return ideal


def _law(found: Findings) -> list[Item]:
    items = describe.law_section(found.problem, found.law)
    if tuning := found.results.get("tuning"):
        account = tuning.summary()[:-1]  # its last table has the gains again
        items += ["No law was given, so this one was tuned.", Folded("The tuning", account)]
    if bounds := found.results.get("paper_bounds"):
        items.append(Folded("The paper's sufficient bounds on the gains", bounds.summary()))
    return items


def _margins(found: Findings) -> list[Item]:
    problem, margins, drawn = found.problem, found.results.get("margins"), []
    if margins:
        worst = found.worst_parameters
        if problem.plant.outputs == 1:
            drawn.append(pictures.nyquist_picture(problem, found.agent, margins.sensitivity, worst))
        if problem.plant.unmodelled is not None:
            drawn.append(pictures.small_gain_picture(problem, found.agent, worst))
        drawn.append(pictures.frequency_picture(margins))
    return [*_ideal_scope(found), *_shown(found, "margins", *drawn)]


def _time_response(found: Findings, opening: Picture) -> list[Item]:
    step = _step_picture(found)
    drawn = [step] if step and step.caption != opening.caption else []
    where = "the counterexample" if found.certificate.counterexample else "the worst sampled plant"
    worst = _run(found, "worst_simulation", f"The same at {where}.")
    return [
        *(["The step is that of the digital loop, at its samples."] if found.digital else []),
        *_shown(found, "step", *drawn),
        "The next run has all the signals, and a random initial state unless one was given.",
        *_run(found, "simulation", "One run, with ideal actuators and controllers."),
        *([Folded(f"The same run at {where}", worst)] if worst else []),
    ]


def _digital(found: Findings) -> list[Item]:
    if "digital" not in found.results:
        return _shown(found, "digital")
    items = _shown(found, "digital", replace(_pole_picture(found, "digital"), small=True))
    if found.problem.plant.outputs == 1 and (margins := found.results.get("digital_margins")):
        design, worst = (found.problem, found.agent), found.results["digital"].worst_parameters
        items.append(pictures.nyquist_picture(*design, margins.sensitivity, worst, found.digital))
    if found.mismatch:  # or else the verdict has these margins
        items += ["These figures leave out the mismatch.", *_shown(found, "digital_margins")]
    return items


def _comparison(found: Findings) -> list[Item]:
    compared = found.results.get("comparison")
    columns = sum(x.reason is None for x in compared.laws.values()) if compared else 0
    if not compared or not columns:
        return _shown(found, "comparison")
    caption = "Each law at the nominal plant, from the same plant and actuator states."
    return _shown(found, "comparison", Picture(caption, compared.plot, 2, columns))


def sections(found: Findings, opening: Picture) -> dict[str, list[Item]]:
    """Those that have anything to say, in the order of the page."""
    problem = found.problem
    described = describe.problem_section(problem, found.mismatch)
    scenario = "With the given events (dotted lines), mismatch and digital controllers."
    every = {
        "Verdict": _verdict(found, described),
        "Problem": described,
        "Law": _law(found),
        "Poles across W": [
            *_ideal_scope(found),
            *_shown(found, "poles", _pole_picture(found, "poles")),
        ],
        "Margins": _margins(found),
        "Time response": _time_response(found, opening),
        "Scenario": _run(found, "scenario", scenario),
        "Network": describe.network_section(problem) if problem.size > 1 else [],
        "Faults": _shown(found, "faults"),
        "Unequal actuators": _shown(found, "mismatch"),
        "Digital controllers": _digital(found),
        "Comparison": _comparison(found),
        "To repeat this": describe.repeat_section(found.results["repeat"]),
    }
    return {name: items for name, items in every.items() if items}
