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
        ("job,hours\na,1\nb,2\nTotal,3", "'hours'", "no observation"),
        ("hours\n", "'hours'", "0 numbers"),
        ("hours\n1,500\n2,250\n", "", "decimals or thousands"),
    ],
)
def test_a_column_that_is_not_a_sample(column, text, arguments, cause):
    with pytest.raises(fv.InputError, match=f"log.csv.*{cause}"):
        column(text, arguments)
