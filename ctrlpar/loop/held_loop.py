"""Physics under held inputs, closed by a digital controller: the sum loop, or a sharing mode.

With G(z) the physics and K(z) the controller, both with their denominators,

    χ = d · dc · det(I - K G) = Σ (the physics' minor) · (the controller's minor),

by the Cauchy–Binet formula, as in `loop/polynomials.py`.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from flint import fmpq, fmpq_poly

from ctrlpar.algebra.box import Box
from ctrlpar.algebra.determinant import Minor
from ctrlpar.algebra.exact import Array, Floats
from ctrlpar.algebra.expression import Expression, Parameter, as_expression
from ctrlpar.algebra.held import Held, Impulse
from ctrlpar.algebra.ring import Ring, TooLarge
from ctrlpar.algebra.system import System
from ctrlpar.model.minors import Transfer
from ctrlpar.proof.family import Point
from ctrlpar.proof.pulse import Product, PulseFamily

_MOST_MINORS = 500


class Reading(NamedTuple):
    """An entry of one of the physics' signals, at a phase of the step, `delay` steps ago."""

    signal: str
    entry: int
    phase: Expression
    delay: int

    @classmethod
    def late_by(cls, signal: str, entry: int, samples: fmpq) -> Reading:
        """What was sampled so long before u changes."""
        return cls(signal, entry, as_expression(samples.ceil() - samples), int(samples.ceil()))


def closing_minors(controller: Transfer, heard: Sequence[int]) -> dict[Minor, fmpq_poly]:
    """What multiplies each minor of the physics in χ, if reading k is the input `heard[k]`."""
    inputs = len(controller.numerators)
    if math.comb(len(heard) + inputs, inputs) > _MOST_MINORS:
        raise TooLarge("the controller has too many inputs and outputs for a digital proof")
    return {
        Minor(signals, chosen): controller.minor(chosen, [heard[k] for k in signals]) * (-1) ** size
        for size in range(inputs + 1)
        for signals in itertools.combinations(range(len(heard)), size)
        for chosen in itertools.combinations(range(inputs), size)
    }


@dataclass(frozen=True, eq=False)
class HeldLoop:
    """See `PulseFamily` for the summands, the variable and the poles.

    Attributes
    ----------
    physics : System
        In continuous time, with numbers and expressions.
    readings : tuple of Reading
        The outputs that the summands' minors count.
    ranges : Box
        They replace those of the physics' parameters.
    inputs : tuple of str
        The physics' inputs that the minors count. All are held, unless the last is the `impulse`.
    """

    physics: System
    readings: tuple[Reading, ...]
    summands: tuple[Product, ...]
    step: fmpq
    variable: Parameter
    ranges: Box
    poles: Callable[[Mapping[str, Floats], int], Floats]
    unstable_pole: Callable[[Point, fmpq], complex | None] = lambda point, radius: None
    inputs: tuple[str, ...] = ("u_i",)
    impulse: Impulse | None = None

    def family(self, radius: fmpq, bounded: Sequence[Product] = ()) -> PulseFamily:
        """Says that every pole has |z| < radius, and that |Σ bounded| < |χ| on that circle."""
        physics = self.physics
        C = np.array([self._rows(x.signal)[x.entry] for x in self.readings])
        phases = [x.phase for x in self.readings]
        held = Held(physics.A, physics.B(self.inputs), C, self.step, phases, self.impulse)
        ring = Ring([*held.entries, self.variable])
        ring.ratios(held.entries)  # so that its divisors are proved not to vanish
        return PulseFamily(
            ring,
            ring.one,
            self.ranges.for_parameters(ring.parameters),
            held=held,
            summands=self.summands,
            bounded=tuple(bounded),
            variable=self.variable,
            radius=radius,
            poles=self.poles,
            unstable_pole=lambda point: self.unstable_pole(point, radius),
        )

    def _rows(self, signal: str) -> Array:
        """On the state and the inputs."""
        physics = self.physics
        if signal in physics.rates:
            direct = np.zeros((physics.widths[signal], physics.B(self.inputs).shape[1]), int)
        else:
            direct = physics.matrix(signal, self.inputs)
        return np.hstack([physics.C(signal).astype(object), direct.astype(object)])
