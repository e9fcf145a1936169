import csv
import datetime
import io
import random
import zipfile

import openpyxl
import pytest
import xlsxwriter

from ipbounds.errors import InputError
from ipbounds.files.tables.columns import read_column
from ipbounds.files.tables.options import ReadOptions
from ipbounds.files.tables.table import open_table
from ipbounds.files.tables.writers import delimited_text, write_workbook

CLEAN = "core,fc,note\nA,31.5,top\nB,1028.25,side\nC,40,\n"
VALUES = [31.5, 1028.25, 40.0]
SAVED = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 'core,fc\nA,"31,5"\nB,"1028,25"\nC,40\n',
    "thousands points": "core;fc\nA;31,5\nB;1.028,25\nC;40\n",
    "thousands commas": 'core,fc\nA,31.5\nB,"1,028.25"\nC,40\n',
    "thousands spaces": "core;fc\nA;31,5\nB;1\u00a0028,25\nC;40\n",
    "one column with decimal commas": "fc\n31,5\n1028,25\n40\n",
    "aligned with spaces": "core   fc\nA    31.5\nB 1028.25\nC      40\n",
    "excel hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "titles": "Cores, 2024 survey\n\n# Exported: Monday\nfc in MPa,,\n" + CLEAN,
    "group names": "Specimen,Results,\n" + CLEAN,
    "units": CLEAN.replace("note\n", "note\n-,MPa,\n"),
    "totals": CLEAN + "Total,1099.75,\nMean,366.6,\n",
    "empty rows": CLEAN.replace("\n", "\n,,\n  \n"),
    "empty cells": CLEAN + "D,,lost\n",
    "stray spaces": CLEAN.replace(",", " , "),
    "upper case": CLEAN.upper(),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "repeated header": CLEAN.replace("\nC", "\ncore,fc,note\nC"),
    "line break in a cell": CLEAN.replace("top", '"top,\nleft"'),
    "code fence": f"```csv\n{CLEAN}```\n",
    "full-width digits": CLEAN.replace("40", "\uff14\uff10"),
}


def saved(tmp_path, text, encoding="utf-8"):
    (tmp_path / "t.csv").write_bytes(text.encode(encoding))
    return tmp_path / "t.csv"


def workbook(tmp_path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "t.xlsx")
    return tmp_path / "t.xlsx"


def rows_of(path):
    with open_table(path, ReadOptions(), lambda cells: "fc" in cells) as table:
        return table.header, list(table.records())


@pytest.mark.parametrize("name", SAVED)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_every_way_of_saving_gives_the_same_numbers(tmp_path, name, encoding):
    assert read_column(saved(tmp_path, SAVED[name], encoding), "fc").tolist() == [[x, x] for x in VALUES]


def test_intervals_with_and_without_quotes(tmp_path):
    path = saved(tmp_path, 'core,fc,note\nA,"[30, 32.5]",x\nB,[28.5, 29],y\nC,31..33,z\n')
    assert read_column(path, "fc").tolist() == [[30, 32.5], [28.5, 29], [31, 33]]


def test_a_lone_column_needs_no_name_and_no_header(tmp_path):
    assert read_column(saved(tmp_path, "31.5\n28\n"))[:, 0].tolist() == [31.5, 28]
    assert read_column(saved(tmp_path, "Cores\nfc\n31.5\n28\n"), "fc")[:, 0].tolist() == [31.5, 28]
    assert read_column(saved(tmp_path, "1,31.5\n2,28\n"), 2)[:, 0].tolist() == [31.5, 28]


@pytest.mark.parametrize(
    ("text", "decimal", "value"),
    [
        ("id;fc\nA;1.234\nB;7\n", ",", 1234),
        ("id;fc\nA;1.234\nB;7\n", ".", 1.234),
        ('id,fc\nA,"1,234"\nB,7\n', ".", 1234),
        ("id\tfc\nA\t1,234\nB\t7\n", ",", 1.234),
        ("fc\n1,234\n7\n", ".", 1234),
    ],
)
def test_an_ambiguous_number_names_its_line_and_the_key_that_settles_it(tmp_path, text, decimal, value):
    with pytest.raises(InputError, match=r"line 2, column 'fc'.*ambiguous.*decimal = "):
        read_column(saved(tmp_path, text), "fc")
    assert read_column(saved(tmp_path, text), "fc", decimal=decimal)[0, 0] == value


def test_one_mistyped_comma_does_not_turn_the_points_into_thousands(tmp_path):
    with pytest.raises(InputError, match="ambiguous"):
        read_column(saved(tmp_path, "id;fc\nA;1.875\nB;1.925\nC;1,9\n"), "fc")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "empty"),
        ("core,fc\n", "no numbers"),
        ("core,fck\nA,1\n", "Did you mean 'fck'"),
        ("fc,fc\n1,2\n", "both called 'fc'"),
        ("core,fc\nA,1\nB,n/a\n", "line 3, column 'fc': 'n/a' is not a number"),
        ("core,fc\nA,1\nB,NaN\n", "not a number"),
        ("core,fc\nA,1e999\n", "not finite"),
        ("core,fc\nA,1\nB,31,5\nC,2\n", "line 3.*3 cells"),
        ("core,fc,note\nA,1,\nB,31,5,\nC,2,\n", "line 3.*4 cells"),
        ('core,fc,note\nA,1,"12 inch\nB,2,\n', "line 2 has a quote that is never closed"),
        ('core,fc,note\nA,1,"12 inch\nB,2,"14 inch\nC,3,\n', "line 2 has a quote that is never closed"),
        ("fc\n" + "1" * 3_000_000, "longer than"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_tables_are_refused_with_place_and_cause(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        read_column(saved(tmp_path, text), "fc")


def test_the_sheet_with_the_column_is_found_and_rivals_are_refused(tmp_path):
    table = [[], [None, "Cores"], [None, "core", "FC "], [None, "A", 31.5], [None, "B", "28,5"]]
    assert read_column(workbook(tmp_path, Notes=[["Read me"]], Data=table), "fc")[:, 0].tolist() == [31.5, 28.5]
    path = workbook(tmp_path, Old=table, New=[["fc"], [7]])
    with pytest.raises(InputError, match=r"'Old', 'New' could each be the table.*sheet = "):
        read_column(path, "fc")
    assert read_column(path, "fc", sheet="new").tolist() == read_column(path, "fc", sheet=2).tolist() == [[7, 7]]


def test_formulas_give_their_stored_value_and_never_a_placeholder(tmp_path):
    with pytest.raises(InputError, match="row 3, column 'fc': '=A2\\*2' is not a number"):
        read_column(workbook(tmp_path, Data=[["fc"], [1], ["=A2*2"]]), "fc")
    with xlsxwriter.Workbook(tmp_path / "f.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["fc", "lazy"])
        sheet.write_formula(1, 0, "=3*2", None, 6)
        sheet.write_formula(1, 1, "=3*2")
    assert read_column(tmp_path / "f.xlsx", "fc").tolist() == [[6, 6]]
    with pytest.raises(InputError, match="not a number"):
        read_column(tmp_path / "f.xlsx", "lazy")


def test_a_number_shown_with_leading_zeros_keeps_them(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "f.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["id", "fc"])
        sheet.write_row(1, 0, [7, 30], book.add_format({"num_format": "000"}))
    assert rows_of(tmp_path / "f.xlsx")[1][0].cells == ["007", "030"]


def test_damaged_and_inflated_workbooks_are_refused(tmp_path):
    path = workbook(tmp_path, Data=[["fc"], [1]])
    whole = path.read_bytes()
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", b" " * 30_000_000)
    with pytest.raises(InputError, match="unpacks to 30 MB"):
        read_column(path, "fc")
    path.write_bytes(whole[: len(whole) // 2])
    with pytest.raises(InputError, match="damaged"):
        read_column(path, "fc")


def edited_workbook(tmp_path, part, old, new):
    with zipfile.ZipFile(workbook(tmp_path, Data=[["fc"], [1]])) as source:
        parts = {name: source.read(name) for name in source.namelist()}
    assert old in parts[part]
    with zipfile.ZipFile(tmp_path / "e.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in {**parts, part: parts[part].replace(old, new)}.items():
            archive.writestr(name, data)
    return tmp_path / "e.xlsx"


SHEET = "xl/worksheets/sheet1.xml"


@pytest.mark.parametrize("size", [b"A1:XFD1048576", b"A1:A1"])
def test_the_size_that_a_sheet_states_is_ignored(tmp_path, size):
    assert read_column(edited_workbook(tmp_path, SHEET, b"A1:A2", size), "fc").tolist() == [[1, 1]]


@pytest.mark.parametrize(
    ("part", "end", "piece", "count", "words"),
    [
        (SHEET, b"</sheetData>", b'<row r="2"><c r="A2"><v>7</v></c></row>', 1, "row 2 comes after row 2"),
        (SHEET, b"</sheetData>", b'<row r="999999999"/>', 1, "more than 1,048,576 rows"),
        (SHEET, b"</sheetData>", b'<row><c r="XFD1"/></row>', 1000, "stray cells far to the right"),
        (SHEET, b"</sheetData>", b"<c/>", 2_000_000, "too many cells in a row"),
        ("xl/styles.xml", b"</cellXfs>", b"<xf/>", 2_000_000, "too many"),
        ("xl/workbook.xml", b"</sheets>", b'<sheet sheetId="2"/>', 2000, "more than 1,000 sheets"),
    ],
)
def test_workbooks_that_would_be_misread_or_never_end_are_refused(tmp_path, part, end, piece, count, words):
    with pytest.raises(InputError, match=words):
        read_column(edited_workbook(tmp_path, part, end, piece * count + end), "fc")


def test_an_interval_in_the_first_row_is_not_a_unit(tmp_path):
    assert read_column(saved(tmp_path, 'fc\n"[-1, 2]"\n3\n4\n'), "fc").tolist() == [[-1, 2], [3, 3], [4, 4]]


def test_mangled_files_give_numbers_or_an_input_error(tmp_path):
    rng, outcomes = random.Random(1), set()
    for _ in range(300):
        data = bytearray(rng.choice(list(SAVED.values())).encode(rng.choice(["utf-8", "utf-16"])))
        for _ in range(rng.randint(1, 4)):
            at = rng.randrange(len(data))
            data[at : at + rng.randint(0, 3)] = rng.choice([b'"', b",", b"\n", b"\0", b"\xff", b"[", b""])
        (tmp_path / "t").write_bytes(data)
        try:
            outcomes.add(read_column(tmp_path / "t", "fc").shape[1])
        except InputError:
            outcomes.add("refused")
    assert outcomes == {2, "refused"}


RISKY = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "{=A1}", "<r><t>x</t></r>", "http://example.org"]


def test_csv_text_cannot_run_as_a_formula():
    written = next(csv.reader(io.StringIO(delimited_text([[*RISKY[:4], "-2.5", "007", -1.5, None]], ","))))
    assert written == ["'=1+1", "'+A1", "'-2+3", "'@SUM(A1)", "-2.5", "007", "-1.5", ""]


def test_workbook_text_stays_text(tmp_path):
    row = [*RISKY, "007", "1.50", "1E5", "12345678901234567", "12.5", float("inf"), datetime.datetime(2020, 5, 1)]
    write_workbook(tmp_path / "o.xlsx", ["=h"] * len(row), [row])
    header, cells = openpyxl.load_workbook(tmp_path / "o.xlsx").active.iter_rows()
    assert [cell.value for cell in cells] == [*row[:-3], 12.5, "inf", row[-1]]
    assert all(cell.data_type != "f" for cell in (*header, *cells))
