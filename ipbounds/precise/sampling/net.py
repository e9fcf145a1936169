"""Randomised quasi-Monte Carlo points in standard normal space, and the refinement of an estimate over them."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from ipbounds.numerics.arrays import Array, IndexArray
from ipbounds.precise.sampling.tally import Goal, Tally

REPLICATES = 16
# A Korobov lattice that stays good as it doubles: Hickernell, Hong, L'Ecuyer and Lemieux (2000).
_KOROBOV = 17797
_BITS = 32
_LATTICE_DIMENSIONS = 32
_FRUITLESS_BLOCKS = 32
_PAGE = 64
_KEPT_NUMBERS = 2**22


class Net:
    """`REPLICATES` random shifts of one endless lattice. Coordinates past the 32nd are plain random numbers.

    It is a pure function of its arguments, so all who share one use common random numbers.
    """

    def __init__(self, dimension: int, seed: int, stream: int = 0) -> None:
        self.dimension, self.seed, self.stream = dimension, seed, stream
        width = min(dimension, _LATTICE_DIMENSIONS)
        self._generator = np.array([pow(_KOROBOV, j, 2**_BITS) for j in range(width)], dtype=np.uint64)
        self._shifts = self.random(0).random((width, REPLICATES, 1))
        self._pages: dict[int, Array] = {}

    def random(self, *key: int) -> np.random.Generator:
        """A generator that depends only on the seed, the stream and `key`."""
        return np.random.Generator(np.random.SFC64(np.random.SeedSequence(self.seed, spawn_key=(self.stream, *key))))

    def points(self, start: int, stop: int) -> Array:
        """Points `start` to `stop` of every replicate, of shape (d, REPLICATES, stop - start)."""
        first = start // _PAGE
        pages = [self._page(number) for number in range(first, (stop - 1) // _PAGE + 1)]
        return np.concatenate(pages, axis=2)[:, :, start - first * _PAGE : stop - first * _PAGE]

    def _page(self, number: int) -> Array:
        if number in self._pages:
            return self._pages[number]
        index = np.arange(number * _PAGE, (number + 1) * _PAGE, dtype=np.uint64)
        bits = np.arange(_BITS, dtype=np.uint64)
        reversed_index = (((index[:, None] >> bits) & np.uint64(1)) << bits[::-1]).sum(axis=1)
        lattice = (self._generator[:, None, None] * reversed_index % np.uint64(2**_BITS)) / 2**_BITS
        shifted = lattice + self._shifts
        # The tent transform makes the integrand periodic.
        page = ndtri(np.clip(np.abs(2 * (shifted - np.floor(shifted)) - 1), 1e-16, 1 - 1e-16))
        if self.dimension > len(page):
            rest = self.random(1, number).standard_normal((self.dimension - len(page), REPLICATES, _PAGE))
            page = np.concatenate([page, rest])
        if (len(self._pages) + 1) * page.size <= _KEPT_NUMBERS:
            self._pages[number] = page
        return page


def turned(points: Array, direction: Array) -> Array:
    """`points` (d, m) reflected so that their first coordinate, the lattice's best, lies along `direction`."""
    mirror = direction * (1.0 if direction[0] > -0.6 else -1.0)
    mirror[0] += 1
    return points - np.outer(mirror / mirror[0], mirror @ points)


def allot(shares: Array, points: int) -> IndexArray:
    """Powers of two, at least 1, that are near `shares` of `points`: whole lattices."""
    return 2 ** np.round(np.log2(np.maximum(shares / shares.sum() * points, 1))).astype(np.intp)


def refine(
    block: Callable[[int], tuple[Array, float, int]], goal: Goal, least_error: Callable[[], float] = lambda: 0.0
) -> Tally:
    """Average blocks 0, 1, ..., doubling their number until the goal is met.

    A block gives an estimate for each replicate, the probability of NaN, and the evaluations that it made.
    `least_error` is the relative error that remains even if the replicates agree.
    """
    total, undefined, spent, dearest, done = np.zeros(REPLICATES), 0.0, 0, 0, 0
    while True:
        estimates, block_undefined, cost = block(done)
        total, undefined, spent, done = total + estimates, undefined + block_undefined, spent + cost, done + 1
        dearest = max(dearest, cost)
        exhausted = spent + dearest > goal.budget or goal.out_of_time()
        if exhausted or math.log2(done).is_integer():
            tally = Tally.of_replicates(total / done, undefined / done, least_error())
            if exhausted or (tally.pf == 0 and done >= _FRUITLESS_BLOCKS) or goal.is_met(tally, spent):
                return tally
