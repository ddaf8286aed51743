"""Cancelling a symbol from an expression, so that x * (1/x) or x*(1 - x)/x has a value and derivatives at x = 0."""

from collections.abc import Iterable, Iterator

import casadi as ca

TINY = 1e-100
"""Stands in for zero where an expression such as x*log(K/x) has only a limit there."""

_DEEPEST = 400
"""Expressions nested deeper than this are left as they are, which keeps within Python's recursion limit."""
_TERMWISE = (ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_TWICE)
_Seen = dict[int, ca.SX | None]
"""The outcome for each part. Definitions share parts, so that 40 of them can be reached in 2^40 ways."""


def column(items: Iterable[ca.SX]) -> ca.SX:
    return ca.vertcat(ca.SX(0, 1), *items)


def operations(expressions: Iterable[ca.SX]) -> Iterator[ca.SX]:
    """Each distinct part of some scalar expressions, once."""
    left, seen = list(expressions), set[int]()
    while left:
        node = left.pop()
        if node.nnz() and node.element_hash() not in seen:
            seen.add(node.element_hash())
            left += _parts(node)
            yield node


def _parts(expression: ca.SX) -> list[ca.SX]:
    return [expression.dep(k) for k in range(expression.n_dep())]


def _rebuilt(expression: ca.SX, parts: list[ca.SX]) -> ca.SX:
    return ca.SX.binary(expression.op(), *parts) if len(parts) == 2 else ca.SX.unary(expression.op(), *parts)


def cofactor(product: ca.SX, symbol: ca.SX) -> ca.SX | None:
    """product / symbol without a division, if the symbol is a factor of every term."""
    return _cofactor(product, symbol, 0, {})


def _cofactor(product: ca.SX, symbol: ca.SX, depth: int, seen: _Seen) -> ca.SX | None:
    if product.is_leaf() or depth > _DEEPEST:
        return ca.SX(1) if ca.is_equal(product, symbol) else product if product.is_zero() else None
    if (key := product.element_hash()) in seen:
        return seen[key]
    seen[key], operation, parts = None, product.op(), _parts(product)
    if operation in (ca.OP_MUL, ca.OP_SQ):
        for one, other in zip(parts, parts[::-1]):
            if (rest := _cofactor(one, symbol, depth + 1, seen)) is not None:
                seen[key] = rest * other
                break
    elif operation in (*_TERMWISE, ca.OP_DIV):
        for k in range(1 if operation == ca.OP_DIV else len(parts)):
            if (rest := _cofactor(parts[k], symbol, depth + 1, seen)) is None:
                return None
            parts[k] = rest
        seen[key] = _rebuilt(product, parts)
    return seen[key]


def over(expression: ca.SX, symbol: ca.SX) -> ca.SX:
    """expression / symbol, which at zero is its limit."""
    rest = cofactor(expression, symbol)
    return ca.substitute(expression / symbol, symbol, symbol + TINY) if rest is None else rest


def times(expression: ca.SX, symbol: ca.SX) -> ca.SX:
    """expression * symbol, with any division by the symbol cancelled."""
    cancelled = _undivided(expression, symbol, 0, {}) if ca.depends_on(expression, symbol) else None
    return expression * symbol if cancelled is None else cancelled


def _undivided(expression: ca.SX, symbol: ca.SX, depth: int, seen: _Seen) -> ca.SX | None:
    """expression * symbol if that cancels a division, and otherwise None."""
    if expression.is_leaf() or depth > _DEEPEST:
        return None
    if (key := expression.element_hash()) in seen:
        return seen[key]
    seen[key], operation, parts = None, expression.op(), _parts(expression)
    if operation in (ca.OP_DIV, ca.OP_INV) and (rest := cofactor(parts[-1], symbol)) is not None:
        seen[key] = (parts[0] if operation == ca.OP_DIV else 1) / rest
    elif operation in (*_TERMWISE, ca.OP_MUL, ca.OP_DIV):
        found = []
        for part in parts[:1] if operation == ca.OP_DIV else parts:  # a comprehension would double the stack's depth
            found.append(_undivided(part, symbol, depth + 1, seen))
        first = next((k for k, part in enumerate(found) if part is not None), None)
        if first is None:
            return None
        if operation in _TERMWISE:
            parts = [old * symbol if new is None else new for old, new in zip(parts, found)]
        else:
            parts[first] = found[first]
        seen[key] = _rebuilt(expression, parts)
    return seen[key]


def finite_limit(expression: ca.SX, variable: ca.SX) -> ca.SX:
    """The value as a variable, which already has `TINY` added, goes to zero. It is 0 if that value is infinite."""
    nearest, near = (ca.substitute(expression, variable, ca.SX(level)) for level in (0, TINY**0.5))
    return ca.if_else(ca.fabs(nearest) < 1.001 * ca.fabs(near), nearest, 0)
