"""Uncertain parameters, and exact arithmetic expressions in them."""

from __future__ import annotations

import math
import operator
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any, SupportsFloat

import numpy as np
from flint import fmpq

from ctrlpar.algebra.exact import Array, plain, rational
from ctrlpar.algebra.frozen import Frozen
from ctrlpar.errors import MAX_DEGREE, MAX_NUMBER_BITS, InputError

ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
}
FUNCTIONS: dict[str, Callable[..., Any]] = {
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "tanh": np.tanh,
    "atan": np.arctan,
    "abs": np.abs,
}


def _operator(symbol: str, reflected: bool = False) -> Callable[[Expression, Any], Expression]:
    def method(self: Expression, other: Any) -> Expression:
        if isinstance(other, np.ndarray):
            return NotImplemented
        other = as_expression(other)
        left, right = (other, self) if reflected else (self, other)
        return _power(left, right) if symbol == "^" else _combine(symbol, left, right)

    return method


def _function(name: str) -> Callable[[Expression], Expression]:
    return lambda self: Expression(name, (self,), degree=self.degree and 1)


class Expression:
    """A formula in parameters. Use ordinary arithmetic, and NumPy's sqrt, exp, sin and so on."""

    def __init__(
        self, kind: str, operands: tuple[Expression, ...] = (), value: Any = None, degree: int = 0
    ) -> None:
        if degree > MAX_DEGREE:
            raise InputError(f"An expression has a degree above the limit of {MAX_DEGREE}.")
        self.kind = kind
        self.operands = operands
        self.value = value  # a number's fmpq, or a power's exponent
        self.degree = degree  # in the parameters, roughly; 0 exactly when there are none

    __add__, __radd__ = _operator("+"), _operator("+", True)
    __sub__, __rsub__ = _operator("-"), _operator("-", True)
    __mul__, __rmul__ = _operator("*"), _operator("*", True)
    __truediv__, __rtruediv__ = _operator("/"), _operator("/", True)
    __pow__, __rpow__ = _operator("^"), _operator("^", True)
    # NumPy's functions call the method of the same name.
    sqrt, exp, log = _function("sqrt"), _function("exp"), _function("log")
    sin, cos, tanh = _function("sin"), _function("cos"), _function("tanh")
    arctan, __abs__ = _function("atan"), _function("abs")

    def tan(self) -> Expression:
        return self.sin() / self.cos()

    def __neg__(self) -> Expression:
        return -1 * self

    def __pos__(self) -> Expression:
        return self

    def __float__(self) -> float:
        if self.degree:
            raise TypeError(
                f"{self} is uncertain, so it has no single float value. "
                "Use numpy.sqrt, numpy.sin and so on in place of the math module's functions."
            )
        return float(evaluate([self], {})[0])

    def __repr__(self) -> str:
        return str(fold([self], _text)[0][0])

    def equals(self, number: int) -> bool:
        return self.kind == "number" and self.value == number


class Parameter(Expression, Frozen):
    """An uncertain number. The ranges of all parameters form the box W.

    Arithmetic on it is exact. For sqrt, sin and the like, use NumPy's functions.

    Parameters
    ----------
    name : str
        Letters, digits and underscores.
    nominal : float, optional
        The expected value; by default the middle of `range`.
    range : (float, float), optional
        The lowest and the highest value.
    percent : float, optional
        The range as ± a percentage of the nominal value.

    Attributes
    ----------
    name : str
    nominal : float
    range : (float, float)

    Examples
    --------
    >>> import ctrlpar
    >>> ctrlpar.Parameter("J", 0.5, percent=20).range
    (0.4, 0.6)
    """

    def __init__(
        self,
        name: str,
        nominal: SupportsFloat | None = None,
        *,
        range: Sequence[SupportsFloat] | Array | None = None,
        percent: SupportsFloat | None = None,
    ) -> None:
        super().__init__("parameter", degree=1)
        if not isinstance(name, str) or not name.isidentifier():
            raise InputError(
                f"{name!r} cannot name a parameter. Use letters, digits and underscores."
            )
        self.name = unicodedata.normalize("NFKC", name)
        if range is not None and percent is not None:
            raise InputError(f"Give parameter {name} a range or a percent, not both.")
        if range is not None:
            if np.shape(np.asarray(range, dtype=object)) != (2,):
                raise InputError(f"The range of {name} must be two numbers: low and high.")
            self.low, self.high = (constant(x, f"The range of {name}") for x in range)
            nominal = (self.low + self.high) / 2 if nominal is None else nominal
        self.center = constant(nominal, f"The nominal value of {name}")
        if range is None:
            share = constant(0 if percent is None else percent, f"The percent of {name}") / 100
            if share < 0:
                raise InputError(f"The percent of {name} is negative.")
            if share and not self.center:
                raise InputError(f"{name} is nominally 0, so a percent is empty. Give a range.")
            self.low = self.center - abs(self.center) * share
            self.high = self.center + abs(self.center) * share
        if self.low > self.high:
            raise InputError(f"The range of {name}, {self.range}, runs backwards. Put low first.")
        if not self.low <= self.center <= self.high:
            raise InputError(
                f"The nominal value of {name}, {self.nominal:g}, is outside its range {self.range}."
            )
        self._seal()

    @property
    def nominal(self) -> float:
        return float(self.center)

    @property
    def range(self) -> tuple[float, float]:
        return float(self.low), float(self.high)

    def same_as(self, other: Parameter) -> bool:
        return (self.low, self.center, self.high) == (other.low, other.center, other.high)


PI = Expression("pi")


def as_expression(value: Any) -> Expression:
    if isinstance(value, Expression):
        return value
    if isinstance(value, float | np.floating | Decimal) and not math.isfinite(value):
        kind = "NaN" if math.isnan(value) else "Infinity"
        raise InputError(f"{kind} is not allowed: every number must be finite.")
    number = rational(value)
    if number.height_bits() > MAX_NUMBER_BITS or abs(number) > 10**300:
        raise InputError("A number is too large: the limits are 1e300 and 6,000 digits.")
    return Expression("number", value=number)


def all_zero(entries: Iterable[Any]) -> bool:
    """Whether each is the plain number 0."""
    return all(as_expression(x).equals(0) for x in entries)


def constant(value: Any, name: str) -> fmpq:
    """The exact value of a known number. An irrational one, such as 2π, is rounded to a double."""
    if value is None:
        raise InputError(f"{name} is missing.")
    try:
        expression = as_expression(value)
        if expression.kind == "number":
            return expression.value
        uncertain = [p.name for p in parameters_of([expression]) if p.low != p.high]
        if not uncertain:
            return exact_values([expression], {})[0]
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    raise InputError(f"{name} must be known, but it depends on {', '.join(uncertain)}.")


def _combine(symbol: str, a: Expression, b: Expression) -> Expression:
    if symbol == "/" and b.equals(0):
        raise InputError("An expression divides by zero.")
    if a.kind == b.kind == "number":
        return as_expression(ARITHMETIC[symbol](a.value, b.value))
    if b.equals(0 if symbol in "+-" else 1):
        return a
    if (symbol == "+" and a.equals(0)) or (symbol == "*" and a.equals(1)):
        return b
    if symbol == "*" and (a.equals(0) or b.equals(0)):
        return as_expression(0)
    degree = max(a.degree, b.degree) if symbol in "+-" else a.degree + b.degree
    return Expression(symbol, (a, b), degree=degree)


def _power(base: Expression, exponent: Expression) -> Expression:
    if exponent.kind != "number" or exponent.value.q > 2:
        return (exponent * base.log()).exp()
    if abs(exponent.value) > MAX_DEGREE:
        raise InputError(f"An exponent is above the limit of {MAX_DEGREE}.")
    if exponent.value.q == 2:
        base = base.sqrt()
    k = int(exponent.value.p)
    if k < 0:
        return 1 / base**-k
    if base.kind == "number":
        return as_expression(base.value**k)
    return base if k == 1 else Expression("^", (base,), k, base.degree * max(k, 1))


def fold(expressions: Iterable[Expression], visit: Callable[..., Any]) -> list[Any]:
    """Apply `visit(node, *results of its operands)` once to each node, leaves first."""
    tops = list(expressions)
    done: dict[int, Any] = {}
    stack = tops[::-1]
    while stack:
        node = stack[-1]
        waiting = [x for x in node.operands if id(x) not in done]
        if waiting:
            stack.extend(waiting[::-1])
            continue
        if id(stack.pop()) not in done:
            done[id(node)] = visit(node, *(done[id(x)] for x in node.operands))
    return [done[id(x)] for x in tops]


def parameters_of(expressions: Iterable[Expression]) -> list[Parameter]:
    """The parameters, in order of first use."""
    found: dict[str, Parameter] = {}

    def visit(node: Expression, *_: None) -> None:
        if isinstance(node, Parameter):
            first = found.setdefault(node.name, node)
            if not first.same_as(node):
                raise InputError(f"Two different parameters are named {node.name}. Rename one.")

    fold(expressions, visit)
    return list(found.values())


def evaluate(expressions: Iterable[Expression], values: Mapping[str, Any]) -> list[Any]:
    """Floats, or arrays of them, with NaN or inf where undefined. The default is nominal."""

    def visit(node: Expression, *operands: Any) -> Any:
        if isinstance(node, Parameter):
            return np.asarray(values.get(node.name, node.nominal), dtype=float)
        if not operands:
            return np.float64(math.pi if node.kind == "pi" else float(node.value))
        if node.kind == "^":
            return operands[0] ** node.value
        return (ARITHMETIC.get(node.kind) or FUNCTIONS[node.kind])(*operands)

    with np.errstate(all="ignore"):
        return fold(expressions, visit)


def exact_values(expressions: Iterable[Expression], values: Mapping[str, Any]) -> list[fmpq]:
    """Like `evaluate` at one point, but rational: only sqrt, π and the like are rounded."""

    def visit(node: Expression, *operands: fmpq) -> fmpq:
        if isinstance(node, Parameter):
            return rational(values.get(node.name, node.center))
        if not operands:
            return rational(math.pi) if node.kind == "pi" else node.value
        if node.kind == "^":
            return as_expression(operands[0] ** node.value).value
        if node.kind in FUNCTIONS:
            with np.errstate(all="ignore"):
                return as_expression(FUNCTIONS[node.kind](float(operands[0]))).value
        return _combine(node.kind, *map(as_expression, operands)).value

    return fold(expressions, visit)


def _text(node: Expression, *operands: tuple[str, int]) -> tuple[str, int]:
    """A node's text and how tightly it binds: 0 sum, 1 product, 2 power, 3 atom."""

    def wrapped(index: int, needed: int) -> str:
        text, binding = operands[index]
        return text if binding >= needed else f"({text})"

    if isinstance(node, Parameter):
        return node.name, 3
    if node.kind == "pi":
        return "pi()", 3  # with brackets, so that a parameter named pi cannot capture it
    if node.kind == "number":
        text = str(plain(node.value))
        return text, 1 if "/" in text or node.value < 0 else 3
    if node.kind == "^":
        return f"{wrapped(0, 3)}^{node.value}", 2
    if node.kind in "+-":
        return f"{wrapped(0, 0)} {node.kind} {wrapped(1, 1)}", 0
    if node.kind == "*" and node.operands[0].equals(-1):
        return f"-{wrapped(1, 2)}", 1
    if node.kind in "*/":
        return f"{wrapped(0, 1)}{node.kind}{wrapped(1, 2)}", 1
    return f"{node.kind}({operands[0][0]})", 3


def evaluate_array(array: Array, values: Mapping[str, Any], count: int) -> Array:
    """An array of expressions at `count` points, the points on the first axis."""
    result = np.empty((count, array.size))
    for column, value in enumerate(evaluate(array.flat, values)):
        result[:, column] = value
    return result.reshape(count, *array.shape)


def exact_array(array: Array, values: Mapping[str, Any]) -> Array:
    return np.array(exact_values(array.flat, values), dtype=object).reshape(array.shape)


def describe_point(point: Mapping[str, Any] | Sequence[tuple[str, Any]]) -> str:
    text = ", ".join(f"{name} = {float(value):.6g}" for name, value in dict(point).items())
    return text or "the nominal plant"
