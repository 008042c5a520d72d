import io
import re
import zipfile

import openpyxl
import pandas as pd
import pytest

import fvsmp as fv
from fvsmp.files.folder import Folder
from fvsmp.files.formulas.scope import Scope


@pytest.fixture
def column(tmp_path):
    def read(text, arguments=""):
        (tmp_path / "log.csv").write_bytes(text.encode("cp1252"))
        return Scope({}, Folder(tmp_path).column).value(f"column('log.csv', {arguments})")

    return read


@pytest.mark.parametrize(
    ("text", "arguments"),
    [
        ("1.5\n20\n\n3\n", ""),
        ("Repairs of 2024\n\nhours\n1.5\n20\n3\n", ""),
        ("durée\r\n1,5\r\n20\r\n3\r\n", ""),
        ("1,5\n20\n3\n", "decimal=','"),
        ("job,Hours ,note\n1,1.5,a; b\n2,20\n3,,open\n4,3\n", "'hours'"),
        ("Journal\nn°;durée\n1;1,5\n2;20\n3;3\n", "'Durée'"),
        ("pump A\t1.5\npump B\t20\npump C\t3\n", "2"),
        ("unit,2024\n7,1.5\n8,20\n9,3\n", "name='2024'"),
        ("Repairs\n2023,2024\n7,1.5\n8,20\n9,3\n", "'2024'"),
        ("Plant,7\nunit,hours\n7,1.5\n8,20\n9,3\n", "'hours'"),
    ],
)
def test_a_column(column, text, arguments):
    assert column(text, arguments) == [1.5, 20, 3]


@pytest.mark.parametrize(
    ("text", "arguments", "cause"),
    [
        ("job,hours\n1,2", "", r"2 columns \(job, hours\)"),
        ("1,5\n2,5", "", "2 columns"),
        ("job,hours\n1,2", "'hour'", 'Did you mean "hours"'),
        ("job,hours\n1,2", "3", "between 1 and 2"),
        ("job,hours\n1,2,5", "'hours'", "3 cells under 2"),
        ("hours\n1\n>100\n", "", 'line 3: ">100" is not a number'),
        (">100\n1\n2\n", "", 'line 1: ">100" is not a number'),
        ("job,hours\na,1\nb,2\nTotal,4", "'hours'", "no observation"),
        ("hours\n", "'hours'", "0 numbers"),
        ("hours\n1,500\n2,250\n", "", "decimals or thousands"),
    ],
)
def test_a_column_that_is_not_a_sample(column, text, arguments, cause):
    with pytest.raises(fv.InputError, match=f"log.csv.*{cause}"):
        column(text, arguments)


@pytest.fixture
def sample(tmp_path):
    """The law of a formula in hours over log.csv, and the warnings."""

    def read(content, formula="empirical(column('log.csv', 'hours'))"):
        (tmp_path / "log.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        folder = Folder(tmp_path)
        law = Scope({}, folder.column, "h").value(formula)
        return law, " ".join(note.text for note in folder.notes() if note.is_warning)

    return read


LAW = fv.empirical([1.5, 20, 3])
JOBS = "job,hours\na,1.5\nb,20\nc,3\n"


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (JOBS + "Total,24.5", "Total"),
        (JOBS + "\nAverage:,8.17\nStd. dev.,10.3\nn,3", "Average"),
        (JOBS + "min,1.5\nmax,20\nMedian repair time,3", "min"),
        (JOBS + "Summe,24.5", "Summe"),
        ("hours,code,job\n1.5,,a\n20,,b\n3,,c\n24.5,,Total", "Total"),
        (JOBS + "d,NA", "missing"),
        ("hours,censored\n1.5,0\n20,1\n3,0", "censored"),
        ("hours,n\n1.5,4\n20,1\n3,9", '"n"'),
        ("hours,plant\n1.5,north\n20,south\n3,north", "plant"),
        ("hours,remark\n1.5\n20,still running\n3", "remark"),
        ("hours,F/S\n1.5,F\n20,S\n3,S", "F/S"),
        ("hours,δ\n1.5,1\n20,1\n3,1", "δ"),
        ("Repair times in minutes\njob,time\na,90\nb,1200\nc,180", ""),
        ("fitter,hours\nAnn,1.5\nMax,20\nMin,3", ""),
        ("hours\n1.5\n20\n3\n\nSource: the log", ""),
        ('"hours"\n"1" 1.5\n"2" 20\n"3" 3', ""),
        ("  job  hours\n0   a    1.5\n1   b   20.0\n2   c    3.0", ""),
        ("hours\n90 min\n20\n3 h", ""),
        ("hours\n1:30:00\n0 days 20:00:00\n03:00:00", ""),
        ("hours,unit\n90,minutes\n20,h\n0.125,days", ""),
    ],
)
def test_only_observations_enter_a_sample(sample, text, warning):
    law, warnings = sample(text, f"empirical(column('log.csv', '{'hours' if 'hours' in text else 'time'}'))")
    assert law == LAW
    assert warning in warnings if warning else not warnings


@pytest.mark.parametrize("arguments", ["'0'", "2", ""])
def test_a_series_from_pandas(column, arguments):
    assert column(pd.Series([1.5, 20, 3]).to_csv(), arguments) == [1.5, 20, 3]


@pytest.mark.parametrize(
    ("text", "arguments", "cause", "settled"),
    [
        ("hours\n1.5\n20\n3\n24.5", "", "sum of the 3 numbers.*rows=3", "rows=3"),
        ("hours\n1.5\n20\n3\n24.5\n8.17", "", "sum of the 3 numbers", "rows=3"),
        (JOBS + ",8.17", "2", "mean of the 3 numbers.*rows=3", "2, rows=3"),
        (JOBS + "Total,24.5\nd,7", "2", "no observation", "2, rows=3"),
        (JOBS + "Total (filtered),21.5", "2", "no observation", "2, rows=3"),
        (JOBS + "\n95th percentile,18.3", "2", "no observation", "2, rows=3"),
        (JOBS + "Source: the log,2024", "2", "no observation", "2, rows=3"),
        ("0,1\n7.0,1.5\n8.0,20.0\n9.0,3.0", "2", "heading that pandas", "'1'"),
        ("0\n1.5\n20.0\n3.0", "", "heading that pandas", "'0'"),
    ],
)
def test_a_number_that_may_be_no_observation(column, text, arguments, cause, settled):
    with pytest.raises(fv.InputError, match=cause):
        column(text, arguments)
    assert column(text, settled) == [1.5, 20, 3]


@pytest.mark.parametrize(
    ("text", "sign"),
    [
        (JOBS + "\nTarget,12", "stands apart"),
        (JOBS + "keskiarvo,8.17", "is the mean"),
        ("job,2024\na,1", "a year"),
    ],
)
def test_a_weaker_sign_is_a_warning(sample, text, sign):
    assert sign in sample(text, "empirical(column('log.csv', 2))")[1]


def test_whole_numbers_under_the_heading_of_pandas(column):
    text = pd.Series([10, 30]).to_csv(index=False)
    with pytest.raises(fv.InputError, match="heading that pandas"):
        column(text)
    assert column(text, "'0'") == [10, 30]
    assert column(text, "rows=3") == [0, 10, 30]


@pytest.mark.parametrize("formula", ["=SUBTOTAL(101,A2:A4)", "=(A2+A3+A4)/3", "=SUBTOTAL(101,Jobs[hours])"])
def test_a_formula_under_a_column_is_no_observation(sample, formula):
    book, plain, stored = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for cell in ("hours", 1.5, 20, 3, formula):
        book.active.append([cell])
    book.save(plain)
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(stored, "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb"</f><v ?/>|</f><v></v>", b"</f><v>8.2</v>", old.read(name)))
    law, warnings = sample(stored.getvalue())
    assert law == LAW
    assert "A5" in warnings


@pytest.mark.parametrize(
    "formula",
    [
        "empirical(column('log.csv'))",
        "empirical(column('log.csv') / 60)",
        "empirical(column('log.csv') minutes)",
        "scaled(empirical(column('log.csv')), 1 / 60)",
    ],
)
def test_a_sample_is_converted_once(sample, formula):
    assert sample("Repair time (min)\n30\n90", formula)[0].mean == pytest.approx(1)


def test_mixed_units_need_a_time_unit(column):
    with pytest.raises(fv.InputError, match="time_unit"):
        column("time\n90 min\n2 h")
