"""What steady error the exported controller leaves at the samples.

Doubles hold a mode z = exp(λT) only to rounding, so that error is not exactly zero. But in a steady
state the controller's own equation ties e to the signals around it: e = Σ R(z) · signal, whatever
the plant. Each R is bounded at the modes in ball arithmetic. That bounds the error of every stable
loop, and regulation counts as proved if the bound is only rounding.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import reduce
from itertools import combinations, pairwise

import numpy as np
from flint import acb, acb_poly, acb_series, arb, arb_poly, fmpq, fmpq_poly

from ctrlpar.algebra import exact
from ctrlpar.algebra.exact import Exact, Floats
from ctrlpar.algebra.interval import Interval, precision
from ctrlpar.analysis.digital_sharing import SharingModes, held_actuator
from ctrlpar.analysis.regulation import plant_supplies
from ctrlpar.display.text import show
from ctrlpar.loop.built import BuiltLoop
from ctrlpar.loop.lifted import BITS
from ctrlpar.model.problem import Problem
from ctrlpar.model.scenario import Digital
from ctrlpar.proof.family import Point

_BITS = 1024  # a long controller's polynomial cancels by hundreds of bits near z = 1
_MOST_IN_Z = 1e-12  # how far rounding may move a mode
_HIGHER_TERMS = 3  # against which the lower ones are measured, as a mode may be held to spare
_STRIDE = fmpq(9, 8)  # from one end of a ball of eigenvalues to the other
#: A steady error above this part of what the signals can cause is not rounding.
TOLERANCE = 1e-6
_NAMES = {
    "u": "an actuator's input",
    "x": "an actuator's state",
    "e_derivatives": "the derivatives of e",
    "plant_state": "the plant's state",
    "plant_output": "the plant's output",
    "reference": "the reference",
}


def aliasing(problem: Problem, digital: Digital) -> str:
    """Why no error at the samples may mean little, or "".

    The samples cannot tell such a signal from a slower one, so they can be zero while e is not.
    """
    fastest = exact.roots(problem.exosystem.lasting).imag.max(initial=0)
    if fastest * digital.sample_time < np.pi * (1 - _MOST_IN_Z):
        return ""
    return (
        f"the signal at {show(fastest)} rad/s is not below the Nyquist frequency, so the error "
        "between the samples may be large"
    )


def rounding_errors(loop: BuiltLoop, forced: fmpq_poly | None = None) -> dict[str, float] | None:
    """Bounds b with |e| ≤ Σ b · |signal| for each steady term, by the signal's description.

    None unless they are only rounding. For a term with a power of t, |signal| is the largest of
    that term and its differences. The loop must be split.

    If the actuators are not as modelled, `forced` has the modes of the forces that this adds. The
    bounds then rest on the mean of the controllers' equations alone, on an undirected graph.
    """
    plant = loop.problem.plant
    with precision(_BITS):
        for inputs in combinations(range(plant.inputs), plant.outputs):
            each = [_errors_in(loop, k, inputs, forced) for k in range(plant.outputs)]
            if len(found := [x for x in each if x is not None]) == len(each):
                names = dict.fromkeys(name for errors in found for name in errors)
                return {name: max(x.get(name, 0.0) for x in found) for name in names}
    return None


def _errors_in(
    loop: BuiltLoop, output: int, inputs: tuple[int, ...], forced: fmpq_poly | None
) -> dict[str, float] | None:
    """In one output, from the controller's equations for so many `inputs` as there are outputs."""
    found: dict[str, float] = {}
    for name, top, bottom, modes in _relations(loop, output, inputs, forced):
        for mode, count in modes.complex_roots():
            above, below = (_around(loop, x, mode) for x in (top, bottom))
            if (bound := _bound_at(loop, above, below, mode, count)) is None:
                return None
            found[name] = max(found.get(name, 0.0), bound)
    return {name: bound for name, bound in found.items() if bound}


def holds_disagreement(loop: BuiltLoop, forced: fmpq_poly, span: Interval) -> bool:
    """Whether, at these modes, the controllers' equations leave the y_i apart only by rounding.

    In the sharing mode of λ, each is y_i = R(z, λ) · u plus the like for the rest of x. Balls cover
    the `span` of the eigenvalues. The plant has one input.
    """
    if span.low <= 0:
        return False
    ends = [span.low, span.low * _STRIDE]
    while ends[-1] < span.high:
        ends.append(ends[-1] * _STRIDE)
    rows, late = SharingModes(loop).controller_from("x"), loop.digital.link_delay
    delayed = [[p.left_shift(late * m) for p in x.values()] for m, x in enumerate(rows[::-1])]
    with precision(_BITS):
        for mode, count in forced.complex_roots():
            shifted = [[_around(loop, arb_poly(p), mode) for p in row] for row in delayed][::-1]
            for low, high in pairwise(ends):
                value = acb(Interval(low, high).ball())
                own, from_output, *others = (
                    sum(p * value**m for m, p in enumerate(column)) for column in zip(*shifted)
                )
                if mode.is_zero() and count == 1:  # under a constant u, y_i has no derivatives
                    others = []
                if any(
                    _bound_at(loop, x, from_output, mode, count) is None for x in (own, *others)
                ):
                    return False
    return True


def _solved_for(
    loop: BuiltLoop, output: int, inputs: tuple[int, ...]
) -> tuple[fmpq_poly, dict[tuple[str, int], fmpq_poly]]:
    """By Cramer's rule on the equations for these inputs, bottom · e = Σ top · (u or a signal)."""
    transfer, signals = loop.transfer, loop.signals
    errors = [k for k, (name, _) in enumerate(signals) if name == "e"]
    before, after = errors[:output], errors[output + 1 :]
    tops = {("u", j): fmpq_poly([]) for j in range(loop.problem.plant.inputs)}
    for k, j in enumerate(inputs):
        cofactor = transfer.minor([*inputs[:k], *inputs[k + 1 :]], [*before, *after])
        tops["u", j] = cofactor * (-1) ** (k + output)
    for k, signal in enumerate(signals):
        if k not in errors:
            tops[signal] = -transfer.minor(inputs, [*before, k, *after])
    return transfer.minor(inputs, errors), tops


def _relations(
    loop: BuiltLoop, output: int, inputs: tuple[int, ...], forced: fmpq_poly | None
) -> Iterator[tuple[str, arb_poly, arb_poly, fmpq_poly]]:
    """Each signal's description, the top and the bottom of its R, and the modes that it has.

    A signal of several numbers adds as many errors, so each top is multiplied by that count.
    """
    problem, (bottom, exactly) = loop.problem, _solved_for(loop, output, inputs)
    tops, from_error = {signal: arb_poly(x) for signal, x in exactly.items()}, arb_poly(bottom)
    modes = lasting = problem.exosystem.lasting if forced is None else forced
    # Where the reference moves an input that is not among these, the others must undo that.
    is_complete = len(inputs) == problem.plant.inputs or ("reference", 0) not in tops
    supplied = fmpq_poly([1])
    for factor in exact.factors(modes):  # the actuators need not produce what the plant does
        if forced is None and is_complete and plant_supplies(problem, supplied * factor):
            supplied *= factor
    modes //= supplied
    constant = fmpq_poly([0, 1])
    integrators = reduce(fmpq_poly.gcd, exactly.values())(constant + 1)
    at_zero = lasting.gcd(constant ** lasting.degree())
    is_held = integrators % at_zero == 0 and bottom(1) != 0  # doubles hold z = 1
    exactly_held = at_zero if is_held else fmpq_poly([1])
    modes //= modes.gcd(exactly_held)
    if forced is None and problem.actuator.emf is None:  # u and x then follow from the output
        d, *numerators = held_actuator(loop)
        count, order = problem.plant.inputs, problem.actuator.order
        name = "an actuator's output"
        if problem.allocation.has_directions:
            name = "the plant's input per node"
        for j in range(count):
            of_states = (n * tops.pop(("x", j * order + k)) for k, n in enumerate(numerators))
            whole = tops.pop(("u", j)) * d + sum(of_states)
            yield name, whole * count, from_error * numerators[0], modes
    for (name, _), top in tops.items():
        has = problem.exosystem.reference_polynomial if name == "reference" else modes
        has = has // has.gcd(exactly_held)
        if name == "e_derivatives" and has % constant == 0 and has % constant**2 != 0:
            has = has // constant  # a constant error has no ripple between the samples
        yield _NAMES[name], top * loop.controller.widths[name], from_error, has


def _around(loop: BuiltLoop, polynomial: arb_poly, mode: acb) -> acb_poly:
    """In z - exp(mode · T)."""
    return acb_poly(polynomial)(acb_poly([(mode * loop.step).exp(), 1]))


def _bound_at(
    loop: BuiltLoop, top: acb_poly, bottom: acb_poly, mode: acb, count: int
) -> float | None:
    """The sum of the sizes of R's first `count` Taylor coefficients, if they are only rounding.

    Its top and bottom are given `_around` the mode. The top must have its roots there, and R must
    be small beside its size a step h away. R's own higher terms are no measure of that size, as a
    zero of the controller near the mode makes them huge.
    """
    length = count + _HIGHER_TERMS
    above, below = (acb_series(p.coeffs(), prec=length) for p in (top, bottom))
    if below[0].contains(0):
        return None
    R = above / below
    rate = max(abs(complex(mode)), loop.problem.structure.slow_rate)
    h = arb(min(rate * float(loop.step), 1))

    def reach(series: acb_series, start: int, stop: int) -> arb:
        return sum((abs(series[k]) * h**k for k in range(start, stop)), arb(0))

    away = reach(above, count, length)
    if not reach(above, 0, count) <= _MOST_IN_Z / h * away:
        return None
    if not reach(R, 0, count) * reach(below, 0, length) <= TOLERANCE * away:
        return None
    total = sum((abs(R[k]) for k in range(count)), arb(0))
    return 0.0 if total.is_zero() else math.nextafter(float(total.upper()), math.inf)


def steady_error(loop: BuiltLoop, point: Point, poles: Floats) -> float | None:
    """A guaranteed lower bound on the steady error at the samples, at a rational point of W.

    It is relative to the error that such signals cause at the rates of the loop's `poles`. None if
    it cannot be worked out.
    """
    if loop.problem.plant.delay is not None:
        return None
    rates = np.abs(np.log(poles[np.abs(poles) > 1e-3].astype(complex)))
    probes = np.geomspace(rates.min(initial=1), rates.max(initial=1e-9), 3)
    with precision(BITS), suppress(ZeroDivisionError, ValueError):
        if (lifted := loop.lifted(point)) is None:
            return None
        found = [0.0]
        for S, V in _lasting_parts(loop):
            left = max(float(x.abs_lower()) for x in lifted.steady_error(S, V).flat)
            if left > 0:
                caused = [lifted.steady_error(S, V, offset) for offset in probes]
                found.append(left / max(left, *(abs(float(x)) for x in np.ravel(caused))))
        return max(found)
    return None


def _lasting_parts(loop: BuiltLoop) -> Iterator[tuple[Exact, Exact]]:
    """For each lasting mode, (S_p, V) such that its signals are v = V p with p' = S_p p."""
    exosystem = loop.problem.exosystem
    for factor, count in exact.distinct_factors(exosystem.lasting):
        rest = exosystem.polynomial // factor**count
        rows, pivots = exact.row_basis(exact.evaluated(rest, exosystem.S).T)
        yield (exosystem.S @ rows.T)[pivots], rows.T
