"""The minors of a system's matrix whose entries are Taylor models of polynomials in s."""

from __future__ import annotations

from collections.abc import Callable
from operator import itemgetter

import numpy as np

from ctrlpar.algebra.determinant import Minor
from ctrlpar.algebra.numeric import multiply
from ctrlpar.algebra.ring import TooLarge
from ctrlpar.algebra.taylor import BYTES_PER_ENTRY, TaylorModel

_MOST_MINORS = 1000  # of one size; a dense matrix has them at 12 states


class SystemMinors:
    """The determinants of [[pencil, inputs], [C, D]], each with some rows of C and some inputs.

    It uses Laplace's expansion, one row at a time, which costs 2^n products for a dense matrix.
    Faster rules form powers of the matrix, whose fast modes cancel in the end, but their
    remainders would not. A set of columns is held as the bits of a number.

    Parameters
    ----------
    upper : TaylorModel
        [pencil, inputs], with the powers 0 and 1 of s on a third axis.
    lower : TaylorModel
        [C, D], which has no s.
    largest : int
        The size of the largest minor that will be asked for.
    spend : callable
        Is called now and then with the bytes in use.
    """

    def __init__(
        self, upper: TaylorModel, lower: TaylorModel, largest: int, spend: Callable[[float], None]
    ) -> None:
        n = self._order = len(upper.radius)
        self._lower, self._spend = lower, spend
        self._zero = TaylorModel.constant(upper.basis, np.zeros(n + 1))
        present = np.asarray(upper.size.any(axis=-1))
        found = {0: TaylorModel.constant(upper.basis, np.ones(1))}
        for i in range(n):
            entries = {
                j: upper.arranged(itemgetter(np.s_[..., i, j, :]))
                for j in np.flatnonzero(present[i]).tolist()
            }
            passed = sum(1 << j for j in range(n) if not present[i + 1 :, j].any())
            larger: dict[int, TaylorModel] = {}
            for used, minor in found.items():
                spend(BYTES_PER_ENTRY * len(larger) * minor.coefficients.size)
                for j, entry in entries.items():
                    chosen = used | 1 << j
                    # The rows of C must fill each of the pencil's columns that is left out here.
                    left_out = max((chosen >> n).bit_count(), (passed & ~chosen).bit_count())
                    if chosen == used or left_out > largest:
                        continue
                    term = _signed(minor.times(entry, multiply, 2), used, j)
                    larger[chosen] = larger[chosen] + term if chosen in larger else term
            if len(larger) > _MOST_MINORS:
                raise TooLarge("the plant has too many coupled states for a digital proof")
            found = larger
        self._found: dict[tuple[tuple[int, ...], int], TaylorModel | None] = {
            ((), columns): minor for columns, minor in found.items()
        }

    def __getitem__(self, minor: Minor) -> TaylorModel:
        n = self._order
        columns = (1 << n) - 1 + sum(1 << n + j for j in minor.inputs)
        return self._expanded(minor.signals, columns) or self._zero

    def _expanded(self, rows: tuple[int, ...], columns: int) -> TaylorModel | None:
        """Along the last of these rows of C. None if it has no term."""
        if rows and (rows, columns) not in self._found:
            self._spend(BYTES_PER_ENTRY * len(self._found) * self._zero.coefficients.size)
            total = None
            for j in np.flatnonzero(self._lower.size[rows[-1]]).tolist():
                rest = columns & ~(1 << j)
                if rest != columns and (minor := self._expanded(rows[:-1], rest)):
                    entry = self._lower.arranged(itemgetter(np.s_[..., rows[-1], j]))
                    term = _signed(minor * entry, rest, j)
                    total = total + term if total else term
            self._found[rows, columns] = total
        return self._found.get((rows, columns))


def _signed(term: TaylorModel, used: int, column: int) -> TaylorModel:
    """With the sign of the last row's entry in `column`, beside the columns `used`."""
    return -term if (used >> column).bit_count() % 2 else term
