"""What a release promises to keep: its names, arguments, flags and JSON keys, and the files stored with it.

stored/interface.txt lists the promise, a line each. Lines may be added but never changed or removed; running this
module prints the list for the code as it stands.
"""

import inspect
import json
import tempfile
from pathlib import Path

import click
import pytest
from click.testing import CliRunner

import ipbounds as ip
from ipbounds.cli.main import COMMANDS, main

STORED = Path(__file__).parent / "stored"
PROBLEMS = Path(__file__).parents[1] / "problems"
RUNS = {
    "run": ["portal_frame.toml"],
    "system": ["timber_bridge.toml"],
    "pbox": ["portal_frame.toml", "W", "--at=2"],
    "sensitivity": ["portal_frame.toml"],
    "life": ["ageing.toml", "--set=R0=3.5"],
    "factors": ["design_factors.toml"],
    "batch": ["inventory_bridge.toml", PROBLEMS / "inventory.csv"],
}


def python_lines():
    for name in ip.__all__:
        yield f"ip.{name}"
        member = getattr(ip, name)
        if name == "Result" or (inspect.isclass(member) and issubclass(member, Exception)):
            continue
        for place, argument in enumerate(inspect.signature(member).parameters.values()):
            if argument.kind is not argument.VAR_KEYWORD:
                position = f" at {place}" * (argument.kind is argument.POSITIONAL_OR_KEYWORD)
                yield f"ip.{name}: {argument.name}{position}{' required' * (argument.default is argument.empty)}"


def flag_lines():
    for name in COMMANDS:
        for option in main.get_command(click.Context(main), name).params:
            flag = option.opts[-1] if isinstance(option, click.Option) else option.name.upper()
            yield from (f"ipbounds {name} {flag} {choice}".strip() for choice in getattr(option.type, "choices", [""]))


def key_paths(answer, prefix=""):
    for key, value in answer.items():
        yield prefix + key
        if isinstance(value, dict) and key not in ("best_case", "worst_case", "details", "used_columns"):
            yield from key_paths(value, f"{prefix}{key}.")


def json_lines():
    with tempfile.TemporaryDirectory() as folder:
        for name, (file, *more) in RUNS.items():
            output = ["-o", f"{folder}/out.csv"] * (name == "batch")
            done = CliRunner().invoke(main, list(map(str, [name, PROBLEMS / file, *more, *output, "--json"])))
            yield from (f"JSON of {name}: {path}" for path in key_paths(json.loads(done.stdout)))


def interface():
    return [*python_lines(), *flag_lines(), *json_lines()]


def test_the_interface_is_the_promised_one():
    promised, offered = set((STORED / "interface.txt").read_text("utf-8").splitlines()), set(interface())
    assert sorted(promised - offered) == [], "released, so it must be kept"
    assert sorted(offered - promised) == [], "new: list it only if it is to be kept for good"


@pytest.mark.parametrize("path", sorted(STORED.glob("*.toml")), ids=lambda path: path.name)
def test_a_stored_problem_opens_and_gives_its_stored_result(path, cli):
    problem, stored = ip.load(path), path.with_suffix(".json")
    assert problem.title
    if stored.exists():
        then, now = json.loads(stored.read_text("utf-8")), json.loads(cli("run", path, "--json").stdout)
        assert set(key_paths(then)) <= set(key_paths(now))
        assert now["pf"] == pytest.approx(then["pf"], rel=1e-5, abs=0)


if __name__ == "__main__":
    print(*interface(), sep="\n")
