"""Log-stock coordinates, in which no stock can turn negative and the user's units drop out.

A stock is x = unit * (exp(z) - shift). The shift is zero unless the species can leave zero, as with immigration.
"""

import functools
from dataclasses import dataclass

import casadi as ca
import numpy as np

from bioecon.core.kernel import Array
from bioecon.problem import Model, Problem, column, model_of, numbers_of, structure

ABSENT = -150.0
"""Equations see no log stock below this, so that per-capita rates and their derivatives stay finite."""


class LogStocks:
    """The model's expressions in z. The symbol `frame` holds the numbers of a `Frame`."""

    def __init__(self, model: Model) -> None:
        self.z, unit, self.shift, self.present = (ca.SX.sym(name, len(model.species)) for name in "zusp")
        self.frame = ca.vertcat(unit, self.shift, self.present)
        plain = [rest is not None for rest in model.cofactors]
        size = unit * ca.exp(ca.fmax(self.z, ABSENT))
        self.unit, self.size = unit, size
        self.stock = column(size[i] if flag else size[i] - unit[i] * self.shift[i] for i, flag in enumerate(plain))
        # Cancelling the stock by hand, where that is possible, halves the work of every derivative.
        self.speed = column(
            model.rate[i] / size[i] if rest is None else rest - model.mortality[i]
            for i, rest in enumerate(model.cofactors)
        )
        """dz/dt, once `stock` is put for the model's x."""


log_stocks = functools.lru_cache(maxsize=32)(LogStocks)


@dataclass(frozen=True, eq=False)
class Frame:
    unit: Array
    shift: Array
    present: Array
    """False for a species that starts at zero and must stay there."""

    @classmethod
    def of(cls, problem: Problem, initial: Array | None = None) -> "Frame":
        found = structure(problem)
        stock = numbers_of(problem).initial if initial is None else initial
        shifted = ~found.absorbing & [rest is None for rest in model_of(problem).cofactors]
        return cls(found.stock, 0.01 * shifted, (stock > 0) | ~found.absorbing)

    @property
    def numbers(self) -> Array:
        return np.concatenate(np.broadcast_arrays(self.unit, self.shift, self.present), axis=-1)

    def log(self, stock: Array) -> Array:
        size = stock / self.unit + self.shift
        return np.log(size, out=np.full(size.shape, ABSENT), where=size > 0)

    def stock(self, z: Array) -> Array:
        return (
            self.present
            * self.unit
            * np.where(np.exp(z) > self.shift * (1 + 1e-14), np.exp(z) - self.shift, 0 * z + 0.0)
        )
