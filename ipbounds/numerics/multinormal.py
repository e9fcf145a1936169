"""Failure probabilities of systems of correlated normal modes, with relative accuracy in the far tail.

Mode i fails when the standard normal Z_i is at least beta_i. Answers are deterministic and come with their error:

- about 1e-10 (relative) for independent groups of up to three modes, rank one or two, or one common factor;
- 1e-8 for most groups of four or five;
- otherwise a 99.9% confidence interval from seeded quasi-Monte Carlo.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from ipbounds.numerics.arrays import Array
from ipbounds.numerics.gaussian.factors import by_common_factor, by_line, by_plane
from ipbounds.numerics.gaussian.genz import by_sampling
from ipbounds.numerics.gaussian.orthants import by_orthants, pair
from ipbounds.numerics.gaussian.plackett import MOST_MODES, by_plackett
from ipbounds.numerics.gaussian.rules import CHUNK, FAR, ROUNDING
from ipbounds.numerics.gaussian.structure import CutSets, Structure, modules_of, structure_of

Rule = Callable[[Array, Array, Structure], tuple[Array, Array]]
_ROWS = 2048
_PARALLEL = 1 - 1e-15
"""Rounding leaves the correlation of two parallel modes this close to 1."""


def pair_probability(b1: ArrayLike, b2: ArrayLike, rho: ArrayLike) -> Array:
    """P(Z1 >= b1, Z2 >= b2) for standard normals with the correlation `rho`. Broadcasts; NaN gives NaN."""
    h, k, r = np.broadcast_arrays(np.clip(b1, -FAR, FAR), np.clip(b2, -FAR, FAR), _snapped(np.asarray(rho, float)))
    result = np.full(h.shape, np.nan)
    defined = np.flatnonzero(~np.isnan(h + k + r))
    for start in range(0, len(defined), _ROWS):
        part = defined[start : start + _ROWS]
        result.flat[part] = np.minimum(pair(h.flat[part], k.flat[part], r.flat[part]), 1.0)
    return result


def system_probability(beta: ArrayLike, correlation: ArrayLike, cut_sets: CutSets | int) -> tuple[Array, Array]:
    """Per row of `beta` (n, k), the probability that all modes of some cut set fail, and its absolute error.

    `correlation` is (k, k) or (n, k, k), and may be singular. In place of cut sets, a number says how many modes
    must fail. Betas may be infinite; NaN gives NaN. Raises `UnsupportedError` for a logic too large to integrate.
    """
    betas = np.asarray(beta, dtype=float).clip(-FAR, FAR)
    size = betas.shape[1]
    matrices = _snapped(np.asarray(correlation, dtype=float).reshape(-1, size, size))
    structure = structure_of(size, cut_sets)
    if len(betas) and not np.isnan(betas.sum() + matrices.sum()):
        pf, error = _factorised(betas, matrices, structure)
        return pf.clip(0.0, 1.0), error
    pf, error = np.full((2, len(betas)), np.nan)
    defined = ~np.isnan(betas.sum(axis=1) + matrices.sum(axis=(1, 2)))
    if defined.any():
        pf[defined], error[defined] = system_probability(betas[defined], _of_rows(matrices, defined), cut_sets)
    return pf, error


def _snapped(rho: Array) -> Array:
    return np.where(np.abs(rho) >= _PARALLEL, np.sign(rho), rho)


def _of_rows(correlation: Array, rows: np.ndarray | slice) -> Array:
    return correlation if len(correlation) == 1 else correlation[rows]


def _factorised(beta: Array, correlation: Array, structure: Structure) -> tuple[Array, Array]:
    if len(correlation) > 1 and (correlation == correlation[0]).all():
        correlation = correlation[:1]
    linked = correlation.any(axis=0)
    if np.count_nonzero(linked) <= structure.size:
        step = max(1, CHUNK // structure.width)
        parts = [structure.independent(ndtr(-beta[start : start + step].T)) for start in range(0, len(beta), step)]
        pf = np.concatenate(parts)
        return pf, ROUNDING * pf
    modules = modules_of(structure, linked.tobytes())
    if modules is None:
        step = max(1, min(_ROWS, 16 * CHUNK // structure.size**2))
        chunks = (slice(start, start + step) for start in range(0, len(beta), step))
        pf, error = np.hstack([_connected(beta[rows], _of_rows(correlation, rows), structure) for rows in chunks])
        return pf, error
    whole, groups = modules
    answers = [_factorised(beta[:, modes], correlation[:, modes][:, :, modes], part) for modes, part in groups]
    p, errors = np.stack(answers, axis=1)
    pf = whole.independent(p)
    return pf, errors.sum(axis=0) if whole.needed == 1 else whole.independent(p + errors) - pf


def _connected(beta: Array, correlation: Array, structure: Structure) -> tuple[Array, Array]:
    """Each row goes to the first rule that answers it."""
    first, *others = _rules(structure.size, bool((np.abs(correlation[:, 0]) == 1).all(axis=1).any()))
    pf, error = first(beta, correlation, structure)
    for rule in others:
        left = np.isnan(pf)
        if not left.any():
            break
        pf[left], error[left] = rule(beta[left], _of_rows(correlation, left), structure)
    return pf, error


def _rules(size: int, some_rank_one: bool) -> list[Rule]:
    rules: list[Rule] = [by_line] if some_rank_one else []
    if size <= 3:
        return [*rules, by_orthants] if size == 2 else [*rules, by_plackett, by_orthants]
    rules += [by_common_factor, by_plane]
    return [*rules, by_plackett, by_sampling] if size <= MOST_MODES else [*rules, by_sampling]
