import json
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from ipbounds.cli.main import main

FRAME = str(Path(__file__).parents[2] / "problems" / "portal_frame.toml")


def pbox(*words):
    return CliRunner().invoke(main, ["pbox", *words])


def test_one_flag_takes_several_points_negative_ones_too():
    answer = json.loads(pbox(FRAME, "--at", "-1", "1.3", "-2e-3", "2.3", "W", "--json").stdout)
    expected = [[0, 0], [0, 0.36], [0, 0], [0.16 / 0.3625, 1]]
    assert np.array(answer["cdf"]) == pytest.approx(np.array(expected), rel=1e-9, abs=0)


def test_it_chooses_points_and_draws(tmp_path):
    done = pbox(FRAME, "W", "--plot", str(tmp_path / "w.svg"))
    assert "P(W <= x)" in done.stdout and len(done.stdout.splitlines()) > 8
    assert "<svg" in (tmp_path / "w.svg").read_text()


@pytest.mark.parametrize("formula", ["beam", "M2 + 2*M3 + M4 - V"])
def test_a_mode_or_a_formula_has_a_pbox_too(formula):
    ((low, high),) = json.loads(pbox(FRAME, formula, "--at", "2.5", "--samples", "1e4", "--json").stdout)["cdf"]
    assert 0.47 < low < 0.5 < high < 0.53


@pytest.mark.parametrize(("words", "message"), [(["w"], "Did you mean 'W'"), (["W", "--at", "nan"], "finite")])
def test_bad_arguments_exit_with_status_two(words, message):
    done = pbox(FRAME, *words)
    assert done.exit_code == 2 and message in done.output


def test_choosing_the_points_costs_no_table_of_quantiles(monkeypatch):
    monkeypatch.delattr("ipbounds.imprecise.envelope.SolvedEdge._table")
    answer = json.loads(pbox(FRAME, "W", "--set", "W.skewness=0", "--json").stdout)
    assert answer["at"][0] <= 1 < 3 <= answer["at"][-1]


def test_a_limit_too_large_to_square_is_refused():
    done = pbox(FRAME, "W", "--set", "W={ min = 0, max = 1e308 }")
    assert (done.exit_code, "too large" in done.stderr) == (2, True)
