import html
import json
import math
import re
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr, ndtri

import ipbounds as ip
from ipbounds.files.ranking import Assessed, ranked
from ipbounds.files.reports import inventory, wording
from ipbounds.model.result import Accuracy, Range
from ipbounds.studies.assessment.answers import RESULT_COLUMNS

AMPLE = 600
MARGIN = ip.Problem({"R": ip.Normal(6, 1), "Q": [2, 3]}, {"g": "R - Q"}, target_beta=3.5)


def text_of(path, section=None):
    page = path.read_text(encoding="utf-8")
    if section:
        page = re.search(rf'<section id="{section}".*?</section>', page, re.DOTALL)[0]
    page = re.sub(r"<(style|script).*?</\1>", "", page, flags=re.DOTALL)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", re.sub("</?(code|strong)>", "", page))).split())


def rows_of(path):
    blocks = re.findall(r'class="rows">(.*?)</script>', path.read_text(encoding="utf-8"))
    return [row for block in blocks for row in json.loads(block)]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "report.html"


def test_the_report_of_run_has_every_part_and_needs_nothing_else(cli, problems, path):
    done = cli("run", problems / "portal_frame.toml", "--set", "target_beta=1.3", "--seed", 7, "--report", path)
    assert done.exit_code == 0
    assert "0.111573" in done.output
    verdict = text_of(path, "verdict")
    assert "cannot be said yet whether the structure meets the target, β ≥ 1.3" in verdict
    assert "between 8.33% and 11.2%" in verdict
    assert "p-box" in text_of(path, "inputs")
    assert "certificate, upper bound" in text_of(path, "cases")
    assert "Measure W." in text_of(path, "measure")
    assert f"ipbounds {ip.__version__}, with the seed 7" in text_of(path)
    assert "portal_frame.toml, with target_beta=1.3" in text_of(path)
    page = path.read_text(encoding="utf-8")
    assert not re.search(r'https?:|src=|href="[^#]|url\([^#]', page)
    ids = re.findall(r' id="([^"]*)"', page)
    assert len(ids) == len(set(ids))


def test_the_report_of_system_draws_a_frames_mechanisms(cli, problems, path):
    assert cli("system", problems / "ductile_frame.toml", "--fragility", "form", "--report", path).exit_code == 0
    assert "Hinges at A, B, D, E" in text_of(path, "frame")
    assert "sway M1 + M2 + M4 + M5 - 5*H" in text_of(path, "modes")
    assert "Bi-modal estimate" in text_of(path, "modes")
    assert "Importance factor" in text_of(path, "measure")
    assert "could not be included" not in text_of(path)


def test_the_report_of_life_names_the_years(cli, tmp_path, path):
    file = tmp_path / "life.toml"
    file.write_text(
        'target_pf = 0.08\n[variables]\nR = [1.8, 2]\nk = [1, 1.001]\nQ = { dist = "normal", mean = 0, std = 1 }\n'
        '[life]\nyears = 5\nevents = { Q = 1.0 }\ntarget = "cumulative"\n[modes]\ng = "R*k - Q"\n'
    )
    assert cli("life", file, "--report", path).exit_code == 0
    # 1 - exp(-t Phi(-R)) passes 0.08 at t = 2.3 for R = 1.8, and at t = 3.7 for R = 2.
    assert "crossed in year 3 at the earliest, and in year 4 at the latest" in text_of(path, "verdict")
    assert "Measure R." in text_of(path, "measure")


def test_modes_and_measurements_are_worked_out(path):
    problem = ip.Problem(
        {"R": ip.Normal([5.9, 6], 1), "Q": [2, 3]}, {"slight": "R - Q + 1", "grave": "R - Q"}, target_beta=3.5
    )
    ip.write_report(ip.solve(problem), path, time_limit=AMPLE)
    assert re.search(r"grave .* 2\.90 to 4\.00 .* slight .* 3\.90 to 5\.00", text_of(path, "modes"))
    assert re.search(r"Measure Q\. Knowing it would remove .* could settle the verdict", text_of(path, "measure"))


def test_the_same_answer_gives_the_same_bytes(tmp_path):
    for name in ("a.html", "b.html"):
        ip.write_report(ip.solve(MARGIN), tmp_path / name, time_limit=AMPLE)
    assert (tmp_path / "a.html").read_bytes() == (tmp_path / "b.html").read_bytes()


@pytest.mark.parametrize(("time_limit", "cause"), [(AMPLE, "no licence"), (0, "ran out")])
def test_a_part_that_cannot_be_computed_leaves_a_note(path, time_limit, cause):
    calls = []

    def model(R):
        if calls:
            calls.append(R)
            raise RuntimeError("no licence")
        return R - 3

    result = ip.solve(ip.Problem({"R": ip.Normal(6, 1)}, {"a": model, "b": "R - 1"}), method="form")
    calls.append("the licence ends")
    ip.write_report(result, path, time_limit=time_limit)
    assert re.search(f"could not be included: .*{cause}", text_of(path, "modes"))
    assert "about 1 in 741" in text_of(path, "verdict")
    assert (len(calls) == 1) == (time_limit == 0)


@pytest.mark.parametrize("command", ["run", "system", "life", "batch"])
@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("problem.toml", "is an input"),
        ("link.html", "is an input"),
        ("cores.csv", "is an input"),
        ("missing/report.html", "there is no folder"),
        ("report.pdf", "must end in .html"),
        ("x" * 300 + ".html", "cannot be written"),
    ],
)
def test_a_bad_path_stops_the_command_before_the_work(cli, tmp_path, command, name, message):
    (tmp_path / "cores.csv").write_text("fc\n30\n31\n35\n28\n33\n")
    (tmp_path / "table.csv").write_text("h\n1\n")
    file = tmp_path / "problem.toml"
    file.write_text(
        '[variables]\nh = 1\nfc = { data = "cores.csv", column = "fc", use = "band" }\n[modes]\ng = "fc - h"'
    )
    (tmp_path / "link.html").symlink_to(file)
    before = {each: each.read_bytes() for each in tmp_path.iterdir()}
    table = [tmp_path / "table.csv", "-o", tmp_path / "out.csv"] * (command == "batch")
    done = cli(command, file, *table, "--report", tmp_path / name)
    assert (done.exit_code, done.stdout) == (2, "")
    assert message in done.stderr
    assert {each: each.read_bytes() for each in tmp_path.iterdir()} == before


def test_a_full_disk_keeps_the_earlier_report(path, monkeypatch):
    def full_disk(ranking):
        raise OSError(28, "No space left on device")
        yield

    path.write_text("earlier")
    monkeypatch.setattr(inventory, "_blocks", full_disk)
    with pytest.raises(ip.InputError, match="cannot be written: No space left"):
        ip.write_report(ip.assess(MARGIN, pd.DataFrame({"R.mean": ["x"]})), path, problem=MARGIN)
    assert [each.read_text() for each in path.parent.iterdir()] == ["earlier"]


def test_misuse_from_python(path):
    result, table = ip.solve(MARGIN), ip.assess(MARGIN, pd.DataFrame({"R.mean": [6]}))
    for arguments, options, message in (
        ((MARGIN, path), {}, "not Problem"),
        ((path, result), {}, "then a path"),
        ((table, path), {}, "give problem="),
        ((table[:0], path), {"problem": MARGIN}, "no rows"),
        ((result, path), {"problem": MARGIN}, "only for a DataFrame"),
        ((result, path), {"time_limit": -1}, "negative"),
    ):
        with pytest.raises(ip.InputError, match=message):
            ip.write_report(*arguments, **options)
    assert not path.exists()


def test_an_inventory_is_ranked_against_each_rows_own_target(cli, tmp_path, path):
    (tmp_path / "p.toml").write_text(
        'target_beta = 2\n[variables]\nR = { dist = "normal", mean = 6, std = 1 }\nQ = [2, 3]\n[modes]\ng = "R - Q"'
    )
    (tmp_path / "t.csv").write_text("id;R.mean;target_beta\n001;6,5;\n002;6,5;4,4\n003;5,5;3,0\n004;x;3\n005;4,5;3\n")
    done = cli(
        "batch", tmp_path / "p.toml", tmp_path / "t.csv", "-o", tmp_path / "o.csv", "--fill-empty", "--report", path
    )
    assert done.exit_code == 1
    assert [row[:5] for row in rows_of(path)] == [
        ["005", "fails", "1.50", "2.50", "3.00"],
        ["002", "undecided", "3.50", "4.50", "4.40"],
        ["003", "undecided", "2.50", "3.50", "3.00"],
        ["004", "error", "", "", "3.00"],
        ["001", "meets", "3.50", "4.50", "2.00"],
    ]
    assert "1 meets the target, 1 fails it, 2 cannot be decided on what is known and 1 could not" in text_of(path)
    assert "004 column 'R.mean'" in text_of(path, "first")


def test_a_table_past_the_limit_keeps_the_worst_and_says_so(path, monkeypatch):
    monkeypatch.setattr(inventory, "MOST_ROWS", 3)
    table = pd.DataFrame({"R.mean": [9, 4, 8, 5, 7, 6]}, index=pd.Index(list("abcdef"), name="id"))
    ip.write_report(ip.assess(MARGIN, table), path, problem=MARGIN)
    assert [row[0] for row in rows_of(path)] == ["b", "d", "f"]
    assert "the 3 worst of 6" in text_of(path, "structures")
    assert "3 meet the target" in text_of(path, "verdict")


def test_ranking_takes_no_more_memory_for_more_rows():
    def peak(count):
        rows = ([f"s{at}", 0.1, 0.2, at % 7, 9.0, "sharp", "meets", "g", "Q", f"note {at}"] for at in range(count))
        tracemalloc.start()
        with ranked(Assessed(["id", *RESULT_COLUMNS], rows, {}, {}, 0.0)) as ranking:
            assert sum(1 for _ in ranking.structures()) == count
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(12_000) < 1.3 * peak(2_000)


def test_bounds_are_rounded_outwards():
    random = np.random.default_rng(0)
    for lower, upper in np.sort(10 ** random.uniform(-30, 0, (300, 2))):
        low, high = map(float, wording.pf_ends(lower, upper))
        assert 0.99 * lower <= low <= lower <= upper <= high <= 1.01 * upper
    for lower, upper in np.sort(random.uniform(-5, 9, (300, 2))):
        low, high = map(float, wording.beta_ends(lower, upper))
        assert lower - 0.01 <= low <= lower <= upper <= high <= upper + 0.01
    assert wording.pf_ends(0, 0.99999) == ["0", "1"]
    assert wording.beta_ends(-math.inf, -0.001) == ["-∞", "0.00"]


@pytest.mark.parametrize(
    ("pf", "words"),
    [
        ((1 / 2314, 1 / 987.6), "between 1 in 2,320 and 1 in 987"),
        ((0, 2e-8), "at most 1 in 50 million"),
        ((0.004, 0.1), "between 0.4% and 10%"),
        ((1e-21, 1e-21), "about 1e-21"),
    ],
)
def test_chances_in_words(pf, words):
    assert wording.chance(Range(*pf)) == words


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"claim": "inner"}, "only found by search"),
        ({"accuracy": Accuracy("approximate")}, "unchecked approximation"),
        ({"accuracy": Accuracy("sampled", Range(1e-6, 1e-2))}, "within the sampling error"),
    ],
)
def test_a_weak_claim_is_never_worded_as_a_proof(changes, reason):
    result = ip.solve(MARGIN).replace(pf=Range(1e-6, 1e-5), **changes)
    assert reason in wording.verdict_sentence(result)
    assert not wording.probability_sentence(result).startswith("Whatever")


def test_an_annual_target_is_not_held_against_whole_life_ranges(path):
    life = ip.Life(10, events={"Q": 1.0}, target="annual")
    problem = ip.Problem({"R": 3, "Q": ip.Normal(0, 1)}, {"g": "R - Q"}, life=life, target_beta=3)
    ip.write_report(ip.assess(problem, pd.DataFrame({"R": [3.2]})), path, problem=problem)
    (row,) = rows_of(path)
    beta = f"{-ndtri(-np.expm1(-10 * ndtr(-3.2))):.2f}"
    assert row[1:5] == ["meets", beta, beta, ""]
    assert "annual probability, with the target β ≥ 3" in text_of(path, "verdict")
