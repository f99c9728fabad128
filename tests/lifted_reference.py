"""The whole digital loop as dense matrices, from the exported JSON and SciPy's exponential.

It shares no code with the package's step map: time goes in equal parts of a sample, and the dead
time stands where it really is, between the actuators and the plant.
"""

import math

import numpy as np
from scipy.linalg import block_diag, expm

from ctrlpar.loop.export import export_controllers


class Nodes:
    """All exported controllers side by side, and all actuators."""

    def __init__(self, problem, law, digital, a_scale=1, b_scale=1):
        exported = export_controllers(problem, law, sample_time=digital.sample_time)
        N = self.count = problem.size
        nodes = [exported["controllers"][x["controller"]] for x in exported["actuators"]]
        self.labels = nodes[0]["inputs"]
        shapes = {name: len(nodes[0][name]) for name in ("states", "inputs", "outputs")}
        sides = {"A": "states states", "B": "states inputs"}
        sides |= {"C": "outputs states", "D": "outputs inputs"}
        self.A, self.B, C, D = (
            block_diag(*(np.reshape(x[M], [shapes[side] for side in text.split()]) for x in nodes))
            for M, text in sides.items()
        )
        is_u = np.tile([x[0] == "u" for x in nodes[0]["outputs"]], N)
        self.C, self.D = C[is_u], D[is_u]
        sent = sum(x.startswith("message") for x in nodes[0]["outputs"])
        links = np.kron(problem.network.laplacian.toarray(), np.eye(sent))
        self.C_heard, self.D_heard = links @ C[~is_u], links @ D[~is_u]

        units, each = problem.units or [problem.actuator] * N, is_u.sum() // N
        a = np.array([x.a for x in units], float) * np.reshape(a_scale, (-1, 1))
        b = np.array([x.b for x in units], float) * b_scale
        unit = np.eye(a.shape[1])
        self.rate = block_diag(*(np.vstack([unit[1:], row]) for row in np.repeat(a, each, axis=0)))
        self.drive = np.kron(np.diag(np.repeat(b, each)), unit[:, -1:])
        self.outputs = np.kron(np.eye(N * each), unit[:1])
        self.total = np.hstack(list(problem.allocation.directions)).astype(float) @ self.outputs

    def inputs(self, **signals):
        """The controllers' inputs. Each signal has its rows node by node."""
        rows = []
        for node in range(self.count):
            for label in self.labels:
                name, _, index = label.rstrip("]").partition("[")
                own = np.split(signals.get(name, 0 * signals["e"]), self.count)[node]
                rows.append(own[int(index or 0) % len(own)])
        return np.array(rows)


def dense_loop(
    problem, law, digital, A, B, C, dead_time=0.0, emf=0.0, parts=2, sensor_scale=1, **scales
):
    """For x' = Ax + Bu, y = Cx. Delays are multiples of T/parts.

    The result is the next state and the signals u, x and y. Their columns are the state, and then
    additions to all the u, to each node's e, and to the x that they measure.

    With a dead time, a second copy of the actuators is driven that much later and feeds the plant.
    """
    nodes, n, T = Nodes(problem, law, digital, **scales), len(A), digital.sample_time
    B, C = np.reshape(B, (n, -1)), np.reshape(C, (-1, n))
    (m, k), N, copies = nodes.drive.shape, problem.size, 2 if dead_time else 1
    late = [round(parts * x) for x in (digital.delay, digital.delay + dead_time / T)][:copies]
    size = n + copies * m
    rate = np.zeros((size + copies * k,) * 2)
    rate[:n, :n], rate[:n, size - m : size] = A, B @ nodes.total
    rate[n:size, n:size], rate[n:size, size:] = (
        np.kron(np.eye(copies), M) for M in (nodes.rate, nodes.drive)
    )
    rate[n:size, :n] = -emf * np.outer(rate[n:size, size:].sum(axis=1), C[0])
    part = expm(rate * T / parts)[:size]

    widths = [size, len(nodes.A), *[k] * (late[-1] // parts + 1)]
    widths += [len(nodes.C_heard)] * digital.link_delay + [k, N * len(C), m]
    physics, own, *past, on_u, on_e, on_x = np.split(np.eye(sum(widths)), np.cumsum(widths)[:-1])
    x, y = physics[n : n + m], C @ physics[:n]
    commands, heard = past[: len(past) - digital.link_delay], past[len(past) - digital.link_delay :]
    measured = {
        "e": np.kron(np.broadcast_to(sensor_scale, N)[:, None], y) + on_e,
        "x": x + on_x,
        "plant_state": np.tile(physics[:n], (N, 1)),
    }
    heard = [nodes.C_heard @ own + nodes.D_heard @ nodes.inputs(**measured), *heard]
    inputs = nodes.inputs(**measured, disagreement=heard[-1])
    u = nodes.C @ own + nodes.D @ inputs
    commands = [u + on_u, *commands]  # newest first
    for j in range(parts):
        physics = part @ np.vstack([physics, *(commands[-((j - age) // parts)] for age in late)])
    moved = nodes.A @ own + nodes.B @ inputs
    return np.vstack([physics, moved, *commands[:-1], *heard[:-1]]), {"u": u, "x": x, "y": y}


def dense_step(*arguments, **options):
    step = dense_loop(*arguments, **options)[0]
    return step[:, : len(step)]


def spectral_radius(*arguments, **options):
    return np.abs(np.linalg.eigvals(dense_step(*arguments, **options))).max()


def periodic_response(nodes, digital, rate, y, z, jump, instant, misreading=0, dead_time=0):
    """u, and the function from time to the physics' state, when each sample is z times the last.

    Times are in samples. `rate` is that of (the plant's state, the actuators', u, a held cause),
    and y is a row on the first. The held cause is 1 while the first u acts, unless the state
    makes a `jump` at `instant`. The dead time is moved to the plant's output.
    """
    k, order = len(nodes.C), len(nodes.A)
    size, n = len(rate) - k - 1, len(y)
    start, own, u, one = np.split(np.eye(size + order + k + 1), np.cumsum([size, order, k]))
    held = np.vstack([u, one * (jump is None)])

    def within_a_sample(time):
        state, now = start.astype(complex), 0
        for event in sorted({digital.delay % 1, instant % 1, time}):
            if event <= time:
                acting = held * z ** math.floor((now + event) / 2 - digital.delay)
                step = expm(rate * (event - now) * digital.sample_time)
                state, now = step[:size] @ np.vstack([state, acting]), event
                if jump is not None and event == instant % 1:
                    state = state + np.outer(jump, one) * z ** -math.floor(instant)
        return state

    def at(time):
        return within_a_sample(time % 1) * z ** math.floor(time)

    measured = {
        "e": np.tile(y @ at(-dead_time)[:n], (nodes.count, 1)) + np.outer(misreading, one),
        "x": start[n:] + 0j,
        "plant_state": np.tile(start[:n], (nodes.count, 1)),
    }
    heard = nodes.C_heard @ own + nodes.D_heard @ nodes.inputs(**measured)
    inputs = nodes.inputs(**measured, disagreement=heard * z**-digital.link_delay)
    following = [within_a_sample(1), nodes.A @ own + nodes.B @ inputs]
    equations = np.vstack([*following, nodes.C @ own + nodes.D @ inputs])
    equations -= np.vstack([z * start, z * own, u])
    solution = np.append(np.linalg.solve(equations[:, :-1], -equations[:, -1]), 1)
    return u @ solution, lambda time: at(time) @ solution
