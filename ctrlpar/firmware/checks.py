"""What is known of the loop that the C code closes, with its coefficients as they are rounded."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_sylvester

from ctrlpar.algebra.exact import Floats, floats
from ctrlpar.algebra.numeric import balancing, thinned
from ctrlpar.algebra.system import System, connect, dense
from ctrlpar.analysis.claims import Claim
from ctrlpar.analysis.digital_claims import DigitalJudge
from ctrlpar.analysis.digital_figures import settle_with
from ctrlpar.analysis.digital_tolerance_search import DigitalToleranceSearch
from ctrlpar.analysis.regulation import lasting_signals
from ctrlpar.errors import LimitError
from ctrlpar.loop.built import BuiltLoop
from ctrlpar.loop.discrete import DiscreteLoop, held, step_map
from ctrlpar.model import wiring
from ctrlpar.model.mismatch import Mismatch
from ctrlpar.proof.budget import Budget
from ctrlpar.proof.outcome import PROVED, REFUTED

_PLANTS = 12  # for the steady error, which varies slowly over W


@dataclass(frozen=True)
class Rounding:
    """The loop with the rounded coefficients.

    Attributes
    ----------
    stability : Claim
        Over all of W.
    spectral_radius, steady_error : float
        The worst at samples of W. The error is the largest steady |e| at the sampling instants,
        under the problem's own signals. Both are NaN if a proved loop is too large to sample.
    """

    stability: Claim
    spectral_radius: float
    steady_error: float

    @classmethod
    def of(cls, loop: BuiltLoop, seconds: float) -> Rounding:
        budget, in_floats = Budget(seconds), loop.floats
        settle = settle_with(budget)
        ideal = {"stability": DigitalJudge(loop.simplified, settle, budget).stability()}
        stability = DigitalToleranceSearch(loop, Mismatch(), ideal).stability(settle, budget)
        points = loop.problem.sample(16)
        try:
            poles = np.append(in_floats.poles(points), in_floats.sharing_poles())
        except LimitError:
            if stability.verdict != PROVED:  # nothing would then speak for the code
                raise
            return cls(stability, np.nan, np.nan)
        radius, some = float(np.abs(poles).max()), thinned(points, _PLANTS)
        error = max(_steady_error(in_floats, x) for x in some) if radius < 1 else np.inf
        return cls(stability, radius, error)

    @property
    def is_unstable(self) -> bool:
        undecided_but_seen = self.stability.verdict != PROVED and not self.spectral_radius < 1
        return self.stability.verdict == REFUTED or undecided_but_seen

    def to_dict(self) -> dict[str, object]:
        return dict(vars(self))


def _steady_error(loop: DiscreteLoop, point: Floats) -> float:
    problem, digital = loop.problem, loop.digital
    plant = problem.plant_at(point, loop.agent.controller.derivatives)
    hardware, delay = loop.hardware, float(problem.open_loop.delay_at(point))
    signals = System({"v": {"v": floats(problem.exosystem.S)}}, {})
    physics = held(connect(wiring.physics(plant, hardware, delay), signals), digital)
    system = step_map(physics, hardware, loop.controller, digital)
    states = [name for name in system.states if name != "v"]
    A, E = (dense(system.matrix(states, columns)) for columns in (states, "v"))
    scale = balancing(A)
    X = solve_sylvester(
        -A * scale / scale[:, None], dense(system.matrix("v", "v")), E / scale[:, None]
    )
    rows = dense(system.matrix("e", states)) * scale @ X + dense(system.matrix("e", "v"))
    return float(np.abs(rows @ lasting_signals(problem)).max())
