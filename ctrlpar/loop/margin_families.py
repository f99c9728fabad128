"""χ with another gain, a phase lag or more delay on some channels, as families for the prover.

All are of the model without its unmodelled dynamics, and on its true dead time.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from flint import fmpq, fmpq_mpoly

from ctrlpar.algebra.box import Box
from ctrlpar.algebra.determinant import Minor
from ctrlpar.algebra.exact import rational
from ctrlpar.algebra.expression import Parameter
from ctrlpar.algebra.ring import Ring, times
from ctrlpar.loop.channels import Channel, passed
from ctrlpar.loop.characteristic import Characteristic
from ctrlpar.loop.polynomials import LoopPolynomials
from ctrlpar.proof.family import Family


def with_gain(loop: Characteristic, channel: Channel, rising: bool) -> Family:
    """With that channel's gain multiplied, or divided, by 1 + the auxiliary variable."""
    factor = 1 + loop.ring.generator(loop.auxiliary)
    chi = loop.polynomials.total(lambda minor: factor ** int(channel.is_in(minor) == rising))
    return loop.family(chi, loop.box)


def takes_more_delay(loop: Characteristic, channels: Sequence[Channel]) -> bool:
    """A family has one delay, so more of it must act on the very terms that the plant's does."""
    terms = loop.polynomials.terms
    return not loop.polynomials.delayed or all(passed(x, channels) == x.size for x in terms)


def with_delay(loop: Characteristic, channels: Sequence[Channel], seconds: float) -> Family:
    """With any further delay from 0 to `seconds`, the same on all of `channels`."""
    if not takes_more_delay(loop, channels):
        raise ValueError("A family cannot hold two different delays.")
    chi = [0 * loop.ring.one] * (len(channels) + 1)
    for minor, term in loop.polynomials.terms.items():
        chi[passed(minor, channels)] += term
    further, own = loop.auxiliary * rational(seconds), loop.stability().delay
    delay = further if own is None else own + further
    return Family(loop.ring, chi[0], loop.box, fixed=loop.fixed, delayed=(*chi[1:],), delay=delay)


def varying_factors(loop: Characteristic, family: Family) -> list[Family]:
    """Families that are all stable exactly if `family` is, given that the loop itself is.

    Axes that do not interact give χ a factor each, and a factor costs far less to prove than the
    product. One that holds neither a margin's variable nor a delay is a factor of χ as it stands.
    """
    ring, z = family.ring, family.ring.generator(loop.auxiliary)  # it stands for z here
    position = 1 + [p.name for p in ring.parameters].index(loop.auxiliary.name)
    is_taken = family.delayed and any(p.degrees()[position] > 0 for p in family.chi)
    if loop.polynomials.outputs == 1 or is_taken:
        return [family]
    own = [k for k, p in enumerate(ring.parameters, 1) if p.name.startswith(loop.auxiliary.name)]
    found = []
    whole = sum((p * z**k for k, p in enumerate(family.chi)), 0 * ring.one)
    for factor, _ in whole.factor()[1]:
        if not any(factor.degrees()[k] for k in own):
            continue
        if factor.degrees()[0] == 0:
            return [family]
        chi = [factor]
        while family.delayed and chi[-1].degrees()[position] > 0:
            higher, lowest = divmod(chi.pop(), z)
            chi += [lowest, higher]
        delay = family.delay if chi[1:] else None
        found.append(family.replace(polynomial=chi[0], delayed=tuple(chi[1:]), delay=delay))
    return found or [family]


class Independent:
    """Each of `channels` gets its own variable t from -1 to 1. `names` are theirs.

    Its gain becomes (1 + t)/(1 - t), or its phase turns by (1 + jt)/(1 - jt). Stretching the
    ranges k times so covers all gains within a factor (1 + k)/(1 - k), or phases within 2 atan k.
    """

    def __init__(self, loop: Characteristic, channels: Sequence[Channel]) -> None:
        self._loop, self._channels = loop, channels
        self.names = [f"{loop.auxiliary.name}{k}" for k in range(len(channels))]
        self._variables = [Parameter(name, 0, range=(-1, 1)) for name in self.names]
        self._ring = ring = Ring([*loop.ring.variables, *self._variables])
        images = [ring.s, *map(ring.generator, loop.ring.variables)]

        def moved(polynomial: fmpq_mpoly) -> fmpq_mpoly:
            return polynomial.compose(*images, ctx=ring.context)

        ring.divisors += map(moved, loop.ring.divisors)
        old = loop.polynomials
        plant, agents = ({x: moved(p) for x, p in part.items()} for part in (old.plant, old.agents))
        self._polynomials = LoopPolynomials(plant, agents, old.outputs, old.delayed)

    def _signed(self, minor: Minor) -> list[fmpq_mpoly]:
        """With the denominators cleared, the minor's term has a factor 1 + x for each of these."""
        pairs = zip(self._channels, map(self._ring.generator, self._variables))
        return [t if channel.is_in(minor) else -t for channel, t in pairs]

    def _family(self, chi: Sequence[fmpq_mpoly], variables: Sequence[Parameter]) -> Family:
        box = Box([*self._loop.plant_box.parameters, *variables])
        return self._loop.stability().replace(
            ring=self._ring, polynomial=chi[0], delayed=tuple(chi[1:]), box=box
        )

    def gains(self) -> Family:
        chi = self._polynomials.total(lambda minor: math.prod(1 + t for t in self._signed(minor)))
        return self._family(chi, self._variables)

    def phases(self, scale: fmpq | int = 1) -> Family:
        """The turned χ is R + jI, with R and I real polynomials. Times its mirror image, which has
        every phase reversed, it is R² + I². That is real, and stable exactly if both are."""

        def factor(minor: Minor) -> tuple[fmpq_mpoly, fmpq_mpoly]:
            real, imaginary = self._ring.one, 0 * self._ring.one
            for t in self._signed(minor):
                real, imaginary = real - imaginary * t * scale, imaginary + real * t * scale
            return real, imaginary

        R = self._polynomials.total(lambda minor: factor(minor)[0])
        I = self._polynomials.total(lambda minor: factor(minor)[1])  # noqa: E741
        product = [0 * self._ring.one] * (2 * len(R) - 1)
        for j in range(len(R)):
            for k in range(len(R)):
                product[j + k] += times(R[j], R[k]) + times(I[j], I[k])
        first = Parameter(self.names[0], 0, range=(0, 1))  # the mirror image has the other half
        return self._family(product, [first, *self._variables[1:]])
