"""The examples of the README and the docs are run, each page from top to bottom."""

import os
import re
import shlex
import sys

import pytest
import yaml
from support import ROOT, undoubted

from xdmd.cli.command import main
from xdmd.pipeline import config_file

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
WITH_COMMANDS = ("README.md", "tutorial.md")
#: These need a scheduler, or are a file to add to the package.
NOT_RUN = ("Client(", "class Decay")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_resolve(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    with undoubted():
        for code in blocks(page, "python"):
            if not any(mark in code for mark in NOT_RUN):
                exec(code, names)
    for line in "".join(blocks(page, "sh")).splitlines() if page.name in WITH_COMMANDS else ():
        if re.match("xdmd (fit|forecast|info|backtest)", line):
            assert main(shlex.split(line, comments=True)[1:]) == 0
    defaults = config_file.read_yaml(ROOT / "config.yaml")
    for text in blocks(page, "yaml"):
        if "decay" not in text:
            assert config_file.validate(config_file.merge(defaults, yaml.safe_load(text))).run
    links = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_pde_of_the_guide_is_a_problem(tmp_path, monkeypatch):
    from xdmd import problems

    page = ROOT / "docs/development.md"
    (tmp_path / "decay.py").write_text(blocks(page, "python")[0], "utf-8")
    monkeypatch.setattr(problems, "__path__", [*problems.__path__, os.fspath(tmp_path)])
    config = config_file.validate(yaml.safe_load(blocks(page, "yaml")[0]))
    u = config.problem_of("decay").solve()["u"]
    del sys.modules["xdmd.problems.decay"], problems.decay
    assert float(u[-1, -1]) == pytest.approx(0.5, rel=1e-3)
