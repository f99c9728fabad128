"""Stability, regulation at the samples and sharing, for the loop with the exported controller.

As in `claims`, `certify` and `verify` differ only in how a family is settled.
"""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from flint import fmpq

from ctrlpar.algebra.exact import Floats
from ctrlpar.algebra.interval import Undefined
from ctrlpar.algebra.ring import TooLarge
from ctrlpar.analysis.claims import Claim, Settle, undefined_signals, weakest
from ctrlpar.analysis.digital_regulation import TOLERANCE, aliasing, rounding_errors, steady_error
from ctrlpar.analysis.digital_sharing import SharingModes
from ctrlpar.analysis.noise_guard import stable_through_noise
from ctrlpar.display.text import show
from ctrlpar.errors import InputError, LimitError
from ctrlpar.loop.built import BuiltLoop
from ctrlpar.loop.discrete import abscissa_of
from ctrlpar.loop.pieces import pieces_of
from ctrlpar.model.scenario import Digital
from ctrlpar.proof.budget import Budget
from ctrlpar.proof.family import Point
from ctrlpar.proof.outcome import PROVED, REFUTED, UNDECIDED, Counterexample, floats_of

#: In the reason for an undecided claim, this says that the sampled result is bad.
UNSTABLE = "UNSTABLE"
_SAMPLES = 32
_REGULATION_SAMPLES = 3  # the nominal plant and two vertices
_ON_THE_CIRCLE = "a pole is within rounding of the unit circle"


def judge_digital(loop: BuiltLoop, settle: Settle, budget: Budget) -> dict[str, Claim]:
    """The claims "stability", "regulation" and "sharing"."""
    judge = DigitalJudge(loop, settle, budget)
    stability = judge.stability()
    return {
        "stability": stability,
        "regulation": judge.regulation(stability),
        "sharing": judge.sharing,
    }


@dataclass(frozen=True, eq=False)
class DigitalJudge:
    loop: BuiltLoop
    settle: Settle
    budget: Budget

    def stability(self) -> Claim:
        """Of every mode."""
        claims = [self.sum_loop, self.sharing]
        return weakest(sorted(claims, key=lambda claim: UNSTABLE not in claim.reason))

    @cached_property
    def sum_loop(self) -> Claim:
        loop, cells = self.loop, 0
        if loop.obstacle:
            return self._at_samples(loop.obstacle)
        try:
            for piece in pieces_of(loop):
                family = piece.family()
                outcome = self.settle(f"digital_sum_loop_{piece.whole}", family)
                if outcome.verdict == REFUTED and outcome.point is not None:
                    return self._refuted_at(piece.exact_in_problem(outcome.point))
                if outcome.verdict != PROVED:
                    return self._at_samples(outcome.reason)
                cells += outcome.cells
        except Undefined:
            return self._at_samples("the dead time could not be shown to be 0 or more")
        except TooLarge as error:
            return self._at_samples(str(error))
        if doubt := stable_through_noise(loop.problem, loop.agent):
            return Claim(UNDECIDED, doubt)
        return Claim(
            PROVED,
            f"no pole reaches the unit circle anywhere in W ({cells} cells, checked exactly)",
        )

    @cached_property
    def sharing(self) -> Claim:
        loop = self.loop
        if loop.problem.size == 1:
            return Claim(PROVED, "there is one actuator")
        if not loop.is_split:  # the sum loop's poles are then all the poles
            return self.sum_loop
        modes = SharingModes(loop)
        verdict = modes.decide(loop.stable_radius, self.settle, self.budget)
        if verdict == PROVED:
            return Claim(PROVED, "every sharing mode on this graph is stable, with the link delay")
        try:
            return self._sharing_unproved(modes, verdict)
        except LimitError as error:
            return _not_sampled("the sharing modes are not proved stable", error)

    def _sharing_unproved(self, modes: SharingModes, verdict: str) -> Claim:
        if verdict == UNDECIDED:
            return self._sharing_at_samples("the guaranteed bounds do not settle the sharing modes")
        if modes.decide(fmpq(1), self.settle, self.budget) != REFUTED or self._sharing_is_marginal:
            return Claim(UNDECIDED, f"in a sharing mode, {_ON_THE_CIRCLE}, so it does not die out")
        return self._sharing_refuted(_largest(self._sharing_poles))

    @cached_property
    def _sharing_poles(self) -> Floats:
        return self.loop.floats.sharing_poles().ravel()

    @property
    def _sharing_is_marginal(self) -> bool:
        return abs(_largest(self._sharing_poles)) < 1

    def _sharing_refuted(self, pole: complex) -> Claim:
        box = self.loop.problem.box
        example = Counterexample(box.named(box.nominal), rate_of(pole, self.loop.digital))
        return Claim(
            REFUTED, f"a sharing mode has {described_pole(pole)}, for every plant", example
        )

    def _sharing_at_samples(self, reason: str) -> Claim:
        pole = _largest(self._sharing_poles)
        state = "stable" if abs(pole) < 1 else UNSTABLE
        return Claim(
            UNDECIDED, f"{reason}; in floats they are {state}, with {described_pole(pole)}"
        )

    def _at_samples(self, reason: str) -> Claim:
        """Refuted if sampling finds a plant that certainly fails; else undecided."""
        loop, box = self.loop, self.loop.problem.box

        def largest(points: Floats) -> Floats:
            if self.budget.left < 0:
                return np.full(len(points), -np.inf)
            return np.abs(loop.floats.poles(points)).max(axis=1)

        points = loop.problem.sample(_SAMPLES)
        try:
            sizes = np.abs(loop.floats.poles(points)).max(axis=1)
        except InputError as error:
            return _not_sampled(reason, error)
        point, size = box.climb(largest, points[sizes.argmax()], resolution=1e-2, rounds=12)
        size = max(size, sizes.max())
        if size < 1:
            decay = show(-float(abscissa_of(size, loop.digital)))
            bare = "" if loop.problem.plant.unmodelled is None else " without them"
            seen = (
                f"each of {len(points)} sampled plants is stable{bare}, with a decay of {decay} 1/s"
            )
            return Claim(UNDECIDED, f"{reason}; {seen} or more")
        return self._refuted_at(box.exact_point(point), reason)

    def _refuted_at(self, point: Point, reason: str = _ON_THE_CIRCLE) -> Claim:
        loop, where = self.loop, floats_of(point)
        poles = loop.floats.poles(loop.problem.box.points(where))[0]
        if (pole := loop.pole_outside(point, fmpq(1), poles)) is not None:
            example = Counterexample(where, rate_of(pole, self.loop.digital))
            return Claim(REFUTED, f"at {show(where)}, the loop has {described_pole(pole)}", example)
        if abs(abs(_largest(poles)) - 1) < 1e-9:
            return Claim(UNDECIDED, f"at {show(where)}, {_ON_THE_CIRCLE}, so it does not die out")
        seen = (
            f"the sampled plant {show(where)} is {UNSTABLE}, with {described_pole(_largest(poles))}"
        )
        return Claim(UNDECIDED, f"{reason}; {seen}")

    def regulation(self, stability: Claim) -> Claim:
        loop = self.loop
        if self.sum_loop.verdict == REFUTED:
            return Claim(REFUTED, "the loop is not stable", self.sum_loop.counterexample)
        errors = rounding_errors(loop) if loop.is_split else None
        if errors is None:
            return self._regulation_at_samples()
        if stability.verdict != PROVED:
            return Claim(UNDECIDED, "it holds wherever the loop is stable, which is not proved")
        return undefined_signals(loop.problem, self.settle) or regulated(loop, errors)

    def _regulation_at_samples(self) -> Claim:
        loop, box = self.loop, self.loop.problem.box
        points = box.sample(0)
        points = points[[0, 1, -1][: min(len(points), _REGULATION_SAMPLES)]]
        errors, reason = [], loop.obstacle
        if loop.is_split:
            reason = "the exported controller does not hold the signals' modes to within rounding"
        try:
            sampled = loop.floats.poles(points)
        except LimitError as limit:
            return _not_sampled(reason, limit)
        for point, poles in zip(points, sampled):
            error = steady_error(loop, box.exact_point(point), poles)
            if error is not None and error > TOLERANCE:
                where = box.named(point)
                left = f"a steady error of {show(error)} (relative) remains at the samples"
                return Claim(REFUTED, f"at {show(where)}, {left}", Counterexample(where))
            errors += [] if error is None else [error]
            if self.budget.left < 0:
                break
        if errors:
            reason += (
                f"; the steady error is {show(max(errors), 2)} (relative) at the worst of "
                f"{len(errors)} sampled plants"
            )
        return Claim(UNDECIDED, reason)


def regulated(loop: BuiltLoop, errors: dict[str, float]) -> Claim:
    """For a stable loop with these `rounding_errors`."""
    held = "exactly"
    if errors:
        parts = (f"{show(bound, 2, 1)} times {name}" for name, bound in errors.items())
        held = (
            "up to the rounding of its numbers, which leaves an error at the samples of at "
            f"most {' plus '.join(parts)}"
        )
    return Claim(
        PROVED,
        f"the loop is stable, and the exported controller holds the signals' modes {held}"
        + (f"; but {unseen}" if (unseen := aliasing(loop.problem, loop.digital)) else ""),
    )


def _not_sampled(reason: str, error: InputError) -> Claim:
    return Claim(UNDECIDED, f"{reason}. {str(error).rstrip('.')}")


def _largest(poles: Floats) -> complex:
    return complex(poles[np.abs(poles).argmax()])


def rate_of(pole: complex, digital: Digital) -> complex:
    """The pole in 1/s that gives the same samples."""
    return cmath.log(complex(pole.real, abs(pole.imag))) / digital.sample_time


def described_pole(pole: complex) -> str:
    size = abs(pole)
    digits = 3 - math.floor(math.log10(max(abs(size - 1), 1e-15))) if size < 2 else 4
    return f"a pole at |z| = {show(size, min(digits, 16))}"
