"""Which coefficients of the plant's transfer function are only noise from a conversion.

One rule serves every plant, however it was given, because it looks only at the plant's matrices.
The coefficients at either end of a numerator, or at the low end of the denominator, are noise if

- they are lost when each number of the plant changes by 6e-14, relatively; or
- at the plant's own rates they are below 1e-12 of the coefficient that follows them; or
- they are below 1e-3 of it, and are a few units in the last place of the denominator's coefficient,
  which is what `ss2tf` leaves when it subtracts one polynomial from another.

Noise at the high end would make false zeros. At the low end it would move a zero or a pole off the
origin. The plant's numbers stay as given, and a proof is about those.
"""

from __future__ import annotations

import numpy as np
from flint import arb, fmpq, fmpq_poly

from ctrlpar.algebra import exact
from ctrlpar.algebra.determinant import DENOMINATOR, Minor
from ctrlpar.algebra.exact import Array, Exact, Floats
from ctrlpar.algebra.numeric import batch_roots
from ctrlpar.model.minors import EMF, minors_in
from ctrlpar.model.open_loop import OpenLoop

_LAST_PLACES = 256  # by how many units of 2^-52 the plant's numbers are shaken
_SHAKES = 2
_NEGLIGIBLE = 1e-12
_LEFTOVER = 1e-3
_LEFTOVER_BITS = 12  # a leftover is a whole number of this length, times a power of two
_PRINTED = 1e-8  # NumPy prints nine digits
#: Noise that is seen at the nominal plant may be this much larger elsewhere in W.
_GROWTH = 1e3
#: Noise scales with the fastest pole, unless that is so far above the slowest that it is parasitic.
_SPAN_FOR_COEFFICIENTS, _SPAN_FOR_POLES = 1e3, 1e6
_POLE_RESOLUTION = 2.0**-43


class Rounding:
    """Tells noise from signal in the minors of one plant.

    Attributes
    ----------
    unit : fmpq
        A power of two near the poles. In s/unit no coefficient leaves the range of doubles.
    nominal : dict
        The nominal plant's exact minors, without the noise.
    notes : list of str
        What was taken as noise there.
    resolution : float
        How far, in rad/s, noise may have moved a pole or a zero that should lie on the axis.
    """

    def __init__(self, open_loop: OpenLoop) -> None:
        self._plant, box = open_loop.plant, open_loop.box
        system = open_loop.exact_at(box.exact_point(box.nominal))
        given = minors_in(system, self._plant)
        self.unit = _typical_rate(given[DENOMINATOR])
        values = self.in_floats(given)
        self._floor, rng = np.zeros_like(values), np.random.default_rng(0)
        for _ in range(_SHAKES):
            shaken = minors_in(system.map(lambda gain: _shaken(gain, rng)), self._plant)
            moved = self.in_floats({minor: p - given[minor] for minor, p in shaken.items()})
            self._floor = np.maximum(self._floor, np.abs(moved))
        self._find_rates(values[0], float(np.abs(open_loop.actuator.poles).max()))
        noise = self.noise(values[None])[0]
        self._floor = np.where(noise, np.maximum(self._floor, _GROWTH * np.abs(values)), 0)
        self.nominal = without(given, noise)
        self.notes = [
            note
            for minor in given
            for note in self._describe(minor, given[minor], self.nominal[minor])
        ]

    def _find_rates(self, d: Floats, actuator: float) -> None:
        """The rates, in the unit, at which the high and the low ends are judged."""
        unit = float(self.unit)
        own = (actuator or 1.0) / unit
        d = np.where(np.abs(d) > self._floor[0], d, 0)
        fastest = np.abs(batch_roots(np.trim_zeros(d, "b"))).max(initial=0)
        if fastest < own * _NEGLIGIBLE:  # integrators have no rate of their own
            fastest = own
        rate = min(fastest, _SPAN_FOR_COEFFICIENTS * own)
        at_origin = _negligible(d[::-1], d[::-1] != 0, np.log(rate), np.log(_NEGLIGIBLE))
        slowest = np.abs(batch_roots(d[~at_origin[::-1]])).min(initial=own)
        self._high, self._low = fastest, min(fastest, _SPAN_FOR_COEFFICIENTS * slowest)
        self.resolution = _POLE_RESOLUTION * min(fastest, _SPAN_FOR_POLES * slowest) * unit
        # The size of each coefficient of d if nothing cancelled in it.
        self._sizes = np.atleast_1d(np.poly(-np.abs(batch_roots(d))))

    def in_floats(self, minors: dict[Minor, fmpq_poly]) -> Floats:
        """In s/unit, highest power first, with a monic d still monic."""
        order, stretch = self._plant.order, fmpq_poly([0, self.unit])
        scaled = (p(stretch) / self.unit**order for p in minors.values())
        return np.array([exact.descending(p, order + 1) for p in scaled])

    def noise(self, minors: Floats) -> Array:
        """A mask on (points, minors, powers) of the ends that are noise or zero."""
        real = ~(np.abs(minors) <= self._floor)
        leftover = _is_short(minors) & (np.abs(minors) <= _NEGLIGIBLE * self._sizes)
        leftover[:, 0] = False
        limit = np.log(np.where(leftover, _LEFTOVER, _NEGLIGIBLE))
        high = _negligible(minors, real, -np.log(self._high), limit)
        high[:, 0] = False
        ascending = (x[..., ::-1] for x in (minors, real & ~high, limit))
        minors, real, limit = ascending
        return high | _negligible(minors, real, np.log(self._low), limit)[..., ::-1]

    def _describe(self, minor: Minor, given: fmpq_poly, kept: fmpq_poly) -> list[str]:
        dropped = [k for k, x in enumerate(given.coeffs()) if x != kept[k]]
        high, low = ([k for k in dropped if (k > kept.degree()) == side] for side in (True, False))
        root = "pole" if minor == DENOMINATOR else "zero"
        effects = [(high, "would make false zeros"), (low, f"would move a {root} off the origin")]
        return [
            f"{_terms(given, powers)} in {self._name(minor)}, which {effect}"
            for powers, effect in effects
            if powers
        ]

    def _name(self, minor: Minor) -> str:
        if minor == DENOMINATOR:
            return "the monic denominator"
        if self._plant.is_scalar:
            return "the numerator of the emf" if minor == EMF else "the numerator"
        inputs, outputs = (
            " and ".join(str(k + 1) for k in ports) for ports in (minor.inputs, minor.signals)
        )
        return f"the numerator from input {inputs} to output {outputs}"


def without(minors: dict[Minor, fmpq_poly], noise: Array) -> dict[Minor, fmpq_poly]:
    """The polynomials with the coefficients that `Rounding.noise` marks set to zero."""
    return {
        minor: fmpq_poly([0 if drop else p[k] for k, drop in enumerate(mask[::-1])])
        for (minor, p), mask in zip(minors.items(), noise)
    }


def _typical_rate(d: fmpq_poly) -> fmpq:
    """The power of two nearest the geometric mean of the roots that are not zero."""
    power, last = next((k, x) for k, x in enumerate(d.coeffs()) if x != 0)
    return fmpq(2) ** round(exact.binary_exponent(last) / max(1, d.degree() - power))


def _shaken(gain: Exact, rng: np.random.Generator) -> Exact:
    result, places = gain.copy(), np.nonzero(gain != 0)
    steps = rng.integers(-_LAST_PLACES, _LAST_PLACES, len(places[0]))
    result[places] *= np.array([1 + fmpq(int(k), 2**52) for k in steps], dtype=object)
    return result


def _negligible(values: Floats, real: Array, log_step: float, log_limit: Floats | float) -> Array:
    """The longest run from the start of the last axis that is negligible beside what follows it.

    Each place weighs exp(log_step) times more than the one before. What is not `real` is always
    negligible, and never ends a run.
    """
    places = np.arange(values.shape[-1])
    with np.errstate(all="ignore"):
        sizes = np.where(real, np.log(np.abs(values)) + places * log_step, -np.inf)
    before = np.roll(np.maximum.accumulate(sizes - log_limit, axis=-1), 1, axis=-1)
    before[..., 0] = -np.inf
    end = np.where(before < sizes, places, 0).max(axis=-1, keepdims=True)
    return (places < end) | ~real.any(axis=-1, keepdims=True)


def _is_short(values: Floats) -> Array:
    with np.errstate(invalid="ignore"):
        whole = np.ldexp(np.frexp(values)[0], _LEFTOVER_BITS)
        return np.abs(whole - np.round(whole)) <= _PRINTED * np.abs(whole)


def _terms(polynomial: fmpq_poly, powers: list[int]) -> str:
    def term(k: int) -> str:
        number = arb(polynomial[k]).str(3, radius=False)
        return number + ("" if k == 0 else " s" if k == 1 else f" s^{k}")

    if len(powers) > 3:
        return f"the terms from {term(powers[-1])} to {term(powers[0])}"
    return " and ".join(map(term, reversed(powers)))
