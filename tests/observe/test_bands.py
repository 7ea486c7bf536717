import pytest

from seirjax import InputError
from seirjax.observe.bands import members_of

AGES = ["0-4", "5-14", "15-39", "40-64", "65+"]
CROSSED = ["0-19/north", "0-19/south", "20+/north", "20+/south"]


@pytest.mark.parametrize(
    ("labels", "names", "expected"),
    [
        (["65+", "0-4"], AGES, [(4,), (0,)]),
        (["0-14", "15-64", "65+"], AGES, [(0, 1), (2, 3), (4,)]),
        (["<15", "[15,65)", "65 and over"], AGES, [(0, 1), (2, 3), (4,)]),
        (["0", "15", "40"], AGES, [(0, 1), (2,), (3, 4)]),
        (["Young + old"], ["young", "adult", "old"], [(0, 2)]),
        (["South", "North"], CROSSED, [(1, 3), (0, 2)]),
        (["20+"], CROSSED, [(2, 3)]),
    ],
)
def test_a_label_stands_for_the_strata_within_it(labels, names, expected):
    assert members_of(labels, names) == expected


@pytest.mark.parametrize("label", ["0-9", "10-39", "65-74", "75+"])
def test_a_band_that_cuts_a_stratum_is_refused(label):
    with pytest.raises(InputError, match="cuts through"):
        members_of([label], AGES)


def test_a_misspelt_label_is_named():
    with pytest.raises(InputError, match=r"adlut.*adult"):
        members_of(["young", "adlut"], ["young", "adult"])
