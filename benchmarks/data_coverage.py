"""How often an input made from data holds the law that the data came from. Seeded.

Run: python benchmarks/data_coverage.py [--trials 2000]
"""

import argparse
from typing import Any, NamedTuple

import numpy as np

from ipbounds.inputs.base import Input, ends
from ipbounds.inputs.data import from_data
from ipbounds.inputs.distribution import Distribution
from ipbounds.inputs.families import GEV, Exponential, Frechet, Gamma, Gumbel, Lognormal, Normal, Uniform, Weibull
from ipbounds.inputs.pbox import PBox
from ipbounds.numerics.arrays import Array

SIZES = (5, 30, 600)


class Study(NamedTuple):
    """`rounding` turns each value into the interval between the multiples of it on either side."""

    label: str
    truth: Distribution
    options: dict[str, Any]
    rounding: float = 0.0


def _family(truth: Distribution, **options: Any) -> Study:
    return Study(truth.family, truth, {"dist": truth.family, **options})


WITHIN_ASSUMPTIONS = (
    Study("band, lognormal data", Lognormal(30, 15), {"use": "band"}),
    Study("band, rounded data", Lognormal(30, 15), {"use": "band"}, rounding=2.0),
    Study("moments, normal data", Normal(30, 5), {"use": "moments"}),
    Study("moments, rounded normal data", Normal(30, 5), {"use": "moments"}, rounding=2.0),
    _family(Normal(30, 5)),
    _family(Lognormal(log_mean=3, log_std=0.4)),
    _family(Gumbel(30, 8)),
    _family(Uniform(mean=30, std=5)),
    _family(Exponential(30)),
    _family(Weibull(shape=4, scale=30)),
    _family(Frechet(shape=5, scale=30)),
    _family(Gamma(30, cov=0.6)),
    _family(GEV(loc=30, scale=5, shape=0.1), shape=0.1),
)
OUTSIDE_ASSUMPTIONS = (
    Study("moments, Gumbel data", Gumbel(30, 8), {"use": "moments"}),
    Study("moments, lognormal data (cov 0.5)", Lognormal(30, 15), {"use": "moments"}),
)


def holds(made: Input, truth: Distribution, sample: Array) -> bool:
    if isinstance(made, PBox):
        # The edges are steps, so a crossing shows on one side or the other of a measurement.
        x = np.concatenate([sample.ravel(), np.nextafter(sample.ravel(), -np.inf)])
        low, high = made.cdf_range(x)
        return bool(np.all((low <= truth.cdf(x)) & (truth.cdf(x) <= high)))
    true = truth.parameters if isinstance(made, Distribution) else {"mean": truth.mean, "std": truth.std}
    return all(ends(value)[0] <= true[key] <= ends(value)[1] for key, value in made.parameters.items())


def coverage(study: Study, size: int, confidence: float, trials: int, seed: int = 1) -> float:
    samples = study.truth.sample(size * trials, seed).reshape(trials, size)
    if study.rounding:
        samples = study.rounding * (np.floor(samples / study.rounding)[..., None] + [0, 1])
    made = (from_data(sample, confidence=confidence, **study.options) for sample in samples)
    return sum(holds(one, study.truth, sample) for one, sample in zip(made, samples, strict=True)) / trials


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=2000)
    parser.add_argument("--confidence", type=float, default=0.95)
    arguments = parser.parse_args()
    error = (arguments.confidence * (1 - arguments.confidence) / arguments.trials) ** 0.5
    print(f"Stated confidence {arguments.confidence}; standard error of each entry about {error:.3f}\n")
    print(f"| input | {' | '.join(f'n = {size}' for size in SIZES)} |\n|---|{'---|' * len(SIZES)}")
    for study in (*WITHIN_ASSUMPTIONS, *OUTSIDE_ASSUMPTIONS):
        shares = (coverage(study, size, arguments.confidence, arguments.trials) for size in SIZES)
        label = study.label + " (outside its assumptions)" * (study in OUTSIDE_ASSUMPTIONS)
        print(f"| {label} | {' | '.join(f'{share:.3f}' for share in shares)} |", flush=True)


if __name__ == "__main__":
    main()
