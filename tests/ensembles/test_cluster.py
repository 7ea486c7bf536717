import os
import signal
from types import SimpleNamespace

import pandas as pd
import pytest

import seirjax
from seirjax.machine import parallel

distributed = pytest.importorskip("distributed")
OPTIONS = {"vary": {"r0": "uniform(1.5,4)"}, "disease": "covid-19", "population": 1e6, "members": 3_000_000}


@pytest.fixture(scope="module")
def client():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
        "silence_logs": 50,
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client


def test_regions_equal_those_of_one_process(client, cli, wave):
    pd.concat(
        [wave.frame.assign(area=name, cases=wave.frame["cases"] * size) for name, size in (("a", 1), ("b", 2))]
    ).to_csv("regions.csv", index=False)
    fit = ["fit", "regions.csv", "--by", "area", "--population", 5e6, "--disease", "covid-19"]
    assert (
        cli(*fit, "--out", "here").status
        == cli(*fit, "--out", "there", "--scheduler", client.scheduler.address).status
        == 0
    )
    pd.testing.assert_frame_equal(pd.read_csv("here/regions.csv"), pd.read_csv("there/regions.csv"), rtol=1e-6)


@pytest.mark.long
def test_stochastic_members_equal_those_of_one_process(client):
    options = OPTIONS | {"members": 5000, "process": "stochastic", "sampling": "device"}
    here, there = seirjax.ensemble(**options), seirjax.ensemble(**options, scheduler=client.scheduler.address)
    pd.testing.assert_frame_equal(here.members, there.members, check_exact=True)
    pd.testing.assert_frame_equal(here.bands, there.bands)


@pytest.mark.long
def test_only_the_workers_need_a_gpu(client):
    def lend_a_gpu(lent):
        from seirjax.machine import runtime

        usual = runtime.__dict__.setdefault("usual_devices", runtime.devices)
        runtime.devices = (lambda kind=None: usual("cpu" if kind == "gpu" else kind)) if lent else usual

    options = OPTIONS | {"members": 500, "sampling": "device"}
    there = {"device": "gpu", "scheduler": client.scheduler.address}
    with pytest.raises(seirjax.InputError, match="found no GPU on the cluster's worker"):
        seirjax.ensemble(**options, **there)
    client.run(lend_a_gpu, True)
    try:
        spread = seirjax.ensemble(**options, **there)
    finally:
        client.run(lend_a_gpu, False)
    here = seirjax.ensemble(**options)
    pd.testing.assert_frame_equal(spread.members, here.members, rtol=1e-11)
    pd.testing.assert_frame_equal(spread.bands, here.bands, rtol=1e-11)


def test_an_ensemble_survives_the_death_of_a_worker(client):
    victims = list(client.run(os.getpid).values())[:1]

    def kill_one(done, total):
        if victims and done < total:
            os.kill(victims.pop(), signal.SIGKILL)

    spread = seirjax.ensemble(scheduler=client.scheduler.address, progress=kill_one, **OPTIONS)
    assert not victims
    pd.testing.assert_frame_equal(spread.members, seirjax.ensemble(**OPTIONS).members, rtol=1e-11)


def test_paused_workers_are_reported_and_late_ones_are_used(monkeypatch):
    workers = {"a": {"nthreads": 1, "status": "running", "memory_limit": 2**29}}
    cluster = parallel._Workers(SimpleNamespace(scheduler_info=lambda n_workers: {"workers": workers}))
    narrow = cluster.width()
    workers["b"] = workers["a"] | {"nthreads": 64}
    assert cluster.width() == 130 > narrow
    monkeypatch.setattr(parallel, "_PAUSED_SECONDS", 0)
    workers = {"a": workers["a"] | {"status": "paused"}}
    with pytest.raises(seirjax.SolveError, match=r"stalled.*0.5 GB"):
        cluster.width()
