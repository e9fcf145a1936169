import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import ipbounds as ip

STUDY = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "data_coverage.py"))
SAMPLE = ip.Normal(30, 4).sample(30, seed=3)


@pytest.mark.parametrize("study", STUDY["WITHIN_ASSUMPTIONS"], ids=lambda study: study.label)
def test_coverage_is_at_least_as_stated(study):
    trials = 200
    assert STUDY["coverage"](study, 12, 0.8, trials) >= stats.binom.ppf(0.01, trials, 0.8) / trials


def test_the_band_lies_inside_dkw_and_outside_the_binomial_limit():
    x = np.linspace(10, 50, 401)
    low, high = ip.from_data(SAMPLE).cdf_range(x)
    seen, margin = (x[:, None] >= SAMPLE).mean(axis=1), np.sqrt(np.log(40) / 60)
    assert np.all((seen - margin - 1e-12 <= low) & (low <= seen) & (seen <= high) & (high <= seen + margin + 1e-12))
    assert 1 - 0.05 ** (1 / 30) < 1 - low[-1] < 0.85 * margin


def test_normal_parameters_are_the_textbook_intervals():
    made, std = ip.from_data(SAMPLE, dist="normal", confidence=0.9), SAMPLE.std(ddof=1)
    mean = stats.t.interval(0.95, 29, SAMPLE.mean(), std / 30**0.5)
    assert made.parameters["mean"].support == pytest.approx(mean, rel=1e-9, abs=0)
    assert made.parameters["std"].support == pytest.approx(
        std * np.sqrt(29 / stats.chi2.isf([0.025, 0.975], 29)), rel=1e-9, abs=0
    )


@pytest.mark.parametrize("options", [{}, {"use": "moments"}, {"dist": "lognormal"}, {"dist": "gumbel", "free": True}])
def test_interval_measurements_and_higher_confidence_widen_the_answer(options):
    def solve(made):
        return ip.solve(ip.Problem({"C": made, "S": ip.Normal(15, 4)}, {"g": "C - S"}))

    made = pickle.loads(pickle.dumps(ip.from_data(SAMPLE, min=0, confidence=0.9, **options)))
    result = solve(made)
    assert "90% confidence if the 30 measurements are independent" in result.assumptions[0]
    blurred = ip.from_data(SAMPLE[:, None] + [-0.5, 0.5], min=0, confidence=0.9, **options)
    for wider in (solve(blurred), solve(made.with_parameters(confidence=0.99))):
        assert wider.pf.lower < result.pf.lower and result.pf.upper < wider.pf.upper


def test_pseudo_normal_families_are_fitted_and_say_so():
    made = ip.from_data(ip.Gumbel(30, 8).sample(200), dist="cubic-normal")
    assert made.kind == "precise" and "sampling error" in made.assumptions[-1]


def test_the_example_reads_its_cores_inline():
    result = ip.solve(ip.load(Path(__file__).parents[2] / "problems" / "beam_from_cores.toml"))
    assert (result.claim, result.verdict) == ("sharp", "meets")
    assert "12 measurements" in result.assumptions[0]


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ([], {}, "from 1 to"),
        (["a", "b"], {}, "list of numbers"),
        ([1, np.nan], {}, "value 2.*missing"),
        ([1, [3, 2]], {}, "value 2.*reversed"),
        ([1, 2], {"confidence": 95}, "between 0 and 1"),
        ([1, 2], {"use": "bnad"}, "Did you mean 'band'"),
        ([1, 2], {"use": "band", "dist": "normal"}, "assumes no dist"),
        ([1, 2], {"mean": 3}, "unknown key"),
        ([1, 2], {"min": 1.5}, "outside min and max"),
        ([1], {"use": "moments"}, "at least two"),
        ([1, 1], {"dist": "normal"}, "equal"),
        ([1, [2, np.inf]], {"dist": "normal"}, "open end"),
        ([-1, 2], {"dist": "lognormal"}, "above zero"),
        ([1, 2], {"dist": "gev"}, "unless its shape is given"),
        ([1, 2, 4], {"dist": "square-normal", "confidence": 0.9}, "takes no confidence"),
    ],
)
def test_bad_data_are_refused(values, options, message):
    with pytest.raises(ip.InputError, match=message):
        ip.from_data(values, **options)


def test_the_risks_of_several_inputs_add_up():
    variables = {"A": ip.from_data(SAMPLE, dist="normal"), "B": ip.from_data(SAMPLE, dist="normal", confidence=0.99)}
    result = ip.solve(ip.Problem(variables, {"g": "80 - A - B"}))
    assert "A, B: together" in result.assumptions[-1] and "94% confidence" in result.assumptions[-1]


@pytest.mark.parametrize(
    ("options", "message"), [({"dist": "normal"}, "do not look"), ({"use": "moments"}, "skewness")]
)
def test_data_that_belie_the_assumption_give_a_warning(options, message):
    def warnings(truth):
        return ip.solve(ip.Problem({"C": ip.from_data(truth.sample(300), **options)}, {"g": "C + 50"})).warnings

    assert not warnings(ip.Normal(30, 30)) and message in warnings(ip.Exponential(30))[0]


def test_a_column_of_a_file_may_hold_intervals_and_gaps(tmp_path):
    (tmp_path / "cores.csv").write_text("id;fc\n1;30,5\n2;\n3;28..29\n4;33\n")
    (tmp_path / "beam.toml").write_text('variables.C = { data = "cores.csv", column = "fc" }\nmodes.g = "C - 25"')
    x = np.linspace(25, 35, 41)
    read, given = ip.load(tmp_path / "beam.toml").variables["C"], ip.from_data([30.5, [28, 29], 33])
    assert np.array_equal(read.cdf_range(x), given.cdf_range(x))
