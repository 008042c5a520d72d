import csv
import datetime
import io
import random
import zipfile

import openpyxl
import pytest

import fvsmp as fv
from fvsmp import limits

RATES = {("ok", "B down"): 0.25, ("ok", "arrêt"): 1.5, ("B down", "ok"): 1500, ("arrêt", "ok"): 10}
MATRIX = ",ok,B down,arrêt\nok,-1.75,0.25,1.5\nB down,1500,-1500,0\narrêt,10,0,-10\n"
LIST = "from,to,rate\nok,B down,0.25\nok,arrêt,1.5\nB down,ok,1500\narrêt,ok,10\n"


def each_line(text, pattern):
    return "".join(pattern.format(line) + "\n" for line in text.splitlines())


SAVINGS = {
    "clean": lambda text: text,
    "marked": lambda text: text.encode("utf-8-sig"),
    "Unicode text": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "French": lambda text: text.replace(",", ";").replace(".", ",").encode("cp1252"),
    "tabs and decimal commas": lambda text: text.replace(",", "\t").replace(".", ","),
    "semicolons and points": lambda text: text.replace(",", ";"),
    "quoted decimal commas": lambda text: each_line(text.replace(",", '","').replace(".", ","), '"{}"'),
    "declared separator": lambda text: "sep=|\n" + text.replace(",", "|"),
    "title": lambda text: "Rates of the pump, per hour\n,,\nVersion,2\n\n" + text,
    "comments": lambda text: "# rates, per hour\n" + text + "# end\n",
    "empty rows": lambda text: text.replace("\n", "\n , ,\n\n"),
    "stray spaces": lambda text: each_line(text.replace(",", "\u00a0, "), " {} "),
    "margins": lambda text: each_line(text, ",{},,"),
    "shouted header": lambda text: text.split("\n", 1)[0].upper() + "\n" + text.split("\n", 1)[1],
    "thousands": lambda text: text.replace(",", ";").replace(".", ",").replace("1500", "1\u202f500,0"),
    "exponents and percent": lambda text: text.replace("0.25", "25%").replace(",10", ",1.0E+01"),
    "aligned with spaces": lambda text: text.replace("B down", '"B down"').replace(",", "   "),
}


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("text", [MATRIX, LIST], ids=["matrix", "list"])
def test_a_table_as_people_save_it(read, rates, text, saving):
    assert rates(read({".csv": SAVINGS[saving](text)})) == RATES


@pytest.mark.parametrize(
    "text",
    [
        "from\\to,ok,B down,arrêt\nok,,0.25,1.5\nB down,1500\narrêt,10,,\n",
        "state,ok,B down,arrêt\nok,x,.25,1.5\nB down,1500,-,-\narrêt,10,0.0,*\n",
        ",arrêt,B down,ok\nok,1.5,0.25,−1.75\narrêt,0,0,10\nB down,0,0,1500\nAll per hour\n",
        ",To\nFrom,ok,B down,arrêt\nok,,0.25,1.5\nB down,1500\narrêt,10\n",
        ",,To\n,,ok,B down,arrêt\nFrom,ok,,0.25,1.5\n,B down,1500\n,arrêt,10\n",
        ",ok,B down,arrêt,Remarks\nok,,0.25,1.5,as new\nB down,1500\narrêt,10,,,by night\n",
        "ok,B down,arrêt\nok,0,0.25,1.5\nB down,1500,0,0\narrêt,10,0,0\n",
        "ok,B down,arrêt\n0,0.25,1.5\n1500,0,0\n10,0,0\n",
        "ok,0,0.25,1.5\nB down,1500,0,0\narrêt,10,0,0\n",
        LIST.split("\n", 1)[1],
        LIST.replace("from,to,rate", "De,Vers,Taux"),
        LIST.replace("from,to,rate", "Source state,Target_State,Failure rate (1/h)"),
        LIST + "\nSource: the plant's records\n",
        LIST.replace("ok,B down", "ok,B  down").replace("ok,arrêt", "o\u200bk,arre\u0302t"),
        LIST.replace("ok,B down", 'ok,"B\u00a0\ndown"'),
        LIST.encode().replace("ok,arrêt".encode(), "ok,arrêt".encode("cp1252")),
        "from,to,rate,unit\nok,B down,0.25,1/h\nok,arrêt,1.5,per hour\nB down,ok,1500,\narrêt,ok,10,h-1\n",
        LIST + "from,to,rate\nok,ok,-1.75\nB down,arrêt,0\n",
        "note,rate,to,from\nwear,0.25,B down,ok\n,1.5,arrêt,ok\n,1500,ok,B down\n,10,ok,arrêt\n",
    ],
)
def test_other_layouts(read, rates, text):
    assert rates(read({".csv": text})) == RATES


@pytest.mark.parametrize(
    "text",
    ["-2,2\n5,-5", "-2.0e+00 2.0e+00\n5 -5", ",0,1\n0,,2\n1,5,", ",2\n5,", "0,1,2\n1,0,5", "0,1\n-2,2\n5,-5"],
)
def test_numbered_states(read, rates, text):
    assert rates(read({".csv": text})) == {("0", "1"): 2, ("1", "0"): 5}


def test_three_numbered_transitions_are_no_matrix(read, rates):
    chain = read({".csv": "1,2,0.5\n2,1,3\n2,3,1"})
    assert rates(chain) == {("1", "2"): 0.5, ("2", "1"): 3, ("2", "3"): 1}


def test_names_keep_the_spelling_of_the_case(read):
    words = ["ok", "arre\u0302t  long"]
    assert read({".csv": ",ok,arrêt long\nOK,,1\narrêt long,2,"}, words=words).states == words


def test_a_state_may_be_called_total(read):
    chain = read({".csv": ",ok,partial,total\nok,,2,1\npartial,5,,3\ntotal,4"})
    assert chain.states == ["ok", "partial", "total"]


def test_a_symmetric_matrix_is_not_its_own_header(read):
    assert len(read({".csv": "-3,1,2\n1,-4,3\n2,3,-5"}).transitions) == 6


def test_a_diagonal_may_be_off_by_its_printed_digits(read):
    assert (
        len(
            read({".csv": ",a,b,c\na,-0.333,0.167,0.167\nb,2,-2\nc,0.1,0.2,-0.30000000000000004"}).transitions
        )
        == 5
    )


@pytest.mark.parametrize(
    "text",
    [
        'from,to,law\n"(1,0)",b,"weibull(1.5, mean=8)"\nb,"(1,0)",2*lambda',
        "from,to,rate or law\n(1,0),b,Weibull(1.5, mean=8)\nb,(1,0),2*lambda",
        '(1,0);b;"weibull(1.5, mean=8)"\nb;(1,0);=2*lambda',
        'from;to;law\n(1,0);b;"weibull(1,5; mean=8)"\nb;(1,0);2*lambda',
        "from,to,rate,law\n(1,0),b,,weibull(1.5, mean=8)\nb,(1,0),2*lambda,",
        ",(1,0),b\n(1,0),,weibull(1.5, mean=8)\nb,2*lambda,-2*lambda",
    ],
)
def test_cells_may_hold_laws_and_formulas(read, text):
    law, rate = read({".csv": text}).transitions
    assert (law["from"], law["after"].replace(" ", "")) == ("(1,0)", "weibull(1.5,mean=8)")
    assert (rate["to"], rate["rate"]) == ("(1,0)", "2*lambda")


def test_a_list_may_have_the_other_keys_of_a_transition(read):
    chain = read({".csv": "from,to,law,probability,keep age\na,b,fixed(1),0.25,yes\na,c,fixed(2),0.75,"})
    assert chain.transitions == [
        {"from": "a", "to": "b", "after": "fixed(1)", "probability": 0.25, "keep_age": True},
        {"from": "a", "to": "c", "after": "fixed(2)", "probability": 0.75},
    ]


@pytest.mark.parametrize(
    "text", [",a,b\na,0.75,0.25\nb,0,1", ",a,b\na,,0.25\nb,,", "from,to,probability\na,b,0.25\na,a,0.75"]
)
def test_probabilities_make_a_chain_in_discrete_time(read, text):
    (row,) = read({".csv": text}, time="discrete").transitions
    assert row == {"from": "a", "to": {"a": 0.75, "b": 0.25}, "after": "fixed(1)"}


def test_an_option_settles_what_is_ambiguous(read, rates):
    assert rates(read({".csv": "a;b;1.500"}, decimal=",")) == {("a", "b"): 1500}
    assert rates(read({".csv": "a\tb\t1,500"}, decimal=",")) == {("a", "b"): 1.5}
    assert len(read({".csv": "a,b,0.5\na,c,0.5"}, time="continuous").transitions) == 2


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (",a,b\na,-1,5\nb,1,-5", "written by columns"),
        ("-1,5\n1,-5", "written by columns"),
        ("to\\from,a,b\na,,5\nb,1,", "written by columns"),
        (",From\nTo,a,b\na,,5\nb,1,", "written by columns"),
        (",,a,b\nTo,a,,5\n,b,1,", "written by columns"),
        (",a,b,Total\na,,2,2\nb,5,,5\nTotal,5,2,", 'line 4: "Total" is no state'),
        ("from,to,rate,unit\na,b,2,1/year\nb,a,5,1/h", 'line 3: the unit "1/h" differs'),
        ("from,to,law\na,b,exp(1e-3)", "may be a law or a number"),
        ("from,to,law\na,b,Gamma(3)", "may be a law or a number"),
        ("1.0,x,0.5\nx,1,3", "differ only"),
        ("from,to,rate\na,b,1\nb,a,2\n\nb", "line 5: a transition needs"),
        ("from,to,rate\n,,1/h\na,b,1", "line 2: a transition needs"),
        ("from,to,rate\na,a,-1\na,b,5\nb,a,1\nb,b,-5", "written by columns"),
        (",a,b\na,0.9,0.1\nb,0.5,0.5", "probabilities, where rates"),
        (",a,b\na,0.9,0.5\nb,0.1,0.5", "probabilities written by columns"),
        (",a,b\na,90,10\nb,50,50", "probabilities"),
        (",a,b,c\na,,0.333,0.667\nb,1\nc,1", "probabilities"),
        ("from,to,probability\na,b,0.1", "probabilities"),
        ("a,b,0.5\na,c,0.5", "probabilities"),
        ("from,action,to,probability\na,wait,b,1\na,fix,c,1", "decision process"),
        ("from,to,time (h)\na,b,100", "a time, where a rate"),
        ("de,vers,durée\na,b,100\nb,a,1", "a time, where a rate"),
        (",a,b,c\na,-10.001,10,\nb,1,-1\nc,1,,-1", 'line 2: the row "a" adds up to -0.001'),
        (",a,b\na,,-1\nb,1,", "line 2: the rate of a -> b is negative"),
        (",a,b\na,fixed(1),1\nb,1,", "diagonal"),
        (",a,b,Notes\na,,0,5\nb,1,", "decimal comma needs quotes"),
        (",a,b\na,,0,5\nb,1,", "decimal comma needs quotes"),
        ("from,to,rate\na,b,0,5", "decimal comma needs quotes"),
        ("a;b;1.500", "decimals or thousands"),
        ('a,b,"1,500"', "decimals or thousands"),
        ("a;b;0,5\nb;a;0.5", "decimal point.*decimal comma"),
        ("a;b;0,5\nb;a;weibull(2,5)", "may be a decimal mark"),
        ("a,b,2024-01-04", "date"),
        ("a,b,1/4/2024", "date"),
        ("a,b,#DIV/0!", "is no rate"),
        ("a,b,NaN", "is no rate"),
        ("a,b,1e999", "beyond the range"),
        ("a,b,5 per lorry", "line 1: expected an operator"),
        ("a,b,\nb,a,1\nb,c,2", "line 1: a transition needs"),
        ("from,to,rate\na,b,1\nb,a", "line 3: a transition needs"),
        ("from,to,rate,rate\na,b,1,2", "two columns"),
        ("ok,down,1\nDown,ok,2", "letter case"),
        ('from,to,rate\na,"b,1\nb,a",2', "quotation mark"),
        (",a,b,c\na,,1,2\nb,1,,2", 'the column "c"'),
        (",a,b\na,,1\nb,1,\nc,1,1", 'the row "c" has no column'),
        (",a,b\na,,1\nbb,1,", 'the row "bb"'),
        (",a,a\na,,1\na,1,", "heads 2 columns"),
        (",10,20\n10,,3\n20,3,", "word in the corner"),
        ("-1,1,0,0\n1,-1,0,0", "square"),
        ("\n,,\n", "empty"),
        (b"\xd0\xcf\x11\xe0", "save it as .xlsx"),
        (b"PK\x03\x04 cut short", "not a readable"),
    ],
)
def test_nothing_is_misread_in_silence(read, text, cause):
    with pytest.raises(fv.InputError, match=f"^model.csv: .*{cause}"):
        read({".csv": text})


def workbook(**sheets):
    book, data = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(data)
    return data.getvalue()


def test_a_workbook(read, rates):
    matrix = [["Rates"], [], [None, None, 1, 2], [None, 1, None, 1.125], [None, 2, " 0,5 ", -0.5]]
    listing = [["From", "To", "Rate"], ["a", "b", 1e-7], ["b", "a", "fixed(2)"]]
    assert rates(read({".xlsx": workbook(notes=[["Read me"]], Q=matrix)})) == {
        ("1", "2"): 1.125,
        ("2", "1"): 0.5,
    }
    both = workbook(Q=matrix, L=listing)
    assert rates(read({".xlsx": both}, sheet="L")) == {("a", "b"): 1e-7, ("b", "a"): "fixed(2)"}
    with pytest.raises(fv.InputError, match="several sheets hold a table: Q, L"):
        read({".xlsx": both})


@pytest.mark.parametrize(
    ("cell", "cause"), [("=1/8", "C2 holds a formula"), (datetime.date(2024, 1, 4), "date")]
)
def test_cells_that_a_workbook_has_not_as_numbers(read, cell, cause):
    with pytest.raises(fv.InputError, match=cause):
        read({".xlsx": workbook(Q=[[None, "a", "b"], ["a", None, cell], ["b", 1]])})


def test_limits(read, monkeypatch):
    packed = io.BytesIO(workbook(L=[["a", "b", 1]]))
    with zipfile.ZipFile(packed, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("filler", " " * 200_000)
    for name, most, files in [
        ("FILE_BYTES", 100_000, {".xlsx": packed.getvalue()}),
        ("CELLS", 10, {".csv": MATRIX}),
        ("TRANSITIONS", 3, {".csv": LIST}),
        ("STATES", 2, {".csv": LIST}),
    ]:
        with monkeypatch.context() as patch, pytest.raises(fv.InputError, match=r"exceeds? the limit"):
            patch.setattr(limits, name, most)
            read(files)


@pytest.mark.parametrize("seed", range(40))
def test_a_random_generator_is_read_as_it_was_written(read, rates, seed):
    draw = random.Random(seed)
    names = draw.sample(
        ["up", "2 failed", "(1,0)", "é", "7", "a;b", "x'", "=1+1", 'say "no"'], draw.randint(2, 6)
    )
    pairs = [(i, j) for i in names for j in names if i != j]
    written = {pair: 10 ** draw.uniform(-9, 4) for pair in draw.sample(pairs, draw.randint(1, len(pairs)))}
    delimiter, mark = draw.choice([",.", ";,", "\t.", "\t,"])
    diagonal = {(i, i): -sum(rate for (k, _), rate in written.items() if k == i) for i in names}
    cells = {
        pair: repr(rate).replace(".", mark) for pair, rate in (written | draw.choice([diagonal, {}])).items()
    }
    rows = [["", *names]] + [[i, *(cells.get((i, j), "") for j in names)] for i in names]
    if draw.random() < 0.5:
        rows = [["from", "to", "rate"]] + [[*pair, cell] for pair, cell in cells.items()]
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(rows)
    assert (
        rates(read({".csv": text.getvalue().encode(draw.choice(["utf-8", "utf-16", "cp1252"]))})) == written
    )
