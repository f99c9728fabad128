"""A continuous-time run on one model of the whole loop, for agents that are not alike."""

from functools import partial

from ctrlpar.algebra.exact import Array, Floats
from ctrlpar.algebra.steps import DelayedFlow
from ctrlpar.algebra.system import System, connect
from ctrlpar.errors import require_memory
from ctrlpar.model import wiring
from ctrlpar.model.hardware import Hardware
from ctrlpar.simulation import linear
from ctrlpar.simulation.events import Timeline
from ctrlpar.simulation.linear import Response
from ctrlpar.simulation.record import Signals, Stretch
from ctrlpar.simulation.rounding import twin_difference
from ctrlpar.simulation.setup import PLANT_SIGNALS, Run


def joint_loop(line: Timeline) -> System:
    """As it stands now. A dead time is left open: see `Response`."""
    run, plant, hardware = line.run, line.plant(), line.hardware()
    if run.problem.plant.has_feedthrough:  # every actuator then acts on every controller at once
        require_memory(
            100.0 * (hardware.size * len(run.agent.A)) ** 2,
            f"This run of {hardware.size:,} actuators on a plant with feedthrough",
            "Leave out its events and mismatch, or simulate fewer actuators.",
        )
    agents = wiring.agents(hardware, run.agent.controller.in_time(None))
    return connect(
        plant, linear.inlet(plant, run.delay), agents, linear.sources(run.problem, hardware)
    )


def run_joint(run: Run, healthy_poles: Floats) -> list[Stretch]:
    """Exact between events. The healthy loop's poles stand in for those of a large one."""
    line, clock, backlog, stretches = Timeline(run), 0.0, None, []
    while clock <= run.end:
        end = line.next_time
        if end > clock:
            loop = joint_loop(line)
            running, state = line.running(loop, loop.states), linear.packed(loop, line.state)
            outputs = [*PLANT_SIGNALS, "y_i", "u_i"]
            span = min(end, run.end) - clock
            response = Response.of(loop, outputs, state, run.delay, backlog, running, span)
            signals, twin = (
                partial(_read, run, x, line.hardware(), line.active)
                for x in (response, response.nudged())
            )
            errors, poles = partial(twin_difference, signals, twin), response.rhythms(healthy_poles)
            stretches.append(Stretch(clock, poles, signals, errors, response.echoes))
            if end > run.end:
                break
            state[running] = response.flow.state(end - clock)
            line.write_back(loop, state)
            if isinstance(response.flow, DelayedFlow):
                backlog = response.flow.backlog_at(end - clock)
        line.apply_next()
        clock = end
    return stretches


def _read(
    run: Run, response: Response, hardware: Hardware, active: Array, times: Floats
) -> Signals:
    return run.all_signals(response.at(times), hardware, active)
