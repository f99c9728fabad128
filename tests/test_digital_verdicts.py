"""Each guard on a digital verdict or figure, with the proofs under it taken as given."""

import math

import networkx as nx
import numpy as np
import pytest
from flint import fmpq

from ctrlpar import Actuator, ConsensusLaw, Digital, Exosystem, Parameter, Plant, Problem
from ctrlpar.algebra.exact import rational
from ctrlpar.algebra.interval import Interval
from ctrlpar.algebra.ring import TooLarge
from ctrlpar.analysis import digital_figures
from ctrlpar.analysis.digital_claims import DigitalJudge, judge_digital, regulated
from ctrlpar.analysis.digital_figures import DigitalFigures
from ctrlpar.analysis.digital_regulation import rounding_errors
from ctrlpar.analysis.digital_sharing import SharingModes
from ctrlpar.loop.built import BuiltLoop
from ctrlpar.loop.pieces import pieces_of
from ctrlpar.proof.budget import Budget
from ctrlpar.proof.outcome import Outcome

STEP, MOTOR, LAG = Exosystem(reference=[1]), Actuator(-20, 20), Plant([[-1]], [2], [1])
PI, T = ConsensusLaw("1 + 2/s", sigma=3), 0.05
UNLIKE, DELAYED = [MOTOR, Actuator(-25, 20)], Plant([[-1]], [2], [1], delay=0.01)
WEIGHTED = Plant([[-1]], [2], [1], unmodelled=0.1)


def built(plant=LAG, actuator=MOTOR, law=PI, digital=T, signals=STEP, size=2):
    problem = Problem(plant, signals, actuator, nx.path_graph(size))
    return BuiltLoop(problem, law.agent(problem), Digital.of(digital))


def verdicts(loop, outcome="proved"):
    claims = judge_digital(loop, lambda *_: Outcome(outcome), Budget())
    return [claim.verdict for claim in claims.values()]


def fed(*b_and_rating):
    return [Actuator(-20, b, rating=x, emf=0.4, feedforward=True) for b, x in b_and_rating]


@pytest.mark.parametrize(
    ("actuator", "splits"),
    [
        ([MOTOR, Actuator(-20, 50, rating=3)], True),
        (UNLIKE, False),
        ([Actuator([-90, -20], 20), Actuator([-90, -21], 20)], False),
        (fed((20, 1), (40, 2)), True),
        (fed((20, 2), (40, 1)), False),
    ],
)
def test_only_nodes_that_are_alike_between_the_samples_split(actuator, splits):
    loop = built(actuator=actuator)
    assert (loop.is_split, not loop.obstacle, loop.simplified is loop) == (splits,) * 3
    assert loop.simplified.is_split and not loop.simplified.obstacle
    assert loop.floats.hardware.size == (1 if splits else 2)


@pytest.mark.parametrize(
    ("loop", "expected"),
    [
        ({}, ["proved"] * 3),
        ({"plant": DELAYED}, ["proved"] * 3),
        ({"plant": WEIGHTED}, ["undecided", "undecided", "proved"]),
        ({"actuator": UNLIKE}, ["undecided"] * 3),
        ({"law": PI.replace(sigma=30)}, ["refuted", "undecided", "refuted"]),
        ({"law": PI.replace(sigma=1e-13)}, ["undecided"] * 3),
        ({"law": ConsensusLaw("1"), "plant": DELAYED}, ["proved", "undecided", "proved"]),
    ],
)
def test_a_proved_sum_loop_settles_no_more_than_itself(loop, expected):
    assert verdicts(built(**loop)) == expected


def test_a_sum_loop_without_a_proof_is_refuted_only_by_a_confirmed_pole(monkeypatch):
    unstable = built(law=ConsensusLaw("90 + 2/s", sigma=3))
    assert verdicts(built(), "undecided") == ["undecided", "undecided", "proved"]
    assert verdicts(unstable, "undecided") == ["refuted", "refuted", "proved"]
    monkeypatch.setattr(BuiltLoop, "pole_outside", lambda *_: None)
    claim = DigitalJudge(unstable, lambda *_: Outcome("undecided"), Budget()).sum_loop
    assert claim.verdict == "undecided" and "UNSTABLE" in claim.reason


def test_regulation_is_called_exact_only_without_rounding_errors():
    assert regulated(built(), {}).reason.endswith("exactly")
    assert "at most 2e-15 times y" in regulated(built(), {"y": 2e-15}).reason


def test_the_margin_for_rounding_does_not_vanish_with_the_sample_time():
    assert 1e-13 < float(1 - built(digital=1e-9).stable_radius) < 1e-11


def test_the_sum_loop_reads_x_and_whatever_any_input_hears():
    def signals(loop):
        return [(x.signal, x.entry) for x in pieces_of(loop)[0].held_loop().readings]

    assert signals(built()) == [("x", 0), ("e", 0)]
    assert signals(built(actuator=fed((20, 1), (20, 1))))[-1] == ("plant_state", 0)
    two = Plant(-np.eye(2), np.eye(2), np.eye(2)), Actuator(-20, 20, direction="all")
    assert signals(built(*two, ConsensusLaw(([], [], [], np.eye(2)))))[1:] == [("e", 0), ("e", 1)]


def test_a_family_has_the_radius_and_the_ranges_that_were_asked_for():
    loop, span = built(), Interval(fmpq(1, 2), fmpq(3))
    sum_loop = pieces_of(loop)[0].family(fmpq(1, 2), span)
    for family in (sum_loop, SharingModes(loop).family(fmpq(1, 2), span)):
        assert (family.radius, family.region[family.variable.name]) == (fmpq(1, 2), span)


def test_a_piece_is_cut_at_the_fraction_of_a_long_computation_delay():
    plant = Plant([[-1]], [2], [1], delay=Parameter("tau", range=(0.04, 0.06)))
    (piece,) = pieces_of(built(plant, digital=Digital(T, 2.5)))
    assert [float(x.part.high) for x in piece.in_order()] == [0.5, 0.7]


def test_a_range_of_eigenvalues_proves_sharing_only_on_an_undirected_graph(monkeypatch):
    monkeypatch.setattr(SharingModes, "_at_each", lambda *_: "undecided")
    for graph, verdict in [(nx.Graph, "proved"), (nx.DiGraph, "undecided")]:
        problem = Problem(
            LAG, STEP, MOTOR, nx.from_numpy_array(3 * np.eye(3)[[1, 2, 0]], create_using=graph)
        )
        modes = SharingModes(BuiltLoop(problem, PI.agent(problem), Digital(T)))
        assert modes.decide(fmpq(1), lambda *_: Outcome("proved"), Budget()) == verdict
        assert modes.span(None).high >= 6


@pytest.mark.parametrize(("kappa", "verdict"), [(0.1, "proved"), (0, "refuted")])
def test_each_state_that_is_fed_back_counts_in_a_sharing_mode(kappa, verdict):
    """An undamped actuator, which only the feedback of its rate can damp."""
    law = PI.replace(k2=1, kappa=[kappa], coupling=0)
    modes = SharingModes(built(actuator=Actuator([-90, 0], 20), law=law, digital=0.01))
    assert modes.decide(fmpq(1), None, Budget()) == verdict


def test_a_signal_that_the_controller_ignores_adds_no_error():
    wave = Exosystem(reference=[{"amplitude": 1, "omega": 2}])
    law, actuator = ConsensusLaw("2 + 2*s/(s^2 + 4)", sigma=3), Actuator(-20, 20, emf=1)
    assert list(rounding_errors(built(LAG, actuator, law, T, wave))) == ["an actuator's input"]


def figures(**options):
    loop = built(**options)
    return DigitalFigures(loop.problem, loop.agent, loop.digital)


@pytest.fixture
def prover(monkeypatch):
    """Gives its `outcome` on every family, and keeps the families."""

    def decide(family, *_):
        decide.families.append(family)
        if isinstance(decide.outcome, Exception):
            raise decide.outcome
        return Outcome(decide.outcome)

    decide.families, decide.outcome = [], "proved"
    monkeypatch.setattr(digital_figures, "decide", decide)
    return decide


@pytest.mark.parametrize("outcome", ["proved", "undecided", TooLarge()])
def test_a_figure_is_proved_only_with_its_family(prover, outcome):
    prover.outcome, found = outcome, figures()
    margins = [found.bounded("noise_gain", Budget()), found.gain_margin("upper_gain", Budget())]
    assert [x.basis for x in margins] == ["proved" if outcome == "proved" else "sampled"] * 2
    assert (found.abscissa(Budget()).upper < 0) == (outcome == "proved")


@pytest.mark.parametrize("options", [{"plant": WEIGHTED}, {"actuator": UNLIKE}])
def test_no_figure_is_proved_for_a_loop_that_needs_small_gain(prover, options):
    found = figures(**options)
    assert found.decide("abscissa", -0.1, Budget()).verdict == "undecided"
    assert (found.decide_sharing(-0.1, Budget()) == "proved") == ("plant" in options)


def test_every_piece_of_a_dead_time_is_put_to_the_proof(prover):
    plant = Plant([[-1]], [2], [1], delay=Parameter("tau", range=(0.04, 0.11)))
    assert figures(plant=plant).decide("abscissa", -0.1, Budget()).verdict == "proved"
    assert len(prover.families) == 3
    assert all(float(x.radius) <= math.exp(-0.1 * T) for x in prover.families)


def test_a_gain_margin_is_proved_for_all_factors_from_one(prover):
    found = figures(plant=Plant([[1]], [2], [1]), law=ConsensusLaw("2 + 1/s", sigma=3))
    for name, is_upper in [("lower_gain", False), ("upper_gain", True)]:
        value, family = found.gain_margin(name, Budget()).value, prover.families[-1]
        assert (value > 1) == is_upper
        assert family.region[family.variable.name] == Interval(*sorted([fmpq(1), rational(value)]))


def test_the_bracket_on_the_abscissa_holds_a_slow_sharing_mode(prover):
    """The modes are 1 - σλT, and the least λ is 1."""
    found = figures(law=PI.replace(sigma=0.1), size=3)
    bracket, true = found.abscissa(Budget()), math.log(1 - 0.1 * T) / T
    assert 1.001 * true < bracket.lower < true < bracket.upper < 0.998 * true
    assert found.decide_sharing(1.001 * true, Budget()) == "refuted"


def test_no_end_of_the_bracket_rests_on_floats(prover, monkeypatch):
    monkeypatch.setattr(BuiltLoop, "pole_outside", lambda *_: None)
    monkeypatch.setattr(SharingModes, "decide", lambda *_: "undecided")
    bracket = figures(law=PI.replace(sigma=0.1)).abscissa(Budget())
    assert (bracket.lower, bracket.upper) == (-math.inf, math.inf)


@pytest.mark.parametrize("sigma", [3, 0.1])
def test_the_lower_end_is_no_higher_than_what_was_confirmed(prover, monkeypatch, sigma):
    radii = []
    monkeypatch.setattr(BuiltLoop, "pole_outside", lambda *x: radii.append(x[2]) or 1)
    monkeypatch.setattr(SharingModes, "decide", lambda *x: radii.append(x[1]) or "refuted")
    lower = figures(law=PI.replace(sigma=sigma)).abscissa(Budget()).lower
    assert 0 < float(radii[sigma < 1]) - math.exp(lower * T) < 1e-8


def test_poles_that_overflow_give_no_lower_end(monkeypatch):
    monkeypatch.setattr(DigitalFigures, "_abscissa", lambda _, x: np.full(len(x), np.inf))
    assert figures().abscissa(Budget()).lower == -math.inf
