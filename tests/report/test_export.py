import csv
import io
import json
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from longvol.report.export import csv_pieces, json_text


def csv_text(table):
    return "".join(csv_pieces(table))


def test_json_has_no_nan_and_keeps_labels():
    @dataclass
    class Result:
        table: pd.DataFrame
        params: pd.Series
        _private: int = 0

    table = pd.DataFrame(
        {"x": [np.inf, 0.1], "n": pd.array([None, 2], "Int64"), "ok": [True, False]},
        pd.DatetimeIndex(["2020-01-02", "2020-01-02 09:30"], name="date"),
    )
    assert json.loads(json_text(Result(table, pd.Series({"d": np.nan})))) == {
        "table": [
            {"date": "2020-01-02", "x": None, "n": None, "ok": True},
            {"date": "2020-01-02T09:30:00", "x": 0.1, "n": 2, "ok": False},
        ],
        "params": {"d": None},
    }


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1+A1", "@SUM(A1)", " =1", "＝1"])
def test_no_label_heading_or_cell_is_a_formula(text):
    table = pd.DataFrame({text: [text], "x": [-1 / 3]}, pd.Index([text], name="series"))
    assert list(csv.reader(io.StringIO(csv_text(table)))) == [
        ["series", f"'{text}", "x"],
        [f"'{text}", f"'{text}", repr(-1 / 3)],
    ]


def test_a_line_break_in_a_cell_starts_no_new_row():
    assert csv_text(pd.DataFrame({"name": ["a\r=1+1"]})) == "name\na\\r=1+1\n"


@pytest.mark.parametrize("rows", [0, 1, 4, 5])
@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_pieces_join_into_one_table_with_one_form_of_date(monkeypatch, rows, zone):
    monkeypatch.setattr("longvol.report.export._CSV_ROWS", 2)
    stamps = ["2020-01-01", "2020-01-02", None, "2020-01-03 09:30", "2020-01-04"]
    index = pd.DatetimeIndex(stamps[:rows], tz=zone, name="Date")
    table = pd.DataFrame({"x": np.arange(rows) / 3}, index)
    assert csv_text(table) == table.to_csv(lineterminator="\n")


@pytest.mark.parametrize("text", ["A;=1+1;", "A; @B;-1", 'A;"=1+1"', "A,B;＋1", ("A", "B;=1")])
@pytest.mark.parametrize("dtype", [object, "category"])
def test_no_formula_where_a_spreadsheet_splits_at_semicolons(text, dtype):
    table = pd.DataFrame({str(text): pd.Series([text], dtype=dtype), "x": [-0.5]})
    rows = csv.reader(io.StringIO(csv_text(table)), delimiter=";")
    assert not [cell for row in rows for cell in row if cell.strip().startswith(tuple("=+-@＋"))]
    assert "".join(pd.read_csv(io.StringIO(csv_text(table))).iloc[0, 0].split("'")) == "".join(
        str(text).split("'")
    )
