"""Whole ensembles on a card against the CPU, whose own answers other tests hold to scipy."""

import json
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import seirjax
from benchmarks.cards import KINDS
from seirjax.cuda import program
from seirjax.ensembles import benchmark
from seirjax.kernels import chunks
from seirjax.kernels.draws import NUMBER
from seirjax.machine.programs import replaced
from seirjax.solve.method import Method
from seirjax.solve.stochastic.process import StochasticSettings
from seirjax.solve.stochastic.streams import key_of
from tests.ensembles.test_paths import FORMS, engines, random_job

PLAIN = KINDS["SEIR"]


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found.members, expected.members, check_exact=True)
    pd.testing.assert_frame_equal(found.bands, expected.bands, check_exact=True)


@pytest.mark.gpu
@pytest.mark.parametrize("kind", [pytest.param(kind, marks=[pytest.mark.long] * (kind != "SEIR")) for kind in KINDS])
def test_every_kind_gives_the_cpus_members_and_bands(card, kind):
    found, expected = (KINDS[kind](members=700, device=device) for device in ("gpu", "cpu"))
    assert_same(found, expected)
    assert (engines(found), engines(expected), found.warnings) == (["cuda"], ["native"], expected.warnings)
    assert found.runs["all"].accuracy | {"paths": None} == expected.runs["all"].accuracy | {"paths": None}


@pytest.mark.gpu
@pytest.mark.parametrize("seed", [pytest.param(seed, marks=[pytest.mark.long] * (seed > 2)) for seed in range(27)])
def test_random_models_give_the_cpus_bits(card, seed):
    job, values = random_job(seed, members=program.FIRST_BLOCK + 150)
    method = [Method("rk4"), Method("rk4", pieces=np.int32(2)), Method("rodas4", control="course", rtol=1e-4)][seed % 3]
    daily, float64 = seed % 4 == 1, seed % 5 != 0
    if seed % 6 == 4:
        job = replaced(job, gradients=(("peak", "a"), ("final_size", "day")))
    elif seed % 3 == 0 and float64 and seed > len(FORMS):
        job = replaced(job, stochastic=StochasticSettings(key_of(seed), np.array(0.005), np.array(1e6)))
        values[NUMBER] = np.arange(len(values["a"]), dtype=np.uint32)
    found, expected = (
        chunks.solve_chunk(replaced(job, device=d), method, daily, float64, values) for d in ("gpu", "cpu")
    )
    assert (found.path.engine, list(found.faults)) == ("cuda", [])
    assert found.found.keys() == expected.found.keys()
    for name, column in expected.found.items():
        np.testing.assert_array_equal(found.found[name], column, name)
    assert daily or found.found["ok"].any()


def test_the_command_with_nothing_but_the_library_on_its_path(stand_in, python, tmp_path):
    epidemic = "--population 1e6 --disease covid-19 --vary r0=uniform(1.5,4) --sampling device --figures none"
    done = python("-m", "seirjax", "ensemble", *epidemic.split(), "--device", "gpu", "--out", "out")
    assert done.returncode == 0, done.stderr
    assert "They ran as one CUDA kernel on 1 x Stand-in for a card." in " ".join(done.stdout.split())
    assert "CUDA kernel" in (tmp_path / "out/report.html").read_text()
    accuracy = json.loads((tmp_path / "out/summary.json").read_text())["scenarios"]["all"]["accuracy"]
    assert accuracy["paths"] == [
        {"engine": "cuda", "hardware": "1 x Stand-in for a card", "reason": None, "members": 1000}
    ]
    assert accuracy["checked"] > 64


def test_a_block_is_one_copy_in_one_launch_and_one_copy_out(stand_in):
    PLAIN(members=9000, sampling="device", device="gpu", block=1024)
    steps = stand_in.log("in", "begin", "out")
    for stream in {step.stream for step in steps}:
        own = [step.what for step in steps if step.stream == stream]
        assert own == ["in", "begin", "out"] * (len(own) // 3)
    threads = [step.amount for step in stand_in.log("begin")]
    assert (threads[0], max(threads)) == (program.FIRST_BLOCK, 1024)
    assert min(copy.amount for copy in stand_in.log("in")) < 1024 * 8  # members' numbers go in, and not their values
    assert len({step.stream for step in steps}) == 3


@pytest.mark.parametrize("block", [None, 100])
def test_two_cards_share_the_members_and_change_nothing(stand_in, block):
    stand_in(cards=2)
    found = PLAIN(members=5001, block=block, keep=3)
    assert_same(found, PLAIN(members=5001, device="cpu", keep=3))
    assert "2 x Stand-in" in found.runs["all"].accuracy["paths"][0]["hardware"]
    shares = [sum(launch.amount for launch in stand_in.log("end") if launch.card == card) for card in (0, 1)]
    assert min(shares) > 2 * program.FIRST_BLOCK


def test_one_block_is_copied_while_another_is_solved(stand_in):
    PLAIN(members=100_000, device="gpu", block=8192)
    running, overlaps = 0, 0
    for step in stand_in.log("in", "begin", "end", "out"):
        running += (step.what == "begin") - (step.what == "end")
        overlaps += step.what in ("in", "out") and running > 0
    assert overlaps


def test_two_threads_at_once(stand_in):
    with ThreadPoolExecutor(2) as threads:
        found = list(threads.map(lambda seed: PLAIN(members=4000, seed=seed, device="gpu"), (1, 2)))
    for seed, result in enumerate(found, 1):
        assert engines(result) == ["cuda"]
        assert_same(result, PLAIN(members=4000, seed=seed, device="cpu"))


def test_nothing_piles_up_on_a_card(stand_in):
    for members in (300, 900, 2700, 8100, 300):
        PLAIN(members=members, device="gpu")
    kernels, streams = len(stand_in.log("load")), 3
    assert stand_in.library.stand_in_reset() == 2 * kernels + 4 * streams  # each has an event and two memories


def test_asking_for_the_cpu_opens_no_card(stand_in):
    assert engines(PLAIN(members=100, device="cpu")) == ["native"]
    assert engines(PLAIN(members=100, engine="xla")) == ["xla"]
    seirjax.simulate(r0=2, population=1e6, disease="covid-19")
    assert not stand_in.log("open")


def test_devices_and_the_benchmark_name_the_card(stand_in, cli, monkeypatch):
    stand_in(cards=2)
    assert re.search(r"cuda 1: Stand-in for a card\n(.|\n)*use 2 GPU", cli("devices").out)
    monkeypatch.setattr(benchmark, "WORKLOADS", {"SEIR": PLAIN})
    done = cli("benchmark", "--scale", 0.0002)
    assert re.search(r"SEIR +839 .* cuda, 2 x Stand-in for a card\n +839 .* native", done.out)
    assert "install the cuda extra" in done.out


@pytest.mark.long
def test_a_clusters_workers_use_all_their_cards(stand_in):
    distributed = pytest.importorskip("distributed")
    stand_in(cards=2)
    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        stand_in(cards=0)  # for this process alone, since the worker has started
        found = PLAIN(members=5000, device="gpu", scheduler=cluster.scheduler_address)
    assert found.runs["all"].accuracy["paths"][0]["hardware"] == "2 x Stand-in for a card"
    assert {launch.card for launch in stand_in.log("end")} == {0, 1}
    assert_same(found, PLAIN(members=5000, device="cpu"))
