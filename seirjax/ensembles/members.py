"""Each member's parameters. They depend on the seed alone, never on how the work is divided."""

import math
import mmap
import shutil
import tempfile
import warnings
import weakref
from collections.abc import Callable, Collection, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from jaxtyping import Float, Int, Shaped
from numpy.typing import ArrayLike, DTypeLike

from seirjax.distributions import Distribution
from seirjax.ensembles.options import MAX_MEMBERS
from seirjax.errors import InputError, whole_number
from seirjax.findings import Finding
from seirjax.kernels.draws import stream_seed
from seirjax.machine import memory, runtime
from seirjax.models.parameters import dimension_of
from seirjax.native.kernel import Columns
from seirjax.surveillance.side_tables.members import ParameterTable, read_members

_IN_MEMORY = 6_000_000  # members; longer columns live in temporary files
_BYTES_A_MEMBER = 400  # allowed for, where memory is short: a dozen columns, in a quarter of it
_PAGE = 1 << 17  # members drawn at once: with fewer, threads wait for Python's lock, and with more, for memory
_THREADS_PART = 1 << 19
_FROM_NORMAL = ("normal", "lognormal")

_mapped: weakref.WeakSet[mmap.mmap] = weakref.WeakSet()


def _most_in_memory() -> int:
    return min(_IN_MEMORY, int(memory.available() / _BYTES_A_MEMBER))


def check_room(members: int, columns: int) -> None:
    needed, folder = 8 * members * columns, tempfile.gettempdir()
    if members > _most_in_memory() and needed > (free := shutil.disk_usage(folder).free):
        raise InputError(
            f"{members:,} members need {needed / 1e9:,.0f} GB of temporary files, and {folder} has "
            f"{free / 1e9:,.0f} GB free. Set TMPDIR, or run {max(free // (8 * columns), _most_in_memory()):,} at most."
        )


def column(length: int, dtype: DTypeLike = float) -> Shaped[np.ndarray, " length"]:
    if length <= _most_in_memory():
        return np.empty(length, dtype)
    with tempfile.TemporaryFile() as file:
        try:
            zeros = bytes(_PAGE * np.dtype(dtype).itemsize)
            for _ in range(math.ceil(length / _PAGE)):  # written out, as a sparse file would crash on a full disk
                file.write(zeros)
            file.flush()
        except OSError:
            raise InputError(
                f"There is no room for {length:,} members in {tempfile.gettempdir()}. Set TMPDIR, or run fewer."
            ) from None
        _mapped.add(mapping := mmap.mmap(file.fileno(), 0))
        return np.frombuffer(mapping, dtype, length)


def let_go() -> None:
    """Give back the memory of the columns that live in files. What is used again is read again."""
    for mapping in list(_mapped) if hasattr(mmap, "MADV_DONTNEED") else ():
        mapping.madvise(mmap.MADV_DONTNEED)


def taken(columns: Columns, rows: slice | Int[np.ndarray, " rows"]) -> Columns:
    """A few rows far apart would bring in the whole of every file."""
    found = {}
    for name, values in columns.items():
        found[name] = values[rows]
        let_go()
    return found


def sobol_levels(dimensions: int, seed: int) -> Callable[[int], Float[np.ndarray, "dimensions points"]]:
    """A function giving the next n points of a scrambled Sobol sequence."""
    from scipy.stats import qmc

    engine = qmc.Sobol(dimensions, seed=seed)

    def draw(count: int) -> Float[np.ndarray, "dimensions points"]:
        with warnings.catch_warnings(action="ignore"):  # it prefers powers of two
            return engine.random(count).T + 2.0**-31  # half its resolution, so that no level is 0

    return draw


def sampled(vary: Mapping[str, Distribution], count: int, sampling: str, seed: int) -> Columns:
    columns = {name: column(count) for name in vary}
    if sampling == "sobol" and vary:
        sobol = sobol_levels(len(vary), seed)
        for page in _pages(0, count):
            for name, levels in zip(sorted(vary), sobol(page.stop - page.start), strict=True):
                columns[name][page] = vary[name].quantile(levels)
        return columns

    def fill(name: str, first: int, last: int) -> None:
        distribution, stream = vary[name], np.random.Generator(np.random.PCG64(stream_seed(seed, name)).advance(first))
        for page in _pages(first, last):
            size = page.stop - page.start
            if distribution.family in _FROM_NORMAL:
                columns[name][page] = distribution.from_normal(stream.standard_normal(size))
            else:
                columns[name][page] = distribution.quantile(stream.random(size))

    # A uniform number takes one step of its stream, so threads can start anywhere. A normal one may take several.
    part = {name: count if vary[name].family in _FROM_NORMAL else _THREADS_PART for name in vary}
    parts = [(name, at, min(at + part[name], count)) for name in vary for at in range(0, count, part[name])]
    with ThreadPoolExecutor(runtime.cores()) as threads:
        list(threads.map(lambda part: fill(*part), parts))
    return columns


def _pages(first: int, last: int) -> Iterator[slice]:
    for at in range(first, last, _PAGE):
        yield slice(at, min(at + _PAGE, last))
        let_go()


def _numbers(name: str, values: ArrayLike) -> Float[np.ndarray, " values"]:
    try:
        array = np.asarray(values, float)
    except (TypeError, ValueError):
        array = np.zeros(0)
    if array.ndim != 1 or not len(array):
        raise InputError(f"The values of {name} must be a list of numbers.")
    return array


def _rows_of(table: ParameterTable, known: Collection[str], findings: list[Finding]) -> Columns:
    if isinstance(table, Mapping):
        return {str(name): _numbers(str(name), values) for name, values in table.items()}
    return dict(read_members(table, {name: dimension_of(name) for name in known}, findings))


def listed(
    table: ParameterTable | None, grid: Mapping[str, ArrayLike] | None, known: Collection[str], findings: list[Finding]
) -> Columns:
    """The rows of a table, crossed with every combination of the grid's values. `known` are the parameters."""
    parts = [] if table is None else [_rows_of(table, known, findings)]
    if parts and len({len(values) for values in parts[0].values()}) != 1:
        raise InputError("The table of parameters needs columns of one length.")
    parts += [{name: _numbers(name, values)} for name, values in (grid or {}).items()]
    if len({name for part in parts for name in part}) < sum(map(len, parts)):
        raise InputError("A parameter is in both the table and the grid. Give it in one.")
    sizes = [len(next(iter(part.values()))) for part in parts]
    total = whole_number("The number of combinations", math.prod(sizes), 1, MAX_MEMBERS)
    return {
        name: values if len(parts) == 1 else _repeated(values, math.prod(sizes[i + 1 :]), total)
        for i, part in enumerate(parts)
        for name, values in part.items()
    }


def _repeated(values: Float[np.ndarray, " values"], each: int, total: int) -> Float[np.ndarray, " total"]:
    result = column(total)
    result.reshape(-1, len(values), each)[:] = values[:, None]
    return result


def cycled(columns: Columns, count: int) -> Columns:
    """The rows again and again, up to `count`."""
    return {
        name: values[:count] if len(values) >= count else np.resize(values, count) for name, values in columns.items()
    }
