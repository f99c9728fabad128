"""The one place where plant, actuators, controllers and graph are joined.

Each function gives one `System`, and `connect` joins them by these signals:

    u_p, v  → plant       → y, y0, e, disturbance, and perhaps e_derivatives, emf, feedforward
    u_i     → actuators   → x (their states), y_i, total
    e, x, disagreement → controllers → u_i, message
    message → links       → disagreement
    total, disturbance, load → plant_input → u_p

Signals of the nodes go node by node. The inputs that nothing drives are "v", "load", "preload",
"sensor_error" (offset and noise, for each node and output) and "shortfall" (the u_i that was
applied, less the one that was asked for).

With `Hardware.mean` in place of the real nodes, the same wiring gives the sum loop or a sharing
mode. With a controller in discrete time, `loop/discrete.py` puts holds and delays between them.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ctrlpar.algebra.exact import Array, Floats
from ctrlpar.algebra.system import System, Terms, connect, dense, static
from ctrlpar.model.hardware import Hardware

SPARSE_ABOVE = 100  # nodes
PADE_ORDER = 12
_SHORTEST_DELAY = 1e-12  # seconds; stands for 0 in a Padé model
#: What every node hears alike, by the controller's name for it and by the plant's.
_COMMON = {"e_derivatives": "e_derivatives", "reference": "y0"}


def whole_loop(
    plant: System, hardware: Hardware, controller: System, delay: float = 0, order: int = PADE_ORDER
) -> System:
    """In continuous time. A dead time becomes its Padé approximation of that `order`."""
    return connect(plant, plant_input(plant, delay, order), agents(hardware, controller))


def driven_by_mean(
    plant: System, agent: System, count: float, delay: Floats | float = 0, error_gain: float = 1
) -> System:
    """The sum loop: `count` agents that are alike act as one, without its coupling, times that."""
    total = static(total={"y_i": np.eye(plant.widths["u_p"], dtype=int) * count})
    if error_gain != 1:
        rates = {
            signal: gain * error_gain if signal in ("e", *_COMMON.values()) else gain
            for signal, gain in agent.rates["agent"].items()
        }
        agent = System({"agent": rates}, agent.outputs)
    return connect(plant, plant_input(plant, delay), agent, total)


def agents(hardware: Hardware, controller: System) -> System:
    """The actuators, their controllers and the links between those."""
    parts = actuators(hardware), controllers(hardware, controller), links(hardware, controller)
    return connect(*parts)


def physics(plant: System, hardware: Hardware, delay: float = 0, order: int = PADE_ORDER) -> System:
    """The plant and the actuators, driven by "u_i". A dead time becomes its Padé approximation."""
    return connect(plant, plant_input(plant, delay, order), actuators(hardware))


def plant_input(plant: System, delay: Floats | float = 0, order: int = PADE_ORDER) -> System:
    """The sum of all that drives the plant, behind the Padé model of a dead time, or of a batch."""
    unit = np.eye(plant.widths["u_p"], dtype=int)
    arriving = {"total": unit, "disturbance": unit, "load": unit}
    if not np.any(delay):
        return static(u_p=arriving)
    # The Padé approximation of degrees (n - 1, n), on Legendre polynomials of the input's history.
    i, j = np.indices((order, order))
    rate = (2 * i + 1) / np.maximum(delay, _SHORTEST_DELAY)[..., None, None]
    A, B = rate * np.where(i < j, -1, (-1.0) ** (i - j + 1)), (rate * (-1.0) ** i)[..., :1]
    rates = {"delay": np.kron(A, unit)} | {name: np.kron(B, unit) for name in arriving}
    return System({"delay": rates}, {"u_p": {"delay": np.kron(np.ones(order), unit)}})


def actuators(hardware: Hardware) -> System:
    """As they really are."""
    count = hardware.per_node
    own = each_actuator(np.repeat(hardware.a, count, axis=0), np.repeat(hardware.b, count))
    return connect(own, static(total={"y_i": np.hstack(list(hardware.directions))}))


def each_actuator(a: Array, b: Array) -> System:
    """x' = a x + b (u_i - emf) and y_i, for each row of a. The numbers may be exact."""
    count, order = a.shape
    unit = np.broadcast_to(np.eye(order, dtype=int), (count, order, order))
    A, B = np.concatenate([unit[:, 1:], a[:, None]], axis=1), unit[..., -1:] * b[:, None, None]
    rates = {"x": _diagonal(A), "u_i": _diagonal(B), "emf": -B.reshape(-1, 1)}
    return System({"x": rates}, {"y_i": {"x": _diagonal(unit[:, :1])}})


def controllers(hardware: Hardware, controller: System) -> System:
    """A copy of the law's controller on each node, between its sensors and its actuators."""
    N, order, widths = hardware.size, hardware.a.shape[1], controller.widths
    copies = controller.map(lambda gain: _diagonal(np.broadcast_to(gain, (N, *gain.shape))))
    copies = copies.renamed(**{x: f"own_{x}" for x in ("e", "x", "shortfall", *_COMMON)})

    def for_all(weights: Floats, width: int) -> Floats:
        return np.kron(weights[:, None], np.eye(width))

    sensing: dict[str, Terms] = {
        f"own_{name}": {source: for_all(np.full(N, hardware.error_gain), widths[name])}
        for name, source in _COMMON.items()
        if name in widths
    }
    sensing["own_e"] = {
        "e": for_all(np.full(N, hardware.error_gain), widths["e"]),
        "y": for_all(hardware.error_gain * (hardware.sensor_scale - 1), widths["e"]),
        "sensor_error": _diagonal(np.full((N * widths["e"], 1, 1), hardware.error_gain)),
    }
    # The law sees an actuator's state as the command that would have led to it.
    seen = np.kron(_left_inverse(hardware.allocation), np.eye(order))
    sensing["own_x"] = {"x": _diagonal(seen), "preload": _diagonal(-seen[..., :1])}
    sensing["own_shortfall"] = {"shortfall": _diagonal(_left_inverse(hardware.gain))}
    holding = np.repeat(hardware.holding, hardware.per_node)
    u_i = {
        "command": _diagonal(hardware.gain),
        "x": _diagonal(np.repeat(hardware.correction, hardware.per_node, axis=0)[:, None]),
        "preload": _diagonal(holding.reshape(N, -1, 1)),
        "feedforward": np.ones((N * hardware.per_node, 1)),
    }
    return connect(copies, System({}, sensing | {"u_i": u_i}))


def links(hardware: Hardware, controller: System) -> System:
    """Each node's disagreement Σ a_ij (message_i - message_j)."""
    unit = sparse.eye_array(controller.widths["message"])
    if not unit.shape[0]:
        return static()
    spread = sparse.csr_array(sparse.kron(hardware.laplacian, unit))
    return static(
        disagreement={"message": spread if hardware.size > SPARSE_ABOVE else dense(spread)}
    )


def _left_inverse(matrices: Floats) -> Floats:
    """The pseudoinverse of each matrix, all of which have full row rank."""
    transposed = matrices.swapaxes(1, 2)
    return transposed @ np.linalg.inv(matrices @ transposed)


def _diagonal(blocks: Array) -> Array:
    """The block diagonal matrix of a stack of blocks; sparse if they are many."""
    count, height, width = blocks.shape
    shape = count * height, count * width
    if count > SPARSE_ABOVE and blocks.size:
        places = np.arange(count + 1)
        return sparse.csr_array(sparse.bsr_array((blocks.copy(), places[:-1], places), shape=shape))
    result = np.zeros((count, height, count, width), dtype=blocks.dtype)
    result[np.arange(count), :, np.arange(count)] = blocks
    return result.reshape(shape)
