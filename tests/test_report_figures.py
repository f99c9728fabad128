"""The report's equations, scorecard and pictures, against closed forms. No page is rasterized."""

import html
import re
from xml.etree import ElementTree

import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ctrlpar
from ctrlpar import Actuator, ConsensusLaw, Exosystem, Parameter, Plant, Problem
from ctrlpar.algebra.expression import as_expression, evaluate
from ctrlpar.algebra.parser import parse
from ctrlpar.display import mathml
from ctrlpar.loop import discrete
from ctrlpar.report import describe, sections
from ctrlpar.report.html import Equations, Picture
from ctrlpar.simulation.step_figures import step_figures

NAMES = {"p": Parameter("p", 1.3, percent=1), "q": Parameter("q", -0.7, percent=1)}
STEP, LAG = Exosystem(reference=[1]), Actuator(-1, 1)


def read(markup):
    """MathML back as text for the parser, the way that a person reads it."""

    def text(node):
        parts = [text(child) for child in node]
        if node.tag == "mfrac":
            return "(({})/({}))".format(*parts)
        if node.tag == "msup":
            return "{}^({})".format(*parts).replace("e^", "exp")
        if node.tag == "mtable":
            return "[" + ";".join(",".join(map(text, row)) for row in node) + "]"
        return "*" if node.tag == "mspace" else node.text or "".join(parts)

    return text(ElementTree.fromstring(markup))


def equations(items):
    return dict(
        read(part).partition("=")[::2]
        for x in items
        if isinstance(x, Equations)
        for part in x.parts
    )


def value(text, **values):
    return evaluate([parse(text, {x: Parameter(x, values[x]) for x in values})], {})[0]


def grown(children):
    pairs = st.tuples(children, st.sampled_from("+-*"), children)
    return st.one_of(
        pairs.map(lambda x: "({} {} {})".format(*x)),
        st.tuples(children, st.sampled_from(["(-{})", "({}^2)", "({}/q)", "({}/(p - q))"])).map(
            lambda x: x[1].format(x[0])
        ),
    )


@given(st.lists(st.recursive(st.sampled_from(["p", "q", "2", "(-3)", "1"]), grown), min_size=10))
def test_a_typeset_formula_has_the_formulas_value(texts):
    for text in texts:
        formula = parse(text, NAMES)
        shown = value(read(mathml.expression(formula)), p=1.3, q=-0.7)
        assert shown == pytest.approx(evaluate([formula], {})[0], rel=1e-3, abs=1e-9)


def test_text_stays_text_and_a_huge_formula_stays_small():
    hostile = '<img src="x">&'
    assert read(mathml.words(hostile)) == hostile and "<img" not in mathml.notation(hostile)
    formula = NAMES["p"]
    for _ in range(60):
        formula = formula + formula
    assert len(mathml.expression(formula)) < 30_000
    assert read(mathml.expression(as_expression(-2.5e-7))) == "−2.5×10^(−7)"


def test_the_plant_the_actuator_and_the_controller_are_typeset_as_they_are():
    plant = Plant.from_tf("p*(s - 2)/(s + 1)^2", delay=0.5, parameters=NAMES.values())
    problem = Problem(plant, STEP, Actuator([-6, -5], 3))
    shown = equations(describe.problem_section(problem))
    assert value(shown["G(s)"], s=3, p=2) == pytest.approx(2 / 16 * np.exp(-1.5))
    assert value(shown["yi"], s=1, ui=1) == pytest.approx(3 / 12)
    K = control.tf([2, 1, 3, 1], [1, 2, 5, 0])
    for law in (ConsensusLaw(K), ConsensusLaw(control.ss(K))):
        shown = equations(describe.law_section(problem, law))
        assert value(shown["K(s)"], s=2) == pytest.approx(K(2).real, rel=1e-4)


def drawn(picture):
    return {line.get_label(): line.get_xydata() for line in picture.figure().axes[0].lines}


def test_the_map_shows_rouths_boundary():
    """s (s + 1)(s + c) + k is stable for k < c (c + 1). The parameter d hardly matters."""
    k, c = Parameter("k", 2, range=(1, 8)), Parameter("c", 2, range=(1, 3))
    plant = Plant.from_tf([k * Parameter("d", 1, percent=1e-3)], [1, c])
    report = ctrlpar.make_report(Problem(plant, STEP, LAG), ConsensusLaw("1/s"))
    picture = sections.opening_picture(report._found)
    ax = picture.figure().axes[0]
    assert {ax.get_xlabel(), ax.get_ylabel()} == {"c", "k"} and "d = " in picture.caption
    (failing,) = (x for x in ax.collections if getattr(x, "hatches", None) == ["//"])
    for c, k in [(1.1, 2.1), (1.1, 2.5), (2, 5.7), (2, 6.3), (2.9, 7.9)]:
        point = (c, k) if ax.get_xlabel() == "c" else (k, c)
        assert failing.get_paths()[0].contains_point(point) == (k > c * (c + 1))


@pytest.fixture(scope="module")
def digital():
    problem, law = ctrlpar.example()
    goals = {"max_sensitivity": 1.3, "decay": 2, "max_overshoot": 20, "max_spread": 0.1}
    return ctrlpar.make_report(problem.replace(goals=goals), law, digital=ctrlpar.Digital(0.01, 1))


@pytest.mark.slow
def test_goals_are_judged_on_the_loop_as_built(digital, monkeypatch):
    goals = digital.to_dict()["goals"]
    assert digital.results["margins"].sensitivity.value < 1.3 < goals["max_sensitivity"]["value"]
    assert {name: x["status"] for name, x in goals.items()} == {
        "max_sensitivity": "missed",
        "max_spread": "undecided",  # there is no mismatch to judge it on
        "decay": "met",
        "max_overshoot": "met",
    }
    monkeypatch.setattr(Picture, "render", lambda _: b"")
    first_screen = html.unescape(digital.html.split("<body>")[1].split("<nav>")[0])
    assert 'class="verdict proved">Proved as built' in first_screen and "<img" in first_screen
    assert re.search('class="missed"><td>Peak sensitivity</td><td>1.42', first_screen)


@pytest.mark.parametrize(
    ("section", "key"), [("Margins", "margins"), ("Digital controllers", "digital_margins")]
)
def test_the_worst_nyquist_curve_touches_the_sensitivity_circle(digital, section, key):
    items = sections.sections(digital._found, sections.opening_picture(digital._found))[section]
    lines = drawn(next(x for x in items if isinstance(x, Picture) and "Nyquist" in x.caption))
    nearest = {x: np.nanmin(np.hypot(*(lines[x] + [1, 0]).T)) for x in ("worst", "circle")}
    expected = 1 / digital.results[key].sensitivity.value
    assert nearest == pytest.approx({"worst": expected, "circle": expected}, rel=5e-3)


def test_unmodelled_dynamics_are_mapped_by_the_small_gain_test():
    """T = k/(s² + s + k) peaks at k/√(k - 1/4), which is 1/0.6 at k = 2.5."""
    k = Parameter("k", 1, range=(0.5, 4))
    plant = Plant.from_tf([k], [1], unmodelled="0.6")
    report = ctrlpar.make_report(Problem(plant, STEP, LAG), ConsensusLaw("1/s"))
    curve = sections.opening_picture(report._found).figure().axes[0].lines[0].get_xydata()
    assert report.verdict == "refuted" and "leave out the unmodelled" in repr(report)
    assert np.interp(0, curve[:, 1], curve[:, 0]) == pytest.approx(2.5, rel=0.02)


def test_each_actuators_share_is_the_least_squares_one():
    directions = np.array([[1, 0], [0, 1], [1, 1]])
    plant = Plant(-np.eye(2), np.eye(2), np.eye(2))
    problem = Problem(plant, STEP, Actuator(-1, 1, direction=directions), 1 - np.eye(3))
    shares = np.array([row[1:] for row in describe.problem_section(problem)[-1].rows])
    assert shares == pytest.approx(np.linalg.pinv(directions.T))


def test_a_network_without_links_says_so():
    problem = ctrlpar.example()[0].replace(network=np.zeros((3, 3)))
    (text,) = describe.network_section(problem)
    assert "no links" in text


def test_without_a_step_the_band_is_of_the_error():
    """With L = 1/(s (s + 1)), e is the sensitivity's response to minus the reference."""
    ramp = Exosystem(reference=[{"slope": 1}])
    step = step_figures(Problem(Plant.from_tf([1], [1]), ramp, LAG), ConsensusLaw("1/s"))
    t, error = step.plot().lines[0].get_data()
    expected = control.forced_response(control.tf([1, 1, 0], [1, 1, 1]), t, -t).outputs
    assert t[-1] > 5 and error == pytest.approx(expected, abs=2e-3)


def test_a_digital_loop_too_large_to_sample_does_not_borrow_the_ideal_decay(monkeypatch):
    """The ideal loop decays at 2.4 1/s, and the digital one is unstable."""
    actuators, digital = [Actuator(a, 10) for a in (-9.9, -10.1)], ctrlpar.Digital(0.1, 3)
    problem = Problem(Plant([[-1]], [1], [1]), STEP, actuators, [[0, 1], [1, 0]])
    law = ConsensusLaw("6 + 12/s", sigma=0.5)
    assert not ctrlpar.sampled_poles(problem, law, digital).stable
    monkeypatch.setattr(discrete, "DENSE_UP_TO", 3)
    report = ctrlpar.make_report(problem.replace(goals={"decay": 2}), law, digital=digital)
    assert "The goal decay = 2 is not proved." in report.cautions
    assert "(proved)" not in str(report) and "sharing modes" not in str(report)
    opening = sections.opening_picture(report._found)
    poles = sections.sections(report._found, opening)["Poles across W"]
    assert "continuous-time" in opening.caption and "continuous-time" in poles[0]


def test_digital_figures_leave_out_the_mismatch_but_not_the_known_differences():
    actuators = [Actuator(a, 10) for a in (-9, -11)]
    problem = Problem(Plant([[-1]], [1], [1]), STEP, actuators, [[0, 1], [1, 0]])
    built = {"digital": 0.05, "mismatch": ctrlpar.Mismatch(sensor_tolerance=0.01)}
    report = ctrlpar.make_report(problem, ConsensusLaw("1 + 1/s"), duration=1, **built)
    assert "These figures leave out the mismatch." in sections._digital(report._found)
