"""A plant's matrices, dead time and unmodelled dynamics, checked as the user gives them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ctrlpar.algebra.arrays import Entries, Number, expressions, vector
from ctrlpar.algebra.exact import Array
from ctrlpar.algebra.expression import (
    Expression,
    all_zero,
    as_expression,
    evaluate,
)
from ctrlpar.errors import InputError
from ctrlpar.model import foreign

if TYPE_CHECKING:
    import control


@dataclass(frozen=True)
class PlantMatrices:
    """A plant's matrices, each with both its axes. For a batch, the points come first."""

    A: Array
    B: Array
    C: Array
    D: Array
    E: Array

    def map(self, function: Callable[[Array], Array]) -> PlantMatrices:
        return PlantMatrices(*map(function, vars(self).values()))


def per_state(
    values: Entries, name: str, order: int, axis: int, names: Mapping[str, Expression]
) -> Array:
    """B or C, with the states along `axis`. A single vector may lie either way."""
    array = expressions(values, name, names)
    if array.ndim == 2 and array.shape[axis] == order and array.shape[1 - axis]:
        return array
    if array.size == order and (array.ndim < 2 or min(array.shape) <= 1):
        return array.reshape((order, 1) if axis == 0 else (1, order))
    lines, port = ("rows", "input") if axis == 0 else ("columns", "output")
    raise InputError(
        f"{name} has the wrong shape: it needs {order} entries, not {array.size}. With more than "
        f"one {port}, it needs {order} {lines}."
    )


def feedthrough(
    D: Entries | None, shape: tuple[int, int], names: Mapping[str, Expression]
) -> Array:
    array = expressions(0 if D is None else D, "D", names)
    if array.size <= 1 and all_zero(array.flat):
        return np.full(shape, as_expression(0), dtype=object)
    if array.shape != shape and (min(shape) > 1 or array.size != max(shape)):
        raise InputError(
            f"D has shape {array.shape}, but it needs a row for each output and a column for each "
            f"input: {shape}."
        )
    return array.reshape(shape)


def at_input(
    delay: Number | None, unmodelled: Number | control.LTI | None, names: Mapping[str, Expression]
) -> dict[str, object]:
    """The checked attributes for those that are given."""
    found: dict[str, object] = {}
    if delay is not None and not (time := vector(delay, "delay", 1, names)[0]).equals(0):
        if not 0 <= evaluate([time], {})[0] < np.inf:
            raise InputError(f"The delay, {time}, must be 0 or more: a plant cannot act early.")
        found["delay"] = time
    if unmodelled is not None:
        weight = foreign.transfer_function(unmodelled, names, "unmodelled")
        if weight.delay is not None:
            raise InputError("Only the size of `unmodelled` matters, so leave its delay out.")
        if not weight.is_stable_at({}):
            raise InputError(
                "`unmodelled` must be stable. Mirror its poles: only its size matters."
            )
        if not all_zero(weight.top):
            found["unmodelled"] = weight
    return found
