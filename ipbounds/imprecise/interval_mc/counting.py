"""Plain sampling of both ends from the same boxes, on all cores and in constant memory."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from ipbounds.imprecise.interval_mc.margins import BoxMargins
from ipbounds.precise.sampling.net import Net
from ipbounds.precise.sampling.tally import Tally

_STREAM = 5
_FIRST_ROUND = 1024
_CHUNKS_IN_A_BLOCK = 4
_MOST_BLOCKS_IN_A_ROUND = 64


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
    """Draw up to `budget` boxes, in rounds that double. Each block has its own seed, so `workers` changes nothing."""
    block = margins.chunk * _CHUNKS_IN_A_BLOCK

    def count(start: int, stop: int) -> Counts:
        random, surely, safe, undefined = net.random(_STREAM, start), 0, 0, 0
        for first in range(start, stop, margins.chunk):
            least, greatest = margins.both(random.standard_normal((net.dimension, min(margins.chunk, stop - first))))
            surely += int(np.count_nonzero(greatest <= 0))
            safe += int(np.count_nonzero(least > 0))
            undefined += int(np.count_nonzero(np.isnan(least)))
        return Counts(stop - start, surely, stop - start - safe, undefined)

    counts = Counts()
    with ThreadPoolExecutor(min(workers, _MOST_BLOCKS_IN_A_ROUND)) as pool:
        while counts.boxes < budget:
            stop = min(counts.boxes + min(max(counts.boxes, _FIRST_ROUND), _MOST_BLOCKS_IN_A_ROUND * block), budget)
            starts = range(counts.boxes, stop, block)
            run = pool.map if workers > 1 and len(starts) > 1 else map
            counts = Counts(*map(sum, zip(counts, *run(count, starts, [*starts[1:], stop]), strict=True)))
            if is_enough(counts):
                break
    return counts
