"""Several laws on one problem, tuned under the same goals and started from the same state."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

from ctrlpar.algebra.exact import rational
from ctrlpar.analysis.as_built import BuiltCertificate
from ctrlpar.analysis.certificate import Certificate
from ctrlpar.analysis.certify import certify
from ctrlpar.analysis.losses import survival_of
from ctrlpar.analysis.margins import Margins, margins_of
from ctrlpar.analysis.poles import poles
from ctrlpar.design.compared import Comparison, Entry
from ctrlpar.design.compared_built import digital_standing, spread_of, verdict_of
from ctrlpar.design.defaults import CAREFUL, Defaults
from ctrlpar.design.standing import step_standings
from ctrlpar.design.tune import best_effort
from ctrlpar.errors import AssumptionError
from ctrlpar.laws.agent import Agent, Law, agent_of, require_problem
from ctrlpar.laws.kinds import COMPARED, KINDS, PREFERRED, law_class, named
from ctrlpar.laws.tunable import NamedLaw
from ctrlpar.loop.characteristic import Characteristic
from ctrlpar.model.goals import Goals
from ctrlpar.model.mismatch import Mismatch
from ctrlpar.model.problem import Problem
from ctrlpar.model.scenario import Digital
from ctrlpar.proof.budget import Budget
from ctrlpar.proof.decide import decide
from ctrlpar.proof.outcome import PROVED
from ctrlpar.simulation.simulate import simulate


def _stable_sizes(certificate: Certificate, agent: Agent, seconds: float) -> tuple[int, int] | None:
    """With every agent as it is, the sum loop's gain is proportional to N."""
    problem, gains, N = certificate.problem, certificate.sum_gain_range, certificate.problem.size
    if gains is None or problem.allocation.is_partial:
        return None
    least, most = (
        max(1, math.ceil(N * rational(gains[0].upper))),
        math.floor(N * rational(gains[1].lower)),
    )
    if problem.actuator.emf is not None:  # the emf's loop grows with N too
        loop = Characteristic.of(problem, agent)
        family = loop and loop.with_loss(rational(least) / N, rational(most) / N, False)
        if not family or decide(family, Budget(seconds)).verdict != PROVED:
            least = most = N
    return least, most


def _standing(
    ideal: Certificate, margins: Margins, digital: Digital | None, mismatch: Mismatch | None
) -> dict[str, Any]:
    """The figures as built, and "goals", which says how that loop stands against them."""
    problem, law, goals, seconds = (
        ideal.problem,
        ideal.law,
        ideal.problem.goals,
        ideal.clock.seconds,
    )
    modelled: Certificate | BuiltCertificate = ideal
    figures: dict[str, Any] = {}
    if digital:
        modelled = certify(problem, law, digital=digital, seconds=seconds)
        figures, missed = digital_standing(modelled, digital)
        figures |= verdict_of(modelled)
    else:
        missed = margins.missed_goals(goals)
        if ideal.sum_abscissa.lower > -(goals.decay or 0):
            missed.append("decay")
    missed += [goal for goal, x in step_standings(problem, law, digital).items() if not x.met]
    undecided: list[str] = []
    if goals.losses and (survival := survival_of(modelled)).verdict != PROVED:
        (missed if survival.missed else undecided).append("losses")
    if mismatch:
        built = certify(problem, law, digital=digital, mismatch=mismatch, seconds=seconds)
        spread = spread_of(problem, law, mismatch, digital)
        figures |= verdict_of(built) | {"spread": spread}
        if goals.max_spread and not (spread and spread.value <= goals.max_spread):
            (missed if spread else undecided).append("max_spread")
    lists = {"missed": missed, "undecided": undecided}
    text = "; ".join(f"{word} {', '.join(names)}" for word, names in lists.items() if names)
    return figures | {"goals": text or "met"}


def _entry(
    problem: Problem,
    law: Any,
    origin: str,
    run: Mapping[str, Any],
    digital: Digital | None,
    mismatch: Mismatch | None,
    seconds: float,
) -> Entry:
    agent, certificate = agent_of(problem, law), certify(problem, law, seconds=seconds)
    nominal, margins = poles(problem, law, [{}]), margins_of(certificate)
    simulation = simulate(problem, law, **run)

    def decay(upper: float) -> float | None:
        return -upper if upper < 0 else None

    low, high = margins.lower_gain, margins.upper_gain
    figures = {
        "stable": nominal.stable,
        "regulates": nominal.regulates,
        "shares": nominal.shares,
        "verdict": certificate.verdict,
        "gains": origin,
        **_standing(certificate, margins, digital, mismatch),
        "decay": decay(certificate.abscissa.upper),
        "sum_decay": decay(certificate.sum_abscissa.upper),
        "radius": certificate.sum_radius.lower
        if math.isfinite(certificate.sum_abscissa.upper)
        else None,
        "gain_margin": low and high and f"{low.text(3)} to {high.text(3)} ({low.basis})",
        "phase_margin": margins.phase and margins.phase.value,
        "delay_margin": margins.delay and margins.delay.value,
        "sensitivity": margins.sensitivity,
        "noise_gain": margins.noise_gain,
        "settling_time": simulation.settling_time,
        "peak_effort": simulation.peak_effort,
        "states": agent.controller.size,
        "sent": len(agent.controller.sent),
        "sizes": _stable_sizes(certificate, agent, seconds),
        "other_graphs": str(certificate.sharing_range),
        "margins": margins,
        "abscissa": certificate.abscissa,
        "sharing_abscissa": nominal.sharing_abscissa,
        "reconstruction": (named(law) or NamedLaw).reconstruction,
    }
    return Entry(agent.name, None, law, nominal, certificate, margins, simulation, figures)


def _tune_missing(
    problem: Problem,
    chosen: dict[str, Any],
    digital: Digital | None,
    mismatch: Mismatch | None,
    seed: int,
    seconds: float,
) -> tuple[Goals, dict[str, str]]:
    """Fill in the laws that are None. Returns the common goals, and why a law does not apply.

    The law that `tune` would try first settles the assumed goals, and the others get the same.
    """
    asked = problem.goals if mismatch else dataclasses.replace(problem.goals, max_spread=None)
    reasons = {}
    goals = Defaults.of(problem, asked, digital).complete(asked, CAREFUL[0], needs_max_pole=True)
    preferred, is_settled = [law.kind for law in PREFERRED], False
    for key in sorted(chosen, key=lambda key: key not in preferred):
        try:
            if chosen[key] is None:
                settles = key in preferred and not is_settled
                settles &= KINDS[key].needs_max_pole or not asked.max_noise_gain
                tuning = best_effort(
                    problem,
                    asked if settles else goals,
                    key,
                    digital=digital,
                    mismatch=mismatch,
                    seed=seed,
                    seconds=seconds,
                )
                chosen[key], goals = tuning.law, tuning.goals
            agent_of(problem, chosen[key])
            is_settled = True
        except AssumptionError as error:
            reasons[key] = str(error)
    return goals, reasons


def compare(
    problem: Problem,
    laws: Law | str | Sequence[Law | str] = (),
    *,
    digital: Digital | float | None = None,
    mismatch: Mismatch | None = None,
    duration: float | None = None,
    seed: int = 0,
    seconds: float = 10.0,
) -> Comparison:
    """Compare the paper's law, two reconstructed earlier laws and the consensus law.

    Parameters
    ----------
    problem : Problem
    laws : law, name of a kind, or a list of them, optional
        A law is taken as it is, in place of the tuned one of its kind or beside the others. A name
        such as "exact-sharing" adds a tuned law. All are tuned under the problem's goals.
    digital : Digital or float, optional
        Tune for this digital loop, and judge the goals on it. A number stands for the sample time.
    mismatch : Mismatch, optional
        Give each law's steady spread. The goal `max_spread` needs it. With either, the first table
        is of the loop as built, and the others stay those of the ideal loop.
    duration : float, optional
        Of the runs. They start from the same random plant and actuator states, controllers at rest.
    seed : int, optional
    seconds : float, optional
        The budget for tuning each law, and again for its proofs.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> import control, ctrlpar, networkx as nx
    >>> signals, motor = ctrlpar.Exosystem(reference=[1]), ctrlpar.Actuator(-10, 10)
    >>> problem = ctrlpar.Problem(control.tf(1, [1, 1]), signals, motor, nx.path_graph(2))
    >>> given = [ctrlpar.LimOhLaw(), ctrlpar.XuSuLiuLaw(), ctrlpar.ConsensusLaw("2 + 2/s")]
    >>> ctrlpar.compare(problem, given).laws["cooperative"].figures["gains"]
    'tuned'
    """
    require_problem(problem)
    digital = None if digital is None else Digital.of(digital)
    chosen: dict[str, Any] = dict.fromkeys(law.kind for law in COMPARED)
    listed: Any = laws if isinstance(laws, list | tuple) else [laws]
    for law in listed:
        if isinstance(law, str):
            chosen.setdefault(law_class(law).kind, None)
            continue
        known = named(law)
        key = known.kind if known else agent_of(problem, law).name
        while chosen.get(key) is not None or (not known and key in chosen):
            key += " (another)"
        chosen[key] = law
    origins = {key: "tuned" if law is None else "given" for key, law in chosen.items()}
    goals, reasons = _tune_missing(problem, chosen, digital, mismatch, seed, seconds)
    run = {
        "duration": duration,
        "initial_state": {"plant": "random", "actuators": "random"},
        "seed": seed,
    }
    judged = problem.replace(goals=goals)
    entries = {
        key: Entry(getattr(KINDS.get(key), "name", key), reasons[key])
        if key in reasons
        else _entry(judged, law, origins[key], run, digital, mismatch, seconds)
        for key, law in chosen.items()
    }
    return Comparison(problem, goals, entries, digital, mismatch)
