"""A hash of the code that a stage runs. Snakemake itself does not follow imports."""

import ast
import hashlib
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]


def _file(module: str) -> Path | None:
    base = _PACKAGE.joinpath(*module.split(".")[1:])
    return next((p for p in (base.with_suffix(".py"), base / "__init__.py") if p.is_file()), None)


@cache
def _parse(module: str) -> tuple[str, frozenset[str]]:
    """A digest that ignores comments, docstrings and layout, and the package's own imports."""
    path = _file(module)
    assert path is not None
    tree = ast.parse(path.read_bytes())
    imported: set[str] = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            imported.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            imported.update([node.module, *(f"{node.module}.{alias.name}" for alias in node.names)])
        elif isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            node.body = node.body[ast.get_docstring(node) is not None :]
    digest = hashlib.sha256(ast.unparse(tree).encode())
    for template in sorted(path.parent.glob(f"{path.stem}.*.jinja")):
        digest.update(template.read_bytes())
    ours = (name for name in imported if name.startswith("xdmd.") and _file(name))
    return digest.hexdigest(), frozenset(ours)


@cache
def fingerprint(*modules: str) -> str:
    """One hash of `modules` and of all that they import from this package."""
    seen: set[str] = set()
    waiting = set(modules)
    while waiting:
        seen |= waiting
        waiting = {name for module in waiting for name in _parse(module)[1]} - seen
    return hashlib.sha256(
        "".join(_parse(module)[0] for module in sorted(seen)).encode()
    ).hexdigest()[:16]
