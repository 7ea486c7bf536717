"""Every sh, python and toml block in the manual is run. Blocks marked text need something that CI lacks."""

import doctest
import importlib
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [
    ROOT / "README.md",
    *sorted((ROOT / "docs").glob("*.md")),
    ROOT / "calibration/README.md",
    ROOT / "data/README.md",
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_examples_run_and_links_lead_somewhere(page, cli, wave, tmp_path):
    for folder in ("calibration", "data"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    wave.frame.to_csv("cases.csv", index=False)
    pd.concat([wave.frame.assign(region=name, people=5e6) for name in ("North", "South")]).to_csv(
        "regions.csv", index=False
    )
    text, namespace = page.read_text(), {}
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        if language == "python":
            exec(block, namespace)
        elif language == "toml":
            Path(re.match(r"# (\S+\.toml)", block)[1]).write_text(block)
        elif language == "sh":
            for program, *arguments in (
                shlex.split(line, comments=True) for line in block.replace("\\\n", " ").splitlines()
            ):
                done = cli(*arguments)
                assert (program, done.status) == ("seirjax", 0), done.err
    assert not [link for link in re.findall(r"\]\((?!http)([^)#]+)", text) if not (page.parent / link).exists()]


def test_docstring_examples():
    paths = [path.relative_to(ROOT) for path in (ROOT / "seirjax").rglob("*.py") if ">>>" in path.read_text()]
    results = [doctest.testmod(importlib.import_module(".".join(path.with_suffix("").parts))) for path in paths]
    assert sum(result.failed for result in results) == 0 < sum(result.attempted for result in results)
