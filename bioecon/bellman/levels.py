"""The accuracy that a kind of problem can be solved to, and the grids, steps and menus that lead there."""

from bioecon.bellman.equations.form import MOST_STATES
from bioecon.bellman.follow import Care
from bioecon.bellman.solver import Level, Solver

_ACCURACY = {1: 1e-5, 2: 5e-4, 3: 2e-3}
_SCHEDULED_ACCURACY = 2e-4
"""With no noise to smooth it, a V that changes with time has moving corners, which limit how well it is followed."""
_WALLED_ACCURACY = 2e-3
"""A limit that must be met at a later date, or through other states, makes a wall in V which any grid blurs."""
_MISS, _FIRST_MISS = {1: 1e-3, 2: 2e-3, 3: 3e-3}, 0.01
"""By how much of its size a target that is priced may be missed. The value changes only with the square of that."""

# Cells along each axis. The first grid is only a start, and the last is the finest that memory and time allow.
_NOISY = {1: (64, 256, 512, 1024, 2048, 4096, 8192), 2: (24, 40, 64, 100, 160, 256), 3: (12, 16, 24, 36, 54, 72)}
_NOISY_STEPS = {1: (32, 64, 128, 256, 512, 1024, 2048, 3072), 2: (16, 24, 36, 54, 80, 120), 3: (8, 12, 18, 26, 38)}
_SPLIT = {1: (32, 64, 128, 256, 512, 1024), 2: (24, 36, 54, 80, 120, 180, 270), 3: (12, 18, 26, 38, 54)}
_CERTAIN = {1: (64, 512, 1536, 4096, 12288), 2: (32, 56, 96, 160, 256), 3: (16, 28, 44, 64)}
_CERTAIN_LAYERS = {1: (64, 256, 512, 1024, 2048, 4096), 2: (24, 48, 80, 128, 192), 3: (12, 20, 32, 48)}
_MOST_HELD_CELLS = 2048
_LAYER_SHARE = {1: 40.0, 2: 14.0, 3: 10.0}
"""Divided by the cells, the step in time as a share of the time in which things happen."""
_MOST_LAYERS = {1: 4000, 2: 600, 3: 150}
_SHORT_MENU, _LONG_MENU = 9, 25
_DECISIONS, _MORE_CARE = 200, 4
"""A path's decisions on the first grid that counts. Each later grid has so many times more, so that the estimate of
the error covers them too."""


class Levels:
    def __init__(self, solver: Solver) -> None:
        self.solver, self.system = solver, solver.system
        system = self.system
        indirect = system.on_states and (system.n > 1 or system.dates)
        self.walled = not system.noisy and bool(system.at_end or system.totals or indirect or system.sells_off)
        scheduled = system.span > 0 and not (system.noisy or system.hold)
        states = min(system.n + len(system.totals), MOST_STATES)
        self.accuracy = max(_ACCURACY[states], _WALLED_ACCURACY * self.walled, _SCHEDULED_ACCURACY * scheduled)
        if system.splits:
            self.cells = _SPLIT[system.n]
        elif system.noisy:
            self.cells = (_NOISY_STEPS if system.hold or system.span else _NOISY)[system.n]
            self.cells = tuple(cells for cells in self.cells if cells <= _MOST_HELD_CELLS or not system.hold)
        else:
            self.cells = (_CERTAIN_LAYERS if system.span else _CERTAIN)[system.n]
        self._diffusing = system.noisy and not (system.discrete or system.splits)

    def at(self, cells: int) -> Level:
        system, rank = self.system, self.cells.index(cells)
        step = self.solver.step(_LAYER_SHARE[system.n] / cells)
        step = max(step, system.span / _MOST_LAYERS[system.n] * self.cells[-1] / cells)
        miss = _MISS[system.n if system.noisy else 1] if rank else _FIRST_MISS
        if self._diffusing and system.hold:
            return Level(cells, step, self._held_menu(cells), 0, self.accuracy / 10, miss=miss)
        tolerance = self.accuracy / (30 if system.noisy else 10)
        # The box is tested on this grid, where what iteration leaves unsettled would pass for its effect.
        thorough = rank == 1
        if self._diffusing and system.n == 1 and thorough:
            tolerance /= 1000
        finer = _MORE_CARE ** max(rank - 1, 0)
        care = Care(min(_ACCURACY[system.n], _ACCURACY[2]) / 4 / finer, _DECISIONS * finer)
        return Level(cells, step, *self._search(), tolerance, rank > 0, thorough, miss, care)

    def _held_menu(self, cells: int) -> int:
        """It cannot be polished, so it grows with the grid, and the estimate of the error covers it too."""
        system = self.system
        count = (2 if system.linear.all() else 3) * cells**0.5 if system.m == 1 else cells ** (1 / system.m)
        return int(max(round(count), 3) ** system.m)

    def _search(self) -> tuple[int, int]:
        """The size of the menu, and the rounds of polishing."""
        system = self.system
        if self._diffusing:
            return (system.corner_menu, 0) if system.corner_menu else (_LONG_MENU, 2)
        if system.splits and not system.linear.all():
            # The value is the grid's own, and no finer grid would show what rough controls lose.
            return _LONG_MENU, 2
        if not system.hold:
            return _SHORT_MENU if system.corner_menu else _LONG_MENU, 2 if system.n == 1 and not system.span else 1
        # Each decision of a finite horizon is sought just once, and the cliff of an empty stock may mislead it.
        once = system.discrete and system.span and system.n == 1 and not system.corner_menu
        return _LONG_MENU, 6 if once else 3
