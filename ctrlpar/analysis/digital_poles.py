"""Poles of the loop with digital controllers, and the longest sample time that stays stable."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ctrlpar.algebra.arrays import Number
from ctrlpar.algebra.exact import Array, Floats
from ctrlpar.analysis.notice import refutation
from ctrlpar.analysis.sample_time import longest_at
from ctrlpar.display.result import Result
from ctrlpar.display.tables import Table
from ctrlpar.display.text import show
from ctrlpar.laws.agent import Agent, Law, agent_of
from ctrlpar.loop.discrete import DiscreteLoop, abscissa_of
from ctrlpar.model.problem import Problem
from ctrlpar.model.scenario import Digital

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False)
class SampledPoles(Result):
    """The digital loop's poles in the z-plane, at samples of W; not proved.

    Noise and limits play no part.

    Attributes
    ----------
    points : ndarray
        One point of W in each row.
    sum_loop : ndarray
        A row of poles for each point. If the actuators differ it holds all the poles.
    sharing : ndarray
        The sharing modes.
    spectral_radius : float
        The largest |z| among them all.
    stable : bool
    worst_parameters : dict

    Examples
    --------
    >>> import ctrlpar
    >>> problem, law = ctrlpar.example()
    >>> found = ctrlpar.sampled_poles(problem, law, 0.01)
    >>> round(found.spectral_radius, 3)
    0.976
    >>> ax = found.plot()
    """

    problem: Problem
    agent: Agent
    digital: Digital
    points: Array
    sum_loop: Array
    sharing: Array
    basis = "sampled"

    @property
    def notice(self) -> str | None:
        return refutation(self.problem, self.agent, self.digital)

    @property
    def spectral_radius(self) -> float:
        return float(max(np.abs(self.sum_loop).max(), np.abs(self.sharing).max(initial=0)))

    @property
    def stable(self) -> bool:
        return self.spectral_radius < 1

    @property
    def abscissa(self) -> float:
        """The continuous-time equivalent of the spectral radius, in 1/s."""
        return float(abscissa_of(self.spectral_radius, self.digital))

    @property
    def worst_parameters(self) -> dict[str, float]:
        return self.problem.box.named(self.points[np.abs(self.sum_loop).max(axis=1).argmax()])

    @cached_property
    def longest_sample_time(self) -> float:
        """Where stability is first lost as the sample time grows, with the same delays in samples.

        It is 0 if even a short sample time is unstable. `certify` gives it as a proved bracket.
        """
        return longest_at(self.problem, self.agent, self.digital, self.points)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the poles and the unit circle.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from ctrlpar.display.plots import plot_sampled_poles

        return plot_sampled_poles(self.sum_loop, self.sharing, ax)

    def summary(self) -> list[str | Table]:
        digital = self.digital
        rows = [
            ("Largest |z|", show(self.spectral_radius, 7)),
            ("Equivalent abscissa (1/s)", self.abscissa),
            ("Longest stable sample time (s)", self.longest_sample_time),
        ]
        return [
            f"With a sample time of {show(digital.sample_time)} s, and delays of "
            f"{show(digital.delay)} samples to compute "
            f"and {digital.link_delay} to communicate, the loop is "
            f"{'stable' if self.stable else 'unstable'}. "
            f"Checked at {len(self.points)} sampled plants, not proved.",
            Table(("Figure", "Worst over W (sampled)"), rows),
        ]

    def _data(self) -> dict[str, Any]:
        names = [
            "basis",
            "stable",
            "spectral_radius",
            "abscissa",
            "worst_parameters",
            "longest_sample_time",
        ]
        return {x: getattr(self, x) for x in names} | {"digital": vars(self.digital)}


def sampled_poles(
    problem: Problem,
    law: Law,
    digital: Digital | float,
    points: Sequence[Mapping[str, Number]] | Mapping[str, Number] | Floats | None = None,
) -> SampledPoles:
    """The digital loop's poles at samples of W. For a proof, give `digital` to `certify`.

    Parameters
    ----------
    problem : Problem
    law : Law
    digital : Digital or float
        A number stands for the sample time.
    points : list of dict, or array, optional
        The plants to use. By default the nominal one, the vertices and 32 points inside.

    Returns
    -------
    SampledPoles

    Examples
    --------
    >>> import ctrlpar
    >>> problem, law = ctrlpar.example()
    >>> ctrlpar.sampled_poles(problem, law, ctrlpar.Digital(0.2, delay=1)).stable
    False
    """
    agent = agent_of(problem, law)
    digital = Digital.of(digital)
    chosen = problem.sample(32) if points is None else problem.box.points(points)
    loop = DiscreteLoop(problem, agent, digital)
    return SampledPoles(problem, agent, digital, chosen, loop.poles(chosen), loop.sharing_poles())
