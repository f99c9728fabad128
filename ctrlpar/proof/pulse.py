"""The statement that a held system under a digital controller has all its poles inside a circle."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np
from flint import acb, acb_poly, acb_series, arb, fmpq, fmpq_mpoly, fmpq_poly

from ctrlpar.algebra.determinant import Minor
from ctrlpar.algebra.exact import Floats
from ctrlpar.algebra.expression import Parameter
from ctrlpar.algebra.held import Held, Pulse
from ctrlpar.algebra.interval import Undefined
from ctrlpar.algebra.numeric import add, batch_roots, multiply
from ctrlpar.algebra.ring import Ring, TooLarge
from ctrlpar.proof.budget import Budget
from ctrlpar.proof.family import Family, Graded, Point
from ctrlpar.proof.lag import Lag, Region

Polynomial = TypeVar("Polynomial", fmpq_poly, acb_poly)
_HIGHEST_DEGREE = 120  # the search's tables grow with its cube
_MULTIPLIED_OUT = 16  # samples of delay; a longer one is cheaper as a `Lag`


def bilinear(p: Polynomial, radius: fmpq, degree: int) -> Polynomial:
    """(1 - s)^degree · p(z) at z = radius · (1 + s)/(1 - s)."""
    kind = type(p)
    rising, falling = kind([radius, radius]), kind([1, -1])
    total, power = kind([]), kind([1])
    for k in range(degree, -1, -1):
        total = total * rising + power * p[k]
        power *= falling
    return total


class OneSample(Lag):
    """(1 - s)/(1 + s): the delay by one sample, in the bilinear variable."""

    def largest(self, alpha: fmpq, region: Region) -> arb:
        if alpha != 0:
            raise Undefined
        return arb(1)

    def chords(
        self, power: int, alpha: fmpq, low: arb, high: arb, region: Region
    ) -> tuple[list[tuple[acb, acb]], arb]:
        """f = exp(-2jk·atan ω) has |f''| ≤ (4k² + 4kω)/(1 + ω²)², and a chord errs by Δω² f''/8."""
        first, last = (acb(0, -2 * power * omega.atan()).exp() for omega in (low, high))
        bend = 4 * power * (power + high) / (1 + low * low) ** 2
        return [(first, last)], (high - low) ** 2 * bend / 8

    def at(self, s: acb_series, point: Region) -> acb_series:
        return (1 - s) / (1 + s)

    def response(self, s: Floats, values: Mapping[str, Floats]) -> Floats:
        return (1 - s) / (1 + s)

    def roots(self, coefficients: Floats, values: Mapping[str, Floats]) -> Floats:
        total, rising = coefficients[:, -1], np.ones(1)
        for term in coefficients.swapaxes(0, 1)[-2::-1]:
            rising = multiply(rising, np.ones(2))
            total = add(multiply(total, np.array([-1.0, 1.0])), multiply(term, rising))
        return batch_roots(total)


class Product(NamedTuple):
    """variable^power · controller(z) · z^-delay times one minor of a `Held` system."""

    minor: Minor
    controller: fmpq_poly
    delay: int
    power: int = 0


@dataclass(frozen=True, eq=False, kw_only=True)
class PulseFamily(Family):
    """χ(z, w) = Σ `summands` has no root with |z| ≥ `radius`, for any w in the box.

    The undelayed summand of the denominator must lead, so that χ is the characteristic polynomial
    up to a power of z. With `bounded`, also |Σ bounded| < |χ| on that circle, which bounds a gain.

    The enclosure's remainders become discs. A real polynomial whose coefficients are at most ε_k
    is, on the imaginary axis, no larger than Σ ±ε_k s^k with the signs +, +, -, -, +, ….
    The checker shows that no choice of the remainders puts a root on the axis or lowers the
    degree, so the true member is as stable as the polynomial that it tests.

    Attributes
    ----------
    variable : Parameter
        One that the held system does not have, such as a gain or an eigenvalue of the graph.
    poles : callable
        Gives the poles in floats, a row for each of so many points, from the parameters' columns.
        They only guide the search.
    unstable_pole : callable
        Gives, for a point, a pole that is certainly outside the circle, or else None.
    tolerance : float
        The remainders' relative size on the whole box. It falls as a region shrinks.
    """

    held: Held
    summands: tuple[Product, ...]
    variable: Parameter
    radius: fmpq
    poles: Callable[[Mapping[str, Floats], int], Floats]
    unstable_pole: Callable[[Point], complex | None]
    bounded: tuple[Product, ...] = ()
    tolerance: float = 1e-4
    _enclosed: dict[str, Family] = field(default_factory=dict, init=False)

    def poles_at(self, points: Floats) -> Floats:
        return self.poles(self.box.columns(points), len(points))

    @property
    def minors(self) -> list[Minor]:
        return sorted({x.minor for x in self.summands + self.bounded})

    @property
    def inner(self) -> list[str]:
        return [p.name for p in self.held.ring.parameters]

    def on(self, region: Region, budget: Budget) -> Family:
        key = repr(sorted(region.items()))
        if key not in self._enclosed:  # the checker asks for what the search has just used
            self._enclosed.clear()
            self._enclosed[key] = self._enclose(region, budget)
        return self._enclosed[key]

    def _enclose(self, region: Region, budget: Budget) -> Family:
        ring, whole = self.ring, self.region
        degree = self.held.order + self._controller_order + self._short_delay
        if degree > _HIGHEST_DEGREE:
            raise TooLarge(f"with its delays the loop has {degree} states, too many for a proof")
        widths = [region[x].radius / whole[x].radius for x in self.inner if whole[x].radius]
        tolerance = self.tolerance * float(max(widths, default=0)) ** 2
        pulse = self.held.enclose(self.minors, region, self.radius, tolerance, budget.spend)
        polynomials, remainders = (dict(zip(self.minors, x)) for x in _exactly(pulse, ring, region))
        loop, bounded = self._by_minor(self.summands), self._by_minor(self.bounded)

        def total(factors: dict[Minor, Graded]) -> Graded:
            scaled = ([polynomials[minor] * x for x in graded] for minor, graded in factors.items())
            return tuple(map(sum, zip(*scaled)))

        discs = [
            tuple(remainders[minor] * x for x in graded)
            for minor, graded in [*loop.items(), *bounded.items()]
        ]
        chi = total(loop)
        # A root at z = -radius goes to s = ∞, where the lost degree would hide it.
        if chi[0].degrees()[0] != degree:
            raise Undefined
        lag = OneSample() if len(chi) > 1 else None
        return Family(
            ring,
            chi[0],
            self.box,
            delayed=chi[1:],
            delay=lag,
            discs=tuple(discs),
            peak=total(bounded),
        )

    @property
    def _controller_order(self) -> int:
        return max(x.controller.degree() for x in self.summands + self.bounded)

    @property
    def _short_delay(self) -> int:
        delays = sorted({x.delay for x in self.summands + self.bounded})
        # Delays in a close chain are powers of one factor, whose terms largely cancel.
        gaps = np.diff([0, *delays, math.inf])
        return ([0, *delays])[int(np.argmax(gaps > _MULTIPLIED_OUT))]

    def _by_minor(self, summands: tuple[Product, ...]) -> dict[Minor, Graded]:
        """What multiplies each of the held system's minors, in s and by power of the lag."""
        ring, short = self.ring, self._short_delay
        longest = max(x.delay for x in self.summands + self.bounded)
        found = {x.minor: [0 * ring.one] * (1 + longest - short) for x in summands}
        for minor, controller, delay, power in summands:
            early = min(delay, short)
            shifted = controller.left_shift(short - early)
            mapped = bilinear(shifted, self.radius, self._controller_order + short)
            factor = ring.generator(self.variable) ** power / self.radius ** (delay - early)
            found[minor][delay - early] += ring.lift(mapped) * factor
        return {minor: tuple(graded) for minor, graded in found.items()}

    def failure_at(self, point: Point) -> str | None:
        if (failure := Family(self.ring, self.ring.one, self.box).failure_at(point)) is not None:
            return failure
        return None if self.unstable_pole(point) is None else "unstable"

    def worst_root_at(self, point: Point) -> complex | None:
        return self.unstable_pole(point)


def _exactly(pulse: Pulse, ring: Ring, region: Region) -> tuple[list[fmpq_mpoly], list[fmpq_mpoly]]:
    """Each minor's polynomial, and the one that bounds its remainder on the axis.

    A generator stands for its parameter's place in the region. The model's variable may be linear
    in the parameter's reciprocal instead, but it runs over the same [-1, 1] either way.
    """
    model = pulse.polynomials
    place = {p.name: 1 + k for k, p in enumerate(ring.parameters)}
    images = list(ring.context.gens())
    for name in pulse.names:
        images[place[name]] = (images[place[name]] - region[name].middle) / region[name].radius
    polynomials, remainders = [], []
    for coefficients, radius in zip(model.coefficients.swapaxes(0, 1), model.radius):
        terms = {}
        for monomial, k in np.argwhere(coefficients):
            powers = [int(k)] + [0] * len(ring.variables)
            for name, power in zip(pulse.names, model.basis.powers[monomial]):
                powers[place[name]] = power
            terms[tuple(powers)] = binary(coefficients[monomial, k])
        polynomials.append(ring.context.from_dict(terms).compose(*images))
        signed = [binary(x) * (1, 1, -1, -1)[k % 4] for k, x in enumerate(radius)]
        remainders.append(ring.lift(fmpq_poly(signed)))
    return polynomials, remainders


def binary(value: float) -> fmpq:
    """The very value of a double, not the decimal that it prints as."""
    return fmpq(*float(value).as_integer_ratio())
