"""Many symmetric positive definite systems at once, each banded but for a few full rows and columns:

    | T   Bᵀ | | x |   | f |        T: nodes × nodes, banded
    | B   C  | | y | = | g |        B: extras × nodes,  C: extras × extras

Both estimators lead to this form, with x the log stock at each time and y a few numbers that touch them all. Block
elimination through the Schur complement S = C - B T⁻¹ Bᵀ takes time in proportion to the nodes. The cases are laid end
to end as one long banded matrix, so LAPACK is called once for them all. Every array leads with the case.
"""

import numpy as np
from scipy.linalg import lapack

from bioecon.core.kernel import Array


class Bordered:
    """The factored matrices. `sound` is false for a case that is not finite or not positive definite."""

    def __init__(self, bands: Array, border: Array, corner: Array) -> None:
        """`bands[case, node, d]` is T's entry d rows below the diagonal. It is overwritten."""
        self.sound = np.isfinite(bands.sum(axis=(1, 2)) + border.sum(axis=(1, 2)))
        self._root = self._factor(bands)
        self._border = border if self.sound.all() else np.where(self.sound[:, None, None], border, 0)
        self._eliminated = self._solve_chain(self._border)
        schur = corner - self._border @ self._eliminated.transpose(0, 2, 1)
        sign, self._log_det_schur = np.linalg.slogdet(schur)
        self.sound &= (sign > 0) & np.isfinite(self._log_det_schur)
        self.schur = np.where(self.sound[:, None, None], schur, np.eye(corner.shape[-1]))

    def _factor(self, bands: Array) -> Array:
        """The bands of L in T = L Lᵀ, with the identity standing in for each unsound case."""
        identity, start = np.eye(bands.shape[2])[0], 0
        bands[~self.sound] = identity
        while start < len(bands):
            _, failed_at = lapack.dpbtrf(_end_to_end(bands[start:]), lower=True, overwrite_ab=True)
            if not failed_at:
                break
            case = start + (failed_at - 1) // bands.shape[1]
            self.sound[case], bands[case], start = False, identity, case + 1
        return bands

    def _solve_chain(self, right: Array) -> Array:
        """T⁻¹ applied to each row of `right`, which is cases × rows × nodes."""
        cases, rows, nodes = right.shape
        stacked = np.array(right.transpose(1, 0, 2), order="C").reshape(rows, -1).T
        solved, _ = lapack.dpbtrs(_end_to_end(self._root), stacked, lower=True, overwrite_b=True)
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
        return np.where(self.sound, 2 * np.log(self._root[..., 0]).sum(axis=1) + self._log_det_schur, np.nan)

    def draw(self, random: np.random.Generator) -> tuple[Array, Array]:
        """x and y from the normal distribution, of mean zero, whose precision is the matrix."""
        root = np.linalg.cholesky(self.schur).transpose(0, 2, 1)
        y = np.linalg.solve(root, random.standard_normal((*root.shape[:2], 1)))[..., 0]
        normal = random.standard_normal(self._root.shape[:2])
        alone, _ = lapack.dtbtrs(_end_to_end(self._root), normal.reshape(-1, 1), uplo="L", trans="T")
        return alone.reshape(normal.shape) - (y[:, None] @ self._eliminated)[:, 0], y


def _end_to_end(bands: Array) -> Array:
    """A view of all the cases in LAPACK's band storage."""
    return bands.reshape(-1, bands.shape[2]).T
