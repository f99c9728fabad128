"""The steady figures of a digital loop, against long runs and the dense lifted loop."""

from pathlib import Path
from unittest.mock import patch

import networkx as nx
import numpy as np
import pytest
from lifted_reference import spectral_radius

import ctrlpar
from ctrlpar import Actuator, ConsensusLaw, Digital, Exosystem, Mismatch, Plant, Problem
from ctrlpar.algebra.exact import floats
from ctrlpar.simulation import outcome
from ctrlpar.simulation.digital_run import run_digital

DRIVE = Path(__file__).parents[1] / "examples" / "two_mass_drive.toml"
WAVE = {"amplitude": 1, "omega": 3}
UNEQUAL = Mismatch(a_scale=[1.3, 1, 0.8], b_scale=[0.8, 1, 1.2], sensor_offset=[0.01, 0, -0.02])


def motors(signals, delay=None, E=None, **actuator):
    plant = Plant([[-1]], [1], [1], E, delay=delay)
    return Problem(plant, signals, Actuator(-8, 8, **actuator), nx.path_graph(3))


def steady_run(problem, law, mismatch, digital, start, end, w=None):
    """The peaks of the spread, the mean y_i and |e| in a run, between its samples too."""
    epochs = []

    def recorded(*arguments, **options):
        found = run_digital(*arguments, **options)
        epochs.append(found[0][-1])
        return found

    times, given = np.linspace(start, end, 3001), {"mismatch": mismatch, "w": w}
    if digital is None:
        run = ctrlpar.simulate(problem, law, **given, timepts=np.append(0, times))
        y, e = run.y_i[:, 1:], run.e[1:]
    else:
        with patch.object(outcome, "run_digital", recorded):
            ctrlpar.simulate(problem, law, **given, digital=digital, duration=end + 0.2)
        signals = epochs[0].signals(times - epochs[0].begin)
        y, e = signals["y_i"], signals["e"]
    y = y - floats(problem.allocation.preloads)[:, None]
    return np.ptp(y, axis=0).max(), np.abs(y.mean(axis=0)).max(), np.abs(e).max()


@pytest.mark.parametrize(
    ("digital", "options"),
    [
        (Digital(0.11, delay=0.4, link_delay=1), {"preload": [1, 0, -1]}),
        (Digital(0.11, delay=1.5), {"delay": 0.27, "E": [[0.5, 1, -1]]}),
        (Digital(0.11), {"delay": 0.15, "emf": 0.5, "feedforward": True}),
    ],
)
def test_the_figures_are_those_of_a_long_digital_run(digital, options):
    problem = motors(Exosystem(reference=[1, WAVE], disturbance=[WAVE | {"phase": 1}]), **options)
    law = ConsensusLaw("0.6 + 0.6/s", sigma=0.5)
    found = ctrlpar.mismatch_effect(problem, law, UNEQUAL, digital=digital, samples=0)
    spread, mean, error = steady_run(problem, law, UNEQUAL, digital, 40, 60)
    figures = found.absolute_spread, found.spread, found.error
    assert figures == pytest.approx((spread, spread / mean, error), rel=2e-3)
    ideal = ctrlpar.mismatch_effect(problem, law, UNEQUAL, samples=0)
    assert (ideal.absolute_spread, ideal.error) != pytest.approx((spread, error), rel=0.01)
    assert "sample time of 0.11 s" in str(found) and "in continuous time" in str(ideal)


def test_a_spread_that_the_samples_hide_is_found():
    """Exact sharing makes the y_i equal at the samples, but unequal poles part them in between."""
    problem, digital = motors(Exosystem(reference=[WAVE])), Digital(0.03)
    law = ConsensusLaw("3 + 5*s/(s^2 + 9)", exact_sharing=True)
    mismatch = Mismatch(a_scale=[1.5, 1, 0.5])
    found = ctrlpar.mismatch_effect(problem, law, mismatch, digital=digital, samples=0)
    spread, _, error = steady_run(problem, law, mismatch, digital, 50, 60)
    assert (found.absolute_spread, found.error) == pytest.approx((spread, error), rel=0.01)
    run = ctrlpar.simulate(problem, law, mismatch=mismatch, digital=digital, duration=60)
    assert np.ptp(run.y_i[:, -100:], axis=0).max() < 1e-3 * spread
    assert ctrlpar.mismatch_effect(problem, law, mismatch, samples=0).spread < 1e-9


@pytest.mark.parametrize(("gain", "stable"), [(0.5, True), (2.5, False)])
def test_the_abscissa_is_the_lifted_loops(gain, stable):
    problem, digital = motors(Exosystem(reference=[1])), Digital(0.1, delay=1.5, link_delay=1)
    law, scales = ConsensusLaw("3 + 3/s", sigma=0.5), gain * np.array([0.9, 1, 1.2])
    mismatch = Mismatch(b_scale=scales)
    found = ctrlpar.mismatch_effect(problem, law, mismatch, digital=digital, samples=0)
    radius = spectral_radius(problem, law, digital, [[-1]], [1], np.ones(1), b_scale=scales)
    assert found.abscissa == pytest.approx(np.log(radius) / 0.1)
    assert found.stable == np.isfinite(found.spread) == stable
    assert ctrlpar.mismatch_effect(problem, law, mismatch, samples=0).stable


def test_the_command_is_about_the_files_digital_loop(cli, edited):
    """The first example is stable at 3 ms, unless its motors are stronger than modelled."""
    fixed = [(f"w{k} = {{ nominal = 0, range = [-0.3, 0.3] }}", f"w{k} = 0") for k in (1, 2, 3)]
    text = "[mismatch]\nb_scale = [1.5, 1.5, 1.5, 1.5, 1.5]\n"
    for table, status in [("", 0), ("[digital]\nsample_time = 0.003\ndelay = 1\n", 1)]:
        found = cli("mismatch", edited(*fixed, append=text + table), "--json")
        assert (found[0], found[1]["stable"]) == (status, not status)
        assert bool(found[1]["digital"]) == bool(table) and not found[1].get("notice")


@pytest.mark.slow
@pytest.mark.parametrize("digital", [None, Digital(1e-4, delay=1)])
def test_the_drive_meets_its_spread_under_sensor_offsets(digital):
    kind = "consensus" if digital else None  # which tune reaches by itself too, but later
    problem = ctrlpar.load(DRIVE).problem
    offsets = Mismatch(sensor_offset=[0.1, 0.1, -0.1, -0.1])  # ±0.1 % of the reference
    goals = problem.goals.to_dict() | {"max_spread": 0.001}
    tuning = ctrlpar.tune(problem, goals, kind=kind, digital=digital, mismatch=offsets, seconds=120)
    worst = ctrlpar.mismatch_effect(problem, tuning.law, offsets, digital=digital)
    assert tuning.figures["spread"].value == worst.spread <= 0.001
    w = worst.widest["parameters"]
    spread, mean, _ = steady_run(problem, tuning.law, offsets, digital, 0.5, 0.63, w)
    assert spread / mean == pytest.approx(worst.spread, rel=0.01)


@pytest.mark.parametrize("digital", [None, Digital(0.013, delay=1)])
@pytest.mark.parametrize(
    ("controller", "count", "rate"),
    [("1 + 1/s", 2, 7), ("1 + 1/s", 3, 3), ("1 + s/(s^2 + 9)", 2, 7)],
)
def test_internal_models_that_never_agree_have_no_steady_state(controller, count, rate, digital):
    """Their poles are on the edge, and rounding puts them on either side."""
    problem = motors(Exosystem(reference=[1, WAVE])).replace(
        actuator=Actuator(-rate, rate), network=np.zeros((count, count))
    )
    alone = ConsensusLaw(controller).agent(problem.replace(network=nx.path_graph(count)))
    silent = ctrlpar.Agent(alone.A, alone.B, 0 * alone.J, alone.C)
    found = ctrlpar.mismatch_effect(problem, silent, Mismatch(sensor_percent=1), digital=digital)
    assert (found.nominal_abscissa, found.stable, found.nominal_spread) == (0, False, np.inf)


@pytest.mark.parametrize(("omega", "dead_time"), [(50, 0.5), (314, 0.4)])
def test_a_ripple_passes_a_dead_time_of_many_periods(omega, dead_time):
    """The error under a disturbance is G/(1 + L), with the true delay in both."""
    signals = Exosystem(disturbance=[{"amplitude": 1, "omega": omega}])
    problem, s = motors(signals, delay=dead_time), 1j * omega
    found = ctrlpar.mismatch_effect(problem, ConsensusLaw("0.9"), Mismatch(), samples=0)
    plant = np.exp(-s * dead_time) / (s + 1)
    assert found.error == pytest.approx(abs(plant / (1 + 0.9 * plant * 8 / (s + 8))), rel=1e-4)
