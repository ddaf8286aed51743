"""Points where, for each i, w_i = 0 or F_i(w) = 0. A face is the set of unknowns that are not zero.

Ecological equilibria have this form, with w the stocks and F their per-capita growth. So does open access, which
adds each fleet's effort and its rent. A `signed` unknown, such as a state that is not a species, is on every face:
zero is a level like any other, and its F_i must vanish.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bioecon.core.kernel import Array
from bioecon.core.roots import VANISHED, distinct, newton
from bioecon.problem import sample_stocks

MOST_EXACT = 10
"""The most unknowns for which every face of a linear system is solved."""
MOST_SEARCHED = 7
"""The most unknowns for which every face of any other system is searched."""
SLACK = 1e-9
_MANY = 3
"""So many singular roots on one face are taken for points of a continuum, and not for double roots."""

System = Callable[[Array], tuple[Array, Array]]
"""From rows of unknowns in natural units to F and its Jacobian."""


@dataclass(frozen=True, eq=False)
class Roots:
    points: Array
    faces: Array
    singular: list[tuple[Array, bool]]
    """Each face whose linear equations are singular, and whether they have solutions at all."""
    exact: bool
    complete: bool
    """Whether every face was tried."""
    isolated: Array
    """False for a point that a search found, and that stands for a continuum."""


def affine_form(system: System, signed: Array) -> tuple[Array, Array] | None:
    """(b, M) if F(w) = b + Mw over six decades of every unknown, and on faces."""
    count = len(signed)
    value, matrix = system(np.ones(count))
    constant = value - matrix.sum(axis=1)
    trials = with_signs(sample_stocks(np.ones(count), 48, 3), signed)
    trials[32:] *= np.random.default_rng(0).random((16, count)) < 0.5
    error = np.abs(system(trials)[0] - constant - trials @ matrix.T)
    size = np.abs(value) + (1 + np.abs(trials)) @ np.abs(matrix).T
    if not np.all(error <= 1e-11 * size + 1e-60):
        return None
    # Differentiating x·a/x leaves rounding where the coefficient is zero.
    noise = 1e-14 * (np.abs(value) + np.abs(matrix).sum(axis=1))
    return np.where(np.abs(constant) > noise, constant, 0.0), np.where(np.abs(matrix) > noise[:, None], matrix, 0.0)


def all_faces(count: int) -> Array:
    return np.array(sorted(itertools.product((True, False), repeat=count), key=sum), dtype=bool)


def faces_with(signed: Array) -> Array:
    """Every face, each holding all the signed unknowns."""
    choices = all_faces(int(np.sum(~signed)))
    faces = np.ones((len(choices), len(signed)), dtype=bool)
    faces[:, ~signed] = choices
    return faces


def with_signs(points: Array, signed: Array) -> Array:
    """Rows of positive unknowns, with about a third of the signed ones made negative."""
    return np.where(signed & (np.random.default_rng(1).random(points.shape) < 1 / 3), -points, points)


def find_roots(system: System, positive: Array, signed: Array) -> Roots:
    """Roots on every face if there are few enough, and otherwise the interior one and those that nothing invades.

    A search keeps the `positive` unknowns from turning negative.
    """
    form = affine_form(system, signed)
    complete = bool(np.sum(~signed) <= (MOST_EXACT if form else MOST_SEARCHED))
    faces = faces_with(signed) if complete else _uninvadable_faces(system, positive & (form is None), signed)
    if form:
        return _solve_linear(*form, faces, complete)
    points, faces = search(system, faces, positive, signed)
    kept, isolated = _one_of_each_continuum(system, points, faces)
    return Roots(points[kept], faces[kept], [], False, complete, isolated[kept])


def _one_of_each_continuum(system: System, points: Array, faces: Array) -> tuple[Array, Array]:
    """Which roots to keep, and which are isolated. A continuum keeps one of modest size, uninvaded if possible."""
    values, jacobians = system(points)
    invaded: Array = np.asarray(((values > SLACK) & ~faces).any(axis=1))
    singular = np.zeros(len(points), dtype=bool)
    for k, (jacobian, face) in enumerate(zip(jacobians, faces)):
        block = jacobian[np.ix_(face, face)] * np.maximum(np.abs(points[k, face]), 1)
        singular[k] = face.any() and np.isfinite(block).all() and np.linalg.svd(block, compute_uv=False)[-1] < SLACK
    kept, isolated = np.ones(len(points), dtype=bool), np.ones(len(points), dtype=bool)
    for face in np.unique(faces[singular], axis=0):
        members = np.flatnonzero(singular & (faces == face).all(axis=1))
        if len(members) >= _MANY:
            kept[members] = isolated[members] = False
            kept[min(members, key=lambda k: (invaded[k], np.abs(points[k] - 1).sum()))] = True
    return kept, isolated


def _solve_linear(constant: Array, matrix: Array, faces: Array, complete: bool) -> Roots:
    points, solved, singular = [], [], []
    for face in faces:
        block, right = matrix[np.ix_(face, face)], -constant[face]
        rows = np.abs(block).max(axis=1, initial=0)
        rows = np.where(rows > 0, rows, np.abs(right) + 1e-300)
        block, right = block / rows[:, None], right / rows
        columns = np.abs(block).max(axis=0, initial=0) + 1e-300
        solution, _, rank, _ = np.linalg.lstsq(block / columns, right, rcond=1e-11)
        point = np.zeros(len(face))
        point[face] = np.where(np.abs(solution) > 1e-13 * np.abs(solution).max(initial=0), solution, 0) / columns
        if rank == face.sum():
            points.append(point)
            solved.append(face)
        else:
            singular.append((face, bool(np.allclose(block @ point[face], right, atol=1e-9 * np.abs(right).max()))))
    roots, faces = np.reshape(points, (-1, len(constant))), np.reshape(solved, (-1, len(constant))).astype(bool)
    kept = distinct(roots, 1e-10)
    return Roots(roots[kept], faces[kept], singular, True, complete, np.ones(len(kept), dtype=bool))


def on_continuum(system: System, face: Array, bounded: Array, signed: Array) -> Array | None:
    """A point of a singular linear face, positive unless signed, at which F ≤ 0 wherever `bounded`, if there is one."""
    from scipy.optimize import linprog

    form = affine_form(system, signed)
    assert form
    constant, matrix, size = *form, int(face.sum())
    rows = np.column_stack([matrix[:, face], np.zeros(len(face))])
    loose = signed[face]
    ranges = [(None, None) if free else (0, None) for free in loose]
    program = {
        "A_ub": np.vstack([rows[bounded], np.column_stack([-np.eye(size), np.ones(size)])[~loose]]),
        "b_ub": np.append(-constant[bounded], np.zeros(np.sum(~loose))),
        "A_eq": rows[face],
        "b_eq": -constant[face],
    }
    # The most even point or, where the continuum has no end, the smallest.
    found = linprog([0] * size + [-1], bounds=[*ranges, (1e-7, None)], **program)
    if found.status != 0:
        found = linprog([*1.0 * ~loose, 0], bounds=[*ranges, (1e-3, None)], **program)
    if found.status != 0:
        return None
    point = np.zeros(len(face))
    point[face] = found.x[:-1]
    return point


def search(
    system: System, faces: Array, positive: Array, signed: Array, starts: Array | None = None
) -> tuple[Array, Array]:
    """Distinct roots and their faces, by Newton's method from seeded starts on each face."""
    count = faces.shape[1]
    given = starts is not None
    if starts is None:
        each = int(np.clip(1500 // len(faces), 16, 60))
        starts = np.vstack([sample_stocks(np.ones(count), each, 1), sample_stocks(np.ones(count), each // 2, 4)])
        if signed.any():
            starts = np.vstack([starts, with_signs(starts, signed), starts[:4] * ~signed])
    rows = np.repeat(faces, len(starts), axis=0)
    points, fixed, converged = newton(system, rows * np.tile(starts, (len(faces), 1)), ~rows, positive, 60)
    points, faces = points[converged], ~fixed[converged]
    if not given:
        # A threshold between two attractors has a narrow basin, so look between the roots, and around each.
        known = points[distinct(points)][:20]
        shares = np.linspace(0.1, 0.9, 7)[:, None]
        between = [a + shares * (b - a) for a, b in itertools.combinations(known, 2)]
        more = np.vstack([np.empty((0, count)), *between, *(root * np.geomspace(0.2, 5, 6)[:, None] for root in known)])
        more, fixed, converged = newton(system, more, (more == 0) & ~signed, positive)
        points, faces = np.vstack([points, more[converged]]), np.vstack([faces, ~fixed[converged]])
    points[signed & (np.abs(points) < VANISHED)] = 0
    order = sorted(distinct(points), key=lambda k: (faces[k].sum(), tuple(~faces[k]), tuple(points[k])))
    return points[order], faces[order]


def _likely_faces(system: System, signed: Array, random: np.random.Generator) -> Array:
    """Who is left after the dynamics have run from each species alone and from uneven mixtures."""
    count = len(signed)
    each = int(np.clip(3000 / count, 10, 150))
    mixtures = random.random((each, count)) ** random.uniform(1, 12, (each, 1))
    points = np.vstack([np.eye(count)[: 2 * each], mixtures]) + 1e-6
    for _ in range(200):
        rates, jacobian = system(points)
        sizes = np.where(signed, 1, points)
        pace = np.abs(jacobian * sizes[:, None]).sum(axis=2).max(axis=1, keepdims=True) + 1e-2
        change = np.clip(np.nan_to_num(rates / pace), -1, 1)
        points = np.where(signed, points + change, np.clip(points * np.exp(change), 1e-9, 1e6))
    return np.unique(points > 1e-4, axis=0)


def _uninvadable_faces(system: System, positive: Array, signed: Array) -> Array:
    """From several faces, drop what is negative and admit what invades, until neither is left."""
    count = len(signed)
    random, whole = np.random.default_rng(0), np.ones(count, dtype=bool)
    faces = np.vstack([whole, ~whole, _likely_faces(system, signed, random), random.random((14, count)) < 0.5]) | signed
    found, points = [whole], 1.0 * faces
    for turn in range(60):
        points, fixed, converged = newton(system, points, ~faces, positive)
        wrong = np.where(fixed, system(points)[0] > SLACK, points < 0) & ~signed
        found += list(~fixed[converged & ~wrong.any(axis=1)])
        live = ~converged | wrong.any(axis=1)
        if not live.any():
            break
        # Changing all at once is quick but can cycle; a random part of them cannot for long.
        wrong = np.where(converged[:, None], wrong, random.random(wrong.shape) < 0.2)
        faces = (~fixed ^ (wrong & (random.random(wrong.shape) < (1 if turn < 5 else 0.5))))[live] | signed
        points = faces * np.where(((points[live] > 0) | signed) & (np.abs(points[live]) < 1e6), points[live], 0.5)
    return np.unique(found, axis=0)
