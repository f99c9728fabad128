"""Determinants of a system's matrix, block by block."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from flint import fmpq_mpoly

from ctrlpar.algebra.exact import diagonal_blocks
from ctrlpar.algebra.ring import determinant, times

Rows = list[list[fmpq_mpoly]]


class Minor(NamedTuple):
    """Some of a system's outputs, and as many of its inputs. Both are in rising order."""

    signals: tuple[int, ...]
    inputs: tuple[int, ...]

    @property
    def size(self) -> int:
        return len(self.inputs)


#: The minor of size 0, which stands for det(sI - A) itself.
DENOMINATOR = Minor((), ())


def bordered_determinant(rows: Rows, order: int) -> fmpq_mpoly:
    """det [[M, B], [C, D]], where M has `order` rows.

    Elimination on the whole would multiply every entry by every earlier pivot. But a diagonal block
    of M that no other depends on, such as one mode of many, can be eliminated by changing the
    border alone: each entry there becomes the determinant of the block bordered by it.
    """
    if len(rows) > order + 1 or not order:
        return determinant(rows)
    used = np.array([[not x.is_zero() for x in row] for row in rows[:order]])
    blocks = [list(block) for block in diagonal_blocks(used[:, :order])]

    def part(among: list[int], columns: list[int]) -> Rows:
        return [[rows[i][j] for j in columns] for i in among]

    if len(rows) == order:
        value = determinant(part(blocks[0], blocks[0]))
        for block in blocks[1:]:
            value = times(value, determinant(part(block, block)))
        return value
    border, left = list(rows[-1]), set(range(order))
    while blocks:
        block = next(x for x in blocks if not used[np.ix_(sorted(left - {*x}), x)].any())
        blocks.remove(block)
        left -= {*block}
        own = None
        for j in [*sorted(left), order]:
            if used[block, j].any():
                columns = [*block, j]
                border[j] = determinant([*part(block, columns), [border[k] for k in columns]])
            else:
                own = determinant(part(block, block)) if own is None else own
                border[j] = times(border[j], own)
    return border[order]
