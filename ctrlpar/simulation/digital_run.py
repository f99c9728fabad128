"""A run with digital controllers, sample by sample. Events act when they happen."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ctrlpar.algebra.exact import Array, Floats
from ctrlpar.algebra.propagation import nudged
from ctrlpar.algebra.system import dense
from ctrlpar.errors import require_memory
from ctrlpar.model.hardware import Hardware
from ctrlpar.model.scenario import Digital
from ctrlpar.simulation.digital_nodes import Nodes
from ctrlpar.simulation.digital_physics import LATE, Inputs, LateLine, Physics, in_samples
from ctrlpar.simulation.events import Timeline
from ctrlpar.simulation.record import Signals
from ctrlpar.simulation.setup import PLANT_SIGNALS, Run


@dataclass(frozen=True, eq=False)
class Epoch:
    """From one event to the next: the physics' `states` at its start and at each sample in it."""

    run: Run
    digital: Digital
    physics: Physics
    hardware: Hardware
    active: Array
    inputs: Inputs
    positions: Floats  # in samples
    states: Floats

    @property
    def begin(self) -> float:
        return float(self.positions[0] * self.digital.sample_time)

    def signals(self, times: Floats) -> Signals:
        """At times from its start, between the samples too. u_i is as last computed."""
        ends = in_samples(self.begin + times, self.digital).clip(min=self.positions[0])
        last = np.searchsorted(self.positions, ends, side="right") - 1
        starts, system = self.positions[last], self.physics.system
        with np.errstate(over="ignore", invalid="ignore"):
            states = self.physics.advance_each(self.states[last], self.inputs, starts, ends).T
            outputs = {name: dense(system.C(name)) @ states for name in (*PLANT_SIGNALS, "y_i")}
        outputs["u_i"] = self.inputs[starts.astype(int)].T
        return self.run.all_signals(outputs, self.hardware, self.active)


def run_digital(run: Run, digital: Digital, nudge: bool = False) -> tuple[list[Epoch], Array]:
    """The epochs, and for each sample whether an actuator was at a limit."""
    samples = int(in_samples(run.end, digital)) + 1
    _require_room(run, samples)
    line, late = Timeline(run), LateLine(run) if run.delay else None
    lines, nodes = [line, late] if late else [line], Nodes(run, digital, samples)
    held: dict[str, Floats] = {}  # the states of the physics that no timeline has
    begin, epochs = 0.0, []
    while begin <= samples - 1:
        for each in lines:
            while in_samples(each.next_time, digital) <= begin:
                each.apply_next()
        end = min(float(in_samples(each.next_time, digital)) for each in lines)
        physics = Physics(line, late, digital, nudge)
        system = physics.system
        nodes.rewire(line, system)
        known = held | line.state
        if late and late.started:
            known |= {LATE + name: values for name, values in late.state.items()}
        parts = (np.ravel(known.get(x, np.zeros(system.widths[x]))) for x in system.states)
        state = np.concatenate(list(parts))
        positions = np.union1d(begin, np.arange(math.ceil(begin), math.ceil(min(end, samples))))
        states, state = _march(physics, nodes, nudged(state) if nudge else state, positions, end)
        epochs.append(
            Epoch(
                run, digital, physics, line.hardware(), line.active, nodes.inputs, positions, states
            )
        )
        held = {name: state[span] for name, span in system.slices().items()}
        line.write_back(system, state)
        line.write_back(nodes.system, nodes.state)
        if late and late.started:
            late.write_back(system, state, LATE)
        begin = end
    return epochs, nodes.limited


def _march(
    physics: Physics, nodes: Nodes, state: Floats, positions: Floats, end: float
) -> tuple[Floats, Floats]:
    """The states at the positions, and the one at the end."""
    states = np.empty((len(positions), len(state)))
    with np.errstate(over="ignore", invalid="ignore"):
        for row, position in enumerate(positions.tolist()):
            k = int(position)
            if position == k:
                nodes.step(k, state)
            states[row] = state
            state = physics.advance(state, nodes.inputs, k, position - k, min(end - k, 1.0))
    return states, state


def _require_room(run: Run, samples: int) -> None:
    actuators = run.hardware.size * run.hardware.per_node
    own = (run.problem.actuator.order + 1) * actuators + len(run.start["v"])
    size = run.problem.plant.order + own * (2 if run.delay else 1)
    require_memory(
        size * (150.0 * size + 24.0 * samples),
        f"A digital run of {actuators:,} actuators over {samples:,} samples",
        "Shorten it, simulate it in continuous time, or use sampled_poles.",
    )
