"""No verdict may rest on noise in the plant's numbers: see `model/rounding.py`."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from flint import fmpq

from ctrlpar.algebra.exact import Exact, rational, rounded
from ctrlpar.laws.agent import Agent
from ctrlpar.loop.characteristic import Characteristic
from ctrlpar.model.problem import Problem
from ctrlpar.proof.family import Family

_SAMPLES = 4  # inside W, besides the vertices
#: Picks the loop that is meant, such as one that has lost actuators.
Model = Callable[[Characteristic], Family]


def doubt_of_stability(
    problem: Problem,
    agent: Agent,
    loop: Characteristic,
    model: Model = Characteristic.stability,
    mixing: Exact | None = None,
) -> str:
    """Why the sum loop may be stable only through noise, or "".

    Noise can move a zero at a signal's mode, which no law can serve, to the stable side. It can
    also make zeros that help a fast loop. `mixing` is that of `loop`.
    """
    family, structure = model(loop), problem.structure
    nearer = family.replace(alpha=-rational(rounded(structure.rounding.resolution, 1)))
    if nearer.failure_at(family.center) and not family.failure_at(family.center):
        return "a pole is within the rounding of the plant's numbers of the axis"
    return stable_through_noise(problem, agent, model, mixing)


def stable_through_noise(
    problem: Problem,
    agent: Agent,
    model: Model = Characteristic.stability,
    mixing: Exact | None = None,
) -> str:
    """Says so if some sampled loop in continuous time is stable, and without the noise is not."""
    structure = problem.structure
    if structure.polynomials is None or structure.without_noise is None:
        return ""
    family = model(Characteristic(problem, agent, structure.polynomials, mixing))
    clean = model(Characteristic(problem, agent, structure.without_noise, mixing))
    for point in problem.sample(_SAMPLES):
        w = family.center | problem.box.exact_point(point)
        if clean.failure_at(w) and not family.failure_at(w):
            return "the loop is stable only through rounding noise in the plant's numbers"
    return ""


def doubt_of_failure(
    problem: Problem,
    agent: Agent,
    point: Mapping[str, fmpq],
    model: Model = Characteristic.robust_stability,
    mixing: Exact | None = None,
) -> str:
    """Why a failure at `point` may come only from noise, or ""."""
    plant = problem.structure.without_noise
    if plant is None or model(Characteristic(problem, agent, plant, mixing)).failure_at(point):
        return ""
    return "a plant fails, but only through rounding noise in the plant's numbers"
