"""The longest sample time and the largest tolerance rest on proofs, whatever was estimated."""

import math

import networkx as nx
import numpy as np
import pytest
from lifted_reference import spectral_radius

from ctrlpar import (
    Actuator,
    ConsensusLaw,
    Digital,
    Exosystem,
    Mismatch,
    Parameter,
    Plant,
    Problem,
    certify,
)
from ctrlpar.algebra.exact import rational
from ctrlpar.analysis import sample_time, tolerance_search, tolerances
from ctrlpar.analysis.claims import Claim
from ctrlpar.loop.differences import is_contracting, paths_of
from ctrlpar.proof.budget import Budget, OutOfBudget
from ctrlpar.proof.outcome import Outcome

STEP = Exosystem(reference=[1])
GAIN = Parameter("k", 1, range=(0.5, 2))
LAG = Problem(Plant(-1, GAIN, 1), STEP, Actuator(-10, 10), nx.path_graph(2))
PI = ConsensusLaw("5 + 5/s", sigma=1)
# x' = x + 2u with u = -x loses stability as soon as b loses half.
UNSTABLE = Problem(Plant.from_tf([1], [1, 2, 1]), STEP, Actuator(1, 2), nx.path_graph(3))
HOLDING = ConsensusLaw("0.01/s", k2=1, sigma=2)


def radius(time, k=2):
    return spectral_radius(LAG, PI, Digital(time, delay=1), [[-1]], [k], np.ones(1))


def bracket(time=0.01):
    return sample_time.longest_bracket(LAG, PI.agent(LAG), Digital(time, delay=1), Budget(600))


@pytest.mark.parametrize("error", [0.5, 1, 1.5])
def test_a_wrong_estimate_of_the_sample_time_moves_no_end_past_the_limit(monkeypatch, error):
    estimate = sample_time.longest_at
    monkeypatch.setattr(sample_time, "longest_at", lambda *x: error * estimate(*x))
    found = bracket()
    assert (found.lower == 0) == (error > 1) and (found.upper == math.inf) == (error < 1)
    assert found.lower == 0 or radius(found.lower) < 1
    assert found.upper == math.inf or radius(found.upper, found.parameters["k"]) > 1
    assert error != 1 or found.upper < 1.002 * found.lower
    assert not found.cut_short


def test_a_plant_that_the_samples_missed_sets_the_limit(monkeypatch):
    monkeypatch.setattr(Problem, "sample", lambda *_, **__: np.array([[1.0]]))
    found = bracket()
    assert found.lower > 0 and radius(found.lower) < 1 < radius(found.upper)


def test_without_an_estimate_the_given_sample_time_is_tried(monkeypatch):
    monkeypatch.setattr(sample_time, "longest_at", lambda *_: 0.0)
    assert radius(0.01) < 1 < radius(0.5)
    assert [(x.lower, x.upper) for x in (bracket(0.01), bracket(0.5))] == [(0, math.inf), (0, 0.5)]


def test_an_undecided_sample_time_is_no_end(monkeypatch):
    monkeypatch.setattr(sample_time.DigitalJudge, "stability", lambda _: Claim("undecided", ""))
    assert (bracket().lower, bracket().upper) == (0, math.inf)


def under(percent):
    return certify(UNSTABLE, HOLDING, mismatch=Mismatch(b_percent=percent))


def test_the_factor_is_one_at_which_the_bounds_contract():
    search = under(10)._tolerances
    gains = tolerances.gains_in(search.bounds, paths_of(search.feedback))
    factor = search._factor(search.bounds)
    holds = [is_contracting(search.feedback, gains, rational(x * factor)) for x in (1, 1.002)]
    assert holds == [True, False]
    assert search._factor({}) == 0 == search._factor(dict.fromkeys(search.bounds, 1e30))


@pytest.mark.parametrize("part", ["sum", "sharing"])
def test_tighter_bounds_count_only_if_each_part_is_proved(monkeypatch, part):
    """Otherwise the factor is that of the looser bounds which the verdict proved."""
    problem = Problem(Plant.from_tf([1], [1, 2, 1]), STEP, Actuator(-4, 4), nx.path_graph(3))
    law = ConsensusLaw("1 + 1/s", sigma=2)
    decide = tolerance_search.decide

    def failing(family, *others):
        if ("eigenvalue" in family.box.names) == (part == "sharing"):
            return Outcome("undecided")
        return decide(family, *others)

    found = certify(problem, law, mismatch=Mismatch(a_percent=5, b_percent=5))
    monkeypatch.setattr(tolerance_search, "decide", failing)
    assert found.tolerance_factor == found._tolerances._factor(found._tolerances.bounds)


def test_a_wrong_estimate_of_the_gains_proves_nothing(monkeypatch):
    peak = tolerance_search._peak
    monkeypatch.setattr(tolerance_search, "_peak", lambda *x: peak(*x) / 3)
    found = under(60)
    assert found.verdict == "refuted" and found.tolerance_factor is None
    assert "proved up to" not in str(found)


def test_a_search_that_runs_out_of_time_proves_nothing(monkeypatch):
    def late(*_):
        raise OutOfBudget("the time ran out")

    monkeypatch.setattr(tolerance_search, "_peak", late)
    found = under(10)
    assert found.verdict == "undecided" and found.tolerance_factor is None


def test_the_largest_tolerance_is_rounded_down():
    (text, *_) = under(10)._tolerances.summary(4.5678)
    assert text.startswith("Stability is proved up to ±45.6 % on every b. ")


@pytest.mark.parametrize(
    ("digital", "mismatch"),
    [(None, Mismatch(b_percent=60)), (Digital(0.05), Mismatch(b_scale=[1, 1, 50]))],
)
def test_the_continuous_loop_of_the_listed_scales_decides_nothing_else(digital, mismatch):
    """It is stable in both cases, but the tolerance or the sample time breaks it."""
    listed = Mismatch(b_scale=mismatch.b_scale or [1, 1, 1])
    assert certify(UNSTABLE, HOLDING, mismatch=listed).verdict == "proved"
    assert certify(UNSTABLE, HOLDING, digital=digital, mismatch=mismatch).verdict == "refuted"


def test_a_counterexample_stays_within_the_tolerance():
    search = certify(
        UNSTABLE, HOLDING, mismatch=Mismatch(b_scale=[2] * 3, b_percent=10)
    )._tolerances
    clipped = search._within_tolerance("b_scale", np.array([1, 2.125, 3]))
    assert list(clipped) == [rational(x) for x in (1.8, 2.125, 2.2)]


@pytest.mark.parametrize(("percent", "verdict"), [(5, "proved"), (30, "undecided")])
def test_tolerances_around_a_dead_time_of_thousands_of_samples(percent, verdict):
    """The loop is too large to sample. Its gain may rise by a fifth, by Nyquist's criterion."""
    s = 1j * np.linspace(1, 8, 7001)
    response = (1 + 1 / s) / (s + 1) * 10 / (s + 10) * np.exp(-0.3 * s)
    gain = 1 / 1.2 / abs(response[np.abs(np.angle(-response)).argmin()])
    problem = LAG.replace(plant=Plant(-1, 1, 1, delay=0.3))
    law, mismatch = ConsensusLaw(f"{gain:.3f} + {gain:.3f}/s"), Mismatch(b_percent=percent)
    found = certify(problem, law, digital=1e-4, mismatch=mismatch, seconds=600)
    assert found.properties["stability"].verdict == verdict
    assert 10 < percent * found.tolerance_factor < 20
