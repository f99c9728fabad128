"""`certify`: the verdict on the ideal loop, or on the loop as it is built."""

from __future__ import annotations

from typing import overload

from ctrlpar.analysis.as_built import BuiltCertificate
from ctrlpar.analysis.certificate import Certificate
from ctrlpar.laws.agent import Law
from ctrlpar.model.mismatch import Mismatch
from ctrlpar.model.problem import Problem
from ctrlpar.model.scenario import Digital
from ctrlpar.proof.budget import Budget


@overload
def certify(
    problem: Problem, law: Law, *, seconds: float = ..., megabytes: float = ...
) -> Certificate: ...


@overload
def certify(
    problem: Problem,
    law: Law,
    *,
    digital: Digital | float,
    mismatch: Mismatch | None = ...,
    seconds: float = ...,
    megabytes: float = ...,
) -> BuiltCertificate: ...


@overload
def certify(
    problem: Problem,
    law: Law,
    *,
    digital: Digital | float | None = ...,
    mismatch: Mismatch,
    seconds: float = ...,
    megabytes: float = ...,
) -> BuiltCertificate: ...


@overload
def certify(
    problem: Problem,
    law: Law,
    *,
    digital: Digital | float | None = ...,
    mismatch: Mismatch | None = ...,
    seconds: float = ...,
    megabytes: float = ...,
) -> Certificate | BuiltCertificate: ...


def certify(
    problem: Problem,
    law: Law,
    *,
    digital: Digital | float | None = None,
    mismatch: Mismatch | None = None,
    seconds: float = 30.0,
    megabytes: float = 1000.0,
) -> Certificate | BuiltCertificate:
    """Prove stability, regulation and sharing for every plant in W, or find a counterexample.

    Parameters
    ----------
    problem : Problem
    law : law
    digital : Digital or float, optional
        Decide the loop with the exported discrete-time controller and its delays, in place of the
        ideal one. A number stands for the sample time.
    mismatch : Mismatch, optional
        Decide the loop with actuators and sensors that differ from their models.
    seconds, megabytes : float, optional
        The budget for the verdict, which is "undecided" if it runs out. With all the brackets the
        time is at most about twice `seconds`. A bracket that is cut short says so, and is wider
        than 1e-4 but still true.

    Returns
    -------
    Certificate
        With `digital` or `mismatch`, a `BuiltCertificate`.

    Examples
    --------
    >>> import ctrlpar
    >>> problem, law = ctrlpar.example()
    >>> ctrlpar.certify(problem, law).verdict
    'proved'
    >>> ctrlpar.certify(problem, law, digital=ctrlpar.Digital(0.01, delay=1)).verdict
    'proved'
    >>> ctrlpar.certify(problem, law, digital=ctrlpar.Digital(0.2, delay=1)).verdict
    'refuted'
    """
    budget = Budget(seconds, megabytes)
    if digital is None and mismatch is None:
        return Certificate(problem, law, budget)
    return BuiltCertificate(problem, law, digital, mismatch, budget)
