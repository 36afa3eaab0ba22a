"""What a stage is given."""

import json
from dataclasses import dataclass
from pathlib import Path

from xdmd.runtime.atomic import atomic
from xdmd.runtime.memory import Budget


@dataclass(frozen=True)
class Job:
    """A rule's files, in the order that the rule lists them, and its settings."""

    inputs: list[Path]
    outputs: list[Path]
    settings: dict
    memory: str | None = None

    @property
    def budget(self) -> Budget:
        return Budget.of(self.memory)

    def record_times(self, **seconds: float) -> None:
        """Write the last output. Times stand apart, so that results are the same in every run."""
        with atomic(self.outputs[-1]) as partial:
            partial.write_text(json.dumps(seconds, indent=1))


def read_times(paths: list[Path]) -> dict[str, float]:
    files = (path for path in paths if path.suffix == ".json")
    return {key: value for path in files for key, value in json.loads(path.read_text()).items()}
