"""What can be shown about GPUs and several devices, with or without a GPU."""

import json
import re

import jax
import numpy as np
import pytest

import seirjax
from seirjax.defaults.draft import prepare
from seirjax.ensembles import benchmark
from seirjax.infer import programs as infer_programs
from seirjax.kernels import blocks, chunks
from seirjax.kernels.job import EnsembleJob
from seirjax.machine import runtime
from seirjax.models.setup import describe
from seirjax.posterior.request import Request
from seirjax.solve.method import Method
from seirjax.transmission import Trigger

HAS_GPU = jax.default_backend() == "gpu"
OPTIONS = {"vary": {"r0": "uniform(1.5,4)"}, "disease": "covid-19", "population": 1e6, "members": 777}


def assert_no_host_callback(exported):
    assert exported.platforms == ("cuda",)
    assert not re.findall(r"custom_call @\S*callback|stablehlo\.(?:infeed|outfeed|send|recv)", exported.mlir_module())


def for_cuda(method, model="seir", transmission=None):
    job = EnsembleJob(describe(model, {"sigma": 0.2, "gamma": 0.2}, 1e6, {"I": 1}, transmission), {}, (), None, 180)
    return blocks.solve_blocks.export("cuda", job, method, False, 1, 1, {"r0": np.full((1, 2, 256), 2.0)}, np.int32(2))


@pytest.mark.parametrize("solver", ["rk4", "tsit5", "kvaerno5"])
def test_ensembles_lower_for_cuda(solver):
    assert_no_host_callback(for_cuda(Method(solver, forward=True)))


def test_stiff_members_with_a_trigger_lower_for_cuda():
    assert_no_host_callback(for_cuda(Method("rodas4", control="course"), transmission=Trigger("I", 100, 10, 0.2)))


def test_contacts_are_multiplied_at_full_precision():
    ages = seirjax.models.stratify(seirjax.models.seir(), seirjax.Strata("abcdef", range(1, 7)))
    products = re.findall(r"stablehlo\.dot_general.*", for_cuda(Method("rk4"), ages).mlir_module())
    assert products
    assert all("precision = [HIGHEST, HIGHEST]" in product for product in products)


@pytest.mark.parametrize("daily", [False, True])
@pytest.mark.parametrize("method", [Method("rk4"), Method("rodas4", control="course"), Method("kvaerno5")])
def test_a_gpu_is_never_given_a_small_block(method, daily):
    job = EnsembleJob(describe("seir", {}, 1e6), {}, (), None, 180)
    assert blocks.layout(job, method, daily, on_cpu=False).block >= 65_536
    assert blocks.layout(job, method, daily, on_cpu=False, members=10).block == 4096


def test_a_gpus_layout_and_check_give_the_cpus_members(monkeypatch):
    """The CPU stands in, by another name, so that the code that only a GPU reaches is run."""
    expected = seirjax.ensemble(**OPTIONS).members
    on_cpu = []

    def as_if_on_a_gpu(job, chosen, daily, float64, values):
        on_cpu.append(job.device == "cpu")
        with runtime.computing(float64=float64):
            return chunks.SolvedChunk(
                blocks.solve(values, job, chosen, daily), chunks.EnginePath("xla", "gpu", "a card")
            )

    usual = blocks.layout
    monkeypatch.setattr(
        blocks, "layout", lambda job, chosen, daily, on_cpu, *n: usual(job, chosen, daily, job.device, *n)
    )
    monkeypatch.setattr(chunks, "solve_chunk", as_if_on_a_gpu)
    for solver in ("auto", "tsit5"):
        on_cpu.clear()
        result = seirjax.ensemble(solver=solver, **OPTIONS)
        np.testing.assert_allclose(result.members["peak"], expected["peak"], rtol=1e-4)
        assert result.runs["all"].accuracy["checked"] > 64
        assert (on_cpu[0], on_cpu[-1]) == (False, True)
        assert "under XLA on a card." in " ".join(result.summary().split())


def test_one_epidemic_is_solved_on_the_cpu_unless_the_caller_has_chosen():
    first, second = jax.devices("cpu")[:2]
    with runtime.computing():
        assert runtime.default_device() == first
    with jax.default_device(second), runtime.computing():
        assert runtime.default_device() == second


def test_solvers_that_cannot_be_sharded_take_the_devices_in_turn(monkeypatch):
    used = []

    def noted(job, chosen, daily, devices, unroll, values, count):
        used.append(runtime.default_device())
        return values

    monkeypatch.setattr(blocks, "solve_blocks", noted)
    job = EnsembleJob(describe("seir", {}, 1e6), {}, (), None, 180, device="cpu")
    blocks.solve({"r0": np.ones(1024)}, job, Method("kvaerno5"), False)
    assert set(used) == set(jax.devices("cpu"))


def test_the_benchmark_that_users_send(cli, monkeypatch):
    monkeypatch.setattr(benchmark, "WORKLOADS", {"SEIR": benchmark.WORKLOADS["SEIR"]})
    done = cli("benchmark", "--scale", 0.001, "--device", "cpu")
    assert done.status == 0
    assert re.search(r"SEIR +4,194 +[\d,]+ +[\d.]+ s +\de-0[5-9]  native", done.out)
    assert jax.__version__ in done.out


def test_the_loss_gradient_lowers_for_cuda(wave):
    density = prepare(Request.of(wave.frame, **wave.options)).density
    assert_no_host_callback(
        infer_programs.descend.xla.export(
            "cuda", density, np.zeros(1), np.zeros(density.size), np.eye(density.size), np.array(0.1), np.array(9)
        )
    )


@pytest.mark.parametrize("devices", [1, 4])
def test_sharding_changes_nothing(python, devices):
    done = python(
        "-c",
        f"import seirjax, jax; seirjax.configure(host_devices={devices}); assert len(jax.devices('cpu')) == {devices}\n"
        f"print(seirjax.ensemble(device='cpu', engine='xla', **{OPTIONS}).members['peak'].tolist())",
    )
    assert done.returncode == 0, done.stderr
    np.testing.assert_allclose(
        json.loads(done.stdout), seirjax.ensemble(device="cpu", **OPTIONS).members["peak"], rtol=1e-11
    )


@pytest.mark.skipif(HAS_GPU, reason="there is a GPU")
def test_asking_for_an_absent_gpu(cli):
    done = cli("simulate", "--population", 1e6, "--disease", "sars", "--set", "r0=2", "--device", "gpu")
    assert (done.status, "found no GPU" in done.err) == (2, True)


@pytest.mark.gpu
@pytest.mark.skipif(not HAS_GPU, reason="there is no GPU")
def test_a_gpu_agrees_with_the_cpu(wave):
    peaks = [seirjax.ensemble(device=device, **OPTIONS).members["peak"] for device in ("cpu", "gpu")]
    np.testing.assert_allclose(*peaks, rtol=1e-9)
    curves = [seirjax.fit(wave.frame, device=device, **wave.options).rt["estimate"] for device in ("cpu", "gpu")]
    np.testing.assert_allclose(*curves, rtol=1e-3)
