"""What the digital loop leaves out, as feedback around it. Nothing here searches.

The causes and effects are those of `loop/differences.py`, but the loop now changes within a step.
Cut each signal into steps. At a frequency z, an effect at the phase τ is then ∫ G(z; τ, σ) cause(σ)
dσ over the phases σ from 0 to 1, where G is the gain from an impulse in each step. So a bound on
|G|, for all τ and σ, bounds the effect in the root mean square over time, and small gain applies.
It is tight if the step is short beside the actuator's own response.

G jumps where the impulse passes a reading. Between such places it is smooth, and each of these
stretches has a family of its own, with τ and σ as two more parameters.

A cause that is constant over a step needs no σ. A misreading is such a cause, as a sensor is read
only at the samples. So is the force of a wrong b, unless there is an emf.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from flint import fmpq

from ctrlpar.algebra import exact
from ctrlpar.algebra.determinant import Minor
from ctrlpar.algebra.expression import Expression, Parameter, all_zero, as_expression, exact_values
from ctrlpar.algebra.held import Impulse
from ctrlpar.algebra.system import System, Terms, connect, static
from ctrlpar.analysis.digital_sharing import SharingModes
from ctrlpar.loop.built import ERROR, BuiltLoop
from ctrlpar.loop.differences import (
    DECAY,
    DISAGREEMENT,
    DRIVE,
    EMF_DRIFT,
    FORCE,
    IMBALANCE,
    MISREADING,
    OUTPUT,
    UNMODELLED,
    WEIGHTED,
    Feedback,
    Path,
    drift_of,
    entry_of,
)
from ctrlpar.loop.held_loop import HeldLoop, Reading
from ctrlpar.loop.pieces import pieces_of
from ctrlpar.model.transfer import realize
from ctrlpar.proof.budget import Budget
from ctrlpar.proof.family import Family
from ctrlpar.proof.pulse import Product

_START, _END = as_expression(0), as_expression(1)
_FIRST = Minor((0,), (0,))  # from the one input to the one output
#: What all nodes have in common, so that no sharing mode has it.
_COMMON = {IMBALANCE, UNMODELLED, OUTPUT, WEIGHTED, EMF_DRIFT}


class _Part(NamedTuple):
    """A piece of the sum loop, or the sharing modes."""

    loop: HeldLoop
    #: The controller's numerator from e, as a sum.
    from_error: list[Product]
    #: Of e, if this part has one.
    error: Reading | None = None


def beyond_small_gain(loop: BuiltLoop, feedback: Feedback) -> str:
    """Why this feedback cannot be bounded around the `simplified` loop, or ""."""
    plant, weight = loop.problem.plant, loop.problem.plant.unmodelled
    if loop.obstacle:
        return loop.obstacle
    unproved = "a digital loop is not proved with "
    if plant.has_feedthrough and feedback.keys() & {IMBALANCE, UNMODELLED}:
        return unproved + "feedthrough, and either unmodelled dynamics or unequal ratings"
    if feedback.keys() >= {IMBALANCE, UNMODELLED}:
        return unproved + "differences, unequal ratings and unmodelled dynamics at once"
    if weight is not None and len(weight.top) > len(weight.bottom):
        return unproved + "a weight that grows without bound"
    return ""


class DigitalDifferences:
    """The families which say that the gain along a path is below a bound, on the circle inside
    which stability is proved.

    `loop` is `simplified`, with one input and one output, and nothing is `beyond_small_gain`. If
    the nodes differ, the graph is undirected.

    Each of χ's summands gives one of the gain's, whose minor is bordered by the effect's row and
    the cause's column. A misreading passes the controller first, and then acts as u does.
    """

    def __init__(self, loop: BuiltLoop, feedback: Feedback, budget: Budget) -> None:
        self._loop, self._budget, self._modes = loop, budget, SharingModes(loop)
        self._actuator = loop.problem.actuator
        self._force_is_held = self._actuator.emf is None and set(feedback.get(FORCE, ())) == {DRIVE}
        self._when, self._where = (
            Parameter(loop.problem.box.unused_name(name), range=(0, 1)) for name in ("tau", "sigma")
        )

    def families(self, path: Path, bound: fmpq) -> dict[str, Family]:
        """For each piece of the sum loop, and for the sharing modes, unless there is no gain."""
        parts: dict[str, _Part] = {}
        if path[1] != DISAGREEMENT:  # the sum loop has none
            parts |= self._sum_loop
        if self._loop.problem.size > 1 and _COMMON.isdisjoint(path):
            parts["sharing"] = self._sharing
        found: dict[str, Family] = {}
        for name, part in parts.items():
            for k, bordered in enumerate(self._stretches(path, part)):
                gain = _gain(path[0], part, bordered)
                if bounded := [x._replace(controller=x.controller / bound) for x in gain]:
                    found[f"{name}, {k}"] = bordered.family(self._loop.stable_radius, bounded)
        return found

    @cached_property
    def _sum_loop(self) -> dict[str, _Part]:
        loop = self._loop
        top = loop.transfer.numerators[0][loop.signals.index(ERROR)]
        pieces = [x for piece in pieces_of(loop) for x in piece.in_order()]
        return {
            f"sum {k}": _Part(piece.held_loop(), [Product(_FIRST, top, 0)], piece.reading(*ERROR))
            for k, piece in enumerate(pieces)
        }

    @cached_property
    def _sharing(self) -> _Part:
        loop, late = self._loop, self._loop.digital.link_delay
        span = self._modes.span(loop.problem.network.enclosure.balls(self._budget.spend))
        by_power = enumerate(self._modes.controller_from("e"))
        from_error = [Product(_FIRST, minors[_FIRST], m * late, m) for m, minors in by_power]
        return _Part(self._modes.held_loop(span), from_error)

    def _stretches(self, path: Path, part: _Part) -> Iterator[HeldLoop]:
        """The loop with the effect's readings and the cause's input, for all their phases."""
        (cause, effect), loop = path, part.loop
        physics = connect(self._with_cause(loop.physics, cause), self._probe(effect))
        at_samples = []
        if effect == OUTPUT and part.error:  # its delay changes no size
            at_samples = [part.error._replace(delay=0)]
        elif "sampled" in physics.outputs:
            at_samples = [Reading.late_by("sampled", 0, self._loop.delay)]
        fixed = [*loop.readings, *at_samples]

        def with_effect(phase: Expression) -> HeldLoop:
            now = [Reading("now", 0, phase, 0)] if "now" in physics.outputs else []
            return replace(loop, physics=physics, readings=(*fixed, *now), inputs=("u_i", "cause"))

        moves = "now" in physics.outputs and not all_zero(physics.C("now").flat)
        if cause == MISREADING or (cause == FORCE and self._force_is_held):
            yield with_effect(self._when if moves else _START)
            return
        marks = {repr(x): x for x in (_START, _END, *(reading.phase for reading in fixed))}
        for start, end in pairwise(sorted(marks.values(), key=_middle)):
            phase = start + (end - start) * self._where
            later = [_middle(reading.phase) > _middle(start) for reading in fixed]
            followers = frozenset(np.flatnonzero(later).tolist())
            before = with_effect(phase * self._when if moves else _START)
            yield replace(before, impulse=Impulse(phase, followers))
            if moves:
                after = with_effect(phase + (1 - phase) * self._when)
                yield replace(after, impulse=Impulse(phase, followers | {len(fixed)}))

    def _with_cause(self, physics: System, cause: str) -> System:
        """With the input "cause", per node. A force adds to the actuator's highest derivative."""
        if cause in (IMBALANCE, UNMODELLED):
            all_nodes = exact.identity(1) * self._loop.problem.size
            return connect(physics, static(load={"cause": all_nodes}))
        force = {"cause": self._actuator.B[:, None] / self._actuator.b}
        return System({**physics.rates, "x": {**physics.rates["x"], **force}}, physics.outputs)

    def _probe(self, effect: str) -> System:
        """The effect is the output "now", plus the output "sampled" as it was at the sample that
        the present u was computed from. The effect y is a reading of e itself."""
        actuator, one = self._actuator, exact.identity(1)
        if effect == WEIGHTED:
            weight = self._loop.problem.plant.unmodelled
            assert weight is not None
            A, B, C, D = realize(weight, "weight")
            if not len(A):
                return static(now={"y_i": D})
            rates = {"weight": {"weight": A, "y_i": B[:, None]}}
            return System(rates, {"now": {"weight": exact.exact([C]), "y_i": D}})
        outputs: dict[str, dict[str, Terms]] = {
            OUTPUT: {},
            DECAY: {"now": {"x": actuator.a[None, :]}},
            DRIVE: {"now": {"u_i": one * actuator.b, "emf": one * -actuator.b}},
            DISAGREEMENT: {"now": {"y_i": one}},
            EMF_DRIFT: {"now": {"emf": one}, "sampled": {"feedforward": -one}},
        }
        for k, row in enumerate(exact.identity(actuator.order)[:, None]):
            outputs[entry_of(k)] = {"now": {"x": row}}
            outputs[drift_of(k)] = {"now": {"x": row}, "sampled": {"x": -row}}
        return static(**outputs[effect])


def _gain(cause: str, part: _Part, bordered: HeldLoop) -> list[Product]:
    """The summands of the gain's numerator."""
    found = []
    for row in range(len(part.loop.readings), len(bordered.readings)):
        if cause == MISREADING:
            summands = [x._replace(minor=Minor((row,), (0,))) for x in part.from_error]
        else:
            summands = [
                x._replace(minor=Minor((*x.minor.signals, row), (*x.minor.inputs, 1)))
                for x in part.loop.summands
            ]
        found += [x._replace(delay=x.delay + bordered.readings[row].delay) for x in summands]
    return [x for x in found if not x.controller.is_zero()]


def _middle(phase: Expression) -> fmpq:
    return exact_values([phase], {})[0]
