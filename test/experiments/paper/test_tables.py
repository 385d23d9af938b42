from lookahead.experiments.paper.statistics import Crossing, Interval
from lookahead.experiments.paper.tables import Table, publish

ROWS = [
    {
        "name": "a",
        "error": Interval(5.6789, 0.123),
        "draws": Crossing(12345.6, "extrapolated"),
        "count": 1000,
    },
    {"name": "=b", "error": Interval(0.25, 0.0), "draws": Crossing(7.0), "count": None},
]


def test_the_report_rounds_and_the_csv_keeps_every_digit(tmp_path):
    report = publish(tmp_path, "report.md", "# Head", [Table("shown", ROWS, "Title"), Table("raw", ROWS)], {})
    assert report == (tmp_path / "report.md").read_text(encoding="utf-8")
    assert report.splitlines()[4:] == [
        "| name | error | draws | count |",
        "| --- | --- | --- | --- |",
        "| a | 5.68 ± 0.12 | 12,346 (extrapolated) | 1,000 |",
        "| =b | 0.25 | 7 |  |",
    ]
    assert (tmp_path / "raw.csv").read_text().splitlines() == [
        "name,error,error margin,draws,draws caveat,count",
        "a,5.6789,0.123,12345.6,extrapolated,1000",
        "'=b,0.25,0.0,7.0,,",
    ]
