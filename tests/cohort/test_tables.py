"""Tables as people save them, and results that read back as they were written."""

import csv
import datetime
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from studies import write

from longshape.core.errors import InputError
from longshape.io import cells, rows
from longshape.io.sheet import read_sheet
from longshape.io.tables import read_result, read_table, write_table
from longshape.io.visits import read_visits

CLEAN = "subject,age,path\n0012,70.5,a.vtk\n0012,71.25,b.vtk\nZoë,1046,c.vtk\n"
SEMICOLONS = CLEAN.replace(",", ";").replace("70.5", "70,5").replace("71.25", "71,25")
SAVED = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "cp1252": CLEAN.encode("cp1252"),
    "decomposed accent": CLEAN.replace("ë", "e\u0308").encode(),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "cr cr lf": CLEAN.replace("\n", "\r\r\n").encode(),
    "decimal commas": SEMICOLONS.encode(),
    "thousands points": SEMICOLONS.replace("1046", "1.046").encode(),
    "thousands commas": CLEAN.replace("1046", '"1,046"').encode(),
    "thousands spaces": SEMICOLONS.replace("1046", "1\u00a0046,0").encode(),
    "title": f"Our study, by age; 2024\nSubject,all\n\n{CLEAN}".encode(),
    "sep line": f"sep=;\n{SEMICOLONS}".encode(),
    "units": CLEAN.replace("path\n", "path\n,(years),\n").encode(),
    "blank rows": CLEAN.replace("\n", "\n,,\n  \n").encode(),
    "case and spaces": CLEAN.replace("subject,age", "SUBJECT,Age (years)").replace(",", " , ").encode(),
    "trailing separator": CLEAN.replace("\n", ",\n").encode(),
    "blanks": ("# a comment\n" + CLEAN.replace(",", "   ")).encode(),
    "header repeated": CLEAN.replace("Zoë", "subject,age,path\nZoë").encode(),
    "zeros protected": CLEAN.replace("0012", '="0012"').encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_saved_forms_read_alike(tmp_path, form):
    (tmp_path / "t.csv").write_bytes(SAVED[form])
    assert read_visits(tmp_path / "t.csv").to_dict("list") == {
        "subject": ["0012", "0012", "Zoë"],
        "age": [70.5, 71.25, 1046],
        "path": [str(tmp_path / name) for name in ("a.vtk", "b.vtk", "c.vtk")],
    }


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"subject,age,path\n", "no visits"),
        (b"subject,years,path\na,1,x\n", "no column `age`"),
        (b"subject,age,path\na,old,x\n", "subject a: line 2: the age `old`"),
        (b"subject,age,path\na,89+,x\n", "the age `89"),
        (b"subject,age,path\n,70,x\n", "line 2 has no subject"),
        (b"subject,age,path\na,70,\n", "line 2 has no path"),
        (b"subject,age,path\na,70,5,x\n", "line 2 has 4 values for 3 columns"),
        (b'subject,age,path\na,70,"x\nb,71,y\n', "line 2 opens a quotation"),
        (b"subject;age;path\na;70,125;x\n", "decimal comma or a thousands comma"),
        (b"subject,age,age,path\na,70,71,x\n", "two different columns"),
        ("subject,age,path\nИван,70,x\n".encode("cp1251"), "line 2 is not UTF-8"),
        ("subject,age,path\n男,70,x\n".encode("gbk"), "line 2 is not UTF-8"),
        (b"\xd0\xcf\x11\xe0 and so on", "old or encrypted Excel"),
        (b"PK\x03\x04 cut short", "cannot read the workbook"),
    ],
)
def test_bad_visits_tables_name_the_file_and_cause(tmp_path, content, cause):
    (tmp_path / "t.csv").write_bytes(content)
    with pytest.raises(InputError, match=rf"t\.csv.*{cause}"):
        read_visits(tmp_path / "t.csv")


def test_named_code_page(tmp_path):
    (tmp_path / "t.csv").write_bytes("subject,age\nИван,70\n".encode("cp1251"))
    assert read_sheet(tmp_path / "t.csv", encoding="cp1251").columns["subject"] == ["Иван"]


def test_row_order_never_matters_and_other_columns_stay(tmp_path):
    lines = ["a,70,x,02", "a,70,x,01", "a,69,y,03", "B,80,z,NA"]
    first, second = (
        read_visits(write(tmp_path / "t.csv", "\n".join(["subject,age,path,visit", *order])))
        for order in (lines, lines[::-1])
    )
    pd.testing.assert_frame_equal(first, second)
    assert list(first["visit"]) == ["NA", "03", "01", "02"]


def test_paths_from_windows_and_macos(tmp_path):
    file = write(tmp_path / "my scans" / "Zoe\u0308.vtk")
    assert read_visits(write(tmp_path / "t.csv", "subject,age,path\na,1,my scans\\Zoë.vtk"))["path"][0] == str(file)


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes", "on the next sheet"])
    page = book.create_sheet("data")
    for row in (["Title"], [], ["subject", "age", "date"], [12, 70.125, datetime.datetime(2020, 2, 1)]):
        page.append(row)
    page["A4"].number_format = "0000"
    book.save(tmp_path / "t.xlsx")
    sheet = read_sheet(tmp_path / "t.xlsx", ["subject", "age"])
    assert sheet.columns == {"subject": ["0012"], "age": ["70.125"], "date": ["2020-02-01"]}
    assert (sheet.numbers("age"), sheet.lines) == ([70.125], [4])
    with pytest.raises(InputError, match="Choose one of: Sheet, data"):
        read_sheet(tmp_path / "t.xlsx", sheet="other")


def test_limits(tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as stream:
        stream.truncate(rows.MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit of 500 MB"):
        read_table(tmp_path / "huge.csv")
    with pytest.raises(InputError, match="100,000 columns"):
        read_table(write(tmp_path / "wide.csv", "a," * 100_001))
    monkeypatch.setattr(rows, "MAX_ROWS", 10)
    with pytest.raises(InputError, match="10 rows"):
        read_table(write(tmp_path / "long.csv", "a,b\n" + "1,2\n" * 11))
    monkeypatch.setattr(rows, "MAX_BYTES", 2000)
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", " " * 100_000)
    with pytest.raises(InputError, match="unpacked"):
        read_table(tmp_path / "packed.xlsx")


def test_day_and_month_come_from_the_table_or_the_user(tmp_path):
    sheet = read_sheet(write(tmp_path / "t.csv", "a,date\nx,01/02/2024\n"))
    with pytest.raises(InputError, match=r"line 2: `01/02/2024`.*day or the month first"):
        sheet.dates("date")
    assert sheet.dates("date", "month_first") == [datetime.date(2024, 1, 2)]
    proven = read_sheet(write(tmp_path / "t.csv", "birth date,date\n25/12/1950,01/02/2024\n"))
    assert proven.dates("date") == [datetime.date(2024, 2, 1)]


SPELLINGS = [
    "%Y-%m-%d",
    "%Y%m%d",
    "%Y-%m-%dT%H:%M:%SZ",
    "%d.%m.%Y",
    "%d/%m/%y %H:%M",
    "%d%b%Y",
    "%B %d, %Y",
    "%d-%b-%y",
]


@given(st.dates(datetime.date(1980, 1, 1), datetime.date(2024, 12, 31)))
def test_date_spellings(date):
    serial = str((date - datetime.date(1899, 12, 30)).days)
    assert {cells.parse_date(text, "day_first") for text in [serial, *map(date.strftime, SPELLINGS)]} == {date}


@given(st.floats(-1e9, 1e9), st.sampled_from([",.", ".,", " ,", "'."]))
def test_number_spellings(value, marks):
    text = f"{value:,.4f}".translate(str.maketrans(",.", marks))
    assert cells.parse_number(text) == float(f"{value:.4f}")


@given(st.text("0123456789.,/-+ eE:TJan<>", max_size=12))
def test_any_cell_is_a_value_or_none(cell):
    number, date = cells.parse_number(cell, "."), cells.parse_date(cell, "day_first", partial=True)
    assert number is None or np.isfinite(number)
    assert date is None or date.year >= 1800


TEXT = st.text("ab0é,;\t\n\"' ", max_size=6).map(str.strip).filter(lambda text: cells.unguard_formula(text) == text)


@given(
    st.lists(st.tuples(TEXT.filter(bool), TEXT), min_size=1),
    st.sampled_from(",;\t"),
    st.sampled_from(["utf-8", "utf-16"]),
)
def test_what_csv_writes_is_read(tmp_path_factory, body, separator, encoding):
    stream, path = io.StringIO(), tmp_path_factory.getbasetemp() / "any.csv"
    csv.writer(stream, delimiter=separator).writerows([("subject", "note", "age"), *((*row, "7") for row in body)])
    path.write_bytes(stream.getvalue().encode(encoding))
    table = read_table(path, ["subject", "age"])
    assert list(zip(table["subject"], table["note"], strict=True)) == body


@given(st.binary(max_size=30), st.integers(0, len(CLEAN)))
def test_damage_gives_visits_or_a_message(tmp_path_factory, damage, place):
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_bytes(CLEAN.encode()[:place] + damage + CLEAN.encode()[place:])
    try:
        assert np.isfinite(read_visits(path)["age"]).all()
    except InputError as error:
        assert "damaged.csv" in str(error)


IDS = ["0012", "NA", "nan", "=1+1", "'=1+1", "-4", "+x", "@a", "'", "1e5", "True", "../x", "$(x)", "<b>", 'a"b']


@given(st.lists(st.sampled_from(IDS) | st.text("='+-@\t\r\n\" 0a", min_size=1), min_size=1), st.floats(allow_nan=False))
def test_results_round_trip(tmp_path_factory, names, value):
    path = tmp_path_factory.getbasetemp() / "result.tsv"
    table = pd.DataFrame({"subject": names, "visit": names, "site": "011", "=value": value, "absent": np.nan})
    write_table(path, table)
    pd.testing.assert_frame_equal(read_result(path), table, check_exact=True)


def test_formulas_are_inert_and_visits_tables_undo_that(tmp_path):
    write_table(tmp_path / "t.tsv", pd.DataFrame({"subject": IDS, "age": -1.5, "path": "x"}))
    assert "\n'=1+1\t-1.5\t" in (tmp_path / "t.tsv").read_text()
    assert list(read_visits(tmp_path / "t.tsv")["subject"]) == sorted(IDS)
