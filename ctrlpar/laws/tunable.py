"""What a law brings, so that files, reports and `tune` never ask which law it is.

A law that can be tuned answers `NamedLaw.search` in one of two ways. A `Template` is a family of
laws with a few parameters, which the package's optimizer searches. A `Search` finds laws by its own
means. Default goals, proofs, figures and warnings are the same for both.
"""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np

from ctrlpar.algebra.exact import Floats
from ctrlpar.algebra.numeric import pade
from ctrlpar.errors import InputError
from ctrlpar.laws.agent import Agent
from ctrlpar.model.goals import Goals
from ctrlpar.model.problem import Problem
from ctrlpar.model.scenario import Digital

#: A search stays this far inside each goal, relatively, so that the proofs can close.
ROOM = 0.003
_PADE_ORDER = 3  # within 1° up to a lag of 3 rad


def input_lag(digital: Digital) -> float:
    """The mean delay of a held input, in seconds."""
    return digital.sample_time * (0.5 + digital.delay)


@dataclass(frozen=True)
class Task:
    """What a search is asked for.

    Attributes
    ----------
    problem : Problem
    goals : Goals
        The user's, completed with defaults.
    fixed : dict
        The parameters to hold, all from the law's `tunable`.
    digital : Digital or None
        If given, the goals are about the digital loop.
    seed : int
    points : ndarray
        Samples of W, the nominal plant first.
    least_capacity : float
        The part of the actuators' capacity that the goal `losses` leaves.
    out_of_time : callable
        Once it is true, a search returns the best law that it has.
    progress : callable
        Takes a few words on what the search is doing.
    """

    problem: Problem
    goals: Goals
    fixed: Mapping[str, Any]
    digital: Digital | None
    seed: int
    points: Floats
    least_capacity: float
    out_of_time: Callable[[], bool]
    progress: Callable[[str], None]

    @property
    def unit(self) -> float:
        """The rate, in rad/s, by which a template scales time."""
        return self.goals.max_pole or self.problem.structure.time_scale

    @property
    def lag(self) -> tuple[Floats, Floats]:
        """What a digital controller puts before each actuator, as a ratio in s/unit; else 1/1."""
        if self.digital is None:
            return np.ones(1), np.ones(1)
        return pade(input_lag(self.digital) * self.unit, _PADE_ORDER)


class Search(Protocol):
    """Finds the best law for samples of W. The caller proves it, and sends back worse plants."""

    def best(self, decay: float | None = None, afresh: bool = False) -> NamedLaw:
        """The fastest law within the goals or, given `decay`, the least noisy that is so fast.

        It goes on from the last law unless `afresh`. Where goals conflict, it is the nearest miss.
        """

    def include(self, point: Floats, capacity: float) -> None:
        """Also design for this plant, with that part of the actuators running."""

    def calibrate(self, figures: Mapping[str, float], decay: float | None) -> bool:
        """Correct its model of a digital loop by the last law's true figures.

        True if another search is worth its time.
        """


@dataclass(frozen=True)
class Candidates:
    """A batch of controllers with their actuators, as polynomials in s/unit, highest power first.

    Attributes
    ----------
    bottom, top, emf_top : ndarray
        All actuators together give u_p = -(top·e + emf_top·emf)/bottom, `Task.lag` included.
    hidden : list of ndarray
        Their roots are further poles of the sum loop.
    local : list of ndarray
        Their roots are sharing modes that no coupling moves.
    own : list of ndarray
        Their roots are the poles that `max_pole` limits if there is a lag, which is not in them.
    """

    bottom: Floats
    top: Floats
    emf_top: Floats
    hidden: list[Floats]
    local: list[Floats]
    own: Sequence[Floats] = ()


class Effort(NamedTuple):
    """How many random guesses are screened, and how many of the best are improved."""

    screened: int
    improved: int


class Template(ABC):
    """A family of laws as a function of a vector θ, in time scaled by `Task.unit`.

    The optimizer takes steps of about 1 in θ, so it should hold logarithms of scaled rates.
    """

    effort: ClassVar[Effort] = Effort(screened=400, improved=4)

    @abstractmethod
    def guesses(self, rng: np.random.Generator, count: int, plants: Floats) -> Floats:
        """`count` rows of θ to start from. `plants` holds scaled (d, n, q), with y = n/d u_p."""

    @abstractmethod
    def candidates(self, theta: Floats) -> Candidates:
        """The controllers for rows of θ, with NaN for a row that gives none."""

    @abstractmethod
    def law(self, theta: Floats) -> NamedLaw:
        """The law for one θ. Its coupling is chosen later."""


class NamedLaw:
    """What the laws that a file can name have in common.

    To add one to the package, subclass it as a frozen dataclass, and list it in kinds.py.

    Attributes
    ----------
    kind : str
        The word for it in files and in `tune`.
    name : str

    Examples
    --------
    >>> import ctrlpar
    >>> problem, law = ctrlpar.example()
    >>> law.kind, law.replace(sigma=4).to_dict()
    ('consensus', {'tf': '(10 + 5*s)/(s)', 'sigma': 4.0})
    """

    #: The word for it in files and in `tune(kind=)`.
    kind: ClassVar[str]
    name: ClassVar[str]
    #: A sentence or two for the report.
    description: ClassVar[str] = ""
    #: Whether it is rebuilt from a description, rather than from its source.
    reconstruction: ClassVar[bool] = False
    #: The names that `tune(fixed=)` may hold.
    tunable: ClassVar[tuple[str, ...]] = ()
    #: Those that are the user's choice of form, and so outlast tuning a file again.
    form: ClassVar[tuple[str, ...]] = ()
    #: Whether a second search from new guesses often finds a better law.
    search_twice: ClassVar[bool] = False
    #: Whether its gains would grow without end under a limit on the noise gain alone.
    needs_max_pole: ClassVar[bool] = True

    __dataclass_fields__: ClassVar[dict[str, Any]]

    def agent(self, problem: Problem) -> Agent:
        """One actuator with its controller."""
        raise NotImplementedError

    def replace(self, **changes: Any) -> Self:
        """A copy with other parameters.

        Parameters
        ----------
        **changes
            Any arguments of the law's class.

        Returns
        -------
        Law
        """
        return dataclasses.replace(self, **changes)

    def to_dict(self) -> dict[str, Any]:
        """The parameters that are set, as in a problem file's law table.

        Returns
        -------
        dict
        """
        values = {key: getattr(self, key) for key in self.file_keys()}
        return {key: value for key, value in values.items() if value is not None}

    def outline(self) -> list[str]:
        """Its equations for the report, as `mathml.notation` reads them: for equal actuators."""
        return []

    @classmethod
    def file_keys(cls) -> tuple[str, ...]:
        """The keys of its law table."""
        return tuple(field.name for field in dataclasses.fields(cls))

    @classmethod
    def text_keys(cls) -> tuple[str, ...]:
        """The keys whose text is a transfer function in s."""
        return ()

    @classmethod
    def missing_keys(cls, table: Mapping[str, Any]) -> list[str]:
        """The keys that a law table needs and lacks."""
        needed = (x.name for x in dataclasses.fields(cls) if x.default is dataclasses.MISSING)
        return [key for key in needed if key not in table]

    @classmethod
    def from_table(cls, table: Mapping[str, Any]) -> Any:
        """The law that a file's table describes."""
        if missing := cls.missing_keys(table):
            raise InputError(f"This table lacks {', '.join(missing)}.")
        return cls(**table)

    @classmethod
    def search(cls, task: Task) -> Search | Template:
        """How to tune it. Raises AssumptionError if it does not take the task's plant."""
        raise NotImplementedError

    @classmethod
    def can_be_tuned(cls) -> bool:
        """Whether it has a `search` of its own."""
        return any("search" in vars(base) for base in cls.__mro__ if base is not NamedLaw)

    def designed(self, problem: Problem, rate: float | None = None) -> Self:
        """This law with all that it would choose for itself filled in.

        A coupling that is left open makes the actuators agree at `rate`, in 1/s.
        """
        return self

    def coupled(self, problem: Problem, rate: float, fixed: Mapping[str, Any]) -> Self:
        """A tuned law, with the coupling for agreement at `rate`, unless `fixed` holds it."""
        return self.designed(problem, rate)

    def with_memory(self, problem: Problem, rate: float, plain_rate: float) -> Self | None:
        """Coupled to agree at `rate` with no more gain than `plain_rate` takes, if it can be."""
        return None

    def sharing_exactly(self) -> NamedLaw | None:
        """The law with this sum loop that regulates the differences in output, if there is one."""
        return self.replace(exact_sharing=True) if "exact_sharing" in self.file_keys() else None

    def with_filter(self, reference_filter: str) -> Self | None:
        """This law following the filtered reference, if it can."""
        if "reference_filter" not in self.file_keys():
            return None
        return self.replace(reference_filter=reference_filter)
