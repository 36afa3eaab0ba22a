"""Which Python runs the jobs, and how it finds this copy of the package."""

import hashlib
import shlex
import sys
from contextlib import suppress
from pathlib import Path

import yaml

from xdmd.pipeline import PACKAGE
from xdmd.runtime.atomic import atomic

_KEPT = Path(".snakemake/xdmd")


def _place(content: str) -> Path:
    _KEPT.mkdir(parents=True, exist_ok=True)
    return (_KEPT / hashlib.sha256(content.encode()).hexdigest()[:16]).absolute()


def stored_yaml(content: dict) -> str:
    """The path of a file that holds `content`, and that no later run changes."""
    text = yaml.safe_dump(content, sort_keys=False)
    path = _place(text).with_suffix(".yaml")
    if not path.exists():
        with atomic(path) as partial:
            partial.write_text(text)
    return str(path)


def job_environment(environment: Path) -> str:
    """The conda environment that the rules declare: `environment` without its part for pip.

    That part is Snakemake, the tests' tools and the clone, by a path that holds only in the clone.
    """
    content = yaml.safe_load(environment.read_bytes())
    content["dependencies"] = [entry for entry in content["dependencies"] if isinstance(entry, str)]
    return stored_yaml(content)


def _package_alone() -> Path:
    """A folder with this package in it, but not the libraries that were installed beside it."""
    folder = _place(str(PACKAGE))
    folder.mkdir(exist_ok=True)
    with suppress(FileExistsError):
        (folder / PACKAGE.name).symlink_to(PACKAGE)
    return folder


def job_command(conda: bool) -> str:
    """The start of every rule's command, with the Python of the rule's environment if `conda`."""
    python = '"$CONDA_PREFIX/bin/python"' if conda else shlex.quote(sys.executable)
    command = f"{python} -P -m xdmd.pipeline"
    if (PACKAGE.parent / "Snakefile").exists():
        code = PACKAGE.parent
    elif conda:
        code = _package_alone()
    else:
        return command
    return f"PYTHONPATH={shlex.quote(str(code))}${{PYTHONPATH:+:$PYTHONPATH}} {command}"
