"""Numbers, dates and times that a file leaves as text."""

import datetime as dt
from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from skmeb._ensemble.spellings import DateSpelling, DurationSpelling, NumberSpelling

NAN = np.nan
JUNK = ["?", "kg", "Total", "", "-"]
quick = settings(max_examples=30, derandomize=True, deadline=None, database=None)


def fit(kind, texts):
    return kind.of(texts, np.ones(len(texts), np.intp))


def cases(table):
    return [(text, value) for value, texts in table.items() for text in texts.split("|")]


def days(form, step=1, n=40, start=dt.datetime(2021, 6, 1)):
    dates = [start + dt.timedelta(days=step * i) for i in range(n)]
    return [date.strftime(form) for date in dates], np.array(dates, "M8[us]")


NUMBERS = {
    -5: "-5|−5|5-|(5)|-$5|$-5|($5)|$(5)|(5) €|5- EUR|-5 °C|-5e0",
    12: "12%|12 kg|12kg|'12| 12 |١٢|１２|US$12|R$ 12|12 zł|Rs.12|kr 12|12,-|12 km/h|12 m²|12m|+12",
    1234.5: "1,234.5|1.234,5|1 234,5|1\xa0234,5 €|1\u202f234.5|CHF 1'234.50|1’234.5|1,2345E3",
    1234567: "12,34,567|1.234.567|1,234,567|1.234567M",
    3.5: "3.5kWh|3,5|3.5A|3.5 sq ft|$3.50/hr|3,5 l/100km",
    0.5: ".5|$.50|0,500",
    2.5e9: "$2.5bn|2.5B",
    1: "TRUE|true",
    0: "False",
    -np.inf: "-inf|-Infinity",
}


@pytest.mark.parametrize(("text", "value"), cases(NUMBERS))
def test_reads_a_number(text, value):
    assert NumberSpelling().read([text])[0] == value
    if text != "1.234567M" and text != "2.5B":  # alone in its column, a suffix is a unit
        assert fit(NumberSpelling, [text]).read([text])[0] == value


NOT_NUMBERS = (
    "c12|v3|A7|shop 5|12A|12B|14C|1st|2nd|123c|18-25|65+|1.2.3|10.0.0.1|192.168.100.200|555-1234"
    "|(555) 123-4567|+14155552671|+34 612 345 678|0612345678|12 Main Street|1_000|2021-06-01|5 Jan"
    "|1/2|13:45|1 pm|2021Q1|(5|--5|nan|1,23,4|0x1F"
)


@pytest.mark.parametrize("text", NOT_NUMBERS.split("|"))
def test_a_label_is_no_number(text):
    assert np.isnan(NumberSpelling().read([text])[0])
    assert np.isnan(fit(NumberSpelling, [text]).read([text])[0])


@pytest.mark.parametrize(
    ("texts", "values", "doubt"),
    [
        ("1,234|987", [1234, 987], False),
        ("1.234|987", [1234, 987], False),
        ("1,234|0,987", [1.234, 0.987], False),
        ("1,234|1234,567", [1.234, 1234.567], False),
        ("1,234|5,678", [1234, 5678], False),
        ("1.234|5.678|0", [1.234, 5.678, 0], False),
        ("1,234|5678", [1234, 5678], True),
        ("1,234|5.678", [1234, 5.678], True),
        ("1,5|2,25|1.234|3.5", [1.5, 2.25, 1234, 3.5], False),
        ("1.5|2.5|1,5", [1.5, 2.5, NAN], False),
        ("1 Day|2 days|3|4 kg", [1, 2, 3, NAN], False),
        ("€1|2 EUR|$3", [1, 2, NAN], False),
        ("900|1.2k|3M|4m|2B", [900, 1200, 3e6, 4e6, 2e9], False),
        ("5m|7m|0", [5, 7, 0], False),
        ("300K|301K", [300, 301], False),
        ("3.5A|12A", [3.5, 12], False),
        ("12A|12B|12C|12D|12K|12M|14A|14B|14C|14D|14E", [NAN] * 11, False),
    ],
)
def test_a_column_of_numbers_has_one_spelling(texts, values, doubt):
    spelling = fit(NumberSpelling, texts.split("|"))
    assert_array_equal(spelling.read(texts.split("|")), values)
    assert bool(spelling.doubt) == doubt


@pytest.mark.parametrize("form", ["{}.125", "{},125", "{},5 €", "{}", "${}.50"])
@pytest.mark.parametrize("stray", ["12,5", "12.5", "5 lb", "3k"])
def test_junk_does_not_sway_numbers(form, stray):
    texts = [form.format(i) for i in range(1, 30)]
    assert fit(NumberSpelling, [stray, *JUNK, *texts]) == fit(NumberSpelling, texts)


DATES = {
    "2021-06-01": "2021-06-01|2021/6/1|2021.06.01|6/1/21|06-01-2021|1.6.2021|01.06.21|1 Jun 2021"
    "|Jun 1, 2021|01-Jun-21|June 1st 2021|01JUN2021|1. Juni 2021|1er juin 2021|1 de junio de 2021"
    "|2021年6月1日|2021-06|06/2021|Jun 2021|Jun-21|2021M06|2021-W22-2| 2021-06-01 ",
    "2021-06-25": "25/06/2021|6/25/2021|Friday, June 25, 2021",
    "2021-03-05": "5 Mar 2021|March 5, 2021|5 mars 2021|Mar 5 2021",
    "2021-04-01": "2021Q2|Q2 2021|2021-Q2",
    "2019-12-30": "2020-W01",
    "1999-12-31": "31/12/99",
    "2021-06-01T13:05": "2021-06-01T13:05Z|2021-06-01 13:05:00 UTC|2021-06-01T15:05:00+02:00"
    "|6/1/2021 1:05 PM|Tue, 01 Jun 2021 09:05:00 -0400|Tue Jun  1 13:05:00 2021|20210601T130500Z"
    "|01/Jun/2021:06:05:00 -0700|Tue Jun 1 09:05:00 EDT 2021|June 1, 2021 at 1:05 p.m.",
    "2021-06-01T00:00:00.123456": "2021-06-01T00:00:00.123456789|6/1/21 12:00:00.123456 AM",
}


@pytest.mark.parametrize(("text", "value"), cases(DATES))
def test_reads_a_date(text, value):
    assert DateSpelling().read([text])[0] == np.datetime64(value)
    assert fit(DateSpelling, [text]).read([text])[0] == np.datetime64(value)


NOT_DATES = (
    "20210601|2021|2021.06|1.2.3|1.10.12|18-25|10-12|June|Monday|Jun 21|0000-00-00|2021-02-30"
    "|13/13/2021|2021-06-01 25:00|2021Q5|2021-W53|5512-03|Shop 2021|13:45|2021-06-01 1234"
)


@pytest.mark.parametrize("text", NOT_DATES.split("|"))
def test_what_is_no_date(text):
    assert np.isnat(DateSpelling().read([text])[0])
    assert np.isnat(fit(DateSpelling, [text]).read([text])[0])


MONTHLY = np.arange("2019-01", "2022-01", dtype="M8[M]").astype("M8[us]")


@pytest.mark.parametrize(
    ("texts", "values", "doubt"),
    [
        (*days("%d/%m/%Y"), False),
        (*days("%m/%d/%y"), False),
        (*days("%d/%m/%y"), False),
        (*days("%y-%m-%d"), False),
        (*days("%d.%m.%Y", n=5), False),
        (*days("%d/%m/%Y", n=10), True),
        (*days("%m/%d/%Y", n=10), True),
        (*days("%d/%m/%Y %H:%M", step=0.125), False),
        ([f"{d.day}.{d.month}.{d:%y}" for d in days("")[1].tolist()], days("")[1], False),
        ([f"{date:%d/%m/%Y}" for date in MONTHLY.tolist()], MONTHLY, False),
        ([f"{date:%m/%d/%Y}" for date in MONTHLY.tolist()], MONTHLY, False),
    ],
)
def test_the_order_is_decided_from_all_dates(texts, values, doubt):
    spelling = fit(DateSpelling, JUNK + texts)
    assert_array_equal(spelling.read(texts), values)
    assert bool(spelling.doubt) == doubt
    assert spelling.read(["2021-06-01"])[0] == np.datetime64("2021-06-01")


def test_a_stray_date_does_not_sway_the_order():
    texts = [f"{date:%m/%d/%Y}" for date in MONTHLY.tolist()]
    assert fit(DateSpelling, ["25/06/2021", *texts]).order == "mdy"


def test_only_an_unsettled_order_falls_back():
    assert not np.isnat(fit(DateSpelling, ["01/02/2021"]).read(["25/06/2021"])[0])
    assert np.isnat(fit(DateSpelling, ["06/25/2021"]).read(["25/06/2021"])[0])


DURATIONS = {
    49500: "13:45|1:45 PM|1:45\u202fp.m.|13:45:00",
    49510.5: "13:45:10.5",
    46800: "1 pm",
    0: "12 AM|PT0S",
    451800: "125:30:00",
    62.5: "0 days 00:01:02.5|1:02.5",
    93784: "1 day, 2:03:04|P1DT2H3M4S",
    -3600: "-1 days +23:00:00|-1 day, 23:00:00|-1:00:00|-PT1H",
    3903: "1h 5m 3s|1h5m3s|1 hour, 5 minutes, 3 seconds",
    NAN: "12|16:9|13:75|13 pm|P|PT|P1M|P12|5 months|2021-06-01 13:45|1s 1h|",
}


@pytest.mark.parametrize(("text", "value"), cases(DURATIONS))
def test_reads_a_duration(text, value):
    assert_array_equal(fit(DurationSpelling, [text]).read([text]), [value])


def test_a_stopwatch_starts_with_minutes_and_a_clock_with_hours():
    race, clock = ["45:10", "59:58", "1:00:03", "1:10:00"], ["13:45", "18:00", "9:00:01", "9:10:02"]
    assert fit(DurationSpelling, race).read(race)[0] == 2710
    assert fit(DurationSpelling, clock).read(clock)[0] == 49500


def test_describes_itself():
    assert str(fit(NumberSpelling, ["1,5 €"])) == "numbers with a decimal comma, in €"
    assert str(fit(DateSpelling, ["25/06/2021"])) == "dates, day first"


@quick
@given(st.lists(st.integers(-(10**12), 10**12)), st.sampled_from([",.", ".,", " ,", "'."]))
def test_amounts_round_trip(cents, marks):
    texts = [f"{n / 100:,.2f} €".translate(str.maketrans(",.", marks)) for n in cents]
    assert_array_equal(fit(NumberSpelling, texts).read(texts), np.array(cents) / 100)


@quick
@given(st.floats(), st.datetimes(), st.timedeltas(dt.timedelta(-999), dt.timedelta(999)))
def test_reads_what_python_writes(number, date, duration):
    assert_array_equal(NumberSpelling().read([str(number)]), [number])
    assert DateSpelling().read([str(date)])[0] == np.datetime64(date)
    seconds = DurationSpelling().read([str(duration)])[0]
    assert seconds == pytest.approx(duration.total_seconds(), abs=1e-7, rel=0)


@pytest.mark.parametrize("kind", [NumberSpelling, DateSpelling, DurationSpelling])
@quick
@given(st.lists(st.text("0123456789.,-/: ()e$kMTWQpm²٣\n\0\ud800", max_size=12), max_size=8))
def test_any_text_is_read_by_itself(kind, texts):
    texts = [*texts, "1" * 10_000, "1 " * 40]
    spelling = fit(kind, texts)
    assert all(type(field) in (str, bool, type(None)) for field in astuple(spelling))
    assert_array_equal(spelling.read(texts), [spelling.read([text])[0] for text in texts])
    assert len(fit(kind, []).read([])) == 0
