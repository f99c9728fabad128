"""Small problems and stand-ins for the tests of the guards on losses."""

import numpy as np

from ctrlpar import (
    Actuator,
    ConsensusLaw,
    Digital,
    Exosystem,
    Network,
    Plant,
    Problem,
)
from ctrlpar.laws.agent import agent_of
from ctrlpar.proof.budget import Budget
from ctrlpar.proof.outcome import PROVED, REFUTED, UNDECIDED

STEP, LAG, I2 = Exosystem(reference=[1]), Plant([[-1]], [1], [1]), np.eye(2)
PI, DROOP, LATE = ConsensusLaw("1 + 1/s", sigma=2), ConsensusLaw("1"), Digital(0.05, delay=1)
TRIANGLE, PATH, RING = (Network.standard(*x) for x in [("ring", 3), ("path", 3), ("ring", 4)])
ONE_WAY = Network.standard("ring", 4, directed=True)
VERDICTS = PROVED, UNDECIDED, REFUTED
AMPLE, SPENT = Budget(1e6), Budget(1e-9)


def lag(network=TRIANGLE, plant=LAG, signals=STEP, **options):
    return Problem(plant, signals, Actuator(-4, 4, **options), network)


def rated(*ratings, **options):
    return lag().replace(actuator=[Actuator(-4, 4 * x, rating=x, **options) for x in ratings])


ALIKE, RATED = lag(), rated(1, 5, 2)
TALKING, SILENT = agent_of(ALIKE, PI), agent_of(ALIKE, DROOP)


def in_turn(*answers):
    """A stand-in that gives these answers, the last for ever, and keeps its arguments."""

    def answer(*arguments, **options):
        answer.calls.append((*arguments, *options.values()))
        return answers[min(len(answer.calls), len(answers)) - 1]

    answer.calls = []
    return answer


def raising(error):
    def fail(*_):
        raise error

    return fail
