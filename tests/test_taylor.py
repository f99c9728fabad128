"""Taylor models and the held plant's enclosure, against ball arithmetic at points."""

import itertools
import math

import numpy as np
import pytest
from flint import arb, arb_mat, fmpq

from ctrlpar import Parameter
from ctrlpar.algebra.determinant import Minor
from ctrlpar.algebra.expression import as_expression, exact_array, exact_values
from ctrlpar.algebra.held import Held, Impulse
from ctrlpar.algebra.interval import Interval, Undefined, precision
from ctrlpar.algebra.taylor import TaylorModel, _series_length, monomials


def polynomial_at(model, x):
    """In balls, so that the comparison adds no rounding of its own."""
    weights = [np.prod([arb(v) ** k for v, k in zip(x, row)]) for row in model.basis.powers]
    balls = np.vectorize(arb, otypes=[object])(model.coefficients)
    return sum(term * weight for term, weight in zip(balls, weights))


def encloses(model, x, true):
    errors = np.ravel(polynomial_at(model, x) - np.array(true, dtype=object))
    return all(abs(e) - r < 1e-70 for e, r in zip(errors, np.ravel(model.radius).tolist()))


def points(rng, count):
    corners = itertools.product((-1.0, 1.0), repeat=count)
    return [*corners, *rng.uniform(-1, 1, (3, count)).tolist()]


@pytest.mark.parametrize("seed", range(24))
def test_each_operation_encloses_its_true_result(seed):
    rng = np.random.default_rng(seed)
    basis = monomials(seed % 3, [1, 2, 5, 0][seed % 4] if seed % 3 else 0)
    fading = 0.1 ** np.array([sum(x) for x in basis.powers])[:, None, None]

    def draw(radius):
        return TaylorModel(basis, rng.normal(size=(len(basis.powers), 3, 3)) * fading, radius)

    a, b = (draw(rng.choice([0, 1e-3])) for _ in range(2))
    offset = a + TaylorModel.constant(basis, np.full((3, 3), 6.0))
    with precision(300):
        for x in points(rng, basis.count):
            # Any function within the radius is a member.
            f, g, h = (
                polynomial_at(m, x) + m.radius * rng.choice([-1, 1], (3, 3)) for m in (a, b, offset)
            )
            assert encloses(a + b, x, f + g) and encloses(a / 3, x, f / 3)
            assert encloses(a * b, x, f * g) and encloses(a @ b, x, f @ g)
            assert encloses(offset.reciprocal(), x, 1 / h)
            assert encloses(a.economized(np.full((3, 3), 0.05)), x, f)
            assert encloses(a.expm1(), x, np.array(arb_mat(f.tolist()).exp().tolist()) - np.eye(3))


def test_nothing_is_lost_to_underflow_or_overflow():
    basis = monomials(1, 2)
    tiny, huge = (TaylorModel.affine(basis, fmpq(10) ** k) for k in (-400, 200))
    assert (tiny * tiny).radius > 0
    with pytest.raises(Undefined):
        huge * huge
    with pytest.raises(Undefined):
        TaylorModel.affine(basis, fmpq(1), [fmpq(3, 2)]).reciprocal()


def test_one_bad_entry_spoils_an_array():
    basis = monomials(1, 1)
    for entry in ([0, 0], [1, 2]):
        with pytest.raises(Undefined):
            TaylorModel(basis, np.array([[1.0, 0], entry]).T, 0.0).reciprocal()
    with pytest.raises(Undefined):
        TaylorModel.constant(basis, np.array([1, np.inf]))
    with pytest.raises(Undefined):
        TaylorModel.affine(basis, fmpq(10) ** 400)


def test_rounding_and_wide_remainders_are_counted():
    basis = monomials(1, 2)
    with precision(300):
        for radius in (fmpq(0), fmpq(2, 3)):
            third = TaylorModel.affine(basis, fmpq(1, 3), [], radius)
            assert all(encloses(third, [0.0], arb(fmpq(1, 3) + k * radius)) for k in (-1, 1))
        assert encloses(TaylorModel(basis, np.zeros((3, 1, 1)), 3.0).expm1(), [0.0], arb(3).expm1())
        # The constant cannot take up half of the square's coefficient.
        square = TaylorModel(basis, np.array([1, 0, 1e-17]), 0.0)
        lowered = square.economized(np.array(1e-9))
        assert lowered.coefficients[2] == 0 and encloses(lowered, [1.0], 1 + arb(1e-17))


def test_a_product_allows_for_the_rounding_of_its_longest_sum():
    """Higham's bound is m·2⁻⁵³ times the sizes. The term in x·y·z has 8 pairs, for each of 9."""
    basis = monomials(3, 3)
    row, column = (TaylorModel.constant(basis, np.ones(x)) for x in [(1, 9), (9, 1)])
    assert (row @ column).radius >= 8 * 9 * 2.0**-53 * 9


def test_the_tail_of_the_series_is_bounded_closely():
    length, tail = _series_length(np.array([[0.25]]))
    with precision(300):
        x = arb(0.25)
        rest = x.exp() - sum(x**k / math.factorial(k) for k in range(length + 1))
        assert rest < tail.item() < 5 * rest


def test_the_tail_of_a_series_that_may_diverge_is_not_bounded():
    for X in (np.diag([0.1, 1.1]), np.diag([0.1, 9.0])):
        with pytest.raises(Undefined):
            _series_length(X)


R, m = Parameter("R", 9, range=(5, 100)), Parameter("m", 1, range=(0.9, 1.2))
PLANTS = {
    "a wide reciprocal": ([[-1 / (R * 3e-5 * m), 1 / (3e-5 * m)], [0, -170]], [0, 400], 5e-5),
    "fast sampling": ([[0, 1, 0], [-R, -m, 1], [0, 0, -10]], [0, 0, 50], 1e-7),
    "beyond Nyquist": ([[0, 1], [-900 - R, -m]], [0, 900], 0.25),
    "stiff": ([[-1, 1], [m, -1e5 * m]], [0, 1e5], 1e-2),
    "functions": (
        [[-np.sqrt(R + 2000), 1 + np.sin(20 * m) / 1e5], [0, -np.exp(m / 5)]],
        [0, np.sin(m / 9)],
        0.02,
    ),
    "a sum as divisor": ([[-1 / (m + R / 500), 1], [0, 0]], [0, m], 0.1),
}


@pytest.mark.parametrize("name", PLANTS)
@pytest.mark.parametrize("radius", [fmpq(1), fmpq(9, 10)])
def test_the_pulse_transfer_function_is_enclosed_closely(name, radius):
    A, B, step = PLANTS[name]
    n, step = len(A), fmpq(*step.as_integer_ratio())
    joint = np.vectorize(as_expression)(np.array([[*r, b] for r, b in zip(A, B)] + [[0] * (n + 1)]))
    late = [as_expression(0), m - 0.5]
    held = Held(joint[:n, :n], joint[:n, n:], np.eye(n + 1)[[0, 0]], step, [late[0], 1 - late[1]])
    region = {p.name: Interval(p.low, p.high) for p in (R, m)}
    pulse = held.enclose(
        [Minor((), ()), Minor((0,), (0,)), Minor((1,), (0,))],
        region,
        radius,
        1e-5,
        lambda size: None,
    )
    model = pulse.polynomials
    assert (model.radius.max(axis=1) < 2e-3 * model.mass.max(axis=1)).all()
    with precision(300):
        for x in points(np.random.default_rng(0), 2):
            w = {}
            for key, t in zip(pulse.names, x):
                k = -1 if key in held._divided_by else 1
                t, span = (1 + fmpq(*t.as_integer_ratio())) / 2, region[key]
                w[key] = (span.low**k * (1 - t) + span.high**k * t) ** k
            M = arb_mat(exact_array(joint, w).tolist()) * step
            whole = np.array(M.exp().tolist())
            new = np.array((M * (1 - exact_values(late, w)[1])).exp().tolist())[:n, n]
            for s in map(arb, (0, 1e-7, 1e-3, -0.3, 7)):
                z = radius * (1 + s) / (1 - s)
                pencil = arb_mat((np.eye(n) * z - whole[:n, :n]).tolist())
                d = pencil.det() * (1 - s) ** n
                if d.contains(0):
                    continue
                columns = np.column_stack([whole[:n, n], z * new + whole[:n, n] - new])
                true = [d, *(d * g for g in pencil.solve(arb_mat(columns.tolist())).tolist()[0])]
                powers = np.array([s**k for k in range(n + 1)])
                errors = polynomial_at(model, x) @ powers - true
                assert all(abs(e) < r for e, r in zip(errors, model.radius @ np.abs(powers)))


@pytest.mark.parametrize("impulse", [None, Impulse(m - 0.75, frozenset({1, 2}))])
def test_every_minor_of_several_inputs_and_outputs_is_enclosed(impulse):
    """The last state is driven alone, so that some minors lack terms."""
    A = np.vectorize(as_expression)([[-m, 2, 0.5], [-3, -1, 0], [0, 0, -4]])
    B = np.vectorize(as_expression)([[1, 0, m], [2, -1, 0], [0, 3, 1]])
    C = np.array([[1, 0, 2, 0, 0, 0], [0, 1, -1, 3, 0, 0], [2, 1, 0, 0, -1, 0]])
    step, phases = fmpq(1, 4), [as_expression(0), as_expression(0.5), m - 0.25]
    choices = [list(itertools.combinations(range(3), k)) for k in range(4)]
    minors = [Minor(*x) for listed in choices for x in itertools.product(listed, repeat=2)]
    region, s = {"m": Interval(m.low, m.high)}, arb(0.3)
    held = Held(A, B, C, step, phases, impulse)
    model = held.enclose(minors, region, fmpq(1), 1e-6, lambda size: None).polynomials
    assert model.radius.max() < 1e-4 * model.mass.max()
    with precision(300):
        for x, w in [(-1.0, m.low), (1.0, m.high)]:
            joint = np.vstack([exact_array(np.hstack([A, B]), {"m": w}), np.zeros((3, 6), int)])
            times = exact_values([*phases, m - 0.75], {"m": w})

            def after(time, joint=joint):
                return np.array((arb_mat(joint.tolist()) * (step * time)).exp().tolist())

            M = np.vstack([-after(1)[:3], *(C[k] @ after(times[k]) for k in range(3))])
            if impulse:
                jump = joint[:, -1] * step
                seen = [C[k] @ after(times[k] - times[-1]) @ jump for k in (1, 2)]
                M[:, -1] = [*-(after(1 - times[-1]) @ jump)[:3], 0, *seen]
            M[:3, :3] += np.eye(3, dtype=int) * (1 + s) / (1 - s)
            powers = np.array([s**k for k in range(4)])
            rows = zip(minors, polynomial_at(model, [x]) @ powers, model.radius @ powers)
            for minor, value, radius in rows:
                part = M[np.ix_(*([0, 1, 2, *(3 + k for k in chosen)] for chosen in minor))]
                assert abs(arb_mat(part.tolist()).det() * (1 - s) ** 3 - value) < radius + 1e-70


def test_a_divisor_that_may_be_zero_has_no_enclosure():
    """Its reciprocal at the two ends would leave out all that lies between."""
    for ends in [(-0.1, 2), (-2, 0.1), (0, 2)]:
        w, one = Parameter("w", range=ends), np.ones((1, 2), int)
        held = Held(np.array([[-1 / w]]), one[:, :1], one, fmpq(1), [as_expression(0)])
        with pytest.raises(Undefined):
            held.enclose([Minor((), ())], {"w": Interval(w.low, w.high)}, fmpq(1), 1, abs)


def test_an_output_that_no_input_reaches_has_the_minor_zero():
    held = Held(-np.eye(2), np.eye(2, 1), np.eye(3)[[1]], fmpq(1), [as_expression(0.5)])
    pulse = held.enclose([Minor((), ()), Minor((0,), (0,))], {}, fmpq(1), 1, abs)
    assert pulse.polynomials.size.any(axis=1).tolist() == [True, False]
