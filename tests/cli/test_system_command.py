import json

import pytest


def test_the_json_has_modes_and_bounds(cli, problems):
    answer = json.loads(cli("system", problems / "timber_bridge.toml", "--json").stdout)
    assert answer["unimodal"] == pytest.approx([0.0349, 0.1001], rel=1e-3, abs=0)
    assert answer["modes"]["bending"]["pf"] == pytest.approx([5.107753e-4, 9.3773e-3], rel=1e-5, abs=0)
    assert answer["lp"][0] <= answer["pf"][0] < answer["pf"][1] <= answer["lp"][1]
    assert (answer["governing"], answer["correlation"][0]) == ("deflection", [1, 0, 0])


def test_the_text_sets_them_side_by_side(cli, problems):
    text = cli("system", problems / "timber_bridge.toml", "--pairs", "bounds").stdout
    for label in ("Mode correlations", "Governing mode", "Uni-modal bounds", "Bi-modal bounds", "LP bounds", "Direct"):
        assert label in text


def test_bimodal_is_null_outside_series_systems(cli, problems, tmp_path):
    path = tmp_path / "parallel.toml"
    path.write_text((problems / "timber_bridge.toml").read_text() + '[system]\nkind = "parallel"\n')
    answer = json.loads(cli("system", path, "--triples", "--json").stdout)
    assert answer["bimodal"] is None
    assert answer["lp"] == pytest.approx(answer["pf"], rel=1e-6, abs=0)


def test_options_that_clash_exit_with_status_two(cli, problems):
    done = cli("system", problems / "timber_bridge.toml", "--triples", "--pairs", "estimate")
    assert done.exit_code == 2 and "timber_bridge.toml" in done.stderr
