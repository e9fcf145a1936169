import numpy as np
import pytest

from ipbounds.errors import InputError
from ipbounds.formula.formula import Formula
from ipbounds.formula.parser import parse
from ipbounds.formula.ranges import value_range
from ipbounds.formula.signs import sign_cells
from ipbounds.numerics.intervals import IntervalArray

INF = np.inf


def boxes(**ends):
    return {name: IntervalArray(*pair) for name, pair in ends.items()}


@pytest.mark.parametrize("text", ["min(1, x)", "max(x, 1)", "where(x < 0, 1, 2)", "0*x", "x**0", "1**x", "x - x"])
def test_nan_is_passed_on(text):
    assert np.isnan(parse(text)({"x": np.nan}))


def test_inputs_are_never_overwritten_or_returned():
    x, y = np.linspace(1, 2, 2000), np.array([[1.0], [2.0]])
    kept = x.copy()
    value = parse("(x + 1)**3*(x + 1) - y*x + sqrt(x)")({"x": x, "y": y})
    np.testing.assert_allclose(value, (x + 1) ** 4 - y * x + np.sqrt(x), rtol=1e-14)
    assert np.array_equal(x, kept)
    assert not np.shares_memory(parse("x")({"x": x}), x)


def test_a_missing_value_is_named():
    with pytest.raises(InputError, match="unknown name 'Wind'"):
        parse("Wind")({"wind": 1})


@pytest.mark.parametrize("text", ["where(x > 0, sqrt(x), 0) + 2*x", "sqrt(max(x, 0)) + 2*x"])
def test_a_branch_not_taken_leaves_the_slope_finite(text):
    f = parse(text)
    assert f.gradient({"x": -1}, ["x"])[1][0] == f.derivative("x")({"x": -1}) == 2


def test_structure():
    f = parse("a*(R - 2*S)/4 + sqrt(a) - R")
    offset, slopes = f.affine(["R", "S", "unused"])
    assert [part({"a": 16}) for part in (offset, *slopes.values())] == [4, 3, -8, 0]
    assert f.affine(["a"]) is f.affine(["a", "R"]) is parse("1/R").affine(["R"]) is None
    assert parse("3 - 2*(x*y - z/4) + z").terms() == [(-2, parse("x*y")), (1.5, parse("z")), (3, parse("1"))]
    assert parse("min(a, min(b, max(c, d)))").branches() == ("min", [parse("a"), parse("b"), parse("max(c, d)")])
    assert parse("R*(W + V**2) - exp(W)").parts_in(["W", "V"]) == [parse("W + V**2"), parse("exp(W)")]
    assert parse("where(t < 1, x, y)*(t + 2)").substitute({"t": 0, "x": parse("t")}) == parse("t*2")
    assert 1 - np.float64(2) * Formula.variable("x") / 3 == parse("1 - 2*x/3")
    assert f.smooth
    assert not parse("abs(x)").smooth


@pytest.mark.parametrize(
    ("text", "box", "lo", "hi", "undefined"),
    [
        ("x*x", (-1, 2), 0, 4, False),
        ("3*x*x", (-1, 2), 0, 12, False),
        ("1/x", (-1, 2), -INF, INF, False),
        ("1/x", (0, INF), 0, INF, False),
        ("x**-2", (-1, 2), 0.25, INF, False),
        ("0*x", (-INF, INF), 0, 0, False),
        ("x/x", (0, 1), 0, INF, True),
        ("x*log(x)", (0, 1), -INF, 0, True),
        ("sqrt(x)", (-1, 4), 0, 2, True),
        ("sqrt(x)", (-2, -1), -INF, INF, True),
        ("sqrt(1 - x*x)", (-1, 1), 0, 1, False),
        ("where(x > 0, sqrt(x), 5)", (-2, -1), 5, 5, False),
        ("where(x < 1, x, 10)", (0, 2), 0, 10, False),
        ("sin(x)", (0, 2), 0, 1, False),
        ("cos(x)", (-INF, 0), -1, 1, False),
        ("tan(x)", (1, 2), -INF, INF, False),
    ],
)
def test_enclosure(text, box, lo, hi, undefined):
    found = parse(text).enclose(boxes(x=box))
    assert (found.lo, found.hi) == pytest.approx((lo, hi), rel=1e-14, abs=0)
    assert found.undefined == undefined


@pytest.mark.parametrize(
    ("text", "box", "expected"),
    [
        ("x*y*z - 3", (0, INF), (True, False)),
        ("y - z/(x*y)", (0, INF), (True, False)),
        ("y*z/x**2", (0, INF), (False, True)),
        ("x/(x + y)", (0, INF), (True, False)),
        ("sqrt(x*y) + log(x) + x**1.5", (0, INF), (True, False)),
        ("x*x - 2*x", (1, INF), (True, False)),
        ("x**3 - 3*x", (-1, 1), (False, True)),
        ("x - sin(x)", (-INF, INF), (True, False)),
        ("exp(x) - x", (0, INF), (True, False)),
        ("2*sqrt(x) - x/2", (1, 4), (True, False)),
        ("exp(x) - x", (-1e-17, 1), (False, False)),
        ("1.5*x**2 - x", (1 / 3, 1), (False, False)),
        ("y", (-1, 1), (True, True)),
        ("1/x", (-1, 1), (False, False)),
        ("1/x", (-1, 0), (False, False)),
        ("tan(x)", (1, 2), (False, False)),
        ("x + 0*sqrt(x*x - 1)", (-2, 2), (False, False)),
        ("where(x < 1, x, x - 5)", (0, 2), (False, False)),
        ("where(x < 1, x, x + 5)", (0, 2), (True, False)),
        ("where(x < 1, x, 2*x - 1)", (0, 2), (True, False)),
        ("where(x > 1, 0, y)", (0, 2), (False, True)),
        ("where(x == 1, 5, x)", (0, 2), (False, False)),
        ("min(y - x, 3 - 2*x)", (-INF, INF), (False, True)),
    ],
)
def test_direction(text, box, expected):
    assert parse(text).direction("x", boxes(x=box, y=(0, INF), z=(0, INF))) == expected


def test_a_repeated_variable_does_not_blow_the_range_up():
    found = value_range(parse("x*(1 - x) + y*x"), boxes(x=([0, 0.8], [1, 2]), y=(0, 0.1)))
    assert found.lo == pytest.approx([0, -2], rel=2e-6, abs=0)
    assert found.hi == pytest.approx([0.55**2, 0.24], rel=2e-6, abs=0)


@pytest.mark.parametrize(
    ("text", "failing"),
    [
        ("x*x - 2*x - c", [(-1, 3)]),
        ("c - x", [(3, INF)]),
        ("where(x < 1e-9, 1, x - c)", [(1e-9, 3)]),
        ("abs(x - 1e6) - 0.5", [(1e6 - 0.5, 1e6 + 0.5)]),
        ("c/x + 1", [(-3, 0)]),
        ("c", []),
    ],
)
def test_sign_cells(text, failing):
    cells = sign_cells(parse(text), "x", -INF, INF, {"c": 3})
    spans = np.column_stack([cells.edges[:-1], cells.edges[1:]])
    np.testing.assert_allclose(spans[cells.fails_surely], np.reshape(failing, (-1, 2)), rtol=1e-14, atol=1e-300)
    assert np.all(np.diff(spans[cells.fails_possibly & ~cells.fails_surely]) < 1e-9)


def test_sign_cells_mark_where_the_formula_is_undefined():
    cells = sign_cells(parse("sqrt(x) - 2"), "x", -5, 9, {})
    assert cells.edges[1] == 0
    assert cells.undefined.tolist() == [True] + [False] * (len(cells.edges) - 2)
    assert cells.fails_possibly[0]
    assert not cells.fails_surely[0]
