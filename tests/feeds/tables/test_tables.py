from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings

from feeds.calendar import format_time
from feeds.errors import InputError
from feeds.tables import read_table, text
from tests.support.mangling import mangled

BERLIN = ZoneInfo("Europe/Berlin")
CLEAN = "start,charge_mw\n2021-02-13 06:00,2.5\n2021-07-01 18:15,\n"


def read(tmp_path, content, **options):
    path = tmp_path / "limits.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    rows = read_table(path, ["start"], ["charge_mw", "discharge_mw"], zone=BERLIN, **options)
    return [(_shown(row.time_ms("start")), row.number("charge_mw")) for row in rows]


def _shown(time_ms):
    return None if time_ms is None else format_time(time_ms)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " | "),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace("2.5", '"2,5"'),
        CLEAN.replace("\n", ",,\n,,,\n\n"),
        CLEAN.replace("start,charge_mw", "START, Charge (MW),Note"),
        CLEAN.replace("mw\n", "mw\n,-\n# outage\nstart,charge_mw\n"),
        "sep=,\nLimits, from start to end\n\n" + CLEAN,
        ("Grenzen für März\n" + CLEAN).encode("cp1252"),
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")),
        ",charge_mw,start (UTC)\n0,2.5,2021-02-13 05:00\n1,n/a,2021-07-01 16:15",
        "start,charge_mw\n13/02/2021 06:00,2.5\n01/07/2021 18:15",
        "start,charge_mw\n2/13/21 6:00 AM,2.5\n7/1/21 6:15 PM",
    ],
)
def test_ordinary_variants_read_like_the_clean_file(tmp_path, content):
    assert read(tmp_path, content) == [
        ("2021-02-13T05:00:00Z", 2.5),
        ("2021-07-01T16:15:00Z", None),
    ]


@pytest.mark.parametrize(
    "cell",
    [
        "2021-03-02",
        "2021-03-01t23:00:00.000z",
        "2021-03-02T01:00+02",
        "2021-03-01T19:00-04:00",
        "20210301T230000Z",
        "2021/3/2 0:00",
        "1.3.21 24:00",
        "02.03.2021 00:00 Uhr",
        "Mar 2, 2021 12:00 AM",
        "Di, 2. März 2021 00:00",
        "02-Mar-2021 00:00 (CET)",
        "1614639600",
        "1614639600000",
    ],
)
def test_a_time_can_be_spelled_in_many_ways(tmp_path, cell):
    assert read(tmp_path, f"start;charge_mw\n{cell};1") == [("2021-03-01T23:00:00Z", 1)]


@pytest.mark.parametrize(
    ("cells", "value"),
    [
        (["1.022,27"], 1022.27),
        (["1,022.27"], 1022.27),
        (["1 022,5"], 1022.5),
        (["1'022"], 1022),
        (["−0,125"], -0.125),
        (["1e2"], 100),
        (["1,234", "2,5"], 1.234),
        (["1,234", "2.5"], 1234),
        (["1.234", "2,5"], 1234),
    ],
)
def test_other_cells_settle_the_decimal_mark(tmp_path, cells, value):
    content = "start;charge_mw\n" + "".join(f"2021-02-01;{cell}\n" for cell in cells)
    assert read(tmp_path, content)[0][1] == value


@pytest.mark.parametrize("direction", [1, -1])
def test_row_order_settles_the_repeated_autumn_hour(tmp_path, direction):
    clocks = ["01:00", "02:00", "02:00", "03:00"]
    content = "start\n" + "".join(f"2021-10-31 {clock}\n" for clock in clocks[::direction])
    hours_utc = [start[11:13] for start, _ in read(tmp_path, content)]
    assert hours_utc == ["23", "00", "01", "02"][::direction]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("start\n2021-10-31 01:00\n2021-10-31 02:00\n2021-10-31 03:00", "line 3: .*happens twice"),
        ("start\n2021-10-31 02:00\n2021-10-31 02:00", "line 2: .*happens twice"),
        ("start\n\n2021-03-28 02:30", "line 3: .*does not exist"),
        ("start\n01/02/2021", "day or the month first"),
        ("start\n13/02/2021\n02/13/2021", "day or the month first"),
        ("start\n2021-02-30", "not a valid time"),
        ("start\n2021-02-01 06:00-07:00", "range"),
        ("start\n2021-07-01 06:00 CET", "season of CET"),
        ("start (GMT+1)\n2021-07-01 06:00", "needs a UTC offset"),
        ("start;charge_mw\n2021-02-01;1.234", "decimals or thousands"),
        ('start,charge_mw\n2021-02-01,"1,234"', "decimals or thousands"),
        ("start,charge_mw\n2021-02-01,2,5", "line 2: 3 cells.*decimal comma"),
        ("start,charge_mw\n2021-02-01,1e999", "too large"),
        ("start,charge_mw\n#REF!,1", "not a time"),
        ('start,charge_mw\n2021-02-01,"1\n2021-02-02,1', "line 2: a quotation mark"),
        ("start,chrage_mw\n2021-02-01,1", "unknown column 'chrage_mw'"),
        ("start,Start\n", "appears twice"),
        ("begin,charge_mw\n", "line 1: the header lacks start"),
        ("hello", "no header"),
        (" \n", "empty"),
        (b"PK\x03\x04", "workbook"),
        pytest.param("start\n" + "9" * 30_000, "line 2: longer than", id="long line"),
        pytest.param("start" + "\n" * 500_001, "more than 500,000 lines", id="many lines"),
    ],
)
def test_what_is_unclear_is_refused_with_its_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=f"limits.csv.*{cause}"):
        read(tmp_path, content)


def test_other_columns_can_be_allowed(tmp_path):
    assert read(tmp_path, "start,soc_mwh,charge_mw\n,3,1", ignore_others=True) == [(None, 1)]


def test_a_huge_or_missing_file_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MAX_BYTES", 10)
    with pytest.raises(InputError, match="larger than"):
        read(tmp_path, CLEAN)
    with pytest.raises(InputError, match="No such file"):
        read_table(tmp_path / "absent.csv", ["start"], zone=BERLIN)


@settings(derandomize=True, max_examples=300, deadline=None)
@given(mangled([CLEAN, "Limits\nStart;Charge MW\n31.10.2021 02:00 +01:00;1.022,5\n"]))
def test_any_file_gives_rows_or_one_clear_line(tmp_path_factory, content):
    try:
        rows = read(tmp_path_factory.getbasetemp(), content)
    except InputError as error:
        assert "limits.csv" in str(error) and len(str(error).splitlines()) == 1
    else:
        assert all(value is None or abs(value) < float("inf") for _, value in rows)


@pytest.mark.parametrize(("order", "line"), [(1, 2), (-1, 3)])
def test_a_decimal_comma_that_pushes_a_blank_out_of_the_row_is_refused(tmp_path, order, line):
    rows = ["2021-02-13 06:00,7,5,", "2021-02-13 07:00,7,"][::order]
    with pytest.raises(InputError, match=f"line {line}: 4 cells, but only 3 columns; put quotes"):
        read(tmp_path, "\n".join(["start,charge_mw,discharge_mw", *rows]))


def test_a_number_that_would_overflow_in_cents_is_refused(tmp_path):
    with pytest.raises(InputError, match="line 2: charge_mw: '1e308' is too large"):
        read(tmp_path, CLEAN.replace("2.5", "1e308"))
