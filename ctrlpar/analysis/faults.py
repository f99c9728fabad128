"""`faults` and its result: which losses of actuators or links a design survives."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

from ctrlpar.analysis.as_built import BuiltCertificate
from ctrlpar.analysis.certificate import Certificate
from ctrlpar.analysis.certify import certify
from ctrlpar.analysis.digital_regulation import aliasing
from ctrlpar.analysis.digital_weakened import why_not_alike
from ctrlpar.analysis.losses import Aftermath, Losses, Survival
from ctrlpar.analysis.remainder import Cut, link_cuts, link_joiner, sharing_without_a_link
from ctrlpar.analysis.weakened import Weakened
from ctrlpar.display.result import Result
from ctrlpar.display.tables import Table
from ctrlpar.display.text import show
from ctrlpar.errors import InputError, whole_number
from ctrlpar.laws.agent import Law
from ctrlpar.model.problem import Problem
from ctrlpar.model.scenario import Digital
from ctrlpar.proof.outcome import PROVED

_CUTS_SHOWN = 4
_CASES_SHOWN = 20


@dataclass(frozen=True)
class Case:
    """The loss of certain actuators, where each has its own direction.

    Attributes
    ----------
    lost : tuple
        Their labels.
    controllable : bool
        Whether the rest can stabilize the nominal plant and hold each output on its reference.
    unchanged, rescaled : str
        Verdicts on the sum loop over W, with the allocation as it was, or recomputed for the rest.
    """

    lost: Cut
    controllable: bool
    unchanged: str
    rescaled: str


@dataclass(frozen=True)
class Loss:
    """The loss of any `count` actuators.

    Attributes
    ----------
    count : int
    unchanged, rescaled : str
        Verdicts on the sum loop over W, with each actuator's gain on e as it was, or raised to
        make up the total. For actuators with directions, the allocation is recomputed instead.
    unchanged_abscissa, rescaled_abscissa : float
        The worst sampled ones. For a digital loop they are log |z|/T.
    sharing : str
        The verdict on every remaining graph that is not cut.
    cuts : list of tuple, or None
        The losses that cut the graph. None if they were not listed.
    cases : list of Case
        For actuators with directions, each loss of so many that was tried. Otherwise empty.

    Examples
    --------
    >>> import ctrlpar
    >>> problem, law = ctrlpar.example()
    >>> loss = ctrlpar.faults(problem, law).losses[0]
    >>> loss.count, loss.unchanged, loss.cuts
    (1, 'proved', [])
    """

    count: int
    unchanged: str
    unchanged_abscissa: float
    rescaled: str
    rescaled_abscissa: float
    sharing: str
    cuts: list[Cut] | None
    cases: list[Case]


@dataclass(frozen=True, repr=False)
class Faults(Result):
    """What a design survives.

    Attributes
    ----------
    healthy : str
        The verdict of `certify`, with nothing lost.
    tolerated : int
        How many actuators, whichever they are, can be lost with everything still proved.
    losses : list of Loss
        ``losses[k - 1]`` is about k lost actuators.
    link_cuts : list of tuple, or None
        The links that the graph cannot lose.
    link_sharing : str
        The verdict on sharing after the loss of any other one. In a graph that was given as
        directed, each direction of a link is lost alone.
    notes : list of str
        The reasons behind the verdicts, such as a budget that ran out.
    digital : Digital or None
        None if the verdicts are on the loop in continuous time.

    Examples
    --------
    >>> import ctrlpar
    >>> problem, law = ctrlpar.example()
    >>> found = ctrlpar.faults(problem, law)
    >>> found.tolerated, found.survival(1).verdict
    (2, 'proved')
    """

    losses: Sequence[Loss]
    link_cuts: list[Cut] | None
    link_sharing: str
    notes: list[str]
    _judge: Losses
    _aftermaths: Sequence[Aftermath]

    @property
    def _certificate(self) -> Certificate | BuiltCertificate:
        return self._judge.certificate

    @property
    def digital(self) -> Digital | None:
        return self._judge.digital

    @property
    def healthy(self) -> str:
        return self._certificate.verdict

    def survival(self, count: int) -> Survival:
        """The verdict on the goal ``losses = count``.

        Parameters
        ----------
        count : int
            How many actuators are lost, whichever they are.

        Returns
        -------
        Survival
            With a `verdict` and its `reason`.
        """
        if len(self.losses) < count < self._certificate.problem.size:
            raise InputError(f"Only {len(self.losses)} losses were tried. Give up_to={count}.")
        return self._judge.judge(self._aftermaths, count)

    @property
    def tolerated(self) -> int:
        counts = [loss.count for loss in self.losses]
        return max((k for k in counts if self.survival(k).verdict == PROVED), default=0)

    def _headline(self) -> str:
        if self.healthy != PROVED:
            return (
                f"The design is {self.healthy} even with nothing lost: {self._certificate.reason}."
            )
        if not self.losses:
            return "There is a single actuator, so none can be lost."
        if self.tolerated:
            return (
                f"Proved over W: the design survives the loss of any {self.tolerated} of its "
                "actuators, gains unchanged."
            )
        one = self.survival(1)
        return (
            f"The design {'does not' if one.missed else 'is not proved to'} survive the loss of "
            f"any one actuator, gains unchanged: {one.reason}."
        )

    def _scope(self) -> str:
        if (digital := self.digital) is None:
            return "This is about the loop in continuous time, with the actuators as modelled."
        text = (
            f"This is about the digital loop, with a sample time of {show(digital.sample_time)} s, "
            "its delays, and the actuators as modelled. Regulation is at the samples."
        )
        if unseen := aliasing(self._certificate.problem, digital):
            text += f" But {unseen}."
        if digital.input_limit or digital.output_limit:
            text += " This leaves out limits, though the rest must give more: simulate the loss."
        return text

    def _legend(self) -> str:
        problem = self._certificate.problem
        if self.digital and (why_not_alike(problem) or problem.allocation.has_directions):
            return "In brackets: the whole loop's worst sampled abscissa, on cut graphs too."
        return (
            "In brackets: the sum loop's worst sampled abscissa. A lost link leaves the sum loop "
            "as it is."
        )

    def summary(self) -> list[str | Table]:
        if not self.losses:
            return [self._headline()]
        cases = [case for loss in self.losses for case in loss.cases]
        rescaled = (
            "allocation recomputed"
            if self._certificate.problem.allocation.has_directions
            else "gains rescaled"
        )
        header = (
            "Lost",
            "Sum loop, gains unchanged",
            f"Sum loop, {rescaled}",
            "Sharing if not cut",
            "Losses that cut the graph",
        )
        rows = [
            (
                loss.count,
                f"{loss.unchanged} ({show(loss.unchanged_abscissa)})",
                f"{loss.rescaled} ({show(loss.rescaled_abscissa)})",
                loss.sharing,
                _listed(loss.cuts, " + "),
            )
            for loss in self.losses
        ]
        links = _listed(self.link_cuts, link_joiner(self._certificate.problem.network))
        return [
            self._headline(),
            self._scope(),
            Table(header, rows),
            f"{self._legend()} Links whose loss cuts the graph: {links}. "
            f"Sharing without any one other link: {self.link_sharing}.",
            *(_case_table(cases) if cases else []),
            *self.notes,
        ]

    def _data(self) -> dict[str, object]:
        names = ("link_cuts", "link_sharing", "healthy", "tolerated", "notes")
        losses = [dataclasses.asdict(loss) for loss in self.losses]
        digital = self.digital and vars(self.digital)
        return {"losses": losses, "digital": digital} | {
            name: getattr(self, name) for name in names
        }


def _case_table(cases: Sequence[Case]) -> list[str | Table]:
    header = ("Lost", "Nominal plant controllable", "Allocation as it was", "Recomputed")
    rows = [
        (" + ".join(map(str, case.lost)), case.controllable, case.unchanged, case.rescaled)
        for case in cases[:_CASES_SHOWN]
    ]
    more = len(cases) - len(rows)
    return [Table(header, rows), *([f"{more:,} more cases are in the JSON."] if more else [])]


def _loss(after: Aftermath, rescaled: Weakened) -> Loss:
    unchanged = after.sum_loop
    cases = [
        Case(lost, x.controllable, x.verdict, rescaled.verdict_without(lost))
        for lost, x in unchanged.cases.items()
    ]
    verdicts = unchanged.verdict, unchanged.abscissa, rescaled.verdict, rescaled.abscissa
    return Loss(after.count, *verdicts, after.sharing.verdict, after.cuts, cases)


def _listed(cuts: list[Cut] | None, joiner: str) -> str:
    if cuts is None:
        return "not listed"
    shown = "; ".join(joiner.join(map(str, cut)) for cut in cuts[:_CUTS_SHOWN]) or "none"
    return f"{shown} and {len(cuts) - _CUTS_SHOWN:,} more" if len(cuts) > _CUTS_SHOWN else shown


def faults_of(certificate: Certificate | BuiltCertificate, up_to: int) -> Faults:
    """On the certificate's clock. What the goal `losses` rests on comes first."""
    problem, clock = certificate.problem, certificate.clock
    judge = Losses(certificate)
    found = list(judge.aftermaths(up_to))
    with clock.job("lost links") as budget:
        cuts, why_no_cuts = (
            link_cuts(problem.network, budget.part(0.5)) if judge.talks else ([], "")
        )
        links = sharing_without_a_link(judge.sharing, problem.network, budget)
    losses = []
    reasons: dict[str, str] = {}
    for after in found:
        with clock.job(f"sum loop with {after.count} lost, rescaled") as budget:
            rescaled = judge.sum_loop(after.count, True, budget)
        losses.append(_loss(after, rescaled))
        reasons |= {
            f"Sum loop with {after.count} lost, gains unchanged": after.sum_loop.doubt,
            f"Sum loop with {after.count} lost, gains rescaled": rescaled.doubt,
            f"Regulation with {after.count} lost": after.sum_loop.why_no_regulation,
            f"Sharing with {after.count} lost": after.sharing.reason,
            f"Cuts with {after.count} lost": after.why_no_cuts,
        }
    reasons |= {"Sharing with a link lost": links.reason, "Cuts with a link lost": why_no_cuts}
    notes = [f"{subject}: {reason}." for subject, reason in reasons.items() if reason]
    return Faults(losses, cuts, links.verdict, notes, judge, found)


def faults(
    problem: Problem,
    law: Law,
    *,
    digital: Digital | float | None = None,
    up_to: int = 3,
    seconds: float = 10.0,
) -> Faults:
    """What remains proved over W when actuators, from one to `up_to`, or one link are lost.

    A lost actuator gives no output and relays no messages.

    Parameters
    ----------
    problem : Problem
    law : Law
    digital : Digital or float, optional
        Judge the loop with the exported discrete-time controller and its delays, in place of the
        ideal one. A number stands for the sample time.
    up_to : int, optional
        The most actuators to lose at once.
    seconds : float, optional
        The time budget: the whole call takes at most about twice as long.

    Returns
    -------
    Faults

    Examples
    --------
    >>> import control, ctrlpar, networkx as nx
    >>> signals, actuator = ctrlpar.Exosystem(reference=[1]), ctrlpar.Actuator(-4, 2)
    >>> problem = ctrlpar.Problem(control.tf(1, [1, 1]), signals, actuator, nx.cycle_graph(4))
    >>> pi = ctrlpar.Agent(A=[[-4, 2], [0, 0]], B=[-2, -1], J=[[0, 0], [0, 5]], C=[1, 0])
    >>> found = ctrlpar.faults(problem, pi)
    >>> found.tolerated, found.losses[1].cuts
    (1, [(0, 2), (1, 3)])
    """
    up_to = whole_number(up_to, "up_to", 1)
    return faults_of(certify(problem, law, digital=digital, seconds=seconds), up_to)
