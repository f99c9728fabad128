"""The families given to the prover are those of the loop, written out here as a dense matrix."""

from dataclasses import replace

import numpy as np
import pytest
from family_reference import (
    AT_P,
    PROBES,
    SHAPES,
    SPARE,
    STEP,
    Loop,
    P,
    assert_proportional,
    plant_matrices,
    value,
)
from flint import fmpq

import ctrlpar
from ctrlpar import Actuator, ConsensusLaw, Parameter, Plant, Problem
from ctrlpar.algebra.exact import exact, rational
from ctrlpar.loop.characteristic import Characteristic, obstacle
from ctrlpar.loop.polynomials import agent_minors
from ctrlpar.model.minors import EMF, Transfer
from ctrlpar.proof.budget import Budget
from ctrlpar.proof.decide import decide


@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
def test_gains_and_losses_with_dead_time(shape, known):
    loop = Loop(*shape, known=known, delay=0.2)
    families, left = loop.families, 0.5 + 0.25 * SPARE
    for family, factors in [
        (families.stability(), {}),
        (families.robust_stability(), {}),
        (families.with_gain(True), {"sensors": 1 + SPARE}),
        (families.with_gain(False), {"sensors": 1 / (1 + SPARE)}),
        (families.with_loss(fmpq(1, 2), fmpq(3, 4), False), {"capacity": left}),
        (families.with_loss(fmpq(1, 2), fmpq(3, 4), True), {"capacity": left, "sensors": 1 / left}),
    ]:
        assert_proportional(
            lambda s, family=family: value(family, family.chi, s, np.exp(-0.2 * s)),
            lambda s, factors=factors: loop.chi(s, at_inputs=np.exp(-0.2 * s), **factors),
        )
        assert family.fixed(-5) == 0 and float(family.delay) == 0.2
        assert family.region[families.auxiliary.name].low == 0
        assert family.region[families.auxiliary.name].high == int(bool(factors))


@pytest.mark.parametrize("shape", SHAPES)
def test_each_input_has_its_own_unmodelled_dynamics(shape):
    loop = Loop(*shape, unmodelled="(s + 1)/(3*s + 12)")
    deltas = np.array([0.3 - 0.4j, -0.8j])[: shape[0]]
    for family in (
        loop.families.robust_stability(),
        loop.families.with_loss(fmpq(1), fmpq(1), False),
    ):

        def perturbed(s, family=family):
            factors = [1, *deltas, deltas.prod()]
            groups = [family.chi, *family.discs, *family.products]
            return sum(factor * value(family, x, s) for factor, x in zip(factors, groups))

        assert len(family.discs) == shape[0]
        assert_proportional(
            perturbed,
            lambda s: (
                (s + 4) ** shape[0] * loop.chi(s, at_inputs=1 + deltas * (s + 1) / (3 * s + 12))
            ),
        )


@pytest.mark.parametrize("emf", [None, 0.3])
def test_the_peaks_are_the_sensitivity_and_the_noise_gain(emf):
    loop = Loop(1, 1, emf, delay=0.2)
    for s in PROBES:
        z = np.exp(-0.2 * s)
        chi = loop.chi(s, at_inputs=z)
        noise = loop.K(s).item() * loop.chi(s, at_inputs=0) / chi
        for name, gain in [
            ("sensitivity", loop.chi(s, 0, at_inputs=z) / chi),
            ("noise_gain", noise),
        ]:
            family = loop.families.peak_below(name, 2.5)
            ratio = value(family, family.peak, s, z) / value(family, family.chi, s, z)
            assert abs(ratio) == pytest.approx(abs(gain) / 2.5)
    with pytest.raises(ValueError, match="singular value"):
        Loop(2, 2, delay=0.2).families.peak_below("sensitivity", 2)
    with pytest.raises(ValueError, match="every size"):
        loop.families.poles_within(100)


@pytest.mark.parametrize(("plant_pole", "hidden"), [(3, 1), (1, 3)])
def test_a_pole_just_on_the_bound_is_not_within_it(plant_pole, hidden):
    """There is no feedback, so the poles are the plant's and the agent's, -2 and -hidden."""
    agent = ctrlpar.Agent([[-2, 0], [0, -hidden]], [0, 0], np.zeros((2, 2)), [1, 0])
    problem = Problem(Plant(-plant_pole, 1, 1), STEP, Actuator(-2, 1))
    for bound in (2.99, 3, 3.01):
        family = Characteristic.of(problem, agent.agent(problem)).poles_within(bound)
        assert (family.failure_at(family.center) is None) == (bound > 3)


@pytest.mark.parametrize(
    ("change", "limit"), [("delay", 31.43e-3), ("unmodelled", 0.12715)], ids=["delay", "weight"]
)
def test_the_motors_limits(motor, change, limit):
    """The limits come from a separate floating-point calculation, worst over W."""
    problem, law = motor
    plant = problem.plant
    for factor, expected in [(0.999, "proved"), (1.001, "refuted")]:
        changed = Plant(plant.A, plant.B, plant.C, plant.E, **{change: factor * limit})
        found = ctrlpar.certify(problem.replace(plant=changed), law)
        assert found.verdict == expected
    assert 0 <= found.counterexample.pole.real < 0.01
    assert (found.counterexample.frequency is None) == (change == "delay")


def roots_at(family, **point):
    """Of the polynomial and the fixed factor."""
    coefficients = [float(x) for x in family._at(family.polynomial, family.center | point)]
    return np.append(
        np.roots(coefficients), np.roots(list(map(float, family.fixed.coeffs()[::-1])))
    )


def test_the_disc_of_poles_is_mapped_onto_the_half_plane():
    families = Loop(1, 1).families
    s, z = roots_at(families.stability()), roots_at(families.poles_within(20))
    assert np.sort_complex(20 * (1 + z) / (1 - z)) == pytest.approx(np.sort_complex(s))


def test_the_peak_of_several_inputs_is_a_singular_value():
    loop = Loop(2, 2, known=True)
    A, B, C, D = (x.astype(float) for x in plant_matrices(AT_P, 2, 2))
    s = 1j * np.geomspace(0.1, 100, 500)[:, None, None]
    L = (C @ np.linalg.solve(s * np.eye(3) - A, B[None]) + D) @ loop.K(s)
    peak = 1 / np.linalg.svd(np.eye(2) + L, compute_uv=False).min()
    for factor in (0.99, 1.01):
        outcome = decide(loop.families.peak_below("sensitivity", factor * peak), Budget())
        assert (outcome.verdict == "proved") == (factor > 1)


@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize(
    ("emf", "feedforward", "net"),
    [
        (P, False, [0.5, 1.25]),
        (P, True, [0.1, 0.25]),
        ([P, 2], False, [1.25, 2]),
        ([P, 2], True, [0.25, 0]),
    ],
)
def test_an_uncertain_emf_net_of_its_nominal_feedforward(emf, feedforward, net, known):
    """`net` is the row on the plant's state at p = 1.25."""
    pole = -1.25 if known else -P
    plant = Plant([[pole, 1], [-2, -3]], [0, 1], [0.4, 1])
    problem = Problem(plant, STEP, Actuator(-7, 9, emf=emf, feedforward=feedforward))
    family = Characteristic.of(problem, ConsensusLaw("1").agent(problem)).stability()
    back = -9 * (np.array(net) + [0.4, 1])
    dense = np.linalg.eigvals([[-1.25, 1, 0], [-2, -3, 1], [*back, -7]])
    assert np.poly(roots_at(family, p=rational(AT_P))) == pytest.approx(np.poly(dense))


@pytest.mark.parametrize("emf", [None, 0.5])
def test_a_plant_without_polynomials(emf):
    problem = Problem(
        Plant.from_function(lambda w: (-w["p"], 1, 1), [P]), STEP, Actuator(-1, 1, emf=emf)
    )
    agent = ConsensusLaw("1").agent(problem)
    assert Characteristic.of(problem, agent) is None
    assert (EMF in agent_minors(problem, agent)[1]) == (emf is not None)


def test_a_static_plant_keeps_its_parameters_and_its_delays_divisor():
    gain, speed = Parameter("gain__", 2, percent=10), Parameter("v", 1, percent=10)
    problem = Problem(Plant.from_tf([gain], [1], delay=1 / speed), STEP, Actuator(-1, 1))
    family = Characteristic.of(problem, ConsensusLaw("1").agent(problem)).stability()
    assert len(family.box) == 3 and len(family.parts()) == 2


def test_a_minor_of_three_inputs_and_outputs():
    A, B, C, D = np.random.default_rng(0).integers(-3, 4, (4, 3, 3))
    transfer, pencil = Transfer.of(*map(exact, (A, B, C, D))), 7 * np.eye(3) - A
    expected = np.linalg.det(pencil) * np.linalg.det(C @ np.linalg.solve(pencil, B) + D)
    assert float(transfer.minor([0, 1, 2], [0, 1, 2])(7)) == pytest.approx(expected)


@pytest.mark.parametrize("mixing", [[[0.5, 0.25], [0, 1]], [[0.5, 0.5], [0.5, 0.5]]])
def test_lost_directions_mix_the_inputs(mixing):
    loop = Loop(2, 2)
    problem, law = loop.design
    family = Characteristic.of(problem, law.agent(problem), exact(mixing)).stability()
    loop.gain = np.array(mixing) @ loop.gain
    left = np.linalg.matrix_rank(mixing)  # actuators, each with a pole at -7
    assert_proportional(
        lambda s: (
            value(family, family.chi, s)
            * np.polyval(list(map(float, family.fixed.coeffs()[::-1])), s)
        ),
        lambda s: loop.chi(s) * (s + 5) * (s + 7) ** (left - 2),
    )


@pytest.mark.parametrize("p", [1.25, P])
def test_feedforward_of_the_output_cancels_an_emf_through_a_feedthrough(p):
    plant = Plant(-p, 1, 0.4, D=0.5)
    problem = Problem(plant, STEP, Actuator(-7, 9, emf=0.7, feedforward=True))
    assert problem.structure.polynomials.minors[EMF].is_zero()


@pytest.mark.parametrize(
    ("order", "rotated"), [(4, False), (2, True), (3, True), (4, True), (5, True)]
)
def test_derivatives_of_e_are_not_proved_on_a_blurred_relative_degree(order, rotated):
    A = np.vstack([np.eye(order, k=1)[:-1], -np.poly([-1] * order)[:0:-1]])
    Q = np.linalg.qr(np.random.default_rng(5).normal(size=A.shape))[0] if rotated else np.eye(order)
    problem = Problem(Plant(Q @ A @ Q.T, Q[:, -1], Q[:, 0]), STEP, Actuator(-1, 1))
    agent, blurred = ctrlpar.StateFeedbackLaw(k1=5, k2=50).agent(problem), rotated and order > 3
    assert bool(obstacle(problem, agent)) == (Characteristic.of(problem, agent) is None) == blurred
    assert not obstacle(problem, ConsensusLaw("1").agent(problem))


def test_plants_are_the_same_up_to_a_common_factor():
    def polynomials(gain, pole):
        return Problem(Plant(-pole * P, gain, 1), STEP, Actuator(-1, 1)).structure.polynomials

    first = polynomials(1, 1)
    scaled = replace(first, minors={minor: 3 * x for minor, x in first.minors.items()})
    assert first.same_as(scaled) and scaled.same_as(first)
    assert not first.same_as(polynomials(2, 1)) and not first.same_as(polynomials(1, 2))
