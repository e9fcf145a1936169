"""Plain sampling of both ends from the same boxes, on all cores and in constant memory."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from ipbounds.imprecise.interval_mc.margins import BoxMargins
from ipbounds.precise.sampling.net import Net
from ipbounds.precise.sampling.tally import Tally, fails

_STREAM = 5
_FIRST_ROUND = 1024
_LARGE_BLOCK = 2**20
_MOST_CHUNKS_IN_A_ROUND = 64


class Counts(NamedTuple):
    """Of `boxes` drawn: those that fail throughout, those that may hold a failure or a NaN, those with a NaN."""

    boxes: int = 0
    surely: int = 0
    possibly: int = 0
    undefined: int = 0

    @property
    def tallies(self) -> tuple[Tally, Tally]:
        """Of the lower and the upper end."""
        return Tally.of_counts(self.surely, self.boxes), Tally.of_counts(self.possibly, self.boxes, self.undefined)


def count_failures(
    margins: BoxMargins, net: Net, budget: int, workers: int, is_enough: Callable[[Counts], bool]
) -> Counts:
    """Draw up to `budget` boxes, in rounds that double. Each chunk has its own seed, so `workers` changes nothing."""

    def count(start: int, stop: int) -> Counts:
        least, greatest = margins.both(net.random(_STREAM, start).standard_normal((net.dimension, stop - start)))
        marks = greatest <= 0, fails(least), np.isnan(least)
        return Counts(stop - start, *(int(np.count_nonzero(mark)) for mark in marks))

    # Freeing one large block teaches glibc to keep the chunks' memory, where it would fault it in anew each time.
    np.empty(_LARGE_BLOCK)
    counts = Counts()
    with ThreadPoolExecutor(min(workers, _MOST_CHUNKS_IN_A_ROUND)) as pool:
        while counts.boxes < budget:
            size = min(max(counts.boxes, _FIRST_ROUND), _MOST_CHUNKS_IN_A_ROUND * margins.chunk)
            stop = min(counts.boxes + size, budget)
            starts = range(counts.boxes, stop, margins.chunk)
            run = pool.map if workers > 1 and len(starts) > 1 else map
            counts = Counts(*map(sum, zip(counts, *run(count, starts, [*starts[1:], stop]), strict=True)))
            if is_enough(counts):
                break
    return counts
