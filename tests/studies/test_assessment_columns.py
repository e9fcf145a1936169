import re

import pytest

from ipbounds.errors import InputError
from ipbounds.model.problem import Problem
from ipbounds.studies.assessment.cells import Notation, read_cell, read_numbers
from ipbounds.studies.assessment.matching import Matcher

PROBLEM = Problem(
    {
        "rating": 3.0,
        "h": 1.0,
        "L": [3, 4],
        "Fb": {"dist": "normal", "mean": 9, "std": 1},
        "fb": {"dist": "normal", "mean": 2, "std": 1},
        "W": {"mean": 1.9, "std": 0.45},
    },
    {"g": "rating*h*Fb - L*fb - W"},
)


def match(*header, problem=PROBLEM, keep=()):
    return Matcher(problem, keep).match(header)


@pytest.mark.parametrize(
    ("header", "key"),
    [
        ("h", "h"),
        ("RATING ", "rating"),
        ("L.high", "L.high"),
        ("w.MEAN", "W.mean"),
        ("W . mean . low", "W.mean.low"),
        ("W_std", "W.std"),
        ("W.max", "W.max"),
        ("Fb.Mean", "Fb.mean"),
        ("fb.cov", "fb.cov"),
        ("Target Beta", "target_beta"),
    ],
)
def test_headers_set_keys(header, key):
    found = match("id", header, "year", "No.")
    assert (found.used, found.warnings) == ({key: header}, ())


@pytest.mark.parametrize(
    ("header", "words"),
    [
        (["h", "W.maen"], "Did you mean 'W.mean'"),
        (["h", "W.mean.lo"], "Did you mean 'W.mean.low'"),
        (["h", "Wind.mean"], "no such value"),
        (["h", "W.mean (kN)"], "Did you mean 'W.mean'"),
        (["h", "W"], "W is not a constant"),
        (["FB.MEAN"], "could mean Fb.mean or fb.mean"),
        (["id", "year"], "no column sets a value"),
        (["h", "h"], "both set h"),
        (["W.mean", "W.mean.low"], "both W.mean and W.mean.low"),
        (["W.std", "W.cov.low"], "both W.std and W.cov"),
        (["target_pf", "target_beta"], "both target_beta and target_pf"),
    ],
)
def test_mistaken_headers_are_errors(header, words):
    with pytest.raises(InputError, match=re.escape(words)):
        match(*header)


@pytest.mark.parametrize(
    "header", ["ratng", "ratings", "rating (t)", "rating_2019", "H", "target_bta", "Fb_max", "h2", "fbk"]
)
def test_near_misses_pass_through_with_a_warning(header):
    found = match("h", header)
    assert found.used == {"h": "h"}
    assert len(found.warnings) == 1 and header in found.warnings[0]


def test_the_columns_table_maps_an_inventorys_own_headers():
    mapped = PROBLEM.replace(columns={"rating": "OPERATING_RATING", "W.mean": "W"})
    found = match("Operating rating", "W", "rating", problem=mapped)
    assert found.used == {"rating": "Operating rating", "W.mean": "W"}
    assert "'rating' is not used" in found.warnings[0]
    with pytest.raises(InputError, match="no column 'OPERATING_RATING'"):
        match("W", "h", problem=mapped)
    with pytest.raises(InputError, match="Did you mean 'rating'"):
        match("x", problem=PROBLEM.replace(columns={"ratng": "x"}))


def test_kept_columns_are_not_examined():
    assert match("h", "W", "rating", keep=["W", "rating"]).used == {"h": "h"}


@pytest.mark.parametrize(
    ("cell", "ends"),
    [
        ("1.5e3", (1500, 1500)),
        ("\u22122", (-2, -2)),
        ("1'234.5", (1234.5, 1234.5)),
        ("[1.8,1.9]", (1.8, 1.9)),
        ("[1,8; 1,9]", (1.8, 1.9)),
        ("[1,8]", (1, 8)),
        ("(1.8, 1.9)", (1.8, 1.9)),
        ("-3 to -2", (-3, -2)),
        ("1e-3", (0.001, 0.001)),
        ("1.8\u20131.9", (1.8, 1.9)),
        ([1, 2], (1, 2)),
        (" ", None),
    ],
)
def test_cells(cell, ends):
    assert read_cell(cell, Notation()) == ends


@pytest.mark.parametrize(
    "cell",
    ["N", "1_000", "10\u00b2", "12%", "(5)", "5-", "1 2", "[2, 1]", "[1,8,2]", "2020-01-05", "inf", ">5", True, "."],
)
def test_cells_that_could_be_misread_are_refused(cell):
    assert list(read_numbers(["1", cell], Notation()).errors) == [1]


def test_percent_and_units_only_where_their_meaning_is_sure():
    assert read_cell("12.3 %", Notation(percent=True)) == (0.123, 0.123)
    assert read_cell("12 kN", Notation(unit="kN")) == (12, 12)
