"""Arithmetic as users write it, parsed to a postfix program that only CasADi operations can run."""

import functools
import math
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn

import casadi as ca

from bioecon.core import limits
from bioecon.core.errors import InputError, suggestion


def _unary(code: int) -> Callable[..., Any]:
    return functools.partial(ca.SX.unary, code)


def _binary(code: int) -> Callable[..., Any]:
    """The same as CasADi's operators, which take seven times as long to work out their operands' types."""
    return functools.partial(ca.SX.binary, code)


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "exp": _unary(ca.OP_EXP),
    "log": _unary(ca.OP_LOG),
    "sqrt": _unary(ca.OP_SQRT),
    "sin": _unary(ca.OP_SIN),
    "cos": _unary(ca.OP_COS),
    "tanh": _unary(ca.OP_TANH),
    "abs": _unary(ca.OP_FABS),
    "min": lambda *values: functools.reduce(_binary(ca.OP_FMIN), values),
    "max": lambda *values: functools.reduce(_binary(ca.OP_FMAX), values),
}
_OPERATIONS: dict[str, Callable[..., Any]] = {
    **FUNCTIONS,
    "+": _binary(ca.OP_ADD),
    "-": _binary(ca.OP_SUB),
    "*": _binary(ca.OP_MUL),
    "/": _binary(ca.OP_DIV),
    "^": _binary(ca.OP_POW),
    "negate": _unary(ca.OP_NEG),
}
_PASTED = str.maketrans("−–—‐‑×·⋅∙∗÷∕⁄", "-----*****///")
_RELATIONS = {"<=": "<=", "≤": "<=", "⩽": "<=", ">=": ">=", "≥": ">=", "⩾": ">=", "==": "=="}
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻"
_LOWERED = str.maketrans(_RAISED, "0123456789-")
_NAME = rf"[^\W\d{_RAISED}](?:[^\W{_RAISED}]|[\u0300-\u036f])*"
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?:\s?%)?)"
    rf"|(?P<raised>⁻?[{_RAISED[:-1]}]+)|(?P<name>(?:(?:effort|catch)\.)?{_NAME})|(?P<sign>\*\*|\S)"
)


def is_name(text: str) -> bool:
    """Whether an expression could refer to `text`."""
    return re.fullmatch(_NAME, text) is not None


@dataclass(frozen=True)
class Expression:
    """A postfix program of numbers, names and (operation, number of operands)."""

    program: tuple[float | str | tuple[str, int], ...]

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(step for step in self.program if isinstance(step, str)))

    def build(self, symbols: Mapping[str, ca.SX], functions: Mapping[str, Callable[..., Any]] | None = None) -> ca.SX:
        """The expression in these symbols. `functions` replaces some of the usual ones."""
        operations = {**_OPERATIONS, **functions} if functions else _OPERATIONS
        stack: list[ca.SX] = []
        for step in self.program:
            if isinstance(step, tuple):
                operation, count = step
                stack[-count:] = [operations[operation](*stack[-count:])]
            else:
                stack.append(symbols[step] if isinstance(step, str) else ca.SX(step))
        return stack[0]


@functools.lru_cache(maxsize=limits.PARAMETERS + 4096)  # loading asks for each text several times
def parse(text: str) -> Expression:
    limits.require_at_most(len(text), limits.EXPRESSION_LENGTH, "characters in one expression")
    return _Parser(unicodedata.normalize("NFC", text)).parse()


def split_relation(text: str) -> tuple[str, str, str]:
    """The two sides of a constraint, and the <=, >= or == between them."""
    limits.require_at_most(len(text), limits.EXPRESSION_LENGTH, "characters in one expression")
    parts = re.split(r"([<>=≤≥⩽⩾≠!]+)", text)
    if len(parts) != 3:
        advice = "Give each comparison a table of its own." if parts[1:] else 'Write it as in "cod >= 750".'
        raise InputError(f"a constraint has one of <=, >= and ==. {advice}")
    left, sign, right = parts
    if sign not in _RELATIONS:
        meant = "<=" if "<" in sign else ">=" if ">" in sign else "=="
        raise InputError(f"'{sign}' is not a comparison that a constraint can use. Write {meant}.")
    for side in (left, right):
        parse(side)
    return left, _RELATIONS[sign], right


class _Token(NamedTuple):
    kind: str
    text: str
    column: int


def _tokens(text: str) -> Iterator[_Token]:
    for match in _TOKEN.finditer(text.translate(_PASTED)):
        if match.lastgroup == "raised":
            yield _Token("sign", "^", match.start())
            yield _Token("number", match[0].translate(_LOWERED), match.start())
        else:
            yield _Token(match.lastgroup or "", "^" if match[0] == "**" else match[0], match.start())
    yield _Token("end", "", len(text))


class _Parser:
    """Recursive descent, in which powers bind tighter than signs and group from the right."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = _tokens(text)
        self.next = next(self.tokens)
        self.program: list[float | str | tuple[str, int]] = []
        self.depth = 0

    def parse(self) -> Expression:
        self.sum()
        self.close("")
        return Expression(tuple(self.program))

    def take(self) -> _Token:
        token, self.next = self.next, next(self.tokens, self.next)
        return token

    def sum(self) -> None:
        self.product()
        while self.next.text in ("+", "-"):
            sign = self.take().text
            self.product()
            self.program.append((sign, 2))

    def product(self) -> None:
        self.factor()
        while self.next.text in ("*", "/"):
            sign = self.take().text
            self.factor()
            self.program.append((sign, 2))

    def factor(self) -> None:
        self.depth += 1
        if self.depth > limits.EXPRESSION_NESTING:
            self.fail(self.next, f"nesting is past the limit of {limits.EXPRESSION_NESTING} levels. Simplify it.")
        if self.next.text in ("+", "-"):
            sign = self.take().text
            self.factor()
            if sign == "-":
                self.program.append(("negate", 1))
        else:
            self.atom()
            if self.next.text == "^":
                self.take()
                self.factor()
                self.program.append(("^", 2))
        self.depth -= 1

    def atom(self) -> None:
        token = self.take()
        if token.kind == "number":
            value = float(token.text.rstrip("%")) / (100 if token.text.endswith("%") else 1)
            if math.isinf(value):
                self.fail(token, "this number is too large. Rescale the units.")
            self.program.append(value)
        elif token.kind == "name" and (self.next.text == "(" or token.text in FUNCTIONS):
            self.call(token)
        elif token.kind == "name":
            self.program.append(math.pi if token.text == "pi" else token.text)
        elif token.text == "(":
            self.sum()
            self.close(")")
        else:
            found = f"found {token.text!r}" if token.text else "the expression ends"
            self.fail(token, f"expected a number, a name or '(', but {found}.")

    def call(self, name: _Token) -> None:
        if name.text not in FUNCTIONS:
            hint = "The natural logarithm is 'log'." if name.text == "ln" else suggestion(name.text, FUNCTIONS)
            self.fail(name, f"'{name.text}' is not a function. To multiply, write {name.text}*(...). {hint}")
        if self.take().text != "(":
            self.fail(name, f"'{name.text}' is a function. Write {name.text}(...).")
        count, several = 1, name.text in ("min", "max")
        self.sum()
        while several and self.next.text == ",":
            self.take()
            self.sum()
            count += 1
        self.close(")")
        if several and count < 2:
            self.fail(name, f"{name.text} needs two or more values, as in {name.text}(a, b).")
        self.program.append((name.text, count))

    def close(self, expected: str) -> None:
        token = self.take()
        if token.text == expected:
            return
        if token.kind in ("number", "name") or token.text == "(":
            self.fail(token, f"an operator is missing before '{token.text}'. Write 2*x, not 2x, and 1000, not 1 000.")
        faults = {
            ",": "unexpected comma. Write decimals with a point (0.5), with no thousands separator.",
            "": "a '(' is never closed. Add ')'.",
            ")": "this ')' closes nothing. Remove it, or add '('.",
        }
        self.fail(token, faults.get(token.text, f"unexpected {token.text!r}. The operators are + - * / ^."))

    def fail(self, token: _Token, message: str) -> NoReturn:
        start = max(0, token.column - 50)
        shown = re.sub(r"\s", " ", self.text[start : token.column + 30])
        raise InputError(f"{message}\n    {shown}\n    {' ' * (token.column - start)}^")
