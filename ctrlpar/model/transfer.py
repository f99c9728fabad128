"""Transfer functions: from text to coefficients, and on to matrices.

No common factor is ever cancelled.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ctrlpar.algebra.arrays import entry
from ctrlpar.algebra.exact import Array, routh
from ctrlpar.algebra.expression import Expression, as_expression, evaluate, exact_array
from ctrlpar.algebra.frozen import sealed
from ctrlpar.errors import InputError
from ctrlpar.model.factors import ZERO, S, Splitter, trimmed

LAPLACE: dict[str, Expression] = {"s": S, "S": S}  # a parameter named S comes first
StateSpace = tuple[Array, Array, Array, Array]


@dataclass(frozen=True, eq=False)
class Ratio:
    """top(s)/bottom(s) · exp(-delay·s). The coefficients are expressions, highest power first."""

    top: Array
    bottom: Array
    delay: Expression | None = None
    #: The formula in s as the user gave it, if any. It is only for display.
    written: Expression | None = None

    @classmethod
    def of(
        cls,
        top: Array | list[object],
        bottom: Array | list[object],
        delay: Expression | None = None,
    ) -> Ratio:
        if not len(top) or not len(bottom):
            raise InputError("The numerator or the denominator has no coefficients.")
        top, bottom = sealed((trimmed(top), trimmed(bottom)))
        if bottom[0].equals(0):
            raise InputError("The transfer function's denominator is zero.")
        return cls(top, bottom, delay)

    @property
    def entries(self) -> list[Expression]:
        return [*self.top, *self.bottom]

    def is_stable_at(self, w: Mapping[str, object]) -> bool:
        """Decided exactly. Parameters that `w` leaves out are nominal."""
        return bool(routh(list(exact_array(self.bottom, w))))

    def __str__(self) -> str:
        """Text that reads back as the same coefficients."""
        top, bottom = (
            sum((x * S**k if k else x for k, x in enumerate(p[::-1])), ZERO)
            for p in (self.top, self.bottom)
        )
        return f"({top})/({bottom})"


def read(given: object, names: Mapping[str, Expression]) -> Ratio:
    """From text, an expression in s, or a number."""
    if isinstance(given, Ratio):
        return given
    splitter, written = Splitter(), in_s(given, names)
    found = splitter.split(written)
    delay = None if found.delay.equals(0) else found.delay
    ratio = Ratio.of(splitter.expand(found.top), splitter.expand(found.bottom), delay)
    return replace(ratio, written=written)


def in_s(given: object, names: Mapping[str, Expression]) -> Expression:
    if "s" in names:
        raise InputError("In a transfer function s is the Laplace variable. Rename parameter s.")
    return entry(given, LAPLACE | dict(names))


def realize(ratio: Ratio, name: str) -> StateSpace:
    """The observer form, scaled by a rate near the poles so that each state has the units of y."""
    n, bottom = len(ratio.bottom) - 1, ratio.bottom
    if len(ratio.top) > n + 1:
        raise InputError(
            f"The {name}'s relative degree is {n + 1 - len(ratio.top)}, and it must be 0 or more. "
            "Add its fastest lag, or a filter on its derivative."
        )
    nominal = np.abs(evaluate(bottom, {}))
    if not np.isfinite(nominal).all() or nominal[0] == 0:
        raise InputError(
            "At the nominal plant the denominator is undefined, or its leading coefficient "
            "is zero, which changes the relative degree."
        )
    last = np.flatnonzero(nominal)[-1]
    rate = (nominal[last] / nominal[0]) ** (1 / last) if last else 1.0
    scale = as_expression(2) ** int(np.round(np.log2(rate)))
    top = [*[ZERO] * (n + 1 - len(ratio.top)), *ratio.top]
    D = ZERO if top[0].equals(0) else top[0] / bottom[0]
    A, B = np.full((n, n), ZERO, dtype=object), np.full(n, ZERO, dtype=object)
    for k in range(n):
        A[k, 0] = -bottom[k + 1] / bottom[0] / scale**k
        B[k] = (top[k + 1] - D * bottom[k + 1]) / bottom[0] / scale**k
        if k + 1 < n:
            A[k, k + 1] = scale
    return A, B, np.eye(1, n, dtype=int)[0], np.array([[D]])
