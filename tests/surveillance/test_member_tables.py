from pathlib import Path

import pandas as pd
import pytest

import seirjax
from seirjax import InputError

FIXED = {"gamma": 0.2, "population": 1e6, "days": 30}


@pytest.fixture
def run(tmp_path):
    def call(text, suffix=""):
        (tmp_path / "m.csv").write_text(text)
        latent = {} if "latent" in text.lower() or "sigma" in text else {"sigma": 0.25}
        return seirjax.ensemble(
            table=f"{tmp_path / 'm.csv'}{suffix}", **latent, **FIXED, **({} if "r0" in text.lower() else {"r0": 2})
        )

    return call


@pytest.mark.parametrize(
    ("text", "name", "expected"),
    [
        ("r0,immune_fraction\n2.5,10%\n2.5,70%", "immune_fraction", [0.1, 0.7]),
        ("r0;immune_fraction\n2,5;12,5 %\n2,5;0,7", "immune_fraction", [0.125, 0.7]),
        ("r0,latent_days\n2.5,2 days\n2.5,36 hours\n2.5,1 week", "latent_days", [2, 1.5, 7]),
        ("r0,sigma\n2.5,1/5\n2.5,1/2.5\n2.5,0.7 per week", "sigma", [0.2, 0.4, 0.1]),
        ("immune_fraction\n10%\n0.2\n0.3", "immune_fraction", [0.1, 0.2, 0.3]),
        ("r0,latent_days\n,(weeks)\n2,1\n3,2", "latent_days", [7, 14]),
        ("R0,Latent days\n2,3\n3,4", "latent_days", [3, 4]),
        ("r0;latent_days\n3.5;3\n2;4", "r0", [3.5, 2]),
        ("r0;latent_days\n2.500;3.5", "r0", [2.5]),
        ("r0,latent_days\n2.500,3", "r0", [2.5]),
        ("r0;initial_I\n2,5;1.000\n2;20", "initial_I", [1000, 20]),
        (",r0\n0,2\n1,3", "r0", [2, 3]),
        ("name,r0,latent_days\nrun 1,2,3\nrun 2,3,4\nSumme,5,7", "r0", [2, 3]),
        ("name,r0,latent_days\nlow,1,1\nmid,2,2\nhigh,3,3", "r0", [1, 2, 3]),
    ],
)
def test_values_are_read_as_people_write_them(run, text, name, expected):
    assert run(text).members[name].tolist() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("r0,sigma\n2.5,2 days", "'2 days' is a duration, and the column sigma takes a rate"),
        ("r0,immune_fraction\n2.5,low\n2.5,high", "line 2: 'low' in the column immune_fraction is not a number"),
        ("r0,latent_days\n2.5,3\n2.5,", "line 3: a number is missing under latent_days"),
        ("r0,immune_fraction (%)\n2.5,0.5", "Unknown parameter"),
        ("r0,immune_fracton\n2.5,10%", "Did you mean 'immune_fraction'"),
        ("r0,initial_I\n2,1%", "is a proportion"),
        ("r0,R0\n2,3", "two columns for one parameter"),
        ("r0,sigma\n2,1/0", "divides by zero"),
        ("2,3\n4,5", "has no header"),
    ],
)
def test_what_cannot_be_read_is_refused_by_name(run, text, message):
    with pytest.raises(InputError, match=message):
        run(text)


def test_thousands_or_decimals_is_asked_and_the_advice_works(run):
    with pytest.raises(InputError, match=r"(?s)could hold thousands or decimals.*m\.csv#thousands=,"):
        run("r0;latent_days\n2.500;3")
    assert run("r0;latent_days\n2.500;3", "#thousands=,").members["r0"].tolist() == [2.5]
    with pytest.raises(InputError, match="no use for period"):
        run("r0\n2", "#period=week")


def test_a_sheet_is_chosen_in_a_study_and_labels_are_named(cli):
    Path("in").mkdir()
    with pd.ExcelWriter("in/m.xlsx") as book:
        pd.DataFrame({"r0": [9.0]}).to_excel(book, sheet_name="old", index=False)
        pd.DataFrame({"label": ["a", "b"], "r0": [2.125, 3]}).to_excel(book, sheet_name="new", index=False)
    Path("in/s.toml").write_text(
        'population = 1e6\nparameters = {sigma = 0.3, gamma = 0.2}\nensemble.table = "m.xlsx#sheet=new"'
    )
    assert "m.xlsx: Left out the column(s) label." in " ".join(cli("ensemble", "in/s.toml", "--out", "o").out.split())
    assert pd.read_parquet("o/members.parquet")["r0"].tolist() == [2.125, 3]
