"""The examples of the README and the docs are run, each page from top to bottom."""

import inspect
import os
import re
import runpy
import sys

import matplotlib.pyplot as plt
import pytest
import yaml
from support import ROOT, undoubted

import xdmd
from xdmd.cli.command import main
from xdmd.pipeline import config_file

REFRESH = runpy.run_path(os.fspath(ROOT / "docs/refresh.py"))
each_page = pytest.mark.parametrize("page", REFRESH["PAGES"], ids=lambda page: page.name)


def blocks(page, language):
    parts = REFRESH["PARTS"].finditer(page.read_text("utf-8"))
    return [part["code"] for part in parts if part["kind"] == language]


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.M | re.S)


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    """The file and the anchor of each link within the project."""
    found = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose(page))
    return [(page.parent / path if path else page, anchor) for path, anchor in found]


@each_page
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names, printed = {}, ""
    with undoubted():
        for part in REFRESH["PARTS"].finditer(page.read_text("utf-8")):
            if part["kind"] == "output":
                assert printed and part["code"], "an output follows code that prints it"
            elif part["kind"]:
                printed = REFRESH["run"](part["kind"], part["code"], names)
    plt.close("all")
    defaults = config_file.read_yaml(ROOT / "config.yaml")
    for text in blocks(page, "yaml"):
        if "decay" not in text:
            assert config_file.validate(config_file.merge(defaults, yaml.safe_load(text))).run


@each_page
def test_links_resolve(page):
    for target, anchor in links(page):
        assert target.exists()
        assert not anchor or anchor in anchors(target), f"{target.name} has no #{anchor}"


def test_the_readme_lists_every_page():
    readme, *pages = REFRESH["PAGES"]
    assert set(pages) <= {target for target, _ in links(readme)}


def test_the_reference_has_every_public_name_and_argument():
    code = " ".join(re.findall(r"`([^`]+)`", prose(ROOT / "docs/reference.md")))
    public = {name: getattr(xdmd, name) for name in xdmd.__all__}
    public |= {name: member for name, member in vars(xdmd.Model).items() if name[0] != "_"}
    names = {*public, *xdmd.plot.__all__}
    for member in *public.values(), *(getattr(xdmd.plot, name) for name in xdmd.plot.__all__):
        if inspect.isfunction(member):
            names |= set(inspect.signature(member).parameters) - {"self"}
    assert names - set(re.findall(r"\w+", code)) == set()


def test_the_reference_has_every_subcommand_and_flag(capsys):
    def help_of(*words):
        with pytest.raises(SystemExit):
            main([*words, "--help"])
        return capsys.readouterr().out

    page = ROOT / "docs/reference.md"
    text, (usage,) = page.read_text("utf-8"), blocks(page, "text")
    commands = re.findall(r"^ {4}(\w+)", help_of(), re.M)
    assert set(commands) == set(re.findall(r"^xdmd (\w+)", usage, re.M))
    for command in set(commands) - {"run"}:
        flags = re.findall(r"--[a-z-]+", help_of(command).partition("\n\n")[0])
        assert set(flags) - set(re.findall(r"--[a-z-]+", text)) == set()


def test_the_pde_of_the_guide_is_a_problem(tmp_path, monkeypatch):
    from xdmd import problems

    page = ROOT / "docs/development.md"
    (tmp_path / "decay.py").write_text(blocks(page, "python")[0], "utf-8")
    monkeypatch.setattr(problems, "__path__", [*problems.__path__, os.fspath(tmp_path)])
    config = config_file.validate(yaml.safe_load(blocks(page, "yaml")[0]))
    u = config.problem_of("decay").solve()["u"]
    del sys.modules["xdmd.problems.decay"], problems.decay
    assert float(u[-1, -1]) == pytest.approx(0.5, rel=1e-3)
