"""The layers of docs/architecture.md."""

import ast
import graphlib
import re
from collections import Counter

import pytest

WITHOUT_JAX = ("errors", "findings", "options", "surveillance", "literature", "records", "wording", "report")


@pytest.fixture
def layers(root):
    """Each package's place in the manual's table, read from top to bottom and left to right."""
    section = (root / "docs/architecture.md").read_text().partition("## Layers")[2].partition("\n## ")[0]
    names = [name for cell in re.findall(r"^\| (`.*?) \|", section, re.MULTILINE) for name in re.findall(r"\w+", cell)]
    return {name: position for position, name in enumerate([*names, "__main__", "__init__"])}


def imports(root):
    """Each import in the package: the file, the package that holds it, and the dotted name in parts."""
    for path in (root / "seirjax").rglob("*.py"):
        own = path.relative_to(root / "seirjax").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())):
            for alias in node.names if isinstance(node, ast.ImportFrom | ast.Import) else ():
                yield path, own, f"{getattr(node, 'module', '')}.{alias.name}".strip(".").split(".")


def test_every_package_has_a_layer(root, layers):
    sources = (root / "seirjax").rglob("*.py")
    assert {path.relative_to(root / "seirjax").parts[0].removesuffix(".py") for path in sources} == layers.keys()


def test_imports_point_one_way(root, layers):
    for path, own, (top, *rest) in imports(root):
        if top == "seirjax" and rest[0] != "__version__":
            assert layers[rest[0]] <= layers[own], path


def test_no_modules_import_each_other_in_a_circle(root):
    """Imports inside functions and for type checking count too."""

    def module(parts):
        return next((name for n in (0, 1) if (name := "/".join(parts[: len(parts) - n])) in needs), None)

    needs = {path.relative_to(root).with_suffix("").as_posix(): set() for path in (root / "seirjax").rglob("*.py")}
    for path, _, parts in imports(root):
        needs[path.relative_to(root).with_suffix("").as_posix()] |= {module(parts)} - {None}
    assert sum(map(len, needs.values())) > 1000
    graphlib.TopologicalSorter(needs).prepare()  # a CycleError names the circle


def test_only_commands_and_what_a_user_displays_know_of_reports(root):
    for path, own, parts in imports(root):
        if parts[:2] == ["seirjax", "report"]:
            assert own in ("report", "study", "cli") or path.stem.endswith(("result", "simulation", "model")), path


def test_no_two_classes_have_one_name(root):
    trees = (ast.parse(path.read_text()) for path in (root / "seirjax").rglob("*.py"))
    names = Counter(node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    assert not [name for name, times in names.items() if times > 1]


def test_no_cached_property_locks_a_whole_class(root):
    for path, own, name in imports(root):
        assert name != ["functools", "cached_property"] or own == "lazy", path


def test_heavy_libraries_stay_in_their_packages(root):
    for path, own, (top, *_) in imports(root):
        assert top != "diffrax" or own == "solve", path
        assert top not in ("optax", "blackjax") or own in ("infer", "control"), path
        assert top not in ("jax", "equinox") or own not in WITHOUT_JAX, path
