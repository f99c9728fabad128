"""The numerics that design K, against closed forms, python-control and finite differences."""

import control
import numpy as np
import pytest
from scipy.linalg import expm

from ctrlpar.synthesis.blocks import block_diagonal, from_block_diagonal
from ctrlpar.synthesis.closed import Closed, Frame
from ctrlpar.synthesis.controller import Chart, Controller
from ctrlpar.synthesis.descent import Model
from ctrlpar.synthesis.figures import Judge, Term, terms_for
from ctrlpar.synthesis.fitting import Fit, idle_states
from ctrlpar.synthesis.guesses import Guesses
from ctrlpar.synthesis.plants import OpenLoops, Plants, Setting, all_pass
from ctrlpar.synthesis.pool import Brief
from ctrlpar.synthesis.search import Synthesis

STEP = ((0j, 1),)


@pytest.fixture(autouse=True)
def as_in_the_search():
    with np.errstate(all="ignore"):
        yield


def batch(systems, delay=0.0, weight=0.0):
    m, each = systems[0].ninputs, np.ones(len(systems))
    A, B, C, D = (np.array([getattr(control.ss(x), k) for x in systems]) for k in "ABCD")
    C, D = (np.pad(M, ((0, 0), (0, 2 * m), (0, 0))) for M in (C, D))
    return Plants(A, B, C, D, delay * each, each, weight * each[:, None], each[:, None])


def random_loop(seed, inputs, outputs, sample_time=0.0, delay=0.0):
    """Two stable plants, and an LQG controller that is stable around both."""
    rng = np.random.default_rng(seed)
    A, B, C = (rng.normal(size=shape) for shape in [(4, 4), (4, inputs), (outputs, 4)])
    A -= np.eye(4) * (np.linalg.eigvals(A).real.max() + 0.5)
    systems = [control.ss(A, B * gain, C, 0) for gain in (1, 1.1)]
    setting = Setting(np.array([-4.0]), 3.0, ((0j, 1), (0.7j, 1)), sample_time, delay)
    loops = OpenLoops.of(batch(systems, weight=0.3), setting)
    family = Guesses(loops, np.array([0.4]), [], 10.0)
    controllers = family.controllers(family.draws(rng, 20))
    judge = Judge(
        loops, family.order, terms_for({"sensitivity": 2}, None, 3, setting, 0), None, "free"
    )
    return systems, loops, controllers[judge(*controllers).costs().argmin()]


def response(system, point):
    A, B, C, D = (M[0] for M in system)
    return (C @ np.linalg.solve(point * np.eye(len(A)) - A, B) + D).item()


@pytest.mark.parametrize("order", [1, 2, 5])
def test_the_all_pass_is_pades_and_exact_for_few_samples(order):
    pade = control.tf(*control.pade(0.7, order))
    assert response(all_pass(np.array([0.7]), order), 3j) == pytest.approx(pade(3j))
    z = np.exp(2.5j)
    samples = all_pass(np.array([0.1 * order]), order, order)
    assert response(samples, (z - 1) / 0.1) == pytest.approx(z**-order)


def test_a_few_states_stand_for_hundreds_of_samples():
    z = np.exp(0.01j)
    assert response(all_pass(np.array([0.3]), 8, 300), (z - 1) / 1e-3) == pytest.approx(z**-300)


@pytest.mark.parametrize(("inputs", "outputs"), [(1, 1), (2, 1), (3, 3)])
def test_poles_and_peaks_are_those_of_python_controls_loop(inputs, outputs):
    systems, loops, controller = random_loop(inputs, inputs, outputs)
    K = control.ss(*block_diagonal(controller, loops.setting, outputs))
    unit = np.eye(inputs)
    drive = control.ss((-4 - 3 * 0.4) * unit, 3 * unit, unit, 0) * K
    S = control.feedback(control.ss([], [], [], np.eye(outputs)), systems[1] * drive)
    terms = [Term("sensitivity", 1), Term("noise_gain", 1), Term("unmodelled", 1)]
    found = Judge(loops[[1]], controller.order, terms, None, "given")(controller)
    assert found.closed.poles.real.max() == pytest.approx(S.poles().real.max(), rel=1e-4)
    noise = control.feedback(drive, systems[1])
    for name, system in [
        ("sensitivity", S),
        ("noise_gain", noise),
        ("unmodelled", 0.3 * noise * systems[1]),
    ]:
        assert np.exp(found.figures[name]) == pytest.approx(control.linfnorm(system)[0], rel=1e-3)


@pytest.mark.parametrize("delay", [0.0, 0.3, 1.0, 2.6])
def test_the_digital_loop_is_the_one_that_steps_in_time(delay):
    T, (systems, loops, controller) = 0.05, random_loop(0, 1, 1, 0.05, delay)
    K = control.c2d(control.ss(*block_diagonal(controller, loops.setting, 1)), T)
    (whole, fraction), plant = divmod(delay, 1), systems[0]
    held = np.zeros((6, 6))  # the plant, the actuator and its input
    held[:4, :4], held[:4, 4:5], held[4, 4:] = plant.A, plant.B, (-4, 3)
    x, z, past = np.split(np.eye(5 + K.nstates + 3), [5, 5 + K.nstates])
    e = -plant.C @ x[:4]
    inputs = np.vstack([K.C @ z + K.D @ e - 0.4 * x[4:], past])
    for age, time in [(int(whole) + 1, fraction * T), (int(whole), (1 - fraction) * T)]:
        x = expm(held * time)[:5] @ np.vstack([x, inputs[age]])
    step = np.vstack([x, K.A @ z + K.B @ e, inputs[:3]])
    closed = Closed(Frame(loops[[0]], controller.order), controller.gain[None])
    expected = np.sort(np.abs(np.linalg.eigvals(step)))[-8:]
    assert np.sort(np.abs(np.exp(closed.poles[0] * T)))[-8:] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("inputs", "outputs", "sample_time", "sharpness"),
    [(1, 1, 0, None), (1, 1, 0, 30), (1, 1, 0.05, None), (3, 2, 0, 30), (2, 2, 0.05, 30)],
)
def test_each_figures_slope_is_its_difference_quotient(inputs, outputs, sample_time, sharpness):
    _, loops, controller = random_loop(3, inputs, outputs, sample_time, 0.5)
    names = ["slowness", "sensitivity", "noise_gain", "effort", "unmodelled", "max_pole", "speed"]
    names += ["growth", "local_speed"] if not sample_time else []
    names += ["ideal_growth"] if sample_time else []
    terms = [Term(name, 1) for name in names]
    judge = Judge(loops, controller.order, terms, 3.0, "free", sharpness, pace=0.1)
    chart = Chart(controller, outputs, moves_local=True)
    theta, direction = np.random.default_rng(0).normal(size=(2, chart.size)) * [[1e-5], [1e-6]]
    before, after = judge(chart.at(theta)), judge(chart.at(theta + direction))
    assert before.stable[0]
    model = Model.of(before, terms, chart.derivative(theta))
    expected = model.levels(model.value + model.slope @ direction) - model.levels(model.value)
    actual = [after.figures[name][0] - before.figures[name][0] for name in names]
    # Rounding moves a figure by up to 1e-9, so a shorter step would measure the processor.
    np.testing.assert_allclose(actual, expected, rtol=0.02, atol=3e-8)


def test_a_digital_controller_is_also_judged_in_continuous_time():
    systems, loops, controller = random_loop(0, 1, 1, 0.05, 1.0)
    K = control.ss(*block_diagonal(controller, loops.setting, 1))
    poles = control.feedback(systems[0] * control.tf(3, [1, 4 + 3 * 0.4]) * K).poles()
    terms = terms_for({}, None, 3, loops.setting, 1.0)
    found = Judge(loops[[0]], controller.order, terms, None, "given", pace=1.0)(controller)
    assert np.sinh(found.figures["ideal_growth"]) == pytest.approx(poles.real.max(), rel=1e-4)
    assert any(term.figure == "ideal_growth" for term in terms)


def test_a_fit_sheds_states_that_do_nothing():
    _, loops, controller = random_loop(1, 1, 1)
    padded = controller.extended(*idle_states(loops, np.array([2.0, 5.0])))
    fitted = Fit(loops, padded).of_order(controller.order)
    ours, theirs = (control.ss(*block_diagonal(x, loops.setting, 1)) for x in (fitted, controller))
    assert ours([0.3j, 2j]) == pytest.approx(theirs([0.3j, 2j]), rel=1e-3)


def test_poles_that_nearly_coincide_get_no_cancelling_residues():
    setting = Setting(np.array([-1.0]), 1.0, STEP)
    # 1/((s + 1)(s + 1.000001)) + 1/s has residues of a million.
    matrix = np.array([[-1, 0, 1, 0], [1, -1.000001, 0, 0], [0, 1, 0, 1]])
    K = block_diagonal(Controller(matrix, 2, np.zeros(1)), setting, 1)
    assert max(np.abs(M).max() for M in K) < 10
    assert control.ss(*K)(2j) == pytest.approx(1 / (1 + 2j) ** 2 + 1 / 2j, rel=1e-5)
    again = block_diagonal(from_block_diagonal(K, np.zeros(1), setting), setting, 1)
    assert control.ss(*again)(2j) == pytest.approx(control.ss(*K)(2j))


def test_the_fastest_pi_controller_has_a_triple_pole():
    """With 1/(s + 1) behind 5/(s + 5), PI leaves the poles' sum at -6. So the best decay is 2."""
    setting = Setting(np.array([-5.0]), 5.0, STEP)
    brief = Brief({"sensitivity": 3}, order=0, local=np.zeros(1))
    K = control.ss(*Synthesis(batch([control.tf(1, [1, 1])]), setting, brief).best().K)
    poles = control.feedback(K * control.tf(5, [1, 6, 5])).poles()
    assert 1.9 < -poles.real.max() <= 2


def test_a_plant_that_cannot_be_stabilized_still_gets_a_controller():
    plant = control.ss(np.diag([1.0, -1.0]), [[0], [1]], [[1, 1]], 0)
    brief = Brief({"sensitivity": 2, "noise_gain": 10})
    found = Synthesis(batch([plant]), Setting(np.array([-5.0]), 5.0, STEP), brief).best()
    assert all(np.isfinite(M).all() for M in found.K)
