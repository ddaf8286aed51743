"""CasADi expressions evaluated straight into NumPy arrays, at many points in one call."""

import functools
import math
import threading
from collections.abc import Callable, Sequence
from typing import Any, ParamSpec, TypeVar

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from bioecon.core.interrupts import Interruptible
from bioecon.core.vectorized import vectorized

Array = NDArray[Any]
P = ParamSpec("P")
T = TypeVar("T")

_CASADI = threading.RLock()
_CHUNK = 2**17
"""The most numbers, in and out, of one call to CasADi, whose mapped functions are kept and grow with it."""
_MANY = range(400, 200_000)
"""For so many points NumPy is the faster, and its working arrays are not yet large."""


def exclusive(function: Callable[P, T]) -> Callable[P, T]:
    """Run one thread at a time: CasADi's symbols and our cached solvers are not thread-safe.

    NumPy's floating-point warnings are off inside, as searches expect trial points to overflow and test for it.
    Ctrl-C always ends the call, though CasADi would swallow it.
    """

    @functools.wraps(function)
    def locked(*args: P.args, **kwargs: P.kwargs) -> T:
        with Interruptible(), _CASADI, np.errstate(all="ignore"):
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
        self._chunk = max(1, _CHUNK // max(1, self.function.nnz_in() + self.function.nnz_out()))
        # With no reference to self, a kernel is freed at once. The cycle collector cannot see CasADi's memory.
        self._mapped = functools.lru_cache(maxsize=64)(functools.partial(_mapped, self.function))

    def __call__(self, *arguments: Any) -> list[Array]:
        return self._by_casadi(*_gathered(arguments))

    def _by_casadi(self, lead: tuple[int, ...], arrays: list[Array]) -> list[Array]:
        results, count = [np.empty((*lead, *shape)) for shape in self._shapes], math.prod(lead)
        if count > self._chunk:
            self._evaluate_in_chunks(lead, arrays, results)
        elif count:
            self._evaluate(lead, arrays, results)
        return results

    def many(self, *arguments: Any) -> list[Array]:
        """As a call, but by NumPy where there are enough points for that to be faster. The last digit may differ."""
        lead, arrays = _gathered(arguments)
        if math.prod(lead) not in _MANY:
            return self._by_casadi(lead, arrays)
        arrays = [np.broadcast_to(array, (*array.shape[:-1], size)) for array, size in zip(arrays, self._sizes)]
        results = [np.moveaxis(np.empty((math.prod(shape), *lead)), 0, -1) for shape in self._shapes]
        with np.errstate(all="ignore"):
            vectorized(self.function, arrays, results, fixed=range(len(arrays)))()
        return [result.reshape(*lead, *shape) for result, shape in zip(results, self._shapes)]

    def _evaluate(self, lead: tuple[int, ...], arrays: list[Array], results: list[Array]) -> None:
        inputs, count = [np.empty((*lead, size)) for size in self._sizes], math.prod(lead)
        for full, array in zip(inputs, arrays, strict=True):
            full[...] = array
        # Mapping a function costs as much as evaluating it, so a few small maps serve every count, with an overlap.
        block = count if count < 8 else 1 << min(count // 2, max(self._chunk // 8, 1)).bit_length() - 1
        _, buffer, evaluate = self._mapped(block)
        inputs, results = ([part.reshape(count, part.size // count) for part in parts] for parts in (inputs, results))
        for first in [*range(0, count - block, block), count - block]:
            _connect(buffer, *([part[first : first + block] for part in parts] for parts in (inputs, results)))
            evaluate()

    def _evaluate_in_chunks(self, lead: tuple[int, ...], arrays: list[Array], results: list[Array]) -> None:
        count = math.prod(lead)
        arrays = [np.broadcast_to(array, (*lead, array.shape[-1])).reshape(count, array.shape[-1]) for array in arrays]
        results = [result.reshape(count, *shape) for result, shape in zip(results, self._shapes)]
        for first in range(0, count, self._chunk):
            rows, size = slice(first, first + self._chunk), min(self._chunk, count - first)
            self._evaluate((size,), [array[rows] for array in arrays], [result[rows] for result in results])

    def bind(self, *count: int) -> tuple[list[Array], list[Array], Callable[[], None]]:
        """Argument arrays, result arrays and a call from the first to the second, for use in a tight loop.

        With a `count`, the arrays have a row for each of so many points.
        """
        arguments = [np.zeros((*count, size)) for size in self._sizes]
        results = [np.zeros((*count, *shape)) for shape in self._shapes]
        function = self.function.map(*count) if count else self.function
        buffer, evaluate = function.buffer()
        _connect(buffer, arguments, results)
        evaluate.keeps_alive = function, buffer, arguments, results
        return arguments, results, evaluate


def _mapped(function: ca.Function, count: int) -> tuple[Any, ...]:
    mapped = function.map(count)
    return mapped, *mapped.buffer()


def _gathered(arguments: Sequence[Any]) -> tuple[tuple[int, ...], list[Array]]:
    """The leading axes that the arguments broadcast to, and the arguments as arrays."""
    arrays = [np.atleast_1d(np.asarray(argument, dtype=float)) for argument in arguments]
    return np.broadcast_shapes(*{array.shape[:-1] for array in arrays}), arrays


def _connect(buffer: Any, arguments: list[Array], results: list[Array]) -> None:
    # A slice of an empty array points outside its allocation, which CasADi takes for corruption.
    for index, argument in enumerate(arguments):
        if argument.size:
            buffer.set_arg(index, argument.reshape(-1).data)
    for index, result in enumerate(results):
        if result.size:
            buffer.set_res(index, result.reshape(-1).data)
