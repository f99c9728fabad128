"""`export_c` and its result."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, Literal

from ctrlpar._version import VERSION
from ctrlpar.analysis.as_built import BuiltCertificate
from ctrlpar.analysis.certify import certify
from ctrlpar.display.result import Result
from ctrlpar.display.tables import Table
from ctrlpar.display.text import show
from ctrlpar.errors import InputError, UnstableAsBuilt
from ctrlpar.files.certificates import digest
from ctrlpar.files.text import write_text
from ctrlpar.files.writing import problem_tables
from ctrlpar.firmware.c_text import Precision, identifier
from ctrlpar.firmware.checks import Rounding
from ctrlpar.firmware.sources import Sources
from ctrlpar.laws.agent import Agent, Law, agent_of
from ctrlpar.loop.built import BuiltLoop
from ctrlpar.model.mismatch import Mismatch
from ctrlpar.model.problem import Problem
from ctrlpar.model.scenario import Digital


@dataclass(frozen=True, repr=False)
class Firmware(Result):
    """C code for a design, and what is known of the loop that it closes.

    Attributes
    ----------
    files : dict
        The text of the header, the source and the self-test, by file name.
    verdict : str
        That of `certify` on the loop as built.
    rounding : Rounding
        With the coefficients as they are rounded: the `stability` over W, and the sampled
        `steady_error`.
    forced : bool
        The loop is unstable, and the code was written all the same.
    digest : str
        The SHA-256 of the design, which the header repeats.
    multiplications, dense_multiplications : int
        In one sample: of this code, and of the same controller as dense matrices.

    Examples
    --------
    >>> import ctrlpar
    >>> firmware = ctrlpar.export_c(*ctrlpar.example(), 0.01)
    >>> firmware.verdict, firmware.rounding.stability.verdict
    ('proved', 'proved')
    """

    files: Mapping[str, str]
    verdict: str
    rounding: Rounding
    forced: bool
    digest: str
    multiplications: int
    dense_multiplications: int
    _findings: list[str]

    def save(self, folder: str | PathLike[str]) -> None:
        """Write the files.

        Parameters
        ----------
        folder : str or path
            It is made if it does not exist. Other files in it are left alone.

        Examples
        --------
        >>> import ctrlpar, os, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     ctrlpar.export_c(*ctrlpar.example(), 0.01, prefix="pump").save(folder)
        ...     sorted(os.listdir(folder))
        ['pump_controller.c', 'pump_controller.h', 'pump_selftest.c']
        """
        try:
            Path(folder).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot make the folder {folder}: {error.strerror}.") from None
        for name, text in self.files.items():
            write_text(Path(folder) / name, text)

    def summary(self) -> list[str | Table]:
        cost = (
            f"A sample takes {self.multiplications:,} multiplications, besides the sum over the "
            f"neighbours; dense matrices would take {self.dense_multiplications:,}."
        )
        return [*self._findings, cost, f"The files are {', '.join(self.files)}."]

    def _data(self) -> dict[str, Any]:
        names = (
            "verdict",
            "rounding",
            "forced",
            "digest",
            "multiplications",
            "dense_multiplications",
        )
        return {"files": list(self.files)} | {name: getattr(self, name) for name in names}


def export_c(
    problem: Problem,
    law: Law,
    digital: Digital | float,
    *,
    mismatch: Mismatch | None = None,
    precision: Literal["float", "double"] = "float",
    prefix: str | None = None,
    force: bool = False,
    seconds: float = 30.0,
) -> Firmware:
    """Freestanding C99 that runs the digital controller. One firmware serves every node.

    Parameters
    ----------
    problem : Problem
    law : Law
    digital : Digital or float
        The sample time, delays, limits and anti-windup. A number is the sample time.
    mismatch : Mismatch, optional
        The verdict then covers it too.
    precision : "float" or "double", optional
    prefix : str, optional
        Of every name in the code. By default it comes from the problem's name.
    force : bool, optional
        Write the code even if the loop is unstable as built.
    seconds : float, optional
        The budget for each of the two proofs: as built, and with the rounded coefficients.

    Returns
    -------
    Firmware
        Its `save(folder)` writes the files.

    Raises
    ------
    InputError
        If the loop is unstable as built, unless `force` is set.

    Examples
    --------
    >>> import ctrlpar
    >>> firmware = ctrlpar.export_c(*ctrlpar.example(), 0.01, prefix="pump")
    >>> firmware.verdict, list(firmware.files)
    ('proved', ['pump_controller.h', 'pump_controller.c', 'pump_selftest.c'])
    """
    agent, digital = agent_of(problem, law), Digital.of(digital)
    name = identifier(problem.name if prefix is None else prefix, "ctrlpar")
    name = name if name[0].isalpha() else f"c{name}"
    sources = Sources(problem, agent, digital, Precision.named(precision), name)
    certificate = certify(problem, law, digital=digital, mismatch=mismatch, seconds=seconds)
    rounding = Rounding.of(BuiltLoop(problem, agent, digital, sources.form.in_time()), seconds)
    findings = _findings(certificate, rounding, precision)
    if instability := _instability(certificate, rounding, precision):
        if not force:
            raise UnstableAsBuilt(
                f"No C code was written: {instability}. Tune for this sample time, or give --force "
                "(force=True) to write it all the same."
            )
        findings.insert(0, f"UNSTABLE, and written only because that was forced: {instability}.")
    design = _digest(problem, agent, digital)
    title = f"{problem.name or 'A design'}: the {agent.name}, generated by ctrlpar {VERSION}."
    return Firmware(
        sources.render([title, *findings, f"Design digest (SHA-256): {design}"]),
        certificate.verdict,
        rounding,
        bool(instability),
        design,
        sources.multiplications,
        sources.dense_multiplications,
        findings,
    )


def _instability(certificate: BuiltCertificate, rounding: Rounding, precision: str) -> str | None:
    stability = certificate.properties["stability"]
    if certificate.seen_unstable:
        return f"the loop is unstable as built: {stability.reason}"
    if rounding.is_unstable:
        return (
            f"the loop is unstable with its coefficients rounded to {precision}: "
            f"{rounding.stability.reason}"
        )
    return None


def _findings(certificate: BuiltCertificate, rounding: Rounding, precision: str) -> list[str]:
    error = "there is no steady state"
    if rounding.spectral_radius < 1:
        error = f"the steady error is at most {show(rounding.steady_error, 2, 1)} at sampled plants"
    elif math.isnan(rounding.spectral_radius):
        error = "the steady error is not known, as the loop is too large to sample"
    alike = "" if certificate.mismatch is None else " and without the mismatch"
    return [
        certificate.headline(),
        f"With the coefficients rounded to {precision}{alike}, stability over W is "
        f"{rounding.stability.verdict}: {rounding.stability.reason}. Under the problem's signals "
        f"{error}. No proof covers limits, lost messages, or the rounding of each operation, of "
        "the table of shares and link weights and of any feedforward.",
    ]


def _digest(problem: Problem, agent: Agent, digital: Digital) -> str:
    """A plant that is a Python function cannot be written down, and so is left out."""
    tables = problem_tables(problem) if problem.plant.function is None else {}
    return digest(tables | {"law": agent.to_dict(), "digital": dataclasses.asdict(digital)})
