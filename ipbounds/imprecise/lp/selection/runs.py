"""Extremes over many overlapping runs of an array, each from `first` to `last` inclusive."""

import numpy as np

from ipbounds.numerics.arrays import Array, IndexArray


def run_argmax(values: Array, first: IndexArray, last: IndexArray) -> IndexArray:
    """Where each run is greatest: at one of its ends or at a peak, and peaks are few."""
    best = np.where(values[last] > values[first], last, first)
    peaks = 1 + np.flatnonzero((values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:]))
    start, stop = np.searchsorted(peaks, first), np.searchsorted(peaks, last, side="right")
    counts, span = stop - start, 1
    # Each entry of `peaks` becomes the best of the `span` peaks from there on.
    while span <= counts.max(initial=0):
        fits = (span <= counts) & (counts < 2 * span)
        for candidate in (peaks[start[fits]], peaks[stop[fits] - span]):
            best[fits] = np.where(values[candidate] > values[best[fits]], candidate, best[fits])
        peaks = np.where(values[peaks[span:]] > values[peaks[:-span]], peaks[span:], peaks[:-span])
        span *= 2
    return best


def least_covering(size: int, first: IndexArray, last: IndexArray, values: Array) -> Array:
    """For each index, the least of the `values` of the runs that cover it."""
    least = np.full(size, np.inf)
    lengths = last - first + 1
    span = 1 << (int(lengths.max()).bit_length() - 1)
    # Each entry of `least` stands for the `span` indices from there on.
    while span:
        fits = (span <= lengths) & (lengths < 2 * span)
        np.minimum.at(least, first[fits], values[fits])
        np.minimum.at(least, last[fits] - span + 1, values[fits])
        span //= 2
        if span:
            least[span:] = np.minimum(least[span:], least[:-span])
    return least
