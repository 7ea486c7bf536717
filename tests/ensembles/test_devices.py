"""What can be shown about GPUs and several devices, with or without a GPU."""

import json
import re

import jax
import numpy as np
import pytest

import seirjax
from seirjax.infer import programs as infer_programs
from seirjax.kernels import blocks
from seirjax.kernels.member import Job
from seirjax.models.setup import describe
from seirjax.posterior.prepare import prepare
from seirjax.posterior.request import Request
from seirjax.solve.method import Method

HAS_GPU = jax.default_backend() == "gpu"
OPTIONS = {"vary": {"r0": "uniform(1.5,4)"}, "disease": "covid-19", "population": 1e6, "members": 777}


def assert_no_host_callback(exported):
    assert exported.platforms == ("cuda",)
    assert not re.findall(r"custom_call @\S*callback|stablehlo\.(?:infeed|outfeed|send|recv)", exported.mlir_module())


@pytest.mark.parametrize("solver", ["rk4", "tsit5", "kvaerno5"])
def test_ensembles_lower_for_cuda(solver):
    job = Job(describe("seir", {"sigma": 0.2, "gamma": 0.2}, 1e6, {"I": 1}), {}, (), None, 180)
    arguments = (job, Method(solver, forward=True), False, 1, {"r0": np.full((1, 2, 256), 2.0)}, np.int32(2))
    assert_no_host_callback(blocks.solve_blocks.export("cuda", *arguments))


def test_the_loss_gradient_lowers_for_cuda(wave):
    problem = prepare(Request.of(wave.frame, **wave.options)).problem
    assert_no_host_callback(
        infer_programs.descend.export(
            "cuda", problem, np.zeros(problem.size), np.eye(problem.size), np.array(0.1), np.array(9)
        )
    )


@pytest.mark.parametrize("devices", [1, 4])
def test_sharding_changes_nothing(python, devices):
    done = python(
        "-c",
        f"import seirjax, jax; seirjax.configure(host_devices={devices}); assert len(jax.devices('cpu')) == {devices}\n"
        f"print(seirjax.ensemble(device='cpu', **{OPTIONS}).members['peak'].tolist())",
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
