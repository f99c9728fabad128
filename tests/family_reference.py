"""A loop written out as a dense matrix, to set beside the families that the prover is given."""

import networkx as nx
import numpy as np
import pytest

from ctrlpar import Actuator, ConsensusLaw, Exosystem, Parameter, Plant, Problem
from ctrlpar.algebra.exact import rational
from ctrlpar.loop.characteristic import Characteristic

STEP, N = Exosystem(reference=[1]), 3
P = Parameter("p", 1, range=(0.5, 2))
AT_P, SPARE = 1.25, 0.25
PROBES = [0.3 + 0.7j, -0.2 + 2j, 1.5, 4j]


def plant_matrices(p, inputs, outputs):
    A = np.array([[-1 / p, 1, 0], [-2, -p, 1], [0, 1 / (p + 1), -3]], dtype=object)
    B = np.array([[1, 0], [p / 2, 1], [0, 2 / p]], dtype=object)[:, :inputs]
    C = np.array([[1 / (p + 2), 0, 1], [0, p, 1]], dtype=object)[:outputs]
    D = np.array([[p / 10, 0], [0, 0.2]], dtype=object)[:outputs, :inputs]
    return A, B, C, D


class Loop:
    """Actuators 9/(s + 7) with an emf, under a K that has a mode at -5 which nothing reaches."""

    def __init__(self, inputs, outputs, emf=None, known=False, **extras):
        self.sizes, self.emf = (inputs, outputs), emf or 0
        A, B, C, D = plant_matrices(rational(AT_P) if known else P, inputs, outputs)
        direction = {} if inputs == 1 else {"direction": "all"}
        actuator = Actuator(-7, 9, emf=emf, **direction)
        problem = Problem(Plant(A, B, C, D=D, **extras), STEP, actuator, nx.cycle_graph(N))
        self.gain = np.array([[1, 0.25], [-0.5, 2]])[:inputs, :outputs]
        K = (
            np.diag([0] * outputs + [-5]),
            np.eye(outputs + 1, outputs),
            np.hstack([self.gain, np.ones((inputs, 1))]),
            self.gain / 2,
        )
        self.design = problem, ConsensusLaw(K)
        self.families = Characteristic.of(problem, ConsensusLaw(K).agent(problem))

    def K(self, s):
        return self.gain * (0.5 + 1 / s) * 9 / (s + 7)

    def chi(self, s, sensors=1, capacity=1, at_inputs=1):
        """With factors on the sensors, on the actuators, and on each of the plant's inputs."""
        inputs, outputs = self.sizes
        A, B, C, D = (x.astype(float) for x in plant_matrices(AT_P, inputs, outputs))
        G = (C @ np.linalg.solve(s * np.eye(3) - A, B) + D) * at_inputs
        back = capacity * (sensors * self.K(s) + N * self.emf * 9 / (s + 7))
        poles = np.linalg.det(s * np.eye(3) - A) * (s * (s + 7)) ** outputs
        return poles * np.linalg.det(np.eye(outputs) + G @ back)


def value(family, graded, s, z=1):
    """With the plant's parameter at AT_P, and any free auxiliary variable at SPARE."""
    given = {
        p.name: AT_P if p.name in ("a", "p") else SPARE * float(p.high)
        for p in family.box.parameters
    }
    point = [s, *(given[p.name] for p in family.ring.parameters)]
    return sum(
        float(c) * np.prod(np.power(point, list(map(int, powers)))) * z**k
        for k, polynomial in enumerate(graded)
        for powers, c in polynomial.terms()
    )


def assert_proportional(found, expected):
    ratios = np.array([found(s) / expected(s) for s in PROBES])
    assert ratios == pytest.approx(ratios[0]) and ratios[0] != 0


SHAPES = [(1, 1, None), (1, 1, 0.3), (2, 1, None), (2, 2, None)]
