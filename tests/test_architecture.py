import ast

LAYERS = [
    "errors",
    "machine",
    "distributions transmission literature surveillance",
    "report",
    "models",
    "solve",
    "kernels analysis observe infer",
    "fitting",
    "forecasting ensembles",
    "study",
    "cli",
    "__main__",
]


def test_imports_point_one_way(root):
    level = {name: position for position, names in enumerate(LAYERS) for name in names.split()}
    for path in (root / "seirjax").rglob("*.py"):
        own = path.relative_to(root / "seirjax").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())):
            if own != "__init__" and isinstance(node, ast.ImportFrom | ast.Import):
                for alias in node.names:
                    top, *rest = f"{getattr(node, 'module', '')}.{alias.name}".strip(".").split(".")
                    assert top != "diffrax" or own == "solve", path
                    assert (
                        top != "seirjax"
                        or rest[0] in (own, "__version__")
                        or level[rest[0]] < level[own]
                        or not level[own]
                    ), path
