"""The places where the sum loop can be broken: at each sensor, and at each input of the plant.

A factor f on a channel multiplies exactly those terms of χ whose minor passes it. So χ is of
degree one in each channel's factor, whatever the others do.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from ctrlpar.algebra.determinant import Minor
from ctrlpar.model.plant import Plant


class Channel(NamedTuple):
    side: str  # "sensor" or "input"
    number: int

    def is_in(self, minor: Minor) -> bool:
        return self.number in (minor.signals if self.side == "sensor" else minor.inputs)

    def __str__(self) -> str:
        return f"{self.side} {self.number}"


def sensors(plant: Plant) -> tuple[Channel, ...]:
    return tuple(Channel("sensor", k) for k in range(plant.outputs))


def inputs(plant: Plant) -> tuple[Channel, ...]:
    return tuple(Channel("input", k) for k in range(plant.inputs))


def passed(minor: Minor, channels: Sequence[Channel]) -> int:
    """The power to which a factor on all of `channels` enters that minor's term."""
    return sum(channel.is_in(minor) for channel in channels)
