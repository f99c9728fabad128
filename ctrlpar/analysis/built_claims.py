"""The claims about the loop as built: with digital controllers, with mismatch, or with both."""

from __future__ import annotations

from ctrlpar.analysis.claims import Claim, Settle, judge
from ctrlpar.analysis.digital_claims import judge_digital
from ctrlpar.analysis.tolerances import judge_mismatch
from ctrlpar.files.certificates import Design
from ctrlpar.loop.built import BuiltLoop
from ctrlpar.model.mismatch import Mismatch
from ctrlpar.proof.budget import Budget


def judge_as_modelled(
    design: Design, settle: Settle, budget: Budget
) -> tuple[dict[str, Claim], BuiltLoop | None]:
    """The claims without the mismatch, and any digital loop. They are of its `simplified` form."""
    if design.digital is None:
        return judge(design.problem, design.agent, settle, budget), None
    built = BuiltLoop(design.problem, design.agent, design.digital)
    return judge_digital(built.simplified, settle, budget), built


def left_to_bound(design: Design, built: BuiltLoop | None) -> Mismatch | None:
    """The mismatch under which small gain must complete the claims; None if they are complete."""
    if design.mismatch is None and built is not None and built.simplified is not built:
        return Mismatch()
    return design.mismatch


def judge_built(
    design: Design, settle: Settle, budget: Budget, bounds: object = None
) -> dict[str, Claim]:
    """The claims "stability", "regulation" and "sharing".

    `bounds` are the gains that a proof of tolerances rests on: see `tolerances.by_small_gain`.
    """
    ideal, built = judge_as_modelled(design, settle, budget)
    if (mismatch := left_to_bound(design, built)) is None:
        return ideal
    return judge_mismatch(
        design.problem, design.agent, mismatch, ideal, bounds, settle, budget, built
    )
