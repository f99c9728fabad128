"""What is left after actuators are lost, and whether it works. The goal `losses` is judged here."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace

from flint import fmpq

from ctrlpar.analysis.as_built import BuiltCertificate
from ctrlpar.analysis.certificate import Certificate
from ctrlpar.analysis.digital_remainder import DigitalSharingTest
from ctrlpar.analysis.digital_weakened import DigitalLosses
from ctrlpar.analysis.regulation import rejects_constant_load
from ctrlpar.analysis.remainder import (
    Cut,
    Finding,
    SharingTest,
    actuator_cuts,
    sharing_without_actuators,
)
from ctrlpar.analysis.sharing import combine
from ctrlpar.analysis.weakened import Weakened, sum_loop_after
from ctrlpar.display.text import show
from ctrlpar.laws.agent import agent_of
from ctrlpar.model.scenario import Digital
from ctrlpar.proof.budget import Budget
from ctrlpar.proof.outcome import PROVED, REFUTED, UNDECIDED


@dataclass(frozen=True)
class Survival:
    """The verdict on "any so many actuators may be lost, with the others' gains unchanged".

    Attributes
    ----------
    verdict : str
        "proved" if stability, regulation and sharing hold over W after every such loss.
    reason : str
        With a sample time it starts with "on the digital loop", unless the graph is cut.
    missed : bool
        True if it is refuted, and also if it is undecided but a sampled plant is unstable.
    cut : tuple or None
        Actuators whose loss cuts the graph, if that is the reason. No gain mends it.
    decay : float
        The sum loop's least sampled decay rate after such a loss; NaN if none was tried.
    """

    verdict: str
    reason: str
    missed: bool = False
    cut: Cut | None = None
    decay: float = field(default=math.nan, compare=False)

    def to_dict(self) -> dict[str, object]:
        return asdict(self)

    def __str__(self) -> str:
        return f"{'missed' if self.missed else self.verdict}: {self.reason}"


@dataclass(frozen=True)
class Aftermath:
    """What was found for any `count` lost actuators, with the gains unchanged."""

    count: int
    sum_loop: Weakened
    sharing: Finding
    cuts: list[Cut] | None
    why_no_cuts: str
    #: The preloads that are left no longer cancel, and the controller may not make up for that.
    preload_remains: bool

    def survival(self) -> Survival:
        lost = f"with {self.count} lost"
        if self.sum_loop.verdict == REFUTED and self.sum_loop.reason:  # it names the actuators
            return Survival(REFUTED, self.sum_loop.reason, True)
        if self.cuts:
            names = " + ".join(map(str, self.cuts[0]))
            return Survival(REFUTED, f"losing {names} cuts the graph", True, self.cuts[0])
        if self.sharing.verdict == REFUTED:
            return Survival(REFUTED, self.sharing.reason, True)
        if self.sum_loop.verdict == REFUTED:
            return Survival(REFUTED, f"{lost}, the sum loop is unstable for a plant in W", True)
        if self.sum_loop.verdict == UNDECIDED and self.sum_loop.abscissa >= 0:
            reason = (
                f"{lost}, a sampled plant has a pole with real part {show(self.sum_loop.abscissa)}"
            )
            return Survival(UNDECIDED, reason, True)
        if self.sharing.seen_unstable:
            return Survival(UNDECIDED, self.sharing.reason, True)
        if self.sum_loop.verdict == UNDECIDED:
            reason = f"the sum loop {lost} is not decided: {self.sum_loop.reason}"
            return Survival(UNDECIDED, reason)
        if self.sharing.verdict == UNDECIDED:
            return Survival(UNDECIDED, f"sharing {lost} is not decided: {self.sharing.reason}")
        if self.cuts is None:
            return Survival(UNDECIDED, f"the graphs {lost} were not all tried: {self.why_no_cuts}")
        if self.preload_remains:
            reason = f"{lost}, the preloads no longer cancel, and the controller has no integrator"
            return Survival(UNDECIDED, f"{reason} against them, so an error may remain")
        if doubt := self.sum_loop.why_no_regulation:
            return Survival(UNDECIDED, f"regulation {lost} is not decided: {doubt}")
        return Survival(PROVED, f"{lost}, the rest are stable, regulate and share")


class Losses:
    """The questions about what is left, for the loop of a certificate and on its clock."""

    def __init__(self, certificate: Certificate | BuiltCertificate) -> None:
        self.certificate, self.problem = certificate, certificate.problem
        self.agent = agent_of(self.problem, certificate.law, check=False)
        self.talks = len(self.agent.controller.sent) > 0  # a law that sends nothing needs no graph
        self.digital: Digital | None = None
        self._unstable = False
        if isinstance(certificate, BuiltCertificate):
            if certificate.mismatch is not None:
                raise ValueError("Losses are judged with the actuators as they are modelled.")
            self.digital, self._unstable = certificate.digital, certificate.seen_unstable
        self.sharing = (
            SharingTest(self.agent, fmpq(0))
            if self.digital is None
            else DigitalSharingTest(self.problem, self.agent, self.digital, fmpq(0))
        )

    def sum_loop(self, count: int, rescaled: bool, budget: Budget) -> Weakened:
        if self.digital is None:
            return sum_loop_after(self.problem, self.agent, count, rescaled, budget)
        losses = DigitalLosses(self.problem, self.agent, self.digital, rescaled)
        return losses.sum_loop_after(count, budget)

    def aftermaths(self, up_to: int) -> Iterator[Aftermath]:
        """For one lost actuator, two and so on. One always remains."""
        problem, clock, network = self.problem, self.certificate.clock, self.problem.network
        preloaded = problem.allocation.has_preload and any(problem.allocation.preloads)
        # A digital sum loop's own claim on regulation covers the preloads.
        remains = preloaded and not self.digital and not rejects_constant_load(problem, self.agent)
        for count in range(1, min(up_to, problem.size - 1) + 1):
            with clock.job(f"sum loop with {count} lost") as budget:
                sum_loop = self.sum_loop(count, False, budget)
            with clock.job(f"sharing with {count} lost") as budget:
                sharing = sharing_without_actuators(self.sharing, network, count, budget)
            with clock.job(f"cuts with {count} lost") as budget:
                cuts, why = actuator_cuts(network, count, budget) if self.talks else ([], "")
            yield Aftermath(count, sum_loop, sharing, cuts, why, remains)

    def judge(self, found: Sequence[Aftermath], count: int) -> Survival:
        """The goal `losses = count`, from the design's verdict and the aftermaths up to so many."""
        certificate = self.certificate
        if count >= self.problem.size:
            return Survival(REFUTED, "no actuator would be left", True)
        healthy = Survival(
            certificate.verdict,
            f"with nothing lost, {certificate.reason}",
            certificate.verdict == REFUTED or self._unstable,
        )
        cases = [healthy, *(aftermath.survival() for aftermath in found[:count])]
        verdict = combine([case.verdict for case in cases])
        weakest = [case for case in cases if case.verdict == verdict]
        chosen = cases[-1] if verdict == PROVED else max(weakest, key=lambda case: case.missed)
        decay = -max((x.sum_loop.abscissa for x in found[:count]), default=math.nan)
        loop = "on the digital loop, " if self.digital and not chosen.cut else ""
        return replace(chosen, reason=loop + chosen.reason, decay=decay)


def survival_of(certificate: Certificate | BuiltCertificate, count: int | None = None) -> Survival:
    """Whether any `count` actuators may be lost; by default as many as the goal `losses` says."""
    count, losses = (
        certificate.problem.goals.losses if count is None else count,
        Losses(certificate),
    )
    settled = certificate.verdict == REFUTED or count >= certificate.problem.size
    return losses.judge([] if settled else list(losses.aftermaths(count)), count)
