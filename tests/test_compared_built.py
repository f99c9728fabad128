"""`compare` and the status of `report`, when a loop has a sample time or a mismatch."""

from functools import partial

import networkx as nx
import numpy as np
import pytest
from lifted_reference import spectral_radius

import ctrlpar
from ctrlpar import Actuator, ConsensusLaw, Digital, Exosystem, Mismatch, Plant, Problem
from ctrlpar.design import compare
from ctrlpar.report.page import Report

DIGITAL = Digital(0.1, delay=1)
FILE = """format = 1
[plant]
tf = "1/(s + 1)"
[exosystem]
reference = [1]
[actuators]
a = -10
b = 10
[network]
topology = "path"
n = 2
[simulation]
duration = 1
[law]
kind = "consensus"
sigma = 2
tf = "1 + 1/s"
"""


@pytest.fixture(autouse=True)
def only_the_consensus_law(monkeypatch):
    monkeypatch.setattr(compare, "COMPARED", [ConsensusLaw])


def motors(**goals):
    plant, step = Plant([[-1]], [1], [1]), Exosystem(reference=[1])
    return Problem(plant, step, Actuator(-10, 10), nx.path_graph(2), goals=goals)


def test_the_goals_are_judged_on_the_loop_as_built():
    problem = motors(max_sensitivity=1.5, max_noise_gain=100, max_pole=100, max_spread=0.05)
    laws = [ConsensusLaw("5 + 5/s", sigma=2), ConsensusLaw("1 + 1/s", sigma=2)]
    ideal = ctrlpar.compare(problem, laws[0], duration=1)
    assert ideal.laws["consensus"].figures["goals"] == "met"
    assert "max_spread is not judged" in str(ideal)
    offsets = Mismatch(sensor_offset=[0.01, -0.01])
    found = ctrlpar.compare(problem, laws, digital=DIGITAL, mismatch=offsets, duration=1)
    fast, slow = (entry.figures for entry in found.laws.values())
    assert (fast["goals"], slow["goals"]) == ("missed max_sensitivity, max_spread", "met")
    radius = spectral_radius(problem, laws[0], DIGITAL, [[-1]], [1], np.ones(1))
    assert fast["digital_decay"].value == pytest.approx(-np.log(radius) / 0.1, rel=0.01)
    shares = ctrlpar.simulate(problem, laws[0], digital=DIGITAL, mismatch=offsets, duration=40).y_i
    assert fast["spread"].value == pytest.approx(np.ptp(shares[:, -1]) / shares[:, -1].mean())
    (wins,) = found.wins().values()
    assert "digital peak sensitivity" in wins and "peak sensitivity" not in wins
    assert "of the loop as built, with a sample time" in found.to_markdown()
    assert "Digital decay" in found.to_csv()
    assert (slow["as_built"], slow["not_claimed"]) == ("proved", ["regulation", "sharing"])
    assert "consensus law does not claim regulation or sharing" in str(found)


def test_a_spread_that_is_only_rounding_wins_nothing():
    laws = [ConsensusLaw("1 + 1/s", exact_sharing=True, sigma=x) for x in (2, 3, 5)]
    found = ctrlpar.compare(motors(), laws, mismatch=Mismatch(b_scale=[0.9, 1.1]), duration=1)
    assert [entry.figures["spread"].value for entry in found.laws.values()] == [0, 0, 0]
    assert "steady spread" not in str(found.wins())


@pytest.mark.slow
def test_the_command_tunes_for_the_files_sample_time(cli, tmp_path):
    path = tmp_path / "p.toml"
    path.write_text(
        FILE + "[goals]\nmax_sensitivity = 1.5\n[digital]\nsample_time = 0.1\ndelay = 1\n"
    )
    status, data, _ = cli("compare", path, "--tune", "--json", "--seconds", 120)
    tuned = data["laws"]["consensus"]
    assert (status, tuned["gains"], tuned["goals"], tuned["as_built"]) == (
        0,
        "tuned",
        "met",
        "proved",
    )
    assert 1.3 < tuned["digital_sensitivity"]["value"] <= 1.5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "more", "verdict", "status"),
    [
        ("[1]", "[mismatch]\na_scale = [1, 30]\n", "undecided", 0),
        ("[{slope = 1}]", 'reference_filter = "(2*s + 1)/(s + 1)^2"\n', "refuted", 1),
    ],
)
def test_the_reports_status_counts_a_refutation_as_built(
    cli, tmp_path, monkeypatch, change, more, verdict, status
):
    """Both loops are stable. A held reference filter leaves an error on a ramp."""
    monkeypatch.setattr(Report, "save", lambda *_: None)
    text = FILE.replace("[1]", change).replace("1 + 1/s", "2 + 2/s + 0.5/s^2")
    (tmp_path / "p.toml").write_text(f"{text}{more}[digital]\nsample_time = 0.01\n")
    found, data, _ = cli("report", "p.toml", "--json")
    assert (data["verdict"], data["unstable_as_built"]) == ("proved", False)
    assert (data["as_built"]["verdict"], found) == (verdict, status)


@pytest.mark.parametrize("command", ["margins", "bounds", "tradeoff"])
def test_figures_in_continuous_time_say_that_they_leave_out_the_sample_time(
    cli, tmp_path, monkeypatch, command
):
    monkeypatch.setattr(ctrlpar, "tradeoff", partial(ctrlpar.tradeoff, points=2))
    text = FILE.partition("kind")[0] + "k1 = 2\nk2 = 1\nh = 20\n[digital]\nsample_time = 5\n"
    (tmp_path / "p.toml").write_text(text)
    assert "does NOT cover the file's [digital]" in cli(command, "p.toml")[1]


def test_a_digital_run_that_is_stable_says_that_another_plant_is_not(cli, tmp_path):
    text = FILE.replace("1/(s + 1)", "k/(s + 1)") + "[digital]\nsample_time = 0.1\ndelay = 1\n"
    (tmp_path / "p.toml").write_text(text + "[parameters]\nk = { nominal = 1, range = [1, 20] }\n")
    status, data, _ = cli("simulate", "p.toml", "--json")
    assert (status, data["stable"]) == (0, True) and "REFUTED as built" in data["notice"]
