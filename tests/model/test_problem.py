import dataclasses
import math
import pickle

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import ipbounds as ip

VARIABLES = {"R": ip.Normal(4, 0.6), "W": ip.Moments(1.9, 0.45, min=1, max=3)}
BY_FORMULA = ip.Problem(VARIABLES, {"g": "R - W"})


@pytest.mark.parametrize(
    "mode",
    [
        pytest.param(lambda R, W: R - W, id="arrays"),
        pytest.param(lambda W, R: R - math.fabs(W), id="numbers alone"),
        pytest.param(lambda R, W: R - np.max([W, 0.0]), id="wrong on arrays"),
        pytest.param(lambda R, W, unused=3: R - W, id="a default"),
        pytest.param(lambda **values: values["R"] - values["W"], id="any keywords"),
        pytest.param(ip.Function(lambda R, W: R - W, increasing="R", decreasing="W"), id="declared monotone"),
    ],
)
def test_a_python_function_gives_what_its_formula_gives(mode):
    result = ip.solve(ip.Problem(VARIABLES, {"g": mode}))
    assert tuple(result.pf) == pytest.approx(ip.solve(BY_FORMULA).pf, rel=1e-3)
    assert result.certificate.check == ("verified" if isinstance(mode, ip.Function) else "probed")
    others = [warning for warning in result.warnings if "can miss a tiny region" not in warning]
    assert len(others) == len(result.warnings) - 1
    assert bool(others) == (result.certificate.check == "probed")


def test_a_frozen_scipy_law_is_a_precise_input():
    result = ip.solve(BY_FORMULA.with_values({"R": stats.norm(4, 0.6)}))
    assert tuple(result.pf) == pytest.approx(ip.solve(BY_FORMULA).pf, rel=1e-5)


def test_no_spread_is_a_constant():
    result = ip.solve(BY_FORMULA.with_values({"W.std": 0}))
    assert (result.claim, result.pf.upper) == ("point", pytest.approx(ndtr(-3.5), rel=1e-12))


def test_form_as_the_fragility_says_that_it_is_approximate_and_decides_only_when_named():
    curved = ip.Problem({**VARIABLES, "S": ip.Gumbel(1, 0.2)}, {"g": "R - S*W"}, target_beta=1)
    result = ip.solve(curved, fragility="form")
    assert (result.accuracy.basis, result.verdict) == ("approximate", "meets")
    assert result.replace(approximation_accepted=False).verdict == "undecided"
    assert result.replace(claim="inner").verdict == "undecided"


def test_problems_and_results_are_immutable_and_pickle():
    result = ip.solve(BY_FORMULA)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.claim = "outer"
    with pytest.raises(TypeError):
        BY_FORMULA.variables["R"] = 1
    with pytest.raises(ValueError, match="read-only"):
        result.worst_case["W"].masses[0] = 1
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()
    assert ip.solve(pickle.loads(pickle.dumps(BY_FORMULA))).pf == result.pf


def test_a_title_stays_text_in_a_notebook():
    assert "&lt;script&gt;" in ip.solve(BY_FORMULA.replace(title="<script>"))._repr_html_()


def test_ends_of_an_interval_are_set_together():
    moved = BY_FORMULA.with_values({"W.mean.low": 2.1, "W.mean.high": 2.2})
    assert moved.variables["W"].mean_range == (2.1, 2.2)


@pytest.mark.parametrize(
    ("arguments", "says"),
    [
        ({"modes": {"g": lambda R, V: R - V}}, "mode g: unknown name 'V'"),
        ({"modes": {"g": 3}}, "mode g: a mode is a formula"),
        ({"modes": {}}, "at least one"),
        ({"define": {"R": "1"}}, "'R' is a variable already"),
        ({"system": {"fails_at_least": 2}}, "only 1 modes"),
        ({"system": {"cut_sets": [["h"]]}}, "unknown mode"),
        ({"unknown_dependence": [["R"]]}, "at least two"),
        ({"target_beta": 3, "target_pf": 0.1}, "not both"),
        ({"target_pf": 2}, "between 0 and 1"),
        ({"variables": {"R": [2, 1], "W": 1}}, "variable R"),
    ],
)
def test_a_faulty_problem_is_refused_on_construction(arguments, says):
    with pytest.raises(ip.InputError, match=says):
        BY_FORMULA.replace(**arguments)


def test_a_function_that_returns_a_truth_value_is_refused():
    with pytest.raises(ip.InputError, match="must return a margin"):
        ip.solve(ip.Problem(VARIABLES, {"g": lambda R, W: R > W}))
