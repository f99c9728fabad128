"""Each guard on a claim about nodes that differ, with the proofs under it taken as given."""

import networkx as nx
import numpy as np
import pytest
from flint import fmpq, fmpq_poly

import ctrlpar
from ctrlpar import Actuator, ConsensusLaw, Digital, Exosystem, Mismatch, Plant, Problem
from ctrlpar.algebra.ring import TooLarge
from ctrlpar.analysis import tolerances
from ctrlpar.analysis.built_claims import judge_built, left_to_bound
from ctrlpar.analysis.claims import Claim
from ctrlpar.files.certificates import Design
from ctrlpar.laws.agent import agent_of
from ctrlpar.loop.built import BuiltLoop
from ctrlpar.loop.characteristic import Characteristic
from ctrlpar.loop.differences import Differences, Size, feedback_of, paths_of
from ctrlpar.proof.budget import Budget
from ctrlpar.proof.outcome import Outcome

STEP, WAVE = Exosystem(reference=[1]), Exosystem(reference=[{"amplitude": 1, "omega": 2}])
PI, EXACT = (ConsensusLaw("1 + 1/s", sigma=2, exact_sharing=x) for x in (False, True))
TWENTY, LISTED = Mismatch(a_percent=20, b_percent=20), Mismatch(b_scale=[1, 1.1])
PROVED, UNDECIDED, LATE = Claim("proved", ""), Claim("undecided", ""), Digital(0.05, delay=1)


def lag(graph=None, signals=STEP, **options):
    plant = Plant.from_tf([1], [1, 2, 1])
    return Problem(plant, signals, Actuator(-4, 4, **options), graph or nx.path_graph(2))


def judged(problem, law, mismatch, digital=None, gain=0.5, stability=PROVED, regulation=PROVED):
    """The three verdicts if every family is proved."""
    agent, paths = agent_of(problem, law), paths_of(feedback_of(problem, mismatch, bool(digital)))
    bounds = gain and {tolerances.name_of(path): gain for path in paths}
    ideal = {"stability": stability, "regulation": regulation}
    built = digital and BuiltLoop(problem, agent, digital)
    claims = tolerances.judge_mismatch(
        problem, agent, mismatch, ideal, bounds, lambda *_: PROVED, Budget(), built
    )
    return [claim.verdict for claim in claims.values()]


def test_nothing_is_proved_beyond_the_arguments_reach():
    derivatives, directions = ctrlpar.StateFeedbackLaw(k1=2, k2=10), lag(direction=[1, -2])
    assert judged(lag(), derivatives, LISTED)[0] == "proved"
    assert judged(lag(), PI, LISTED, gain=None)[0] == "proved"
    for verdicts in [
        judged(lag(nx.cycle_graph(3, nx.DiGraph)), PI, TWENTY),
        judged(lag(), derivatives, Mismatch(sensor_percent=1)),
        judged(directions, PI, LISTED),
        judged(directions, PI, LISTED, gain=None),
        judged(directions, PI, LISTED, LATE),
        judged(lag(), PI, LISTED, LATE, gain=None),
        judged(lag(), PI, Mismatch(), stability=UNDECIDED),
    ]:
        assert verdicts == ["undecided"] * 3


def test_regulation_needs_that_of_the_ideal_loop():
    assert judged(lag(), PI, LISTED, regulation=UNDECIDED)[1] == "undecided"


@pytest.mark.parametrize("digital", [None, LATE])
@pytest.mark.parametrize(("law", "sharing"), [(PI, "not claimed"), (EXACT, "proved")])
def test_two_unlike_nodes_share_only_by_an_internal_model(law, sharing, digital):
    assert judged(lag(), law, LISTED, digital) == ["proved", "proved", sharing]


@pytest.mark.parametrize("digital", [None, LATE])
def test_a_preload_needs_an_integrator(digital):
    law = ConsensusLaw("1 + s/(s^2 + 4)", sigma=2)
    for preload, verdict in [({}, "proved"), ({"preload": [1, -1]}, "not claimed")]:
        assert judged(lag(signals=WAVE, **preload), law, LISTED, digital)[1] == verdict


def test_a_preload_adds_one_constant_to_the_modes():
    for signals, modes in [(STEP, [0, 1]), (WAVE, [0, 4, 0, 1])]:
        assert tolerances._forced_modes(lag(signals=signals, preload=[1, -1])) == fmpq_poly(modes)


def test_one_leaking_state_of_two_spoils_the_internal_model():
    """At rest, z' = x - e leaves e = x. The other state is a lag that hears nothing."""
    A = [[-4, 4, 0], [1, 0, 0], [0, 0, -1]]
    agent = ctrlpar.Agent(A, [0, -1, 0], np.diag([0, 2, 0]), [1, 0, 0])
    assert judged(lag(), agent, TWENTY)[:2] == ["proved", "not claimed"]


@pytest.mark.parametrize("bound", [0.0, -0.5, np.inf, np.nan, "1", None])
def test_every_bound_on_a_gain_must_be_a_positive_number(bound):
    paths = [("force", "drive"), ("force", "a·x")]
    names = [tolerances.name_of(path) for path in paths]
    assert tolerances.gains_in(dict.fromkeys(names, 0.5), paths) == dict.fromkeys(paths, fmpq(1, 2))
    assert tolerances.gains_in(dict(zip(names, [0.5, bound])), paths) is None
    assert tolerances.gains_in(bound, paths) is None


def test_a_gain_too_large_to_decide_is_not_bounded():
    def settle(*_):
        raise TooLarge("too many terms")

    design = lag(), agent_of(lag(), PI), TWENTY
    bounds = {tolerances.name_of(x): 2.0 for x in paths_of(feedback_of(design[0], TWENTY))}
    claim = tolerances.by_small_gain(*design, Claim("proved", ""), bounds, settle, Budget())
    assert (claim.verdict, claim.reason) == ("undecided", "too many terms")


@pytest.mark.parametrize(
    ("outcome", "ending"),
    [
        (Outcome("undecided", "the time ran out"), "not bounded, as the time ran out"),
        (Outcome("undecided", ""), "not bounded"),
        (Outcome("refuted", "a root is unstable"), "not bounded"),
    ],
)
def test_a_gain_that_was_not_bounded_says_why(outcome, ending):
    """A bound that is refuted says nothing of the loop's own roots."""
    design = lag(), agent_of(lag(), PI), TWENTY, PROVED
    bounds = {tolerances.name_of(x): 2.0 for x in paths_of(feedback_of(design[0], TWENTY))}
    claim = tolerances.by_small_gain(*design, bounds, lambda *_: outcome, Budget())
    assert claim.verdict == "undecided" and claim.reason.endswith(ending)
    claim = tolerances.by_small_gain(*design, {}, lambda *_: outcome, Budget())
    assert claim.verdict == "undecided" and "no bound on a gain" in claim.reason


@pytest.mark.parametrize("heard", [-1, 0, 1])
def test_an_integrator_that_hears_the_actuator_is_no_internal_model(heard):
    """At rest, z' = heard·x - e leaves e = heard·x."""
    agent = ctrlpar.Agent([[-4, 4], [heard, 0]], [0, -1], np.diag([0, 2]), [1, 0])
    problem, proved = lag(), Claim("proved", "")
    claims = tolerances.consequences(
        problem, agent_of(problem, agent), TWENTY, {"regulation": proved}, proved
    )
    assert claims["regulation"].verdict == ("not claimed" if heard else "proved")


def differences(law=PI, **options):
    problem = lag().replace(plant=Plant.from_tf([1], [1, 2, 1], **options))
    agent = agent_of(problem, law)
    return Differences(problem, agent, Characteristic.of(problem, agent), Budget())


def test_an_error_in_a_does_not_count_for_an_integrator():
    assert feedback_of(lag().replace(actuator=Actuator(0, 4)), Mismatch(a_percent=25)) == {}


@pytest.mark.parametrize("a", [1, -1, [0, -3]])
def test_an_error_in_a_counts_unless_all_of_a_is_zero(a):
    problem = lag().replace(actuator=Actuator(a, 4))
    assert feedback_of(problem, Mismatch(a_percent=25)) == {"force": {"a·x": Size(fmpq(1, 4))}}


def test_unequal_ratings_count_with_a_single_kind_of_difference():
    problem = lag().replace(actuator=[Actuator(-4, 4, rating=x) for x in (1, 3)])
    found = feedback_of(problem, Mismatch(b_percent=25), digital=True)
    assert found["imbalance"] == {"disagreement": Size(known=fmpq(1, 2))}


def test_no_gain_of_two_nodes_with_dead_time_is_left_out():
    loop = differences(delay=0.1)
    for path, parts in [
        (("force", "a·x"), {"sum", "sharing"}),
        (("force", "drive"), {"sum"}),  # without k2, no command hears a disagreement
        (("force", "disagreement"), {"sharing"}),
        (("misreading", "y"), {"sum"}),
    ]:
        assert set(loop.families(path, fmpq(2))) == parts


@pytest.mark.parametrize("zero", [1, 4])
@pytest.mark.parametrize("path", [("force", "drive"), ("misreading", "y"), ("force", "a·x")])
def test_unmodelled_dynamics_enter_both_the_loop_and_the_gain(path, zero):
    """The weight multiplies L. A zero at -4 hides the actuator's pole, which a force excites."""
    law, s = ConsensusLaw(f"1 + {zero}/s", sigma=2), 0.7j
    family = differences(law, unmodelled="0.5/(s + 3)").families(path, fmpq(2))["sum"]
    L = (1 + zero / s) / (s + 1) ** 2 * 4 / (s + 4)
    T, weight = abs(L / (1 + L)), abs(0.5 / (s + 3))
    gains = [abs(4 / (s + 4) / (1 + L))] if path[1] == "a·x" else [weight * T, T]
    chi, *discs = (
        abs(np.polyval(np.array(family._at(p, family.center), dtype=float), s))
        for (p,) in (family.chi, *family.discs)
    )
    assert np.array(discs) / chi == pytest.approx([weight * T, *np.divide(gains, 2)])


def test_the_range_of_eigenvalues_is_rounded_outwards():
    for weight in (1 / 3, 2 / 3, 0.7 / 3):
        problem = lag(nx.Graph([(0, 1, {"weight": weight}), (1, 2, {"weight": np.pi})]))
        agent, enclosure = agent_of(problem, PI), problem.network.enclosure
        loop = Differences(problem, agent, Characteristic.of(problem, agent), Budget())
        (span,) = loop.families(("force", "a·x"), fmpq(1))["sharing"].region.values()
        assert span.low <= enclosure.lambda2.low and enclosure.coarse.high <= span.high


def unlike(signals=STEP):
    return lag(signals=signals).replace(actuator=[Actuator(-4, 4), Actuator(-5, 4)])


def test_every_family_of_every_gain_must_be_proved():
    design, names = (lag(), agent_of(lag(), PI), TWENTY), []
    bounds = {tolerances.name_of(x): 2.0 for x in paths_of(feedback_of(design[0], TWENTY))}

    def verdict(failing):
        def settle(name, _):
            names.append(name)
            return UNDECIDED if name == failing else PROVED

        return tolerances.by_small_gain(*design, PROVED, bounds, settle, Budget()).verdict

    assert verdict(None) == "proved" and len(names) == 3
    assert [verdict(name) for name in list(names)] == ["undecided"] * 3


@pytest.mark.parametrize(
    "problem", [unlike(), lag().replace(plant=Plant.from_tf([1], [1, 2, 1], unmodelled=0.1))]
)
def test_a_proof_of_the_simplified_loop_alone_is_not_enough(problem):
    design, proved = Design(problem, agent_of(problem, PI), LATE), Outcome("proved")
    paths = paths_of(feedback_of(problem, Mismatch(), digital=True))
    for bound, verdict in [(0.5, "proved"), (2.0, "undecided"), (None, "undecided")]:
        bounds = bound and dict.fromkeys(map(tolerances.name_of, paths), bound)
        claims = judge_built(design, lambda *_: proved, Budget(), bounds)
        assert [claim.verdict for claim in claims.values()] == [verdict] * 3
    built = BuiltLoop(problem, design.agent, LATE)
    assert left_to_bound(Design(problem, design.agent, LATE, TWENTY), built) == TWENTY


@pytest.mark.parametrize("signals", [WAVE, Exosystem(reference=[{"slope": 1}])])
def test_a_late_correction_of_a_parts_the_shares_unless_the_signals_are_constant(signals):
    assert judged(unlike(), PI, Mismatch(), LATE)[2] == "proved"
    assert judged(unlike(), PI, LISTED, LATE, gain=0.1)[2] == "not claimed"
    assert judged(unlike(signals), PI, Mismatch(), LATE)[2] == "not claimed"
    assert judged(lag(signals=signals), PI, Mismatch(), LATE)[2] == "proved"


def test_a_refutation_carries_over_only_if_the_ideal_loop_is_one_of_the_cases():
    refuted = Claim("refuted", "")
    for problem, mismatch, included in [
        (lag(), TWENTY, True),
        (lag(), LISTED, False),
        (unlike(), Mismatch(), False),
    ]:
        built = BuiltLoop(problem, agent_of(problem, PI), LATE)
        assert tolerances.includes_ideal(problem, mismatch, built) == included
        claims = judged(problem, PI, mismatch, LATE, regulation=refuted)
        assert claims[1] == ("refuted" if included else "undecided")


def test_a_digital_loop_has_only_its_own_argument_for_an_internal_model():
    """Doubles hold a sinusoid only to rounding, which the claims must say."""
    law = ConsensusLaw("1 + s/(s^2 + 4)", exact_sharing=True)
    problem, ideal = lag(signals=WAVE), {"regulation": PROVED}
    agent = agent_of(problem, law)
    for built in (None, BuiltLoop(problem, agent, LATE)):
        claims = tolerances.consequences(problem, agent, LISTED, ideal, PROVED, built)
        for name in ("regulation", "sharing"):
            assert claims[name].verdict == "proved"
            assert ("rounding" in claims[name].reason) == (built is not None)
