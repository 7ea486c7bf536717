"""A user's program, written against becf10d. It runs in an empty folder. Never edit it."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import seirjax
from seirjax import Flow, InputError, Model, Observation, Series, Strata, models
from seirjax.transmission import Distancing, Function, Seasonal, Steps, Trigger

# Reading, with every option that read_cases took by keyword.
frame = pd.DataFrame({"when": ["01/03/2021", "02/03/2021", "04/03/2021"], "place": "a", "n": [4, 6, 9]})
small = seirjax.read_cases(
    frame, column="n", date_column="when", where={"place": "a"}, kind="NEW", from_date="2021-03-01", to_date=None,
    date_order="dmy", date_marks="end", period="day", weeks="iso", absent_zero=True, sum_rows=False, thousands=",",
    encoding="utf-8", sheet=None,
)  # fmt: skip
assert small.count.tolist() == [4, 6, 0, 9]
assert any("absent" in note for note in small.notes)
assert isinstance(small.notes, tuple) and small.warnings == ()

# A series made and changed by hand.
sars = seirjax.read_cases("sars-hong-kong-2003")
own = Series(sars.start, sars.end, sars.count, sars.dated, False, "mine", 0.0, None, ("a note",), ("a doubt",))
assert own.noted("another").notes == ("a note", "another")
assert dataclasses.replace(own, notes=("only",)).notes == ("only",)
assert dataclasses.replace(own, name="renamed").warnings == ("a doubt",)
assert len(own.select(slice(0, 5))) == 5

# Fitting.
options = {"population": 6_700_000, "disease": "sars"}
result = seirjax.fit(own, forecast=7, profile="r0", uncertainty="Laplace", knot_days=0, parameters=None, **options)
assert result.converged and result.details["is_r0"]
assert "a doubt" in result.warnings and "a doubt" in result.summary()
assert "a note" in result.details["series"][0]["notes"]
assert 2.5 < result.estimates["r0"]["estimate"] < 4.5
assert result.details["latest"]["upper"] > result.details["latest"]["estimate"]
assert {"estimate", "lower", "upper"} <= set(result.to_frame()) & set(result.rt) & set(result.fitted)
result.save("saved", figures=None, report=False)
again = seirjax.load("saved")
assert again.estimates == result.estimates
rebuilt = seirjax.FitResult(again.details, again.rt, again.fits, again.series, again.draws, None, again.study)
assert rebuilt.warnings == result.warnings

plain = seirjax.fit([Observation(sars, "cases", "onset", None, 1.0)], forecast=None, device=jax.devices()[0], **options)
assert set(seirjax.compare({"own": result, "plain": plain}).index) == {"own", "plain"}

# Every argument that backtest and log_density passed on.
posterior = options | {
    "model": "seir", "parameters": {}, "priors": {}, "initial": {}, "transmission": "smooth", "likelihood": "negbin",
    "delay": None, "solver": "auto", "smoothness": None, "knot_days": 7, "weekdays": True, "screen": True,
}  # fmt: skip
scored = seirjax.backtest(sars, origins=2, horizon=7, window=100, seed=1, device="cpu", **posterior)
assert len(scored.scores) == 2 and scored.warnings == [] and "all" in scored.to_frame().index
density = seirjax.log_density(sars, seed=0, **posterior)
assert np.isfinite(density(density.start)) and density.parameters(density.start)["r0"] > 1

# Simulating and analysing.
sis = Model(["S", "I"], [Flow("S", "I", "beta * S * I / N"), Flow("I", "S", "gamma * I")])
assert seirjax.simulate(sis, {"r0": 2}, gamma=0.2, population=1e3, days=400)["I"][-1] == pytest.approx(500)
factors = [Seasonal(0.1) * Distancing(30, 0.2), Steps([9], [1, 0.9])]
run = seirjax.simulate(
    models.with_deaths(models.seir()), r0=3, fatality=0.01, disease="sars", population=1e5, initial={"I": 5},
    transmission=[*factors, Trigger("I", 2000, 500, 0.2)], capacities={"I": 1000}, rtol=1e-7,
)  # fmt: skip
assert run.ok and run.warnings == () and run.verdict is None
assert len(run.switches[0]) and run.over_capacity("I") and run.record()["outcomes"]["peak"] == run.peak
level = Function(lambda t: jnp.ones_like(t))
coarse = seirjax.simulate(r0=6, disease="sars", population=1e6, solver="euler", step=1, transmission=level)
assert isinstance(coarse.warnings, tuple) and "euler" in coarse.warnings[0]

ages = models.stratify(models.sir(), Strata(["young", "old"], [3, 1]))
rates = {"r0": 2, "gamma": 0.2, "population": 1e6}
running = {"days": 400, "solver": "tsit5", "step": None, "rtol": 1e-8, "deaths": "0.01 * R", "device": "cpu"}
assert seirjax.analyse(ages, **rates, **running)["final_size"] == pytest.approx(796_812, rel=1e-4)
assert seirjax.elasticities("r0", "sir", beta=0.4, gamma=0.2, population=1e6)["beta"] == pytest.approx(1)
endemic = seirjax.equilibria("sirs", omega=0.01, **rates)["endemic"]
state, stable, stability, eigenvalues, rt = endemic
assert (endemic.state["S"], endemic.stable, endemic.rt) == (pytest.approx(5e5), True, pytest.approx(1))
value, branches = seirjax.threshold("beta", (0.1, 1), "sirs", gamma=0.2, omega=0.01, population=1e6)
assert value == pytest.approx(0.2)
t, u, error, ok = seirjax.solve_ode(lambda t, u: -u, 1.0, [0, 1])
assert u[-1] == pytest.approx(np.exp(-1))

# Ensembles.
members = seirjax.ensemble(grid={"r0": [-1, 2, 3]}, disease="sars", population=1e6, keep=1, block=None)
assert members.members["ok"].tolist() == [False, True, True]
assert isinstance(members.warnings, list) and members.details["warnings"] == members.warnings
assert members.runs["all"].accuracy["precision"] == "float64" and members.runs["all"].ok.sum() == 2
assert "mine" in seirjax.EnsembleResult(members.runs, ["mine"]).summary()
assert members.probability("peak", above=0) == 1 and len(seirjax.ensemble(plain, members=10).members) == 10

with pytest.raises(InputError, match="sars"):
    seirjax.fit(sars, population=1e6, disease="sarz")
