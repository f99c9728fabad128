"""The verdict on the digital loop, beside sampling 100 plants by hand with control.c2d; then with
tolerances, and on the published plants with several inputs."""

import time
from collections.abc import Callable
from typing import Any

import control
import numpy as np
from common import example, print_machine, print_table

import ctrlpar

#: Each with one sample of delay. A law that the file does not give is tuned for that sample time.
SAMPLE_TIMES = {
    "motor_shaft": 1e-3,
    "unstable_actuators": 5e-3,
    "two_mass_drive": 1e-4,
    "inverter_harmonics": 5e-5,
    "buck_phases": 1e-6,
}
SEVERAL_INPUTS = {
    "spinning_satellite": 1e-3,
    "distillation": 0.1,
    "helicopter": 5e-3,
    "lcl_dq": 2e-5,
    "wheel_pyramid": 0.05,
}
TOLERANCES = ctrlpar.Mismatch(a_percent=20, b_percent=20)
PLANTS = 100
TARGET = 2.0  # seconds


def by_hand(problem: ctrlpar.Problem, law: ctrlpar.Law, sample_time: float) -> float:
    """The sum loop's largest |z| at random plants. That is less than the verdict: no sharing."""
    node = ctrlpar.controller(problem, law, sample_time=sample_time)
    late = control.ss(0, 1, 1, 0, sample_time) * node[["u"], ["e", "x[0]"]]
    a, b = float(problem.actuator.a[0]), float(problem.actuator.b)
    unit = np.random.default_rng(0).random((PLANTS, len(problem.box)))
    plants, largest = problem.plant_at(problem.box.from_unit(unit)), 0.0
    for k in range(PLANTS):
        plant = plants.member(k)
        n = plant.order
        physics = control.ss(
            np.block([[plant.A, plant.B("u_p") * problem.size], [np.zeros(n), a]]),
            np.eye(n + 1)[:, n:] * b,
            np.block([[plant.C("y"), 0], [np.zeros(n), 1]]),
            0,
        )
        loop = control.feedback(control.c2d(physics, sample_time), late, sign=1)
        largest = max(largest, np.abs(loop.poles()).max())
    return largest


def processor_time(job: Callable[[ctrlpar.Problem], Any], name: str) -> tuple[float, Any]:
    """The least of three runs, each on the problem loaded afresh, and the job's result."""
    times = []
    for _ in range(3):
        problem, start = example(name).problem, time.process_time()
        result = job(problem)
        times.append(time.process_time() - start)
    return min(times), result


def row(name: str, sample_time: float) -> list[object]:
    study, digital = example(name), ctrlpar.Digital(sample_time, delay=1)
    law = study.law or ctrlpar.tune(study.problem, digital=digital, kind="cooperative").law

    ours, found = processor_time(lambda x: ctrlpar.certify(x, law, digital=digital), name)
    theirs, largest = processor_time(lambda x: by_hand(x, law, sample_time), name)
    if found.verdict != "proved" or largest >= 1:
        raise SystemExit(f"{name}: {found.headline()} By hand, |z| reaches {largest}.")
    return [name, sample_time, ours, theirs, theirs / ours, "met" if ours < TARGET else "MISSED"]


def tuned_row(name: str, sample_time: float, mismatch: ctrlpar.Mismatch | None) -> list[object]:
    """Under the law that `tune` gives for that sample time."""
    problem, digital = example(name).problem, ctrlpar.Digital(sample_time, delay=1)
    law, start = ctrlpar.tune(problem, digital=digital).law, time.process_time()
    found = ctrlpar.certify(problem, law, digital=digital, mismatch=mismatch, seconds=300)
    cells = [name, sample_time, found.verdict, time.process_time() - start]
    return [*cells, 20 * (found.tolerance_factor or 0)] if mismatch else cells


if __name__ == "__main__":
    print_machine()
    print_table(
        "As built, in processor time",
        ["Problem", "Sample time (s)", "Proof (s)", "100 plants (s)", "Ratio", "Under 2 s"],
        [row(*item) for item in SAMPLE_TIMES.items()],
    )
    header = ["Problem", "Sample time (s)", "Verdict", "Proof (s)"]
    print_table(
        "With ±20 % on every a and b",
        [*header, "Largest proved tolerance (%)"],
        [tuned_row(*item, TOLERANCES) for item in SAMPLE_TIMES.items()],
    )
    print_table(
        "Several inputs",
        header,
        [tuned_row(f"plants/{name}", x, None) for name, x in SEVERAL_INPUTS.items()],
    )
