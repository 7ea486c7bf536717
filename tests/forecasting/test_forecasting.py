import numpy as np
import pandas as pd
import pytest
from scipy import stats

import seirjax
from seirjax.forecasting import scores
from seirjax.forecasting.hubverse import LEVELS


def test_the_hubverse_layout(wave_fit):
    table = wave_fit.forecast
    columns = "reference_date,target,horizon,target_end_date,location,output_type,output_type_id,value"
    assert ",".join(table.columns) == columns
    assert table["output_type_id"].astype(str).tolist()[:5] == ["0.01", "0.025", "0.05", "0.1", "0.15"]
    assert table.groupby("horizon").size().to_dict() == {1: 23, 2: 23, 3: 23}
    assert table["target_end_date"].unique().tolist() == ["2021-06-13", "2021-06-20", "2021-06-27"]
    assert table.groupby("horizon")["value"].is_monotonic_increasing.all()


def test_a_forecast_holds_what_came_next_and_widens(wave):
    result = seirjax.fit(wave.frame.head(70), forecast=60, **wave.options)
    table = result.forecast.pivot(index="horizon", columns="output_type_id", values="value")
    assert (
        wave.frame["cases"][70:]
        .reset_index(drop=True)
        .between(table[0.025].values[:28], table[0.975].values[:28])
        .mean()
        > 0.9
    )
    spread = np.log((table[0.975] + 1) / (table[0.025] + 1))
    assert spread[60] > spread[20] > spread[1]
    assert table[0.5].min() > 0


def test_the_score_matches_its_definition_by_intervals():
    quantiles, observed = stats.norm(10, 3).ppf(LEVELS), 16.5
    total = abs(observed - quantiles[11]) / 2
    for tail, low, high in zip(LEVELS[:11], quantiles[:11], quantiles[:11:-1], strict=True):
        total += tail * (high - low + (max(low - observed, 0) + max(observed - high, 0)) / tail)
    assert scores.weighted_interval_score(quantiles, observed) == pytest.approx(total / 11.5)


def test_the_baseline_is_centred_on_the_last_value():
    table = scores.last_value(np.array([100.0, 130, 120, 150]), 3, np.random.default_rng(0))
    assert table[:, 11] == pytest.approx(150)
    assert (np.diff(table[:, -1]) > 0).all()


def test_a_backtest_cannot_see_the_future_and_beats_the_baseline(wave):
    honest = seirjax.backtest(wave.frame, **wave.options)
    altered = wave.frame.assign(cases=wave.frame["cases"] * np.where(np.arange(98) < 63, 1, 3))
    early = [
        run.forecasts.query("reference_date <= '2021-05-02'")
        for run in (honest, seirjax.backtest(altered, **wave.options))
    ]
    assert len(early[0])
    pd.testing.assert_frame_equal(*early)
    assert honest.to_frame().loc["all", "relative_log_wis"] < 0.8
