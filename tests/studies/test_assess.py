import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

from ipbounds.errors import InputError
from ipbounds.files.problem_file import load
from ipbounds.model.problem import Problem
from ipbounds.studies.assessment import one_row
from ipbounds.studies.assessment.answers import RESULT_COLUMNS
from ipbounds.studies.assessment.assess import assess
from ipbounds.studies.assessment.one_row import answer_row
from ipbounds.studies.sensitivity import sensitivity
from ipbounds.studies.system import analyse_system

PROBLEMS = Path(__file__).parents[2] / "problems"


def normal(mean, std, **more):
    return {"dist": "normal", "mean": mean, "std": std, **more}


BEAM = Problem({"h": 1.0, "R": normal(10, 1), "S": normal(5, 1)}, {"g": "h*R - S"}, target_beta=3.0)
TWO_MODES = Problem(
    {"R": normal([9, 11], 1), "S": normal([4, 5], 1), "limit": 4.0, "sag": normal([1, 2], 0.6)},
    {"bending": "R - S", "deflection": "limit - sag"},
    target_beta=3.0,
)


@pytest.fixture
def single_rows(monkeypatch):
    """The problems that took the general route."""
    seen = []
    monkeypatch.setattr(
        one_row, "answer_row", lambda problem, options: seen.append(problem) or answer_row(problem, options)
    )
    return seen


def test_precise_rows_match_the_closed_form_and_the_table_passes_through(single_rows):
    table = pd.DataFrame({"id": ["007", "=A1", None], "h": [0.7, 1.0, 1.5]}, index=["c", "a", "a"])
    before = table.copy()
    result = assess(BEAM, table)
    assert list(result.columns) == ["id", "h", *RESULT_COLUMNS]
    pd.testing.assert_frame_equal(result[["id", "h"]], before)
    pd.testing.assert_frame_equal(table, before)
    beta = (10 * table["h"] - 5) / np.hypot(table["h"], 1)
    assert result["pf_upper"].tolist() == pytest.approx(ndtr(-beta).tolist(), rel=1e-9, abs=0)
    assert result["beta_lower"].tolist() == pytest.approx(beta.tolist(), rel=1e-9, abs=0)
    assert result["verdict"].tolist() == ["fails", "meets", "meets"]
    assert set(result["claim"]) == {"point"} and set(result["measure_next"]) == {""}
    assert result.attrs["used_columns"] == {"h": "h"} and not single_rows


def test_intervals_go_to_their_corners_and_the_rankings_follow_the_row(single_rows):
    table = pd.DataFrame({"R.mean.low": [7, 12], "R.mean.high": [11, 12], "limit": ["6", "[3.0, 3.1]"]})
    result = assess(TWO_MODES, table)
    bending, deflection = ndtr(-np.array([2, 7]) / math.sqrt(2)), ndtr(-np.array([4, 1]) / 0.6)
    assert result["pf_upper"].tolist() == pytest.approx(bending + deflection - bending * deflection, rel=1e-9, abs=0)
    assert result["governing_mode"].tolist() == ["bending", "deflection"]
    assert result["measure_next"].tolist() == ["R", "sag"]
    assert result["verdict"].tolist() == ["undecided", "undecided"] and not single_rows


def test_a_row_that_is_not_monotone_is_solved_alone_and_keeps_its_inner_extreme(single_rows):
    problem = Problem({"x": 0.0, "S": normal(0, 1)}, {"g": "2 + x^2 - S"})
    result = assess(problem, pd.DataFrame({"x": [(1, 2), (-1, 1), (-1, 1)]}))
    assert result["pf_upper"].tolist() == pytest.approx([ndtr(-3), ndtr(-2), ndtr(-2)], rel=1e-3, abs=0)
    assert result["pf_upper"][1] >= ndtr(-2) * (1 - 1e-9) and len(single_rows) == 1
    assert set(result["verdict"]) == {""}


def test_bad_rows_name_their_column_and_the_rest_go_on():
    table = pd.DataFrame(
        {
            "h": [1, "N", None, 1, 1, 1, 1],
            "spread": [1, 1, 1, -1, 1, 1, 0],
            "S.mean.low": [5, 5, 5, 5, 6, 5, 5],
            "target_beta": [3, 3, 3, 3, 3, [3, 4], 6],
        }
    )
    result = assess(BEAM.replace(columns={"R.std": "spread"}), table)
    assert result["verdict"].tolist() == ["meets", *["error"] * 5, "fails"]
    for message, column in zip(result["message"][1:6], ["h", "h", "spread", "S.mean.low", "target_beta"], strict=True):
        assert message.startswith(f"column '{column}': ")
    assert result["pf_upper"][1:6].isna().all()
    assert result["beta_lower"][6] == pytest.approx(5, rel=1e-9, abs=0)


def test_empty_cells_take_the_problems_value_on_request():
    table = pd.DataFrame({"h": [None, 1.0], "R.cov": [None, 0.1], "target_beta": [None, 4.0]})
    result = assess(BEAM, table, fill_empty=True)
    assert result["beta_lower"].tolist() == pytest.approx([5 / math.sqrt(2)] * 2, rel=1e-9, abs=0)
    assert result["verdict"].tolist() == ["meets", "fails"]
    assert "h, R.cov, target_beta" in result["message"][0] and result["message"][1] == ""


def test_a_python_model_that_raises_spoils_only_its_row():
    def margin(h, R):
        if np.any(np.asarray(h) > 2):
            raise KeyError("no such section")
        return h * R - 8

    result = assess(Problem({"h": 1.0, "R": normal(10, 1)}, {"g": margin}), pd.DataFrame({"h": [3.0, 1.0]}))
    assert result["verdict"][0] == "error" and "no such section" in result["message"][0]
    assert result["pf_upper"][1] == pytest.approx(ndtr(-2), rel=0.1, abs=0)


FORMS = {
    "two modes": (TWO_MODES, {"R.mean": (8, 12), "limit": (3, 5), "S.std": (0.5, 1.5)}),
    "free family": (
        Problem({"c": 9.0, "S": {"dist": "gumbel", "mean": [4, 5], "std": 1, "free": True}}, {"g": "c - S"}),
        {"c": (7, 12)},
    ),
    "own supports": (
        Problem({"U": {"dist": "uniform", "min": 1, "max": 3}, "k": [1, 2], "S": normal(0, 1)}, {"g": "2 + k*U - S"}),
        {"U.min": (-0.5, 1.5)},
    ),
    "correlated": (BEAM.replace(correlation=[["R", "S", 0.4]]), {"R.mean": (8, 12), "h": (0.8, 1.2)}),
    "portal frame": (load(PROBLEMS / "portal_frame.toml"), {"W.std": (0.2, 0.5)}),
    "family and moments": (
        Problem(
            {
                "rating": 40.0,
                "B": {"dist": "lognormal", "mean": [1.9, 2.2], "cov": 0.12},
                "Truck": {"mean": 45, "std": 8, "min": 0, "max": 110},
            },
            {"g": "B*rating - Truck"},
            target_beta=2.5,
        ),
        {"rating": (20, 70)},
    ),
    "moments alone": (Problem({"c": 9.0, "W": {"mean": 3, "std": 1}}, {"g": "c - W"}), {"c": (4, 9), "W.mean": (2, 3)}),
}


def random_table(ranges, size):
    rng = np.random.default_rng(3)
    columns = {key: rng.uniform(*span, size).tolist() for key, span in ranges.items()}
    first = next(iter(columns))
    columns[first] = [(x, x + 0.05) if row % 2 else x for row, x in enumerate(columns[first])]
    return pd.DataFrame(columns)


@pytest.mark.parametrize("form", FORMS)
def test_rows_solved_together_agree_with_rows_solved_alone(form):
    problem, ranges = FORMS[form]
    table = random_table(ranges, 4)
    for values, (_, row) in zip(table.to_dict("records"), assess(problem, table).iterrows(), strict=True):
        alone = answer_row(problem.with_values(values), {})
        for name in ("pf_lower", "pf_upper"):
            assert row[name] == pytest.approx(alone.pop(name), rel=1e-3, abs=1e-26)
        assert {name: row[name] for name in alone} == alone


@pytest.mark.parametrize("form", FORMS)
def test_results_do_not_depend_on_chunks_or_row_order(form):
    problem, ranges = FORMS[form]
    table = random_table(ranges, 7)
    shuffled = assess(problem, table.sample(frac=1, random_state=1), chunk_size=3).sort_index()
    pd.testing.assert_frame_equal(shuffled, assess(problem, table), check_exact=True)


def test_rows_with_one_moment_input_are_solved_together(single_rows):
    problem = load(PROBLEMS / "portal_frame_unbounded.toml")
    result = assess(problem, pd.DataFrame({"W.mean.low": [1.9, 1.87], "W.mean.high": [1.9, 1.93]}))
    assert result["pf_lower"].tolist() == pytest.approx([0.055796, 0.051532], rel=2e-5, abs=0)
    assert result["pf_upper"].tolist() == pytest.approx([0.111573, 0.117450], rel=1e-5, abs=0)
    assert set(result["claim"]) == {"sharp"} and set(result["measure_next"]) == {"W"} and not single_rows


def test_the_rankings_are_those_of_system_and_sensitivity(single_rows):
    problem = TWO_MODES.with_values({"S": {"mean": 4.5, "std": 0.7, "min": 2, "max": 8}})
    table = pd.DataFrame({"R.mean": [(7, 11), (8, 8.1), (12, 13)], "sag.mean": [(1, 1.1), (1, 1.1), (1, 2.5)]})
    result = assess(problem, table)
    assert result["measure_next"].tolist() == ["R", "S", "sag"] and not single_rows
    for values, row in zip(table.to_dict("records"), result.itertuples(), strict=True):
        alone = problem.with_values(values)
        assert row.governing_mode == analyse_system(alone).governing
        assert row.measure_next == sensitivity(alone).measure_next


def test_a_frame_is_governed_by_its_likeliest_mechanism():
    result = assess(load(PROBLEMS / "ductile_frame.toml"), pd.DataFrame({"H.mean": [50, 20], "V.mean": [20, 70]}))
    assert result["governing_mode"].tolist() == ["sway", "beam"]


def test_a_service_life_adds_the_years_of_crossing():
    life = {"time": "t", "years": 50, "target": "cumulative"}
    problem = Problem({"k": 0.1, "R": normal(5, 1)}, {"g": "R - k*t"}, life=life, target_beta=3.0)
    result = assess(problem, pd.DataFrame({"k": [0.01, (0.06, 0.09)]}))
    assert result["beta_lower"].tolist() == pytest.approx([4.5, 0.5], rel=1e-5, abs=0)
    assert result["verdict"].tolist() == ["meets", "fails"]
    assert result.loc[1, ["earliest_year", "latest_year"]].tolist() == [math.ceil(2 / 0.09), math.ceil(2 / 0.06)]


def test_a_life_with_a_recurring_free_load_ranks_its_modes_and_inputs():
    variables = {"k": 0.0, "R": normal(10, 0.5), "S": {"mean": 4, "std": 1, "min": 0, "max": 9}, "F": normal(9, 1)}
    life = {"years": 2, "events": {"S": 1.0}}
    problem = Problem(variables, {"load": "R - k - S", "decay": "F - t"}, life=life)
    result = assess(problem, pd.DataFrame({"k": [(0, 6), (1, 1.001)], "F.mean": [9, 2]}))
    assert result["governing_mode"].tolist() == ["load", "decay"] and result["measure_next"].tolist() == ["k", "S"]


def test_equal_rows_are_solved_once_in_any_chunks(single_rows):
    problem = Problem({"x": 0.0, "S": normal(0, 1)}, {"g": "2 + x^2 - S"})
    result = assess(problem, pd.DataFrame({"x": [(-1, 1)] * 5}), chunk_size=2)
    assert len(single_rows) == 1 and result["pf_upper"].nunique() == 1


@pytest.mark.parametrize(
    "cells",
    [
        pd.array([1, None], "Int64"),
        pd.array(["1,0", None], "string"),
        pd.Categorical([1, None]),
        pd.arrays.IntervalArray.from_tuples([(1, 1), None]),
    ],
)
def test_the_column_types_of_pandas_and_their_missing_values(cells):
    assert assess(BEAM, pd.DataFrame({"h": cells}))["verdict"].tolist() == ["meets", "error"]


def test_a_named_precise_method_decides_and_refuses_imprecise_rows():
    result = assess(BEAM, pd.DataFrame({"h": [1, (1, 2)]}), method="form")
    assert result["verdict"].tolist() == ["meets", "error"]


def test_near_misses_warn_and_result_names_are_set_apart():
    with pytest.warns(UserWarning) as heard:
        result = assess(BEAM, pd.DataFrame({"h": [1], "target_bta": [9], "verdict": ["old"]}))
    assert len(heard) == 2 and result.loc[0, ["input_verdict", "verdict"]].tolist() == ["old", "meets"]


def test_an_empty_frame_gives_an_empty_frame():
    assert assess(BEAM, pd.DataFrame({"h": []})).shape == (0, 10)


@pytest.mark.parametrize(
    "options", [{"sead": 1}, {"method": "from"}, {"chunk_size": 0}, {"workers": 0}, {"scheduler": ""}]
)
def test_bad_options_are_refused_before_any_row(options):
    with pytest.raises(InputError):
        assess(BEAM, pd.DataFrame({"h": [1]}), **options)


@pytest.mark.parametrize(("empty", "most_chunks"), [(100, 1), (3000, 32)])
def test_empty_cells_at_the_top_do_not_make_the_chunks_tiny(empty, most_chunks):
    heights, ticks = np.linspace(0.8, 1.2, 4000), []
    heights[:empty] = np.nan
    results = assess(BEAM, pd.DataFrame({"h": heights}), progress=lambda task, share: ticks.append(share))
    assert 0 < len(ticks) <= most_chunks
    expected = ndtr((5 - 10 * heights) / np.hypot(heights, 1))
    assert results["pf_upper"].to_numpy() == pytest.approx(expected, rel=1e-9, abs=0, nan_ok=True)
