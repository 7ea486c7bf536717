import io

import numpy as np
import pandas as pd
import pytest

from seirjax import InputError, read_cases

DATES = pd.date_range("2021-03-01", periods=40).strftime("%Y-%m-%d")
HOME, WORK, OTHER = np.random.default_rng(0).poisson([[60], [25], [9]], (3, 40))
ROUTES = pd.DataFrame({"date": DATES, "home": HOME, "work": WORK, "65+": OTHER})


@pytest.mark.parametrize("flags", [["--column", "home", "--column", "65+"], ["--column", "home + 65+"]])
def test_columns_are_added(cli, flags):
    ROUTES.to_csv("routes.csv", index=False)
    done = cli("read", "routes.csv", *flags)
    assert pd.read_csv(io.StringIO(done.out))["count"].tolist() == (HOME + OTHER).tolist()
    assert "This series does not use the column(s) work." in done.err


@pytest.mark.parametrize(
    ("frame", "options"),
    [
        (ROUTES, {"column": "home+work"}),
        (ROUTES.drop(columns="date"), {}),
        (ROUTES.assign(both=HOME + WORK), {"column": ["home", "work", "both"]}),
        (ROUTES.assign(home=HOME.cumsum() - HOME[0], work=WORK.cumsum() - WORK[0]), {"kind": "cumulative"}),
        (ROUTES.set_index("date").T.rename_axis("route"), {}),
        (pd.concat([ROUTES.assign(place="a", work=0), ROUTES.assign(place="b", home=0)]), {"sum_rows": True}),
        (ROUTES, {"imported_column": "65+"}),
    ],
)
def test_added_columns_combine_with_other_shapes(frame, options):
    series = read_cases(frame, **{"column": ["home", "work"]} | options)
    assert series.count[-39:].tolist() == (HOME + WORK)[1:].tolist()
    assert series.imported is None or series.imported.count.tolist() == OTHER.tolist()


def test_a_blank_in_a_large_column_is_missing_and_not_zero():
    series = read_cases(ROUTES.assign(home=np.where(np.arange(40) == 5, np.nan, HOME)), column=["home", "work"])
    assert series.count.tolist() == np.delete(HOME + WORK, 5).tolist()


@pytest.mark.parametrize(
    ("frame", "columns", "problem"),
    [
        (ROUTES.assign(home=HOME.cumsum()), ["home", "work"], "running totals would be added to new counts"),
        (ROUTES, ["home", "Home"], "twice"),
        (pd.concat([ROUTES.assign(place="a"), ROUTES.assign(place="b", home=1)]), ["home", "work"], "for each place"),
    ],
)
def test_what_cannot_be_added(frame, columns, problem):
    with pytest.raises(InputError, match=problem):
        read_cases(frame, column=columns)
