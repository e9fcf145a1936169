"""The named samplers, through `solve` and as fragilities."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

from ipbounds.errors import InputError
from ipbounds.inputs.families import Lognormal, Normal
from ipbounds.model.problem import Problem
from ipbounds.model.settings import Settings
from ipbounds.precise.sampling.importance import ImportanceSampling
from ipbounds.precise.sampling.line import LineSampling
from ipbounds.precise.sampling.monte_carlo import DESIGNS, MonteCarlo
from ipbounds.precise.sampling.net import Net
from ipbounds.precise.sampling.subset import SubsetSimulation, subset_simulation
from ipbounds.precise.sampling.tally import CHUNK_NUMBERS, Goal
from ipbounds.studies.solve import solve

RARE_EVENT_SAMPLERS = [ImportanceSampling(), ImportanceSampling(adaptive=False), LineSampling(), SubsetSimulation()]
SAMPLERS = [*map(MonteCarlo, DESIGNS), *RARE_EVENT_SAMPLERS]
every_sampler = pytest.mark.parametrize("sampler", SAMPLERS, ids=repr)


def normals(mode, count=2, **others):
    return Problem({**{f"x{i}": Normal(0, 1) for i in range(1, count + 1)}, **others}, {"g": mode})


def assert_estimates(result, truth, rel):
    low, high = result.accuracy.pf_95
    assert result.accuracy.basis == "sampled"
    assert result.pf.upper == pytest.approx(truth, rel=rel, abs=0)
    assert low <= result.pf.upper <= high
    assert abs(result.pf.upper - truth) <= high - low


@every_sampler
def test_correlated_lognormals_match_the_closed_form(sampler):
    problem = Problem({"R": Lognormal(10, 2), "S": Lognormal(6, 1.8)}, {"g": "R - S"}, correlation=[("R", "S", 0.4)])
    r, s = np.log1p(0.2**2), np.log1p(0.3**2)
    beta = (np.log(10 / 6) - r / 2 + s / 2) / np.sqrt(r + s - 2 * np.log1p(0.4 * 0.2 * 0.3))
    assert_estimates(solve(problem, method=sampler), ndtr(-beta), rel=0.06)


@pytest.mark.parametrize("sampler", RARE_EVENT_SAMPLERS, ids=repr)
def test_four_design_points_are_each_counted_once(sampler):
    truth = 1 - (1 - 2 * ndtr(-4.5)) ** 2
    assert_estimates(solve(normals("4.5 - max(abs(x1), abs(x2))"), method=sampler, tolerance=0.03), truth, rel=0.12)


@every_sampler
def test_a_failing_origin(sampler):
    result = solve(normals("x1**2 + x2**2 + x3**2 - 0.5", 3), method=sampler)
    assert_estimates(result, stats.chi2(3).cdf(0.5), rel=0.06)


@every_sampler
def test_the_seed_decides_the_answer(sampler):
    problem = normals("2 - x1 + 0.2*x2**2")
    first, again, other = (solve(problem, method=sampler, samples=20_000, seed=seed).pf for seed in (5, 5, 6))
    assert first == again != other


@pytest.mark.parametrize("design", DESIGNS)
def test_workers_do_not_change_the_answer(design):
    problem = normals("2 - x1 - x2**2")
    one, three = (solve(problem, method=MonteCarlo(design), samples=200_003, workers=n) for n in (1, 3))
    assert (one.pf, one.accuracy) == (three.pf, three.accuracy)
    assert one.evaluations == 200_003


def test_sobol_points_beat_plain_ones():
    plain, sobol = (solve(normals("1 - x1 - x2"), method=MonteCarlo(d), samples=2**16) for d in ("plain", "sobol"))
    assert np.ptp(sobol.accuracy.pf_95) < np.ptp(plain.accuracy.pf_95) / 2


def test_plain_points_are_independent_standard_normals():
    points = DESIGNS["plain"](2, np.random.default_rng(0))(200_001)
    assert stats.kstest(points.ravel(), "norm").pvalue > 0.01
    assert stats.kstest((points**2).sum(axis=0), stats.chi2(2).cdf).pvalue > 0.01


@every_sampler
@pytest.mark.parametrize("samples", [600, 7_777])
def test_the_budget_is_kept(sampler, samples):
    assert 0 < solve(normals("2 - x1 + x2**2"), method=sampler, samples=samples).details["samples"] <= samples


@every_sampler
def test_it_stops_at_the_tolerance(sampler):
    problem = normals("1.5 - x1 + x2**2 + abs(x3)", 3)
    rough, fine = (solve(problem, method=sampler, tolerance=tolerance) for tolerance in (0.2, 0.008))
    assert fine.details["standard_error"] <= 0.008 * fine.pf.upper
    assert rough.evaluations < fine.evaluations


@every_sampler
def test_the_time_limit_cuts_it_short_and_says_so(sampler):
    result = solve(normals("2 - x1 + x2**2"), method=sampler, tolerance=1e-6, time_limit=0)
    assert result.evaluations < 20_000
    assert any("time limit" in warning for warning in result.warnings)


def test_no_failure_seen_gives_an_upper_limit():
    result = solve(normals("9 - x1*x2**0"), method="mc", samples=10_000)
    assert result.accuracy.pf_95 == pytest.approx((0, 1 - 0.025**1e-4))
    assert result.pf.upper > 0
    assert "No failure was seen" in result.warnings[0]


def test_memory_is_bounded_and_progress_is_shown():
    sizes, shares = [], []

    def model(x1, x2):
        sizes.append(np.size(x1))
        return 3 - x1 - x2

    solve(normals(model), method="mc", samples=6_000_000, progress=lambda task, share: shares.append(share))
    assert max(sizes) <= CHUNK_NUMBERS
    assert len(shares) > 3
    assert shares == sorted(shares)
    assert shares[-1] <= 1


@pytest.mark.parametrize("sampler", [*SAMPLERS, "auto"], ids=repr)
def test_nan_that_matters_is_refused_with_an_example(sampler):
    with pytest.raises(InputError, match=r"mode g is NaN, for example at x1 = -2.* about 0\.02"):
        solve(normals("sqrt(x1 + 2) + 2 - x2"), method=sampler)


@pytest.mark.parametrize("sampler", [ImportanceSampling(), LineSampling()], ids=repr)
def test_improbable_nan_is_a_warning(sampler):
    result = solve(normals("log(x1 + 4.6) - log(2.1)", 1), method=sampler, samples=50_000)
    assert_estimates(result, ndtr(-2.5), rel=0.02)
    assert "NaN" in result.warnings[-1]


@every_sampler
def test_as_a_fragility_a_condition_ignores_its_batch_and_is_paid_for_once(sampler):
    problem = normals("q - x1 - x2*x3/10", 3, q=[0, 3])
    batch, alone = (sampler.fragility(problem, ("q",), Settings(samples=20_000)) for _ in range(2))
    answers = batch({"q": [0.5, 1e30, 1.5, -1e30, 0.5]})
    assert np.array_equal(np.array(answers)[:, 2:3], alone({"q": 1.5}))
    assert answers.pf == pytest.approx([ndtr(-0.5), 0, ndtr(-1.5), 1, ndtr(-0.5)], rel=0.2, abs=0)
    spent = batch.evaluations
    batch({"q": [1.5, 0.5]})
    assert batch.evaluations == spent


def test_common_random_numbers_keep_a_fragility_monotone():
    fragility = MonteCarlo().fragility(normals("q - x1*x2", q=[0, 3]), ("q",), Settings(samples=2000))
    assert np.all(np.diff(fragility({"q": np.linspace(1, 1.1, 30)}).pf) <= 0)


@every_sampler
def test_a_condition_that_is_undefined_gives_nan(sampler):
    fragility = sampler.fragility(normals("sqrt(q) - x1*x2", q=[-1, 3]), ("q",), Settings(samples=5000))
    assert np.isnan(fragility({"q": [-1, 1]}).pf).tolist() == [True, False]


def test_subset_simulation_climbs_down_a_staircase():
    tally = subset_simulation(lambda u: np.ceil(4 - u[0]), Net(3, seed=1), Goal(error=0.05))
    assert tally.pf == pytest.approx(ndtr(-4), rel=0.2, abs=0)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: MonteCarlo("sobel"), "Did you mean 'sobol'"),
        (lambda: SubsetSimulation(level_samples=5), "level_samples"),
        (lambda: SubsetSimulation(level_probability=0.9), "level_probability"),
        (lambda: solve(normals("3 - x1*x2"), method="line", samples=10), "samples or more"),
    ],
)
def test_bad_options_are_refused(make, words):
    with pytest.raises(InputError, match=words):
        make()
