"""The coordinates z in which paths are computed. The user's units drop out of them.

A species' stock is x = unit * (exp(z) - shift), so that it cannot turn negative by an integrator's error. The shift is
zero unless the stock can leave zero or reach it, as with immigration or a mine. Any other state is x = unit * z.
"""

import functools
from dataclasses import dataclass

import casadi as ca
import numpy as np

from bioecon.core.kernel import Array
from bioecon.problem import TINY, Model, Problem, column, model_of, numbers_of, structure

ABSENT = -150.0
"""Equations see no log stock below this, so that per-capita rates and their derivatives stay finite."""
SHIFT = 0.01
"""Of a stock that can leave zero, as a share of its unit. Well below the shift, z is linear in the stock."""
EXHAUSTIBLE_SHIFT = 1.0
"""A stock that runs out does so at a finite speed, which a small shift would make into a cliff."""


class Coordinates:
    """The model's expressions in z. The symbol `frame` holds the numbers of a `Frame`."""

    def __init__(self, model: Model) -> None:
        self.model, count = model, len(model.species)
        self.z, self.unit, self.shift, self.present = (ca.SX.sym(name, len(model.x_names)) for name in "zusp")
        self.frame = ca.vertcat(self.unit, self.shift, self.present)
        self.size = self.unit * ca.vertcat(
            ca.exp(ca.fmax(self.z[:count, 0], ABSENT)), ca.SX.ones(self.z.numel() - count)
        )
        """dx/dz."""
        self.stock = column(self._stock(i) for i in range(len(model.x_names)))
        self.speed = self.speed_of(model.rate)
        """dz/dt, once `stock` is put for the model's x."""

    def speed_of(self, rate: ca.SX) -> ca.SX:
        # Cancelling the stock by hand, where that is possible, halves the work of every derivative.
        return column(
            rate[i] / self.size[i] if known is None else known for i, known in enumerate(self.model.per_capita)
        )

    def _stock(self, i: int) -> ca.SX:
        if i >= len(self.model.species):
            return self.unit[i] * self.z[i] + TINY
        return self.size[i] - self.unit[i] * self.shift[i] if self.model.per_capita[i] is None else self.size[i]


coordinates = functools.lru_cache(maxsize=32)(Coordinates)


@dataclass(frozen=True, eq=False)
class Frame:
    unit: Array
    shift: Array
    present: Array
    """False for a species that starts at zero and must stay there."""
    logarithmic: Array
    """True for a species, and false for any other state."""

    @classmethod
    def of(cls, problem: Problem, initial: Array | None = None) -> "Frame":
        found, model = structure(problem), model_of(problem)
        stock = numbers_of(problem).initial if initial is None else initial
        species = np.arange(len(model.x_names)) < len(model.species)
        shifted = species & (~found.absorbing | found.exhaustible) & [known is None for known in model.per_capita]
        shift = shifted * np.where(found.exhaustible, EXHAUSTIBLE_SHIFT, SHIFT)
        return cls(found.stock, shift, (stock > 0) | ~found.absorbing | found.exhaustible, species)

    @property
    def numbers(self) -> Array:
        return np.concatenate(np.broadcast_arrays(self.unit, self.shift, self.present), axis=-1)

    def z(self, stock: Array) -> Array:
        size = stock / self.unit + self.shift
        return np.where(self.logarithmic, np.log(size, out=np.full(size.shape, ABSENT), where=size > 0), size)

    def slope(self, z: Array) -> Array:
        """dx/dz, in units of the state."""
        return np.exp(np.where(self.logarithmic, z, 0))

    def stock(self, z: Array) -> Array:
        size = self.slope(z)
        species = np.where(size > self.shift * (1 + 1e-14), size - self.shift, 0 * z + 0.0)
        return self.present * self.unit * np.where(self.logarithmic, species, z)
