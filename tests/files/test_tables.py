import csv
import math

import numpy as np
import pytest

from fvsmp import Estimate
from fvsmp.asked import Measure
from fvsmp.files.results.tables import Flat, csv_line, write_csv
from fvsmp.results import Result


def read_back(tmp_path, cells, **dialect):
    write_csv(tmp_path / "table.csv", ["header"], [csv_line(cells)])
    with open(tmp_path / "table.csv", newline="", encoding="utf-8") as file:
        return list(csv.reader(file, **dialect))[1]


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1", "@SUM(A1)", " =1", "\t=1", "\r=1"])
def test_text_that_a_spreadsheet_would_run_is_marked_as_text(tmp_path, name):
    assert read_back(tmp_path, [name]) == [f"'{name}"]


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize("name", ["<b>$x_1/..", 'a,"b"', "a;=1+1", "a\t=1", "two\n=lines", "défaut 停止"])
def test_other_text_is_one_unchanged_cell_whatever_the_separator(tmp_path, name, delimiter):
    assert read_back(tmp_path, [name], delimiter=delimiter) == [name]


def test_numbers_keep_every_digit_and_their_sign(tmp_path):
    numbers = [-1 / 3, np.float64(1e-300), math.inf, -7]
    assert list(map(float, read_back(tmp_path, numbers))) == numbers


def test_an_undefined_curve_still_has_a_row_for_each_time():
    result = Result(Measure("maintainability", t=[1, 2], initial="up"), Estimate(None, None, False, "why"))
    assert Flat.of(result).csv_lines(["pump"], ["t", "s"]) == [
        "pump,maintainability,initial=up,1.0,,,,false,why",
        "pump,maintainability,initial=up,2.0,,,,false,why",
    ]
