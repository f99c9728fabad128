"""How `tune` finds a consensus law: the problem goes to `synthesis`, and K comes back."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping

import numpy as np
from flint import fmpq_poly

from ctrlpar.algebra import exact
from ctrlpar.algebra.exact import Array, Floats, floats, rational, rounded
from ctrlpar.errors import MAX_ORDER, InputError, own_numbers, suggest, whole_number
from ctrlpar.laws.known_system import KnownSystem
from ctrlpar.laws.tunable import ROOM, NamedLaw, Task
from ctrlpar.model.problem import Problem
from ctrlpar.synthesis.plants import Matrices, Plants, Setting
from ctrlpar.synthesis.pool import Brief
from ctrlpar.synthesis.search import Synthesis

#: The keys of `tune(fixed=)` that shape the search. The others are the law's own parameters.
SEARCH_KEYS = ("structure", "order", "start")
#: For each output, the states that a structure has beside its internal model.
_STRUCTURES = {"PI": 0, "PID": 1}
#: The peak of weight × T that the search allows. Stability ends at 1.
_NEAR_MISS = 1.05
_UNMODELLED_LIMIT = 0.95


def plants_at(problem: Problem, points: Floats, capacity: float = 1.0) -> Plants:
    """The plants at these points of W, as the sum of all actuators meets them."""
    system, count, m = problem.plant_at(points), len(points), problem.plant.inputs
    signals = ["plant", "u_p"]
    rates, rows = system.matrix("plant", signals), [system.matrix("y", signals)]
    for name in ("emf", "feedforward"):
        if name in system.outputs:
            rows.append(system.matrix(name, signals) * problem.size)
        else:
            rows.append(np.zeros_like(rates, shape=(count, m, rates.shape[2])))
    outputs, (top, bottom) = np.concatenate(rows, axis=1), problem.open_loop.unmodelled_at(points)
    A, B, C, D = rates[..., :-m], rates[..., -m:], outputs[..., :-m], outputs[..., -m:]
    delay = problem.open_loop.delay_at(points)
    return Plants(A, B, C, D, delay, np.full(count, capacity), top, bottom)


def _in_floats(K: KnownSystem) -> Matrices:
    return floats(K.A), floats(K.B), floats(K.C), floats(K.D)


def _modes(polynomial: fmpq_poly) -> tuple[tuple[complex, int], ...]:
    """The roots with Im ≥ 0 and their multiplicities, the slowest first."""
    roots = exact.roots(polynomial)
    # A root's real part is an enclosure's midpoint, which may miss an exact zero.
    roots = np.where(np.abs(roots.real) < 1e-15 * np.abs(roots), 1j * roots.imag, roots) + 0
    counts = Counter(complex(root) for root in roots if root.imag >= 0)
    return tuple(sorted(counts.items(), key=lambda item: (abs(item[0]), item[0].real)))


def _with_exact_modes(A: Floats, signals: fmpq_poly) -> Array:
    """A, with each repeated sinusoid's blocks exactly on it. The law mends only simple ones."""
    entries = A.astype(object)
    factors = exact.factors(signals)
    for factor in (f for f in factors if f.degree() == 2 and factors.count(f) > 1):
        square, slope = factor[0] / factor[2], factor[1] / factor[2]
        omega = exact.roots(factor).imag.max()
        for k in np.flatnonzero(np.isclose(A.diagonal(1), -omega, rtol=1e-14, atol=0)):
            entries[k, k] = entries[k + 1, k + 1] = -slope / 2
            entries[k, k + 1] = (slope**2 / 4 - square) / rational(A[k + 1, k])
    return entries


def local_feedback(problem: Problem, k2: float | None, kappa: object) -> Floats | None:
    """The law's k2 and κ as a gain on an actuator's state; None if they are left open."""
    order = problem.actuator.order
    if k2 is None and kappa is not None:
        raise InputError("kappa can be held only together with k2.")
    factors = np.append(1.0, np.zeros(order - 1) if kappa is None else np.array(kappa))
    if len(factors) != order:
        raise InputError(f"kappa needs {order - 1} entries: the actuator's order is {order}.")
    return None if k2 is None else np.sign(float(problem.actuator.b)) * k2 * factors


def _form(task: Task) -> tuple[fmpq_poly, int | None]:
    """The modes of K's internal model, and how many further states it has if that is held."""
    signals, outputs = task.problem.exosystem.lasting, task.problem.plant.outputs
    structure, order = task.fixed.get("structure"), task.fixed.get("order")
    if structure is not None and order is not None:
        raise InputError("Hold either the controller's structure or its order, not both.")
    if structure is not None:
        if (name := str(structure).upper()) not in _STRUCTURES:
            raise InputError(f"'{structure}' is not a structure. {suggest(name, _STRUCTURES)}")
        integrating = signals if signals[0] == 0 else signals * fmpq_poly([0, 1])
        return integrating, _STRUCTURES[name] * outputs
    if order is None:
        return signals, None
    least = signals.degree() * outputs
    if not least <= (order := whole_number(order, "order")) <= MAX_ORDER:
        raise InputError(
            f"The order is {order}, but it must be from {least}, which the signals' modes need, "
            f"to {MAX_ORDER}."
        )
    return signals, order - least


class ConsensusSearch:
    """Designs K and the local feedback. `make` turns (A, B, C, D) and keywords into a law."""

    def __init__(
        self,
        task: Task,
        make: Callable[..., NamedLaw],
        local: Floats | None,
        start: KnownSystem | None,
        start_local: Floats | None,
    ) -> None:
        self.task, self.make, problem, goals = task, make, task.problem, task.goals
        problem.structure.require_no_zero_at_a_mode()
        self.signals, order = _form(task)
        limits = {"sensitivity": goals.max_sensitivity, "noise_gain": goals.max_noise_gain}
        self._limits = {name: limit for name, limit in limits.items() if limit}
        self._peaks = {name: limit * (1 - ROOM) for name, limit in self._limits.items()}
        if problem.plant.unmodelled is not None:
            self._peaks["unmodelled"] = _UNMODELLED_LIMIT
        brief = Brief(
            self._peaks,
            goals.max_pole and goals.max_pole * (1 - ROOM),
            order,
            local,
            None if start is None else _in_floats(start),
            start_local,
        )
        timing = (task.digital.sample_time, task.digital.delay) if task.digital else (0.0, 0.0)
        actuator = problem.actuator
        setting = Setting(floats(actuator.a), float(actuator.b), _modes(self.signals), *timing)
        plants = plants_at(problem, task.points)
        if task.least_capacity < 1:
            plants = plants.joined(plants_at(problem, task.points, task.least_capacity))
        self.synthesis = Synthesis(plants, setting, brief, task.seed, task.out_of_time)

    def include(self, point: Floats, capacity: float) -> None:
        self.synthesis.pool.include(plants_at(self.task.problem, point[None], capacity))

    def calibrate(self, figures: Mapping[str, float], decay: float | None) -> bool:
        """The search takes all nodes for the mean one. A near miss may be due to that."""
        near_misses = {
            name: figures[name] / limit
            for name, limit in self._limits.items()
            if self.task.problem.units and limit < figures[name] < _NEAR_MISS * limit
        }
        for name, excess in near_misses.items():
            self._peaks[name] *= (1 - ROOM) / excess
        return bool(near_misses)

    def best(self, decay: float | None = None, afresh: bool = False) -> NamedLaw:
        self.task.progress("designing the controller")
        found = self.synthesis.best(decay and decay * (1 + 2 * ROOM), afresh)
        A, B, C, D = found.K
        parameters: dict[str, object] = {}
        if self.synthesis.brief.local is None and found.local[0]:
            parameters["k2"] = abs(found.local[0])
            if len(found.local) > 1:
                parameters["kappa"] = [rounded(x / found.local[0], 8) for x in found.local[1:]]
        if found.local_suffices and not self.task.fixed.get("exact_sharing"):
            parameters["coupling"] = 0  # so that the actuators' outputs need not be sent
        parameters |= {name: x for name, x in self.task.fixed.items() if name not in SEARCH_KEYS}
        with own_numbers("the tuner"):
            return self.make((_with_exact_modes(A, self.signals), B, C, D), **parameters)
