"""Estimate, in floating point, the peak gain that a `PulseFamily` bounds. Nothing is proved."""

from __future__ import annotations

import numpy as np
from flint import fmpq

from ctrlpar.algebra.delay import highest_peaks
from ctrlpar.algebra.exact import Floats, floats
from ctrlpar.algebra.expression import evaluate_array
from ctrlpar.algebra.held import Held
from ctrlpar.algebra.numeric import exponential
from ctrlpar.proof.pulse import PulseFamily, bilinear

_GRID, _REFINEMENTS = 80, 3
_LOWEST, _HIGHEST = 1e-9, np.pi * (1 - 1e-3)  # radians per sample


def peak_gains(family: PulseFamily, points: Floats) -> Floats:
    """The peak of |Σ bounded|/|χ| on the unit circle; infinite if it is unstable or undefined."""
    poles, values, n = family.poles_at(points), family.box.columns(points), family.held.order
    products, count = family.summands + family.bounded, len(family.summands)
    variable = values[family.variable.name][:, None]
    order = max(x.controller.degree() for x in products)
    # In the bilinear variable, slow modes do not cancel.
    controllers = [floats(bilinear(x.controller, fmpq(1), order).coeffs() or [0]) for x in products]
    with np.errstate(all="ignore"):
        entries = evaluate_array(np.array(family.held.entries), values, len(points))
        is_defined = np.asarray(np.isfinite(entries).all(axis=1))
        system = _system_matrix(family.held, np.where(is_defined[:, None], entries, 0))

    def gains(angles: Floats) -> Floats:
        z, s = np.exp(1j * angles), 1j * np.tan(np.minimum(angles, _HIGHEST) / 2)
        minors = {}
        for minor in family.minors:
            rows, columns = ([*range(n), *(n + k for k in chosen)] for chosen in minor)
            unit = np.diag(np.arange(len(rows)) < n)
            part = system[:, None, rows][..., columns]
            minors[minor] = np.linalg.det(part + z[..., None, None] * unit)
        terms = [
            variable**x.power * np.polyval(controller[::-1], s) * z**-x.delay * minors[x.minor]
            for x, controller in zip(products, controllers)
        ]
        return np.abs(sum(terms[count:]) / sum(terms[:count]))

    with np.errstate(all="ignore"):
        # The poles are NaN if the loop is too large to sample. Every frequency is then tried.
        rates = np.nan_to_num(np.log(poles.astype(complex)), nan=0, neginf=-1)
        lowest = np.clip(np.abs(rates).min(axis=1) / 100, _LOWEST, 1e-2)
        grid = np.hstack([np.geomspace(lowest, _HIGHEST, _GRID, axis=1), np.abs(rates.imag)])
        grid = np.clip(grid, lowest[:, None], _HIGHEST)
        found = np.nan_to_num(gains(highest_peaks(gains, grid, _REFINEMENTS))).max(axis=1)
    return np.where(~is_defined | (np.abs(poles).max(axis=1) >= 1), np.inf, found)


def _system_matrix(held: Held, entries: Floats) -> Floats:
    """[[-Φ, -Γ], [C, D]] of the system from one step to the next, for each row of entries."""
    count = len(entries)
    matrices, phases = np.split(entries, [held.joint.size + held.C.size], axis=1)
    rate, C = np.split(matrices.reshape(count, -1, len(held.joint)), [len(held.joint)], axis=1)
    rate, phases = rate * float(held.step), phases.T[..., None, None]
    rows = [C[:, [k]] @ exponential(rate * phases[k]) for k in range(len(held.C))]
    found = np.concatenate([-exponential(rate)[:, : held.order], *rows], axis=1)
    if held.impulse:
        jump, start = rate[..., -1:], phases[-1]
        found[..., -1] = 0
        found[:, : held.order, -1:] = -(exponential(rate * (1 - start)) @ jump)[:, : held.order]
        for k in held.impulse.followers:
            seen = C[:, [k]] @ exponential(rate * (phases[k] - start)) @ jump
            found[:, held.order + k, -1] = seen[:, 0, 0]
    return found
