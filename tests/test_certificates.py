"""A saved certificate proves what it says, of the design that it names, and no more."""

import copy
import json
import re
import subprocess
import sys
from pathlib import Path

import networkx as nx
import pytest
from conftest import EXAMPLES

import ctrlpar
from ctrlpar import InputError
from ctrlpar.analysis.statements import FIGURES
from ctrlpar.files.agent_table import controller_table, read_agent
from ctrlpar.files.certificates import digest

STORED = Path(__file__).parent / "stored"
ROOT = EXAMPLES.parent


def document_of(problem, law, folder, **options):
    ctrlpar.certify(problem, law).save(folder / "proof.json", **options)
    return json.loads((folder / "proof.json").read_text())


@pytest.fixture(scope="module")
def original(motor, tmp_path_factory):
    return document_of(*motor, tmp_path_factory.mktemp("proof"))


@pytest.fixture
def saved(original):
    return copy.deepcopy(original)


def resealed(document):
    return document | {"sha256": digest(document["statement"])}


def test_the_figures_are_checked_again(saved):
    found = ctrlpar.verify(saved)
    # From closed forms at the worst vertex; see test_margins.
    true = {"abscissa": -1 / 3, "radius": 2.0216, "sensitivity": 7.470539, "noise_gain": 95.00266}
    true |= {"lower_gain": 1.45938 / 2, "upper_gain": 12.6475 / 2, "max_pole": 309.98}
    assert found.figures == pytest.approx(true, rel=1e-3)
    assert "Peak sensitivity" in repr(found) and found.to_dict()["figures"] == found.figures


def test_a_check_that_ran_out_of_time_is_not_valid(saved):
    found = ctrlpar.verify(saved, seconds=1e-9)
    assert not found.valid and not found.finished and ctrlpar.verify(saved).finished


@pytest.mark.parametrize("level", [0, -0.5])
def test_a_level_must_be_positive(saved, level):
    entry = saved["figures"]["sensitivity"] | {"level": level, "bound": level}
    assert "not positive" in ctrlpar.verify(saved | {"figures": {"sensitivity": entry}}).reason
    assert not ctrlpar.verify(saved | {"figures": {"sensitivity": [entry]}})


def test_the_ideal_loops_proofs_say_nothing_of_the_loop_as_built(saved, motor, tmp_path):
    assert ctrlpar.verify(saved).covers == ()
    ctrlpar.certify(*motor, digital=ctrlpar.Digital(1e-3)).save(tmp_path / "built.json")
    built = json.loads((tmp_path / "built.json").read_text())
    assert ctrlpar.verify(built, *motor, digital=1e-3).covers == ("digital",)
    assert not ctrlpar.verify(built, digital=2e-3)
    assert not ctrlpar.verify(built, *motor, digital=2e-3, mismatch=ctrlpar.Mismatch())
    assert not ctrlpar.verify(built | {"figures": saved["figures"]})
    built["statement"]["digital"]["sample_time"] = 0.1  # far beyond the longest stable one
    assert not ctrlpar.verify(resealed(built) | {"proofs": saved["proofs"]})


@pytest.mark.parametrize("name", FIGURES)
def test_no_figure_can_be_made_better(saved, name):
    entry = saved["figures"][name]
    saved["figures"] = {name: entry}
    assert ctrlpar.verify(saved)
    entry["bound"] -= FIGURES[name].side * 0.01 * abs(entry["bound"])
    assert "better than its proof" in ctrlpar.verify(saved).reason
    level = {"lower_gain": 1 / entry["bound"] - 1, "upper_gain": entry["bound"] - 1}
    entry["level"] = level[name] + 1e-9 if name in level else entry["bound"]
    assert re.search(f"'{name}' is not proved: a (cell|root)", ctrlpar.verify(saved).reason)


@pytest.mark.parametrize(
    "change", [{"level": -1.0, "bound": -2.0}, {"bound": None}, {"level": 1e999}, {"proof": None}]
)
def test_a_damaged_figure_is_not_valid(saved, change):
    assert not ctrlpar.verify(saved | {"figures": {"radius": saved["figures"]["radius"] | change}})
    assert not ctrlpar.verify(saved | {"figures": {"overshoot": saved["figures"]["radius"]}})


def test_the_abscissa_covers_the_sharing_modes(motor, tmp_path):
    saved = document_of(motor[0], motor[1].replace(sigma1=0.1, sigma2=0.1), tmp_path)
    entry = saved["figures"]["abscissa"]
    assert entry["bound"] == pytest.approx(-0.1 * 1.381966, rel=1e-4)  # σ times a 5-ring's λ2
    entry["bound"] = entry["level"]
    assert "a sharing mode may be slower" in ctrlpar.verify(saved).reason


def test_a_certificate_is_tied_to_its_design(saved, motor):
    problem, law = motor
    assert ctrlpar.verify(saved, problem.replace(name="other"), law)
    assert ctrlpar.verify(saved, problem) and ctrlpar.verify(saved, law=law)
    others = [
        (problem, law.replace(k1=2.0000001)),
        (problem.scaled(1.0001), law),
        (problem.replace(network=nx.path_graph(5)), law),
        (problem.replace(actuator=ctrlpar.Actuator(-10, 51)), None),
    ]
    for other, table in zip(others, ("law", "parameters", "network", "actuators")):
        assert f"[{table}] differs" in ctrlpar.verify(saved, *other).reason


def with_law(document, motor, **changes):
    """The law replaced by another, with its matrices and its controller in agreement."""
    agent = motor[1].replace(**changes).agent(motor[0])
    document["statement"]["law"] |= agent.to_dict()
    document["statement"]["controller"] = controller_table(agent.controller)


@pytest.mark.parametrize(
    "tamper",
    [
        lambda x, motor: with_law(x, motor, k1=1.4),
        lambda x, motor: with_law(x, motor, sigma1=0, sigma2=0),
        lambda x, _: x["statement"]["law"]["A"][0].__setitem__(0, 7),
        lambda x, _: x["statement"]["controller"]["command"].update(x=[[-6.001]]),
        lambda x, _: x["statement"]["parameters"]["w2"].update(range=[-1.3, 0.3]),
        lambda x, _: x["statement"]["plant"].update(delay=0.1),
        lambda x, _: x["statement"]["plant"].update(unmodelled="0.2"),
        lambda x, _: x["statement"]["plant"].update(D=-1),
        lambda x, _: x["proofs"]["sum_loop"][0].pop(),
        lambda x, _: x["proofs"]["sum_loop"][0].pop(0),
        lambda x, _: x["proofs"]["sum_loop"][0].append(["plane", 1, 0]),
        lambda x, _: x["proofs"]["sum_loop"][0].__setitem__(-1, ["plane", 0, 0]),
        lambda x, _: x["proofs"]["sum_loop"][0].__setitem__(0, ["frequency", float("nan")]),
        lambda x, _: x["proofs"].update(sum_loop=[[]]),
        lambda x, _: x["proofs"].clear(),
    ],
)
def test_tampering_fails_even_with_a_fresh_digest(saved, motor, tamper):
    saved["figures"].clear()
    tamper(saved, motor)
    assert not ctrlpar.verify(saved) and not ctrlpar.verify(resealed(saved))


def test_even_a_harmless_edit_fails(saved, motor):
    with_law(saved, motor, k1=2.0000001)
    assert "changed" in ctrlpar.verify(saved).reason
    assert ctrlpar.verify(resealed(saved | {"figures": {}}))


@pytest.mark.parametrize(
    "damage",
    [
        lambda x: x["command"].update(emf=[[1]]),
        lambda x: x["command"].update(e=[[1, 1]]),
        lambda x: x["command"].update(u=[[1]]),
        lambda x: x["command"].update(x=[["1/0"]]),
        lambda x: x["parts"].append({"name": "e", "inputs": {"e": [[-1]]}, "modes": [[-1]]}),
        lambda x: x["parts"].append(x["parts"][0]),
        lambda x: x["parts"][0].update(inputs={}),
        lambda x: x.update(derivatives=-1),
        lambda x: x.update(parts=7),
        lambda x: x.clear(),
    ],
)
def test_a_damaged_controller_is_named(saved, damage):
    damage(saved["statement"]["controller"])
    with pytest.raises(InputError, match="damaged, in its controller"):
        ctrlpar.verify(resealed(saved))


def test_a_certificate_cannot_be_made_to_claim_more(saved):
    saved["statement"]["events"] = [{"time": 1, "drop": 0}]
    with pytest.raises(InputError, match="no proof covers"):
        ctrlpar.verify(resealed(saved))
    with pytest.raises(InputError, match="newer ctrlpar"):
        ctrlpar.verify(saved | {"format": 3})


@pytest.mark.parametrize(
    "law",
    [
        ctrlpar.StateFeedbackLaw(k1=2, k2=6),
        ctrlpar.ExactSharingLaw(k1=2, k2=6, h=14, coupling=0.1, sharing_poles=[-2, -2, -2]),
        ctrlpar.XuSuLiuLaw(),
    ],
    ids=lambda law: law.kind,
)
@pytest.mark.filterwarnings("ignore:This law is REFUTED")
def test_the_digital_controller_survives_too(motor, law):
    written = json.dumps(controller_table(law.agent(motor[0]).controller))
    agent = read_agent(motor[0], json.loads(written), "read")
    options = {"sample_time": 0.01, "anti_windup": True}
    exported = (ctrlpar.export_controllers(motor[0], x, **options) for x in (law, agent))
    assert next(exported)["controllers"] == next(exported)["controllers"]


def test_nodes_are_matched_by_label(motor, tmp_path):
    def problem(edges, big):
        units = {k: ctrlpar.Actuator(-10, 50, rating=4 if k == big else 1) for k in (1, 2, 3)}
        return motor[0].replace(network=nx.Graph(edges), actuator=units)

    saved = document_of(problem([(1, 3), (3, 2)], 3), motor[1], tmp_path, figures=False)
    assert saved["figures"] == {}
    assert ctrlpar.verify(saved, problem([(3, 1), (3, 2)], 3), motor[1])
    assert not ctrlpar.verify(saved, problem([(3, 1), (3, 2)], 1), motor[1])
    assert not ctrlpar.verify(saved, problem([(3, 1), (1, 2)], 3), motor[1])


def test_stored_certificates_still_verify():
    certificates = sorted(STORED.glob("format*.json"))
    assert len(certificates) >= 5
    for path in certificates:
        study = ctrlpar.load(path.with_suffix(".toml"))
        mismatch = study.mismatch if "mismatch" in path.name else None
        assert ctrlpar.verify(path, study.problem, study.law, mismatch=mismatch)


def test_what_the_check_loads(original, tmp_path):
    (tmp_path / "proof.json").write_text(json.dumps(original))
    script = (
        "import json, sys; from ctrlpar.cli import main; status = main(['verify', sys.argv[1]]); "
        "print(json.dumps({k: getattr(m, '__file__', '') for k, m in sys.modules.items()})); "
        "sys.exit(status)"
    )
    command = [sys.executable, "-c", script, str(tmp_path / "proof.json")]
    output = subprocess.run(command, capture_output=True, check=True, cwd=ROOT).stdout
    loaded = json.loads(output.splitlines()[-1])
    assert not loaded.keys() & {"control", "slycot", "matplotlib", "networkx", "scipy.optimize"}
    ours = {
        name.removeprefix("ctrlpar."): Path(path)
        for name, path in loaded.items()
        if name.startswith("ctrlpar.") and not path.endswith("__init__.py")
    }
    laws = {name.removeprefix("laws.") for name in ours if name.startswith("laws.")}
    assert laws <= {"agent", "blocks", "controller", "own_agent", "visible"}
    searching = r"(design|synthesis|simulation|report)\.|proof\.(decide|cells|hunt|brackets)"
    assert not [name for name in ours if re.match(searching, name)]
    lines = sum(path.read_bytes().count(b"\n") for path in ours.values())
    page = " ".join((ROOT / "docs/proofs.md").read_text(encoding="utf-8").split())
    stated = re.search(r"at most (\d+) modules of ctrlpar, with at most ([\d,]+) lines", page)
    for count, limit in zip((len(ours), lines), stated.groups()):
        assert 0.8 < count / int(limit.replace(",", "")) <= 1, (len(ours), lines, sorted(ours))


def test_a_valid_certificate_says_how_it_is_built_and_what_it_does_not_claim(tmp_path):
    plant, signals = ctrlpar.Plant([[-1]], [1], [1]), ctrlpar.Exosystem(reference=[1])
    problem = ctrlpar.Problem(plant, signals, ctrlpar.Actuator(-10, 10))
    built = {"digital": 0.05, "mismatch": ctrlpar.Mismatch(sensor_tolerance=0.01)}
    ctrlpar.certify(problem, ctrlpar.ConsensusLaw("1 + 1/s"), **built).save(tmp_path / "p.json")
    assert ctrlpar.verify(tmp_path / "p.json").reason.endswith(
        "as built with a sample time of 0.05 s and the given mismatch; regulation is not claimed"
    )
