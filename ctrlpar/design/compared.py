"""What `compare` returns: each law's figures, as tables and a plot."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ctrlpar.algebra.exact import Array
from ctrlpar.analysis.certificate import Certificate
from ctrlpar.analysis.margins import Margins
from ctrlpar.analysis.poles import Poles
from ctrlpar.display.result import Result
from ctrlpar.display.tables import Table
from ctrlpar.display.text import in_a_sentence, markdown_text, show
from ctrlpar.errors import InputError
from ctrlpar.laws.agent import Law
from ctrlpar.laws.kinds import law_table
from ctrlpar.model.goals import Goals
from ctrlpar.model.mismatch import Mismatch
from ctrlpar.model.problem import Problem
from ctrlpar.model.scenario import Digital
from ctrlpar.simulation.result import Simulation

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_NOTE = (
    "The Lim–Oh and Xu–Su–Liu laws are reconstructions from a third paper's description; "
    "the originals may do better or worse. The consensus law is ctrlpar's own, not the paper's."
)
#: key: (column, +1 if more is better or -1 if less is), in three tables.
_COLUMNS: list[dict[str, tuple[str, int]]] = [
    {
        "stable": ("Stable (nominal)", 0),
        "regulates": ("Regulates (nominal)", 0),
        "shares": ("Shares", 0),
        "verdict": ("Over W", 0),
        "gains": ("Gains", 0),
        "goals": ("Goals", 0),
    },
    {
        "decay": ("Decay (1/s, proved)", 1),
        "sum_decay": ("Sum-loop decay (proved)", 1),
        "radius": ("Sum-loop radius (proved)", 1),
        "gain_margin": ("Gain margins", 0),
        "phase_margin": ("Phase margin (°)", 1),
        "delay_margin": ("Delay margin (s)", 1),
        "sensitivity": ("Peak sensitivity", -1),
        "noise_gain": ("Noise gain", -1),
    },
    {
        "settling_time": ("Settling time (s, one run)", -1),
        "peak_effort": ("Peak effort (one run)", -1),
        "states": ("States per controller", -1),
        "sent": ("Numbers sent per link", -1),
        "sizes": ("Sum loop proved for N, no redesign", 0),
        "other_graphs": ("Sharing", 0),
    },
]
#: Columns of a table before those, for a loop with a sample time and for one with a mismatch.
_DIGITAL_COLUMNS = {
    "digital_decay": ("Digital decay (1/s)", 1),
    "digital_sensitivity": ("Digital peak sensitivity", -1),
    "digital_noise_gain": ("Digital noise gain", -1),
}
_MISMATCH_COLUMNS = {"spread": ("Steady spread (of the mean)", -1)}
#: What a sample time does not change.
_IN_ANY_LOOP = ("states", "sent")
#: The certificate's bracket from which a figure is taken.
_BRACKETS = {"decay": "abscissa", "sum_decay": "sum_abscissa", "radius": "sum_radius"}


@dataclass(frozen=True)
class Entry:
    """One law's results in a comparison.

    Attributes
    ----------
    name : str
    reason : str or None
        Why the law does not apply. The rest is then None.
    law : Law
    nominal : Poles
    certificate : Certificate
    margins : Margins
    simulation : Simulation
    figures : dict
        Its entries in the tables.
    regulates, shares : bool
        At the nominal plant.

    Examples
    --------
    >>> import ctrlpar
    >>> problem, law = ctrlpar.example()
    >>> paper = ctrlpar.CooperativeLaw(k1=5, k2=1, h=100)
    >>> found = ctrlpar.compare(problem, [law, paper, ctrlpar.LimOhLaw(), ctrlpar.XuSuLiuLaw()])
    >>> found.laws["consensus"].figures["sent"]
    1
    """

    name: str
    reason: str | None = None
    law: Law | None = None
    nominal: Poles | None = None
    certificate: Certificate | None = None
    margins: Margins | None = None
    simulation: Simulation | None = None
    figures: Mapping[str, Any] | None = None

    @property
    def regulates(self) -> bool | None:
        """At the nominal plant."""
        return self.nominal.regulates if self.nominal else None

    @property
    def shares(self) -> bool | None:
        return self.nominal.shares if self.nominal else None

    def to_dict(self) -> dict[str, Any]:
        found: dict[str, Any] = {
            "name": self.name,
            "applies": self.reason is None,
            "reason": self.reason,
            "regulates": None,
            "shares": None,
        }
        found |= self.figures or {}
        if self.nominal and self.law:
            found["law"] = law_table(self.nominal.problem, self.law)
        return found


@dataclass(frozen=True, repr=False)
class Comparison(Result):
    """Several laws on one problem.

    Attributes
    ----------
    laws : dict of Entry
        Under "cooperative", "lim-oh", "xu-su-liu", "consensus", and the name of any other.
    goals : Goals
        Those that all were tuned and judged under.
    digital : Digital or None
    mismatch : Mismatch or None
        How the loop is built.

    Examples
    --------
    >>> import ctrlpar
    >>> problem, law = ctrlpar.example()
    >>> paper = ctrlpar.CooperativeLaw(k1=5, k2=1, h=100)
    >>> laws = [law, paper, ctrlpar.LimOhLaw(), ctrlpar.XuSuLiuLaw()]
    >>> found = ctrlpar.compare(problem, laws)
    >>> "numbers sent per link" in found.wins()["consensus law"]
    True
    >>> text, table, axes = found.to_markdown(), found.to_csv(), found.plot()
    """

    problem: Problem
    goals: Goals
    laws: Mapping[str, Entry]
    digital: Digital | None = None
    mismatch: Mismatch | None = None

    @property
    def _columns(self) -> list[dict[str, tuple[str, int]]]:
        """For each table. The goals stand with the loop that they are judged on."""
        if not (self.digital or self.mismatch):
            return _COLUMNS
        first, *others = (dict(table) for table in _COLUMNS)
        built = {"as_built": ("As built", 0), "goals": first.pop("goals")}
        built |= _DIGITAL_COLUMNS if self.digital else {}
        return [built | (_MISMATCH_COLUMNS if self.mismatch else {}), first, *others]

    def _tables(self) -> list[str | Table]:
        """With a word on which loop each is about."""
        first, *others = map(self._table, self._columns)
        ideal = "the ideal loop: in continuous time, with the actuators as modelled"
        if not (self.digital or self.mismatch):
            unjudged = " Without a mismatch, the goal max_spread is not judged."
            unjudged = unjudged if self.problem.goals.max_spread else ""
            return [f"All is of {ideal}.{unjudged}", first, *others]
        loop = "in continuous time"
        if self.digital:
            loop = f"with a sample time of {show(self.digital.sample_time)} s and its delays"
        scope = f"The goals and the first table are of the loop as built, {loop}."
        if self.mismatch:
            scope += " Only the verdict and the spread include the mismatch."
        elif self.problem.goals.max_spread:
            scope += " Without a mismatch, the goal max_spread is not judged."
        unclaimed = [
            f"As built, the verdict on the {entry.name} does not claim {' or '.join(names)}."
            for entry in self.laws.values()
            if entry.figures and (names := entry.figures["not_claimed"])
        ]
        rest = f"The other tables, and the runs, are of {ideal}."
        return [scope, first, *unclaimed, rest, *others]

    def _table(self, columns: Mapping[str, tuple[str, int]], reasons: bool = False) -> Table:
        def cell(entry: Entry, key: str) -> str:
            if entry.figures is None:
                why = f": {entry.reason}" if reasons else ""
                return f"does not apply{why}" if key == "goals" else "n/a"
            if (value := entry.figures[key]) is None:
                return "n/a"
            if key in ("phase_margin", "delay_margin"):  # with its basis
                return str(getattr(entry.margins, key.removesuffix("_margin")))
            text = show(value, 4, -1 if "proved" in columns[key][0] else 0)
            if key in _BRACKETS and getattr(entry.certificate, _BRACKETS[key]).cut_short:
                return f"at least {text} (time ran out)"
            return text

        rows = [
            (entry.name, *(cell(entry, key) for key in columns)) for entry in self.laws.values()
        ]
        return Table(("Law", *(title for title, _ in columns.values())), rows)

    def wins(self) -> dict[str, list[str]]:
        """For each other law, the figures in which it beats the first by more than 1 %.

        With a sample time, the ideal loop's figures do not count.

        Returns
        -------
        dict
            From a law's name to the names of those figures.
        """

        def number(entry: Entry, key: str) -> Any:
            value = (entry.figures or {}).get(key)
            return getattr(value, "value", value)

        first, *others = [entry for entry in self.laws.values() if entry.figures] or [Entry("")]
        found: dict[str, list[str]] = {}
        for key, (title, better) in (item for table in self._columns for item in table.items()):
            if self.digital and key not in (*_DIGITAL_COLUMNS, *_MISMATCH_COLUMNS, *_IN_ANY_LOOP):
                continue
            for entry in others if better else []:
                ours, theirs = number(first, key), number(entry, key)
                if key == "radius" and first.certificate:  # a wide bracket is no defeat
                    ours = first.certificate.sum_radius.upper
                if theirs is not None and (
                    ours is None or better * (theirs - ours) > 0.01 * abs(ours)
                ):
                    found.setdefault(entry.name, []).append(in_a_sentence(title))
        return found

    def summary(self) -> list[str | Table]:
        first = next((entry.name for entry in self.laws.values() if entry.figures), "")
        return [
            f"Goals for every law, over W: {show(self.goals.to_dict())}.",
            *self._tables(),
            *(f"The {x.name} does not apply. {x.reason}" for x in self.laws.values() if x.reason),
            *(
                f"The radius of the {x.name} is only known to lie in {x.certificate.sum_radius}, "
                "so the table may understate it."
                for x in self.laws.values()
                if x.certificate
                and x.certificate.sum_radius.upper > 1.01 * x.certificate.sum_radius.lower
            ),
            *(
                f"The {name} beats the {first} in: {', '.join(x)}."
                for name, x in self.wins().items()
            ),
            _NOTE,
        ]

    def to_markdown(self) -> str:
        """The summary, as Markdown.

        Returns
        -------
        str
        """
        return (
            "\n\n".join(
                x.markdown() if isinstance(x, Table) else markdown_text(x) for x in self.summary()
            )
            + "\n"
        )

    def to_csv(self) -> str:
        """Every figure of every law, in one table.

        Returns
        -------
        str
        """
        return self._table(
            {k: x for table in self._columns for k, x in table.items()}, reasons=True
        ).csv()

    def plot(self, ax: Sequence[Axes] | Array | None = None) -> Array:
        """Draw each law's error above its shares, on two rows of axes.

        Parameters
        ----------
        ax : list of matplotlib.axes.Axes, optional
            One for each panel. By default those of a new figure.

        Returns
        -------
        ndarray of matplotlib.axes.Axes
        """
        from ctrlpar.display import plots

        runs = [(entry.name, entry.simulation) for entry in self.laws.values() if entry.simulation]
        if not runs:
            raise InputError("No law applies to this problem, so there is nothing to plot.")
        axes = plots.panels(ax, 2, len(runs), sharex="col")
        ends = [run.time[-1] for _, run in runs]
        for (name, run), top, bottom in zip(runs, axes, axes[len(runs) :]):
            run.plot([top, bottom], ["error", "shares"])
            top.set_title(plots.literal(name), pad=20, fontsize="medium")
            if top.get_xscale() == "linear":  # alike, without squeezing the fastest law
                top.set_xlim(0, min(max(ends), 3 * min(ends)))
            if top is not axes[0]:
                top.sharey(axes[0])
        axes[0].autoscale(axis="y")
        return axes

    def _data(self) -> dict[str, Any]:
        built = {"digital": self.digital, "mismatch": self.mismatch}
        found = {"goals": self.goals, "laws": dict(self.laws), "wins": self.wins(), "note": _NOTE}
        return found | {name: x and vars(x) for name, x in built.items()}
