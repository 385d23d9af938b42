import math
from datetime import datetime, timedelta, timezone

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lookahead.errors import LookaheadError
from lookahead.tables.table import read_beacons, read_table

CLEAN = "time,beacon,range\n1.5,Tür,1234.25\n2.5,b,-0.125\n"
NEEDED = ("time", "beacon", "range")


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "ranges.csv"

    def save(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


def columns(path):
    table = read_table(path, NEEDED)
    return table.times("time").tolist(), table.texts("beacon"), table.numbers("range").tolist()


@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.rstrip(),
        b"Caf\xe9\n" + CLEAN.encode(),
        CLEAN.replace("range\n", "range\n(s),-,m\n"),
        CLEAN + "\0" * 8,
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", " , "),
        CLEAN.replace(",", ";"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace(".", ","),
        CLEAN.replace("\n", ",,\n"),
        CLEAN.replace("\n", "\n\n,,\n"),
        CLEAN.replace("time,beacon,range", " TIME (s),Beacon , Range [m]"),
        CLEAN.replace("time,", "# time,"),
        CLEAN.replace("-", "\u2212"),
        CLEAN.replace("1234.25", '"1,234.25"'),
        CLEAN.replace("2.5,b", "time,beacon,range\n# a note\n2.5,b"),
        'Ranges of the "big hall, Monday\n\n' + CLEAN,
        "sep=;\ntime;beacon;range\n1,5;Tür;1.234,25\n2,5;b;-0,125\n",
        '"time","beacon","range"\n"1,5","Tür","1234,25"\n"2,5","b","-0,125"\n',
        'range,note,beacon,time\n1.23425e3,"two\nlines",Tür,1.5\n-.125,,b,+2.5\n',
    ],
    ids=repr,
)
def test_a_file_reads_the_same_however_it_was_saved(saved, content):
    assert columns(saved(content)) == ([1.5, 2.5], ["Tür", "b"], [1234.25, -0.125])


@pytest.mark.parametrize(
    "cell", ["2024-01-31T12:00:00.25Z", "2024-01-31 12:00:00.25", "2024-01-31T13:30:00.250+01:30"]
)
def test_an_iso_date_is_seconds_since_1970(saved, cell):
    assert columns(saved(f"time,beacon,range\n{cell},a,1\n"))[0] == [1706702400.25]


def test_an_empty_cell_is_missing_but_nan_is_a_value(saved):
    table = read_table(saved("time,beacon,range\n1,a,\n2,a,N/A\n3,a\n4,a,nan\n5,a,0\n"), NEEDED)
    assert table.missing("range").tolist() == [True, True, True, False, False]
    assert [math.isnan(value) for value in table.numbers("range")] == [True] * 4 + [False]


@pytest.mark.parametrize(
    ("content", "line", "cause"),
    [
        ("time,beacon,range\n1,a,2\n\n1,5,a,2,5\n", 4, "5 cells, but the header has 3"),
        ("time;beacon;range\n1;a;1.234\n", 2, "decimal or groups thousands"),
        ("time;beacon;range\n1,5;a;2\n2;a;2.5\n", 3, "line 2 has the decimal mark ','"),
        ("time,beacon,range\n01/02/2024 10:00,a,2\n", 2, "a date such as 2024-01-31"),
        ("time,beacon,range\n2024-01-31T10:00Z,a,2\n2024-01-31T10:01,a,2\n", 3, "time zone"),
        ("time,beacon,range\n2024-01-31T10:00,a,2\n17,a,2\n", 3, "not a date as in line 2"),
        ("time,beacon,range\n1,a,12 cm\n", 2, "'12 cm'; write a number"),
        ("time,beacon,range,Range\n1,a,2,3\n", 1, "more than one column is named range"),
        ('time,beacon,range\n1,"a,2\n2,a,2\n', 2, "a quote is not closed"),
    ],
)
def test_what_is_ambiguous_is_refused_with_file_line_and_cause(saved, content, line, cause):
    with pytest.raises(LookaheadError) as refusal:
        columns(path := saved(content))
    assert str(refusal.value).startswith(f"{path}, line {line}: ")
    assert cause in str(refusal.value)


def test_a_long_file_keeps_its_rows_and_line_numbers(saved):
    rows = "".join(f"{index},a,{index}.5\n" for index in range(3000))
    assert columns(saved(f"time,beacon,range\n{rows}"))[2] == [index + 0.5 for index in range(3000)]
    with pytest.raises(LookaheadError, match="line 3002"):
        columns(saved(f"time,beacon,range\n{rows}1,a,x\n"))


def test_beacons_have_two_or_three_coordinates_and_one_place(saved):
    assert read_beacons(saved("beacon,x,y,z\n007,1,2,3\nb,4,5,\n")) == {"007": [1, 2, 3], "b": [4, 5]}
    with pytest.raises(LookaheadError, match="line 3: beacon 'a' is listed twice"):
        read_beacons(saved("beacon,x,y\na,1,2\na,1,3\n"))


@given(
    values=st.lists(st.floats(allow_nan=False), min_size=1, max_size=5),
    dialect=st.sampled_from([",.", ";,", ";.", "\t.", "\t,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "latin-1"]),
    ending=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
)
def test_any_number_comes_back_exactly_in_any_dialect(saved, values, dialect, encoding, ending):
    rows = [NEEDED, *(("0.5", "é", repr(value)) for value in values)]
    text = ending.join(dialect[0].join(cell.replace(".", dialect[1]) for cell in row) for row in rows)
    assert columns(saved(text.encode(encoding)))[2] == values


@given(st.datetimes(datetime(1971, 1, 1), datetime(2200, 1, 1)), st.integers(-12 * 60, 14 * 60))
def test_any_date_agrees_with_the_standard_library(saved, moment, offset):
    moment = moment.replace(tzinfo=timezone(timedelta(minutes=offset)))
    (time,) = columns(saved(f"time,beacon,range\n{moment.isoformat()},a,1\n"))[0]
    assert time == pytest.approx(moment.timestamp(), rel=0, abs=2e-6)


@given(
    start=st.sampled_from(
        [b"", b"\xff\xfe", b"time,beacon,range\n", b"time;beacon;range\n", b"time beacon range\n"]
    ),
    pieces=st.lists(
        st.binary(max_size=4)
        | st.sampled_from(
            [*b', ; " 1 0.5 1,234 e9 - 2024-02-30 9999-01-01T00:00+99'.split(), b"\n", b"\r", b" "]
        ),
        max_size=30,
    ),
)
def test_any_bytes_give_whole_columns_or_a_refusal_that_names_the_file(saved, start, pieces):
    path = saved(start + b"".join(pieces))
    try:
        assert len({len(column) for column in columns(path)}) == 1
    except LookaheadError as refusal:
        assert str(path) in str(refusal)
