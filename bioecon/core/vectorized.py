"""A CasADi function run as a list of NumPy operations, each over many points at once.

CasADi interprets its instructions afresh for each point. For a thousand points, this is several times faster.
"""

import functools
from collections.abc import Callable, Collection, Sequence
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Operation = Callable[..., Any]
"""It takes its operands and then the array for its result."""


def _if_else_zero(condition: Array, value: Array, out: Array) -> None:
    out[...] = np.where(condition, value, 0.0)


_OPERATIONS: dict[int, Operation] = {
    ca.OP_ADD: np.add,
    ca.OP_SUB: np.subtract,
    ca.OP_MUL: np.multiply,
    ca.OP_DIV: np.divide,
    ca.OP_NEG: np.negative,
    ca.OP_INV: np.reciprocal,
    ca.OP_TWICE: lambda value, out: np.add(value, value, out),
    ca.OP_SQ: np.square,
    ca.OP_SQRT: np.sqrt,
    ca.OP_POW: np.power,
    ca.OP_CONSTPOW: np.power,
    ca.OP_EXP: np.exp,
    ca.OP_LOG: np.log,
    ca.OP_SIN: np.sin,
    ca.OP_COS: np.cos,
    ca.OP_TANH: np.tanh,
    ca.OP_FABS: np.absolute,
    ca.OP_FMIN: np.fmin,
    ca.OP_FMAX: np.fmax,
    ca.OP_LT: np.less,
    ca.OP_LE: np.less_equal,
    ca.OP_EQ: np.equal,
    ca.OP_NOT: np.logical_not,
    ca.OP_IF_ELSE_ZERO: _if_else_zero,
}


def _by_casadi(code: int, *arrays: Array) -> None:
    """Any rarer operation."""
    *operands, out = arrays
    columns = [ca.DM(np.broadcast_to(operand, out.shape).ravel()) for operand in operands]
    found = ca.DM.binary(code, *columns) if len(columns) == 2 else ca.DM.unary(code, *columns)
    out[...] = found.full().reshape(out.shape)


@functools.lru_cache(maxsize=64)
def _instructions(function: ca.Function) -> list[tuple[int, Any, list[int]]]:
    """Each one's code, what it reads and what it writes."""
    found = []
    for k in range(function.n_instructions()):
        code = function.instruction_id(k)
        sources = np.array(function.instruction_constant(k)) if code == ca.OP_CONST else function.instruction_input(k)
        found.append((code, sources, function.instruction_output(k)))
    return found


def vectorized(
    function: ca.Function, arguments: Sequence[Array], results: Sequence[Array], fixed: Collection[int]
) -> Callable[[], None]:
    """A call that fills `results` from whatever the `arguments` then hold.

    Each array has its entries along its last axis, and is best stored by columns. Other axes broadcast.
    What depends only on the arguments at the places `fixed` is worked out once, now.
    """
    program: list[tuple[Operation, tuple[Array, ...]]] = []
    held: dict[int, tuple[Array, bool]] = {}  # each of CasADi's registers, and whether it varies between calls
    spare: dict[tuple[int, tuple[int, ...]], Array] = {}
    for code, sources, targets in _instructions(function):
        if code == ca.OP_CONST:
            held[targets[0]] = sources, False
        elif code == ca.OP_INPUT:
            held[targets[0]] = arguments[sources[0]][..., sources[1]], sources[0] not in fixed
        elif code == ca.OP_OUTPUT:
            program.append((np.copyto, (results[targets[0]][..., targets[1]], held[sources[0]][0])))
        else:
            operands, varies = zip(*(held[source] for source in sources))
            operation = _OPERATIONS.get(code) or functools.partial(_by_casadi, code)
            out = np.empty(np.broadcast(*operands).shape)
            if any(varies):
                out = spare.setdefault((targets[0], out.shape), out)
                program.append((operation, (*operands, out)))
            else:
                operation(*operands, out)
            held[targets[0]] = out, any(varies)

    def evaluate() -> None:
        for operation, arrays in program:
            operation(*arrays)

    return evaluate
