"""Each step that a digital "proved" rests on, by itself."""

import json
import math

import control
import networkx as nx
import numpy as np
import pytest
from flint import acb, acb_poly, arb, fmpq, fmpq_poly
from lifted_reference import dense_step

import ctrlpar
from ctrlpar import Actuator, ConsensusLaw, Digital, Exosystem, Parameter, Plant, Problem, certify
from ctrlpar.algebra import exact
from ctrlpar.algebra.box import Box
from ctrlpar.algebra.determinant import Minor
from ctrlpar.algebra.expression import as_expression
from ctrlpar.algebra.held import Pulse
from ctrlpar.algebra.interval import Interval, Undefined, precision
from ctrlpar.algebra.ring import Ring
from ctrlpar.algebra.system import System
from ctrlpar.algebra.taylor import TaylorModel, monomials
from ctrlpar.analysis import digital_sharing
from ctrlpar.analysis.digital_figures import DigitalFigures, settle_with
from ctrlpar.analysis.digital_regulation import _relations, rounding_errors
from ctrlpar.loop import discrete
from ctrlpar.loop.built import BuiltLoop, radii_around
from ctrlpar.loop.held_loop import HeldLoop, Reading
from ctrlpar.loop.pieces import pieces_of
from ctrlpar.proof.budget import Budget
from ctrlpar.proof.pulse import OneSample, Product, _exactly

STEP, MOTOR = Exosystem(reference=[1]), Actuator(-20, 20)
WAVE = Exosystem(reference=[{"amplitude": 1, "omega": 2}])
PI, RESONANT = ConsensusLaw("1 + 2/s", sigma=3), ConsensusLaw("2 + 2*s/(s^2 + 4)", sigma=3)
LAG = Plant([[-1]], [2], [1])


def built(plant=LAG, law=PI, digital=0.05, signals=STEP, actuator=MOTOR, network=None):
    problem = Problem(plant, signals, actuator, nx.path_graph(2) if network is None else network)
    return BuiltLoop(problem, law.agent(problem), Digital.of(digital))


def value(family, graded, omega, values):
    """Σ graded[k] · lag^k at s = jω."""
    s, point = 1j * omega, [values.get(p.name, p.nominal) for p in family.ring.parameters]
    return sum(
        float(c)
        * np.prod(np.array([s, *point]) ** list(map(int, powers)))
        * ((1 - s) / (1 + s)) ** k
        for k, polynomial in enumerate(graded)
        for powers, c in polynomial.terms()
    )


def scalar_family(a, summands, radius, bounded=(), **options):
    """For x' = -a x + u."""
    one = np.ones((1, 1), int)
    physics = System({"x": {"x": one * -a, "u_i": one}}, {})

    def products(rows):
        return tuple(Product(Minor(*[(0,) * k] * 2), fmpq_poly(p), delay) for k, p, delay in rows)

    reading, unused = Reading.late_by("x", 0, fmpq(0)), Parameter("unused", 3)
    loop = HeldLoop(physics, (reading,), products(summands), fmpq(1), unused, Box([]), None)
    return loop.family(radius, products(bounded)).replace(**options)


@pytest.mark.parametrize(("near", "far"), [(0, 0), (1, 3), (2, 40)])
def test_the_discs_cover_what_a_coarse_enclosure_leaves_out(near, far):
    a, r = Parameter("a", 1, range=(0.2, 1.8)) * Parameter("b", 1, range=(1, 1.1)), 0.75
    summands = [(0, [3, -1, 2], 0), (1, [1, 2], near), (1, [-2, 0, 1], far)]
    family = scalar_family(a, summands, fmpq(3, 4), bounded=[(1, [5], far)], tolerance=0.2)
    inner, short = family.on(family.region, Budget()), near if far > 16 else far
    assert len(inner.chi) == 1 + far - short
    tightest = 0
    for w in np.linspace(0.2, 1.8, 5):
        for omega in (0, 0.3, 1, 4):
            s = 1j * omega
            z = r * (1 + s) / (1 - s)
            d, n, scale = z - math.exp(-w), -math.expm1(-w) / w, (1 - s) ** (3 + short) * z**short
            chi = d * (3 - z + 2 * z * z) + n * ((1 + 2 * z) / z**near + (z * z - 2) / z**far)
            pairs = [(chi, inner.chi), (5 * n / z**far, inner.peak)]
            error = sum(abs(x * scale - value(inner, p, omega, {"a": w, "b": 1})) for x, p in pairs)
            room = sum(abs(value(inner, disc, omega, {})) for disc in inner.discs)
            tightest = max(tightest, error / room)
    assert 0.2 < tightest <= 1


def test_the_disc_of_a_remainder_is_as_large_as_its_worst_signs_make_it():
    """On the axis, the even powers add up in the real part and the odd ones in the other."""
    radius, ring = np.arange(1.0, 8), Ring([])
    model = TaylorModel(monomials(0, 0), np.zeros((1, 1, 7)), radius[None])
    (disc,) = _exactly(Pulse(model, []), ring, {})[1]
    sizes = radius * 0.9 ** np.arange(7)
    found = sum(float(c) * 0.9j ** int(k) for (k,), c in disc.terms())
    assert abs(found) == pytest.approx(math.hypot(sizes[::2].sum(), sizes[1::2].sum()))


def test_a_pole_at_the_nyquist_frequency_cannot_hide_in_the_degree():
    """An integrator under the gain 2 has its pole at z = -1."""
    family = scalar_family(as_expression(0), [(0, [1], 0), (1, [2], 0)], fmpq(1))
    with pytest.raises(Undefined):
        family.on(family.region, Budget())
    assert digital_sharing._is_inside(acb_poly([1, 1]), 1, fmpq(1), True) == "undecided"


@pytest.mark.parametrize(
    ("power", "low", "high"),
    [(1, 0, 0.2), (1, 8, 9), (2, 1, 3), (1, 0.1, 1.5), (1, 10, 40), (300, 0.5, 0.501)],
)
def test_a_chord_and_its_radius_hold_the_delay(power, low, high):
    [(first, last)], radius = OneSample().chords(power, fmpq(0), arb(low), arb(high), {})
    t = np.linspace(0, 1, 21)
    s = 1j * (low + t * (high - low))
    error = np.abs(
        ((1 - s) / (1 + s)) ** power - complex(first) * (1 - t) - complex(last) * t
    ).max()
    assert 0.02 * float(radius) < error <= float(radius)
    bend = np.abs(np.diff(((1 - s) / (1 + s)) ** power, 2)).max() * 20**2  # by differences
    assert bend / 8 <= float(radius)
    assert OneSample().largest(fmpq(0), {}) == 1
    with pytest.raises(Undefined):  # left of the axis it is larger
        OneSample().largest(fmpq(-1, 2), {})


@pytest.mark.parametrize(("root", "verdict"), [(0.6 + 0.6j, "proved"), (0.1 - 0.95j, "refuted")])
def test_a_complex_polynomial_is_judged_by_its_own_roots(root, verdict):
    with precision(200):
        chi = acb_poly([-acb(root), 1]) * acb_poly([0.5, 1])
        assert digital_sharing._is_inside(chi, 2, fmpq(9, 10), False) == verdict
        blurred = acb_poly([arb(-0.9, 0.05), 1])
        assert digital_sharing._is_inside(blurred, 1, fmpq(9, 10), True) == "undecided"


@pytest.mark.parametrize("graph", [nx.cycle_graph(3, nx.DiGraph), nx.path_graph(3)])
def test_the_sharing_modes_are_those_of_the_dense_loop(graph):
    """With y_i and two states in the message, a link delay, and a fraction of a sample."""
    law, digital = RESONANT.replace(coupling=0.3, k2=0.5, sigma=0.02), Digital(0.05, 1.5, 1)
    loop = built(LAG, law, digital, WAVE, network=graph)
    moduli = np.abs(np.linalg.eigvals(dense_step(loop.problem, law, digital, [[-1]], [2], [1])))
    for factor, verdict in [(1.0001, "proved"), (0.9999, "refuted")]:
        radius = exact.rational(moduli.max() * factor)
        assert digital_sharing.SharingModes(loop).decide(radius, None, Budget()) == verdict


def test_sharing_is_not_proved_on_a_graph_that_cannot_be_enclosed_or_in_no_time():
    directed = nx.cycle_graph(101, nx.DiGraph)
    directed.add_edge(0, 50)
    for graph, budget in [(directed, Budget()), (nx.path_graph(3), Budget(1e-9))]:
        modes = digital_sharing.SharingModes(built(network=graph))
        assert modes.decide(fmpq(1), settle_with(budget), budget) == "undecided"


def test_the_range_of_eigenvalues_on_a_large_graph_is_covered_to_both_ends():
    """The mode is 1 - σλT. On a star λ is 1 or N."""
    for sigma, radius, verdict in [(0.39, 0.985, "proved"), (0.396, 0.985, "undecided")]:
        loop = built(law=PI.replace(sigma=sigma), network=nx.star_graph(100))
        modes, budget = digital_sharing.SharingModes(loop), Budget()
        assert modes.decide(exact.rational(radius), settle_with(budget), budget) == verdict
    assert modes.span(None) == Interval(fmpq(1), fmpq(101))
    assert modes.span([acb(2), acb(arb(7, 0.5))]).high >= fmpq(15, 2)
    ring = built(network=nx.cycle_graph(5))
    assert (
        digital_sharing.SharingModes(ring).span(None).low
        == ring.problem.network.enclosure.lambda2.low
    )
    assert modes.decide(fmpq(97, 100), None, budget) == "refuted"


@pytest.mark.parametrize("digital", [Digital(0.05), Digital(0.05, 1.5), Digital(0.05, 1)])
@pytest.mark.parametrize(("dead_time", "emf"), [(0, 0), (0.075, 0), (0, 0.5)])
def test_the_sum_loop_has_the_slowest_pole_of_the_dense_loop(digital, dead_time, emf):
    plant, law = Plant([[-1]], [2], [1], delay=dead_time or None), PI.replace(k2=0.5, sigma=9)
    actuator = Actuator(-20, 20, emf=emf, feedforward=True) if emf else MOTOR
    loop = built(plant, law, digital, actuator=actuator)
    poles = np.linalg.eigvals(
        dense_step(loop.problem, law, digital, [[-1]], [2], [1], dead_time, emf)
    )
    (piece,), budget = pieces_of(loop), Budget()
    for factor, verdict in [(1.00001, "proved"), (0.99999, "refuted")]:
        family = piece.family(exact.rational(np.abs(poles).max() * factor))
        assert settle_with(budget)("", family).verdict == verdict
    blind = family.replace(unstable_pole=lambda point: None)  # the polynomial alone must fail too
    assert settle_with(budget)("", blind).verdict == "undecided"


def test_peaks_agree_with_python_control_and_no_lower_bound_is_proved():
    problem, T = built(Plant([[-1]], [Parameter("k", 1, range=(0.5, 2))], [1])).problem, 0.05
    figures = DigitalFigures(problem, PI.agent(problem), Digital(T, 1))
    z = np.exp(1j * np.linspace(1e-4, np.pi, 20_000))
    K, actuator = (1 + 2 * T / (z - 1)) / z, control.tf(20, [1, 20])
    gains = np.linspace(0.5, 2, 7)[:, None]
    S = 1 / (1 + gains * K * control.c2d(actuator * control.tf(1, [1, 1]), T)(z))
    for name, response in [("sensitivity", S), ("noise_gain", K * control.c2d(actuator, T)(z) * S)]:
        peak, found = np.abs(response).max(), figures.bounded(name, Budget(100))
        assert found.basis == "proved" and peak < found.value < 1.002 * peak
        assert figures.decide(name, 0.999 * peak, Budget(0.3)).verdict != "proved"


def test_a_range_of_gains_is_covered_to_both_ends_and_spares_the_local_loop():
    """An unstable plant has a lower limit too. Its parameter's name is like the spare one's."""
    plant = Plant([[Parameter("gain_", 1)]], [Parameter("k", 2)], [1])
    law, digital = ConsensusLaw("2 + 1/s", k2=0.5), Digital(0.05, 1)
    loop = built(plant, law, digital, network=nx.path_graph(1))
    for low, high, stable in [(0.6, 3, True), (0.2, 3, False), (0.6, 9, False)]:
        steps = [dense_step(loop.problem, law, digital, [[1]], [2 * k], [1]) for k in (low, high)]
        assert (np.abs(np.linalg.eigvals(steps)).max() < 1) == stable
        family = pieces_of(loop)[0].family(gains=Interval(*exact.exact([low, high])))
        assert (settle_with(Budget(1 + 9 * stable))("", family).verdict == "proved") == stable


def test_the_held_actuator_is_that_of_the_closed_form():
    d, n = digital_sharing.held_actuator(built(digital=Digital(0.05, 1.25)))
    pole, new = math.exp(-1), -math.expm1(-0.75)
    assert list(map(float, d.coeffs())) == pytest.approx([0, 0, -pole, 1])
    assert list(map(float, n.coeffs())) == pytest.approx([1 - pole - new, new])


def test_the_family_of_sharing_modes_has_the_slowest_pole_of_the_dense_loop():
    law, digital = PI.replace(coupling=0.3, k2=0.7, sigma=1), Digital(0.05, 1.5, 1)
    loop = built(LAG, law, digital, network=nx.path_graph(3))
    modes, span = digital_sharing.SharingModes(loop), Interval(fmpq(1), fmpq(3))
    slowest = np.abs(loop.floats.sharing_poles(np.linspace(1, 3, 5))).max()
    poles = np.linalg.eigvals(dense_step(loop.problem, law, digital, [[-1]], [2], [1]))
    assert np.abs(np.abs(poles) - slowest).min() < 1e-9
    for factor in (1.00001, 0.99999):
        family = modes.family(exact.rational(slowest * factor), span)
        assert (settle_with(Budget())("", family).verdict == "proved") == (factor > 1)


def test_sharing_needs_links_time_and_a_degree_within_reach():
    unlinked = built(law=ConsensusLaw("1 + 2/s"), network=ctrlpar.Network(nx.empty_graph(2)))
    assert (
        digital_sharing.SharingModes(unlinked).decide(fmpq(999, 1000), None, Budget()) == "refuted"
    )
    late = built(digital=Digital(0.05, 1000, 1000))
    for loop, budget in [(built(), Budget(1e-9)), (late, Budget())]:
        assert digital_sharing.SharingModes(loop)._at_each([acb(2)], fmpq(1), budget) == "undecided"


def test_a_refutation_needs_a_true_pole():
    loop = built()
    poles = loop.floats.poles(np.zeros((1, 0)))[0]
    for guess in (1.01, -3, 1 + 1j, 1.0001 * poles[np.abs(poles).argmax()] / np.abs(poles).max()):
        assert loop.pole_outside({}, fmpq(1), np.array([guess])) is None


def test_the_pieces_cover_the_dead_time_without_gaps():
    plant = Plant([[-1]], [2], [1], delay=Parameter("tau", range=(0.04, 0.135)))
    pieces = pieces_of(built(plant, digital=Digital(0.05, 0.5)))
    ends = [[float(x.whole + end) for end in (x.part.low, x.part.high)] for x in pieces]
    assert ends == [[1.3, 2], [2, 3], [3, 3.2]]
    assert [x.family().summands[-1].delay for x in pieces] == [2, 3, 4]
    assert all(x.part * -1 + 1 in x.family().region.values() for x in pieces)


def test_the_radii_enclose_the_rate_that_they_stand_for():
    for rate in (-1e-7, -0.3, -200.0, -9000.0, 0.5):
        with precision(200):
            true = (arb(rate) * 0.01).exp()
            found, room = radii_around(rate, 0.01), 1e-6 * min(abs(true - 1), true)
            assert true - room < found.low < true < found.high < true + room


def test_the_margin_for_rounding_grows_with_the_plants_fastest_rate():
    loop = built(Plant([[-1e8, 0], [1, -1]], [2e8, 0], [0, 1]))
    noise = loop.problem.structure.rounding.resolution * 0.05
    assert noise > 1e-9 and float(1 - loop.stable_radius) == pytest.approx(noise, 1e-3)


def test_a_pole_within_rounding_of_the_circle_is_not_proved_stable():
    for pole, verdict in [(1e-14, "undecided"), (1e-6, "proved")]:
        hidden = Plant([[-1, 0], [0, -pole]], [2, 0], [1, 0])
        assert certify(Problem(hidden, STEP, MOTOR), PI, digital=0.05).verdict == verdict


w = Parameter("w", 1, range=(-0.37, 2))


@pytest.mark.parametrize(
    ("plant", "actuator"),
    [
        (Plant([[-1]], [2 * w / w], [1]), MOTOR),
        (Plant([[-1]], [2], [1], delay=w / 100), MOTOR),
        (Plant([[-1]], [2], [1], E=[[1 / w]]), MOTOR),
        (Plant([[-1]], [2], [1], unmodelled="0.1*s"), MOTOR),
        (Plant([[-1]], [2], [1], D=0.1, unmodelled="0.1"), MOTOR),
        (Plant([[-1]], [2], [1], delay=0.01), Actuator(-20, 20, emf=0.1)),
        (Plant.from_function(lambda values: LAG, [w]), MOTOR),
    ],
)
def test_what_the_proof_does_not_cover_is_undecided(plant, actuator):
    found = certify(Problem(plant, STEP, actuator), PI, digital=0.05, seconds=1)
    assert found.verdict == "undecided"


@pytest.mark.parametrize("actuator", [MOTOR, Actuator([-900, -60], 900)])
def test_the_bound_on_the_steady_error_is_the_error_of_the_exported_doubles(actuator):
    loop = built(law=RESONANT, signals=WAVE, digital=0.01, actuator=actuator)
    (bound,) = rounding_errors(loop).values()
    with precision(256):
        error = loop.lifted({}).steady_error(WAVE.S, exact.identity(2))
    each_output = abs(1 + 2j) / 2 / 2  # for y = cos 2t
    assert 1e-18 < bound < 1e-12
    assert math.hypot(*map(float, error[0])) == pytest.approx(bound * each_output, 1e-3, 0)
    assert rounding_errors(built()) == {}  # an integrator is exact


BOTH = ConsensusLaw("2 + 1/s + 2*s/(s^2 + 4)", sigma=3)
STEP_AND_WAVE = Exosystem(reference=[1], disturbance=[{"amplitude": 1, "omega": 2}])
INTEGRATOR, RAMP = Plant([[0]], [2], [1]), Exosystem(reference=[{"slope": 1}])


@pytest.mark.parametrize(
    ("holds", "changes"),
    [
        (False, {"law": ConsensusLaw("1 + 2/(s + 1e-8)", sigma=3)}),
        (False, {"law": PI, "signals": WAVE}),
        (False, {"law": ConsensusLaw("1 + 2/(s + 1e-4)", sigma=3), "digital": 1e-9}),
        (False, {"law": ConsensusLaw("2/(s + 1e-4)", sigma=3), "digital": 1e-9}),
        (False, {"law": ConsensusLaw("(s + 2e-11)/(s + 1e-11)", sigma=3)}),
        (False, {"law": ConsensusLaw(([[0]], [[0]], [[1]], [[1]]), sigma=3)}),
        (True, {"law": ctrlpar.Agent(A=[[0]], B=[-1], J=[[1]], C=[1])}),
        (False, {"signals": RAMP}),
        (False, {"law": RESONANT.replace(reference_filter="2*s/(s^2 + 2*s + 4)"), "signals": WAVE}),
        (True, {"law": BOTH.replace(reference_filter="1/(s + 1)"), "signals": STEP_AND_WAVE}),
        (
            False,  # the plant supplies the mode, but the filter must still pass it
            {
                "law": PI.replace(reference_filter="(2*s + 1)/(s + 1)^2"),
                "signals": RAMP,
                "plant": INTEGRATOR,
            },
        ),
        (True, {"signals": RAMP, "plant": INTEGRATOR}),
        (False, {"signals": Exosystem(disturbance=[{"slope": 1}]), "plant": INTEGRATOR}),
        (True, {"signals": RAMP, "actuator": Actuator(0, 20), "law": PI.replace(coupling=1)}),
        (
            False,
            {"signals": RAMP, "actuator": Actuator(0, 20, emf=1), "law": PI.replace(coupling=1)},
        ),
        (True, {"law": RESONANT, "signals": WAVE, "actuator": Actuator(-20, 20, emf=1)}),
    ],
)
def test_only_rounding_passes_for_an_internal_model(holds, changes):
    assert (rounding_errors(built(**changes)) is not None) == holds


@pytest.mark.parametrize("pole", [-1, 0, 1, 2])
def test_only_a_pole_at_one_holds_a_constant(pole):
    loop = built()
    ((name, terms),) = loop.floats.controller.rates.items()
    law = System(
        {name: terms | {name: np.array([[pole]], float)}}, loop.floats.controller.outputs, 0.05
    )
    assert (rounding_errors(BuiltLoop(loop.problem, loop.agent, loop.digital, law)) == {}) == (
        pole == 1
    )


def test_a_ramp_gives_the_derivatives_of_e_a_ripple_and_a_constant_does_not():
    plant, law = Plant.from_tf([1], [1, 2, 1]), ctrlpar.StateFeedbackLaw(k1=2, k2=3)
    disturbed = Exosystem(disturbance=[{"amplitude": 1, "omega": 2}])
    for signals, modes in [(STEP, 1), (RAMP, RAMP.lasting), (disturbed, WAVE.lasting)]:
        relations = _relations(built(plant, law, 0.01, signals), 0, (0,), None)
        assert {name: has for name, *_, has in relations}["the derivatives of e"] == modes


def test_measured_derivatives_are_proved_to_regulate_only_a_constant_at_the_samples():
    plant, law = Plant.from_tf([1], [1, 2, 1]), ctrlpar.StateFeedbackLaw(k1=2, k2=3)
    for signals, holds in [(STEP, True), (WAVE, False), (RAMP, False)]:
        assert (rounding_errors(built(plant, law, 0.01, signals)) is not None) == holds


def test_a_certificate_as_built_holds_no_ideal_figures_and_no_other_discretization(tmp_path):
    problem, path = built().problem, tmp_path / "proof.json"
    certify(problem, PI, digital=0.05).save(path)
    document = json.loads(path.read_text())
    assert not ctrlpar.verify(document | {"figures": {"radius": {"bound": 9}}})
    law = ctrlpar.CooperativeLaw(k1=1, k2=1, h=9)
    agent = law.agent(problem)
    same_matrices = ctrlpar.Agent(agent.A, agent.B, agent.J, agent.C)
    certify(problem, law, digital=0.01).save(path)
    assert ctrlpar.verify(path, problem, law)
    assert "[law] differs" in ctrlpar.verify(path, problem, same_matrices).reason


def test_a_guess_that_is_not_a_number_confirms_no_pole():
    """Python's abs raises on a complex NaN if the last call into the C library overflowed."""
    loop, guesses, radius = built(), np.array([np.nan]), fmpq(1)
    with pytest.raises(OverflowError):
        math.exp(1000)
    assert loop.pole_outside({}, radius, guesses) is None


def test_a_proved_verdict_is_shown_although_its_figures_are_too_large_to_sample(monkeypatch):
    monkeypatch.setattr(discrete, "DENSE_UP_TO", 3)
    problem = built(actuator=[Actuator(a, 20) for a in (-19.9, -20.1)]).problem
    found = certify(problem, PI, digital=0.05, seconds=120)
    assert (found.verdict, found.to_dict()["margins"]) == ("proved", None)
    assert (found.abscissa.lower, found.abscissa.upper) == (-math.inf, 0)
    assert "Proved as built" in str(found) and "too large to sample" in str(found)


def test_noise_reaches_the_measured_derivatives_as_it_does_in_continuous_time():
    """The peak is at the Nyquist frequency, where a held integrator has π/2 times the gain."""
    plant, law = Plant.from_tf([1], [1, 1, 0]), ctrlpar.StateFeedbackLaw(k1=5, k2=2)
    problem = built(plant, law).problem
    ideal = ctrlpar.margins(problem, law).noise_gain.value
    figures = DigitalFigures(problem, law.agent(problem), Digital(1e-4))
    found = figures.bounded("noise_gain", Budget(100))
    assert found.basis == "sampled" and found.value == pytest.approx(ideal * np.pi / 2, rel=0.01)
    assert figures.decide("noise_gain", ideal / 2, Budget(100)).verdict == "undecided"
    assert figures.bounded("sensitivity", Budget(100)).basis == "proved"


def test_no_sharing_is_proved_of_a_mode_that_only_rounding_puts_inside_the_circle():
    """Without consensus, a difference between the resonant terms never dies out."""
    for omega in (2, 3, 4):
        signals = Exosystem(reference=[{"amplitude": 1, "omega": omega}])
        law = ConsensusLaw(f"2 + 2*s/(s^2 + {omega**2})", sigma=0)
        found = certify(built(law=law, signals=signals).problem, law, digital=0.05)
        assert found.properties["sharing"].verdict != "proved"


def test_the_controller_with_anti_windup_is_the_proved_one_within_the_limits():
    problem = built().problem
    plain = ctrlpar.controller(problem, PI, sample_time=0.05)
    guarded = ctrlpar.controller(problem, PI, sample_time=0.05, anti_windup=True)
    applied = guarded.B[:, [guarded.input_labels.index("u_applied")]]
    assert applied.any()
    assert guarded.A + applied @ guarded.C[:1] == pytest.approx(plain.A)
    assert (guarded.B + applied @ guarded.D[:1])[:, :-1] == pytest.approx(plain.B)


@pytest.mark.parametrize(
    ("law", "digital", "unproved"),
    [(ConsensusLaw("1"), Digital(0.01, 9), "regulation"), (PI, Digital(0.05, 0, 30), "sharing")],
)
def test_what_is_neither_proved_nor_small_enough_to_sample_is_undecided(
    monkeypatch, law, digital, unproved
):
    monkeypatch.setattr(discrete, "DENSE_UP_TO", 4)
    claim = certify(built().problem, law, digital=digital).properties[unproved]
    assert claim.verdict == "undecided" and "the limit is 8" in claim.reason


@pytest.mark.parametrize("gain", [2, 30])
def test_an_undecided_loop_gives_the_worst_of_its_samples(gain):
    """An emf around a dead time is only sampled, so no more than this warns of a failure."""
    plant = Plant([[-1]], [Parameter("k", 1, range=(1, gain))], [1], delay=0.1)
    problem = built(plant, actuator=Actuator(-20, 20, emf=0.1)).problem
    found, sampled = certify(problem, PI, digital=0.05), ctrlpar.sampled_poles(problem, PI, 0.05)
    assert (found.verdict, found.seen_unstable) == ("undecided", gain == 30)
    assert sampled.stable == (f"a decay of {-sampled.abscissa:.4g} 1/s" in found.reason)
