"""Monte Carlo simulation with plain, Latin hypercube or Sobol points, on all cores."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import ndtri

from ipbounds.errors import reject_unknown
from ipbounds.numerics.arrays import Array, IndexArray
from ipbounds.precise.sampling.net import Net
from ipbounds.precise.sampling.sampled import Sampler, Task
from ipbounds.precise.sampling.tally import CHUNK_NUMBERS, Goal, Margin, Tally, chunk_size, fails

Stream = Callable[[int], np.ndarray]
"""Gives the next so many points, of shape (d, m), in single or double precision."""
_STREAMS = 32
_FIRST_ROUND = 32
_MOST_CHUNKS_IN_A_ROUND = 2
_LEAST_FOR_REPLICATES = 2 * _STREAMS
_LEAST_FOR_THREADS = 2048
_SOBOL_BITS = 40
_COARSE = 2**18


def _plain(dimension: int, random: np.random.Generator) -> Stream:
    """By Box and Muller, on single-precision vector instructions: several times as fast as NumPy's own normals.

    The radius comes from 31 random bits, and from 53 more where those are coarse, so that the tail is right out to
    9 standard deviations.
    """

    def draw(count: int) -> np.ndarray:
        pairs = (dimension * count + 1) // 2
        normals = random.bit_generator.random_raw(pairs).view(np.int32).astype(np.float32).reshape(2, pairs)
        radius, angle = np.abs(normals[0]), normals[1] * np.float32(np.pi / 2**31)
        coarse = np.flatnonzero(radius < _COARSE)
        radius[coarse] = _COARSE * (1 - random.random(len(coarse)))
        radius *= np.float32(2.0**-31)
        np.log(radius, out=radius)
        radius *= np.float32(-2)
        np.sqrt(radius, out=radius)
        np.cos(angle, out=normals[0])
        np.sin(angle, out=normals[1])
        normals *= radius
        return normals.ravel()[: dimension * count].reshape(dimension, count)

    return draw


def _latin_hypercube(dimension: int, random: np.random.Generator) -> Stream:
    def draw(count: int) -> Array:
        strata = random.permuted(np.tile(np.arange(count), (dimension, 1)), axis=1)
        return ndtri(np.clip((strata + random.random(strata.shape)) / count, 1e-300, 1 - 1e-16))

    return draw


def _sobol(dimension: int, random: np.random.Generator) -> Stream:
    from scipy.stats import qmc

    engine = qmc.Sobol(dimension, bits=_SOBOL_BITS, seed=random)

    def draw(count: int) -> Array:
        # SciPy warns unless the first draw is a power of two, and a budget need not be one.
        sizes = [1, count - 1] if engine.num_generated == 0 and count > 1 else [count]
        uniform = np.vstack([engine.random(size) for size in sizes])
        return ndtri(np.ascontiguousarray(uniform.T) + 2.0 ** -(_SOBOL_BITS + 1))

    return draw


DESIGNS = {"plain": _plain, "lhs": _latin_hypercube, "sobol": _sobol}


def monte_carlo(margin: Margin, net: Net, goal: Goal, design: str = "plain", workers: int = 1) -> Tally:
    """P(margin <= 0) by counting. Each of a fixed number of streams has its own seed, so `workers` changes nothing."""
    streams = [DESIGNS[design](net.dimension, net.random(4, number)) for number in range(_STREAMS)]
    chunk = 2 * chunk_size(net.dimension)
    # Freeing one large block stops glibc from handing each chunk's memory back to the system, which costs a third.
    np.empty(16 * CHUNK_NUMBERS)

    def count(stream: Stream, samples: int) -> tuple[int, int, int]:
        failures = undefined = 0
        for start in range(0, samples, chunk):
            margins = margin(stream(min(chunk, samples - start)))
            failures += int(np.count_nonzero(fails(margins)))
            undefined += int(np.count_nonzero(np.isnan(margins)))
        return failures, undefined, samples

    counts, spent = np.zeros((_STREAMS, 3), dtype=np.intp), 0
    with ThreadPoolExecutor(min(workers, _STREAMS)) as pool:
        while True:
            each = min(max(spent // _STREAMS, _FIRST_ROUND), _MOST_CHUNKS_IN_A_ROUND * chunk)
            total = min(each * _STREAMS, goal.budget - spent)
            sizes = [(total + number) // _STREAMS for number in range(_STREAMS)]
            run = pool.map if workers > 1 and each >= _LEAST_FOR_THREADS else map
            counts += np.array(list(run(count, streams, sizes)))
            spent += total
            tally = _tally(counts, independent=design == "plain")
            if spent >= goal.budget or goal.is_met(tally, spent):
                return tally


def _tally(counts: IndexArray, independent: bool) -> Tally:
    """Stratified points beat the binomial error, but it takes many failures for the streams to show by how much."""
    failures, undefined, samples = counts.sum(axis=0).tolist()
    binomial = Tally.of_counts(failures, samples, undefined)
    if independent or min(failures, samples - failures) < _LEAST_FOR_REPLICATES:
        return binomial
    # Streams can agree to the last point, and still not resolve less than one.
    spread = max(float(np.std(counts[:, 0] / counts[:, 2], ddof=1)), 0.3 / counts[0, 2])
    return Tally.of_error(binomial.pf, spread / _STREAMS**0.5 / binomial.pf, _STREAMS - 1, binomial.undefined)


@dataclass(frozen=True)
class MonteCarlo(Sampler):
    """Monte Carlo simulation. `design` is "plain", "lhs" (Latin hypercubes) or "sobol" (scrambled)."""

    design: str = "plain"

    name: ClassVar[str] = "mc"
    why: ClassVar[str] = "Monte Carlo simulation."
    needs_design_points: ClassVar[bool] = False
    effort: ClassVar[int] = 4

    def __post_init__(self) -> None:
        reject_unknown([str(self.design)], DESIGNS, "design")

    def sample(self, task: Task) -> Tally:
        return monte_carlo(task.margin, task.net, task.goal, self.design, task.workers)
