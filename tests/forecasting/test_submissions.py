"""Whole submissions, held to each hub's own tasks file."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import seirjax
from seirjax import InputError

SNAPSHOTS = ["--column", "value", "--date-column", "date", "--snapshot-column", "as_of", "--counts", "admissions"]
LEVELS = [0.025, 0.25, 0.5, 0.75, 0.975]
CATEGORIES = ["large_decrease", "decrease", "stable", "increase", "large_increase"]
SATURDAYS = pd.date_range("2024-09-07", "2025-06-28", freq="7D").strftime("%Y-%m-%d").tolist()


def listed(entry):
    return [str(value) for need in ("required", "optional") for value in entry.get(need) or ()]


def assert_accepted(file, tasks):
    """As the hubverse validates a file. Returns it, as text but for the values."""
    table = pd.read_csv(file, dtype=str, keep_default_na=False).astype({"value": float})
    (asked,) = json.loads(tasks.read_text())["rounds"]
    ids = list(dict.fromkeys(name for task in asked["model_tasks"] for name in task["task_ids"]))
    assert set(table) == {*ids, "output_type", "output_type_id", "value"}
    assert not table.duplicated([*ids, "output_type", "output_type_id"]).any()
    assert table["reference_date"].nunique() == 1
    for (target, kind), rows in table.groupby(["target", "output_type"]):
        (task,) = (own for own in asked["model_tasks"] if target in listed(own["task_ids"]["target"]))
        for name, entry in task["task_ids"].items():
            assert set(rows[name]) <= set(listed(entry) or [""]), (target, name)
        if listed(task["task_ids"]["horizon"]):
            ahead = pd.to_datetime(rows["target_end_date"]) - pd.to_datetime(rows["reference_date"])
            assert (ahead.dt.days == 7 * rows["horizon"].astype(int)).all()
        output, each = task["output_type"][kind], rows.groupby(ids)
        assert rows["value"].between(output["value"].get("minimum", 0), output["value"].get("maximum", np.inf)).all()
        assert output["value"]["type"] != "integer" or (rows["value"] % 1 == 0).all()
        if kind == "sample":
            rules = output["output_type_id_params"]
            assert each.size().between(rules["min_samples_per_task"], rules["max_samples_per_task"]).all()
            assert rows["output_type_id"].str.len().max() <= rules["max_length"]
            samples = table[table["output_type"] == kind].groupby("output_type_id")
            assert (samples[rules["compound_taskid_set"]].nunique() == 1).all(axis=None)
            assert (rows.groupby("output_type_id").size() == rows["horizon"].nunique()).all()
        else:
            assert all(own.tolist() == listed(output["output_type_id"]) for _, own in each["output_type_id"])
            assert kind != "quantile" or each["value"].is_monotonic_increasing.all()
            assert kind != "pmf" or np.allclose(each["value"].sum(), 1, rtol=1e-9)
    return table


def read_by_the_hubverse(file, tasks, hub):
    hubdata = pytest.importorskip("hubdata")
    for folder in ("hub-config", "model-output/team-seirjax"):
        (hub / folder).mkdir(parents=True)
    shutil.copy(tasks, hub / "hub-config/tasks.json")
    shutil.copy(file, hub / "model-output/team-seirjax/2025-01-11-team-seirjax.csv")
    (hub / "hub-config/admin.json").write_text('{"file_format": ["csv"]}')
    return hubdata.connect_hub(hub).to_table().to_pandas()


def submit(cli, real, hub, disease, as_of, *more):
    snapshots = pd.read_csv(real / f"{hub}_snapshots.csv", dtype=str)
    snapshots[snapshots["location"].isin(["01", "06", "36"])].to_csv("snapshots.csv", index=False)
    places = ["--by", "location", "--pool", "--population", real / "flusight_locations.csv"]
    given = [*SNAPSHOTS, "--as-of", as_of, *places, "--disease", disease, "--tasks", real / f"{hub}_tasks.json"]
    done = cli("fit", "snapshots.csv", *given, *more, "--out", "a")
    assert done.status == 0, done.err
    return assert_accepted("a/submission.csv", real / f"{hub}_tasks.json"), " ".join(done.out.split())


def test_flusight(cli, real, tmp_path):
    table, said = submit(cli, real, "flusight", "influenza", "2025-01-09")
    assert set(table[["target", "output_type"]].itertuples(index=False, name=None)) == {
        ("wk flu hosp rate change", "pmf"),
        ("wk inc flu hosp", "quantile"),
        ("wk inc flu hosp", "sample"),
        ("peak inc flu hosp", "quantile"),
    }
    for words in ("2025-01-11", "SEIRS", "learns when", "not this season's", "given with --proportions", "0.3, 0.5"):
        assert words in said
    quantiles = table.query("target == 'wk inc flu hosp' and output_type == 'quantile'")
    plain = pd.read_csv("a/forecast.csv", dtype=str).astype({"value": float})
    pd.testing.assert_frame_equal(quantiles.query("horizon != '-1'")[list(plain)].reset_index(drop=True), plain)
    fit = seirjax.load(next((tmp_path / "a/regions").glob("01-*")))
    nowcast = quantiles.query("location == '01' and horizon == '-1'").set_index("output_type_id")["value"]
    ends = [fit.details["nowcast"][name] for name in ("lower", "estimate", "upper")]
    assert nowcast[["0.025", "0.5", "0.975"]].tolist() == pytest.approx(ends, abs=1)
    assert fit.submission["value"].tolist() == pytest.approx(table.query("location == '01'")["value"].tolist())
    theirs = read_by_the_hubverse("a/submission.csv", real / "flusight_tasks.json", tmp_path / "hub")
    assert theirs["value"].tolist() == pytest.approx(table["value"].tolist())
    assert theirs["horizon"].isna().tolist() == (table["horizon"] == "").tolist()


def test_the_covid_hub_with_visits(cli, real, tmp_path):
    visits = real / "covidhub_ed_visits.csv"
    table, said = submit(cli, real, "covidhub", "covid-19", "2025-07-09", "--proportions", visits)
    assert table.groupby("target")["location"].unique().map(list).tolist() == [["01", "06", "36"], ["06", "36"]]
    assert "That applies to 01." in said
    levels = table.query("target.str.contains('prop') and output_type == 'quantile'")
    levels = levels.pivot(index=["location", "target_end_date"], columns="output_type_id", values="value")
    seen = pd.read_csv(visits, dtype={"location": str}).set_index(["location", "date"])["value"][levels.index].round(8)
    assert seen.between(levels["0.025"], levels["0.975"]).all()
    assert (levels["0.975"] < 3 * seen).all()
    assert len(read_by_the_hubverse("a/submission.csv", real / "covidhub_tasks.json", tmp_path / "hub")) == len(table)


def task(target, outputs, units="count", kind="continuous", step=True, **columns):
    ids = {"reference_date": SATURDAYS, "target": [target], "location": ["01", "02", "03", "04", "US"]}
    ids |= {"horizon": [-1, 0, 1] if step else None, "target_end_date": SATURDAYS if step else None} | columns
    about = {"target_id": target, "target_name": target, "target_keys": {"target": target}, "target_units": units}
    return {
        "task_ids": {name: {"required": None, "optional": values} for name, values in ids.items()},
        "output_type": outputs,
        "target_metadata": [about | {"target_type": kind, "is_step_ahead": step, "time_unit": "week"}],
    }


def by_ids(kind, ids):
    return {kind: {"output_type_id": {"required": ids}, "is_required": True, "value": {"type": "double"}}}


def tasks_file(path, *more):
    rules = {"min_samples_per_task": 2000, "max_samples_per_task": 2000, "max_length": 9}
    rules["compound_taskid_set"] = ["location", "target"]
    samples = {"sample": {"output_type_id_params": rules, "value": {"type": "integer"}}}
    tasks = [task("wk inc rsv", by_ids("quantile", LEVELS) | samples), *more]
    rounds = [{"round_id_from_variable": True, "round_id": "reference_date", "model_tasks": tasks}]
    path.write_text(json.dumps({"rounds": rounds}))
    return path


@pytest.fixture
def autumn(admissions):
    return admissions[admissions["date"] <= "2024-11-30"].tail(-15).groupby("location").tail(160)


def test_every_output_is_of_the_same_trajectories(autumn, cli, tmp_path):
    """This hub takes all 2,000 as samples, so the rest can be worked out from them."""
    tasks = tasks_file(
        tmp_path / "tasks.json",
        task("rsv change", by_ids("pmf", CATEGORIES), "rate", "ordinal"),
        task("peak rsv", by_ids("quantile", LEVELS), step=False),
        task("peak week rsv", by_ids("pmf", SATURDAYS[8:38]), kind="date", step=False),
        task("wk inc rsv by age", by_ids("quantile", LEVELS), "rate"),
    )
    autumn.to_csv("file.csv", index=False)
    (tmp_path / "study.toml").write_text(
        'population = "people"\ndisease = "influenza"\ndata = { source = "file.csv", column = "value" }\n[fit]\n'
        'counts = "admissions"\nby = "location"\npool = true\ntasks = "tasks.json"\nchange_rates = "0.2:0.6,0.3:1"'
    )
    done = cli("fit", "study.toml", "--out", "a")
    assert done.status == 0, done.err
    assert "leaves out wk inc rsv by age (quantile)" in " ".join(done.out.split())
    assert "submission.csv has" in (tmp_path / "a/report.html").read_text()
    table = assert_accepted("a/submission.csv", tasks)
    rows = table.query("output_type == 'sample'")
    weeks = {name: own["value"].to_numpy().reshape(3, -1) for name, own in rows.groupby("location")}
    assert (weeks.pop("US") == sum(weeks.values())).all()
    ours, first = table.query("location == '01'").groupby(["target", "output_type"])["value"], weeks["01"]
    assert (
        ours.get_group(("wk inc rsv", "quantile")).tolist() == np.quantile(first, LEVELS, 1).T.round().ravel().tolist()
    )
    people, chances = autumn.query("location == '01'")["people"].iloc[0], []
    for change, (stable, large) in zip(first[1:] - first[0], ((0.2, 0.6), (0.3, 1)), strict=True):
        rate = np.where(np.abs(change) < 10, 0, np.round(change / people * 1e5, 9))
        edges = [rate <= -large, rate <= -stable, rate < stable, rate < large, rate < np.inf]
        chances += np.diff(np.mean(edges, 1), prepend=0).tolist()
    assert ours.get_group(("rsv change", "pmf")).tolist() == pytest.approx(chances, abs=1e-3)
    peak = seirjax.load(next((tmp_path / "a/regions").glob("01-*"))).details["peak"]
    assert ours.get_group(("peak rsv", "quantile")).iloc[2] == pytest.approx(peak["estimate"], rel=0.03)
    assert SATURDAYS[8 + np.searchsorted(ours.get_group(("peak week rsv", "pmf")).cumsum(), 0.5)] == peak["week"]

    shutil.rmtree(next((tmp_path / "a/regions").glob("us-*")))
    assert "4 regions were already done" in cli("fit", "study.toml", "--out", "a").err
    pd.testing.assert_frame_equal(assert_accepted("a/submission.csv", tasks), table)


@pytest.fixture
def one_place(autumn):
    series = seirjax.read_cases(autumn.groupby("location").tail(20), column="value", where={"location": "01"})
    return {"cases": series, "population": 8e6, "disease": "influenza", "counts": "admissions"}


def test_one_location_with_no_earlier_year(one_place, tmp_path):
    tasks = tasks_file(
        tmp_path / "tasks.json",
        task("rsv change", by_ids("pmf", CATEGORIES), "rate", "ordinal"),
        task("peak rsv", by_ids("quantile", LEVELS), step=False),
        task("wk inc rsv deaths", by_ids("quantile", LEVELS), "proportion", age=["young", "old"]),
    )
    fit = seirjax.fit(**one_place, tasks=tasks)
    assert set(fit.submission["location"]) == {"01"}
    assert fit.details["submission"]["outputs"] == ["wk inc rsv (quantile)", "wk inc rsv (sample)"]
    assert all(words in " ".join(fit.warnings) for words in ("--change-rates", "earlier years", "by age"))
    fit.save(tmp_path / "a", figures=None)
    pd.testing.assert_frame_equal(seirjax.load(tmp_path / "a").submission, fit.submission)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"reference_date": "2024-12-08"}, "nearest are 2024-12-07, 2024-12-14"),
        ({"target": "wk inc flu"}, "are wk inc rsv"),
        ({"location": "Alabama"}, "locations are 01, 02"),
        ({"forecast_period": "day"}, "by week"),
        ({"change_rates": "1:2"}, "no categories"),
        ({"proportions": "visits.csv"}, "no weekly proportion"),
        ({"tasks": "absent.json"}, "cannot be opened"),
        ({"tasks": __file__}, "not JSON"),
        ({"tasks": None, "change_rates": "1:2"}, "Add --tasks"),
    ],
)
def test_what_a_hub_cannot_take(one_place, tmp_path, options, words):
    with pytest.raises(InputError, match=words):
        seirjax.fit(**one_place, **({"tasks": tasks_file(tmp_path / "tasks.json")} | options))


def test_stale_proportions_and_a_required_age_group_are_said(one_place, autumn, tmp_path):
    visits = task("visits", by_ids("quantile", LEVELS), "proportion")
    visits["task_ids"]["age"] = {"required": ["0-130"], "optional": ["0-17"]}
    shares = autumn.query("date <= '2024-11-09'").eval("value = value / 1e5")[["date", "location", "value"]]
    fit = seirjax.fit(**one_place, tasks=tasks_file(tmp_path / "tasks.json", visits), proportions=shares)
    assert set(fit.submission.query("target == 'visits'")["age"]) == {"0-130"}
    assert "end on 2024-11-09, 3 week(s) before" in " ".join(fit.warnings)


def test_percentages_are_no_proportions(one_place, autumn, tmp_path):
    tasks = tasks_file(tmp_path / "tasks.json", task("visits", by_ids("quantile", LEVELS), "proportion"))
    with pytest.raises(InputError, match="from 0 to 1"):
        seirjax.fit(**one_place, tasks=tasks, proportions=autumn[["date", "location"]].assign(value=2.5))
