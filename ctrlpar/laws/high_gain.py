"""What the paper's laws have in common: their gains, the checks of those, and the observer."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from flint import fmpq, fmpq_poly

from ctrlpar.algebra import exact
from ctrlpar.algebra.arrays import known, positive, square, to_lists, vector
from ctrlpar.algebra.exact import Array, rational
from ctrlpar.errors import InputError, require_known, true_or_false
from ctrlpar.laws.agent import Agent
from ctrlpar.laws.controller import Controller, Part
from ctrlpar.laws.high_gain_template import PARAMETERS, HighGainTemplate
from ctrlpar.laws.internal_model import (
    read_poles,
    write_poles,
)
from ctrlpar.laws.known_system import TransferFunction
from ctrlpar.laws.reference_filter import checked_filter, with_reference_filter
from ctrlpar.laws.tunable import NamedLaw, Task
from ctrlpar.model.problem import Problem


def binomial(degree: int, root: float) -> tuple[float, ...]:
    """The coefficients of (s + root)^degree, lowest first, without the leading 1."""
    return tuple(float(math.comb(degree, k) * root ** (degree - k)) for k in range(degree))


@dataclass(frozen=True, kw_only=True, repr=False)
class HighGainLaw(NamedLaw):
    """A law of the form u = Kη - k2 (κ·x + k1 ζ/N), with ζ = f(d/dt) e."""

    needs_minimum_phase: ClassVar[bool] = True

    k1: float
    k2: float
    gamma: Sequence[float] | None = None
    model_poles: Sequence[complex] | None = None
    kappa: Sequence[float] | None = None
    reference_filter: TransferFunction | None = None

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            name, value = field.name, getattr(self, field.name)
            if value is not None or field.default is dataclasses.MISSING:
                object.__setattr__(self, name, _checked(name, value))

    def to_dict(self) -> dict[str, Any]:
        """The parameters that are set, as in a problem file's law table."""
        given = {name: x for name, x in vars(self).items() if x is not None and x is not False}
        order = ["k1", "k2", "h", "sigma1", "sigma2", "gamma", "delta", *given]
        return {name: _written(name, given[name]) for name in order if name in given}

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value}" for name, value in self.to_dict().items())
        return f"{type(self).__name__}({arguments})"

    def _template(self, task: Task) -> HighGainTemplate:
        """The laws like this one, with the task's fixed parameters."""
        problem = task.problem
        problem.structure.require_minimum_phase()
        given = self.replace(**task.fixed)
        kappa = given.kappa or binomial(problem.actuator.order - 1, 1)[::-1]
        given.replace(kappa=kappa).agent(problem)  # checks the sizes of what is held
        held = {name: getattr(given, name) for name in PARAMETERS if name in task.fixed}
        return HighGainTemplate(task, held, given.replace)

    def Gamma(self, problem: Problem) -> Array:
        """(γ0, …, γ_{r-2}, 1)."""
        r = problem.structure.observer_order
        gamma = binomial(r - 1, 1) if self.gamma is None else self.gamma
        return exact.exact([*_counted(gamma, r - 1, "gamma", f"relative degree is {r}"), 1])

    def _kappa(self, problem: Problem) -> Array:
        m = problem.actuator.order
        if self.kappa is None and m > 1:
            raise InputError(f"An actuator of order {m} needs kappa. `tune` can choose it.")
        return exact.exact(
            [1, *_counted(self.kappa or (), m - 1, "kappa", f"actuator order is {m}")]
        )

    def _gains(self, problem: Problem) -> tuple[fmpq, fmpq]:
        """One actuator's k1 and k2, with the signs of the plant's and the actuator's gains."""
        k1 = rational(self.k1) * problem.structure.gain_sign / problem.size
        return k1, rational(self.k2) * (1 if problem.actuator.b > 0 else -1)

    def _assembled(self, problem: Problem, controller: Controller) -> Agent:
        filtered = with_reference_filter(controller, self.reference_filter, problem.exosystem)
        return Agent.assemble(problem.actuator, filtered, self.name)

    @classmethod
    def text_keys(cls) -> tuple[str, ...]:
        return ("reference_filter",)

    def _poles(self, problem: Problem) -> Sequence[complex]:
        default = [complex(-exact.rounded(abs(z), 3) or -1) for z in problem.exosystem.modes]
        return default if self.model_poles is None else self.model_poles


def _checked(name: str, value: Any) -> Any:
    if name.endswith(("poles", "poles2")):
        return read_poles(value, name)
    if name in ("gamma", "delta", "kappa"):
        values = known(vector(value, name), name).tolist()
        if not exact.is_stable(fmpq_poly([1, *values] if name == "kappa" else [*values, 1])):
            raise InputError(f"{name} must give a stable polynomial (lowest power first).")
        return tuple(map(float, values))
    if name in ("model1", "model2"):
        parts = dict(value) if isinstance(value, Mapping) else dict(zip("MNK?", value))
        require_known(parts, "MNK", f"a key of {name}")
        arrays = {"M": square(parts.get("M"), "M"), "N": vector(parts.get("N"), "N")}
        arrays |= {"K": vector(parts["K"], "K")} if "K" in parts else {}
        return _nested(tuple, [to_lists(known(x, key)) for key, x in arrays.items()])
    if name == "reference_filter":
        return checked_filter(value)
    if name == "one_model":
        return true_or_false(value, name)
    return positive(value, name, zero=name.startswith("sigma"))


def _written(name: str, value: Any) -> Any:
    if "poles" in name:
        return write_poles(value)
    value = _nested(list, value)
    return dict(zip("MNK", value)) if name in ("model1", "model2") else value


def _nested(kind: type, value: Any) -> Any:
    """Lists as tuples, which cannot change under a cached agent, or back."""
    return kind(_nested(kind, x) for x in value) if isinstance(value, list | tuple) else value


def _counted(values: Sequence[float], count: int, name: str, reason: str) -> Sequence[float]:
    if len(values) != count:
        raise InputError(f"{name} has {len(values)} entries, but needs {count}: the {reason}.")
    return values


def observer(problem: Problem, h: float, delta: Sequence[float] | None) -> Part:
    """The high-gain observer of e and its first r - 1 derivatives."""
    r = problem.structure.observer_order
    delta = _counted(
        binomial(r, 2) if delta is None else delta, r, "delta", f"relative degree is {r}"
    )
    B = np.array([rational(delta[r - k]) * rational(h) ** k for k in range(1, r + 1)])
    A = exact.identity(r, 1)
    A[:, 0] = -B
    return Part("observer", {"observer": A, "e": B})
