"""Whatever a driver or a card does, the numbers are the CPU's and the cause is given."""

import json
import signal
import sys
import time
from types import SimpleNamespace

import jax.numpy as jnp
import pytest

from seirjax.cuda import driver, kernel, launch_size, program
from seirjax.cuda.lowering import LoweringError
from seirjax.ensembles import result as result_module
from seirjax.kernels import chunks, placement, sizes
from seirjax.machine import runtime
from seirjax.transmission import Function
from tests.cuda.test_ensembles import PLAIN, assert_same
from tests.ensembles.test_paths import engines

MEMBERS = 3000
EPIDEMIC = [
    "ensemble",
    "--population",
    1e6,
    "--disease",
    "covid-19",
    "--vary",
    "r0=uniform(1.5,4)",
    "--figures",
    "none",
]


@pytest.fixture(scope="module")
def expected():
    return PLAIN(members=MEMBERS, device="cpu")


def said(result):
    return " ".join(result.summary().split())


@pytest.mark.parametrize("cause", ["is not installed", "shows no GPU", "stub"])
def test_with_no_gpu_asking_for_one_is_an_error_and_the_default_is_the_cpu(stand_in, monkeypatch, cli, cause):
    stand_in(**{"fault": "cuInit 34"} if cause == "stub" else {"cards": 0})
    if cause == "is not installed":
        monkeypatch.setattr(driver, "_LIBRARY", "no driver")
    done = cli(*EPIDEMIC, "--device", "gpu")
    assert done.status == 2
    assert all(
        part in " ".join(done.err.split()) for part in ("found no GPU", cause.replace("stub", "no GPU"), "--device cpu")
    )
    result = PLAIN(members=100)
    assert (engines(result), result.warnings) == (["native"], [])


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"version": 11040}, "driver is for CUDA 11.4"),
        ({"capability": 37}, "compute capability is 3.7"),
        ({"fault": "cuInit 803"}, "CUDA_ERROR_SYSTEM_DRIVER_MISMATCH"),
        ({"fault": "cuInit 7777"}, "cuInit could not be used"),
        ({"fault": "cuDevicePrimaryCtxRetain 46"}, "CUDA_ERROR_DEVICE_UNAVAILABLE"),
        ({"fault": "cuModuleLoadDataEx 218"}, "CUDA_ERROR_INVALID_PTX"),
        ({"fault": "cuModuleGetFunction 500"}, "CUDA_ERROR_NOT_FOUND"),
        ({"fault": "cuStreamCreate 999"}, "cuStreamCreate gave CUDA_ERROR_UNKNOWN"),
        ({"memory": 1000}, "cuMemAlloc gave CUDA_ERROR_OUT_OF_MEMORY"),
        ({"fault": "cuMemAllocHost 2"}, "cuMemAllocHost gave CUDA_ERROR_OUT_OF_MEMORY"),
        ({"fault": "cuLaunchKernel 2"}, "cuLaunchKernel gave CUDA_ERROR_OUT_OF_MEMORY"),
        ({"fault": "cuLaunchKernel 701"}, "CUDA_ERROR_LAUNCH_OUT_OF_RESOURCES"),
        ({"fault": "cuMemcpyDtoHAsync 1"}, "cuMemcpyDtoHAsync gave CUDA_ERROR_INVALID_VALUE"),
        ({"fault": "kernel 719"}, "CUDA_ERROR_LAUNCH_FAILED"),
        ({"fault": "kernel 700 3"}, "CUDA_ERROR_ILLEGAL_ADDRESS"),
        ({"watchdog": 1e-9}, "CUDA_ERROR_LAUNCH_TIMEOUT"),
        ({"fault": "results 1"}, "differed from the CPU's"),
        ({"fault": "results 1 3"}, "differed from the CPU's"),
    ],
    ids=str,
)
def test_the_cpu_takes_over_and_says_why(stand_in, expected, settings, cause):
    stand_in(**settings)
    result = PLAIN(members=MEMBERS, device="gpu")
    assert_same(result, expected)
    (path,) = result.runs["all"].accuracy["paths"]
    assert (path["engine"], path["members"], cause in path["reason"]) == ("native", MEMBERS, True)
    assert [cause in finding.text for finding in result.findings if finding.code == "gpu_not_used"] == [True]
    assert "not on a GPU, because" in said(result)


def test_a_driver_with_no_bindings(stand_in, monkeypatch):
    driver._bindings.cache_clear()
    monkeypatch.setitem(sys.modules, "cuda.bindings", None)
    assert "cuda-bindings could not be imported" in PLAIN(members=100, device="gpu").warnings[0]


def test_a_card_that_fails_late_keeps_its_members_and_one_that_errs_late_loses_them(stand_in, monkeypatch):
    monkeypatch.setattr(sizes, "_CARD_CHUNKS_AT_ONCE", 1)
    options = {"members": 6000, "process": "stochastic", "days": 20}
    monkeypatch.setattr(sizes, "_CARD_CHANCE_MEMBERS", 1000)
    expected = PLAIN(device="cpu", **options)
    for fault, ways in (("kernel 719 12", {"cuda", "native"}), ("results 1 12", {"native"})):
        stand_in(fault=fault)
        result = PLAIN(device="gpu", **options)
        assert_same(result, expected)
        assert set(engines(result)) == ways
        assert sum(path["members"] for path in result.runs["all"].accuracy["paths"]) == 6000
        assert result.warnings[:-1] == expected.warnings
        assert "only time was lost" in result.warnings[-1]


@pytest.mark.parametrize(("fault", "outcome"), [("kernel 719", "only time was lost"), ("results 1", "may be wrong")])
def test_a_fault_in_the_bands_is_reported_too(stand_in, expected, monkeypatch, tmp_path, fault, outcome):
    result = PLAIN(members=MEMBERS, device="gpu")
    assert "set aside" not in said(result)
    monkeypatch.setenv("STAND_IN_FAULT", fault)
    with pytest.warns(UserWarning, match=outcome):
        result.save(tmp_path / "out", figures=None)
    assert_same(result, expected)
    (text,) = json.loads((tmp_path / "out/summary.json").read_text())["warnings"]
    assert outcome in text


def test_the_command_solves_all_again_if_a_card_errs_in_the_bands(stand_in, cli, monkeypatch, tmp_path, recwarn):
    def in_error(run, usual=result_module._bands):
        monkeypatch.setenv("STAND_IN_FAULT", "results 1")
        return usual(run)

    monkeypatch.setattr(result_module, "_bands", in_error)
    assert cli(*EPIDEMIC, "--out", "out").status == 0
    saved = json.loads((tmp_path / "out/summary.json").read_text())
    assert [path["engine"] for path in saved["scenarios"]["all"]["accuracy"]["paths"]] == ["native"]
    assert ["only time was lost" in text for text in saved["warnings"]] == [True]
    assert not [own for own in recwarn if "set aside" in str(own.message)]


@pytest.mark.parametrize(
    ("fault", "remedy"),
    [("cuInit 803", "restart the machine"), ("cuMemAlloc 2", "nvidia-smi"), ("cuMemAllocHost 2", "host's memory")],
)
def test_a_warning_gives_the_remedy(stand_in, fault, remedy):
    stand_in(fault=fault)
    assert remedy in PLAIN(members=100).warnings[0]


@pytest.mark.parametrize(
    "fault", ["kernel 719 2 1", "results 1 2 1", "cuModuleLoadDataEx 218 1 1", "cuDevicePrimaryCtxRetain 46 1 1"]
)
def test_one_card_of_two_fails(stand_in, expected, fault):
    stand_in(cards=2, fault=fault)
    result = PLAIN(members=MEMBERS, device="gpu")
    assert_same(result, expected)
    assert [path["hardware"] for path in result.runs["all"].accuracy["paths"]] == ["1 x Stand-in for a card"]
    assert [text[:5] for text in result.warnings] == ["GPU 1"]


@pytest.mark.parametrize("streams", [1, 3])
def test_blocks_shrink_to_the_memory_that_is_free(stand_in, expected, streams):
    stand_in(memory=streams * 500_000)  # for 64 members' daily values on so many
    result = PLAIN(members=MEMBERS, device="gpu")
    assert_same(result, expected)
    assert (engines(result), result.warnings) == (["cuda"], [])


@pytest.mark.parametrize("on_a_core", [1e-5, 1e-4, 1e-3, 0.03])
def test_a_launch_is_sized_for_the_slowest_card_that_has_a_watchdog(on_a_core):
    watched, free = (
        launch_size.LaunchSizer(SimpleNamespace(multiprocessors=20, has_watchdog=has)) for has in (True, False)
    )
    rounds = watched.most_members(on_a_core) / 20 / 64
    assert 0.1 < rounds * 32 * on_a_core <= 1
    assert free.most_members(on_a_core) >= 8 * 20 * 64
    watched.learn(20 * 64, on_a_core, 5)
    assert watched.most_members(on_a_core) == 20 * 64
    assert (watched.most_members(0.04), free.most_members(1e3)) == (0, 8 * 20 * 64)


def test_a_watched_card_gets_short_launches_or_none(stand_in, expected, monkeypatch):
    stand_in(watchdog=100)
    monkeypatch.setattr(launch_size, "_WATCHED", 0)
    monkeypatch.setattr(launch_size, "_LONGEST_WATCHED", 1e9)
    assert_same(PLAIN(members=MEMBERS, device="gpu"), expected)
    assert max(launch.amount for launch in stand_in.log("end")) == 2 * 64
    stand_in()
    monkeypatch.setattr(launch_size, "_LONGEST_WATCHED", 0)
    assert "watchdog might kill" in PLAIN(members=MEMBERS, device="gpu").warnings[0]
    assert not stand_in.log("begin")


def test_what_has_no_kernel_runs_elsewhere_and_says_why(stand_in, monkeypatch):
    form = Function(lambda t: 1 + 0.1 * jnp.arctan(t / 50))
    assert "under XLA on the CPU, not as native code, because it uses JAX's 'atan'" in said(
        PLAIN(members=50, transmission=form, device="gpu")
    )

    def aborts(text):
        raise LoweringError("LLVM gave up")

    monkeypatch.setattr(kernel, "ptx_of", aborts)
    monkeypatch.setattr(kernel, "_kernels", {})
    monkeypatch.setattr(runtime, "_cache_folder", None)
    assert "not on a GPU, because LLVM gave up" in said(PLAIN(members=50, device="gpu"))


def test_xla_gets_a_card_for_what_has_no_kernel_but_not_one_that_has_failed(stand_in, monkeypatch):
    """The CPU stands in for JAX's GPU."""
    usual = runtime.devices
    monkeypatch.setattr(runtime, "devices", lambda kind=None: usual("cpu" if kind == "gpu" else kind))
    monkeypatch.setattr(placement.Placement, "is_xla_on_cpu", property(lambda own: own.for_xla != "gpu"))
    asked, under_xla = [], chunks._under_xla
    monkeypatch.setattr(chunks, "_under_xla", lambda *given: asked.append(given[1].device) or under_xla(*given))
    PLAIN(members=50, solver="tsit5", device="gpu")
    assert asked[0] == "gpu"
    asked.clear()
    stand_in(fault="kernel 719")
    PLAIN(members=50, device="gpu")
    PLAIN(members=50, solver="tsit5", device="gpu")
    assert set(asked) == {"cpu"}


def test_after_ctrl_c_in_python_the_card_stops_and_can_be_used_again(stand_in, expected, monkeypatch):
    def interrupt(done, total):
        raise KeyboardInterrupt

    monkeypatch.setattr(sizes, "_CARD_VALUES", 50_000)
    with pytest.raises(KeyboardInterrupt):
        PLAIN(members=2_000_000, device="gpu", block=program.FIRST_BLOCK, progress=interrupt)
    assert_same(PLAIN(members=MEMBERS, device="gpu"), expected)
    assert (
        sum(launch.amount for launch in stand_in.log("begin")) < 175_000
    )  # not even the chunks that had been given out


@pytest.mark.long
def test_ctrl_c_ends_the_command_in_the_middle_of_a_launch(stand_in, python, tmp_path):
    process = python("-m", "seirjax", *EPIDEMIC, "--members", 5_000_000, "--device", "gpu", wait=False)
    while process.poll() is None and not any(launch.amount > 20_000 for launch in stand_in.log("begin")):
        time.sleep(0.05)
    process.send_signal(signal.SIGINT)
    _, err = process.communicate(timeout=60)
    assert (process.returncode, err.strip()) == (130, "Interrupted. Earlier results are unchanged.")
    assert not (tmp_path / "seirjax-out/ensemble/summary.json").exists()
