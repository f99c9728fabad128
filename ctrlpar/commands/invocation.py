"""What the commands share: the file and its law, the outputs, and the form of a reply."""

from __future__ import annotations

import dataclasses
import json
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import ctrlpar
from ctrlpar.display.result import Result, jsonable
from ctrlpar.display.tables import Table
from ctrlpar.display.text import show
from ctrlpar.errors import InputError, whole_number
from ctrlpar.files.text import require_writable, write_bytes
from ctrlpar.laws.agent import Law
from ctrlpar.model.problem import Problem
from ctrlpar.progress import notify

# `verify` must load no law and no search, so what needs those is imported where it is used.
if TYPE_CHECKING:
    from ctrlpar.analysis.certificate import Certificate
    from ctrlpar.files.study import Study
    from ctrlpar.model.scenario import Digital

#: The exit status for each verdict.
STATUS = {"proved": 0, "refuted": 1, "undecided": 3}
_PICTURES = ("png", "svg", "pdf")


@dataclass
class Reply:
    """A command's answer: `text` for people, or `verbatim` in its place, and `data` for --json."""

    text: list[str | Table]
    data: dict[str, Any]
    status: int = 0
    verbatim: str | None = None
    closing: str | None = None  # the last line of the text


def to_json(data: object) -> str:
    return json.dumps(jsonable(data), indent=1, allow_nan=False)


def pairs(items: Sequence[str]) -> dict[str, str]:
    """The values of a repeated option NAME=VALUE."""
    return {name.strip(): value.strip() for name, _, value in (x.partition("=") for x in items)}


class Invocation:
    """One run of a command. The file is read, and a missing law tuned, when first needed."""

    def __init__(self, arguments: Namespace) -> None:
        self.arguments = arguments
        self.seed = whole_number(getattr(arguments, "seed", None) or 0, "--seed")
        self.seconds: float = getattr(arguments, "seconds", 30.0)
        self.output: str | None = getattr(arguments, "output", None)
        self.picture: str | None = getattr(arguments, "plot", None)
        if arguments.command == "report" and self.output is None:
            self.output = Path(arguments.file).stem + ".html"
        if self.picture and Path(self.picture).suffix[1:].lower() not in _PICTURES:
            raise InputError(
                f"--plot takes a file ending in .png, .svg or .pdf, not {self.picture}."
            )

    @cached_property
    def study(self) -> Study:
        from ctrlpar.files.study import load_study

        arguments = self.arguments
        study = load_study(
            arguments.file, arguments.encoding, arguments.command in ("tune", "tradeoff")
        )
        inputs = list(study.other_files)
        if arguments.command != "tune":  # which alone may write over its problem file
            inputs.append(Path(arguments.file))
        to_folder = getattr(arguments, "format", None) == "c"
        for target in filter(None, [None if to_folder else self.output, self.picture]):
            require_writable(target)
            if Path(target).exists() and any(map(Path(target).samefile, inputs)):
                raise InputError(f"{target} is an input of this command. Choose another name.")
        return study

    @cached_property
    def design(self) -> tuple[Problem, Law]:
        """The problem and its law, tuned first if the file has none."""
        study = self.study
        if study.law is not None:
            study.check_law()
            return study.problem, study.law
        notify("the file has no law, so one is tuned first. To keep it, use `ctrlpar tune -o`.")
        tuning = ctrlpar.tune(
            study.problem, digital=self.digital, mismatch=study.mismatch, **self.tuning_options
        )
        for line in [tuning.summary()[0], *tuning.notes, *tuning.warnings]:
            notify(str(line))
        notify(f"Its goals were {show(tuning.goals.to_dict())}.")
        return study.problem, tuning.law

    @property
    def tuning_options(self) -> dict[str, Any]:
        """The keyword arguments that `tune` and `tradeoff` have in common."""
        from ctrlpar.laws.kinds import DEFAULT_KIND, law_class

        kind, given = self.study.law_table
        chosen = getattr(self.arguments, "kind", None)
        if chosen is None and kind.kind != DEFAULT_KIND:  # else `tune` chooses
            chosen = kind.kind
        fixed = dict(given) if self.study.law is None else {}  # an incomplete law table is held
        if chosen is None or law_class(chosen) is kind:
            fixed |= {name: given[name] for name in kind.form if given.get(name)}
        for name, value in pairs(getattr(self.arguments, "fix", [])).items():
            if not value and name not in given:
                raise InputError(f"The file's law has no {name} to hold. Write --fix {name}=VALUE.")
            listed = [x.strip(" \"'") for x in value.strip("[]").split(",")]
            flag = {"true": True, "false": False}.get(value.lower(), listed)
            fixed[name] = flag if value else given[name]  # one number may come as a list
        return {"fixed": fixed, "kind": chosen, "seed": self.seed, "seconds": self.seconds}

    @property
    def scenario(self) -> dict[str, Any]:
        """The file's arguments for `simulate`, with those of the command line in their place."""
        given = {key: getattr(self.arguments, key) for key in ("duration", "seed")}
        return {**self.study.scenario, **{key: x for key, x in given.items() if x is not None}}

    @property
    def digital(self) -> Digital | None:
        """The file's [digital] table, with --sample-time if that is given."""
        digital, time = self.study.digital, getattr(self.arguments, "sample_time", None)
        if time is None:
            return digital
        return dataclasses.replace(digital, sample_time=time) if digital else ctrlpar.Digital(time)

    def reply(self, result: Result, status: int, rows: int = 1, columns: int = 1) -> Reply:
        """`result` as a reply. With --plot it is also drawn, on so many rows and columns."""
        if self.picture:
            from ctrlpar.report.html import Picture

            picture = Picture("", result.plot, rows, columns)  # type: ignore[attr-defined]
            write_bytes(self.picture, picture.render(Path(self.picture).suffix[1:].lower()))
        return Reply(result.paragraphs(), result.to_dict(), status)

    def add_goals(self, reply: Reply, certificate: Certificate | None = None) -> None:
        """How the design stands against the file's goals. They do not set the status."""
        if self.study.problem.goals.to_dict():
            from ctrlpar.design.standing import goal_check

            checked = goal_check(*self.design, certificate, self.study.mismatch)
            if self.study.digital:
                reply.text.append(
                    "The goals below are judged in continuous time. For the digital loop, run "
                    "`ctrlpar report`."
                )
            reply.text += checked.summary()
            reply.data["goals"] = checked

    def add_scope(
        self, reply: Reply, covered: Sequence[str] = (), explained: Sequence[str] = ()
    ) -> None:
        """Say, next to the conclusion, which of the file's tables it leaves out.

        The reply's own text already says so for those that are `explained`.
        """
        tables = [x for x in ("mismatch", "digital", "events") if self.study.scenario[x]]
        tables = [x for x in tables if x not in covered]
        reply.data["not_covered"] = tables
        if tables := [x for x in tables if x not in explained]:
            start = "This" if covered else "This is about ideal actuators and controllers. It"
            command = "report" if "events" in tables else "certify --as-built"
            listed = ", ".join(f"[{x}]" for x in tables)
            reply.text.insert(
                1,
                f"{start} does NOT cover the file's {listed}: for those, run `ctrlpar {command}`.",
            )

    def add_nodes(self, reply: Reply) -> None:
        """Which node got which of the file's values, unless the result has said so."""
        if "study" in vars(self) and "nodes" not in reply.data:
            from ctrlpar.model.nodes import node_records, node_table

            reply.data["nodes"] = node_records(self.study.problem, self.study.mismatch)
            reply.text += node_table(self.study.problem, self.study.mismatch)

    def add_output(self, reply: Reply) -> None:
        """Name the file that was written, if any."""
        if self.output is not None:
            reply.closing = f"Wrote {self.output}."
            reply.data["output"] = self.output
