"""`tune`: from goals to a certified law."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from threadpoolctl import threadpool_limits

from ctrlpar.design.attempts import Tuner
from ctrlpar.design.result import GoalsOutOfReach, Tuning, succeeded
from ctrlpar.laws.agent import require_problem
from ctrlpar.model.goals import Goals
from ctrlpar.model.mismatch import Mismatch
from ctrlpar.model.problem import Problem
from ctrlpar.model.scenario import Digital
from ctrlpar.progress import progress as progress_line


@contextmanager
def tuning_context(progress: bool | None) -> Iterator[Callable[[str], None]]:
    """Yields the function that names the present stage on the line of progress."""
    # On tiny matrices, threads only wait for each other.
    with progress_line("Tuning", progress) as announce, threadpool_limits(1):
        yield announce


def best_effort(
    problem: Problem,
    goals: Goals | Mapping[str, float] | None = None,
    kind: str | None = None,
    *,
    fixed: Mapping[str, Any] | None = None,
    digital: Digital | float | None = None,
    mismatch: Mismatch | None = None,
    seed: int = 0,
    seconds: float = 30.0,
    progress: bool | None = None,
) -> Tuning:
    """Like `tune`, but the result may miss the goals."""
    goals = problem.goals if goals is None else Goals.of(goals)
    digital = None if digital is None else Digital.of(digital)
    with tuning_context(progress) as announce:
        tuner = Tuner(problem, goals, kind, fixed, digital, mismatch, seed, seconds, announce)
        return tuner.result(tuner.search())


def tune(
    problem: Problem,
    goals: Goals | Mapping[str, float] | None = None,
    *,
    decay: float | None = None,
    fixed: Mapping[str, Any] | None = None,
    kind: str | None = None,
    digital: Digital | float | None = None,
    mismatch: Mismatch | None = None,
    seed: int = 0,
    seconds: float = 30.0,
    progress: bool | None = None,
) -> Tuning:
    """Design a certified law: the fastest within the goals, or the gentlest that reaches `decay`.

    Parameters
    ----------
    problem : Problem
    goals : Goals or dict, optional
        In place of the problem's. Careful values are assumed for those that are missing, and the
        result says which.
    decay : float, optional
        Short for the goal of that name.
    fixed : dict, optional
        Parameters to hold, such as ``{"k2": 6, "model_poles": [-2, -2, -2]}``.
    kind : str, optional
        "cooperative", "consensus", "exact-sharing", "lim-oh" or "xu-su-liu". By default the paper's
        cooperative law where it meets the goals, and otherwise the consensus law.
    digital : Digital or float, optional
        The sample time and delays. The goals then hold on the digital loop.
    mismatch : Mismatch, optional
        The differences between actuators and between sensors that the goal `max_spread` is about.
        A warning says if the design is not proved under them.
    seed : int, optional
    seconds : float, optional
        The search stops after this long, though not before 2 s, and all is done within about twice
        as long. What could not be proved in that time is marked so.
    progress : bool, optional
        By default, progress shows if standard error is a terminal.

    Returns
    -------
    Tuning
        With the `law`, its `verdict` and `decay`, and its `figures`.

    Raises
    ------
    GoalsOutOfReach
        It says what is reachable, and what stands in the way.

    Examples
    --------
    >>> import ctrlpar, networkx as nx
    >>> plant = ctrlpar.Plant.from_tf([1], [ctrlpar.Parameter("J", 0.5, percent=20), 0.1])
    >>> signals = ctrlpar.Exosystem(reference=[10])
    >>> problem = ctrlpar.Problem(plant, signals, ctrlpar.Actuator(-100, 50), nx.cycle_graph(5))
    >>> tuning = ctrlpar.tune(problem, {"max_sensitivity": 1.4, "max_noise_gain": 10})
    >>> tuning.verdict, tuning.decay > 5
    ('proved', True)
    """
    require_problem(problem)
    goals = problem.goals if goals is None else Goals.of(goals)
    goals = goals if decay is None else dataclasses.replace(goals, decay=decay)
    tuning = best_effort(
        problem,
        goals,
        kind,
        fixed=fixed,
        digital=digital,
        mismatch=mismatch,
        seed=seed,
        seconds=seconds,
        progress=progress,
    )
    if not succeeded(tuning):
        raise GoalsOutOfReach(tuning)
    return tuning
