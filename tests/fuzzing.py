"""Seeded damage, and the caps that it is tried under. XDMD_EFFORT=100 tries 100 times as much."""

import copy
import multiprocessing
import os
import random
import resource
import signal
import traceback
import warnings
from collections import Counter
from contextlib import contextmanager
from pathlib import Path

import dask
import psutil

import xdmd

EFFORT = int(os.environ.get("XDMD_EFFORT", 1))
VALUES = [
    *(None, True, False, 0, 1, -1, 2, 7, 10**6, 10**10, 10**30, 10**400),
    *(0.5, -0.5, 1e-9, 1e-300, 5e-324, 1e300, float("inf"), float("nan")),
    *(
        "",
        " ",
        "x",
        "time",
        "1",
        "1e999",
        "noise",
        "é²",
        "a\0b",
        "a\nb",
        "{x}",
        "[",
        "~no",
        "x" * 5000,
    ),
    *([], [[]], [None], [0], [1, 2], [2, 1], ["x", "x"], {}, {"x": 1}, {1: 2}, {"name": []}),
]


@contextmanager
def capped(seconds=20, more_bytes=2 * 10**9):
    """Fail a runaway before it takes the machine. The seconds are the processor's."""

    def stop(*_):
        raise AssertionError(f"it ran for more than {seconds} s")

    before, handler = resource.getrlimit(resource.RLIMIT_AS), signal.signal(signal.SIGPROF, stop)
    room = psutil.Process().memory_info().vms + more_bytes
    resource.setrlimit(resource.RLIMIT_AS, (room, before[1]))
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, handler)
        resource.setrlimit(resource.RLIMIT_AS, before)


def fuzz(count, make, attempt):
    """`attempt(make(draw))` must pass its own assertions or raise an InputError, for every seed."""
    outcomes, failures = Counter(), {}
    for seed in range(count * EFFORT):
        case = make(random.Random(seed))
        try:
            with capped(), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                attempt(case)
            outcomes["accepted"] += 1
        except xdmd.InputError:
            outcomes["refused"] += 1
        except Exception as error:
            failures.setdefault(repr(error)[:70], f"seed {seed}: {case!r:.200}: {error!r:.200}")
    print(dict(outcomes))
    assert not failures, "\n".join(failures.values())
    return outcomes


def _places(tree, path=()):
    keys = tree if isinstance(tree, dict) else range(len(tree)) if isinstance(tree, list) else ()
    for key in keys:
        yield (*path, key)
        yield from _places(tree[key], (*path, key))


def change(draw, tree):
    """A place in a tree of dicts and lists, and a value for it; `...` removes it."""
    return draw.choice(list(_places(tree))), draw.choice([*VALUES, ...])


def changed(tree, place, value):
    inner = tree = copy.deepcopy(tree)
    for key in place[:-1]:
        inner = inner[key]
    if value is ...:
        del inner[place[-1]]
    else:
        inner[place[-1]] = value
    return tree


def garbled(draw, raw, pieces=()):
    """`raw` with a stretch cut out, repeated, or replaced by noise or by one of `pieces`."""
    start = draw.randrange(len(raw) + 1)
    stop = start + draw.choice([0, 1, 1, 2, 8, len(raw)])
    new = draw.choice([b"", 2 * raw[start:stop], draw.randbytes(1), *pieces])
    return raw[:start] + new + raw[stop:]


def apart(attempt):
    """`attempt` in a process of its own, where a C library may crash or loop."""

    def child(case, pipe):
        signal.signal(signal.SIGPROF, signal.SIG_DFL)
        signal.setitimer(signal.ITIMER_PROF, 10)
        try:
            with dask.config.set(scheduler="sync"):
                pipe.send(attempt(case))
        except xdmd.InputError as error:
            pipe.send(xdmd.InputError(str(error)))
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            pipe.send(AssertionError(f"{Path(place.filename).name}:{place.lineno} {error!r}"))

    def parent(case):
        ours, theirs = multiprocessing.Pipe()
        process = multiprocessing.get_context("fork").Process(target=child, args=(case, theirs))
        process.start()
        process.join(120)
        process.kill()
        assert process.exitcode == 0, f"the process ended with {process.exitcode}"
        if error := ours.recv():
            raise error

    return parent
