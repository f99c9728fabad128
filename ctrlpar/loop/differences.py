"""Unknown differences between the nodes as feedback around the ideal loop. All of it is exact.

Let x be a node's actuator state per unit share, and y_i its first entry. With the common a and b,

    y_i^(m) = a·x + drive + force,     drive = b (command - emf),

where the force is zero for an actuator as modelled. If node i's own a_i and b_i are wrong by the
fractions α and β, then

    force = α a·x + β drive + (α - β)(a_i - a)·x.

A sensor whose scale is wrong by σ adds the misreading σ y to its e. With unequal ratings ρ_i,
the plant's input per node is the mean y_i plus the imbalance, which is the mean of (ρ_i - 1) y_i.

So three causes (force, misreading, imbalance) are each bounded by effects that they have. On an
undirected graph the Laplacian's eigenvectors are orthogonal, so in the root-mean-square norm over
the nodes, the gain from a cause to an effect is the largest of the sum loop's and the sharing
modes'. One family covers the sum loop over W, and one covers every λ in a range, whatever N is.

A digital controller makes up for its known a_i, and feeds the emf forward, from an old sample. With
the drifts of x and of the emf since then, that adds to the force

    (1 + β) ((a_i - a)·(drift of x) - (b_i/ρ_i - b)(drift of the emf)).

There the unmodelled dynamics are a fourth cause, at the plant's input. In continuous time they are
a disc in each family.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
from flint import fmpq, fmpq_mpoly, fmpq_poly

from ctrlpar.algebra import exact
from ctrlpar.algebra.box import Box
from ctrlpar.algebra.determinant import DENOMINATOR
from ctrlpar.algebra.elimination import pencil_polynomial
from ctrlpar.algebra.exact import Exact, outward, rational, rounded
from ctrlpar.algebra.expression import Parameter
from ctrlpar.algebra.ring import Ring
from ctrlpar.laws.agent import Agent
from ctrlpar.loop.characteristic import Characteristic
from ctrlpar.model.minors import NUMERATOR
from ctrlpar.model.mismatch import Mismatch
from ctrlpar.model.problem import Problem
from ctrlpar.proof.budget import Budget
from ctrlpar.proof.family import Family, Graded

FORCE, MISREADING, IMBALANCE, UNMODELLED = "force", "misreading", "imbalance", "unmodelled"
#: The effects, besides each `entry_of` x and its `drift_of`. "disagreement" is y_i less the mean.
DECAY, DRIVE, OUTPUT, DISAGREEMENT = "a·x", "drive", "y", "disagreement"
#: The emf less its held feedforward, and the mean y_i behind the weight on unmodelled dynamics.
EMF_DRIFT, WEIGHTED = "drift of the emf", "weighted y_i"
#: From a cause to an effect.
Path = tuple[str, str]


class Size(NamedTuple):
    """How large a cause can be, as a multiple of an effect: the sum of these two parts."""

    #: It grows in proportion to the unknown differences.
    unknown: fmpq | int = 0
    known: fmpq | int = 0


#: Each cause's sizes, by the effect.
Feedback = Mapping[str, Mapping[str, Size]]


def entry_of(k: int) -> str:
    return f"x{k}"


def drift_of(k: int) -> str:
    """How far an entry of x has moved since the sample that the present u was computed from."""
    return f"drift of x{k}"


def feedback_of(problem: Problem, mismatch: Mismatch, digital: bool = False) -> Feedback:
    """Without the terms that are zero."""
    (a, b, sensor), common = mismatch.largest_errors(problem.network), problem.actuator
    units = problem.units or [common]
    force = {DECAY: Size(a if (common.a != 0).any() else 0), DRIVE: Size(b)}
    for k in range(common.order):
        apart = max(abs(unit.a[k] - common.a[k]) for unit in units)
        force[entry_of(k)] = Size((a + b) * apart)
        if digital:
            force[drift_of(k)] = Size(b * apart, apart)
    if digital and common.emf is not None:
        mean_rating = sum(unit.rating for unit in units) / len(units)
        apart = max(abs(unit.b * mean_rating / unit.rating - common.b) for unit in units)
        force[EMF_DRIFT] = Size(b * apart, apart)
    found = {FORCE: force, MISREADING: {OUTPUT: Size(sensor)}}
    found = {cause: {x: r for x, r in terms.items() if any(r)} for cause, terms in found.items()}
    if any(found.values()) and (imbalance := _deviation_of_ratings(problem)):
        found[IMBALANCE] = {DISAGREEMENT: Size(known=imbalance)}
    if digital and problem.plant.unmodelled is not None:
        found[UNMODELLED] = {WEIGHTED: Size(known=1)}
    return {cause: terms for cause, terms in found.items() if terms}


def _deviation_of_ratings(problem: Problem) -> fmpq:
    """At least the root mean square of ρ_i - 1."""
    ratings = [unit.rating for unit in problem.units or [problem.actuator]]
    square = sum(x * x for x in ratings) * len(ratings) / sum(ratings) ** 2 - 1
    root = rational(rounded(float(square) ** 0.5, 6))
    return (root + square / root) / 2 if square else fmpq(0)  # a mean is above the geometric mean


def paths_of(feedback: Feedback) -> list[Path]:
    return [(cause, x) for cause in feedback for terms in feedback.values() for x in terms]


def is_contracting(feedback: Feedback, gains: Mapping[Path, fmpq], factor: fmpq | int = 1) -> bool:
    """Whether the causes die out around the loop, with the unknown differences times `factor`.

    The matrix M from causes to causes is not negative, so its spectral radius is below 1 exactly if
    the leading principal minors of I - M are positive.
    """
    rest = exact.identity(len(feedback))
    for i, terms in enumerate(feedback.values()):
        for j, source in enumerate(feedback):
            for effect, size in terms.items():
                rest[i, j] -= (size.unknown * factor + size.known) * gains[source, effect]
    return all(exact.to_flint(rest[:k, :k]).det() > 0 for k in range(1, len(rest) + 1))


class Differences:
    """The families which say that the gain along a path is below a bound.

    The plant has one input and one output, the graph is undirected, and a law that measures
    derivatives of e has no misreading.
    """

    def __init__(
        self, problem: Problem, agent: Agent, loop: Characteristic, budget: Budget
    ) -> None:
        self._problem, self._agent, self._loop, self._budget = problem, agent, loop, budget
        self._columns = {FORCE: -agent.G / problem.actuator.b, MISREADING: agent.B[:, 0]}
        self._pencils: dict[str, fmpq_mpoly] = {}

    def families(self, path: Path, bound: fmpq) -> dict[str, Family]:
        """For the sum loop and for the sharing modes, unless the path has no gain there."""
        cause, effect = path
        found = {}
        if effect != DISAGREEMENT:  # the sum loop has none
            found["sum"] = self._in_sum_loop(path, bound)
        if self._problem.size > 1 and effect != OUTPUT and cause != IMBALANCE:
            found["sharing"] = self._in_sharing_modes(path, bound)
        return {name: x for name, x in found.items() if any(p != 0 for p in x.discs[-1])}

    def _effect(self, path: Path) -> tuple[fmpq_poly, int]:
        """The effect as a polynomial in s times y_i, plus a multiple of the cause."""
        cause, effect = path
        s, actuator = fmpq_poly([0, 1]), self._problem.actuator
        if effect == DECAY:
            return fmpq_poly(list(actuator.a)), 0
        if effect == DRIVE:
            return s**actuator.order - fmpq_poly(list(actuator.a)), -int(cause == FORCE)
        return s ** (0 if effect == DISAGREEMENT else int(effect[1:])), 0

    def _in_sum_loop(self, path: Path, bound: fmpq) -> Family:
        """The gain is (direct + z · through)/χ, where `through` has passed the plant's input."""
        (cause, effect), problem, loop = path, self._problem, self._loop
        ring, parts = loop.ring, loop.polynomials
        opened = parts.terms[DENOMINATOR]
        closing = sum(x for minor, x in parts.terms.items() if minor.size)
        if cause == IMBALANCE:
            extra, zero = fmpq_poly([1]), 0 * opened
            node, direct, through = parts.agents[DENOMINATOR], zero, -closing
        else:  # of the factor that `loop` leaves out, `extra` is what this cause excites
            on_e, on_emf = self._agent.transfer.numerators[0][:2]
            top = on_e if cause == MISREADING else -on_emf / problem.actuator.b
            common = top.gcd(loop.fixed)
            extra, node = loop.fixed // common, ring.lift(top // common)
            direct, through = node * parts.plant[DENOMINATOR], 0 * opened
        if effect == OUTPUT:
            direct, through = 0 * opened, node * parts.plant[NUMERATOR] * problem.size
        else:
            factor, own = self._effect(path)
            direct = direct * ring.lift(factor) + opened * ring.lift(extra) * own
            through = through * ring.lift(factor) + closing * ring.lift(extra) * own
        exactly = problem.structure.polynomials
        weight, unit = exactly.weight if exactly and exactly.weight else (0 * opened, ring.one)

        def graded(first: fmpq_mpoly, second: fmpq_mpoly) -> Graded:
            return (first, second) if parts.delayed else (first + second,)

        chi = graded(*(x * unit * ring.lift(extra) for x in (opened, closing)))
        unmodelled = closing * ring.lift(extra), through / bound
        discs = [graded(0 * x, x * weight) for x in unmodelled if not (x * weight).is_zero()]
        gain = graded(direct * unit / bound, through * unit / bound)
        return loop.family(chi, loop.plant_box).replace(fixed=fmpq_poly([1]), discs=(*discs, gain))

    def _in_sharing_modes(self, path: Path, bound: fmpq) -> Family:
        """What cancels is a mode of the ideal loop, whose stability is proved apart."""
        ring, agent, cause = self._ring, self._agent, path[0]
        if cause not in self._pencils:
            self._pencils[cause] = self._pencil(agent.A - np.outer(self._columns[cause], agent.C))
        bottom, (factor, own) = self._sharing_polynomial, self._effect(path)
        top = (self._pencils[cause] - bottom) * ring.lift(factor) + bottom * own
        common = top.gcd(bottom)
        return Family(ring, bottom / common, Box(ring.parameters), discs=((top / common / bound,),))

    @cached_property
    def _ring(self) -> Ring:
        """With a range that holds every nonzero eigenvalue of the Laplacian."""
        enclosure = self._problem.network.enclosure
        low, high = enclosure.lambda2.low, enclosure.coarse.high
        return Ring([Parameter("eigenvalue", range=(outward(low, -1), outward(high, 1)))])

    @cached_property
    def _sharing_polynomial(self) -> fmpq_mpoly:
        return self._pencil(self._agent.A)

    def _pencil(self, A: Exact) -> fmpq_mpoly:
        """det(sI - A + λJ). Taking b·c from A adds the numerator from b to c."""
        matrices = exact.to_flint(A), exact.to_flint(self._agent.J)
        by_power = enumerate(pencil_polynomial(*matrices, self._budget.spend))
        terms = {(k, j): c for k, p in by_power for j, c in enumerate(p.coeffs()) if c}
        return self._ring.context.from_dict(terms)
