"""How a coupling is found for the goal `max_spread`."""

import networkx as nx
import numpy as np
import pytest

import ctrlpar
from ctrlpar import Actuator, Digital, Exosystem, Goals, Mismatch, Plant, Problem
from ctrlpar.analysis.mismatch import spread_at
from ctrlpar.design import coupling
from ctrlpar.proof.budget import Budget

SIGNALS = Exosystem(reference=[50], disturbance=[-120, {"amplitude": 4, "hz": 8}])
WINDER = Plant.from_tf([1], [0.0096, 2.4, 0.3])
PROBLEM = Problem(WINDER, SIGNALS, Actuator(-400, 400), nx.path_graph(3))
POLES = [-7.7 + 38j, -7.7 - 38j, -68]
LAW = ctrlpar.CooperativeLaw(
    k1=2.28, k2=1.45, h=630, sigma1=9, sigma2=9, gamma=[6.6], delta=[1, 4.9], model_poles=POLES
)
MOTORS = Mismatch(b_scale=[0.9, 1, 1.1])
LATE_LINKS = Digital(1e-3, delay=1, link_delay=2)


def within(limit, mismatch, digital, rate):
    coupler = coupling.Coupler(PROBLEM, Goals(max_spread=limit), {}, digital, Budget(600))
    return coupler.within_spread(LAW, LAW, rate, mismatch)


def test_exact_sharing_is_weakened_until_a_link_delay_allows_it():
    too_fast = LAW.sharing_exactly().coupled(PROBLEM, 11, {})
    assert not ctrlpar.sampled_poles(PROBLEM, too_fast, LATE_LINKS).stable
    law, spread = within(0.01, MOTORS, LATE_LINKS, 10)
    assert law.kind == "exact-sharing" and spread <= 0.01
    run = ctrlpar.simulate(PROBLEM, law, digital=LATE_LINKS, mismatch=MOTORS, duration=8)
    assert np.ptp(run.y_i[:, -1]) < 0.01 * run.y_i[:, -1].mean()


def test_a_law_that_fails_in_a_known_case_is_not_searched(monkeypatch):
    searched = []

    def counted(problem, law, *others, **options):
        searched.append(law.kind)
        return ctrlpar.mismatch_effect(problem, law, *others, **options)

    monkeypatch.setattr(coupling, "mismatch_effect", counted)
    within(1e-6, MOTORS, None, 10)
    assert searched == ["cooperative", "exact-sharing"]


@pytest.mark.slow
def test_the_nearest_miss_has_its_worst_spread():
    mismatch = Mismatch(sensor_tolerance=0.5, b_percent=5)
    law, spread = within(1e-30, mismatch, LATE_LINKS, 10)
    worst = ctrlpar.mismatch_effect(PROBLEM, law, mismatch, digital=LATE_LINKS)
    assert spread == worst.spread
    assert spread < ctrlpar.mismatch_effect(PROBLEM, LAW, mismatch, digital=LATE_LINKS).spread
    assert spread_at(PROBLEM, law, mismatch, LATE_LINKS, worst.widest) == pytest.approx(spread)
