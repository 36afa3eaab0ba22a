"""Remake the manual's pictures and printed output, by running the pages' own code.

    python docs/refresh.py [PAGE...]

A block marked `output` gets what the block before it printed. A picture gets the last figure of the
code above it, or of the first code that draws if the picture leads the page.
"""

import io
import re
import shlex
import shutil
import sys
import tempfile
from contextlib import chdir, redirect_stdout
from pathlib import Path

import matplotlib.pyplot as plt

from xdmd.cli.command import main

ROOT = Path(__file__).resolve().parents[1]
#: These take a run of the pipeline, and are copied from its results.
FROM_THE_PIPELINE = {"line_source.png": ROOT / "results/figures/groundwater/line_source.png"}
PARTS = re.compile(
    r"^```(?P<kind>\w*)\n(?P<code>.*?)^```|!\[[^]]*]\((?P<picture>[^):]+)\)", re.M | re.S
)


def run(kind: str, code: str, names: dict) -> str:
    """Run Python, or the lines of a shell block that call xdmd, and return what was printed."""
    with redirect_stdout(io.StringIO()) as printed:
        if kind == "python":
            exec(code, names)
        elif kind == "sh":
            for line in re.findall(r"^xdmd (?!run\b)(.*)", code, re.M):
                if main(shlex.split(line, comments=True)):
                    sys.exit(f"this failed: xdmd {line}")
    return printed.getvalue()


def copy(picture: Path) -> None:
    made = FROM_THE_PIPELINE[picture.name]
    if made.exists():
        shutil.copyfile(made, picture)
    else:
        print(f"{picture.name} is left as it is; `make run` makes {made}")


def refresh(page: Path) -> None:
    text, names = page.read_text("utf-8"), {}
    parts = list(PARTS.finditer(text))
    pictures = {
        part: page.parent / part["picture"] for part in parts if part["picture"] is not None
    }
    for part in [part for part, path in pictures.items() if path.name in FROM_THE_PIPELINE]:
        copy(pictures.pop(part))
    wanted = [part for part in parts if part in pictures or part["kind"] == "output"]
    printed, outputs, waiting = "", {}, []
    for part in parts:
        if not waiting and not any(later.start() >= part.start() for later in wanted):
            break
        if part in pictures:
            waiting.append(pictures[part])
        elif part["kind"] == "output":
            outputs[part.span("code")] = printed
        elif part["kind"]:
            printed = run(part["kind"], part["code"], names)
        if waiting and plt.get_fignums():
            plt.savefig(waiting.pop(0), dpi=110)
            plt.close("all")
    if waiting:
        sys.exit(f"no code in {page.name} draws {waiting[0].name}")
    for (start, end), printed in reversed(outputs.items()):
        text = text[:start] + printed + text[end:]
    page.write_text(text, "utf-8")


if __name__ == "__main__":
    plt.switch_backend("agg")
    everything = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    for page in [Path(name).resolve() for name in sys.argv[1:]] or everything:
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            refresh(page)
        plt.close("all")
