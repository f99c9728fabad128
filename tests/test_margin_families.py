"""The families behind the margins and the singular values are those of the dense loop."""

import numpy as np
import pytest
from family_reference import AT_P, SPARE, STEP, Loop, assert_proportional, value
from flint import fmpq

from ctrlpar import Actuator, ConsensusLaw, Parameter, Plant, Problem
from ctrlpar.algebra.expression import evaluate
from ctrlpar.loop import margin_families, singular_values
from ctrlpar.loop.channels import Channel
from ctrlpar.loop.characteristic import Characteristic

SENSORS, INPUTS = ([Channel(side, k) for k in range(2)] for side in ("sensor", "input"))


def dense(loop, channels, factor, delay=0):
    """χ with this factor on each of the channels."""

    def chi(s):
        on_inputs, on_sensors = (
            np.array([factor(s) if x in channels else 1 for x in side[:count]])
            for side, count in zip((INPUTS, SENSORS), loop.sizes)
        )
        return loop.chi(s, sensors=on_sensors, at_inputs=on_inputs * np.exp(-delay * s))

    return chi


def found(family, delay=0):
    return lambda s: value(family, family.chi, s, np.exp(-delay * s))


def ranges(family):
    return [(p.low, p.high) for p in family.box.parameters if p.name != "p" and p.low < p.high]


@pytest.mark.parametrize("channel", [SENSORS[1], INPUTS[0]])
@pytest.mark.parametrize("rising", [False, True])
def test_a_gain_on_one_channel(channel, rising):
    loop = Loop(2, 2, delay=0.2)
    family = margin_families.with_gain(loop.families, channel, rising)
    gain = 1 + SPARE if rising else 1 / (1 + SPARE)
    assert_proportional(found(family, 0.2), dense(loop, [channel], lambda _: gain, 0.2))
    assert ranges(family) == [(0, 1)]


@pytest.mark.parametrize(
    ("shape", "channels", "own"),
    [
        ((1, 1), SENSORS[:1], 0),
        ((1, 1), SENSORS[:1], 0.2),
        ((2, 2), INPUTS[1:], 0),
        ((2, 2), SENSORS, 0),
        ((2, 2), INPUTS, 0.2),
    ],
)
def test_a_further_delay(shape, channels, own):
    loop = Loop(*shape, delay=own or None)
    family = margin_families.with_delay(loop.families, channels, 0.4)
    (delay,) = evaluate([family.delay], {"p": AT_P, loop.families.auxiliary.name: SPARE})
    assert delay == pytest.approx(own + 0.4 * SPARE) and ranges(family) == [(0, 1)]
    further = dense(loop, channels, lambda s: np.exp(-0.4 * SPARE * s), own)
    assert_proportional(found(family, delay), further)
    assert family.fixed(-5) == 0


@pytest.mark.parametrize("shape", [(2, 2, None), (1, 1, 0.3)])
def test_two_different_delays_are_refused(shape):
    loop = Loop(*shape, delay=0.2)
    with pytest.raises(ValueError, match="two different delays"):
        margin_families.with_delay(loop.families, SENSORS[:1], 0.4)


@pytest.mark.parametrize("delay", [0, 0.2])
@pytest.mark.parametrize("channels", [SENSORS[:1], SENSORS, INPUTS])
def test_independent_gains_and_phases(channels, delay):
    loop = Loop(2, 2, delay=delay or None)
    independent = margin_families.Independent(loop.families, channels)
    gains, gain = independent.gains(), (1 + SPARE) / (1 - SPARE)
    assert_proportional(found(gains, delay), dense(loop, channels, lambda _: gain, delay))
    assert ranges(gains) == [(-1, 1)] * len(channels)
    for scale in (1, 2):
        turn = (1 + 1j * scale * SPARE) / (1 - 1j * scale * SPARE)
        ahead, behind = (dense(loop, channels, lambda _, x=x: x, delay) for x in (turn, 1 / turn))
        phases = independent.phases() if scale == 1 else independent.phases(scale)
        assert_proportional(found(phases, delay), lambda s, a=ahead, b=behind: a(s) * b(s))
        assert ranges(phases) == [(0, 1)] + [(-1, 1)] * (len(channels) - 1)
    assert len(gains.ring.divisors) >= len(loop.families.ring.divisors) > 0


def separate_axes(delay=None, name="p"):
    p = Parameter(name, 1, range=(0.5, 2))
    plant = Plant([[-p, 0], [0, -3]], np.eye(2), np.eye(2), delay=delay)
    problem = Problem(plant, STEP, Actuator(-7, 9, direction="all"))
    law = ConsensusLaw((np.zeros((2, 2)), np.eye(2), np.diag([1, 2]), np.eye(2)))
    return Characteristic.of(problem, law.agent(problem))


def product(families, delay):
    return lambda s: np.prod([found(family, delay)(s) for family in families])


@pytest.mark.parametrize("name", ["a", "p"])
def test_axes_that_do_not_interact_are_proved_apart(name):
    loop = separate_axes(name=name)
    for family in (
        margin_families.Independent(loop, SENSORS).gains(),
        margin_families.with_delay(loop, SENSORS, 0.4),
    ):
        factors = margin_families.varying_factors(loop, family)
        assert [x.delay for x in factors] == [family.delay] * 2
        assert_proportional(product(factors, 0.1), found(family, 0.1))


def test_a_gain_beside_a_dead_time_stays_one_family():
    loop = separate_axes(delay=0.2)
    family = margin_families.with_gain(loop, SENSORS[1], True)
    assert margin_families.varying_factors(loop, family) == [family]


@pytest.mark.parametrize("name", ["sensitivity", "noise_gain"])
@pytest.mark.parametrize(("inputs", "outputs"), [(2, 1), (2, 2), (3, 2), (3, 3), (4, 4)])
def test_the_roots_are_the_singular_values(inputs, outputs, name):
    rng, bound = np.random.default_rng(inputs + outputs), 1.5
    A = -np.diag(np.arange(1.0, inputs + 1) * 16)
    B, C, gain = (rng.integers(1, 9, x) for x in [A.shape, (outputs, inputs), (inputs, outputs)])
    problem = Problem(Plant(A, B, C), STEP, Actuator(-7, 9, direction="all"))
    law = ConsensusLaw((np.zeros((outputs, outputs)), np.eye(outputs), gain, gain))
    loop = Characteristic.of(problem, law.agent(problem))
    family = loop.peak_below(name, bound)
    unit = singular_values._typical_frequency(loop.ring, loop.stability().polynomial)
    s = 1j * float(unit) * np.sqrt(SPARE / (1 - SPARE))
    K = gain * (1 + 1 / s) * 9 / (s + 7)
    S = np.linalg.inv(np.eye(outputs) + C @ np.linalg.solve(s * np.eye(inputs) - A, B) @ K)
    sizes = np.linalg.svd(S if name == "sensitivity" else K @ S, compute_uv=False)
    assert_proportional(found(family), lambda s: np.prod(bound**2 * (1 + s) - sizes**2))
    assert ranges(family) == [(0, 1)]


def test_small_families_exactly():
    """Among large coefficients, a stray constant would not show."""
    problem = Problem(Plant(-1, 1, 1), STEP, Actuator(-1, 1))
    loop = Characteristic.of(problem, ConsensusLaw("1").agent(problem))
    turned = 2 * (1 - SPARE**2) / (1 + SPARE**2)  # the turn plus its mirror image
    phases = margin_families.Independent(loop, SENSORS[:1]).phases()
    assert_proportional(found(phases), lambda s: (s + 1) ** 4 + turned * (s + 1) ** 2 + 1)
    ring, x = loop.ring, loop.ring.generator(loop.auxiliary)
    below = singular_values.below(ring, [[ring.one]], ring.s + 1, fmpq(2), x)
    assert below == 4 * (1 + ring.s) - (1 - x)  # |1/(s + 1)|² is 1 - x


@pytest.mark.parametrize("name", ["a", "p"])
@pytest.mark.parametrize("channel", [0, 1])
def test_only_the_axis_that_varies_is_proved(channel, name):
    loop = separate_axes(name=name)
    family = margin_families.with_gain(loop, SENSORS[channel], True)
    (factor,) = margin_families.varying_factors(loop, family)
    pole, zero = [(AT_P, 1), (3, 2)][channel]
    expected = np.polyadd(np.poly([0, -pole, -7]), 9 * (1 + SPARE) * np.array([1, zero]))
    assert_proportional(found(factor), lambda s: np.polyval(expected, s))
    assert factor.delay is None


def test_axes_that_interact_keep_every_power_of_the_delay():
    loop = Loop(2, 2).families
    family = margin_families.with_delay(loop, SENSORS, 0.4)
    (factor,) = margin_families.varying_factors(loop, family)
    assert_proportional(found(factor, 0.1), found(family, 0.1))
    assert len(factor.chi) == 3


def test_a_factor_without_s_keeps_the_family_whole():
    """Where it vanishes, so does χ."""
    loop = separate_axes()
    family = margin_families.with_gain(loop, SENSORS[0], True)
    vanishing = 2 * loop.ring.generator(loop.auxiliary) - 1
    family = family.replace(polynomial=family.polynomial * vanishing)
    assert margin_families.varying_factors(loop, family) == [family]
