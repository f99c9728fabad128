"""Each guard on the sum loop after a loss, with the proofs under it taken as given."""

from types import SimpleNamespace

import numpy as np
import pytest
from flint import fmpq
from loss_cases import (
    ALIKE,
    AMPLE,
    I2,
    LATE,
    RATED,
    SPENT,
    STEP,
    TALKING,
    TRIANGLE,
    VERDICTS,
    in_turn,
    lag,
    raising,
    rated,
)

from ctrlpar import (
    Actuator,
    Agent,
    ConsensusLaw,
    Exosystem,
    Network,
    Parameter,
    Plant,
    Problem,
)
from ctrlpar.algebra.exact import floats
from ctrlpar.algebra.system import System
from ctrlpar.analysis import digital_weakened, weakened
from ctrlpar.analysis.claims import Claim
from ctrlpar.analysis.digital_weakened import DigitalLosses, why_not_alike, with_capacity
from ctrlpar.analysis.weakened import Weakened
from ctrlpar.errors import LimitError
from ctrlpar.proof.outcome import PROVED, REFUTED, UNDECIDED, Outcome

# The sum loop in continuous time


def test_the_capacity_that_is_left():
    assert weakened.capacity_left(ALIKE, 1) == (fmpq(2, 3), fmpq(2, 3))
    assert weakened.capacity_left(RATED, 1) == (fmpq(3, 8), fmpq(7, 8))
    assert weakened.capacity_left(RATED, 2) == (fmpq(1, 8), fmpq(5, 8))
    assert weakened.capacity_left(lag(direction=[1, -1, 3]), 1) == (fmpq(2, 11), fmpq(10, 11))


@pytest.fixture
def proofs(monkeypatch):
    """Sets the outcomes of the families in turn, and the answers of the noise guard."""

    def given(*verdicts, doubts=("",)):
        decide, guard = in_turn(*(Outcome(x, "why") for x in verdicts)), in_turn(*doubts)
        monkeypatch.setattr(weakened, "decide", decide)
        monkeypatch.setattr(weakened, "doubt_of_stability", guard)
        monkeypatch.setattr(weakened, "worst_within", in_turn((None, -1.0)))
        return decide, guard

    return given


def after(problem, rescaled=False, budget=AMPLE, agent=TALKING):
    return weakened.sum_loop_after(problem, agent, 1, rescaled, budget)


@pytest.mark.parametrize("problem", [ALIKE, RATED, lag(direction=[1, 1, 1])])
def test_a_sum_loop_is_proved_only_by_its_family_and_beyond_doubt(proofs, problem):
    for verdict in VERDICTS:
        proofs(verdict)
        assert after(problem).verdict == verdict
    proofs(PROVED, doubts=["noise"])
    assert after(problem).verdict == UNDECIDED
    assert after(problem, budget=SPENT).verdict == UNDECIDED
    sampled = problem.replace(plant=Plant.from_function(lambda w: (-1, 1, 1), []))
    proofs(PROVED)
    assert after(sampled).verdict == UNDECIDED


@pytest.mark.parametrize("directions", [None, [1, 1, 1]])
def test_a_doubted_failure_is_no_proof(proofs, monkeypatch, directions):
    proofs(REFUTED)
    monkeypatch.setattr(weakened, "_why_no_failure", in_turn("noise"))
    assert after(lag(direction=directions)).verdict == UNDECIDED


def test_both_ends_of_the_capacity_count(proofs):
    for verdicts, expected in [((PROVED, REFUTED), REFUTED), ((PROVED, PROVED), UNDECIDED)]:
        proofs(REFUTED, *verdicts)
        assert after(RATED).verdict == expected
    proofs(PROVED, doubts=["", "noise"])
    assert after(RATED).verdict == UNDECIDED


def test_with_directions_each_different_loss_has_its_own_proof(proofs):
    problem = lag(direction=[1, -1, 2])
    decide, _ = proofs(PROVED, UNDECIDED)
    found = after(problem)
    assert (found.verdict, len(decide.calls)) == (UNDECIDED, 2)
    assert [found.verdict_without((k,)) for k in range(4)] == [PROVED] * 2 + [UNDECIDED] * 2


def test_cases_that_were_not_tried_are_not_proved(monkeypatch):
    stable = in_turn(Weakened(PROVED, -1.0))
    for most, verdict in [(3, PROVED), (2, UNDECIDED)]:
        monkeypatch.setattr(weakened, "MAX_CASES", most)
        assert weakened.case_by_case(ALIKE, 1, stable, AMPLE).verdict == verdict


def test_the_mixing_is_what_the_rest_give_of_a_command():
    directions, ratings = np.array([[1, 0], [1, 1], [2, 2]]), [1, 2, 3]
    units = [Actuator(-4, 4, rating=x, direction=d) for x, d in zip(ratings, directions)]
    problem = Problem(Plant(-I2, I2, I2), STEP, units, TRIANGLE)
    given = directions[1:].T @ problem.allocation.gains[1:, 0] / 3
    assert floats(weakened.mixing_without(problem, [0], False)) == pytest.approx(given)
    assert floats(weakened.mixing_without(problem, [0], True)) == pytest.approx(
        np.full((2, 2), 0.5)
    )
    assert floats(weakened.mixing_without(problem, [1], True)) == pytest.approx(I2)
    given = directions[:2].T @ problem.allocation.gains[:2, 0] / 3
    assert floats(weakened.mixing_without(problem, [2], False)) == pytest.approx(given)


@pytest.mark.parametrize(
    ("plant", "verdict"),
    [
        (Plant(-I2, I2, [1, 1]), PROVED),
        (Plant(np.diag([1, -1]), I2, [1, 1]), UNDECIDED),  # the second input misses the first mode
        (Plant(-I2, I2, [1, 0]), UNDECIDED),  # or does not move the output
        (Plant(-I2, I2, [1, 1], D=[[0, -1]]), UNDECIDED),  # or has a zero at the signal's mode
    ],
)
def test_the_rest_must_control_the_plant(proofs, plant, verdict):
    problem = lag(Network.standard("path", 2), plant, direction="columns")
    proofs(PROVED)
    found = after(problem, agent=Agent(-4 * I2, [-1, -1], 0 * I2, I2).agent(problem))
    assert (found.verdict, found.controllable) == (verdict, verdict == PROVED)


# The digital sum loop


def test_which_nodes_are_alike():
    unequal_b = [Actuator(-4, b) for b in (4, 4, -5)]
    assert not any(map(why_not_alike, [ALIKE, RATED, rated(1, 5, 2, emf=1)]))
    assert not why_not_alike(ALIKE.replace(actuator=unequal_b))
    others = {
        "in a": [Actuator([-4, a], 4) for a in (-3, -4, -5)],
        "emf": [Actuator(-4, b, emf=1, feedforward=True) for b in (4, 4, 5)],
    }
    for word, actuator in others.items():
        problem = ALIKE.replace(actuator=actuator)
        assert word in why_not_alike(problem) and word in digital_weakened.why_no_capacity(problem)
    assert "directions" in digital_weakened.why_no_capacity(lag(direction=[1, 1, 2]))


def test_a_capacity_weakens_the_actuators_and_not_the_disturbance():
    gain = Parameter("capacity", 2, range=(1, 3))
    plant = Plant([[-1]], [gain], [1], [[7]], D=[[-1]], delay=0.1, unmodelled="0.2")
    problem = lag(plant=plant, signals=Exosystem([[-1]], [2], D=[5]))
    problem = problem.replace(parameters=[Parameter("capacity", 2, range=(1, 9))])
    left = with_capacity(problem, fmpq(1, 4), fmpq(3, 4))
    assert [(p.low, p.high) for p in left.box.parameters] == [(1, 9), (fmpq(1, 4), fmpq(3, 4))]
    assert (left.plant.delay, left.plant.unmodelled) == (plant.delay, plant.unmodelled)
    found = left.plant_at(np.array([2, 0.25]))
    assert (found.B("u_p"), found.matrix("y", "u_p"), found.B("v")) == (0.5, -0.25, 7)
    assert (found.matrix("disturbance", "v"), found.matrix("y0", "v")) == (20, 2)
    assert not with_capacity(ALIKE, fmpq(1, 4), fmpq(3, 4)).plant.has_feedthrough
    plain = with_capacity(ALIKE, fmpq(1, 2), fmpq(1, 2))
    assert not (len(plain.box) or plain.plant.has_feedthrough) and plain.plant.B[0].equals(
        fmpq(1, 2)
    )


@pytest.mark.parametrize("E", [None, [[7]]])
def test_preloads_add_a_constant_to_the_disturbance(E):
    plant, signals = Plant([[-1]], [1], [1], E), Exosystem([[-1]], [2], [3], D=[5])
    problem = with_capacity(lag(TRIANGLE, plant, signals, preload=[1, 0, -1]), *[fmpq(1, 2)] * 2)
    found, signals = problem.plant_at(np.zeros(0)), problem.exosystem
    assert (signals.S.tolist(), signals.v0.tolist()) == ([[-1, 0], [0, 0]], [3, 1])
    assert found.matrix("disturbance", "v").tolist() == [[10, 1]]
    assert found.matrix("y0", "v").tolist() == [[2, 0]]
    assert found.B("v").tolist() == [[7 if E else 0, 0]]


@pytest.fixture
def judges(monkeypatch):
    """Sets the digital claims on the sum loop in turn, that on regulation, and the noise guard."""

    def given(*verdicts, regulation=PROVED, doubts=("",)):
        regulates = in_turn(Claim(regulation, ""))
        each = (SimpleNamespace(sum_loop=Claim(x, "why"), regulation=regulates) for x in verdicts)
        built = in_turn(None)
        monkeypatch.setattr(digital_weakened, "BuiltLoop", built)
        monkeypatch.setattr(digital_weakened, "DigitalJudge", in_turn(*each))
        monkeypatch.setattr(digital_weakened, "stable_through_noise", in_turn(*doubts))
        monkeypatch.setattr(digital_weakened, "worst_within", in_turn((None, -1.0)))
        return built.calls

    return given


def digitally(problem, rescaled=False, budget=AMPLE):
    return DigitalLosses(problem, TALKING, LATE, rescaled).sum_loop_after(1, budget)


def test_a_digital_sum_loop_is_proved_only_by_its_claim_and_beyond_doubt(judges):
    for verdict in VERDICTS:
        judges(verdict)
        assert digitally(ALIKE).verdict == verdict
    for verdicts, expected in [((PROVED, REFUTED), REFUTED), ((PROVED, PROVED), UNDECIDED)]:
        judges(REFUTED, *verdicts)
        assert digitally(RATED).verdict == expected
    judges(PROVED, doubts=["", "noise"])
    assert digitally(RATED).verdict == UNDECIDED


def test_so_is_each_loss_of_a_direction(judges):
    problem = lag(direction=[1, 1, 2])
    for verdict in VERDICTS:
        judges(verdict)
        assert digitally(problem).verdict == verdict
    judges(PROVED, doubts=["noise"])
    assert digitally(problem).verdict == UNDECIDED
    judges(PROVED)
    sampled = problem.replace(plant=Plant.from_function(lambda w: (-1, 1, 1), []))
    assert digitally(sampled).verdict == UNDECIDED
    square = lag(plant=Plant(-I2, I2, I2), direction=[[1, 0], [2, 0], [0, 1]])
    agent = ConsensusLaw((0 * I2, I2, I2, I2), sigma=1).agent(square)
    found = DigitalLosses(square, agent, LATE, False).sum_loop_after(1, AMPLE)
    assert [x.verdict for x in found.cases.values()] == [PROVED, PROVED, UNDECIDED]


def test_one_case_without_regulation_spoils_all():
    cases = (Weakened(PROVED, -1.0, why_no_regulation=x) for x in ("", "a load", ""))
    assert weakened.case_by_case(ALIKE, 1, in_turn(*cases), AMPLE).why_no_regulation == "a load"


def test_digital_regulation_is_a_claim_of_its_own(judges):
    for verdict in VERDICTS:
        judges(PROVED, regulation=verdict)
        assert bool(digitally(ALIKE).why_no_regulation) == (verdict != PROVED)


def test_no_digital_loss_is_proved_beyond_the_arguments_reach(judges, monkeypatch):
    judges(PROVED)
    sampled = lag(plant=Plant.from_function(lambda w: (-1, 1, 1), []))
    with_emf = rated(1, 5, 2, emf=1)
    assert digitally(with_emf).verdict == digitally(RATED, True).verdict == PROVED
    for found in [digitally(sampled), digitally(with_emf, True), digitally(ALIKE, budget=SPENT)]:
        assert found.verdict == UNDECIDED
    monkeypatch.setattr(DigitalLosses, "_sampled_cases", in_turn("sampled"))
    assert digitally(ALIKE.replace(actuator=[Actuator(a, 4) for a in (-3, -4, -5)])) == "sampled"
    monkeypatch.setattr(digital_weakened, "MAX_PARAMETERS", 0)
    assert digitally(ALIKE).verdict == UNDECIDED
    monkeypatch.setattr(digital_weakened, "worst_within", raising(LimitError("Too long.")))
    assert digitally(ALIKE).verdict == UNDECIDED


@pytest.mark.parametrize(
    ("emf", "rescaled", "capacity", "gain"),
    [(None, False, 2 / 3, 1), (None, True, 1, 1), (1, False, 2 / 3, 1), (1, True, 2 / 3, 1.5)],
)
def test_the_loop_that_is_judged(judges, emf, rescaled, capacity, gain):
    """Without an emf, rescaling cancels the loss."""
    built, exported = judges(PROVED), TALKING.controller.in_time(LATE.sample_time)
    digitally(lag(emf=emf), rescaled)
    ((problem, _, _, law),) = built
    assert problem.plant_at(np.zeros(0)).B("u_p") == pytest.approx(capacity)
    for signal, factor in [("e", gain), ("x", 1), ("disagreement", 1)]:
        for part in (System.B, lambda x, name: x.matrix("command", name)):
            assert part(law, signal) == pytest.approx(factor * part(exported, signal))
