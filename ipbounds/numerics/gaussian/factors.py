"""Any number of modes whose correlation has rank one or two, or one common factor. Other rows get NaN."""

import numpy as np
from scipy.special import ndtr

from ipbounds.numerics.arrays import Array, IndexArray
from ipbounds.numerics.gaussian.rules import CHUNK, FAR, ROUNDING, between, normal_mean
from ipbounds.numerics.gaussian.structure import Structure

MOST_MODES_IN_A_PLANE = 24
_MISFIT = 1e-13
_TINY = 1e-150
_STEEP = 0.3
"""With less own spread than this, a mode is nearly a step in the common factor."""


def by_line(beta: Array, correlation: Array, structure: Structure) -> tuple[Array, Array]:
    """Rank one: every mode is the same variable or its opposite."""
    pf = np.full(len(beta), np.nan)
    slopes = np.broadcast_to(correlation[:, 0], beta.shape)
    fitting = np.flatnonzero((np.abs(slopes) == 1).all(axis=1))
    step = max(1, CHUNK // structure.size**2)
    for start in range(0, len(fitting), step):
        rows = fitting[start : start + step]
        pf[rows] = _on_line(beta[rows].T, slopes[rows].T, structure)
    return pf, ROUNDING * pf


def _on_line(beta: Array, slopes: Array, structure: Structure) -> Array:
    """The probability of failure when mode i fails for `slopes[i] * Z >= beta[i]`."""
    roots = np.clip(beta / np.where(slopes == 0, _TINY, slopes), -FAR, FAR)
    ends = np.full((1, *roots.shape[1:]), FAR)
    edges = np.concatenate([-ends, np.sort(roots, axis=0), ends])
    fails = structure.fails((edges[:-1] >= roots[:, None]) ^ (slopes < 0)[:, None])
    return (between(edges[:-1], edges[1:]) * fails).sum(axis=0)


def by_plane(beta: Array, correlation: Array, structure: Structure) -> tuple[Array, Array]:
    """Rank two: exact along one axis, and by quadrature between the corners along the other."""
    pf, error = np.full((2, len(beta)), np.nan)
    if structure.size > MOST_MODES_IN_A_PLANE:
        return pf, error
    values, vectors = np.linalg.eigh(correlation)
    fitting = np.flatnonzero(np.broadcast_to(values[:, -3] < _MISFIT, len(beta)))
    if not len(fitting):
        return pf, error
    loadings = vectors[:, :, -2:] * np.sqrt(np.maximum(values[:, None, -2:], 0))
    across, along = np.broadcast_to(loadings, (*beta.shape, 2))[fitting].T
    offsets = beta[fitting].T

    def on_line(rows: IndexArray, x: Array) -> Array:
        return _on_line(offsets[:, rows, None] - across[:, rows, None] * x, along[:, rows, None], structure)

    i, j = np.triu_indices(structure.size, 1)
    with np.errstate(all="ignore"):
        corners = (offsets[i] * along[j] - offsets[j] * along[i]) / (across[i] * along[j] - across[j] * along[i])
        breaks = np.vstack([corners, np.where(np.abs(along) < _STEEP, offsets / across, 0.0)])
    pf[fitting], error[fitting] = normal_mean(on_line, breaks.T, structure.size**2 // 4)
    return pf, error


def by_common_factor(beta: Array, correlation: Array, structure: Structure) -> tuple[Array, Array]:
    """Correlations r_i r_j (Dunnett and Sobel 1955): given the common factor, the modes are independent."""
    pf, error = np.full((2, len(beta)), np.nan)
    loadings = np.broadcast_to(_common_loadings(correlation), beta.shape)
    fitting = np.flatnonzero(~np.isnan(loadings[:, 0]))
    if not len(fitting):
        return pf, error
    offsets, shared = beta[fitting].T, loadings[fitting].T
    own = np.maximum(np.sqrt((1 - shared) * (1 + shared)), _TINY)

    def given_factor(rows: IndexArray, x: Array) -> Array:
        return structure.independent(ndtr((shared[:, rows, None] * x - offsets[:, rows, None]) / own[:, rows, None]))

    breaks = np.divide(offsets, shared, out=np.zeros(offsets.shape), where=own < _STEEP)
    pf[fitting], error[fitting] = normal_mean(given_factor, breaks.T, structure.width)
    return pf, error


def _common_loadings(correlation: Array) -> Array:
    """The r of each matrix, or NaN if it has no such form."""
    every, size = np.arange(len(correlation)), correlation.shape[1]
    apart = 1 - np.eye(size)
    links = correlation * apart
    i, j = np.divmod(np.abs(links).reshape(len(links), -1).argmax(axis=1), size)
    strongest, of_i, of_j = links[every, i, j], links[every, i], links[every, j]
    third = np.abs(of_i * of_j).argmax(axis=1)
    with np.errstate(all="ignore"):
        ratio = np.where(of_j[every, third] == 0, np.sign(strongest), of_i[every, third] / of_j[every, third])
        leading = np.sqrt(strongest * ratio)
        loadings = np.where(of_i == 0, 0.0, of_i / leading[:, None])
    loadings[every, i] = leading
    loadings = np.clip(loadings, -1, 1)
    misfit = np.abs(loadings[:, :, None] * loadings[:, None] * apart - links).max(axis=(1, 2))
    return np.where((misfit < _MISFIT)[:, None], loadings, np.nan)
