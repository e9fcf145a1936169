"""FORM and Monte Carlo on RP8 with OpenTURNS, using a symbolic function and its exact gradient."""

import openturns as ot
from harness import Timed, best_of, serve

Moments = list[list[float]]
OPTIMISERS = (ot.AbdoRackwitz, ot.SQP, ot.Cobyla)
BLOCKS = (1_000, 10_000, 100_000)


def limit_state(formula: str, count: int) -> ot.Function:
    return ot.SymbolicFunction([f"x{i + 1}" for i in range(count)], [formula])


def failure(margin: ot.Function, moments: Moments) -> ot.ThresholdEvent:
    joint = ot.JointDistribution([ot.LogNormalMuSigma(mean, std).getDistribution() for mean, std in moments])
    return ot.ThresholdEvent(ot.CompositeRandomVector(margin, ot.RandomVector(joint)), ot.Less(), 0.0)


def solve_form(margin: ot.Function, moments: Moments, optimiser: type) -> float:
    search = optimiser()
    search.setStartingPoint([mean for mean, _ in moments])
    analysis = ot.FORM(search, failure(margin, moments))
    analysis.run()
    return analysis.getResult().getEventProbability()


def form(formula: str, variants: list[Moments], runs: int) -> Timed:
    """A loop over the variants with the quickest optimiser. The formula is parsed once, outside the timing."""
    margin = limit_state(formula, len(variants[0]))
    quickest = min(OPTIMISERS, key=lambda kind: best_of(lambda: solve_form(margin, variants[0], kind), 20).seconds)
    return best_of(lambda: [solve_form(margin, moments, quickest) for moments in variants], runs)


def monte_carlo(formula: str, moments: Moments, samples: int, cores: int) -> Timed:
    """With the quickest block size."""
    ot.TBB.SetThreadsNumber(cores)
    event = failure(limit_state(formula, len(moments)), moments)

    def sample(block: int) -> float:
        simulation = ot.ProbabilitySimulationAlgorithm(event, ot.MonteCarloExperiment())
        simulation.setBlockSize(block)
        simulation.setMaximumOuterSampling(samples // block)
        simulation.setMaximumCoefficientOfVariation(0.0)
        simulation.run()
        return simulation.getResult().getProbabilityEstimate()

    return min((best_of(lambda block=block: sample(block), 1) for block in BLOCKS), key=lambda timed: timed.seconds)


if __name__ == "__main__":
    serve(globals())
