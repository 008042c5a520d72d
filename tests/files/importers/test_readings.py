"""A table has one reading, or is refused with both. The inputs are as people and their tools write them."""

import io
import re
import zipfile

import openpyxl
import pandas as pd
import pytest

import fvsmp as fv

UNIT = {("up", "down"): 1 / 1000, ("down", "up"): 1 / 8}


def listing(heading, failure=1000, repair=8, ends="from,to"):
    return f"{ends},{heading}\nup,down,{failure}\ndown,up,{repair}\n"


def matrix(corner, failure=1000, repair=8):
    return f"{corner},up,down\nup,,{failure}\ndown,{repair},\n"


def steps(chain):
    return {(row["from"], to): share for row in chain.transitions for to, share in row["to"].items()}


@pytest.mark.parametrize("layout", [listing, matrix])
@pytest.mark.parametrize(
    ("heading", "failure", "repair"),
    [
        ("MTBF", 1000, 8),
        ("MUT / MDT", 1000, 8),
        ("mean_time_h", 1000, 8),
        ("meanTimeHours", 1000, 8),
        ("Mean.time..days.", 1000 / 24, 8 / 24),
        ("Average duration [min]", 60000, 480),
        ("mittlere Dauer (Tage)", 1000 / 24, 8 / 24),
        ("MTTF (1000 h)", 1, 0.008),
        ("MTTF [kh]", 1, 0.008),
        ("MTTF", "1000:00:00", "8:00:00"),
        ("rate (1/Mh)", 1000, 125000),
        ("rate at 1000 rpm", 0.001, 0.125),
        ("rate", "1/(1000 h)", "1/8 h"),
        ("1/rate", 1000, 8),
        ("1/MTTF", 0.001, 0.125),
        ("rate (1/yr)", 8.76, 1095),
        ("rate..1.d.", 0.024, 3),
        ("λ [yr⁻¹]", 8.76, 1095),
        ("Ausfallrate pro Jahr", 8.76, 1095),
        ("failures per year", 8.76, 1095),
        ("annual frequency", 8.76, 1095),
        ("rate_per_day", 0.024, 3),
        ("FIT", 1e6, 1.25e8),
        ("Failure rate (per 10^6 h)", 1000, 125000),
        ("rate per million hours", 1000, 125000),
        ("rate (1e-6/h)", 1000, 125000),
        ("rate (×10⁻⁶ h⁻¹)", 1000, 125000),
        ("rate (%/1000 h)", 100, 12500),
        ("lambda_d", 0.001, 0.125),
        ("q_ij", 0.001, 0.125),
        ("rate (Hz)", 0.001 / 3600, 0.125 / 3600),
        ("rate", "8.76 / year", "3 per day"),
        ("rate", "1000000 FIT", "0.125"),
        ("rate", "1/1000 h", "0.125 1/h"),
        ("MTTF", "1000 hrs", "480 min"),
        ("MTTF (days)", "1000 h", 1 / 3),
    ],
)
def test_headings_and_units(read, rates, layout, heading, failure, repair):
    chain = read({".csv": layout(heading, failure, repair)}, time_unit="h")
    assert rates(chain) == pytest.approx(UNIT, rel=1e-12)
    assert chain.warnings == []


@pytest.mark.parametrize(
    "text",
    [
        "from,to,value,unit\nup,down,8.76,1/year\ndown,up,0.125,per hour",
        "from,to,mean time,unit\nup,down,1000,hours\ndown,up,480,minutes",
        "from,to,rate,basis\nup,down,8.76,year\ndown,up,3,day",
        "from,to,rate,measured in\nup,down,1000000,FIT\ndown,up,0.125,1/h",
        "from,to,rate,unit\nup,down,8.76,f/yr\ndown,up,0.125,rep/hr",
        "Transition rates\n" + listing("value", 0.001, 0.125),
        "Mean times in days\n" + listing("value", 1000 / 24, 8 / 24),
        '"","state","up","down"\n"1","up",0,0.001\n"2","down",0.125,0',
        ",level_0,level_1,0\n0,up,down,0.001\n1,down,up,0.125",
        "           To up  To down\nFrom up    0.000    0.001\nFrom down  0.125    0.000",
        "from,to,rate,MTTR\nup,down,0.001,\ndown,up,,8",
        "from,to,failure rate (1/year),repair rate (1/h)\nup,down,8.76,NA\ndown,up,NA,0.125",
        "from,to,rate,source\nup,down,0.001,handbook\ndown,up,0.125,our log",
        "Transition rates per year\n" + matrix("", 8.76, 1095),
        matrix("", 8.76, 1095) + "\nAll per year\n",
        "# rates in 1/day\nup,down,0.024\ndown,up,3",
        "Mean times in days\n" + matrix("", 1000 / 24, 8 / 24),
        "All times in days\n" + listing("MTTF", 1000 / 24, 8 / 24),
        "Time unit: days\n" + matrix("", 0.024, 3),
        "A continuous-time Markov chain\n" + matrix("", 0.001, 0.125),
        ",To state up,To state down\nFrom state up,,0.001\nFrom state down,0.125,",
        ",up (t+1),down (t+1)\nup (t),,0.001\ndown (t),0.125,",
        "Pump data, year 2024\n" + listing("rate", 0.001, 0.125),
        '"from" "to" "rate"\n"1" "up" "down" 0.001\n"2" "down" "up" 0.125',
        '"from","to","rate"\n"1","up","down",0.001\n"2","down","up",0.125',
        ",von,nach,Rate\n0,up,down,0.001\n1,down,up,0.125",
        "nach;von;MTTF\ndown;up;1000\nup;down;8",
        "rate,here,there\n0.001,up,down\n0.125,down,up",
        ",0,1,2\n0,up,down,0.001\n1,down,up,0.125",
        "0,1,2\nup,down,0.001\ndown,up,0.125",
        "up,down,1/1000\ndown,up,1/8",
        "| from | to | rate |\n|---|---|--:|\n| up | down | 0.001 |\n| down | up | 0.125 |",
        "   from    to   rate\n0    up  down  0.001\n1  down    up  0.125",
        "to       up   down\nfrom\nup   -0.001  0.001\ndown  0.125 -0.125",
        '"","up","down"\n"up",NA,0.001\n"down",0.125,NA',
        ",to_up,to_down\nfrom_up,,0.001\nfrom_down,0.125,",
        '"","V1","V2"\n"up",-0.001,0.001\n"down",0.125,-0.125',
        ",up,down\n0,-0.001,0.001\n1,0.125,-0.125",
        "       [,1]   [,2]\nup   -0.001  0.001\ndown  0.125 -0.125",
        "MTTF study\n,up,down\nup,-0.001,0.001\ndown,0.125,-0.125",
        "state at time t,up,down\nup,-0.001,0.001\ndown,0.125,-0.125",
    ],
)
def test_a_table_with_one_reading(read, rates, text):
    chain = read({".csv": text}, time_unit="hours", words=["up", "down"])
    found = {pair: eval(rate) if isinstance(rate, str) else rate for pair, rate in rates(chain).items()}
    assert found == pytest.approx(UNIT, rel=1e-12)
    assert chain.warnings == []


@pytest.mark.parametrize("size", [0.5, 365])
@pytest.mark.parametrize(
    "above", ["", "fra,til,verdi", "von,nach,Wert", "MTTF study", "Day shift", "The MTTF is 1000 h"]
)
def test_three_columns_with_no_known_heading_hold_rates_of_any_size(read, rates, above, size):
    chain = read({".csv": f"{above}\nup,down,2\ndown,up,{size}"})
    assert rates(chain) == {("up", "down"): 2, ("down", "up"): size}
    assert bool(chain.warnings) == bool(above)


@pytest.mark.parametrize("heading", ["value", "Weight"])
def test_a_heading_that_says_nothing_counts_as_none(read, rates, heading):
    chain = read({".csv": listing(heading, 0.001, 0.125)})
    assert rates(chain) == UNIT
    assert "taken as rates" in chain.warnings[0]


def test_a_numbered_matrix_of_parameters_has_no_index(read, rates):
    chain = read({".csv": ",0,1\n0,-lam,lam\n1,mu,"}, parameters=["lam", "mu"])
    assert rates(chain) == {("0", "1"): "lam", ("1", "0"): "mu"}


def test_a_table_of_one_unit_needs_no_time_unit(read, rates):
    chain = read({".csv": listing("MTTF (years)")})
    assert rates(chain) == UNIT
    assert "with time in years" in chain.account


def test_laws_and_formulas_are_converted_too(read, rates):
    chain = read({".csv": listing("law (days)", '"weibull(2, 50)"', "fixed(1)")}, time_unit="h")
    assert rates(chain) == {
        ("up", "down"): "scaled(weibull(2, 50), 24.0)",
        ("down", "up"): "scaled(fixed(1), 24.0)",
    }
    chain = read({".csv": listing("MTTF", "2*life", "inf")})
    assert rates(chain) == {("up", "down"): "exponential(mean=2*life)"}


def test_a_parameter_takes_precedence_over_a_unit(read, rates):
    assert rates(read({".csv": "a,b,2/d"}, time_unit="h", parameters=["d"])) == {("a", "b"): "2/d"}


@pytest.mark.parametrize(
    ("text", "words", "options"),
    [
        (listing("hours"), ["hours", "mean", "fixed", "values"], {"values": "mean times"}),
        (listing("Lebensdauer"), ["Lebensdauer", "values"], {"values": "mean times"}),
        (listing("median life"), ["median life", "values"], {"values": "mean times"}),
        (listing("mean sojourn"), ["mean sojourn", "values"], {"values": "mean times"}),
        (listing("levetid"), ["levetid", "mean time or a rate", "values"], {"values": "mean times"}),
        (listing("levetid", 0.001, 0.125), ["levetid", "mean time or a rate"], {"values": "rates"}),
        (listing("rate (h)", 0.001, 0.125), ["rate (h)", "values"], {"values": "rates"}),
        ("Hours\n" + matrix("", 0.001, 0.125), ["Hours", "values"], {"values": "rates"}),
        ("Outage times of pump 2\n" + matrix(""), ["Outage times", "values"], {"values": "mean times"}),
        ("The pump's MTTF in h\n" + matrix(""), ["MTTF", "values"], {"values": "mean times"}),
        (
            "from,to,hours,labour rate\nup,down,1000,20\ndown,up,8,500",
            ["hours", "labour rate", "column ="],
            {"column": "hours", "values": "mean times"},
        ),
        (
            "from,to,MTBF,hourly rate\nup,down,1000,20\ndown,up,8,500",
            ["MTBF", "hourly rate", "column ="],
            {"column": "MTBF"},
        ),
        (listing("rate (h)"), ["rate (h)", "values"], {"values": "mean times"}),
        (matrix("Number of transitions", 0.001, 0.125), ["Number of", "values"], {"values": "rates"}),
        (listing("count", 0.001, 0.125), ["count", "values"], {"values": "rates"}),
        (listing("cost rate", 0.001, 0.125), ["cost rate", "values"], {"values": "rates"}),
        (matrix("Hours"), ["Hours", "values"], {"values": "mean times"}),
        (matrix("", "1000 h", "8 h"), ["1000 h", "values"], {"values": "mean times"}),
        ("MTTF and MTTR\n" + matrix(""), ["MTTF", "values"], {"values": "mean times"}),
        ("Mean times\nup,down,1000\ndown,up,8", ["Mean times", "values"], {"values": "mean times"}),
        (listing("rate", "0.001 / h", "8 h"), ["contradicts", "values"], {"values": "mean times"}),
        (
            "from,to,value,unit\nup,down,8.76,per year\ndown,up,8,hours",
            ["line 3", "values"],
            {"values": "mean times"},
        ),
        (
            "from,to,rate 2023,rate 2024\nup,down,1,0.001\ndown,up,1,0.125",
            ["rate 2023", "rate 2024", "column ="],
            {"column": "Rate 2024"},
        ),
        (
            "from,to,old,new\nup,down,1,0.001\ndown,up,1,0.125",
            ['"old" or "new"', "column ="],
            {"column": "new", "values": "rates"},
        ),
    ],
)
def test_a_refusal_names_the_key_that_settles_it(read, rates, text, words, options):
    with pytest.raises(fv.InputError, match=r"line \d") as refusal:
        read({".csv": text}, time_unit="h")
    assert [word for word in words if word not in str(refusal.value)] == []
    assert rates(read({".csv": text}, time_unit="h", **options)) == pytest.approx(UNIT, rel=1e-12)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (listing("rate (x 1e6)"), "may have been multiplied"),
        (listing("rate per year", "lambda", 2), 'may be in "per year" or in the case'),
        (listing("MTTR", 0, 2), "at once, or never"),
        (listing("MTTR", -1, 2), "cannot be negative"),
        ("from,to,rate,unit\na,b,1,1/year\nb,a,2,", "give this row its unit"),
        ("from,to,rate,unit\na,b,1,per demand\nb,a,2,per hour", '"per demand" is not known'),
        ("from,to,MTTF,MTTR\nup,down,1000,8", "two columns"),
        ("from,to,rate\nup,down,1\ndown,up,2\nTotal,,3", "line 4.*Total"),
        (",From a,From b\nTo a,,5\nTo b,1,", "written by columns"),
        (",a,b,Sum\na,,2,2\nb,5,,5", '"Sum" has no row'),
        (",a,b,yhteensä\na,,2,2\nb,5,,5", '"yhteensä" has no row'),
        (",a,b,cost\na,-2,2,0\nb,5,-5,70", '"cost" has no row'),
        (",a,b\na,-0.011,0.010\nb,0.011,-0.010", "written by columns"),
        ("0,0.5,0.1\n0.2,0,0.3", 'not square.*layout = "list"'),
        ("a,b,c\n0.8,0.15,0.05\n0.1,0.7,0.2", "not square"),
        ("state,a,b,c\na,,#DIV/0!,1\nb,1,,2", "is no rate"),
        (",0,1\n1,,2\n2,5,", "count from 1, and the columns from 0"),
        ("probability,a,b\na,,0.1\nb,0.2,", "probabilities, where rates"),
    ],
)
def test_what_no_key_settles(read, text, cause):
    with pytest.raises(fv.InputError, match=cause):
        read({".csv": text}, time_unit="h")


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (listing("verdi", 0.001, 0.125, ends="fra,til"), '"verdi" is not known'),
        ("MTTF study\n" + matrix("", 0.001, 0.125), "mentions a time"),
        (matrix("Age class", 0.001, 0.125), "mentions a time"),
        (matrix("levetid", 0.001, 0.125), '"levetid" is not known'),
        (matrix("to", 0.001, 0.125), "transpose"),
        ("from,to,rate,unit\nup,down,0.001,h\ndown,up,0.125,h", "beside the unit of a time"),
        ("from,to,rate,wear rate\nup,down,0.001,3\ndown,up,0.125,9", '"wear rate" was ignored'),
        (listing("rate per cycle", 0.001, 0.125), "no unit is known"),
        ("Inspected twice per year\n" + listing("rate", 0.001, 0.125), "nothing was converted"),
        ("from,to,rate,active\nup,down,0.001,yes\ndown,up,0.125,no", '"active" was ignored'),
        ("from,to,MTTF,cost rate\nup,down,1000,3\ndown,up,8,9", '"cost rate" was ignored'),
        ("from,to,rate,unit\nup,down,0.001,P1\ndown,up,0.125,P1", '"unit" was ignored'),
        ("Annual report on failure rates\n" + listing("rate", 0.001, 0.125), "nothing was converted"),
        ("Transition counts\n" + matrix("", 0.001, 0.125), "counts or costs"),
        ("from,to,rate,notes\nup,down,0.001,per year?\ndown,up,0.125,", '"notes" was ignored'),
        ("Transition probabilities\n" + matrix("", 0.001, 0.125), "speaks of probabilities"),
        ("# up,down,5\nup,down,0.001\ndown,up,0.125", "taken for a comment"),
    ],
)
def test_what_may_matter_is_warned_of(read, rates, text, warning):
    chain = read({".csv": text}, time_unit="h")
    assert rates(chain) == UNIT
    assert [warning in own for own in chain.warnings] == [True]


def test_scenarios_that_add_up_are_pointed_out(read):
    (warning,) = read({".csv": "from,to,rate,Scenario\na,b,1,low\na,b,2,high"}).warnings
    assert re.search("Scenario.*added up", warning)
    assert "several tables" in read({".csv": 2 * "from,to,rate\na,b,1\n"}).warnings[0]
    with pytest.raises(fv.InputError, match=r"add up to 2.*Site"):
        read({".csv": "from,to,p,Site\na,a,0.9,N\na,b,0.1,N\na,a,0.8,S\na,b,0.2,S"}, time="discrete")


def test_a_state_may_start_like_a_comment(read, rates):
    chain = read({".csv": "from,to,rate\nok,# 2 out,1\n# 2 out,ok,4\n# the end"})
    assert rates(chain) == {("ok", "# 2 out"): 1, ("# 2 out", "ok"): 4}


P = [[0.7, 0.2, 0.1], [0.25, 0.5, 0.25], [0, 0.4, 0.6]]
FRAME = pd.DataFrame(P)
FLOATS = pd.DataFrame(P, index=[0.0, 1.0, 2.0])
SPACED = ["as new", "worn", "out of use"]
R_ROWS = '"1",0.7,0.2,0.1\n"2",0.25,0.5,0.25\n"3",0,0.4,0.6\n'


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (FRAME.to_csv(), "012"),
        (FRAME.to_csv(index=False), "012"),
        (FRAME.to_csv(index=False, header=False), "012"),
        (FRAME.to_csv(header=False), "012"),
        (FRAME.to_string(), "012"),
        (FLOATS.to_csv(), "012"),
        (FLOATS.to_string(), "012"),
        (FLOATS.T.to_csv(index=False).split("\n")[0] + "\n" + FRAME.to_csv(index=False, header=False), "012"),
        (FRAME.rename_axis(index="from", columns="to").to_string(), "012"),
        (FRAME.rename_axis(index="from", columns="to").stack().rename("p").reset_index().to_csv(), "012"),
        (FRAME.stack().to_csv(), "012"),
        (pd.DataFrame(P, SPACED, SPACED).to_string(), SPACED),
        (pd.DataFrame(P, SPACED, SPACED).reset_index().to_csv(), SPACED),
        (str(FRAME.to_numpy()), "012"),
        (repr(FRAME.to_numpy()), "012"),
        ('"","V1","V2","V3"\n' + R_ROWS, "123"),
        ('"","X1","X2","X3"\n' + R_ROWS, "123"),
        (('"V1","V2","V3"\n' + R_ROWS).replace(",", " "), "123"),
        ('"V1","V2","V3"\n' + re.sub(r'"\d",', "", R_ROWS), "123"),
        ("     [,1] [,2] [,3]\n[1,] 0.70  0.2 0.10\n[2,] 0.25  0.5 0.25\n[3,] 0.00  0.4 0.60", "123"),
        ("%,a,b,c\na,70,20,10\nb,25,50,25\nc,,40,60", "abc"),
        (",a,b,c\na,70%,20%,10%\nb,25%,50%,25%\nc,,40%,60%", "abc"),
        ("year t \\ year t+1,a,b,c\na,.7,.2,.1\nb,.25,.5,.25\nc,,.4,.6", "abc"),
        (",a,b.c,X2.d\na,.7,.2,.1\nb c,.25,.5,.25\n2 d,,.4,.6", ["a", "b c", "2 d"]),
    ],
)
def test_a_matrix_as_tools_print_it(read, text, names):
    chain = read({".csv": text}, time="discrete", words=[names[0]])
    expected = {(names[i], names[j]): P[i][j] for i in range(3) for j in range(3) if P[i][j]}
    assert steps(chain) == pytest.approx(expected, rel=1e-12)


def test_an_absorbing_state_needs_no_row(read, rates):
    chain = read({".csv": ",a,dead,b\na,-3,1,2\nb,4,1,-5"})
    assert rates(chain) == {("a", "dead"): 1, ("a", "b"): 2, ("b", "a"): 4, ("b", "dead"): 1}
    assert chain.warnings == ['"dead" has no row, so it is never left']
    assert rates(read({".csv": ",ok,dead\nok,,3"}, words=["dead"])) == {("ok", "dead"): 3}


@pytest.mark.parametrize(
    ("row", "is_rounded"),
    [
        ("0.33,0.33,0.33", True),
        ("0.667,0.167,0.167", True),
        ("0.8,0.143,0.058", True),
        ("33.3%,33.3%,33.3%", True),
        ("0.3,0.3,0.3", False),
        ("0.900,0.080,0.010", False),
        ("0.9,0.001,0.001", False),
    ],
)
def test_a_sum_may_be_off_by_the_rounding_shown(read, row, is_rounded):
    files = {".csv": f",a,b,c\na,{row}\nb,1\nc,1"}
    if not is_rounded:
        with pytest.raises(fv.InputError, match="not 1"):
            read(files, time="discrete")
        return
    chain = read(files, time="discrete")
    given = [float(cell.strip("%")) for cell in row.split(",")]
    assert steps(chain)["a", "b"] == pytest.approx(given[1] / sum(given))
    assert "rescaled" in chain.warnings[0]


@pytest.mark.parametrize(
    ("text", "states", "count"),
    [
        ("0,1,2\n0,0.2,0.01\n0.1,0,0.4\n0.3,0.5,0", "012", 6),
        ("1,2,3\n0,0.2,0.01\n0.1,0,0.4\n0.3,0.5,0", "123", 6),
        ("0,2,1\n15,0,0\n10,0,0", "012", 4),
        ("0,1,2\n1,0,5\n1,2,3\n2,0,1", "012", 4),
        ("0,1,0.5\n1,0,2\n1,2,0.1", "012", 3),
        ("0,-0.25,0.25\n1,0.5,-0.5", "01", 2),
        ("x,y,Taux\n1,3,25.1\n2,1,3.01\n3,1,0.205\n3,2,0.1", "132", 4),
        ("X1,X2,3\nX2,X1,5", ["X1", "X2"], 2),
        ("i,j,rate\n0,1,0.5\n1,0,2", "01", 2),
        ("from,to,rate\n0,1.0,0.5\n1,0.0,2", "01", 2),
    ],
)
def test_three_columns_of_numbers_with_one_reading(read, text, states, count):
    chain = read({".csv": text})
    assert (chain.states, len(chain.transitions)) == (list(states), count)


def test_three_columns_of_numbers_with_two_readings(read, rates):
    files = {".csv": "0,1,2\n1,0,3\n2,1,0"}
    with pytest.raises(fv.InputError, match=r'matrix of 3 states, or a list.*layout = "matrix"'):
        read(files)
    assert rates(read(files, layout="list")) == {("0", "1"): 2, ("1", "0"): 3}
    assert len(rates(read(files, layout="matrix"))) == 6


def test_states_with_no_names_count_from_zero(read):
    assert "count from 0" in read({".csv": "-1,1,0\n0,-1,1\n1,0,-1"}, words=["1", "2"]).warnings[0]


def with_stored_zeros(rows):
    """A workbook as XlsxWriter saves it: each formula has the value 0 until a spreadsheet opens it."""
    book, plain, patched = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(plain)
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(patched, "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb"</f><v ?/>|</f><v></v>", b"</f><v>0</v>", old.read(name)))
    return patched.getvalue()


def test_a_formula_that_was_never_computed_is_no_zero(read, rates):
    with pytest.raises(fv.InputError, match="C2 holds a formula"):
        read({".xlsx": with_stored_zeros([[None, "a", "b"], ["a", None, "=1/B3"], ["b", 8]])})
    harmless = [[None, "a", "b"], ["a", "=-C2", 2], ["b", 8, "=-B3"]]
    assert rates(read({".xlsx": with_stored_zeros(harmless)})) == {("a", "b"): 2, ("b", "a"): 8}


def test_a_workbook_from_pandas(read):
    data = io.BytesIO()
    FLOATS.to_excel(data)
    assert steps(read({".xlsx": data.getvalue()}, time="discrete"))["1", "2"] == 0.25
