"""The exported C code, compiled and run against `simulate`."""

import dataclasses
import functools
import re
import shutil
import subprocess
import tomllib
from pathlib import Path

import compiled
import networkx as nx
import numpy as np
import pytest
from conftest import EXAMPLES

import ctrlpar
from ctrlpar import Actuator, ConsensusLaw, Digital, Event, Exosystem, InputError, Plant, Problem
from ctrlpar.laws.kinds import law_class
from ctrlpar.loop import discrete
from ctrlpar.simulation.digital_nodes import arrivals

LAWS = tomllib.loads((Path(__file__).parent / "firmware" / "laws.toml").read_text(encoding="utf-8"))
TOLERANCE = {"float": 1e-4, "double": 1e-9}
BAD_INPUT, UNHEARD, LIMITED, OVERFLOW, NOT_STARTED = 1, 2, 4, 8, 16
#: Each example's sampling, with a limit that its start reaches, and how many samples to run.
RUNS = {
    "motor_shaft": (Digital(2e-3, delay=1, input_limit=1.5), 3000),
    "unstable_actuators": (Digital(5e-3, delay=0.5, link_delay=1, input_limit=0.45), 2000),
    "two_mass_drive": (Digital(1e-4, delay=1, output_limit=6), 3000),
    "inverter_harmonics": (Digital(5e-5, delay=1, input_limit=30), 2000),
    "buck_phases": (Digital(1e-6, delay=1, input_limit=0.5), 300),
    "plants/wheel_pyramid": (Digital(0.1, delay=1, input_limit=4), 1000),
}
STEP = Exosystem(reference=[1], disturbance=[0.3])
LAG = Problem(Plant(-1, 1, 1), STEP, Actuator(-10, 10), nx.cycle_graph(3), name="law")
PI = ConsensusLaw("2 + 3/s")


def needs(compiler):
    return pytest.mark.skipif(not shutil.which(compiler), reason=f"{compiler} is not installed")


@functools.cache
def example(name):
    study = ctrlpar.load(EXAMPLES / f"{name}.toml")
    table = dict(LAWS.get(Path(name).name, {}))
    return study.problem, study.law or law_class(table.pop("kind", "cooperative"))(**table)


def code(problem, law, digital, precision="float"):
    """The budget is too short for any proof, as only the code is wanted."""
    return ctrlpar.export_c(problem, law, digital, precision=precision, prefix="law", seconds=1e-3)


def gap(found, expected):
    return np.abs(found - expected).max() / np.abs(expected).max()


@needs("gcc")
@pytest.mark.parametrize("precision", TOLERANCE)
@pytest.mark.parametrize("name", RUNS)
def test_compiled_nodes_follow_the_simulation(name, precision, tmp_path):
    """Through saturation, a lost node and lost messages."""
    (problem, law), (digital, steps) = example(name), RUNS[name]
    digital, T, lost_from = (
        dataclasses.replace(digital, message_loss=0.1),
        digital.sample_time,
        steps // 2,
    )
    links, lost = problem.network.adjacency.tocoo(), np.zeros((steps, problem.size, problem.size))
    for step, arrived in zip(range(steps), arrivals(0.1, 0, links.nnz)):
        lost[step, links.row, links.col] = ~arrived
    options = {"duration": (steps - 1) * T, "events": [Event(lost_from * T, drop=1)]}
    expected = ctrlpar.simulate(problem, law, initial_state=0, digital=digital, **options)
    firmware = code(problem, law, digital, precision)
    found = compiled.closed_loop(
        problem,
        law,
        digital,
        firmware,
        steps,
        tmp_path,
        lost_node=1,
        lost_from=lost_from,
        lost=lost,
    )
    assert found.flags == UNHEARD + LIMITED
    assert gap(found.y, expected.y) < TOLERANCE[precision]
    assert gap(found.y_i, expected.y_i) < 10 * TOLERANCE[precision]


UNEQUAL = [Actuator([-20 - k, -9], 20 + k, rating=k + 1, preload=k - 1) for k in range(3)]
FEATURES = {
    "ratings, order 2, preload, filter": (
        LAG.replace(actuator=UNEQUAL),
        ConsensusLaw("1 + 1/s", k2=1, kappa=[0.2], reference_filter="1/(0.5*s + 1)"),
        Digital(0.01, delay=1.5, link_delay=2, output_limit=1.1, anti_windup=False),
    ),
    "feedforward of the state": (
        LAG.replace(actuator=Actuator(-10, 10, emf=[0.5], feedforward=True)),
        ctrlpar.ExactSharingLaw(k1=2, k2=3, h=30, coupling=1),
        Digital(0.01, output_limit=0.3, input_limit=1.2),
    ),
    "feedforward of the output": (
        LAG.replace(
            plant=Plant(-1, 1, 1, D=0.1), actuator=Actuator(-10, 10, emf=0.5, feedforward=True)
        ),
        PI.replace(exact_sharing=True),
        Digital(0.01),
    ),
    "measured derivatives, a ramp": (
        LAG.replace(
            plant=Plant.from_tf([1], [1, 2, 1]), exosystem=Exosystem(reference=[{"slope": 1}])
        ),
        ctrlpar.StateFeedbackLaw(k1=5, k2=4),
        Digital(0.01),
    ),
    "an observer, one way": (
        LAG.replace(network=nx.path_graph(3, nx.DiGraph)),
        ctrlpar.LimOhLaw(),
        Digital(0.01),
    ),
    "a memory of the disagreement": (
        LAG.replace(actuator=[Actuator(-10, b) for b in (9, 10, 12)]),
        PI.replace(sigma=1, memory_gain=2, memory_rate=5),
        Digital(0.01, link_delay=1),
    ),
    "no state and no message": (LAG, ConsensusLaw(3), Digital(0.01)),
    "one node, every input": (
        Problem(
            Plant(-np.eye(2), [[1, 0.5], [0, 1]], np.eye(2)),
            STEP,
            Actuator(-10, 10, direction="all"),
        ),
        ConsensusLaw((np.zeros((2, 2)), np.eye(2), np.eye(2), np.eye(2))),
        Digital(0.01, input_limit=0.9),
    ),
}


@needs("gcc")
@pytest.mark.parametrize("name", FEATURES)
def test_each_feature_follows_the_simulation(name, tmp_path):
    problem, law, digital = FEATURES[name]
    expected = ctrlpar.simulate(problem, law, initial_state=0, digital=digital, duration=4.99)
    firmware = code(problem, law, digital, "double")
    found = compiled.closed_loop(problem, law, digital, firmware, 500, tmp_path, options=[])
    assert gap(found.y, expected.y) < 1e-9 and gap(found.u_i, expected.u_i) < 1e-9


@needs("gcc")
@pytest.mark.slow
def test_the_inverter_does_not_drift_in_ten_million_samples(tmp_path):
    design, digital = example("inverter_harmonics"), Digital(5e-5, delay=1)
    firmware = code(*design, digital)
    assert firmware.multiplications <= firmware.dense_multiplications / 3
    window = {"period": 10**6, "recorded": 1000, "options": ["-O2"]}
    found = compiled.closed_loop(*design, digital, firmware, 10**7 + 1000, tmp_path, **window)
    errors = np.abs(found.e).reshape(11, -1).max(axis=1)[1:] / 169.7
    assert errors.max() < 1e-5 and errors[-1] < 2 * errors[0]
    assert np.ptp(found.y_i[:, -1000:], axis=0).max() < 1e-4 * found.y_i[:, -1000:].max()
    assert firmware.rounding.steady_error == pytest.approx(errors.max() * 169.7, rel=0.9)


@needs("gcc")
def test_a_slow_integrator_keeps_its_accuracy_at_a_high_rate(tmp_path):
    """Plain summation would stop at an error near 1e-3, where a change is under half a bit."""
    digital, window = Digital(1e-5), {"period": 2 * 10**6, "options": ["-O2"]}
    found = compiled.closed_loop(
        LAG, PI, digital, code(LAG, PI, digital), 2 * 10**6 + 1, tmp_path, **window
    )
    assert abs(found.e[0, -1]) < 1e-6


@needs("gcc")
@pytest.mark.parametrize("law", [PI, ctrlpar.CooperativeLaw(k1=2, k2=3, h=30)])
def test_a_node_joins_without_a_bump(law, tmp_path):
    """Started from rest, its reference filter would give it a full step to follow."""
    law, digital = law.replace(reference_filter="1/(0.5*s + 1)"), Digital(0.01)
    absent = {"lost_node": 1, "lost_from": 0, "back_from": 3000}
    found = compiled.closed_loop(
        LAG, law, digital, code(LAG, law, digital), 6000, tmp_path, options=[], **absent
    )
    assert abs(found.u_i[1, 3000]) < 1e-5 and np.abs(found.e[0, 3000:]).max() < 1e-4
    assert found.y_i[:, -1] == pytest.approx(0.7 / 3, rel=1e-4)


GUARDS = """
#include <assert.h>
#include <math.h>
#include "law_controller.h"
#define SAME(a, b) (!((a) < (b)) && !((a) > (b)) && !isnan(a))

static unsigned cycle(law_state *state, float e, float x, const law_message *heard, float *u)
{
    const law_inputs inputs = {{e}, {x}};
    law_message own;
    law_sample(state, &inputs, &own);
    if (heard) {
        law_receive(state, heard);
    }
    return law_step(state, u);
}

int main(void)
{
    static law_state a, b;
    law_message heard = {1, 7, {2.0f}}, broken = {1, 8, {NAN}}, stranger = {2, 9, {2.0f}};
    const law_inputs infinite = {{INFINITY}, {0.0f}};
    float u[1], twin[1];

    assert(cycle(&a, 1.0f, 0.0f, 0, u) == LAW_NOT_STARTED && SAME(u[0], 0.0f));
    assert(!law_init(&a, LAW_NODES) && !law_join(&a, 0, &infinite, u) && !a.started);
    assert(law_init(&a, 0) && law_init(&b, 0));
    assert(cycle(&a, 1.0f, 0.5f, &heard, u) == 0 && cycle(&b, 1.0f, 0.5f, &heard, twin) == 0);

    /* A stale, a broken and a stranger's message are each the same as none. */
    const law_message *useless[] = {&heard, &broken, &stranger};
    for (int k = 0; k < 3; k++) {
        assert(cycle(&a, 1.0f, 0.5f, useless[k], u) == LAW_UNHEARD);
        assert(cycle(&b, 1.0f, 0.5f, 0, twin) == LAW_UNHEARD && SAME(a.z[0], b.z[0]));
    }

    /* A bad error counts as 0, and a bad x as the last good one. */
    assert(cycle(&a, NAN, -INFINITY, 0, u) == (LAW_BAD_INPUT | LAW_UNHEARD));
    cycle(&b, 0.0f, 0.5f, 0, twin);
    assert(SAME(u[0], twin[0]) && SAME(a.z[0], b.z[0]));

    assert(cycle(&a, 3e38f, 3e38f, 0, u) & LAW_OVERFLOW);
    assert(SAME(u[0], twin[0]) && SAME(a.z[0], b.z[0]));
    return 0;
}
"""


@needs("gcc")
def test_bad_inputs_and_messages_never_enter_the_state(tmp_path):
    problem = LAG.replace(network=nx.path_graph(3))
    assert not compiled.execute(code(problem, PI.replace(k2=2), 0.01), GUARDS, tmp_path).stderr


@needs("gcc")
def test_the_self_test_notices_a_changed_coefficient(tmp_path):
    firmware = code(LAG, PI, 0.01)
    main = '#include "law_controller.h"\nint main(void) { return law_selftest() == 0; }\n'
    source, count = re.subn(r"0\.6666667f", "0.667f", firmware.files["law_controller.c"])
    changed = dataclasses.replace(firmware, files=firmware.files | {"law_controller.c": source})
    assert count and compiled.execute(changed, main, tmp_path, []).returncode == 0


TARGETS = {
    "gcc": "-std=c99 -O2",
    "g++": "-std=c++11 -O2 -x c++",
    "arm-none-eabi-gcc": "-std=c99 -O2 -mcpu=cortex-m4 -mthumb -mfloat-abi=hard -mfpu=fpv4-sp-d16",
}


@pytest.mark.parametrize("compiler", [pytest.param(x, marks=needs(x)) for x in TARGETS])
def test_two_controllers_link_with_no_library_and_no_variables(compiler, tmp_path):
    for prefix, name in [
        ("one", "ratings, order 2, preload, filter"),
        ("two", "one node, every input"),
    ]:
        ctrlpar.export_c(*FEATURES[name], prefix=prefix, seconds=1e-3).save(tmp_path)
    flags = [
        *TARGETS[compiler].split(),
        *compiled.WARNINGS,
        "-ffreestanding",
        "-fno-stack-protector",
    ]
    sources = sorted(path.name for path in tmp_path.glob("*.c"))
    compiled.run(compiler, *flags, "-nostdlib", "-r", *sources, "-o", "both.o", folder=tmp_path)
    reader = "arm-none-eabi-nm" if compiler.startswith("arm") else "nm"
    symbols = compiled.run(reader, "both.o", folder=tmp_path).stdout.decode().splitlines()
    assert {line.split()[-2] for line in symbols} <= set("TtRr")  # code and constants alone
    assert {"one_step", "two_step"} <= {line.split()[-1] for line in symbols}


@needs("gcc")
def test_fast_math_is_refused_when_compiling(tmp_path):
    code(LAG, PI, 0.01).save(tmp_path)
    command = ["gcc", "-ffast-math", "-fsyntax-only", "law_controller.c"]
    assert b"Fast math" in subprocess.run(command, cwd=tmp_path, capture_output=True).stderr


@needs("gcc")
def test_names_stay_text(tmp_path):
    labels = ["left */ #error", "Left\n#error ??/", "λ\u202e/*"]
    network = ctrlpar.Network(np.ones((3, 3)), labels)
    problem = LAG.replace(name="2 pümps */\n#error {{ p }}", network=network)
    firmware = ctrlpar.export_c(problem, PI, 0.01, seconds=1e-3)
    firmware.save(tmp_path)
    header = firmware.files["c2_pumps_error_p_controller.h"]
    assert "2 pümps * / #error {{ p }}" in header and "C2_PUMPS_ERROR_P_NODE_0_LEFT_ERROR" in header
    sources = [name for name in firmware.files if name.endswith(".c")]
    compiled.run("gcc", "-std=c99", *compiled.WARNINGS, "-fsyntax-only", *sources, folder=tmp_path)


def test_the_header_has_the_verdict_and_the_digest():
    firmware = ctrlpar.export_c(LAG, PI, 0.01)
    header = firmware.files["law_controller.h"]
    assert firmware.verdict == firmware.rounding.stability.verdict == "proved"
    assert "Proved as built" in header and firmware.digest in header
    assert firmware.digest != code(LAG, PI, 0.02).digest != code(LAG, PI.replace(k2=1), 0.02).digest


def test_a_loop_that_only_rounding_makes_unstable_is_refused():
    """Two modes cancel to a part in 1e9, and the loop needs what is left of them."""
    near = ConsensusLaw(
        ([[0, 0, 0], [0, -50, 0], [0, 0, -50]], [3, 1, 1], [1, 4e9 - 120, -4e9 + 130], 0)
    )
    problem = LAG.replace(plant=Plant(0, 20, 1))
    law = near.replace(D=0.01, B=[0.1, 1, 1])
    assert ctrlpar.export_c(problem, law, 1e-3, precision="double").verdict == "proved"
    with pytest.raises(InputError, match="rounded to float"):
        ctrlpar.export_c(problem, law, 1e-3)


def test_the_command_refuses_an_unstable_design_unless_forced(cli):
    command = "export", EXAMPLES / "motor_shaft.toml", "--format", "c", "-o", "out", "--sample-time"
    status, _, errors = cli(*command, 0.02)
    assert status == 1 and "unstable as built" in errors and not Path("out").exists()
    status, data, _ = cli(*command, 0.02, "--force", "--prefix", "m", "--json")
    assert status == 1 and data["verdict"] == "refuted"
    assert "UNSTABLE" in Path("out/m_controller.h").read_text(encoding="utf-8")
    assert cli(*command, 0.002, "--prefix", "m", "--precision", "double")[0] == 0
    assert "typedef double m_real" in Path("out/m_controller.h").read_text(encoding="utf-8")
    assert (
        "sample-time" in cli(*command[:-1])[2] and "-o" in cli(*command[:4], "--sample-time", 1)[2]
    )


@needs("gcc")
def test_the_manuals_interrupt_compiles(cli):
    page = (EXAMPLES.parent / "docs/firmware.md").read_text(encoding="utf-8")
    table, commands, interrupt = re.findall(r"```\w+\n(.*?)```", page, re.DOTALL)
    assert cli("init", "drive.toml")[0] == 0
    with open("drive.toml", "a", encoding="utf-8") as file:
        file.write(table)
    for line in commands.splitlines():
        assert cli(*line.split()[1:])[0] == 0
    Path("firmware/interrupt.c").write_text(interrupt, encoding="utf-8")
    compiled.run("gcc", *compiled.WARNINGS, "-fsyntax-only", "interrupt.c", folder="firmware")


def test_a_loop_too_large_to_sample_is_exported_only_if_it_is_proved(monkeypatch):
    monkeypatch.setattr(discrete, "DENSE_UP_TO", 4)
    firmware = ctrlpar.export_c(LAG, PI, Digital(0.01, delay=9))
    assert firmware.rounding.stability.verdict == "proved" and not firmware.forced
    assert "too large to sample" in str(firmware)
    assert firmware.to_dict()["rounding"]["steady_error"] is None
    with pytest.raises(InputError, match="the limit is 8"):
        ctrlpar.export_c(LAG, PI, Digital(0.1, delay=9), seconds=1)
