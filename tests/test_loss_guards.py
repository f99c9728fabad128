"""Each guard on the verdict on the goal `losses`, with its parts taken as given."""

import math
from dataclasses import replace
from types import SimpleNamespace

import pytest
from loss_cases import (
    ALIKE,
    AMPLE,
    DROOP,
    LATE,
    PATH,
    PI,
    VERDICTS,
    in_turn,
    lag,
)

from ctrlpar import (
    Mismatch,
)
from ctrlpar.analysis import losses, weakened
from ctrlpar.analysis.as_built import BuiltCertificate
from ctrlpar.analysis.clock import Clock
from ctrlpar.analysis.digital_remainder import DigitalSharingTest
from ctrlpar.analysis.digital_weakened import DigitalLosses
from ctrlpar.analysis.losses import Aftermath, Losses, survival_of
from ctrlpar.analysis.remainder import Finding, SharingTest
from ctrlpar.analysis.weakened import Weakened
from ctrlpar.proof.outcome import PROVED, REFUTED, UNDECIDED

FINE = Aftermath(1, Weakened(PROVED, -1.0), Finding(PROVED), [], "", False)


@pytest.mark.parametrize(
    ("change", "verdict", "missed"),
    [
        ({}, PROVED, False),
        ({"sum_loop": Weakened(PROVED, -1.0, "without 2, it is stable")}, PROVED, False),
        ({"sum_loop": Weakened(REFUTED, 1.0)}, REFUTED, True),
        ({"sum_loop": Weakened(REFUTED, 1.0, "without 2")}, REFUTED, True),
        ({"sum_loop": Weakened(UNDECIDED, 0.0)}, UNDECIDED, True),
        ({"sum_loop": Weakened(UNDECIDED, -0.5, "why")}, UNDECIDED, False),
        ({"sum_loop": Weakened(UNDECIDED, math.nan)}, UNDECIDED, False),
        ({"sum_loop": Weakened(PROVED, -1.0, why_no_regulation="why")}, UNDECIDED, False),
        ({"sharing": Finding(REFUTED)}, REFUTED, True),
        ({"sharing": Finding(UNDECIDED, seen_unstable=True)}, UNDECIDED, True),
        ({"sharing": Finding(UNDECIDED)}, UNDECIDED, False),
        ({"cuts": [(1,)]}, REFUTED, True),
        ({"cuts": None}, UNDECIDED, False),
        ({"preload_remains": True}, UNDECIDED, False),
    ],
)
def test_every_part_must_survive(change, verdict, missed):
    found = replace(FINE, **change).survival()
    assert (found.verdict, found.missed) == (verdict, missed)


def certificate(problem=ALIKE, law=PI, verdict=PROVED, digital=None, mismatch=None):
    found = BuiltCertificate.__new__(BuiltCertificate) if digital else SimpleNamespace()
    vars(found).update(problem=problem, law=law, verdict=verdict, reason="", clock=Clock(AMPLE))
    if digital:
        vars(found).update(digital=digital, mismatch=mismatch, seen_unstable=False)
    return found


@pytest.fixture
def parts(monkeypatch):
    """Sets the verdicts on the sum loop for one lost actuator, two and so on. The rest share."""

    def given(*verdicts):
        found = [Weakened(x, -1.0) for x in verdicts]
        ideal, digital = in_turn(*found), in_turn(*found)
        monkeypatch.setattr(losses, "sum_loop_after", ideal)
        monkeypatch.setattr(DigitalLosses, "sum_loop_after", digital)
        monkeypatch.setattr(losses, "sharing_without_actuators", in_turn(Finding(PROVED)))
        return ideal.calls, digital.calls

    return given


def test_the_goal_needs_every_count_from_none_up(parts):
    for verdict in VERDICTS:
        parts(PROVED)
        found = survival_of(certificate(verdict=verdict), 1)
        assert (found.verdict, found.missed) == (verdict, verdict == REFUTED)
        for verdicts in [(verdict, PROVED), (PROVED, verdict)]:
            parts(*verdicts)
            assert survival_of(certificate(ALIKE.replace(goals={"losses": 2}))).verdict == verdict
    parts(PROVED, REFUTED)
    found = [survival_of(certificate(), count) for count in (1, 3, 4)]
    assert [(x.verdict, x.missed) for x in found] == [(PROVED, False), *[(REFUTED, True)] * 2]


def test_the_goal_has_the_worst_of_what_was_sampled():
    failing = replace(FINE, count=2, sum_loop=Weakened(UNDECIDED, 0.5))
    found = Losses(certificate(verdict=UNDECIDED)).judge([FINE, failing], 2)
    assert (found.verdict, found.missed, found.decay) == (UNDECIDED, True, -0.5)
    cases = in_turn(Weakened(PROVED, -3.0), Weakened(PROVED, -1.0), Weakened(PROVED, -2.0))
    assert weakened.case_by_case(ALIKE, 1, cases, AMPLE).abscissa == -1


def test_the_losses_are_judged_on_the_certificates_own_loop(parts):
    ideal, digital = parts(PROVED)
    for sample_time, kind in [(None, SharingTest), (LATE, DigitalSharingTest)]:
        judge = Losses(certificate(digital=sample_time))
        assert [x.count for x in judge.aftermaths(5)] == [1, 2]
        assert type(judge.sharing) is kind and judge.sharing.alpha == 0
    assert [x[2:4] for x in ideal] == [(1, False), (2, False)]
    assert [(x[0].digital, x[0].rescaled, x[1]) for x in digital] == [
        (LATE, False, k) for k in (1, 2)
    ]
    with pytest.raises(ValueError, match="as they are modelled"):
        Losses(certificate(digital=LATE, mismatch=Mismatch(b_percent=1)))


def test_a_cut_matters_to_a_law_that_talks_and_a_preload_to_one_without_integrator(parts):
    parts(PROVED)
    assert [survival_of(certificate(lag(PATH), x), 1).verdict for x in (PI, DROOP)] == [
        REFUTED,
        PROVED,
    ]
    loaded = lag(preload=[1, 0, -1])
    assert [survival_of(certificate(loaded, x), 1).verdict for x in (PI, DROOP)] == [
        PROVED,
        UNDECIDED,
    ]
