"""Remake the manual's pictures and printed output, by running the pages' own code.

    python docs/refresh.py [PAGE...]

A block marked `output` gets what the block before it printed. A picture gets the last figure of the
code above it. The README only shows the pictures of other pages.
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
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PARTS = re.compile(
    r"^```(?P<kind>\w*)\n(?P<code>.*?)^```|!\[[^]]*]\((?P<picture>[^)/]+)\)", re.M | re.S
)
#: These need a cluster or the pipeline, or are a file to add to the package.
NOT_RUN = re.compile(r"Client\(|--scheduler|^xdmd run|class Decay")


def run(kind: str, code: str, names: dict) -> str:
    """Run Python, or the lines of a shell block that call xdmd, and return what was printed."""
    with redirect_stdout(io.StringIO()) as printed:
        if kind == "python" and not NOT_RUN.search(code):
            exec(code, names)
        elif kind == "sh":
            for line in re.findall(r"^xdmd .*", code.replace("\\\n", ""), re.M):
                if not NOT_RUN.search(line) and main(shlex.split(line, comments=True)[1:]):
                    raise RuntimeError(f"this failed: {line}")
    return printed.getvalue()


def copy(picture: Path) -> None:
    made = FROM_THE_PIPELINE[picture.name]
    if made.exists():
        shutil.copyfile(made, picture)
    else:
        print(f"{picture.name} is left as it is; `make run` makes {made}")


def refresh(page: Path) -> None:
    text, names, printed, outputs = page.read_text("utf-8"), {}, "", {}
    for part in PARTS.finditer(text):
        if part["picture"] in FROM_THE_PIPELINE:
            copy(page.parent / part["picture"])
        elif part["picture"]:
            if not plt.get_fignums():
                sys.exit(f"no code in {page.name} draws {part['picture']}")
            plt.savefig(page.parent / part["picture"], dpi=110)
            plt.close("all")
        elif part["kind"] == "output":
            outputs[part.span("code")] = printed
        else:
            printed = run(part["kind"], part["code"], names)
    for (start, end), printed in reversed(outputs.items()):
        text = text[:start] + printed + text[end:]
    page.write_text(text, "utf-8")


if __name__ == "__main__":
    plt.switch_backend("agg")
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            refresh(page)
        plt.close("all")
