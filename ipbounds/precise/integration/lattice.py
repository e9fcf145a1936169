"""Quadrature over up to three standard normal inputs, with the rest integrated by an `Inner`.

Interval arithmetic first discards the cells of the space that provably carry next to nothing; what is left
surrounds all the design points. There the trapezoidal rule, which converges geometrically for a smooth integrand,
runs on ever finer shifted lattices until three agree. Intervals then rule out a peak between the nodes.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ipbounds.numerics.arrays import Array, BoolArray, IndexArray
from ipbounds.precise.integration.batch import Batch, Integral
from ipbounds.precise.integration.failure_sets import normal_mass
from ipbounds.precise.integration.inner import Boxes, Inner

AIM = 1e-6
ACCEPTED_ERROR = 1e-4
_WIDTH = 1.25
_SPLITS = {1: (64,), 2: (16, 4), 3: (8, 2, 2, 2)}
_EDGE = 32 * _WIDTH
_NODES = (2, 3, 4, 6, 9, 13, 19, 28, 42, 64, 96, 144, 216)
_DISCARDED = 1e-9
_MOST_WORK = 3e6
_MOST_CELLS = 20_000
_CHUNK_POINTS = 100_000
_ROWS = {1: 2048, 2: 128, 3: 8}
SHIFTS = np.sqrt([2.0, 3.0, 5.0])
# Gander and Gautschi's pair of rules (2000), on [0, 1].
KRONROD_NODES = (1 + np.array([-1, -((2 / 3) ** 0.5), -(0.2**0.5), 0, 0.2**0.5, (2 / 3) ** 0.5, 1])) / 2
KRONROD = np.array([77, 432, 625, 672, 625, 432, 77]) / 2940
LOBATTO = np.array([1, 0, 5, 0, 5, 0, 1]) / 12


class _Cells(NamedTuple):
    """Cubes of one width: each one's row of the batch, and its lowest corner, (axes, cells)."""

    rows: IndexArray
    corner: Array
    width: float

    def where(self, chosen: np.ndarray | slice) -> "_Cells":
        return _Cells(self.rows[chosen], self.corner[:, chosen], self.width)

    def split(self, pieces: int) -> "_Cells":
        steps = np.array(list(product(range(pieces), repeat=len(self.corner)))).T * (self.width / pieces)
        corner = (self.corner[:, :, None] + steps[:, None, :]).reshape(len(steps), -1)
        return _Cells(np.repeat(self.rows, steps.shape[1]), corner, self.width / pieces)

    @property
    def mass(self) -> Array:
        return normal_mass(self.corner, self.corner + self.width).prod(axis=0)


class Lattice:
    """The integral over the inputs `outer`, for every row of a batch."""

    def __init__(self, inner: Inner, outer: Sequence[str], batch: Batch) -> None:
        self.inner, self.outer, self.batch = inner, outer, batch
        self.evaluations = 0

    def integrate(self) -> Integral:
        size, most = self.batch.size, _ROWS[len(self.outer)]
        if size > most:
            chunks = np.array_split(np.arange(size), -(-size // most))
            parts = [Lattice(self.inner, self.outer, self.batch.take(rows)) for rows in chunks]
            integral = Integral(*np.hstack([part.integrate() for part in parts]))
            self.evaluations = sum(part.evaluations for part in parts)
            return integral
        cells, ceiling, doubt = self._cells_that_matter()
        integral, seen = self._refine(cells, doubt)
        error = integral.error + doubt + self._unseen(cells, ceiling, seen, integral.pf)
        return Integral(np.minimum(integral.pf, 1.0), error, integral.undefined)

    def _per_row(self, cells: _Cells, amounts: Array) -> Array:
        return np.bincount(cells.rows, amounts, self.batch.size).astype(float)

    def _ceiling(self, cells: _Cells) -> tuple[Array, BoolArray]:
        batch = self.batch.take(cells.rows)
        ends = zip(self.outer, cells.corner, strict=True)
        boxes: Boxes = {**batch.fixed, **{name: batch.between(name, low, low + cells.width) for name, low in ends}}
        bound, applies = self.inner.ceiling(batch, boxes)
        shape = batch.size, 1
        return np.broadcast_to(np.fmin(bound, 1.0), shape)[:, 0], np.broadcast_to(applies, shape)[:, 0]

    def _cells_that_matter(self) -> tuple[_Cells, Array, Array]:
        """The cells, the integrand's bound on each, and per row a bound on all that they leave out."""
        size, axes = self.batch.size, len(self.outer)
        cells = _Cells(np.arange(size), np.full((axes, size), -_EDGE), 2 * _EDGE)
        peak, doubt = np.zeros(size), np.zeros(size)
        for pieces in _SPLITS[axes]:
            cells = cells.split(pieces)
            if not len(cells.rows):
                return cells, np.empty(0), doubt
            density, conditional = self._at_nodes(cells, np.full((axes, 1), 0.5))
            np.fmax.at(peak, cells.rows, (density * conditional)[:, 0])
            ceiling, applies = self._ceiling(cells)
            most = ceiling * cells.mass
            kept = most > _DISCARDED * peak[cells.rows]
            doubt += self._per_row(cells, np.where(kept, 0.0, most))
            doubt[self._per_row(cells, kept.astype(float)) > _MOST_CELLS] = np.inf
            kept &= np.isfinite(doubt[cells.rows])
            cells, ceiling, applies, most = cells.where(kept), ceiling[kept], applies[kept], most[kept]
        return cells, ceiling, doubt + self._per_row(cells, np.where(applies, 0.0, most))

    def _at_nodes(self, cells: _Cells, shares: Array) -> tuple[Array, Array]:
        """The normal density and the inner probability, (cells, nodes), at `shares` (axes, m) of each side."""
        batch, (axes, count) = self.batch.take(cells.rows), shares.shape
        shape = (batch.size,) + (count,) * axes
        values = {name: value.reshape((-1,) + (1,) * axes) for name, value in batch.fixed.items()}
        density = np.array((2 * np.pi) ** (-axes / 2))
        for axis, name in enumerate(self.outer):
            u = cells.corner[axis, :, None] + cells.width * shares[axis]
            along = (batch.size, *(count if other == axis else 1 for other in range(axes)))
            values[name] = batch.laws[name].from_normal(u).reshape(along)
            density = density * np.exp(-u * u / 2).reshape(along)
        self.evaluations += density.size
        return density.reshape(batch.size, -1), self.inner.probability(batch, values, shape)

    def _sums(self, cells: _Cells, count: int) -> Array:
        """Per cell: the integral, that of NaN, and the least and greatest inner probability."""
        axes = len(self.outer)
        shares = (np.arange(count) + (count * SHIFTS[:axes, None]) % 1) / count
        sums, step = np.empty((4, len(cells.rows))), max(1, _CHUNK_POINTS // count**axes)
        for start in range(0, len(cells.rows), step):
            part = slice(start, start + step)
            density, conditional = self._at_nodes(cells.where(part), shares)
            undefined = np.isnan(conditional)
            sums[1, part] = 0.0
            if undefined.any():
                conditional, sums[1, part] = np.where(undefined, 1.0, conditional), (density * undefined).sum(axis=1)
            sums[0, part] = np.einsum("cn,cn->c", density, conditional)
            sums[2:, part] = conditional.min(axis=1), conditional.max(axis=1)
        sums[:2] *= (cells.width / count) ** axes
        return sums

    def _refine(self, cells: _Cells, doubt: Array) -> tuple[Integral, Array]:
        """The integral, and the least and greatest inner probability seen in each cell."""
        size, axes = self.batch.size, len(self.outer)
        cell_counts = np.bincount(cells.rows, minlength=size)
        pf, error, undefined, change = np.zeros(size), np.zeros(size), np.zeros(size), np.full(size, np.inf)
        seen = np.zeros((2, len(cells.rows)))
        going = cell_counts > 0
        finest = np.minimum((_MOST_WORK / (cell_counts * self.inner.cost)) ** (1 / axes), _NODES[-1])
        for level, count in enumerate(_NODES if axes > 1 else _NODES[:5]):
            if level > 2:
                going &= count <= finest
            if not going.any():
                break
            chosen = going[cells.rows]
            active = cells.where(chosen)
            sums = self._sums(active, count)
            seen[:, chosen] = sums[2:]
            latest = self._per_row(active, sums[0])
            step = np.abs(latest - pf) if level else np.full(size, np.inf)
            # Two lattices can agree by chance, so the step before must be small too: less so while the lattices are
            # coarse, since only geometric convergence can get that far on them.
            error = np.where(going, np.maximum(step, change * min(0.3, (count / 40) ** 2)), error)
            pf, undefined = np.where(going, latest, pf), np.where(going, self._per_row(active, sums[1]), undefined)
            change = step
            hopeless = (doubt > 10 * ACCEPTED_ERROR * pf) & (pf > 0)
            if level > 3 and axes > 1:  # A kink converges with the square of the spacing.
                hopeless |= step * (count / finest) ** 2 > 10 * ACCEPTED_ERROR * pf
            going &= ~(error < AIM * pf + undefined) & ~hopeless
        if axes == 1 and going.any():
            pf[going], error[going] = (part[going] for part in self._bisect(cells.where(going[cells.rows])))
        return Integral(pf, error, undefined), seen

    def _bisect(self, cells: _Cells) -> tuple[Array, Array]:
        """On one axis, close in on kinks and jumps. Both rules include the ends, so that none can hide there."""
        pf, error = np.zeros((2, self.batch.size))
        cells = cells.split(4)
        for remaining in range(20, -1, -1):
            density, conditional = self._at_nodes(cells, KRONROD_NODES[None])
            heights = cells.width * density * np.where(np.isnan(conditional), 1.0, conditional)
            fine, miss = heights @ KRONROD, np.abs(heights @ (KRONROD - LOBATTO))
            total = pf + self._per_row(cells, fine)
            crowded = np.bincount(cells.rows)[cells.rows] > _MOST_CELLS / 8
            done = (miss <= AIM / 300 * total[cells.rows]) | crowded | (remaining == 0)
            pf, error = pf + self._per_row(cells, fine * done), error + self._per_row(cells, miss * done)
            if done.all():
                break
            cells = cells.where(~done).split(4)
        return pf, error

    def _unseen(self, cells: _Cells, ceiling: Array, seen: Array, pf: Array) -> Array:
        """Per row, a bound on the probability of places where the integrand may far exceed what the nodes saw."""
        least, most = ndtri(seen.clip(1e-300, 0.999))
        plausible = most + (most - least) + 0.5
        unseen = np.zeros(self.batch.size)
        for level in range(40):
            suspect = (ndtri(np.minimum(ceiling, 0.999)) > plausible) & (ceiling > 0)
            cells, ceiling, plausible = cells.where(suspect), ceiling[suspect], plausible[suspect]
            bound = self._per_row(cells, ceiling * cells.mass)
            done = (bound <= AIM * pf) | (np.bincount(cells.rows, minlength=len(pf)) > _MOST_CELLS / 8) | (level == 39)
            unseen += np.where(done, bound, 0.0)
            going = ~done[cells.rows]
            if not going.any():
                break
            cells, plausible = cells.where(going).split(2), np.repeat(plausible[going], 2 ** len(self.outer))
            ceiling, _ = self._ceiling(cells)
        return unseen
