"""Native code and XLA run one posterior. On random models they must agree, and native code must really be used."""

import jax
import numpy as np
import pandas as pd
import pytest

import seirjax
from seirjax.defaults.draft import prepare
from seirjax.infer import programs, trajectories
from seirjax.infer.coordinates import Coordinates, Ridge
from seirjax.infer.hierarchy import Centring
from seirjax.machine import runtime
from seirjax.machine.programs import Program
from seirjax.posterior import compiled
from seirjax.posterior.request import Request
from seirjax.transmission import Distancing

SHAPES = ["{k} * {x}", "{k} * {x} * (1 + 0.5 * sin(t / 9))", "{k} * {x} * exp(-R / N)", "{k} * {x} / (1 + {x} / N)"]
SEEDS = [0, 1, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(2, 6))]


def random_density(seed):
    """Rates, sizes and counts are random. Delays, weekly rows, jumps and strata come in turn, alone and together."""
    generator = np.random.default_rng(seed)
    has_strata, is_weekly, jumps, is_delayed = (seed in own for own in ([1, 3, 4], [0, 3, 5], [0, 2, 4], [0, 1, 4, 5]))
    stages = [f"X{i}" for i in range(generator.integers(1, 4))]
    flows = [seirjax.Flow("S", stages[0], f"beta * S * mix({stages[-1]} / N)", "infection")]
    for i, (source, target) in enumerate(zip(stages, [*stages[1:], "R"], strict=True)):
        flows.append(seirjax.Flow(source, target, generator.choice(SHAPES).format(k=f"k{i}", x=source), f"leaving{i}"))
    flows += [seirjax.Flow("R", "S", "0.01 * R")] * int(generator.integers(2))
    groups = [f"g{i}" for i in range(generator.integers(2, 11) if has_strata else 1)]
    contacts = generator.uniform(0.1, 1, (len(groups), len(groups)))
    strata = seirjax.Strata(groups, generator.uniform(1, 2, len(groups)), contacts) if has_strata else None
    dates = pd.date_range("2021-03-07", periods=generator.integers(12, 40), freq="7D" if is_weekly else "D")
    table = pd.DataFrame([(date, group) for group in groups for date in dates], columns=["date", "group"])
    table["cases"] = generator.poisson(30, len(table))
    series = seirjax.read_cases(table, kind="new", **{"strata_column": "group"} if has_strata else {"column": "cases"})
    observation = seirjax.Observation(
        series,
        flow="leaving0",
        delay=f"gamma({generator.uniform(3, 9):.1f}, 2)" if is_delayed else None,
        fraction="each(uniform(0.1, 0.9))" if has_strata else "uniform(0.1, 0.9)",
        likelihood=["negbin", "poisson", "negbin1"][seed % 3],
    )
    priors = {f"k{i}": f"lognormal({generator.uniform(0.2, 0.6):.2f}, 0.2)" for i in range(len(stages))}
    request = Request.of(
        [observation],
        model=seirjax.Model(["S", *stages, "R"], flows, strata=strata),
        population=1e5,
        transmission=Distancing("change_day", "cut") if jumps else "smooth",
        priors=priors | ({"change_day": "normal(8.3, 2)", "cut": "uniform(0, 1)"} if jumps else {}),
    )
    return prepare(request).density, generator


def all_that_is_compiled(density, vectors):
    flat = Centring(np.zeros(0, int), np.zeros((density.size, 0)))
    coordinates = Coordinates(vectors[0], np.eye(density.size), flat, Ridge.straight(density.size))
    chains = trajectories.at_rest(vectors - vectors[0]) | {"step": np.full(len(vectors), 1e-7)}
    no_move = np.eye(density.size), np.array(0.0), np.array(1)
    tilt = np.zeros(sum(observed.noises for observed in density.observations))
    return {
        "steps": programs.leapfrog.repeater(chains, density, coordinates)(chains, 3),
        "jacobians": compiled.linearise(density, vectors[0], True),
        "loss": programs.descend(density, tilt, vectors[0], *no_move)["loss"],
    }


@pytest.mark.parametrize("seed", SEEDS)
def test_values_gradients_and_jacobians_agree(seed, monkeypatch):
    with runtime.computing():
        density, generator = random_density(seed)
        vectors = 0.02 * generator.standard_normal((5, density.size))
        with monkeypatch.context() as patch:
            patch.setattr(Program, "__call__", lambda *_: pytest.fail("It fell back to XLA."))
            native = all_that_is_compiled(density, vectors)
        monkeypatch.setenv("SEIRJAX_ENGINE", "xla")
        reference = all_that_is_compiled(density, vectors)
    assert np.isfinite(native["steps"]["slope"]).all()
    assert np.isfinite(native["loss"])
    for (path, ours), theirs in zip(jax.tree.leaves_with_path(native), jax.tree.leaves(reference), strict=True):
        scale = np.max(np.abs(theirs), initial=0, where=np.isfinite(theirs))
        np.testing.assert_allclose(ours, theirs, rtol=1e-7, atol=1e-9 * scale, err_msg=jax.tree_util.keystr(path))
