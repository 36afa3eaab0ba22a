"""Read, merge and check the config, and say in one message what is wrong with it."""

import codecs
import difflib
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from xdmd import problems
from xdmd.errors import InputError
from xdmd.pipeline import config as schema
from xdmd.pipeline.config import Config, Experiment
from xdmd.pipeline.sweep_points import check_sweep
from xdmd.runtime import limits

#: The dense formula holds several square matrices of this side, each 0.3 GB.
_DENSE_POINTS = 6000
#: What pydantic adds to the place of a key that takes several types.
_TYPES = ("str", "int")
_WORDS = {"null": None, "~": None, "true": True, "false": False}


class _Loader(yaml.SafeLoader):
    """Refuses a repeated key, of which YAML would silently keep the last."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict:
        seen = set()
        for key, _ in node.value if isinstance(node, yaml.MappingNode) else ():
            if isinstance(key, yaml.ScalarNode) and key.value in seen:
                problem = f"the key {key.value!r} is given twice"
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
            seen.add(key.value if isinstance(key, yaml.ScalarNode) else None)
        return super().construct_mapping(node, deep)

    def construct_object(self, node: yaml.Node, deep: bool = False) -> Any:
        try:
            return super().construct_object(node, deep)
        except (ValueError, LookupError, AttributeError, TypeError, OverflowError) as error:
            problem = f"this is not a valid {node.tag.rpartition(':')[2]}"
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=node.start_mark) from error


def _encoding(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in raw[:2]:
        return "utf-16-be" if raw[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def _check_size(text: str, what: str) -> None:
    """Measure the config as its aliases would unfold it, without building it."""
    sizes: dict[str | None, tuple[float, float]] = {}
    # For each list or mapping still open: its anchor, the values before it, its deepest level.
    unclosed: list[list] = [[None, 0, 0]]
    count = 0.0
    for event in yaml.parse(text, yaml.SafeLoader):
        if isinstance(event, yaml.CollectionStartEvent):
            sizes[event.anchor] = math.inf, math.inf  # within itself, it never ends
            unclosed.append([event.anchor, count, len(unclosed)])
            count += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before, deepest = unclosed.pop()
            sizes[anchor] = count - before, deepest - len(unclosed) + 1
            unclosed[-1][2] = max(unclosed[-1][2], deepest)
        elif isinstance(event, yaml.AliasEvent):
            values, levels = sizes.get(event.anchor, (1, 0))
            count += values
            unclosed[-1][2] = max(unclosed[-1][2], len(unclosed) - 1 + levels)
        elif isinstance(event, yaml.ScalarEvent):
            count += 1
        limits.CONFIG_DEPTH.check(what, unclosed[-1][2])
        limits.CONFIG_VALUES.check(what, count)


def read_yaml(path: Path) -> dict:
    try:
        with path.open("rb") as file:
            raw = file.read(limits.CONFIG_BYTES.most + 1)
        limits.CONFIG_BYTES.check(f"the config {path}", len(raw))
        text = raw.decode(_encoding(raw))
        _check_size(text, f"the config {path}")
        content = yaml.load(text, _Loader)
    except InputError:
        raise
    except OSError as error:
        raise InputError(
            f"cannot read the config {path} ({error.strerror}); check the path"
        ) from error
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: this is not UTF-8 or UTF-16; save it as UTF-8"
        ) from error
    except (yaml.YAMLError, ValueError) as error:
        mark = getattr(error, "problem_mark", None)
        where = f"{path}, line {mark.line + 1}" if mark else path
        cause = getattr(error, "problem", None) or str(error).partition("\n")[0]
        raise InputError(f"{where}: {cause}; mend the YAML (indent with spaces)") from error
    if not isinstance(content, dict):
        raise InputError(f"{path} holds no keys; a config starts with `run:` and `experiments:`")
    return content


def _typed(value: Any) -> Any:
    """`--config` hands over every value as text, but these words mean what they do in a file."""
    if isinstance(value, Mapping):
        return {key: _typed(entry) for key, entry in value.items()}
    return _WORDS.get(value.lower(), value) if isinstance(value, str) else value


def _merged(base: Any, change: Any) -> Any:
    if not (isinstance(base, Mapping) and isinstance(change, Mapping)):
        return change
    return {key: _merged(base.get(key), value) for key, value in {**base, **change}.items()}


def _subject(experiment: Any) -> Any:
    """What an experiment is about, as far as these settings say."""
    if not isinstance(experiment, Mapping):
        return None
    problem = experiment.get("problem")
    if problem:
        return problem.get("name") if isinstance(problem, Mapping) else problem
    return next((key for key in ("data", "noise", "inversion") if experiment.get(key)), None)


def merge(defaults: dict, overrides: Mapping) -> dict:
    """Dicts merge and lists replace; an experiment about something else replaces its namesake."""
    overrides = _typed(overrides)
    merged = _merged(defaults, overrides)
    given = overrides.get("experiments")
    if isinstance(given, Mapping):
        known = defaults.get("experiments", {})
        new = [n for n in given if _subject(given[n]) not in (None, _subject(known.get(n)))]
        merged["experiments"].update({name: given[name] for name in new})
        if new and "run" not in overrides:
            merged["run"] = list(given)
    return merged


def _suggestion(word: Any, choices: Iterable[str]) -> str:
    close = difflib.get_close_matches(str(word).lower(), choices := list(choices), n=1)
    return f"did you mean {close[0]}?" if close else f"the choices are: {', '.join(choices)}"


def _keys_at(place: tuple, raw: dict) -> Iterable[str]:
    if len(place) < 3:
        return (Experiment if place else Config).model_fields
    if place[2] == "problem":
        return problems.problem_class(raw["experiments"][place[1]]["problem"]["name"]).model_fields
    return getattr(schema, place[2].title()).model_fields


def _explain(error: ValidationError, raw: dict) -> str:
    found = min(error.errors(), key=lambda item: item["type"] != "extra_forbidden")
    place = found["loc"]
    if found["type"] == "extra_forbidden":
        key = ".".join(map(str, place))
        return f"{key}: unknown key; {_suggestion(place[-1], _keys_at(place[:-1], raw))}"
    key = ".".join(str(part) for part in place if "[" not in str(part) and part not in _TYPES)
    if found["type"] == "value_error":
        return f"{key}: {found['ctx']['error']}"
    if found["type"] == "less_than_equal" and isinstance(most := found["ctx"]["le"], int):
        return f"{key} is past the limit of {most:,}; give that or less"
    if found["type"] == "missing":
        return f"{key}: this key is required; add it"
    if found["type"] in ("model_type", "dict_type"):
        return f"{key}: give keys and values here, indented below it, not {found['input']!r}"
    return f"{key}: {found['msg'].replace('Input should', 'it should')}, not {found['input']!r}"


def validate(raw: dict) -> Config:
    try:
        config = Config.model_validate(raw)
    except ValidationError as error:
        raise InputError(_explain(error, raw)) from None
    for name in config.run:
        if name not in config.experiments:
            raise InputError(
                f"run: no experiment is named {name!r}; {_suggestion(name, config.experiments)}"
            )
    config.run = list(dict.fromkeys(config.run))
    for name, experiment in config.experiments.items():
        _check_links(config, name, experiment)
    for name, experiment in config.experiments.items():
        problem = config.problem_of(name)
        if experiment.is_sweep:
            check_sweep(f"experiments.{name}", experiment)
        if problem is not None and not experiment.inversion:
            _check_problem(f"experiments.{name}", experiment, problem)
    return config


def _check_links(config: Config, name: str, experiment: Experiment) -> None:
    for setting in ("dense", "timed"):
        if experiment.data and getattr(experiment, setting):
            raise InputError(
                f"experiments.{name}.{setting}: this is for simulated problems; remove it"
            )
    if experiment.noise:
        twin = config.experiments.get(experiment.noise.twin)
        if twin is None or twin.sweep or not isinstance(twin.problem, problems.Evolution):
            raise InputError(
                f"experiments.{name}.noise.twin: name an experiment with a time-stepping problem "
                "and no sweep"
            )
    if experiment.inversion:
        source = config.experiments.get(experiment.inversion.surrogate)
        usable = source and not source.sweep and hasattr(source.problem, "release_profiles")
        if not (source and usable and {"dmd", "xdmd"} <= set(source.variants)):
            raise InputError(
                f"experiments.{name}.inversion.surrogate: name a groundwater experiment that "
                "fits dmd and xdmd, and has no sweep"
            )


def _check_problem(key: str, experiment: Experiment, problem: problems.Problem) -> None:
    steps, members = getattr(problem, "steps", 1), getattr(problem, "members", 1)
    if spin_up := getattr(problem, "spin_up", 0):
        limits.STEPS.check(f"{key}.problem.spin_up", spin_up / getattr(problem, "dt", 1))
    limits.SIMULATED.check(f"{key}.problem", problem.points * (steps + 1) * members)
    if experiment.sweep:
        check_windows(key, experiment, len(problem.run_times))
        return
    if isinstance(problem, problems.Ensemble):
        for setting in ("train", "interpolation", "delays", "start", "dense"):
            if getattr(experiment, setting):
                raise InputError(f"{key}.{setting}: this has no meaning for an ensemble; remove it")
        if experiment.blocks > problem.members:
            raise InputError(f"{key}.blocks: there are only {problem.members} members; use fewer")
        return
    if experiment.dense and problem.points > _DENSE_POINTS:
        raise InputError(
            f"{key}.dense: the dense formula is for {_DENSE_POINTS} points at most; set it false"
        )
    experiment.train = experiment.train or max(2, (len(problem.times) + 1) // 2)
    check_windows(key, experiment, len(problem.times))


def check_windows(key: str, experiment: Experiment, snapshots: int) -> None:
    """Refuse a training window, or a subset of it, that `snapshots` cannot fill."""
    train = experiment.train or snapshots
    if train > snapshots:
        raise InputError(
            f"{key}.train: {train} snapshots are asked for, but the data have {snapshots}; "
            f"use {snapshots} or fewer"
        )
    if experiment.interpolation and experiment.interpolation.pairs >= train:
        raise InputError(
            f"{key}.interpolation.pairs: {train} training snapshots make only {train - 1} pairs; "
            "use fewer, or set interpolation to null"
        )
    if (experiment.delays or 1) >= train:
        raise InputError(f"{key}.delays: {train} training snapshots allow {train - 1} at most")
