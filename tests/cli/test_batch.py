import csv
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import openpyxl
import psutil
import pytest
from click.testing import CliRunner

from ipbounds.cli.main import main
from ipbounds.files.batch.checkpoint import Checkpoint
from ipbounds.studies.assessment.answers import RESULT_COLUMNS

PROBLEM = """
target_beta = 3.0
[variables]
h = 1.0
R = { dist = "normal", mean = [9, 10], std = 1 }
S = { dist = "normal", mean = 5, std = 1 }
[modes]
g = "h*R - S"
"""
TABLE = "id,h,S.mean,note\n007,1.5,5,=1+1\n008,0.5,5.5,Brücke\n009,1,5,\n"
COMMAND = ["batch", "p.toml", "t.csv", "-o", "out.csv"]
CHECKPOINT = Path("out.csv.checkpoint")
IN_SMALL_CHUNKS = ["--chunk-size", "2"]
posix_only = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("p.toml").write_text(PROBLEM)
    Path("t.csv").write_text(TABLE, encoding="utf-8")


def batch(*flags):
    return CliRunner().invoke(main, [*COMMAND, *flags], catch_exceptions=False)


def results():
    return list(csv.DictReader(Path("out.csv").read_text(encoding="utf-8-sig").splitlines()))


def long_table():
    """Writes a table of many chunks, and returns the results of an unbroken run."""
    Path("t.csv").write_text("id,h\n" + "".join(f"{row:04d},{0.5 + row / 1000}\n" for row in range(1200)))
    assert batch().exit_code == 0
    expected = Path("out.csv").read_bytes()
    Path("out.csv").unlink()
    return expected


@contextmanager
def running(*arguments):
    with subprocess.Popen([sys.executable, "-m", *arguments], stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for(condition):
    for _ in range(12_000):
        if condition():
            return
        time.sleep(0.01)
    pytest.fail("it never happened")


def some_chunks_are_done():
    return CHECKPOINT.exists() and CHECKPOINT.read_bytes().count(b"\n") > 20


def interrupt_after(monkeypatch, rows):
    add = Checkpoint.add

    def add_or_stop(self, columns):
        if self.rows >= rows:
            monkeypatch.setattr(Checkpoint, "add", add)
            raise KeyboardInterrupt
        add(self, columns)

    monkeypatch.setattr(Checkpoint, "add", add_or_stop)


def test_results_follow_the_input_and_the_summary_names_the_columns():
    run = batch()
    assert run.exit_code == 0 and "Columns used  h, S.mean" in run.stdout
    assert list(results()[0]) == ["id", "h", "S.mean", "note", *RESULT_COLUMNS]
    assert [(row["id"], row["note"], row["verdict"]) for row in results()] == [
        ("007", "'=1+1", "meets"),
        ("008", "Brücke", "fails"),
        ("009", "", "undecided"),
    ]
    assert float(results()[2]["beta_lower"]) == pytest.approx(4 / 2**0.5, rel=1e-9, abs=0)
    assert sorted(os.listdir()) == ["out.csv", "p.toml", "t.csv"]
    assert json.loads(batch("--json").stdout)["verdicts"] == {"meets": 1, "fails": 1, "undecided": 1, "error": 0}


def test_a_european_export_gives_the_same_answers():
    batch()
    clean = [[row[name] for name in ("id", "note", *RESULT_COLUMNS)] for row in results()]
    text = "Inventar 2024\r\n\r\n" + TABLE.replace(",", " ;").replace(".5", ",5").replace("S.mean", "s.MEAN")
    Path("t.csv").write_bytes(text.encode("cp1252"))
    assert batch().exit_code == 0
    assert [[row[name] for name in ("id", "note", *RESULT_COLUMNS)] for row in results()] == clean


def test_results_as_a_workbook_can_be_assessed_again():
    assert batch("-o", "out.xlsx").exit_code == 0
    first = next(openpyxl.load_workbook("out.xlsx").active.iter_rows(min_row=2))
    assert [(cell.value, cell.data_type) for cell in first[:4]] == [("007", "s"), (1.5, "n"), (5, "n"), ("=1+1", "s")]
    assert CliRunner().invoke(main, ["batch", "p.toml", "out.xlsx", "-o", "out.csv"]).exit_code == 0
    assert all(row["pf_upper"] == row["input_pf_upper"] for row in results())


def test_bad_rows_exit_with_1_and_the_rest_go_on():
    Path("t.csv").write_text("id,h\nA,\nB,1,5\nC,2\n")
    run = batch()
    assert run.exit_code == 1 and "line 2: column 'h': the cell is empty" in run.stderr
    assert [row["verdict"] for row in results()] == ["error", "error", "meets"]
    batch("--fill-empty")
    assert [row["verdict"] for row in results()] == ["undecided", "error", "meets"]


@pytest.mark.parametrize(
    ("table", "flags", "words"),
    [
        ("id,S.maen\nA,1\n", [], "Did you mean 'S.mean'"),
        ("id,year\nA,1\n", [], "no column sets"),
        ("id,h\n", [], "no rows"),
        ("id;h\nA;1.250\n", [], '--decimal ","'),
        (TABLE, ["-o", "t.csv"], "never overwritten"),
        (TABLE, ["--report", "p.toml"], "never overwritten"),
        (TABLE, ["--report", "out.csv"], "two outputs"),
        (TABLE, ["-o", "nowhere/out.csv"], "no folder"),
        (TABLE, ["-o", "out.xls"], ".csv, .tsv or .xlsx"),
    ],
)
def test_faulty_input_exits_with_2_and_leaves_nothing(table, flags, words):
    Path("t.csv").write_text(table, encoding="utf-8")
    run = batch(*flags)
    assert run.exit_code == 2 and words in run.stderr
    assert sorted(os.listdir()) == ["p.toml", "t.csv"] and Path("t.csv").read_text(encoding="utf-8") == table


@posix_only
def test_an_input_is_safe_behind_a_link():
    Path("out.csv").symlink_to("t.csv")
    assert "never overwritten" in batch().stderr


def test_read_only_results_are_kept(monkeypatch):
    Path("out.csv").write_text("signed off")
    # Root may write any file, so the permission is a stand-in.
    monkeypatch.setattr(os, "access", lambda path, mode: not (Path(path).name == "out.csv" and mode == os.W_OK))
    run = batch()
    assert run.exit_code == 2 and "out.csv cannot be written: the file is read-only" in run.stderr
    assert Path("out.csv").read_text() == "signed off"


def test_resume_after_ctrl_c_skips_the_finished_rows_and_a_torn_line(monkeypatch):
    expected = long_table()
    interrupt_after(monkeypatch, 300)
    stopped = batch("--chunk-size", "100", "--workers", "1")
    assert stopped.exit_code == 130 and "--resume" in stopped.stderr and not Path("out.csv").exists()
    CHECKPOINT.write_bytes(CHECKPOINT.read_bytes()[:-50])
    assert json.loads(batch("--resume", "--json").stdout)["resumed_rows"] == 200
    assert Path("out.csv").read_bytes() == expected and not CHECKPOINT.exists()


@pytest.mark.parametrize(
    ("file", "old", "new", "flags", "words"),
    [
        ("t.csv", "1.5", "1.6", [], "the table changed"),
        ("p.toml", "h*R", "2*h*R", [], "the problem changed"),
        ("p.toml", "", "", ["--set", "R.std=2"], "the problem changed"),
        ("p.toml", "", "", ["--seed", "2"], "the options changed"),
        ("p.toml", "", "", ["--fill-empty"], "the options changed"),
        (CHECKPOINT, '"version": 1', '"version": 2', [], "not a checkpoint of format 1"),
    ],
)
def test_resume_refuses_changed_inputs(monkeypatch, file, old, new, flags, words):
    interrupt_after(monkeypatch, 2)
    batch(*IN_SMALL_CHUNKS, "--workers", "1")
    Path(file).write_bytes(Path(file).read_bytes().replace(old.encode(), new.encode()))
    run = batch("--resume", *flags)
    assert run.exit_code == 2 and words in run.stderr and CHECKPOINT.exists()
    assert batch(*flags).exit_code == 0


def test_a_stored_checkpoint_of_format_1_is_resumed_by_a_later_release(monkeypatch):
    Path("p.toml").write_bytes(PROBLEM.encode())
    Path("t.csv").write_bytes(TABLE.encode())
    CHECKPOINT.write_bytes((Path(__file__).parents[1] / "stored" / "format_1.checkpoint").read_text().encode())
    monkeypatch.setattr("ipbounds.files.batch.checkpoint.__version__", "99.0")
    summary = json.loads(batch("--set", "R.std=1.0", "--seed", "5", "--resume", "--json").stdout)
    assert summary["resumed_rows"] == 2 and "this is 99.0" in summary["warnings"][0]
    assert [row["verdict"] for row in results()] == ["meets", "fails", "undecided"]
    assert float(results()[0]["beta_lower"]) == pytest.approx(8.5 / 3.25**0.5, rel=1e-9, abs=0)


def test_two_runs_cannot_share_an_output():
    with Checkpoint(CHECKPOINT, {}, resume=False):
        assert "another run" in batch().stderr


@posix_only
def test_a_killed_run_leaves_no_workers_and_resumes_to_the_same_file():
    expected = long_table()
    with running("ipbounds", *COMMAND, *IN_SMALL_CHUNKS, "--workers", "2") as run:
        wait_for(some_chunks_are_done)
        workers = psutil.Process(run.pid).children()
        run.send_signal(signal.SIGKILL)
    assert len(workers) >= 2 and not Path("out.csv").exists()
    wait_for(lambda: not any(is_alive(worker) for worker in workers))
    assert json.loads(batch("--resume", "--json").stdout)["resumed_rows"] >= 40
    assert Path("out.csv").read_bytes() == expected


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@posix_only
def test_a_dask_cluster_that_loses_a_worker_gives_the_same_file():
    distributed = pytest.importorskip("distributed")
    expected = long_table()
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with distributed.LocalCluster(n_workers=0, protocol="tcp", **loopback) as cluster:
        address = cluster.scheduler_address
        worker = ["distributed.cli.dask_worker", address, "--host", "127.0.0.1", "--nthreads", "1"]
        worker += ["--no-nanny", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        with running(*worker) as doomed, running(*worker):
            wait_for(lambda: len(cluster.scheduler.workers) == 2)
            with running("ipbounds", *COMMAND, "--chunk-size", "10", "--scheduler", address) as run:
                wait_for(some_chunks_are_done)
                doomed.kill()
                assert not Path("out.csv").exists()
                assert run.wait(120) == 0, run.stderr.read()
            assert len(cluster.scheduler.workers) == 1
    assert Path("out.csv").read_bytes() == expected
