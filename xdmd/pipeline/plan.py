"""What the rules ask of the config: each job's settings, code hash, files and resources."""

import json
import math
import os
import re
import shlex
from collections.abc import Callable, Iterable, Mapping
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from xdmd.dynamics.variants import AUTO
from xdmd.errors import InputError, require_extra
from xdmd.options import Options, of_stages
from xdmd.pipeline import config_file
from xdmd.pipeline.config import STAGES
from xdmd.pipeline.data_files import DataFiles
from xdmd.pipeline.fingerprint import fingerprint, modules_of
from xdmd.pipeline.rules import MODULES
from xdmd.pipeline.sweep_points import run_name, sweep_settings
from xdmd.problems import Ensemble
from xdmd.runtime.memory import MB, parse_size

_COMPRESS = {"train", *of_stages("compress")}
_FIT = _COMPRESS | {"variants", "interpolation", "timed", *of_stages("fit")}
_KEYS = {
    "simulate_pde": set(),
    "simulate_block": {"blocks"},
    "gather_blocks": set(),
    "add_noise": {"noise"},
    "ingest_data": {"data"},
    "compress_snapshots": _COMPRESS,
    "fit_models": _FIT,
    "evaluate_models": _FIT | {"start", "dense", "origins"},
    "invert_source": {"inversion"},
    "simulate_run": set(),
    "simulate_draws": set(),
    "fit_sweep": {"data", "train", *of_stages("compress", "fit")},
    "evaluate_sweep": {"data", "train", *of_stages("compress", "fit")},
}
_SOLVING = (
    *("simulate_pde", "simulate_block", "gather_blocks", "invert_source"),
    *("simulate_run", "simulate_draws", "evaluate_sweep"),
)
_READING = ("ingest_data", "fit_sweep", "evaluate_sweep")
#: The stages whose times are kept, where those are not the first four.
_TIMED = {"inversion": ["invert"], "sweep": ["fit", "evaluate"]}
_TRAINING = ("compress_snapshots", "fit_models", "evaluate_models")
_STAGE_FILES = {
    "simulate": "results/{}/snapshots.nc",
    "compress": "results/{}/compression.nc",
    "fit": "results/{}/models",
    "evaluate": "results/{}/errors.nc",
    "figures": "results/figures/{}",
}
REPORTS = ["results/report.html", "results/summary.csv"]


def _parts(target: str) -> list[str]:
    """A target's name, or for a file in results/ the folders that it is in."""
    return target.split("/") if target.startswith("results/") else [target]


class Plan:
    def __init__(
        self,
        defaults: Path,
        overrides: Mapping,
        targets: Iterable[str],
        is_made: Callable[[str], bool] = lambda path: False,
    ) -> None:
        raw = config_file.merge(config_file.read_yaml(defaults), overrides)
        self.config = config_file.validate(raw)
        self.experiments = self.config.experiments
        words = {part for target in targets for part in _parts(target)}
        self.named = [name for name in self.experiments if name in words]
        self.files = cache(lambda name: DataFiles(self._paths(name), is_made))

    @cached_property
    def reported(self) -> list[str]:
        """Inversions and sweeps are not in every run, but once made they belong in the report."""
        extra = [
            name
            for name in self.of_kind("inversion", "sweep")
            if name in self.named or os.path.exists(*self.results([name]))
        ]
        return list(dict.fromkeys([*self.config.run, *extra]))

    def check(self, rules: Iterable[str], data: bool = True) -> None:
        """Refuse, before any job, what can be told from the grids and the headers of the `data`."""
        for name in set(rules) & set(self.experiments):
            raise InputError(f"experiments.{name}: this name is taken by a rule; choose another")
        if self.config.scheduler:
            require_extra("distributed", "cluster", "a scheduler address")
        wanted = [*self.config.run, *self.named]
        surrogates = [self.surrogate(name) for name in wanted if self.kind(name) == "inversion"]
        for name in dict.fromkeys([*wanted, *surrogates]):
            experiment, key = self.experiments[name], f"experiments.{name}"
            if experiment.inversion:
                require_extra("emcee", "inversion", f"the experiment {name}")
            elif experiment.data or experiment.weights:
                from xdmd.pipeline import preflight  # it loads dask

                if problem := self.config.problem_of(name):
                    preflight.check_weights(key, experiment, problem)
                elif data and experiment.is_sweep:
                    preflight.check_runs(key, experiment)
                elif data:
                    preflight.check_data(key, experiment)

    def kind(self, name: str) -> str:
        experiment = self.experiments[name]
        if experiment.is_sweep:
            return "sweep"
        if experiment.problem:
            return "ensemble" if isinstance(experiment.problem, Ensemble) else "evolution"
        return "data" if experiment.data else "noise" if experiment.noise else "inversion"

    def of_kind(self, *kinds: str) -> list[str]:
        return [name for name in self.experiments if self.kind(name) in kinds]

    def pattern(self, *kinds: str) -> str:
        """A wildcard constraint that matches the experiments of these kinds."""
        return "|".join(map(re.escape, self.of_kind(*kinds))) or "(?!)"

    def stage_files(self, stage: str, names: Iterable[str] | None = None) -> list[str]:
        if stage == "report":
            return REPORTS
        names = self.config.run if names is None else names
        return [file for name in names for file in self._made_by(stage, name)]

    def _made_by(self, stage: str, name: str) -> list[str]:
        if self.kind(name) == "inversion" and stage != "figures":
            return []
        if self.kind(name) == "sweep" and stage in ("simulate", "compress"):  # its fit compresses
            return [*self.runs(name, "train"), *self.runs(name, "test"), *self.draws(name)]
        return [_STAGE_FILES[stage].format(name)]

    def runs(self, name: str, part: str, suffix: str = "nc") -> list[str]:
        """The files of a sweep's runs, for the `part` that is "train" or "test"."""
        sweep = self.experiments[name].sweep
        points = getattr(sweep, part) if sweep else []
        return [f"results/{name}/runs/{run_name(point)}.{suffix}" for point in points]

    def draws(self, name: str, suffix: str = "nc") -> list[str]:
        sweep = self.experiments[name].sweep
        return [f"results/{name}/draws.{suffix}"] if sweep and sweep.draws else []

    def _paths(self, name: str) -> list[str]:
        """The user's files, with a table of parameters and the runs that it lists."""
        data = self.experiments[name].data
        if data is None or not data.parameters:
            return data.path if data else []
        from xdmd.surrogates.reading import named_files  # it loads dask

        try:
            return [*data.path, *map(str, named_files(data.parameters))]
        except InputError:  # a rule may yet make them; if none does, the fit says what is wrong
            return data.path

    def results(self, names: Iterable[str]) -> list[str]:
        return [
            f"results/{name}/{'inversion' if self.kind(name) == 'inversion' else 'errors'}.nc"
            for name in names
        ]

    def plotted(self, name: str) -> list[str]:
        fields = [] if self.kind(name) == "inversion" else [f"results/{name}/fields.nc"]
        return [*self.results([name]), *fields]

    def times(self, names: Iterable[str]) -> list[str]:
        """The files with the measured times of these experiments' stages."""
        return [
            f"results/{name}/times/{stage}.json"
            for name in names
            for stage in _TIMED.get(self.kind(name), STAGES[:4])
        ]

    def clean_snapshots(self, name: str) -> str:
        noise = self.experiments[name].noise
        return f"results/{noise.twin if noise else name}/snapshots.nc"

    def surrogate(self, name: str) -> str:
        inversion = self.experiments[name].inversion
        assert inversion is not None
        return inversion.surrogate

    def blocks(self, name: str, suffix: str) -> list[str]:
        return [f"results/{name}/blocks/{n}.{suffix}" for n in range(self.experiments[name].blocks)]

    def settings(self, rule: str) -> Callable[[Any], str]:
        """The rule's slice of the config as sorted JSON: what reruns it when it changes."""

        def of_job(wildcards: Any) -> str:
            name = wildcards.experiment
            settings = self.experiments[name].model_dump(mode="json", include=_KEYS[rule])
            if rule in _SOLVING and (problem := self.config.problem_of(name)):
                settings["problem"] = {
                    "name": self._solver(name),
                    **problem.model_dump(mode="json"),
                }
            if sweep := self.experiments[name].sweep:
                settings |= sweep_settings(rule, sweep, settings.get("problem", {}), wildcards)
            if rule in _READING and self.experiments[name].data:
                settings["content"] = self.files(name).content
            if rule in _TRAINING and (data := self.experiments[name].data):
                settings["members"] = data.members
            if rule in _TRAINING:  # one compression serves all variants, and so has one norm
                settings["by_units"] = set(self.experiments[name].variants) == {AUTO}
            if rule == "compress_snapshots":
                experiment = self.experiments[name]
                unlimited = not Options.among(dict(experiment)).limits_rank
                settings["bounded"] = unlimited and set(experiment.variants) == {AUTO}
                settings["rank"] = None if settings["rank"] == "noise" else settings["rank"]
                if settings["bounded"]:  # its size follows from held-out forecasts
                    settings |= {"horizon": experiment.horizon, "delays": experiment.delays}
            if rule == "evaluate_models":
                settings["start"] = settings["start"] or (
                    "last" if self.kind(name) == "data" else "first"
                )
            return json.dumps(settings, sort_keys=True)

        return of_job

    def _solver(self, name: str) -> str:
        return type(self.config.problem_of(name)).__module__.rpartition(".")[2]

    def code(self, rule: str) -> Callable[[Any], str]:
        def of_job(wildcards: Any) -> str:
            # Solvers and readers are imported by their names, which no syntax tree shows.
            named = []
            if rule in _SOLVING and self.config.problem_of(wildcards.experiment):
                named = [f"xdmd.problems.{self._solver(wildcards.experiment)}"]
            elif rule == "ingest_data" or (
                rule in _READING and self.experiments[wildcards.experiment].data
            ):
                named = modules_of("xdmd.io.readers")
            return fingerprint(MODULES[rule], *named)

        return of_job

    def _size(self, name: str) -> int:
        """The bytes of an experiment's snapshots."""
        problem = self.config.problem_of(name)
        if problem is None:
            return 3 * self.files(name).size  # they may be compressed
        if sweep := self.experiments[name].sweep:
            return 8 * problem.points * (len(problem.run_times) * len(sweep.train) + sweep.draws)
        return 8 * problem.points * len(problem.times) * getattr(problem, "members", 1)

    def _memory(self, name: str) -> str | None:
        memory = self.experiments[name].memory or self.config.memory
        return None if memory is None else str(memory)

    def threads(self, wildcards: Any) -> int:
        name = wildcards.experiment
        return self.experiments[name].threads or (1 if self._size(name) < 1000 * MB else 4)

    def mem_mb(self, wildcards: Any, attempt: int) -> int:
        """The memory setting, or else an estimate from the job's size; more on each retry."""
        name = wildcards.experiment
        memory = self._memory(name)
        size = parse_size(memory) if memory else min(2000 * MB, 500 * MB + 12 * self._size(name))
        return math.ceil(size / MB) * attempt

    def runtime(self, wildcards: Any, attempt: int) -> int:
        """Minutes."""
        return math.ceil(10 + self._size(wildcards.experiment) / (50 * MB)) * attempt

    def limits(self, wildcards: Any, resources: Mapping | None = None) -> str:
        """The options that bound a job and place its work; they change no result.

        A job whose `mem_mb` is not the one that was planned here has it from the user.
        """
        memory = self._memory(wildcards.experiment)
        granted, planned = ((resources or {}).get(key) for key in ("mem_mb", "planned_mb"))
        if isinstance(granted, int) and granted != planned:
            memory = f"{granted}MB"
        options = {"memory": memory, "scheduler": self.config.scheduler}
        return shlex.join(f"--{key}={value}" for key, value in options.items() if value)
