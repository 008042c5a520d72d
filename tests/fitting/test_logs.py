"""Logs as they are kept. An exponential fit shows the events and the time that were read."""

from datetime import datetime, time, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fvsmp as fv
from fvsmp.fitting.records.options import FitOptions
from fvsmp.fitting.records.reading import read_field_data

NEW = datetime(2021, 3, 1)
OUTAGES = [("a", 10, 13), ("b", 300, 326.5), ("a", 400, 404)]
WINDOW = {"start": "2021-03-01", "end": "2021-03-21", "units": 3}
READ = {"up -> down": (3, 3 * 480 - 33.5), "down -> up": (3, 33.5)}


def at(hours):
    return NEW + timedelta(hours=hours)


def log(spelling, header="unit;start;end"):
    return "\n".join([header, *(f"{unit};{at(a):{spelling}};{at(b):{spelling}}" for unit, a, b in OUTAGES)])


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d %H:%M",
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y-%m-%dT%H:%M:%S.%f+05:30",
        "%Y/%m/%d %H:%M:%S UTC",
        "%d.%m.%Y %H:%M",
        "%d.%m.%Y, %H.%M",
        "%d/%m/%Y %Hh%M",
        "%m/%d/%Y %I:%M %p",
        "%m/%d/%Y %I:%M:%S%p",
        "%d-%b-%Y %H:%M",
        "%d%b%Y:%H:%M:%S",
        "%A, %B %d, %Y at %I:%M %p",
        "%a %b %d %H:%M:%S %Y",
        "%a, %d %b %Y %H:%M:%S -0500",
        "%H:%M %d/%m/%Y",
        "%d. März %Y %H:%M Uhr",
        "%d de marzo de %Y %H:%M",
        "%Y年%m月%d日 %H:%M",
        "%Y%m%dT%H%M%S",
        "%Y%m%d%H%M",
        "%d.%m.%y %H:%M",
        "%y-%m-%d %H:%M",
    ],
)
def test_spellings_of_dates(fit, totals, spelling):
    assert totals(fit(log(spelling), **WINDOW)) == READ


@pytest.mark.parametrize(
    "header",
    [
        "Asset;Start date;Start time;End date;End time",
        "Equipment No.;StartDate;StartTime;EndDate;EndTime",
        "Anlage;Beginn Datum;Beginn Uhrzeit;Ende Datum;Ende Uhrzeit",
        "Machine;Failed on;Time;Restored on;Time",
    ],
)
def test_date_and_time_in_two_columns(fit, totals, header):
    assert totals(fit(log("%d/%m/%Y;%H:%M", header), **WINDOW)) == READ


def test_an_end_with_only_a_time_of_day_follows_its_start(fit, totals):
    text = "Pump,Date,From,To\na,2021-03-01,22:00,02:00\na,2021-03-03,08:00,09:30"
    assert totals(fit(text)) == {"up -> down": (1, 30), "down -> up": (2, 5.5)}


def test_a_start_with_a_duration(fit, totals):
    text = "\n".join(
        ["unit,start,downtime (min)", *(f"{unit},{at(a)},{60 * (b - a)}" for unit, a, b in OUTAGES)]
    )
    assert totals(fit(text, **WINDOW)) == READ


def test_a_workbook_with_days_and_times(fit, totals, scratch):
    book = openpyxl.Workbook()
    book.active.append(["Asset", "Start date", "Start time", "End"])
    for unit, a, b in OUTAGES:
        book.active.append([unit, at(a).date(), time(at(a).hour), at(b)])
    book.save("log.xlsx")
    assert totals(fit(scratch / "log.xlsx", **WINDOW)) == READ


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_a_data_frame(fit, totals, zone):
    frame = pd.DataFrame([(unit, at(a), at(b)) for unit, a, b in OUTAGES], columns=["id", "start", "end"])
    frame[["start", "end"]] = frame[["start", "end"]].apply(lambda column: column.dt.tz_localize(zone))
    assert totals(fit(frame, start=NEW, end=pd.Timestamp("2021-03-21"), units=3)) == READ


@pytest.mark.parametrize("states", [("down", "up"), ("Failed", "Running"), ("fault_start", "fault_end")])
def test_state_changes_say_the_same(fit, totals, states):
    rows = [
        f"{unit},{at(t)},{state}" for unit, *times in OUTAGES for t, state in zip(times, states, strict=True)
    ]
    done = fit("\n".join(["unit,timestamp,status", *rows[::-1]]), **WINDOW)
    assert sorted(totals(done).values(), key=lambda pair: pair[1].expected) == [
        READ["down -> up"],
        READ["up -> down"],
    ]
    assert done.downtime.observed == pytest.approx(33.5 / (3 * 480))


def test_without_a_start_first_spells_are_dropped(fit, totals):
    done = fit(log("%Y-%m-%d %H:%M"))
    assert totals(done) == {"up -> down": (1, 387 + 77.5), "down -> up": (3, 33.5)}
    assert any("the first spell of 2 units" in note for note in done.notes)
    changes = fit("unit,start,state\na,0,up\na,10,down\na,12,up\na,50,down\na,55,up\na,56,up", end=60)
    assert totals(changes) == {"up -> down": (1, 43), "down -> up": (2, 7)}


def test_a_messy_log_and_its_account(fit, totals):
    text = """Outages of the east hall
unit,start,end,remark
a,40,44,
a,10,13,leak, then a trip
-- new shift plan, see the board --
A,12,15,reported again
a,15,16,
b,95,open,
,50,51,which pump?
b,200,201,after the window
,Week 12 of 2021
"""
    done = fit(text, start=0, end=100, units=2)
    assert totals(done) == {"up -> down": (3, 185), "down -> up": (2, 15)}
    said = "\n".join([*done.notes, *done.warnings])
    for line in [
        "skipped as notes: 2 rows, from line 5",
        "overlap: 2 rows, from line 6",
        "still down at the end of the window: 1 row, line 8",
        "lack of a unit, a start or a state: 1 row, line 9",
        "later than --end: 1 row, line 10",
    ]:
        assert line in said


def test_an_outage_that_was_never_closed_is_pointed_out(fit):
    done = fit("unit,start,end\na,1,2\na,5,6\na,10,\na,20,21\na,30,31")
    assert "earlier outage that has no end" in done.warnings[0]


def test_a_duration_of_zero_is_under_one_tick(fit):
    text = "unit,start,end\na,2021-03-01 08:07,2021-03-01 08:07\na,2021-03-02 08:00,2021-03-02 08:05"
    expected = fit({"lower": [0, 5 / 60], "upper": [1 / 60, 5 / 60]}).law().mean
    assert fit(text).law("down").mean == pytest.approx(expected)


def test_two_changes_at_one_moment_are_put_in_order(fit):
    text = "unit,start,state\na,0,up\na,10,up\na,10,down\na,30,down\na,32,up"
    assert [own.events for own in fit(text, start=0, units=1, end=40).laws] == [2, 2]


def test_outages_by_mode(fit, totals):
    done = fit("unit,start,end,mode\na,10,12,seal\na,11,15,motor\na,40,41,motor", start=0, end=50, units=1)
    assert totals(done) == {
        "up -> motor": (1, 44),
        "up -> seal": (1, 44),
        "seal -> up": (1, 5),
        "motor -> up": (1, 1),
    }


def test_summer_time(fit):
    text = "unit,start,end\na,2021-03-28 01:00,2021-03-28 04:00\na,2021-10-31 02:40,2021-10-31 02:10"
    assert fit(text, timezone="Europe/Paris").law("down").mean == pytest.approx((2 + 0.5) / 2)
    with pytest.raises(fv.InputError, match=r"line 3: the end is before the start.*--timezone"):
        fit(text)


@pytest.mark.parametrize(
    ("dates", "days"), [("dmy", 1), ("MM/DD/YYYY", 31), ("%m/%d/%Y", 31), ("day-first", 1)]
)
def test_days_and_months_that_cannot_be_told_apart(fit, dates, days):
    text = "unit,start,end\na,01/02/2021,02/02/2021\na,07/08/2021,08/08/2021"
    with pytest.raises(
        fv.InputError, match=r"line 2: .* 2021-02-01 or 2021-01-02.*day from the month.*--dates dmy"
    ):
        fit(text)
    assert fit(text, dates=dates, time_unit="days").law("down").mean == pytest.approx(days)


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ("a,5,6\na,9,8", {}, r'line 3: the end is before the start \("start" is "9", "end" is "8"\)'),
        ("a,25/01/2021,26/01/2021\na,02/25/2021,02/26/2021", {}, "line 3: .* not written like .* on line 2"),
        ("a,2021-01-02,2021-01-03\na,25/01/2021,26/01/2021", {}, "line 3: .* not written like"),
        ("a,2021-01-02,2021-01-03\na,2021-02-30,2021-03-01", {}, 'line 3: "2021-02-30" is not a date'),
        ("a,2021-01-02 25:00,2021-01-04", {}, "line 2: .* not a time of day"),
        ("a,25/01/2021,26/01/2021", {"dates": "mdy"}, "line 2: .* not written as month, day, year"),
        ("a,2021-01-02 08:00Z,2021-01-02 09:00", {}, "line 2: a time has no offset"),
        ("a,2021-01-02,2021-01-03", {"timezone": "Paris"}, "unknown time zone"),
        ("a,2021-01-02,2021-01-03", {"dates": "soon"}, "--dates takes"),
        ("a,2021-01-02,2021-01-03", {"start": "new year"}, "--start: .* not a date"),
        ("a,2021-01-02,2021-01-03", {"start": 0}, "--start must be one"),
        ("a,5,6", {"start": "2021-01-01"}, "times are numbers"),
        ("a,5,6", {"start": 7}, "--start must lie before"),
        ("a,5,6", {"end": 2}, "no row of the log lies in the window"),
        ("a,5,6\nb,7,8", {"start": 0, "units": 1}, "--units is 1, but the log names 2"),
        ("a,5,6\nb,7,8", {}, "no failures.*Without --start"),
    ],
)
def test_bad_logs(fit, rows, options, message):
    with pytest.raises(fv.InputError, match=message):
        fit(f"unit,start,end\n{rows}", **options)


@pytest.mark.parametrize("rows", ["a,50,60", ""])
def test_a_window_with_no_failure_gives_the_bound(fit, rows):
    with pytest.raises(fv.InputError, match=r"After 30 .* upper bound on a constant rate is 0.09986"):
        fit(f"unit,start,end\n{rows}", start=0, end=10, units=3)


@settings(max_examples=80, derandomize=True, deadline=None)
@given(
    st.lists(
        st.tuples(st.sampled_from("abc"), st.integers(1, 50), st.integers(1, 12)), min_size=1, max_size=14
    )
)
def test_any_outages_against_a_grid_of_hours(rows):
    down = np.zeros((3, 55), bool)
    for unit, start, length in rows:
        down["abc".index(unit), start : start + length] = True
    table = {
        "unit": [row[0] for row in rows],
        "start": [row[1] for row in rows],
        "end": [a + b for _, a, b in rows],
    }
    data, _ = read_field_data(table, FitOptions(start=0, end=55, units=3))
    assert data.downtime == pytest.approx(down.mean())
    assert data.groups[0].events(0) == (np.diff(down.astype(int)) > 0).sum()
    assert data.groups[0].exposure == (~down).sum()


@pytest.mark.parametrize(
    "header",
    [
        "Machine;Start time;Stop time",
        "Asset;ACTSTART;ACTFINISH",
        "Asset;Failure Date;Repair Date",
        "Tag;Went;Came",
    ],
)
def test_dates_under_other_headings(fit, totals, header):
    assert totals(fit(log("%d-%b-%y %I.%M.%S %p", header), dates="dmy", **WINDOW)) == READ


def test_downtimes_beside_any_date_are_a_log(fit, totals):
    text = "Equipment,Reported,Downtime (h)\nA,2023-01-05 08:00,4\nA,2023-01-20 22:00,6"
    assert totals(fit(text)) == {"up -> down": (1, 370), "down -> up": (2, 10)}


def test_downtimes_with_a_column_of_units(fit, totals):
    text = "Equipment,Reported,Downtime,Unit\nA,2023-01-05 08:00,240,min\nA,2023-01-20 22:00,6,h"
    assert totals(fit(text)) == {"up -> down": (1, 370), "down -> up": (2, 10)}


@pytest.mark.parametrize("text", ["Pump,Start,Downtime\nD,5,1\nD,9,2", "Unit,Start,End\nD,5,6\nD,9,11"])
def test_a_unit_called_d_is_no_day(fit, totals, text):
    done = fit(text, time_unit="h")
    assert totals(done) == {"up -> down": (1, 3), "down -> up": (2, 3)}
    assert "unit = " in done.notes[0]


def test_modes_beside_states_count_once_they_are_joined(fit):
    text = "unit,start,state,mode\na,0,up,\na,10,down,seal\na,12,up,NA\na,30,down,motor\na,35,up,"
    done = fit(text, start=0, units=1)
    assert 'ignored: "mode"' in done.notes[0]
    assert '--column state="state+mode"' in done.warnings[0]
    done = fit(text, columns={"state": "state+mode"}, start=0, units=1)
    assert set(done.model.down) == {"down seal", "down motor"}
    assert not any("ignored" in text for text in (*done.notes, *done.warnings))


def test_rows_with_a_start_an_end_and_a_state(fit, totals):
    text = "Machine,Start,End,State\nA,0,39,Running\nA,40,44,Down\nA,45,90,Running\nA,95,100,Down"
    done = fit(text, start=0, units=1)
    assert totals(done) == {"Running -> Down": (2, 90), "Down -> Running": (1, 10)}
    assert "not until their own end: 1 row, line 4" in done.warnings[0]


def test_dates_of_failures_alone(fit, totals):
    text = "Asset,Failure date\nA,2023-01-01\nA,2023-01-11\nB,2023-01-16\nA,2023-01-21"
    done = fit(text, time_unit="days")
    assert (totals(done), done.downtime) == ({"up -> down": (2, 25)}, None)


def test_a_unit_of_two_columns(fit, totals):
    text = "Site,Pump,Start,End\nN,P1,10,12\nS,P1,20,21\nN,P1,40,41"
    assert 'add --column unit="Pump+Site"' in fit(text).warnings[0]
    assert totals(fit(text, columns={"unit": "Pump+Site"}))["up -> down"] == (1, 28 + 20)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("ID,Compressor,Start,End\n1,a,1,2\n2,a,5,6\n3,b,7,8", "no two rows have the same"),
        ("Asset,Start,End,Work type\na,1,2,CM\na,5,6,PM", "planned work"),
        ("Asset,Start,End\na,1,20\na,21,60", "the units are down 97%"),
        ("Asset,Start,End\na,1,2\na,5,6\na,9,10\na,500,501", "far later than all others"),
    ],
)
def test_a_doubtful_reading_is_a_warning(fit, text, warning):
    assert any(warning in own for own in fit(text, start=0, units=3 if "ID" in text else 1).warnings)


def test_a_work_orders_status_does_not_make_lives_of_outages(fit, totals):
    text = "Asset,Start,End,Duration,Status\na,10,12,2,Complete\na,40,44,4,{}"
    assert totals(fit(text.format("Complete"))) == {"up -> down": (1, 28), "down -> up": (2, 6)}
    with pytest.raises(fv.InputError, match="may be an outage, or a life"):
        fit(text.format("Active"))
