"""Tuning for a sample time, for lost actuators, and for sensors that differ."""

import control
import networkx as nx
import numpy as np
import pytest

import ctrlpar
from ctrlpar import Actuator, Digital, Exosystem, GoalsOutOfReach, Mismatch, Plant, Problem
from ctrlpar.laws.high_gain_template import HighGainTemplate

GOALS = {"max_pole": 400, "max_sensitivity": 1.5}


@pytest.fixture(autouse=True)
def short_searches(monkeypatch):
    monkeypatch.setattr(HighGainTemplate, "effort", (60, 1))


def motors(graph, signals=None):
    signals = signals or Exosystem(reference=[10], disturbance=[-3])
    return Problem(Plant.from_tf([1], [0.5, 0.1]), signals, Actuator(-100, 50), graph)


def test_the_goals_hold_on_the_digital_loop():
    problem, T = motors(nx.cycle_graph(5)), 0.01
    digital = Digital(T, delay=1, link_delay=2, input_limit=1)
    tuning = ctrlpar.tune(problem, GOALS, digital=digital)
    assert tuning.as_built.verdict == tuning.basis == "proved"
    assert "but input_limit is 1. It will saturate" in " ".join(tuning.warnings)
    alone = problem.replace(network=None)
    physics = control.ss([[-0.2, 2], [0, -100]], [0, 50], np.eye(2), 0)
    late = control.ss(
        control.c2d(physics, T) * control.ss(0, 1, 1, 0, T), inputs="u", outputs=["y", "x[0]"]
    )
    error = control.ss([], [], [], [[1, 1]], T, inputs=["y", "noise"], outputs="e")
    parts = [late, error, ctrlpar.controller(alone, tuning.law, sample_time=T)]
    S = control.interconnect(parts, inputs="noise", outputs="e", check_unused=False)
    peak = np.abs(S(np.exp(1j * np.geomspace(1e-3, np.pi, 2000)))).max()
    assert 1.45 < peak <= tuning.figures["sensitivity"].value <= 1.5
    assert -np.log(np.abs(S.poles()).max()) / T >= tuning.figures["decay"].value
    # No other coupling shares much faster under this link delay.
    rates = [
        -ctrlpar.sampled_poles(problem, tuning.law.replace(sigma1=x, sigma2=x), digital).abscissa
        for x in tuning.law.sigma1 * np.array([1, 0.5, 0.8, 1.25, 2])
    ]
    assert rates[0] >= tuning.decay > 0.95 * max(rates)


def test_the_goal_losses_covers_sharing():
    """A growing signal needs σ λ2 above its growth, and a ring that loses a node has a lower λ2."""
    problem = motors(nx.cycle_graph(8), Exosystem(S=[[2]], F=[1]))
    plain, robust = (ctrlpar.tune(problem, GOALS | {"decay": 1, "losses": k}) for k in (0, 1))
    assert ctrlpar.faults(problem, plain.law, up_to=1).losses[0].sharing == "refuted"
    assert ctrlpar.faults(problem, robust.law, up_to=1).tolerated == 1
    sharing = robust.law.sigma1 * (2 - 2 * np.cos(np.pi / 7)) - 2  # on a path of 7
    assert robust.figures["fault_decay"].basis == "proved"
    assert 0.25 <= robust.figures["fault_decay"].value <= sharing


def test_a_loss_that_cuts_the_graph_misses_the_goal():
    with pytest.raises(GoalsOutOfReach, match="losing 1 cuts the graph. No gain mends that"):
        ctrlpar.tune(motors(nx.path_graph(3)), GOALS | {"losses": 1})


def test_the_spread_is_met_with_exact_sharing_if_need_be():
    problem = motors(nx.path_graph(3))
    mismatch = Mismatch(sensor_offset=[-0.01, 0, 0.01], b_scale=[0.8, 1, 1.2])
    loose, tight = (
        ctrlpar.tune(problem, GOALS | {"decay": 3, "max_spread": x}, mismatch=mismatch)
        for x in (0.5, 0.001)
    )
    assert (loose.law.kind, tight.law.kind) == ("cooperative", "exact-sharing")
    shares = ctrlpar.simulate(problem, tight.law, mismatch=mismatch, duration=10).y_i[:, -1]
    assert np.ptp(shares) / shares.mean() == pytest.approx(tight.figures["spread"].value, rel=0.02)
    assert tight.figures["spread"].value <= 0.001 and "exact" in " ".join(tight.notes)
    assert "The verdict leaves out the mismatch" in str(tight)
    assert "With the mismatch, it is still stable. Proved as built" in str(tight)
    with pytest.raises(ctrlpar.InputError, match=r"\[mismatch\] table"):
        ctrlpar.tune(problem, {"max_spread": 0.1})


def test_a_design_that_its_mismatch_breaks_gets_a_warning():
    problem, digital = motors(nx.path_graph(2)), Digital(0.01, delay=1)
    strong = Mismatch(b_scale=[12, 12])
    tuning = ctrlpar.tune(problem, GOALS, digital=digital, mismatch=strong)
    run = ctrlpar.simulate(problem, tuning.law, digital=digital, mismatch=strong, duration=1)
    assert run.stable is False
    assert any("with the mismatch, it is not proved. Refuted" in x for x in tuning.warnings)


def test_the_headline_leads_with_an_undecided_digital_loop():
    """Known differences in a are not proved with a sample time on a directed graph."""
    units = [Actuator(a, 50) for a in (-100, -101, -102)]
    problem = motors(nx.cycle_graph(3, nx.DiGraph)).replace(actuator=units)
    tuning = ctrlpar.tune(problem, GOALS | {"decay": 1}, digital=0.001, kind="cooperative")
    assert (tuning.as_built.verdict, tuning.certificate.verdict) == ("undecided", "proved")
    assert str(tuning).startswith("Tuned the cooperative law: undecided for a sample time of 0.001")


@pytest.mark.slow
def test_actuators_that_differ_in_a_meet_the_goal_and_their_spread_is_named():
    """The search takes both for the mean one, on which the peak is lower."""
    wave = ctrlpar.Exosystem(reference=[{"amplitude": 1, "omega": 5}])
    units, links = [ctrlpar.Actuator(a, 20) for a in (-15, -25)], [[0, 1], [1, 0]]
    problem = ctrlpar.Problem(ctrlpar.Plant(-1, 2, 1), wave, units, links)
    goals, digital = {"max_pole": 40, "max_sensitivity": 1.7}, ctrlpar.Digital(0.02, 1)
    tuning = ctrlpar.tune(problem, goals, kind="consensus", digital=digital, seconds=120)
    assert tuning.figures["sensitivity"].value <= 1.7
    assert any("steady spread: up to" in warning for warning in tuning.warnings)
