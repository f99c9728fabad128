"""Each node's own numbers, and the local compensation that makes all behave alike."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ctrlpar.algebra.exact import Array, Floats, floats
from ctrlpar.graphs.links import laplacian_of
from ctrlpar.model.mismatch import Mismatch
from ctrlpar.model.problem import Problem

#: The fields with an entry for each node.
_BY_NODE = (
    "a",
    "b",
    "modelled_a",
    "modelled_b",
    "share",
    "directions",
    "allocation",
    "preload",
    "sensor_scale",
    "sensor_offset",
)


@dataclass(frozen=True, eq=False)
class Hardware:
    """Some nodes and their links. Each array has one entry for each node.

    The law is written for the common actuator, and returns a command for each of the plant's
    inputs. A node applies u = allocation · command · common_b/b + (common_a - a)/b · x, by its
    modelled a and b. That makes its actuator the common one, scaled by its allocation.
    """

    a: Floats  # as it really is, with shape (nodes, order)
    b: Floats
    modelled_a: Floats
    modelled_b: Floats
    share: Floats  # its rating over the mean rating
    directions: Floats  # see `Allocation`
    allocation: Floats
    preload: Floats
    sensor_scale: Floats
    sensor_offset: Floats
    common_a: Floats
    common_b: float
    laplacian: sparse.csr_array
    #: A factor on what every controller measures, to make up for lost actuators.
    error_gain: float = 1.0

    @classmethod
    def of(cls, problem: Problem, mismatch: Mismatch | None = None) -> Hardware:
        """All the nodes. The mismatch's lists apply, and its tolerances do not."""
        common, N, allocation = problem.actuator, problem.size, problem.allocation
        units, real = problem.units or [common], (mismatch or Mismatch()).by_node(problem.network)
        a = np.broadcast_to(floats([unit.a for unit in units]), (N, common.order))
        b = np.broadcast_to(floats([unit.b for unit in units]), N)
        return cls(
            a=a * real["a_scale"][:, None],
            b=b * real["b_scale"],
            modelled_a=a,
            modelled_b=b,
            share=problem.shares,
            directions=floats(allocation.directions),
            allocation=allocation.gains,
            preload=floats(allocation.preloads),
            sensor_scale=real["sensor_scale"],
            sensor_offset=real["sensor_offset"],
            common_a=floats(common.a),
            common_b=float(common.b),
            laplacian=problem.network.laplacian,
        )

    @classmethod
    def mean(cls, problem: Problem, capacity: float = 1.0, eigenvalue: complex = 0) -> Hardware:
        """One node that stands for many that are alike, with an actuator for each input.

        With the plant, it is the mean node, and gives the sum loop. Without, and with an
        `eigenvalue` of the graph, it gives that sharing mode.
        """
        a, b = floats(problem.actuator.a)[None, :], floats([problem.actuator.b])
        one, unit = np.ones(1), np.eye(problem.plant.inputs)[None]
        return cls(
            a=a,
            b=b,
            modelled_a=a,
            modelled_b=b,
            share=one,
            directions=unit * problem.size * capacity,
            allocation=unit,
            preload=0 * one,
            sensor_scale=one,
            sensor_offset=0 * one,
            common_a=a[0],
            common_b=b[0],
            laplacian=sparse.csr_array([[eigenvalue * 1.0]]),
        )

    @property
    def size(self) -> int:
        return len(self.b)

    @property
    def per_node(self) -> int:
        """How many actuators a node has."""
        return self.directions.shape[2]

    @property
    def correction(self) -> Floats:
        """The gain from each actuator's state to its own input."""
        return (self.common_a - self.modelled_a) / self.modelled_b[:, None]

    @property
    def gain(self) -> Floats:
        """From the command to each node's inputs."""
        return self.allocation * (self.common_b / self.modelled_b)[:, None, None]

    @property
    def holding(self) -> Floats:
        """The input that each node needs, besides its correction, for a unit of preload."""
        return -self.common_a[0] / self.modelled_b

    def replace(self, **changes: object) -> Hardware:
        return replace(self, **changes)  # type: ignore[arg-type]

    def scaled(self, scales: Mapping[str, Floats]) -> Hardware:
        """These nodes as they really are with the lists a_scale, b_scale and sensor_scale."""
        return self.replace(
            a=self.modelled_a * scales["a_scale"][:, None],
            b=self.modelled_b * scales["b_scale"],
            sensor_scale=scales["sensor_scale"],
        )

    def keeping(self, nodes: Array) -> Hardware:
        """Only these, given by a mask or by position. A lost node neither sends nor relays."""
        among = self.laplacian[nodes][:, nodes]
        adjacency = sparse.csr_array(sparse.diags_array(among.diagonal()) - among)
        kept = {name: getattr(self, name)[nodes] for name in _BY_NODE}
        return self.replace(**kept, laplacian=laplacian_of(adjacency))
