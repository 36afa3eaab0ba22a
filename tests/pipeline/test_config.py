import codecs
import json
import os
import re
import shutil
import tomllib
from types import SimpleNamespace

import jsonschema
import pytest
import yaml
from snakemake.cli import parse_config
from support import ROOT, field

from xdmd import InputError, problems
from xdmd.pipeline import config as schema
from xdmd.pipeline import fingerprint
from xdmd.pipeline import schema as json_schema
from xdmd.pipeline.config_file import read_yaml
from xdmd.pipeline.launch import snakemake_arguments
from xdmd.pipeline.plan import Plan

TEXT = "run: [é]\nexperiments:\n  é:\n    problem: {name: diffusion_1d, dt: 1e-3}\n    rtol: 1e-6\n"


def _chain(length, link):
    lines = (f"k{n + 1}: &{n + 1} {link.format(n)}\n" for n in range(length))
    return ("k0: &0 a\n" + "".join(lines)).encode()


def plan(overrides):
    made = Plan(ROOT / "config.yaml", overrides, [])
    made.check(["fit_models"])
    return made


@pytest.mark.parametrize(
    "raw",
    [
        TEXT.encode(),
        codecs.BOM_UTF8 + TEXT.replace("\n", "\r\n").encode(),
        *(TEXT.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")),
    ],
)
def test_any_encoding_reads_like_a_clean_file(raw, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my.yaml").write_bytes(raw)
    experiment = plan(read_yaml(tmp_path / "my.yaml")).experiments["é"]
    assert (experiment.problem.dt, experiment.rtol) == (0.001, 1e-6)
    *_, target, option, copy = snakemake_arguments(["--configfile=my.yaml", "fit"])
    assert (target, option) == ("fit", "--configfile")
    assert yaml.safe_load((tmp_path / copy).read_text("utf-8")) == yaml.safe_load(TEXT)


@pytest.mark.parametrize(
    ("raw", "cause"),
    [
        (b"run: [a]\nrun: [b]\n", "line 2: the key 'run' is given twice"),
        (b"run:\n\t- a\n", "line 2"),
        (TEXT.encode("latin-1"), "line 1: this is not UTF-8"),
        (b"", "holds no keys"),
        pytest.param(b"run: " + b"[" * 3000 + b"]" * 3000, "20 levels", id="deep"),
        (b"run: &a [*a]", "20 levels"),
        pytest.param(_chain(30, "[*{0}]"), "20 levels", id="deep by aliases"),
        pytest.param(_chain(9, "[" + "*{0}," * 9 + "]"), "100,000 values", id="wide by aliases"),
        pytest.param(b"#" * 1_000_001, "1,000,000 bytes", id="long"),
    ],
)
def test_an_unsound_file_is_refused(raw, cause, tmp_path):
    (tmp_path / "my.yaml").write_bytes(raw)
    with pytest.raises(InputError, match=cause):
        read_yaml(tmp_path / "my.yaml")


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("cavity", {"rnak": 3}, "cavity.rnak: unknown key; did you mean rank?"),
        (
            "cavity",
            {"problem": {"step": 3}},
            "cavity.problem.step: unknown key; did you mean steps?",
        ),
        ("cavity", {"interpolation": {"pair": 3}}, "cavity.interpolation.pair: unknown key"),
        ("burgers", {"problem": {"dt": 0.1}}, "burgers.problem: dt = 0.1 is unstable"),
        (
            "cavity",
            {"train": 5000},
            "cavity.train: 5000 snapshots are asked for, but the data have 2001",
        ),
        ("cavity", {"train": 100}, "cavity.interpolation.pairs: 100 training snapshots"),
        ("cavity", {"train": "many"}, "cavity.train: it should be a valid integer"),
        ("cavity", {"rank": True}, "cavity.rank: True is not a rank"),
        ("cavity", {"memory": "1MB"}, "cavity.memory: any fit needs"),
        ("cavity_noisy", {"rank": 3}, "cavity_noisy: rank and rtol"),
        ("cavity_noisy", {"noise": {"twin": "groundwater"}}, "cavity_noisy.noise.twin"),
        ("groundwater", {"train": 5}, "groundwater.train: this has no meaning"),
        ("mine", {"train": 5}, "mine: give one of problem, data"),
        ("mine", {"problem": "heat"}, "mine.problem: give a name, one of advection_1d"),
        ("mine", {"data": "u.nc"}, "mine.data: give keys and values"),
        ("mine", {"data": {"path": "none*.nc"}}, "mine.data: no file matches"),
        ("mine", {"data": {"path": "u.nc", "variables": "v"}}, "'v' does not exist"),
        ("mine", {"data": {"path": "u.nc"}, "train": 25}, "mine.train: 25 snapshots"),
        ("mine", {"data": {"path": "u.nc"}, "weights": "area"}, "mine: there is no 'area'"),
        ("mine", {"data": {"path": "u.nc", "members": "run"}}, "'run'"),
        ("burgers", {"weights": "coslat"}, "burgers.weights: weights='coslat' needs"),
        ("burgers", {"problem": {"steps": 10**10}}, "burgers.problem.steps is past the limit"),
        ("mine", {"problem": {"name": "navier_stokes", "dt": 1e-300}}, "spin_up is past the limit"),
        ("groundwater", {"problem": {"members": 5 * 10**7}}, "members is past the limit"),
        ("groundwater_inversion", {"inversion": {"walkers": 10**4}}, "walkers times steps is past"),
        ("burgers", {"periods": [*range(2, 502)]}, "limit of 50 periods"),
        ("burgers", {"delays": 10**6}, "limit of 10,000 delays"),
        ("burgers", {"memory": "1e999"}, "burgers.memory: memory is past the limit"),
        *(
            (bad, {"problem": "burgers"}, "cannot name a folder")
            for bad in ("../up", "a;b", "=1", "a\n")
        ),
        *((bad, {"problem": "burgers"}, "is taken") for bad in ("figures", "fit_models")),
    ],
)
def test_a_mistake_gets_one_message_that_names_the_key(
    name, settings, message, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    field().to_netcdf("u.nc")
    with pytest.raises(InputError, match=re.escape(message)) as caught:
        plan({"experiments": {name: settings}})
    assert "\n" not in str(caught.value).replace("a\n", "")


def test_sound_weights_pass(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    field().to_netcdf("u.nc")
    mine = {"data": {"path": "u.nc"}, "weights": "coslat"}
    made = plan({"experiments": {"mine": mine, "groundwater": {"weights": "conductivity"}}})
    assert made.config.run == ["mine", "groundwater"]


@pytest.mark.parametrize("read_whole", [0, 10**9])
def test_other_data_under_the_same_name_size_and_date_change_the_job(
    read_whole, tmp_path, monkeypatch
):
    def settings():
        made = plan({"experiments": {"mine": {"data": {"path": "u*.nc"}}}})
        return made.settings("ingest_data")(SimpleNamespace(experiment="mine"))

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(fingerprint, "_READ_WHOLE", read_whole)
    data = field()
    data[:12].to_netcdf("u1.nc")
    data[6, 2, 2] += 1
    data[:12].to_netcdf("other.nc")
    for name in ("u1.nc", "other.nc"):
        os.utime(name, (0, 0))
    seen = [settings()]
    assert settings() == seen[0]
    shutil.copy2("other.nc", "u1.nc")
    seen.append(settings())
    data[12:].to_netcdf("u2.nc")
    assert len({*seen, settings()}) == 3


def test_run_defaults_to_the_users_own_experiments():
    assert plan({"experiments": {"mine": {"problem": "burgers"}}}).config.run == ["mine"]
    assert plan({"experiments": {"cavity": {"rank": 5}}}).config.run == plan({}).config.run
    with pytest.raises(
        InputError, match="run: no experiment is named 'cavty'; did you mean cavity"
    ):
        plan({"run": ["cavty"]})


def test_the_memory_setting_bounds_the_job_and_feeds_the_rule():
    small, large = (
        SimpleNamespace(experiment=name) for name in ("diffusion_source", "groundwater")
    )
    default, bounded = plan({}), plan({"memory": "1.5GB"})
    assert default.mem_mb(small, 1) < default.mem_mb(large, 1) <= 2000
    assert default.runtime(small, 1) < default.runtime(large, 1) < default.runtime(large, 2)
    assert (bounded.mem_mb(small, 1), bounded.mem_mb(small, 2)) == (1500, 3000)
    assert bounded.limits(small) == "--memory=1.5GB"
    assert json.loads(bounded.settings("fit_models")(small))["train"] == 81


def test_a_job_plans_for_the_memory_that_the_user_grants_it():
    made, job = plan({"memory": "1.5GB"}), SimpleNamespace(experiment="cavity")
    assert made.limits(job, {"mem_mb": 3000, "planned_mb": 3000}) == "--memory=1.5GB"  # a retry
    assert made.limits(job, {"mem_mb": 3000, "planned_mb": 1500}) == "--memory=3000MB"


def test_yamls_words_typed_on_the_command_line_keep_their_meaning():
    typed = ["memory=null", "experiments={cavity: {interpolation: null, rank: ~, trend: false}}"]
    made = plan(parse_config(typed))
    cavity = made.experiments["cavity"]
    assert (made.config.memory, cavity.interpolation, cavity.rank) == (None, None, None)
    assert cavity.trend is False


def test_the_json_schema_is_current():
    stored = json.loads(json_schema.PATH.read_text("utf-8"))
    assert stored == json_schema.schema(), "write it again with: python -m xdmd.pipeline.schema"


@pytest.mark.parametrize("path", [ROOT / "config.yaml", *ROOT.glob("workflow/examples/*.yaml")])
def test_the_json_schema_takes_our_configs(path):
    jsonschema.validate(read_yaml(path), json_schema.schema())


@pytest.mark.parametrize(
    ("settings", "sound"),
    [
        ({"problem": "burgers", "variants": "dmd"}, True),
        ({"data": {"path": "u.nc", "variables": "u"}}, True),
        ({"rnak": 3}, False),
        ({"problem": {"name": "burgers", "triangles": 200}}, False),
        ({"problem": {"name": "burgers", "viscosity": -1}}, False),
        ({"problem": "burgers", "delays": 10**6}, False),
    ],
)
def test_the_json_schema_checks_an_experiment_and_its_problem(settings, sound):
    validator = jsonschema.Draft202012Validator(json_schema.schema())
    assert validator.is_valid({"experiments": {"mine": settings}}) == sound


def test_the_three_lists_of_dependencies_agree():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    conda = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    extras = project["optional-dependencies"]
    wanted = project["dependencies"] + [r for name in extras if name != "dev" for r in extras[name]]
    *pip, clone = conda[-1]["pip"]
    assert clone == "--editable .[dev]" and all(r.startswith("snakemake") for r in pip)
    listed = [r.replace("python-eccodes", "eccodes") for r in conda[:-1]] + pip
    plain = {re.sub(r"\[.*\]", "", requirement.lower()) for requirement in wanted}
    assert {r.replace("dask-core", "dask").replace("-base", "") for r in listed} == plain | {
        "python>=3.11",
        "pip",
    }
    pins = re.findall(r"^([\w.-]+)==", (ROOT / "requirements.txt").read_text().lower(), re.M)
    assert {requirement.split(">=")[0] for requirement in plain} <= set(pins)


def test_every_key_is_documented():
    text = (ROOT / "docs/config.md").read_text("utf-8")
    sections = [schema.Config, schema.Experiment, schema.Data, schema.Noise, schema.Inversion]
    sections += [schema.Sweep]
    sections += [problems.problem_class(name) for name in problems.names()]
    assert [
        key for section in sections for key in section.model_fields if f"`{key}`" not in text
    ] == []
