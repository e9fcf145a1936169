import json

import pytest

SHORT = """target_beta = 2.5
[variables]
R = { dist = "lognormal", mean = [3.3, 3.6], std = 0.5 }
S = { dist = "gumbel", mean = 1, std = 0.3 }
[life]
years = 6
events = { S = 10 }
target = "cumulative"
[modes]
g = "R*(1 - 0.04*t) - S"
"""


def test_life_gives_the_curve_and_the_crossing_years(cli, problems):
    answer = json.loads(cli("life", problems / "ageing.toml", "--json").stdout)
    assert answer["pf"] == pytest.approx([0.006261818, 0.05573501], rel=1e-4, abs=0)
    assert (answer["claim"], answer["verdict"], answer["earliest_year"], answer["latest_year"]) == (
        "sharp",
        "fails",
        11,
        50,
    )
    assert [row["year"] for row in answer["curve"]] == list(range(1, 51))
    assert answer["curve"][-1]["cumulative"] == answer["pf"]


def test_life_as_text_with_a_change(cli, tmp_path):
    (file := tmp_path / "short.toml").write_text(SHORT)
    assert "at the earliest" in cli("life", file).stdout
    assert "not within the life" in cli("life", file, "--set", "R.mean=6").stdout


@pytest.mark.parametrize(
    ("command", "old", "new", "message"),
    [
        ("run", "", "", "ipbounds life"),
        ("factors", "", "", "[life]"),
        ("life", 'target = "cumulative"', "", '"annual"'),
        ("life", "S = 10", "S = 10, R = 1", "durations"),
        ("life", "years", "yeers", "years"),
    ],
)
def test_a_bad_life_names_its_file(cli, tmp_path, command, old, new, message):
    (file := tmp_path / "short.toml").write_text(SHORT.replace(old, new))
    result = cli(command, file)
    assert (result.exit_code, result.stdout) == (2, "")
    assert "short.toml" in result.stderr and message in result.stderr


def test_life_needs_a_life(cli, problems):
    result = cli("life", problems / "ductile_frame.toml")
    assert result.exit_code == 2 and "no [life] table" in result.stderr


def test_system_takes_a_frames_mechanisms_as_modes(cli, problems):
    answer = json.loads(cli("system", problems / "ductile_frame.toml", "--json").stdout)
    assert list(answer["modes"]) == list(answer["mechanisms"]) == ["sway", "combined", "beam"]
    assert answer["pf"] == pytest.approx([4.864e-3] * 2, rel=0.03, abs=0)
    for kind in ("unimodal", "bimodal", "lp"):
        assert answer[kind][0] <= 4.864e-3 <= answer[kind][1]


def test_an_unstable_frame_names_its_file(cli, problems, tmp_path):
    (file := tmp_path / "loose.toml").write_text(
        (problems / "ductile_frame.toml").read_text().replace("fixed", "roller")
    )
    result = cli("run", file)
    assert result.exit_code == 2 and "loose.toml: frame: the frame is unstable" in result.stderr
