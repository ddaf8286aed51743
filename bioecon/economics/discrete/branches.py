"""Expressions with corners, rewritten as smooth branches (the abs-normal form of Griewank).

Each max(a, b), min(a, b) or abs that a decision can move becomes θa + (1 - θ)b. The true value has θ = 1 where the
corner's `gap` is positive, and θ = 0 where it is negative. So a solver can hold θ fixed, keep (2θ - 1)·gap ≥ 0 as a
constraint, and come to rest exactly on a corner, where an optimum often lies.
"""

from dataclasses import dataclass

import casadi as ca

from bioecon.problem import column

_CORNERS = (ca.OP_FMAX, ca.OP_FMIN, ca.OP_FABS)


@dataclass(frozen=True, eq=False)
class Branches:
    theta: ca.SX
    values: list[ca.SX]
    """The expressions in θ."""
    gap: ca.SX
    """In θ too, since one corner may lie inside another."""
    true_gap: ca.SX


@dataclass(frozen=True, eq=False)
class _Node:
    true: ca.SX
    smooth: ca.SX
    movable: bool


def no_branches(expressions: list[ca.SX]) -> Branches:
    return Branches(ca.SX(0, 1), expressions, ca.SX(0, 1), ca.SX(0, 1))


def branches(expressions: list[ca.SX], movable: ca.SX, given: ca.SX) -> Branches:
    """Rewrite column vectors that depend on the symbols `movable` and `given`."""
    inputs = [movable, given]
    program = ca.Function("program", inputs, ca.cse([ca.densify(part) for part in expressions]))
    values = [ca.SX(part.numel(), 1) for part in expressions]
    work: dict[int, _Node] = {}
    thetas, gaps, true_gaps = [], [], []
    for k in range(program.n_instructions()):
        operation, sources, targets = (
            program.instruction_id(k),
            program.instruction_input(k),
            program.instruction_output(k),
        )
        if operation == ca.OP_OUTPUT:
            values[targets[0]][targets[1]] = work[sources[0]].smooth
        elif operation == ca.OP_CONST:
            constant = ca.SX(program.instruction_constant(k))
            work[targets[0]] = _Node(constant, constant, False)
        elif operation == ca.OP_INPUT:
            symbol = inputs[sources[0]][sources[1]]
            work[targets[0]] = _Node(symbol, symbol, sources[0] == 0)
        else:
            true, smooth = [work[i].true for i in sources], [work[i].smooth for i in sources]
            moves = any(work[i].movable for i in sources)
            if moves and operation in _CORNERS:
                thetas.append(ca.SX.sym("theta"))
                gaps.append(_gap(operation, smooth))
                true_gaps.append(_gap(operation, true))
                first, second = _sides(smooth)
                value = thetas[-1] * first + (1 - thetas[-1]) * second
            else:
                value = _apply(operation, smooth)
            work[targets[0]] = _Node(_apply(operation, true), value, moves)
    return Branches(column(thetas), [ca.densify(part) for part in values], column(gaps), column(true_gaps))


def _apply(operation: int, parts: list[ca.SX]) -> ca.SX:
    return ca.SX.binary(operation, *parts) if len(parts) == 2 else ca.SX.unary(operation, *parts)


def _sides(parts: list[ca.SX]) -> tuple[ca.SX, ca.SX]:
    return parts[0], parts[1] if len(parts) == 2 else -parts[0]


def _gap(operation: int, parts: list[ca.SX]) -> ca.SX:
    first, second = _sides(parts)
    return second - first if operation == ca.OP_FMIN else first - second
