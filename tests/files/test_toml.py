import random
import re

import pytest

from ipbounds.errors import InputError
from ipbounds.files.problem_file import load
from ipbounds.files.toml import parse_toml

CLEAN = 'title = "A"\n[variables]\nR = { dist = "normal", mean = -1.5, std = 1 }\nW = [1, 2]\n[modes]\ng = "R - W"\n'


@pytest.mark.parametrize(
    "text",
    [f"```toml\n{CLEAN}```\n", f"\n  ```\n{CLEAN}```", CLEAN.replace(" =", "\u00a0="), CLEAN.replace("[", "\u200b[")],
)
def test_pasted_text_reads_as_the_clean_file(text):
    assert parse_toml(text) == parse_toml(CLEAN)


def test_valid_toml_is_never_touched():
    assert parse_toml('title = """12\u00a0m\n```\n\u201cold\u201d"""')["title"] == "12\u00a0m\n```\n\u201cold\u201d"


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"normal"', "\u201cnormal\u201d", "line 4.*curly quotes"),
        ("-1.5", "\u22121.5", "line 4.*plain minus"),
        ("-1.5", "1,5", "line 4.*not a comma"),
        ("-1.5", ".5", "digit on each side"),
        ('"normal"', '"C:\\data\\cores.csv"', "Write a path with /"),
        ('"R - W"', "R - W", "line 7.*need quotes"),
    ],
)
def test_slips_are_named_with_their_line(old, new, words):
    with pytest.raises(InputError, match=words):
        parse_toml(f"```toml\n{CLEAN.replace(old, new)}```")


@pytest.mark.parametrize("text", ["a." * 1_000_000 + "a = 1", "a = " + "[" * 1_000_000], ids=["key", "list"])
def test_endless_nesting_is_refused(text):
    with pytest.raises(InputError, match="nested more than"):
        parse_toml(text)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("[define]\n" + "".join(f'a{i} = "R"\n' for i in range(10_001)), "10,001 definitions; the limit is 10,000"),
        ("h = [" + "1," * 500_000, "more than 500,000 entries"),
        ("a" + ".a" * 12 + " = ?", "nested more than 12 deep"),
    ],
    ids=["definitions", "entries", "key"],
)
def test_a_file_past_a_limit_is_refused(tmp_path, more, words):
    (tmp_path / "p.toml").write_text(CLEAN + more, encoding="utf-8")
    with pytest.raises(InputError, match=words):
        load(tmp_path / "p.toml")


ODD_VALUES = (
    *("0", "-1", "1e308", "1e-320", "inf", "nan", "true", '"x"', "[]", "{}", "[2, 1]", "[[1, 2]]", "[nan, 1]"),
    *("1979-05-27", "9" * 400, "[{a = 1}]", '{data = "none.csv"}', '{dist = "normal", mean = 1, std = 1}'),
)


def test_odd_values_give_a_problem_or_an_input_error(tmp_path, problems):
    rng, outcomes = random.Random(1), set()
    texts = [path.read_text(encoding="utf-8") for path in sorted(problems.glob("*.toml"))]
    for _ in range(300):
        text = rng.choice(texts)
        value = rng.choice(list(re.finditer(r'(?<== )(\[[^\]\n]*\]+|"[^"\n]*"|[-\d.e]+)', text)))
        changed = text[: value.start()] + rng.choice(ODD_VALUES) + text[value.end() :]
        (tmp_path / "p.toml").write_text(changed, encoding="utf-8")
        try:
            outcomes.add(type(load(tmp_path / "p.toml")).__name__)
        except InputError:
            outcomes.add("refused")
    assert outcomes == {"Problem", "refused"}
