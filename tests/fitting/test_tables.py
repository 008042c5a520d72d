"""Lifetimes and stays as written. An exponential fit shows the events and the time that were read."""

import math

import numpy as np
import openpyxl
import pandas as pd
import pytest

import fvsmp as fv


@pytest.mark.parametrize(
    "text",
    [
        "time,event\n10,1\n20.5,0\n30,1",
        "Hours;Status\n10;Failed\n20,5;Suspended\n30;failed",
        "Age (h)\tcensored\n10\tno\n20.5\tyes\n30\tno",
        "id,life,status\n1,10,F\n2,20.5,S\n3,30,F",
        "time,event\n10,T\n20.5,F\n30,T",
        "time,censored\n10,F\n20.5,T\n30,F",
        "time,suspended\n10,\n20.5,x\n30,",
        "time,event,censored\n10,1,0\n20.5,0,1\n30,1,0",
        "Time to failure\n10\n20.5+\n30",
        "10\n>20.5\n30",
        "lower,upper\n10,10\n20.5,\n30,30",
        "lower,upper,event\n10,,failed\n20.5,20.5,right\n30,30,exact",
        "time,event\n10 h,1\n1230 min,0\n30:00,1",
        "time,unit,event\n10,h,1\n1230,minutes,0\n1.25,days,1",
        "time,units\n10,h\n1230+,minutes\n1.25,days",
        "lower,upper,units\n10,10,h\n1230,Inf,min.\n1.25,1.25,days",
        "asset,time,UOM,event\nA,10,h,1\nB,1230,minutes,0\nC,1.25,days,1",
        "Fleet survey\n\nhours,event,remark\n10,1,worn, badly\nsecond batch\n20.5,0,\n"
        "hours,event,remark\n30,1,\nTotal,60.5",
        "time,event,count\n10,1,1\n10.25,0,2\n30,1,1\n99,1,0\nNA,1,1",
        "time,event,entry\n10,1,\n25.5,0,5\n130,1,100",
        "from,to,time\nup,down,10\nup,up,10\nup,,10.5\nup,down,30",
        "from,to,time,status\nup,down,10,1\nup,down,20.5,0\nup,down,30,1",
        "from,to,start,end\nup,down,5,15\nup,,100,120.5\nup,down,0,30",
    ],
)
def test_the_same_lifetimes_in_many_forms(fit, totals, text):
    assert totals(fit(text)) == {"up -> down": (2, 60.5)}


@pytest.mark.parametrize(
    "data",
    [
        pd.DataFrame({"hours": [10, 20.5, 30, np.nan], "failed": [True, False, True, True]}),
        pd.DataFrame(
            {"time": pd.to_timedelta([10, 20.5, 30], "h"), "status": pd.Categorical(["F", "S", "F"])}
        ),
        pd.DataFrame({"lower": [10, 20.5, 30], "upper": pd.array([10, None, 30], "Int64")}),
        {"time": (10, 20.5, 30, None), "censored": np.array([0, 1, 0, 0])},
        {"time": np.ma.masked_greater([10, 20.5, 30, 99], 50), "event": [1.0, 0.0, 1.0, 1.0]},
        np.array([(10, 1), (20.5, 0), (30, 1)], dtype=[("time", float), ("event", int)]),
    ],
)
def test_frames_and_arrays(fit, totals, data):
    assert totals(fit(data)) == {"up -> down": (2, 60.5)}


def test_a_workbook(fit, totals, scratch):
    book = openpyxl.Workbook()
    for row in [["Lives in days"], [], ["Life", "Failed"], [10, True], [20.5, False], [30, True]]:
        book.active.append(row)
    book.save("lives.xlsx")
    assert totals(fit(scratch / "lives.xlsx", time_unit="h")) == {"up -> down": (2, 60.5 * 24)}


def test_lives_between_two_dates(fit, totals):
    text = "Start,End,Failed\n2020-01-01,2020-01-11,yes\n2020-01-01,2020-01-21,no\n2020-01-25,,"
    with pytest.raises(fv.InputError, match="may be an outage, or a life"):
        fit(text)
    done = fit(text, columns={"event": "Failed"}, end="2020-01-30", time_unit="days")
    assert totals(done) == {"up -> down": (1, 35)}


@pytest.mark.parametrize(
    "text",
    [
        "time,event,count\n10,left,3\n10,right,1",
        "lower,upper,count\n,10,3\n10,,1",
        "lower,upper,count\n0,10,3\n10,inf,1",
        "lower,upper,event,count\n10,10,Left,3\n10,10,Right,1",
        "time,count\n<10,3\n10+,1",
    ],
)
def test_three_of_four_failed_before_an_inspection(fit, text):
    assert fit(text).law().cdf(10) == pytest.approx(0.75, rel=1e-6)


def test_a_failure_at_zero_is_under_the_last_place(fit):
    done, bracketed = (
        fit([0, 0.5, 1.2, 3], "weibull"),
        fit({"lower": [0, 0.5, 1.2, 3], "upper": [0.1, 0.5, 1.2, 3]}, "weibull"),
    )
    assert done.log_likelihood == pytest.approx(bracketed.log_likelihood)
    assert "under 0.1: 1 row, row 1" in done.warnings[0]


def test_modes_race(fit, totals):
    done = fit("time,failure mode\n10,Seal\n20,seal\n30,Bearing\n40,\n50,Censored")
    assert totals(done) == {"up -> Bearing": (1, 150), "up -> Seal": (2, 150)}
    assert set(done.model.down) == {"Seal", "Bearing"}


def test_a_failure_with_no_mode_is_not_lost(fit, totals):
    assert totals(fit("time,mode,event\n10,A,1\n20,,1\n30,A,0")) == {
        "up -> A": (1, 60),
        "up -> unknown mode": (1, 60),
    }


def test_racing_rates_share_brackets_in_proportion(fit):
    a, b = fit("lower,upper,mode,count\n0,10,a,1\n0,10,b,2\n10,,,1").laws
    assert (a.parameters["rate"], b.parameters["rate"]) == pytest.approx(
        np.array([1, 2]) / 30 * math.log(4), rel=1e-6
    )


@pytest.mark.parametrize("kernel", [False, True])
def test_a_row_for_each_possible_transition(fit, kernel):
    stays = [(2, 3), (2, 5), (3, 4), (3, 9), (3, 3), (1, 3), (1, 3), (1, 7)]
    whole = "from,to,time\n" + "".join(f"1,{to},{time}\n" for to, time in stays)
    listed = "from,to,time,event\n" + "".join(
        f"1,{k},{time},{int(k == to)}\n" for to, time in stays for k in (2, 3)
    )
    one, other = fit(whole, kernel=kernel), fit(listed, kernel=kernel)
    assert other.log_likelihood == pytest.approx(one.log_likelihood)
    assert [own.censored for own in other.laws] == ([3, 3] if kernel else [6, 5])


def test_transitions_with_rows_of_their_own(fit, totals):
    text = "from,to,time,event\na,b,10,1\na,b,5,0\na,c,7,1\na,d,7,0"
    done = fit(text)
    assert totals(done) == {"a -> b": (1, 15), "a -> c": (1, 7)}
    assert "never happened: a -> d" in done.warnings[0]
    with pytest.raises(fv.InputError, match="kernel form needs"):
        fit(text, kernel=True)


def test_states_are_placed_by_their_names_or_as_given(fit):
    text = "from,to,time\nrepair,running,2\nrunning,degraded,50\ndegraded,repair,9\ndegraded,scrapped,3"
    model = fit(text).model
    assert (model.initial, set(model.down)) == ("running", {"repair", "scrapped"})
    model = fit(text, initial="repair", down="degraded").model
    assert (model.initial, model.down) == ("repair", ("degraded",))


def test_a_column_that_may_tell_the_survivors_is_pointed_out(fit):
    assert 'add --column event="kaputt"' in fit("time,kaputt\n10,1\n20,0\n30,1").warnings[0]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (
            "time,event\n10,1\n-5,1",
            {},
            r'line 3: time must be finite, and zero or positive \("time" is "-5"\)',
        ),
        ("time,event\n10,1\n1O,1", {}, r'line 3, under "time": "1O" is not a number'),
        ("Hours,Status\n100,F\n#VALUE!,F", {}, "line 3, .* not a number"),
        ("Life (min)\n12:30", {}, "fields of .* are unclear"),
        ("id,start,stop,event\n1,0,5,1\n1,5,9,0", {}, "may be an outage, or a life"),
        ("time,event\n10,1\n20,2", {}, "line 3: this does not say how the stay ended"),
        ("time,event\n10,1\n20,0\n30,", {}, "line 4: it is not said whether"),
        ("time,event\n10,interval", {}, "line 2: an interval needs"),
        ("time,event,censored\n10,1,1", {}, "line 2: .* contradicts"),
        ("time,event\n10,1\n12,5,1", {}, "line 3: 3 cells under 2 headings"),
        ("lower,upper\n1,2\n5,4", {}, "line 3: upper is below lower"),
        ("time,entry\n10,11", {}, "line 2: the entry comes after"),
        ("time,count\n10,1.5", {}, "line 2: a count must be a whole number"),
        ('time\n"1,500"', {}, 'say which with --decimal ","'),
        ("time,unit\n10,h\n2,days\n5,cycles", {}, 'line 4, under "time": "5 cycles" is not a number'),
        ("time\n10 h\n20", {}, "line 3: a time needs its unit"),
        ("time,mode\n10,up", {}, 'mode is called "up"'),
        ("a,b\n1,2", {}, "make no known table"),
        ("time,event\n", {}, "no rows"),
        ("life,age\n1,2", {}, 'both "life" and "age"'),
        ("time\n1", {"columns": {"time": "tme"}}, 'unknown column "tme". Did you mean "time"'),
        ("time\n1", {"columns": {"tim": "time"}}, "unknown role"),
        ("time\n1", {"units": 4}, "--units is for a log"),
        ("hours\n1", {"time_unit": "cycles"}, "only a label"),
        ("time\n1", {"down": ["dwn"]}, 'unknown state "dwn"'),
        ("time\n1", {"law": "wiebull"}, 'Did you mean "weibull"'),
        ("time\n1", {"law": "mixture"}, "cannot be fitted"),
        ("time\n1", {"confidence": 95}, "confidence must be between"),
        ({"time": [1, 2], "event": [1]}, {}, "same number of rows"),
        (np.ones((3, 2)), {}, "plain list"),
        (5, {}, "give a file"),
    ],
)
def test_bad_input(fit, text, options, message):
    with pytest.raises(fv.InputError, match=message):
        fit(text, **options)


@pytest.mark.parametrize(
    ("text", "events", "time"),
    [
        ("Hours,Number of failures\n100,5\n200,1\n300,1", 7, 1000),
        ("Number,Hours,Status\n1,100,F\n2,200,S\n3,300,F", 2, 600),
        ("Age at start,Age,Failed\n50,100,1\n100,200,0\n0,300,1", 2, 450),
        ("entry,exit,event\n50,100,1\n100,200,0\n0,300,1", 2, 450),
        ("Time to F or S,State F or S\n100,F\n200,S\n300,F", 2, 600),
        ("Duration,UOM\n12,h\n2,days", 2, 60),
        ("Life (mm:ss)\n12:30\n17:30", 2, 0.5),
        ("Life (dd:hh:mm)\n01:00:00\n00:06:30", 2, 30.5),
        ("Life\n4h 30m\nPT1H30M", 2, 6),
        ("Days in service,Status\n1,Failed\n2,Active", 1, 72),
        (
            "Position,Install date,Failure "
            "date\nP,2023-01-01,2023-01-11\nP,2023-01-12,2023-01-14\nQ,2023-01-13,",
            2,
            312,
        ),
    ],
)
def test_headings_as_other_programs_write_them(fit, totals, text, events, time):
    assert totals(fit(text, time_unit="h")) == {"up -> down": (events, time)}


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("Hours,Result\n100,Fail\n200,Pass", "counts as a failure"),
        ("Hours,Failures,Suspensions\n100,2,0\n200,1,3", "counts as a failure"),
        ("Hours,Status\n100,F\n,F\n300,F", "lack of a time: 1 row, line 3"),
        ("time,cens\n1,1\n2,0", "taken for a survivor"),
        ("Unit,Hours\nA,100\nB,200\nC,300\n,600", "the sum of all rows"),
        ("Downtime\n4\n6", "fitted as the time from up to down"),
        ("from,to,time,mode\nup,down,5,seal", "these stays take no mode"),
        ("from,to,start,end,entry age\nup,down,5,9,2", "these stays take no entry"),
        ("unit,start,end,count\na,5,6,2\na,9,10,1", "these outages take no count"),
    ],
)
def test_a_doubtful_reading_is_a_warning(fit, text, warning):
    assert warning in fit(text).warnings[0]
