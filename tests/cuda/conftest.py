import ctypes
import subprocess
import sys
from pathlib import Path

import jax
import pytest
from filelock import FileLock

from benchmarks import cards
from seirjax.cuda import driver

ROOT = Path(__file__).parents[2]
LIBRARY = ROOT / "build/stand-in/libcuda.so.1"


@pytest.fixture(scope="session")
def library():
    if sys.platform != "linux":
        pytest.skip("NVIDIA's bindings are not for this system")
    LIBRARY.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(LIBRARY.with_name("lock")):
        subprocess.run(["make", "-s", "stand-in", f"PYTHON={sys.executable}"], cwd=ROOT, check=True)
    return ctypes.CDLL(str(LIBRARY))


class StandIn:
    def __init__(self, library, folder, monkeypatch):
        self.library, self.folder, self._monkeypatch = library, folder, monkeypatch
        monkeypatch.setattr(driver, "_LIBRARY", str(LIBRARY))
        monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
        monkeypatch.setenv("LD_LIBRARY_PATH", str(LIBRARY.parent), prepend=":")
        self(log=folder / "log", ptx=folder)

    def __call__(self, **settings):
        """Change its settings, and begin again with cards that have not been used."""
        for name, value in settings.items():
            self._monkeypatch.setenv(f"STAND_IN_{name.upper()}", str(value))
        self.library.stand_in_reset()
        driver._survey.cache_clear()
        (self.folder / "log").unlink(missing_ok=True)

    def log(self, *kinds):
        return [entry for entry in cards.entries(self.folder / "log") if entry.what in kinds]


@pytest.fixture
def stand_in(library, tmp_path_factory, monkeypatch):
    platforms = jax.config.values["jax_platforms"]
    jax.config.update("jax_platforms", None)  # a command that ran in this process may have kept it to the CPU
    yield StandIn(library, tmp_path_factory.mktemp("stand-in"), monkeypatch)
    jax.config.update("jax_platforms", platforms)
    driver._survey.cache_clear()


@pytest.fixture
def card(request):
    """A real one under `pytest -m gpu`. Else the stand-in, and then ptxas too must accept every kernel that it ran."""
    if driver.survey().cards:
        yield
        return
    stand_in = request.getfixturevalue("stand_in")
    yield
    kernels = list(stand_in.folder.glob("*.ptx"))
    assert kernels
    for kernel in kernels:
        assert cards.assembled(kernel, cards.OLDEST).registers
