"""Writing results so that nothing is lost: a folder changes only once all its new files are whole."""

import contextlib
import json
import math
import os
import re
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from filelock import FileLock

from seirjax.errors import InputError

FORMAT = 1
Json = Any
"""What a JSON or TOML file holds. Its shape is known only to whoever wrote it."""
Cell = TypeVar("Cell")

_MANIFEST = ".seirjax-files.json"
_LOCK = ".seirjax-lock"
_DRAFT = ".seirjax-draft-"


def own_files(folder: Path) -> set[str]:
    """The files in a folder that seirjax wrote, which are the only ones it will replace or remove."""
    try:
        names = json.loads((folder / _MANIFEST).read_text(encoding="utf-8"))["files"]
        return {name for name in names if Path(name).name == name}
    except (OSError, ValueError, KeyError, TypeError):
        return set()


def check_writable(folder: str | Path) -> None:
    """Fail before a long run rather than after it."""
    existing = next(path for path in (Path(folder), *Path(folder).absolute().parents) if os.path.exists(path))
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"Cannot write to {folder}: {existing} is not a writable folder. Choose another --out.")


@contextlib.contextmanager
def writing(folder: str | Path) -> Iterator[Path]:
    """A draft folder whose files replace the earlier results in `folder` when the block ends without error."""
    folder = Path(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder / _LOCK):
            for abandoned in folder.glob(f"{_DRAFT}*"):
                shutil.rmtree(abandoned, ignore_errors=True)
            with tempfile.TemporaryDirectory(prefix=_DRAFT, dir=folder) as name:
                yield Path(name)
                _publish(Path(name), folder)
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror or error}. Earlier results there are unchanged. "
            "Free some space or choose another --out."
        ) from None


def _publish(draft: Path, folder: Path) -> None:
    new, old = {path.name for path in draft.iterdir()}, own_files(folder)
    if foreign := sorted(name for name in new - old if os.path.lexists(folder / name)):
        raise InputError(
            f"{folder / foreign[0]} exists and seirjax did not write it. Move it, or choose another --out."
        )
    if "draws.parquet" in old - new:
        raise InputError(f"{folder} holds a fit, which these results would replace. Choose another --out.")
    # Both lists are on disk before anything moves, so a full disk cannot stop the move half way.
    write_json(draft / "during", {"files": sorted(new | old)})
    write_json(draft / "after", {"files": sorted(new)})
    with _uninterrupted():
        os.replace(draft / "during", folder / _MANIFEST)
        for name in sorted(new, key=lambda name: name == "summary.json"):
            os.replace(draft / name, folder / name)
        for name in old - new:
            (folder / name).unlink(missing_ok=True)
        os.replace(draft / "after", folder / _MANIFEST)


@contextlib.contextmanager
def _uninterrupted() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    previous = signal.signal(signal.SIGINT, lambda number, _: held.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
    if held:
        signal.raise_signal(signal.SIGINT)


def plain(value: object) -> Json:
    """The value in strict JSON's types; what is not finite becomes None."""
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if hasattr(value, "__array__"):
        return plain(np.asarray(value).tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_json(path: Path, content: Mapping[str, object]) -> None:
    text = json.dumps({"format": FORMAT} | plain(content), indent=1, allow_nan=False, ensure_ascii=False)
    path.write_text(text + "\n", encoding="utf-8")


def read_json(path: Path) -> Json:
    """What `write_json` wrote, if this release can read its format."""
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
        version = content.pop("format")
    except (OSError, ValueError, KeyError, AttributeError, TypeError):
        raise InputError(f"{path.parent} holds no readable {path.name}. Give a folder written by seirjax.") from None
    if version != FORMAT:
        raise InputError(f"{path} has format {version}, and this seirjax reads format {FORMAT}. Upgrade seirjax.")
    return content


def harmless(cell: Cell) -> Cell | str:
    """Text that a spreadsheet would run as a formula gets the apostrophe that keeps it text."""
    return f"'{cell}" if isinstance(cell, str) and re.match(r"'*\s*[=+\-@\t\r]", cell) else cell


def _restored(cell: Cell) -> Cell | str:
    return cell[1:] if isinstance(cell, str) and re.match(r"'+\s*[=+\-@\t\r]", cell) else cell


def write_csv(path: Path, frame: pd.DataFrame) -> None:
    texts = {name: frame[name].map(harmless) for name in frame if frame[name].dtype.kind == "O"}
    frame.assign(**texts).rename(columns=harmless).to_csv(path, index=False, lineterminator="\n")


def read_csv(path: Path, texts: tuple[str, ...] = ()) -> pd.DataFrame:
    """The inverse of `write_csv`. Columns in `texts` stay text even if they look like numbers."""
    frame = pd.read_csv(
        path,
        keep_default_na=False,
        na_values=[""],
        dtype=dict.fromkeys(texts, str),
    )
    return frame.assign(**{name: frame[name].map(_restored) for name in texts if name in frame})
