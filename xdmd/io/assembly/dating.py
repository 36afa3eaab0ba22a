"""The order and the times of files that store none, from their names."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from xdmd.errors import InputError, warn
from xdmd.io.conventions.names import is_even, numbers_in
from xdmd.io.conventions.times import show
from xdmd.io.indexes import NUMBER
from xdmd.io.paths import natural

#: Names leave a file out where they are so many times their usual distance apart.
_GAP = 1.5


def _starred(name: str) -> str:
    return re.sub(rf"((?<![^_=t/])-)?{NUMBER}(p\d+)?", "*", name)


def _stems(paths: Sequence[Path]) -> list[str]:
    """The names, with folders that are numbered or needed, and a suffix that is a number."""
    names = [Path(path.name.removesuffix(".gz")) for path in paths]
    stems = [name.name if name.suffix[1:].isdigit() else name.stem for name in names]
    folders = [path.parent.as_posix() for path in paths]
    numbered = len(set(map(_starred, folders))) == 1 < len(set(folders))
    if numbered or len(set(stems)) < len(stems):
        return [f"{folder}/{stem}" for folder, stem in zip(folders, stems, strict=True)]
    return stems


def patterns(paths: Sequence[Path]) -> list[str]:
    """Each name with a star for its numbers, which the files of one series share."""
    return list(map(_starred, _stems(paths)))


def tell_nothing(times: Sequence[Any], paths: Sequence[Path]) -> bool:
    """Whether these files of one step all store one time, as when their writer knew none."""
    if len(paths) < 2 or any(time != times[0] for time in times) or _in_names(paths) is None:
        return False
    if not isinstance(times[0], int | float | np.number) or times[0] != 0:
        warn(
            f"{paths[0]} and the files beside it all store the time {show(times[0])}, so they are "
            "taken for steps and dated by their names; if they are not steps, give other files"
        )
    return True


def _in_names(paths: Sequence[Path]) -> np.ndarray | None:
    return numbers_in(_stems(paths)) if len(set(patterns(paths))) == 1 < len(paths) else None


def by_names(
    paths: Sequence[Path], counts: Sequence[int], dt: float | None
) -> tuple[list[int], np.ndarray | None]:
    """The order of files of `counts` snapshots, and each file's time if they hold one each."""
    single, numbers = set(counts) == {1}, _in_names(paths)
    if numbers is None:
        _doubt_several_series(paths, single)
        return list(range(len(paths))), None
    order = np.argsort(numbers)
    if single and dt is None:
        return order.tolist(), numbers
    gaps = np.diff(numbers[order]).astype(float)
    # A name may as well count the files as give the first step in each.
    lengths = gaps / np.maximum(np.asarray(counts)[order][:-1], 1)
    if not is_even(numbers) and all(each.max() > _GAP * each.min() for each in (gaps, lengths)):
        before, after = (paths[n] for n in order[gaps.argmax() :][:2])
        remedy = "leave dt out" if single else "give the files on one side of the gap"
        warn(
            f"by their names, files are missing between {before} and {after}, but as they store "
            f"no times, they are joined without a gap; if some are missing, {remedy}"
        )
    return order.tolist(), None


def _doubt_several_series(paths: Sequence[Path], single: bool) -> None:
    kinds, names = Counter(patterns(paths)), list(map(str, paths))
    if len(kinds) == len(paths) or names != sorted(names, key=natural):
        return  # nothing is numbered, or the user has put them in an order
    if len(kinds) == 1:
        if 1 < len({path.name for path in paths}) < len(paths):
            warn(
                f"{paths[0]} and the files beside it store no times, and their names recur in "
                "several folders; they are joined folder by folder, so if these are separate runs, "
                "open each with open_snapshots and give them as a list"
            )
        return
    cause = (
        f"{paths[0].parent.absolute()} has files of several series ({', '.join(list(kinds)[:4])})"
    )
    if single:
        raise InputError(f"{cause}; choose one with a glob")
    warn(f"{cause} that store no times, and are joined in this order; if wrong, choose with a glob")
