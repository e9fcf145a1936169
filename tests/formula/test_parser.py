import math
import pickle
import random

import numpy as np
import pytest

from ipbounds.errors import InputError
from ipbounds.formula.parser import check_name, parse, parse_definitions
from ipbounds.numerics.intervals import IntervalArray


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + x*4 - 6/x", 11),
        ("-x^2", -9),
        ("2*x^2", 18),
        ("2^x^2", 512),
        ("2**-x*4", 0.5),
        ("x - 2 - 1", 0),
        ("x/3/2", 0.5),
        ("x*-2", -6),
        ("--x + +x", 6),
        ("-x*x + 2*x*x*x", 45),
        ("1_000.5e-1 + .5 + 2.", 102.55),
        ("min(x, 5, 2) + max(x) + abs(-x)", 8),
        ("ln(exp(x)) + arctan(1)", 3 + math.pi / 4),
        ("cos(pi*x)", -1),
        ("where(x > 3, 1, 2) + where(x >= 3, 10, 20) + where(x != 3, 100, 200)", 212),
        ("where((x == 3), 1, 2) + where((x + 1)*2 < 8, 10, 20)", 21),
        ("where(0 < x <= 3, 1, 2) + where(0 < x < 3, 10, 20)", 21),
        ("x\n  + 1\r\n", 4),
        ("x \N{MINUS SIGN} 2\N{MULTIPLICATION SIGN}x", -3),
        ("x\N{NO-BREAK SPACE}\N{EN DASH} x\N{MIDDLE DOT}x", -6),
        ("x**-3 + x**7 + x**0 + x**0.5", 1 / 27 + 2187 + 1 + math.sqrt(3)),
    ],
)
def test_value(text, expected):
    assert parse(text)({"x": 3}) == pytest.approx(expected, rel=1e-14, abs=0)


def test_only_pi_is_predefined():
    names = ("E", "I", "e", "gamma", "lambda", "φ", "荷重", "min", "inf", "nan")
    for name in names:
        check_name(name)
    assert parse(" + ".join(names) + " + pi").names == names


@pytest.mark.parametrize("name", ["pi", "2x", "a b", "a.b", "", 3])
def test_unusable_names(name):
    with pytest.raises(InputError):
        check_name(name)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 + R.__class__", r"'R.__class__' is not allowed.*column 6"),
        ("__import__('os')", "not allowed"),
        ("open(x)", "unknown function 'open'"),
        ("sqr(x)", "Did you mean 'sqrt'"),
        ("x[0]", r"'x\[0\]'"),
        ("R <= S", "margin"),
        ("g = R - S", "margin"),
        ("2x", r"column 2.*\* missing"),
        ("x²", "not allowed"),
        ("(x + 1", r"Expected '\)'"),
        ("x +\n* 2", "line 2, column 1"),
        ("x if x else 1", "unexpected 'if'"),
        ("sqrt(x, 2)", "takes 1 argument"),
        ("min()", "unexpected"),
        ("where(x, 1, 2)", "comparison"),
        ("where(x < 1, 2)", "3 arguments"),
        ("where(", "unexpected end"),
        ("  ", "empty"),
        (None, "must be text"),
        ("9**9**9", "too large"),
        ("1e999*x", "too large"),
        ("x + sqrt(-1)", "undefined"),
        pytest.param("(" * 10_000 + "x" + ")" * 10_000, "nested too deeply", id="brackets"),
        pytest.param("where(" * 10_000, "nested too deeply", id="conditions"),
        pytest.param("-" * 10_000 + "x", "nested too deeply", id="signs"),
        pytest.param("x**" * 10_000 + "x", "nested too deeply", id="powers"),
        pytest.param("x+" * 600_000 + "x", "the limit is 1,000,000", id="length"),
    ],
)
def test_refusal(text, message):
    with pytest.raises(InputError, match=message) as caught:
        parse(text)
    assert len(str(caught.value)) < 400


def test_the_stated_depth_is_accepted():
    assert parse("1 + abs(" * 100 + "x" + ")" * 100)({"x": 1}) == 101


def test_a_long_sum_needs_no_recursion():
    n = 3000
    f = pickle.loads(pickle.dumps(parse(" + ".join(f"{i}*x{i}" for i in range(1, n + 1)))))
    assert f(dict.fromkeys(f.names, 1.0)) == n * (n + 1) / 2
    assert f.affine(f.names)[1]["x77"]({}) == 77
    assert len(f.terms()) == n
    assert f.enclose(dict.fromkeys(f.names, IntervalArray(0, 1))).hi == pytest.approx(n * (n + 1) / 2, rel=1e-11)
    assert parse((f - 1).text) == f - 1


def test_definitions_come_in_any_order():
    defined = parse_definitions({"area": "width*depth", "depth": "2*width", "sqrt": "sqrt(area)"})
    f = parse("area + sqrt", defined)
    assert f.names == ("width",)
    assert f({"width": 2}) == 8 + math.sqrt(8)


def test_a_cycle_is_named():
    with pytest.raises(InputError, match=r"a -> b -> a|b -> a -> b"):
        parse_definitions({"a": "b + 1", "b": "2*a"})


def test_definitions_that_double_are_shared():
    texts = {"d0": "x"} | {f"d{i}": f"d{i - 1} + d{i - 1}" for i in range(1, 301)}
    f = parse("d300", parse_definitions(texts))
    assert f({"x": 1}) == f.derivative("x")({}) == f.terms()[0][0] == 2.0**300
    assert (f + 1).text.endswith("...")


@pytest.mark.parametrize(
    "step", ["{0}*{0}", "sin({0}) + cos({0})", "min({0} + 1, 2*{0})", "where({0} < 1, {0} + 1, {0}/2)"]
)
def test_definitions_that_double_stay_small_in_every_use(step):
    f = parse_definitions({"d0": "x"} | {f"d{k + 1}": step.format(f"d{k}") for k in range(60)})["d60"]
    box = {"x": IntervalArray(0.25, 0.5)}
    assert f.enclose(box).lo <= f({"x": 0.3}) <= f.enclose(box).hi
    assert f.slopes("x", box).lo <= f.gradient({"x": 0.3}, ["x"])[1][0] <= f.slopes("x", box).hi
    assert len((f + 1).text) < 1_000_000


@pytest.mark.parametrize(
    "text",
    [
        "x**" * 10_000 + "x",
        "sin(" * 10_000 + "x",
        "9" * 50_000,
        "1e" + "9" * 5000,
        "a" * 50_000 + "$",
        "x\0",
        "x+\ud800",
    ],
    ids=["powers", "calls", "digits", "exponent", "name", "null", "surrogate"],
)
def test_monstrous_text_is_refused_in_a_short_message(text):
    with pytest.raises(InputError) as refusal:
        parse(text)
    assert len(str(refusal.value).encode()) < 400


def test_constant_definitions_that_square_are_refused_when_they_overflow():
    with pytest.raises(InputError, match=r"d10.*too large"):
        parse_definitions({"d0": "2"} | {f"d{k + 1}": f"d{k}*d{k}" for k in range(100)})


def test_random_text_is_parsed_or_refused():
    rng = random.Random(1)
    words = [*"xy01(((())))+-*/^,<.=e_ '\0é²", "**", "<=", "where(", "min(", "sqrt(", "1e308", "pi"]
    parsed = 0
    for _ in range(10_000):
        try:
            f = parse("".join(rng.choices(words, k=rng.randint(1, 9))))
        except InputError:
            continue
        parsed += 1
        assert f(dict.fromkeys(f.names, np.ones(()))).shape == ()
    assert parsed > 100
