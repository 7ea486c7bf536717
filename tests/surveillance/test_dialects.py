import csv
import gzip
import io

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from seirjax import read_cases

FORMATS = [
    "%Y-%m-%d",
    "%d/%m/%Y",
    "%m/%d/%y",
    "%d.%m.%Y",
    "%d %b %Y",
    "%B %d, %Y",
    "%Y-%m-%dT18:00:00",
    "%Y%m%d",
    "%a %d-%b-%y",
]


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(
    counts=st.lists(st.integers(0, 2_000_000), min_size=14, max_size=30).map(lambda counts: [7, *counts]),
    step=st.sampled_from([1, 7]),
    spelling=st.sampled_from(FORMATS),
    separator=st.sampled_from(",;\t|"),
    thousands=st.sampled_from(["", ",", ".", " "]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    quirks=st.sets(st.sampled_from(["title", "footer", "blank", "reversed", "swapped", "upper", "gzip", "padded"])),
)
def test_any_dialect_reads_back(counts, step, spelling, separator, thousands, encoding, ending, quirks):
    days = pd.date_range("2020-02-20", periods=len(counts), freq=f"{step}D")
    rows = [
        [day.strftime(spelling), f"{count:,}".replace(",", thousands)] for day, count in zip(days, counts, strict=True)
    ]
    rows = [["Date", "New cases (é)"], *rows[:: -1 if "reversed" in quirks else 1]]
    rows = [
        [cell.upper() if "upper" in quirks else cell for cell in row[:: -1 if "swapped" in quirks else 1]]
        for row in rows
    ]
    rows = [[f" {cell} " if "padded" in quirks else cell for cell in row] for row in rows]
    if "blank" in quirks:
        rows[5:5] = [[], ["", ""]]
    rows = (
        [["Surveillance report 2020"], []] * ("title" in quirks)
        + rows
        + [[], ["Source: the ministry"]] * ("footer" in quirks)
    )
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator=ending).writerows(rows)
    content = text.getvalue().encode(encoding)
    series = read_cases(io.BytesIO(gzip.compress(content) if "gzip" in quirks else content))
    assert series.count.tolist() == counts
    assert series.label(series.end).tolist() == days.strftime("%Y-%m-%d").tolist()


@pytest.mark.parametrize("kind", ["xlsx", "parquet", "txt"])
def test_other_formats(tmp_path, kind):
    frame = pd.DataFrame({"report date": pd.date_range("2020-03-01", periods=4), "new cases": [3, 1500, 0, 8]})
    path = tmp_path / f"cases.{kind}"
    if kind == "xlsx":
        frame.to_excel(path, index=False, startrow=2, startcol=1)
    elif kind == "parquet":
        frame.to_parquet(path)
    else:
        path.write_text(frame.to_string(index=False, col_space=14))
    assert read_cases(path).to_frame().equals(read_cases(frame).to_frame())
