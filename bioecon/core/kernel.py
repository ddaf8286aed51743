"""CasADi expressions evaluated straight into NumPy arrays, at many points in one call."""

import functools
import threading
from collections.abc import Callable, Sequence
from typing import Any, ParamSpec, TypeVar

import casadi as ca
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
P = ParamSpec("P")
T = TypeVar("T")

_CASADI = threading.RLock()


def exclusive(function: Callable[P, T]) -> Callable[P, T]:
    """Run one thread at a time: CasADi's symbols and our cached solvers are not thread-safe.

    NumPy's floating-point warnings are off inside, as searches expect trial points to overflow and test for it.
    """

    @functools.wraps(function)
    def locked(*args: P.args, **kwargs: P.kwargs) -> T:
        with _CASADI, np.errstate(all="ignore"):
            return function(*args, **kwargs)

    return locked


class Kernel:
    """A function of column vectors. Leading axes of the arguments broadcast and lead every result.

    An argument's last axis holds its vector; a plain number serves for a vector of one. Results have the shape
    (..., rows) for the `outputs` and then (..., rows, columns) for the `matrices`.
    """

    def __init__(self, inputs: Sequence[ca.SX], outputs: Sequence[ca.SX], matrices: Sequence[ca.SX] = ()) -> None:
        self._sizes = [symbol.numel() for symbol in inputs]
        self._shapes = [(output.numel(),) for output in outputs] + [matrix.shape for matrix in matrices]
        dense = [ca.densify(ca.vec(output)) for output in [*outputs, *(matrix.T for matrix in matrices)]]
        self.function = ca.Function("kernel", list(inputs), dense)
        self._mapped = functools.lru_cache(maxsize=64)(self._map)

    def _map(self, count: int) -> tuple[Any, ...]:
        mapped = self.function.map(count)
        return mapped, *mapped.buffer()

    def __call__(self, *arguments: Any) -> list[Array]:
        arrays = [np.atleast_1d(np.asarray(argument, dtype=float)) for argument in arguments]
        lead = np.broadcast_shapes(*(array.shape[:-1] for array in arrays))
        results = [np.empty((*lead, *shape)) for shape in self._shapes]
        if count := int(np.prod(lead)):
            _, buffer, evaluate = self._mapped(count)
            inputs = [np.empty((*lead, size)) for size in self._sizes]
            for index, (full, array) in enumerate(zip(inputs, arrays, strict=True)):
                full[...] = array
                buffer.set_arg(index, full.reshape(-1).data)
            for index, result in enumerate(results):
                buffer.set_res(index, result.reshape(-1).data)
            evaluate()
        return results

    def bind(self) -> tuple[list[Array], list[Array], Callable[[], None]]:
        """Argument arrays, result arrays and a call from the first to the second, for use in a tight loop."""
        arguments, results = [np.zeros(size) for size in self._sizes], [np.zeros(shape) for shape in self._shapes]
        buffer, evaluate = self.function.buffer()
        for index, argument in enumerate(arguments):
            buffer.set_arg(index, argument.data)
        for index, result in enumerate(results):
            buffer.set_res(index, result.reshape(-1).data)
        evaluate.keeps_alive = buffer, arguments, results
        return arguments, results, evaluate
