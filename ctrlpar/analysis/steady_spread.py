"""What is left in steady state when one loop's actuators and sensors differ from their models."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_sylvester

from ctrlpar.algebra.exact import Floats, floats
from ctrlpar.algebra.numeric import balancing
from ctrlpar.algebra.propagation import solve
from ctrlpar.analysis.steady_loops import ContinuousSteady, DigitalSteady
from ctrlpar.laws.agent import Agent
from ctrlpar.model.hardware import Hardware
from ctrlpar.model.problem import Problem
from ctrlpar.model.scenario import Digital

_IDLE = 1e-12  # relative to what the signals could cause
_BLUR = 1e-14  # of the largest eigenvalue: a pole so near the edge owes its side to rounding
_PER_RADIAN, _INSTANTS = 60, (100, 20_000)
_NUMBERS_AT_ONCE = 2_000_000


class Steady(NamedTuple):
    """See `MismatchEffect`. All but the abscissa are infinite if the loop is unstable."""

    abscissa: float
    spread: float = np.inf
    absolute_spread: float = np.inf
    opposing_effort: float = np.inf
    error: float = np.inf


class SteadyState:
    """The figures of the dense loop, for one plant and one set of hardware at a time."""

    def __init__(self, problem: Problem, agent: Agent, digital: Digital | None = None) -> None:
        self.problem, self.derivatives = problem, agent.controller.derivatives
        self.digital, self.S = digital, floats(problem.exosystem.S)
        self.controller = agent.controller.in_time(digital.sample_time if digital else None)
        rates = np.abs(problem.exosystem.modes)
        window = 4 * np.pi / rates[rates > 0].min(initial=np.inf) or 1 / problem.structure.slow_rate
        count = int(np.clip(_PER_RADIAN * window * rates.max(), *_INSTANTS))
        times = np.linspace(0, window, count) if self.S.any() else np.array([0, window])
        self.v = solve(self.S, np.eye(len(self.S)), floats(problem.exosystem.v0), times)

    def loop(self, w: Floats, hardware: Hardware) -> ContinuousSteady:
        problem = self.problem
        plant, delay = problem.plant_at(w, self.derivatives), float(problem.open_loop.delay_at(w))
        if self.digital is None:
            return ContinuousSteady(problem, plant, delay, hardware, self.controller)
        return DigitalSteady(problem, plant, delay, hardware, self.controller, self.digital)

    def figures(self, w: Floats, hardware: Hardware, tolerance: float = 0.0) -> Steady:
        """Each is the worst over the sensor offsets within ± `tolerance` of the hardware's own."""
        steady, count = self.loop(w, hardware), hardware.size * hardware.per_node
        if not np.isfinite(steady.A).all():  # it overflows within one sample
            return Steady(np.inf)
        loop, d = steady.system, balancing(steady.A)
        A, E = steady.A * d / d[:, None], loop.B("v") / d[:, None]
        eigenvalues = np.linalg.eigvals(A)
        slowest = steady.abscissa(eigenvalues)
        blur = _BLUR * np.abs(eigenvalues).max() / (self.digital.sample_time if self.digital else 1)
        if abs(slowest) <= blur:
            return Steady(0.0)
        if slowest >= 0:
            return Steady(slowest)
        constant = -d[:, None] * np.linalg.solve(
            A, loop.B(["sensor_error", "preload"]) / d[:, None]
        )
        names = ["y_i", "total", "e"]
        per_offset, per_preload = np.hsplit(loop.C(names) @ constant, [loop.widths["sensor_error"]])
        offsets = np.repeat(hardware.sensor_offset, self.problem.plant.outputs)
        preload = np.repeat(hardware.preload, hardware.per_node)
        level = per_offset @ offsets + per_preload @ hardware.preload
        X = d[:, None] * solve_sylvester(-A, steady.S, E)
        course, reach = steady.courses(names, X, self.v) + level[:, None], per_offset * tolerance
        # Each signal below is a pair: its course in time, and the reach of each sensor's tolerance.
        y, total, e = ((course[rows], reach[rows]) for rows in loop.slices(names).values())
        y = y[0] - preload[:, None], y[1]
        gains = hardware.allocation.reshape(count, -1) / hardware.size
        due = gains @ total[0], gains @ total[1]
        share = np.repeat(hardware.share, hardware.per_node)[:, None]
        spread = max(
            _widest(*(((a - b) / share)[k :: hardware.per_node] for a, b in zip(y, due)))
            for k in range(hardware.per_node)
        )
        if self.problem.allocation.layout is None:
            mean = np.abs((y[0] / share).mean(axis=0)).max()
        else:
            mean = np.abs(y[0] / share).mean(axis=0).max()
        idle = _IDLE * np.abs(loop.B("v")).max() / np.abs(A).max() * np.abs(self.v).max()
        idle = max(idle, _IDLE * np.abs(preload).max())
        relative = spread / mean if mean > idle else 0.0 if spread <= idle else np.inf
        error = (np.abs(e[0]).max(axis=1) + np.abs(e[1]).sum(axis=1)).max()
        return Steady(slowest, float(relative), spread, _opposing(y, due), float(error))


def _widest(course: Floats, reach: Floats) -> float:
    """The largest difference between two rows, or between one and zero."""
    course, reach = (np.vstack([x, np.zeros(x.shape[1])]) for x in (course, reach))
    if not reach.any():
        return float(np.ptp(course, axis=0).max())
    pairs = (
        (row - course).max(axis=1) + np.abs(gains - reach).sum(axis=1)
        for row, gains in zip(course, reach)
    )
    return float(max(x.max() for x in pairs))


def _opposing(y: tuple[Floats, Floats], due: tuple[Floats, Floats]) -> float:
    """Half of Σ|y_i| beyond the shares', at the offsets that push a group against the rest."""
    patterns = _offset_patterns(y[1] - due[1])
    step = -(-y[0].size * patterns.shape[1] // _NUMBERS_AT_ONCE)
    outputs, shares = (
        course[:, ::step, None] + (reach @ patterns)[:, None] for course, reach in (y, due)
    )
    total = shares.sum(axis=0)
    real, least = (
        np.append(np.abs(x).sum(axis=0), np.abs(_at_reversals(x, total)).sum(axis=0))
        for x in (outputs, shares)
    )
    excess = float((real - least).max()) / 2
    return excess if excess > _IDLE * real.max() else 0.0


def _offset_patterns(reach: Floats) -> Floats:
    """Columns of signs. Each pushes one row farthest, or the first so many rows in the order of
    the mode that the offsets move most."""
    order = np.argsort(np.linalg.svd(reach, full_matrices=False)[0][:, 0])
    pushes = np.sign(np.vstack([reach, np.cumsum(reach[order], axis=0)[:-1]]))
    return np.unique(np.vstack([pushes, -pushes]), axis=0).T


def _at_reversals(courses: Floats, total: Floats) -> Floats:
    """Interpolated to where `total` changes sign. The opposing effort has a sharp peak there."""
    instant, pattern = np.nonzero(np.sign(total[:-1]) * total[1:] < 0)
    before, after = total[instant, pattern], total[instant + 1, pattern]
    weighted = courses[:, instant + 1, pattern] * before - courses[:, instant, pattern] * after
    return weighted / (before - after)
