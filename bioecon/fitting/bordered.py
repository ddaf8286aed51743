"""Many symmetric positive definite systems at once, each tridiagonal with a few full rows and columns:

    | T   Bᵀ | | x |   | f |        T: nodes × nodes, tridiagonal
    | B   C  | | y | = | g |        B: extras × nodes,  C: extras × extras

Both estimators lead to this form, with x the log stock at each time and y a few numbers that touch them all. Block
elimination through the Schur complement S = C - B T⁻¹ Bᵀ takes time in proportion to the nodes. The cases are laid end
to end as one long tridiagonal matrix, so LAPACK is called once for them all. Every array leads with the case.
"""

import numpy as np
from scipy.linalg import lapack

from bioecon.core.kernel import Array


class Bordered:
    """The factored matrices. `sound` is false for a case that is not finite or not positive definite."""

    def __init__(self, diagonal: Array, beside: Array, border: Array, corner: Array) -> None:
        """`beside` is T's subdiagonal, cases × (nodes - 1)."""
        self.sound = np.isfinite(diagonal.sum(axis=1) + beside.sum(axis=1) + border.sum(axis=(1, 2)))
        self._pivots, self._multipliers = self._factor(diagonal, beside)
        self._border = border if self.sound.all() else np.where(self.sound[:, None, None], border, 0)
        self._eliminated = self._solve_chain(self._border)
        schur = corner - self._border @ self._eliminated.transpose(0, 2, 1)
        self.sound &= np.isfinite(schur).all(axis=(1, 2))
        self.sound &= np.linalg.slogdet(np.nan_to_num(schur)).sign > 0
        self.schur = np.where(self.sound[:, None, None], schur, np.eye(corner.shape[-1]))

    def _factor(self, diagonal: Array, beside: Array) -> tuple[Array, Array]:
        """T = L D Lᵀ, with the identity standing in for each unsound case."""
        pivots, multipliers = diagonal.copy(), np.zeros(diagonal.shape)
        multipliers[:, :-1] = beside
        pivots[~self.sound], multipliers[~self.sound] = 1, 0
        start = 0
        while start < len(pivots):
            rest = pivots[start:].ravel(), multipliers[start:].ravel()[:-1]
            *_, failed_at = lapack.dpttrf(*rest, overwrite_d=True, overwrite_e=True)
            if not failed_at:
                break
            case = start + (failed_at - 1) // pivots.shape[1]
            self.sound[case], pivots[case], multipliers[case] = False, 1, 0
            start = case + 1
        return pivots, multipliers

    def _solve_chain(self, right: Array) -> Array:
        """T⁻¹ applied to each row of `right`, which is cases × rows × nodes."""
        cases, rows, nodes = right.shape
        stacked = np.array(right.transpose(1, 0, 2), order="C").reshape(rows, -1).T
        solved, _ = lapack.dpttrs(self._pivots.ravel(), self._multipliers.ravel()[:-1], stacked, overwrite_b=True)
        return solved.T.reshape(rows, cases, nodes).transpose(1, 0, 2)

    def solve(self, f: Array, g: Array) -> tuple[Array, Array]:
        """x and y; nan for an unsound case."""
        # A nan would spread from its own case to all the others.
        usable = (self.sound & np.isfinite(f.sum(axis=1)))[:, None]
        alone = self._solve_chain(np.where(usable, f, 0)[:, None])[:, 0]
        y = np.linalg.solve(self.schur, g[..., None] - self._border @ alone[..., None])[..., 0]
        y = np.where(usable, y, np.nan)
        return alone - (y[:, None] @ self._eliminated)[:, 0], y

    def log_determinant(self) -> Array:
        return np.where(self.sound, np.log(self._pivots).sum(axis=1) + np.linalg.slogdet(self.schur).logabsdet, np.nan)

    def draw(self, random: np.random.Generator) -> tuple[Array, Array]:
        """x and y from the normal distribution, of mean zero, whose precision is the matrix."""
        root = np.linalg.cholesky(self.schur).transpose(0, 2, 1)
        y = np.linalg.solve(root, random.standard_normal((*root.shape[:2], 1)))[..., 0]
        # L √D z has covariance T, so T⁻¹ of it has covariance T⁻¹.
        shocks = np.sqrt(self._pivots) * random.standard_normal(self._pivots.shape)
        shocks[:, 1:] += (self._multipliers * shocks)[:, :-1]
        return self._solve_chain(shocks[:, None])[:, 0] - (y[:, None] @ self._eliminated)[:, 0], y
