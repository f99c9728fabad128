"""What every kind of run starts from, and what it records."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ctrlpar.algebra.exact import Array, Floats
from ctrlpar.errors import InputError, suggest
from ctrlpar.laws.agent import Agent
from ctrlpar.model.hardware import Hardware
from ctrlpar.model.problem import Problem
from ctrlpar.model.scenario import Digital, Event
from ctrlpar.simulation.linear import first_sources
from ctrlpar.simulation.record import Signals

PLANT_SIGNALS = ("y", "y0", "e")
SIGNALS = (*PLANT_SIGNALS, "y_i", "u_i", "spread")

InitialState = ArrayLike | Mapping[str, ArrayLike | Mapping[object, ArrayLike]]


@dataclass(frozen=True)
class Run:
    """`start` holds each state under its name in the wiring, those of the nodes one row each."""

    problem: Problem
    agent: Agent
    point: Floats
    hardware: Hardware
    start: Mapping[str, Floats]
    signals: Collection[str]
    events: tuple[Event, ...]
    digital: Digital | None
    has_mismatch: bool
    seed: int
    end: float = 0.0

    @property
    def size(self) -> float:
        """Of the initial state."""
        parts = (values for name, values in self.start.items() if name != "one")
        return max(float(np.abs(values).max(initial=0)) for values in parts)

    @property
    def delay(self) -> float:
        return float(self.problem.open_loop.delay_at(self.point))

    @property
    def node_states(self) -> list[str]:
        return ["x", *(part.name for part in self.agent.controller.parts)]

    @property
    def splits(self) -> bool:
        """Whether the agents stay alike, so that their mean can be solved apart."""
        has_directions = self.problem.allocation.has_directions
        return not (self.events or self.has_mismatch or self.digital or has_directions)

    def plant_signals(self, outputs: Signals) -> Signals:
        """y, y0 and e. With one input and one output they have no axis but time."""
        index = 0 if self.problem.plant.is_scalar else slice(None)
        return {name: outputs[name][index] for name in PLANT_SIGNALS}

    def all_signals(self, outputs: Signals, hardware: Hardware, active: Array) -> Signals:
        """The plant's signals, y_i, u_i and the spread. A lost actuator's u_i is set to 0."""
        y_i, u_i = outputs["y_i"], outputs["u_i"]
        u_i[~np.repeat(active, hardware.per_node)] = 0
        spread = spread_of(y_i, hardware, active)
        return self.plant_signals(outputs) | {"y_i": y_i, "u_i": u_i, "spread": spread}


def initial_states(
    problem: Problem, agent: Agent, given: InitialState, seed: int
) -> dict[str, Floats]:
    N, parts = problem.size, agent.controller.parts
    shapes = {
        "plant": (problem.plant.order,),
        "actuators": (N, problem.allocation.per_node * problem.actuator.order),
        "controllers": (N, agent.controller.size),
    }
    if not isinstance(given, Mapping):
        if isinstance(given, str) or np.ndim(given) == 0:
            given = dict.fromkeys(shapes, given)
        else:  # in the order of closed_loop's states: part by part
            sizes = [*shapes["plant"], N * shapes["actuators"][1], *(N * x.size for x in parts)]
            whole = _numbers(given, (sum(sizes),), "")
            plant, actuators, *own = np.split(whole, np.cumsum(sizes)[:-1])
            controllers = np.hstack([np.zeros((N, 0)), *(x.reshape(N, -1) for x in own)])
            given = dict(zip(shapes, (plant, actuators, controllers)))
    if unknown := [key for key in given if key not in shapes]:
        advice = suggest(unknown[0], shapes)
        raise InputError(f"'{unknown[0]}' is not a part of initial_state. {advice}")
    found = []
    for stream, (name, shape) in enumerate(shapes.items()):
        value: object = given.get(name, 0)
        if isinstance(value, str) and value == "random":  # each part has its own stream
            value = np.random.default_rng([seed, stream]).uniform(-3, 3, shape)
        elif isinstance(value, Mapping) and name != "plant":
            value = problem.network.per_node(value, f"The initial state of the {name}")
        found.append(_numbers(value, shape, f" of the {name}"))
    plant, actuators, controllers = found
    by_part = np.hsplit(controllers, np.cumsum([part.size for part in parts], dtype=int))
    states = {part.name: values for part, values in zip(parts, by_part)}
    return {"plant": plant, "x": actuators} | states | first_sources(problem)


def _numbers(value: object, shape: tuple[int, ...], owner: str) -> Floats:
    try:
        array = np.asarray(value, dtype=float)
        array = np.full(shape, array) if array.ndim == 0 else array.reshape(shape)
    except (TypeError, ValueError):
        raise InputError(
            f"The initial state{owner} must be 'random', one number, or {np.prod(shape)} numbers."
        ) from None
    if not np.isfinite(array).all():
        raise InputError(f"The initial state{owner} holds NaN or infinity.")
    return array


def spread_of(y_i: Floats, hardware: Hardware, active: Array) -> Floats:
    """How far the running actuators are from their shares of what they give together.

    For one input that is max - min of y_i per unit share.
    """
    if not active.any():
        return np.zeros(y_i.shape[-1])
    directions, allocation = hardware.directions[active], hardware.allocation[active]
    with np.errstate(over="ignore", invalid="ignore"):
        own = y_i.reshape(hardware.size, hardware.per_node, -1)[active]
        own -= hardware.preload[active, None, None]
        total = np.tensordot(directions, own, ([0, 2], [0, 1]))
        command = np.linalg.pinv((directions @ allocation).sum(axis=0)) @ total
        own -= (allocation.reshape(-1, len(command)) @ command).reshape(own.shape)
        own /= hardware.share[active, None, None]
        return (own.max(axis=0, initial=0) - own.min(axis=0, initial=0)).max(axis=0)
