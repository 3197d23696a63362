"""Numbers, dates and times that a file leaves as text."""

import datetime as dt
import locale
import pickle
import re
from contextlib import suppress
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from skmeb._tables.cells import Cells, factorized, objects
from skmeb._tables.spellings.reader import UNREADABLE, Reader, resemblance

BAD = UNREADABLE
JUNK = ["?", "kg", "Total", "", "-"]
EPOCH = dt.datetime(1970, 1, 1)
quick = settings(max_examples=30, derandomize=True, deadline=None, database=None)


def column(texts):
    values, places = factorized(texts.split("|") if isinstance(texts, str) else list(texts))
    return Cells(objects(values), places)


def fit(texts, asked=None):
    return Reader.guess(column(texts), asked)


def read(reader, texts):
    return reader.read(column(texts)).numbers.tolist()


def seconds(*stamps):
    return ((np.array(stamps, "M8[us]") - np.datetime64(EPOCH)) / np.timedelta64(1, "s")).tolist()


def typed(*stamps, zone=None):
    return Cells(np.array(stamps, "M8[us]"), np.arange(len(stamps)), zone=zone)


def hours(reader, cells):
    return (
        reader.read(column(cells) if isinstance(cells, str) else cells).local % 86400 / 3600
    ).tolist()


def cases(table):
    return [(text, value) for value, texts in table.items() for text in texts.split("|")]


def days(form, step=1, n=40, start=dt.datetime(2021, 6, 1)):
    dates = [start + dt.timedelta(days=step * i) for i in range(n)]
    return [date.strftime(form) for date in dates], seconds(*dates)


OF_DATES = Reader.guess(typed("2021-06-01"))
OF_DURATIONS = Reader.guess(Cells.of(np.array([1], "m8[s]")))

NUMBERS = {
    -5: "-5|−5|5-|(5)|-$5|$-5|($5)|$(5)|(5) €|5- EUR|-5 °C|-5e0",
    12: "12%|12 kg|12kg|'12| 12 |١٢|１２|$   12|US$12|R$ 12|12 zł|Rs.12"
    "|kr 12|12,-|12 km/h|12 m²|12m|+12",
    1234.5: "1,234.5|1.234,5|1 234,5|1\xa0234,5 €|1\u202f234.5|CHF 1'234.50|1’234.5|1,2345E3",
    1234567: "12,34,567|1.234.567|1,234,567|1.234567M",
    3.5: "3.5kWh|3,5|3.5A|3.5 sq ft|$3.50/hr|3,5 l/100km",
    0.5: ".5|$.50|0,500",
    2.5e9: "$2.5bn|2.5B",
    1: "TRUE|true",
    0: "False| $-   |$ -|-   €| -   ",
    -np.inf: "-inf|-Infinity",
}


@pytest.mark.parametrize(("text", "value"), cases(NUMBERS))
def test_reads_a_number(text, value):
    assert read(Reader.of_numbers(), text) == [value]
    if text not in ("1.234567M", "2.5B"):  # alone in its column, a suffix is a unit
        assert read(fit(text), text) == [value]


NOT_NUMBERS = (
    "c12|v3|A7|shop 5|12A|12B|14C|1st|2nd|123c|18-25|65+|1.2.3|10.0.0.1|555-1234"
    "|(555) 123-4567|+14155552671|+34 612 345 678|12 Main Street|1_000|2021-06-01|5 Jan"
    "|1/2|13:45|1 pm|2021Q1|(5|--5|1,23,4|0x1F"
)


@pytest.mark.parametrize("text", NOT_NUMBERS.split("|"))
def test_a_label_is_no_number(text):
    assert read(Reader.of_numbers(), text) == [BAD]
    assert not fit(text) or fit(text).kind != "number"


@pytest.mark.parametrize(
    ("texts", "values", "doubt"),
    [
        ("1,234|987", [1234, 987], False),
        ("1.234|987", [1234, 987], False),
        ("1,234|0,987", [1.234, 0.987], False),
        ("1,234|1234,567", [1.234, 1234.567], False),
        ("$1,234|$5,678", [1234, 5678], False),
        ("1,234|5,678", [1234, 5678], True),
        ("1.234|5.678|0", [1.234, 5.678, 0], True),
        ("7.234|6.678|-7|-8|-9", [7.234, 6.678, -7, -8, -9], True),
        ("51.234 €|45.678 €", [51234, 45678], True),
        ("1,234|5678", [1234, 5678], True),
        ("1,234|5.678", [1234, 5.678], True),
        ("1,5|2,25|1.234|3.5", [1.5, 2.25, 1234, 3.5], False),
        ("1.5|2.5|3.5|4.5|1,5", [1.5, 2.5, 3.5, 4.5, BAD], False),
        ("1.5|2.5|3,5|4,5|1.000,5", [1.5, 2.5, 3.5, 4.5, 1000.5], False),
        ("1 Day|2 days|3|4 kg", [1, 2, 3, BAD], False),
        ("€1|2 EUR|$3", [1, 2, BAD], False),
        ("1 mW|2 mW|3 MW", [1, 2, BAD], False),
        ("900|1.2k|3M|4m|2B", [900, 1200, 3e6, 4e6, 2e9], False),
        ("5m|7m|0", [5, 7, 0], False),
        ("300K|301K", [300, 301], False),
        ("3.5A|12A", [3.5, 12], False),
    ],
)
def test_a_column_of_numbers_has_one_spelling(texts, values, doubt):
    reader = fit(texts, "number")
    assert read(reader, texts) == values
    assert (bool(reader.doubt), reader.has_units) == (doubt, False)


@pytest.mark.parametrize("form", ["{}.125", "{},125", "{},5 €", "{}", "${}.50"])
@pytest.mark.parametrize("stray", ["12,5", "12.5", "5 lb", "3k", "999", "<5"])
def test_junk_does_not_sway_numbers(form, stray):
    texts = [form.format(i) for i in range(1, 60)]
    reader, spoiled = fit(texts), [*texts, stray, *JUNK]
    assert read(fit(spoiled), texts) == read(reader, texts) == read(reader, spoiled)[:59]
    assert not fit(spoiled).has_units


@pytest.mark.parametrize(
    ("forms", "later", "levels"),
    [
        ("{} MB|{} GB", "7 GB|7 TB|7|?", ["# GB", "# TB", "#", None]),
        ("{} CR|{}", "7 CR|7", ["# CR", "#"]),
        ("<{}|{}", "<7|>7|7", ["<#", ">#", "#"]),
        ("${}|{} €", "7 USD|EUR 7", ["$#", "# €"]),
    ],
)
def test_several_units_become_levels(forms, later, levels):
    reader = fit([form.format(i + 0.5) for i in range(9) for form in forms.split("|")])
    numbers, _, units, _ = reader.read(column(later))
    assert numbers.tolist() == [7 if level else BAD for level in levels]
    assert units.by_row(units.values, None).tolist() == levels


def test_whole_numbers_and_junk_do_not_make_decimals_thousands():
    values = [*np.random.default_rng(0).gamma(2, 30, 500).round(3), 1.234, 120, 250, 999]
    texts = [f"{x:.15g}" for x in values]
    reader = fit(["?", *texts])
    assert (read(reader, texts), reader.doubt) == (values, None)


def test_a_later_batch_may_show_another_mark():
    reader = fit("1.5|2.5|1,234.5")
    assert read(reader, "1,5|2,25|1.234") == [1.5, 2.25, 1234]
    assert read(reader, "1,5|1.234") == [BAD, 1.234]
    assert read(Reader.of_numbers(), "157.629|120|?") == [157.629, 120, BAD]
    assert read(fit("51.234 €|45.678 €"), "50.000,00 €") == [50000]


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
    "|01/Jun/2021:06:05:00 -0700|Tue Jun 1 09:05:00 EDT 2021|June 1, 2021 at 1:05 p.m."
    "|[01/Jun/2021 13:05:00]|2021-06-01 14:05 BST|13:05 06/01/2021|20210601_130500"
    "|2021-06-01-13.05.00|2021-06-01T15:05+02:00[Europe/Berlin]|1.6.2021, 13:05 Uhr",
    "2021-06-01T00:00:00.123456": "2021-06-01T00:00:00.123456789|6/1/21 12:00:00.123456 AM",
}


@pytest.mark.parametrize(("text", "value"), cases(DATES))
def test_reads_a_date(text, value):
    assert read(OF_DATES, text) == read(fit(text), text) == seconds(value)


NOT_DATES = (
    "2021|2021.06|1.2.3|1.10.12|18-25|10-12|June|Monday|Jun 21|0000-00-00|2021-02-30"
    "|13/13/2021|2021-06-01 25:00|2021Q5|2021-W53|5512-03|Shop 2021|13:45|2021-06-01 1234"
    "|20211301|55120301"
)


@pytest.mark.parametrize("text", NOT_DATES.split("|"))
def test_what_is_no_date(text):
    assert read(OF_DATES, text) == [BAD]
    assert not fit(text) or fit(text).kind != "date"


MONTHLY = np.arange("2019-01", "2022-01", dtype="M8[M]").astype("M8[us]").tolist()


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
        ([f"{d}.6.21" for d in range(1, 31)], days("", n=30)[1], False),
        ([f"{date:%d/%m/%Y}" for date in MONTHLY], seconds(*MONTHLY), False),
        ([f"{date:%m/%d/%Y}" for date in MONTHLY], seconds(*MONTHLY), False),
        (days("%d.%m.%Y")[0] + days("%m/%d/%Y")[0] + days("%F")[0], 3 * days("")[1], False),
    ],
)
def test_the_order_is_decided_from_all_dates(texts, values, doubt):
    reader = fit(JUNK[:2] + texts)
    assert read(reader, texts) == values
    assert bool(reader.doubt) == doubt
    assert read(reader, "2021-06-01") == seconds("2021-06-01")


def test_a_stray_date_does_not_sway_the_order():
    texts = [f"{date:%m/%d/%Y}" for date in MONTHLY]
    assert fit(["25/06/2021", *texts]).format == "%m/%d/%Y"


def test_only_an_unsettled_order_falls_back():
    assert read(fit("01/02/2021"), "25/06/2021") == seconds("2021-06-25")
    assert read(fit("06/25/2021"), "25/06/2021|01/02/2021") == [BAD, *seconds("2021-01-02")]


@pytest.mark.parametrize("first", ["%F", "%m/%d/%Y", "%d.%m.%Y"])
@pytest.mark.parametrize("later", ["%d/%m/%Y", "%m/%d/%Y", "%d-%m-%y", "%d %b %Y", "%Y%m%d"])
def test_a_later_batch_may_show_another_order(first, later):
    assert read(fit(days(first)[0]), days(later)[0]) == days("")[1]


@pytest.mark.parametrize("held", [str, float])
@pytest.mark.parametrize("form", ["%Y%m%d", "%Y%m%d%H%M%S"])
def test_bare_digits_are_dates_only_beside_dates(form, held):
    texts, values = days(form)
    later = list(map(held, texts))
    assert read(OF_DATES, later) == read(fit(days("%d.%m.%Y")[0]), later) == values
    assert read(fit(days("%F", n=10)[0] + later), later) == values
    assert fit(later).kind == "number"


def test_a_later_batch_that_leaves_the_order_open_is_a_doubt():
    assert "column_roles" in fit("2021-06-01").read(column("03/10/2024")).doubt
    assert fit("06/25/2021").read(column("03/10/2024")).doubt is None


def test_a_few_later_dates_overturn_the_order_only_if_the_others_agree():
    texts, values = days("%d/%m/%Y %H:%M", step=0.25, n=50)
    assert read(fit("06/25/2021"), texts) == values
    texts, values = days("%m/%d/%Y %H:%M", step=0.25, n=40)
    assert read(fit("06/25/2021"), [*texts, "25/06/2021", "26/06/2021"]) == [*values, BAD, BAD]


def test_trainings_order_still_reads_what_a_later_order_cannot():
    later = ["01/13/2025", "01/14/2025", "01/15/2025", "20/01/2025"]
    expected = seconds("2025-01-13", "2025-01-14", "2025-01-15", "2025-01-20")
    assert_array_equal(read(fit("25/06/2021"), later), expected)


def test_two_orders_in_one_column_are_a_doubt():
    assert "column_roles" in fit(days("%d/%m/%Y")[0] + days("%m/%d/%Y")[0]).doubt


@pytest.mark.parametrize(
    "form", ["%Hh%M %d|%m|%y", "%d/%m/%Y", "%Y%m%d", "%Y.%j", "%A (%d %B %Y) %I%p", "%y%m%d%H%M"]
)
def test_a_stated_format(form):
    texts, values = days(form, n=10)
    reader = fit(texts, form)
    assert (reader.format, reader.doubt) == (form, None)
    assert read(reader, [*texts, "2021-06-01", "?"]) == [*values, values[0], BAD]


def test_a_stated_format_reads_digits_that_came_as_numbers():
    cells = Cells.of(np.array([20210601.0, np.nan]))
    assert_array_equal(
        Reader.guess(cells, "%Y%m%d").read(cells).numbers, seconds("2021-06-01", "NaT")
    )
    assert fit("2021-06-01|x|y", "%d.%m") is None
    with pytest.raises(ValueError, match="'%c' may hold"):
        fit("2021-06-01", "%c")


@pytest.mark.parametrize(
    "form",
    ["%d/%m/%Y %H:%M", "[%d/%b/%Y %H:%M:%S]", "%A, %B %d, %Y %I:%M %p", "%Y-%m-%dT%H:%M:%S.%f"],
)
def test_the_format_of_dates_is_that_of_strftime(form):
    assert fit(days(form)[0]).format == form


def test_the_locale_of_the_process_does_not_matter():
    texts, values = days("%a %d %b %Y %I:%M %p", step=10.25)
    before = locale.setlocale(locale.LC_TIME)
    try:
        with suppress(locale.Error):
            locale.setlocale(locale.LC_TIME, "de_DE.UTF-8")
        assert read(fit(texts), texts) == values
    finally:
        locale.setlocale(locale.LC_TIME, before)


def test_a_named_zone_keeps_its_clock_across_daylight_saving():
    reader = Reader.guess(typed("2024-01-15T08", zone="Europe/Berlin"))
    winter, summer = "2024-01-15T08:00", "2024-07-15T07:00"
    for zone in "Europe/Berlin", "UTC", "Asia/Tokyo", "+05:30":
        assert hours(reader, typed(winter, summer, zone=zone)) == [9, 9]
    assert hours(reader, Cells.of(np.array(seconds(winter, summer)))) == [9, 9]
    assert hours(reader, f"{winter}Z|{summer}Z|2024-07-15T09:00-04:00") == [9, 9, 9]
    assert reader.read(typed("2024-07-15T09")).numbers.tolist() == seconds(summer)
    assert read(reader, "2024-07-15 09:00") == seconds(summer)
    assert reader.shown(*seconds(summer)) == dt.datetime(2024, 7, 15, 9)


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Australia/Lord_Howe", "Africa/Casablanca"])
def test_offsets_are_those_of_the_zone(zone):
    changes, offsets = Reader.guess(typed("2024", zone=zone)).clock.offsets()
    instants = np.r_[changes - 1, changes][np.tile(changes > 0, 2)]
    expected = [dt.datetime.fromtimestamp(s, ZoneInfo(zone)).utcoffset() for s in instants]
    found = offsets[np.searchsorted(changes, instants, "right")]
    assert len(found) > 50
    assert found.tolist() == [offset.total_seconds() for offset in expected]


def test_text_is_read_on_its_own_clock_unless_that_is_utc():
    berlin, london = fit("2024-07-15 09:00+02:00"), fit("2024-07-15 09:00 BST")
    assert hours(berlin, "2024-01-15 09:00+01:00|2024-07-15 07:00+00:00") == [9, 9]
    assert hours(berlin, typed("2024-01-15T08", zone="Europe/Berlin")) == [9]
    assert hours(berlin, typed("2024-07-15T07", zone="UTC")) == [9]
    assert hours(london, "2024-01-15 09:00 GMT|2024-07-15 08:00Z|2024-07-15 09:00 IST") == [9, 9, 9]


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
    BAD: "12|16:9|13:75|13 pm|P|PT|P1M|P12|5 months|2021-06-01 13:45|1s 1h",
}


@pytest.mark.parametrize(("text", "value"), cases(DURATIONS))
def test_reads_a_duration(text, value):
    assert read(OF_DURATIONS, text) == [value]


@pytest.mark.parametrize(
    ("texts", "first", "kind", "doubt"),
    [
        ("45:10|59:58|1:00:03|1:10:00", 2710, "duration", False),
        ("2:35|3:10|0:45|2:10:05|3:00:09", 155, "duration", True),
        ("2:35|3:10|0:45|2:10:05", 9300, "duration", True),
        ("2:35|3:10|4:45", 9300, "duration", True),
        ("13:45|18:00|9:00:01|9:10:02", 49500, "time of day", False),
        ("23:45|00:01|9:30", 85500, "time of day", False),
        ("1:45 PM|9 am", 49500, "time of day", False),
        ("00:01:02|00:12:00|01:00:00", 62, "duration", False),
        ("25:00:00|3:00:00|70:00:00", 90000, "duration", False),
        ("|".join(f"{i} min|{i} h" for i in range(1, 9)), 60, "duration", False),
    ],
)
def test_a_stopwatch_starts_with_minutes_and_a_clock_with_hours(texts, first, kind, doubt):
    reader = fit(texts)
    assert (read(reader, texts)[0], reader.kind, bool(reader.doubt)) == (first, kind, doubt)


def test_describes_itself():
    assert fit("1.234,50 €|7,25 €").format == "#.###,## €"
    assert Reader.guess(Cells.of(np.ones(1))) == Reader.of_numbers()
    assert Reader.of_numbers().format is OF_DATES.format is None
    assert fit("13:45").shown(49500) == dt.time(13, 45)
    assert fit("1h 5m").shown(60) == dt.timedelta(minutes=1)


def test_holds_no_text_of_a_single_cell():
    reader = fit([f"{i}.5 kg" for i in range(30)] + ["7 secret", "private", "?", "?"])
    assert reader.gap_texts == ["?"]
    assert not any(word in pickle.dumps(reader) for word in (b"secret", b"private"))
    assert np.isnan(read(reader, "?|n/a")).all()


def labels(form):
    rng = np.random.default_rng(0)
    return [form.format(*rng.integers(1, [13, 29, 256, 10_000])) for _ in range(200)]


CODES = (
    "{1}A|c{2}|shop {1}|{0}.{1}.{2}|v{0}.{1}|10.{0}.{1}.{2}|1{0:02}.168.1{1:02}.100|{3:05}|{0}-{2}"
    "|({2:03}) 555-{3:04}|06{3:04}{3:04}|{2} May Street|{0}.5-{2}.5|${0} - ${2}|{0}.{1} to {2}.5"
    "|{2:03}-{1:02}-{3:04}|E{1}.{0}|May Smith {2}|2021-{3:04}|{0}.{1}.{0}-rc1|INV-2021-{0}-{1}"
    "|00:14:22:{0:02}:{1:02}:45|John {0}:{1}|2021-{0:02}-{1:02}-AB"
)


@pytest.mark.parametrize("form", CODES.split("|"))
def test_labels_stay_labels_in_silence(form):
    assert fit(labels(form)) is None
    assert resemblance(column(labels(form))) is None


@pytest.mark.parametrize("texts", ["12A|12B|12C|12K|12M|14A|14B", "<=50K|>50K", "6 months|1 year"])
def test_classes_stay_labels(texts):
    assert fit(texts.split("|") * 20) is None


@pytest.mark.parametrize(
    ("form", "name"),
    [
        ("{1:02}|{0:02}|2021", "dates"),
        ("{0:02}h{1:02} {1:02}|{0:02}|21", "dates"),
        ("Jun {1} {0:02}:{1:02}:00", "dates"),
        ("{1} maggio 2021", "dates"),
        ("{2}.{0} ± 0.{1}", "numbers"),
        ("{2}.{0} metric tons", "numbers"),
    ],
)
def test_what_no_format_fits_is_named(form, name):
    assert fit(labels(form)) is None
    assert f"looks like {name}" in resemblance(column(labels(form)))


@quick
@given(
    st.floats(allow_nan=False), st.datetimes(), st.timedeltas(dt.timedelta(-999), dt.timedelta(999))
)
def test_reads_what_python_writes(number, date, duration):
    assert read(Reader.of_numbers(), [str(number)]) == [number]
    assert_allclose(read(OF_DATES, [str(date)]), seconds(date), rtol=1e-15, atol=1e-6)
    assert_allclose(read(OF_DURATIONS, [str(duration)]), duration.total_seconds(), 0, 1e-7)


@settings(quick, max_examples=100)
@given(st.lists(st.text("0123456789.,-/: ()e$kMTWQpm²٣\n\0\ud800#<", max_size=12), max_size=8))
def test_any_text_is_read_without_an_error(texts):
    cells = column([*texts, "1" * 4000, "1 " * 40, " " * 99 + "1", 7.0, 10**400])
    for reader in Reader.guess(cells, "number"), Reader.of_numbers(), OF_DATES, OF_DURATIONS:
        assert not reader or reader.read(cells).numbers[-2:].tolist() == [7, BAD]
        assert not reader or len(reader.read(cells[:0]).numbers) == 0
    assert resemblance(cells) is None


def spelled_numbers(rng, n):
    digits = rng.choice([0, 0, 1, 2, 2, 3, 4])
    values = 10 ** rng.uniform(0, 6) * rng.lognormal(0, rng.choice([0.1, 1, 2]), n)
    values = (values * rng.choice([1, -1] if rng.random() < 0.3 else [1], n)).round(digits)
    marks = str.maketrans(",.", rng.choice([",.", ",.", ".,", ".,", " ,", "\u202f,", "'."]))
    form = rng.choice([f",.{digits}f", f",.{digits}f", f".{digits}f", ",.15g", ".15g"])
    around = rng.choice(["{}", "{}", "{} €", "CHF {}", "{}%", "{} kg", " {} ", "R$ {}"])
    if marks[ord(".")] == ord(".") and rng.random() < 0.3:
        around = "${}"
    minus = rng.choice(["-{}", "({})", "{}-", "−{}"])
    texts = [around.format(format(abs(x), form).translate(marks)) for x in values]
    return [
        minus.format(t.strip()) if x < 0 else t for x, t in zip(values, texts, strict=True)
    ], values


def spelled_dates(rng, n):
    day = (
        "%Y-%m-%d|%d/%m/%Y|%m/%d/%Y|%d/%m/%y|%m/%d/%y|%d.%m.%Y|%d.%m.%y|%d-%m-%Y|%m-%d-%Y|%Y/%m/%d"
    )
    day += "|%y/%m/%d|%d-%b-%y|%b %d, %Y|%A, %d %B %Y|%d%b%Y"
    clock = rng.choice(["", "", " %H:%M", " %H:%M:%S", " %I:%M:%S %p", " %H:%M:%S.%f", " %X UTC"])
    step = rng.choice([600, 3600, 86400, 7 * 86400] if clock else [86400, 7 * 86400])
    steps = np.arange(n) if rng.random() < 0.5 else rng.integers(0, rng.choice([10, 100, 1000]), n)
    values = 86400 * rng.integers(10_000, 20_000) + step * steps
    form = rng.choice(day.split("|")) + clock
    texts = [(EPOCH + dt.timedelta(seconds=x)).strftime(form) for x in values.tolist()]
    if form.startswith(("%d/%m", "%m/%d")) and rng.random() < 0.3:  # as spreadsheets drop zeros
        texts = [re.sub(r"^0?(\d+)/0?", r"\1/", text) for text in texts]
    return texts, values


def spelled_durations(rng, n):
    values = (10 ** rng.uniform(1.5, 4.5) * rng.lognormal(0, rng.choice([0.2, 1]), n)).astype(int)
    ways = [
        lambda h, m, s: f"{h}:{m:02}:{s:02}",
        lambda h, m, s: f"{h}:{m:02}:{s:02}" if h else f"{m}:{s:02}",
        lambda h, m, s: f"{h:02}:{m:02}:{s:02}" if s else f"{h:02}:{m:02}",
        lambda h, m, s: f"{h}h {m}m {s}s" if h else f"{m}m {s}s",
        lambda h, m, s: f"PT{h}H{m}M{s}S",
        lambda h, m, s: f"{h // 24} days {h % 24:02}:{m:02}:{s:02}",
        lambda h, m, s: f"{60 * h + m}:{s:02}.0",
        lambda h, m, s: str(dt.timedelta(hours=h, minutes=m, seconds=s)),
    ]
    way = ways[rng.integers(len(ways))]
    return [way(x // 3600, x // 60 % 60, x % 60) for x in values.tolist()], values


def round_trip(spell, seed):
    """Return a column, which may end in junk and gaps, and the values that come before those."""
    rng = np.random.default_rng(seed)
    texts, values = spell(rng, n := rng.choice([5, 20, 100, 500]))
    junk = rng.choice(
        ["?", "", "n/a", "-", "#DIV/0!", "-999", "unknown"], n // 20 * rng.integers(2)
    )
    return column(texts + junk.tolist()), values


@pytest.mark.parametrize("spell", [spelled_numbers, spelled_dates, spelled_durations])
def test_round_trips_are_right_or_in_doubt(spell):
    n_doubts = 0
    for seed in range(150):
        cells, values = round_trip(spell, seed)
        reader = Reader.guess(cells)
        n_doubts += bool(reader.doubt)
        # Nothing tells minutes and seconds that all lie below "24:00" from times of day.
        is_like_clock = reader.format in ("h:mm", "hh:mm") and np.quantile(values, 0.9) < 24 * 60
        if not reader.doubt and not is_like_clock:
            assert_allclose(
                reader.read(cells).numbers[: len(values)], values, 1e-12, err_msg=str(seed)
            )
    assert n_doubts < 20
