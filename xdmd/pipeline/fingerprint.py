"""Hashes of the code that a stage runs and the data that it reads.

Snakemake itself follows no imports, and sees a changed file only if it is newer.
"""

import ast
import hashlib
import os
from functools import cache
from pathlib import Path

from xdmd.pipeline import PACKAGE

#: Up to this many bytes are read in a fraction of a second, at the start of every run.
_READ_WHOLE = 256 * 10**6


def _file(module: str) -> Path | None:
    base = PACKAGE.joinpath(*module.split(".")[1:])
    return next((p for p in (base.with_suffix(".py"), base / "__init__.py") if p.is_file()), None)


def modules_of(package: str) -> list[str]:
    files = PACKAGE.joinpath(*package.split(".")[1:]).rglob("*.py")
    return [".".join(("xdmd", *file.relative_to(PACKAGE).with_suffix("").parts)) for file in files]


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


def content(files: list[str]) -> str:
    """One hash of the names and the content of `files`.

    Large data are known by their sizes and times. Among those is the time of the last change of
    any kind, which `cp -p` cannot set; the price is a rerun after a mere move or chmod.
    """
    digest, states = hashlib.sha256(), [os.stat(file) for file in files]
    small = sum(state.st_size for state in states) <= _READ_WHOLE
    for name, state in zip(files, states, strict=True):
        mark: object = state.st_size, state.st_mtime_ns, state.st_ctime_ns
        if small:
            with open(name, "rb") as file:
                mark = hashlib.file_digest(file, "sha256").digest()
        digest.update(ascii((name, mark)).encode())
    return digest.hexdigest()[:16]
