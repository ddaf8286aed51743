import math
import random

import casadi as ca
import pytest

from bioecon import InputError
from bioecon.problem.expression import parse


def value(text, **symbols):
    return float(parse(text).build({name: ca.SX(number) for name, number in symbols.items()}))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -9),
        ("2^3**2", 512),
        ("2^-1", 0.5),
        ("12/x/2", 2),
        ("1 - x - 1", -3),
        ("min(x, 5, 2) + max(x, 1) + abs(-x)", 8),
        ("exp(log(x)) + sqrt(4) + sin(pi/2) + cos(0) + tanh(0)", 7),
        ("5%", 0.05),
        ("2 × x − 1", 5),
        ("x² + 10⁻¹", 9.1),
        ("1.5e1 + .5", 15.5),
    ],
)
def test_arithmetic(text, expected):
    assert value(text, x=3) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "cause", "column"),
    [
        ("2x", "operator is missing", 1),
        ("0,5*x", "comma", 1),
        ("r(1 - x)", "not a function", 0),
        ("ln(x)", "'log'", 0),
        ("(x", "never closed", 2),
        ("x)", "closes nothing", 1),
        ("x +", "ends", 3),
        ("min(x)", "two or more", 0),
        ("1e999", "too large", 0),
        ("x.real", "unexpected", 1),
        ("__import__('os')", "not a function", 0),
    ],
)
def test_errors_point_at_the_place(text, cause, column):
    with pytest.raises(InputError, match=cause) as error:
        parse(text)
    assert str(error.value).split("\n")[-1].index("^") == 4 + column


@pytest.mark.parametrize(
    "text", ["(" * 5000 + "1" + ")" * 5000, "-" * 5000 + "1", "2^" * 5000 + "2", "1+" * 20000 + "1"]
)
def test_limits(text):
    with pytest.raises(InputError, match="limit"):
        parse(text)


def test_a_long_flat_sum_needs_no_recursion():
    assert value("+".join(["x"] * 5000), x=1) == 5000


def test_random_arithmetic_agrees_with_python():
    source = random.Random(0)

    def tree(depth):
        if not depth:
            number = source.randint(1, 9)
            return str(number), number
        (a, x), (b, y), (c, z) = tree(depth - 1), tree(0), tree(depth - 1)
        return source.choice(
            [
                (f"({a}) - {b} * ({c})", x - y * z),
                (f"-({a})^2 / {b} + ({c})", -(x**2) / y + z),
                (f"sin({a}) * {b}", math.sin(x) * y),
            ]
        )

    for _ in range(100):
        text, expected = tree(3)
        assert value(text) == pytest.approx(expected, rel=1e-6, abs=1e-6)


def test_fuzzed_text_parses_or_is_refused():
    source, outcomes = random.Random(1), set()
    pieces = [*"x1.e+-*/^(),% \n\0²⁻−α٣'[", "**", "min(", "exp(", "pi", "9e9"]
    for _ in range(5000):
        try:
            expression = parse("".join(source.choices(pieces, k=source.randint(0, 8))))
            outcomes.add(expression.build({name: ca.SX.sym("s") for name in expression.names}).shape)
        except InputError:
            outcomes.add("refused")
    assert outcomes == {(1, 1), "refused"}
