import json
import subprocess
import sys

import pytest

import ipbounds as ip
from ipbounds.files.examples import example_titles

SIMPLE = "[variables]\nR = { dist = 'normal', mean = 5, std = 1 }\nW = { mean = 2, std = 0.5 }\n[modes]\ng = 'R - W'\n"


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "case.toml").write_text(text, "utf-8")
        return tmp_path / "case.toml"

    return save


def strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_the_summary_of_the_portal_frame(cli, problems):
    done = cli("run", problems / "portal_frame.toml")
    assert (done.exit_code, done.stderr) == (0, "")
    for part in ("Pf in [0.083328, 0.111573]", "beta in [1.218, 1.383]", "sharp", "W: 20% at 1, 80% at 2.125"):
        assert part in done.stdout


def test_json_is_strict_and_an_infinite_beta_is_null(cli, saved):
    answer = strict_json(cli("run", saved("[variables]\nQ = {mean=0, std=1}\n[modes]\ng = '3 - Q'"), "--json").stdout)
    assert answer["pf"] == pytest.approx([0, 0.1], rel=1e-6, abs=0)
    assert answer["beta"] == [pytest.approx(1.2815516, rel=1e-6), None]
    assert answer["certificate"]["check"] == "verified"
    assert answer["accuracy"] == {"basis": "exact", "pf_95": None}


def test_set_gives_the_same_as_the_changed_file(cli, problems):
    changes = ["--set", "W.mean=[1.87, 1.93]", "--set", "target_beta=1.1"]
    changed = strict_json(cli("run", problems / "portal_frame_unbounded.toml", *changes, "--json").stdout)
    assert changed["pf"] == list(ip.solve(ip.load(problems / "portal_frame_mean_interval.toml")).pf)
    assert changed["verdict"] == "meets"


@pytest.mark.parametrize(("target", "verdict"), [(1.0, "meets"), (1.3, "undecided"), (1.5, "fails")])
def test_verdicts(cli, problems, target, verdict):
    assert (
        f"Verdict              {verdict}"
        in cli("run", problems / "portal_frame.toml", f"--set=target_beta={target}").stdout
    )


@pytest.mark.parametrize(
    ("old", "new", "says"),
    [
        ("std = 0.5", "std = 2, min = 1, max = 3", ["variable W", "the largest std that fits is 1"]),
        ("mean = 2", "maen = 2", ["variable W", "Did you mean 'mean'?"]),
        ("mean = 2", "mean = [3, 2]", ["variable W", "mean"]),
        ("mean = 2", "mean = nan", ["variable W", "mean"]),
        ("mean = 2", "mean = 'two'", ["variable W", "mean"]),
        ("'normal'", "'nromal'", ["variable R", "Did you mean 'normal'?"]),
        ("R - W", "R - w", ["mode g", "Did you mean 'W'?"]),
        ("R - W", "R - (W", ["mode g"]),
        ("R - W", '__import__("os").getcwd()', ["mode g"]),
        ("R - W", "R - log(W)", ["NaN", "W"]),
        ("[modes]", "[mode]", ["Did you mean 'modes'?"]),
        ("[modes]", "[modes", ["line 4"]),
        ("[modes]", "target_beta = 3\n[modes]", ["target_beta", "top of the file"]),
        ("[variables]", "format = 99\n[variables]", ["format 99", "newer"]),
        ("[variables]", "correlation = [['R', 'W', 0.3]]\n[variables]", ["correlation", "W"]),
    ],
)
def test_a_fault_in_the_file_is_named_with_its_place(cli, saved, old, new, says):
    done = cli("run", saved(SIMPLE.replace(old, new)))
    assert (done.exit_code, done.stdout) == (2, "")
    assert all(part in done.stderr for part in ["case.toml", *says]), done.stderr


@pytest.mark.parametrize(
    ("options", "says"),
    [
        (["--set", "W.sdt=1"], "Did you mean 'std'?"),
        (["--set", "W.std"], "KEY=VALUE"),
        (["--set", "W.std=-1"], "negative"),
        (["--method", "form"], "--fragility form"),
        (["--method", "parametric"], "cannot take this problem"),
        (["--samples", "0.5"], "whole number"),
        (["--tolerance", "2"], "between 0 and 1"),
    ],
)
def test_a_fault_in_an_option(cli, saved, options, says):
    done = cli("run", saved(SIMPLE), *options)
    assert done.exit_code == 2
    assert says in done.stderr


def test_a_missing_file(cli, tmp_path):
    done = cli("run", tmp_path / "absent.toml")
    assert done.exit_code == 2
    assert "absent.toml" in done.stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_file_saved_on_windows_gives_the_same(cli, saved, tmp_path, encoding):
    text = f"title = 'Brücke über die Süderelbe'\n{SIMPLE}"
    (tmp_path / "windows.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert cli("run", tmp_path / "windows.toml").stdout == cli("run", saved(text)).stdout


@pytest.mark.parametrize("name", [name for name in example_titles() if "." not in name])
def test_each_example_is_listed_and_loads_on_its_own(cli, saved, name):
    assert name in cli("example").stdout
    assert ip.load(saved(cli("example", name).stdout)).title


def test_a_run_loads_no_heavy_library(problems):
    heavy = {"pandas", "matplotlib", "cvxpy", "scipy.stats", "scipy.optimize", "jinja2", "rich", "dask"}
    script = "import sys; from ipbounds.cli.main import main; main(standalone_mode=False); print(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", script, "run", problems / "portal_frame.toml"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert "highspy" in done.stdout.split()
    assert not heavy.intersection(done.stdout.split())


def test_every_command_has_help(cli):
    listed = cli("--help").stdout
    for command in ("run", "system", "pbox", "batch", "sensitivity", "life", "factors", "example"):
        assert command in listed
        assert ("--json" in cli(command, "--help").stdout) == (command != "example")


@pytest.mark.parametrize("std", ["1e200", "1e-200"])
def test_a_spread_that_floats_cannot_hold_is_refused(cli, saved, std):
    done = cli("run", saved(SIMPLE), "--set", f"W.std={std}")
    assert done.exit_code == 2
    assert "change the units" in done.stderr


def test_a_full_disk_is_an_error_without_a_traceback(cli, saved, monkeypatch):
    def refuse(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("ipbounds.cli.study.show", refuse)
    done = cli("run", saved(SIMPLE))
    assert done.exit_code == 1
    assert "No space left on device" in done.stderr
