"""Timing, and peers in environments of their own. The peers import this too, so it needs only the standard library."""

import json
import os
import subprocess
import sys
import time
import venv
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent
PEERS = {"mystic": "mystic==0.4.5", "openturns": "openturns==1.28", "pyuncertainnumber": "pyuncertainnumber==0.1.15"}


class Timed(NamedTuple):
    answer: Any
    seconds: float


class Cost(NamedTuple):
    """Of a whole process: CPU time is that of all its processes together, memory the peak of the largest one."""

    printed: str
    seconds: float
    cpu_seconds: float
    megabytes: float


def best_of(work: Callable[[], Any], runs: int) -> Timed:
    """The quickest of some runs, as other load on the machine can only add time."""
    timings = []
    for _ in range(runs):
        started = time.perf_counter()
        answer = work()
        timings.append(Timed(answer, time.perf_counter() - started))
    return min(timings, key=lambda timed: timed.seconds)


def process_cost(*arguments: object, folder: Path = ROOT) -> Cost:
    """Run this Python with `arguments`. Needs a POSIX system."""
    # A child's peak memory starts at its parent's, so a small process stands between.
    done = subprocess.run([sys.executable, __file__, *map(str, arguments)], cwd=folder, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"python {' '.join(map(str, arguments))} failed:\n{done.stderr}")
    return Cost(*json.loads(done.stdout))


def _child_cost(arguments: list[str]) -> Cost:
    started = time.perf_counter()
    with subprocess.Popen([sys.executable, *arguments], stdout=subprocess.PIPE, text=True) as run:
        assert run.stdout is not None
        printed = run.stdout.read()
        _, status, usage = os.wait4(run.pid, 0)
    if status:
        sys.exit(1)
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return Cost(printed, time.perf_counter() - started, usage.ru_utime + usage.ru_stime, megabytes)


def ask_peer(peer: str, work: str, **arguments: Any) -> Timed:
    """Run the function `work` of peers/with_PEER.py, installing the peer on first use."""
    home = ROOT / ".venvs" / peer
    python, stamp = home / "bin" / "python", home / f"{PEERS[peer]}.installed"
    if not stamp.exists():
        print(f"Installing {PEERS[peer]} in {home}", file=sys.stderr)
        venv.create(home, with_pip=True)
        subprocess.run([python, "-m", "pip", "install", "-q", PEERS[peer]], check=True)
        stamp.touch()
    command = [python, "-m", f"peers.with_{peer}", work]
    done = subprocess.run(command, input=json.dumps(arguments), stdout=subprocess.PIPE, text=True, cwd=HERE, check=True)
    return Timed(*json.loads(done.stdout.splitlines()[-1]))


def serve(works: Mapping[str, Any]) -> None:
    """The peer's side of `ask_peer`."""
    print(json.dumps(works[sys.argv[1]](**json.load(sys.stdin))))


if __name__ == "__main__":
    print(json.dumps(_child_cost(sys.argv[1:])))
