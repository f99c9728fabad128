"""The plant, the actuators and the law as typeset equations."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from flint import fmpq_poly

from ctrlpar.algebra import exact
from ctrlpar.algebra.arrays import expressions
from ctrlpar.algebra.exact import Exact
from ctrlpar.algebra.expression import Expression, all_zero, as_expression
from ctrlpar.display import mathml
from ctrlpar.display.mathml import Math, equals, expression, matrix, notation
from ctrlpar.laws.controller import Controller
from ctrlpar.laws.known_system import KnownSystem, polynomials
from ctrlpar.model.actuator import Actuator
from ctrlpar.model.exosystem import Exosystem
from ctrlpar.model.factors import S
from ctrlpar.model.minors import Transfer
from ctrlpar.model.plant import Plant
from ctrlpar.model.sections import Formula
from ctrlpar.model.transfer import Ratio
from ctrlpar.report.html import Equations, Folded, Item

_ROUNDING = 1e-12  # a real part that is this small beside the largest root is shown as 0
_WIDEST_ROW = 6  # poles in one row of a transfer matrix
_TRANSFER_NAMES = {"tf": "K(s)", "reference_filter": "F(s)"}


def _as_written(ratio: Ratio | Formula) -> Expression:
    if isinstance(ratio, Formula):
        return ratio.written
    if ratio.written is not None:
        return ratio.written
    top, bottom = (
        sum(x * S ** (len(p) - k) if k < len(p) else x for k, x in enumerate(p, 1))
        for p in (ratio.top, ratio.bottom)
    )
    return as_expression(top / bottom)


def plant_equations(plant: Plant) -> list[Item]:
    """As the user gave it: a transfer function, or matrices."""
    items: list[Item] = []
    if plant.function is not None:
        items.append(
            "The plant is a Python function. This is what it returns at the nominal point."
        )
    if (ratio := plant.ratio) is not None:
        written = _as_written(ratio)
        if plant.delay is not None and (ratio.delay is None or ratio.written is None):
            written = written * (-plant.delay * S).exp()
        items.append(Equations([equals("G(s)", expression(written))]))
    else:
        u = "u_p" if plant.delay is None else "u_p(t − τ)"
        given = {name: x for name, x in vars(plant.matrices).items() if not all_zero(x.flat)}
        rate = f"x' = {'A x + ' if 'A' in given else ''}B {u}{' + E v' if 'E' in given else ''}"
        output = f"y = C x + D {u}" if "D" in given else "y = C x"
        lines = [notation(rate), notation(output)]
        if plant.delay is not None:
            lines.append(equals("τ", expression(plant.delay)))
        items += [Equations(lines), Equations([equals(x, matrix(M)) for x, M in given.items()])]
    if plant.unmodelled is not None:
        weight = equals("weight(s)", expression(_as_written(plant.unmodelled)))
        items += [
            "Unmodelled dynamics act on each input, as any stable Δ with a peak gain of 1 or less:",
            Equations([notation("G_true = G (1 + weight Δ)"), weight]),
        ]
    return items


def signal_equations(exosystem: Exosystem) -> Folded:
    given = {"S": exosystem.S, "F": exosystem.F, "v(0)": exosystem.v0[:, None]}
    lines = ["v' = S v", "y_0 = F v", "e = y − y_0"]
    if not all_zero(exosystem.D.flat):
        given["D_v"] = exosystem.D
        lines.append("disturbance = D_v v")
    matrices = Equations([equals(name, matrix(M)) for name, M in given.items()])
    return Folded(
        "The reference and the disturbances", [Equations([*map(notation, lines)]), matrices]
    )


def actuator_equations(actuator: Actuator, has_directions: bool) -> Equations:
    """Of the common model. Nodes that differ from it are listed apart."""
    bottom = S**actuator.order
    for power in reversed(range(actuator.order)):
        bottom = bottom - (as_expression(actuator.a[power]) * S**power if power else actuator.a[0])
    drive = "u_i" if actuator.emf is None else "(u_i − emf)"
    lag = mathml.product([expression(as_expression(actuator.b) / bottom), notation(drive)])
    total = "u_p = ∑_i direction_i y_i" if has_directions else "u_p = ∑_i y_i"
    lines = [equals("y_i", lag), notation(total)]
    if actuator.emf is not None:
        felt = [mathml.bracketed(matrix(actuator.emf)), notation("y")]
        if not actuator.emf_is_factor:
            felt = [matrix(actuator.emf), notation("x")]
        lines.append(equals("emf", mathml.product(felt)))
    return Equations(lines)


def _factored(top: fmpq_poly, bottom: fmpq_poly) -> Expression:
    """A gain and real factors, the slowest first, so that poles and zeros can be read off."""
    if top.is_zero():
        return as_expression(0)
    sides = []
    for gain, polynomial in [(top.coeffs()[-1] / bottom.coeffs()[-1], top), (1, bottom)]:
        side, found = as_expression(gain), exact.roots(polynomial).astype(complex)
        found.real[np.abs(found.real) < _ROUNDING * np.abs(found).max(initial=0)] = 0
        roots = [complex(z) for z in sorted(found, key=abs) if z.imag >= 0]
        for z in dict.fromkeys(roots):
            factor = S**2 - 2 * z.real * S + abs(z) ** 2 if z.imag else S - z.real
            side = side * factor ** roots.count(z)
        sides.append(side)
    return sides[0] / sides[1]


def _transfer_matrix(system: KnownSystem) -> Math | None:
    """None if it would be harder to read than the matrices."""
    K = Transfer.of(system.A, system.B, system.C, system.D)
    rows = [
        [(top // (common := top.gcd(K.denominator)), K.denominator // common) for top in row]
        for row in K.numerators
    ]
    width = max(sum(bottom.degree() for _, bottom in row) for row in rows)
    if system.D.size > 1 and width > _WIDEST_ROW:
        return None
    return matrix([[_factored(*entry) for entry in row] for row in rows])


def law_parameters(table: Mapping[str, object]) -> tuple[list[Item], dict[str, object]]:
    """The transfer functions and matrices in a law's table, and what remains of that table."""
    lines, rest = [], dict(table)
    for key, name in _TRANSFER_NAMES.items():
        if key in rest:
            factored = _factored(*polynomials(str(rest.pop(key)), key))
            lines.append(equals(name, expression(factored)))
    given: dict[str, Any] = {key: rest.pop(key) for key in "ABJCDR" if key in rest}
    matrices = Equations(
        [equals(key, matrix(expressions(M, key))) for key, M in given.items() if np.size(M)]
    )
    is_system = given.keys() == set("ABCD") and np.size(given["A"])
    if is_system and (K := _transfer_matrix(KnownSystem.of(**given, name="K"))):
        return [Equations([equals("K(s)", K), *lines]), Folded("K as matrices", [matrices])], rest
    return [x for x in (matrices, Equations(lines)) if x.parts], rest


def node_equations(controller: Controller) -> list[Item]:
    """What any law computes, from the very numbers that the proof is about."""
    if controller.size > mathml.LARGEST_MATRIX:
        return []

    def signal(name: str) -> Math:
        text = name.removeprefix("d_").replace("_", " ")
        return mathml.words(f"d({text})" if name.startswith("d_") else text)

    def equation(left: Math, terms: Mapping[str, Exact], height: int) -> Equations:
        parts: list[Math] = []
        for name, gain in terms.items():
            if not all_zero(gain.flat):
                shown = matrix(gain.reshape(height, -1))
                if gain.size == 1 and gain.item() < 0:
                    shown = mathml.bracketed(shown)
                before = [mathml.operator("+")] if parts else [left, mathml.operator("=")]
                parts.append(mathml.row(*before, mathml.product([shown, signal(name)])))
        return Equations(parts, continued=True)

    rate = mathml.fraction(mathml.words("d"), mathml.words("dt"))
    lines: list[Item] = [
        equation(mathml.product([rate, signal(part.name)]), part.inputs, part.size)
        for part in controller.parts
    ]
    legend = (
        "x is the actuator's state, and d(z) is Σ a_ij (z_i − z_j) over the neighbours j. "
        "Any shortfall is the input that is applied less the one asked for, so 0 within the limits."
    )
    command = equation(signal("u"), controller.gains, controller.inputs)
    return [Folded("What each node computes, in numbers", [command, *lines, legend])]
