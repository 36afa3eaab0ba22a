import json
from types import SimpleNamespace

from xdmd.pipeline import simulate
from xdmd.pipeline.job import Job
from xdmd.problems._channel import Channel


def test_the_solver_is_timed_over_the_recorded_steps_alone(tmp_path, monkeypatch):
    """On a clock that counts the solver's steps."""
    steps, project = [], Channel.project
    monkeypatch.setattr(Channel, "project", lambda *arguments: steps.append(project(*arguments)))
    monkeypatch.setattr(simulate, "time", SimpleNamespace(perf_counter=lambda: len(steps)))
    problem = {"name": "navier_stokes", "dx": 0.05, "dt": 0.01, "spin_up": 0.2, "steps": 7}
    outputs = [tmp_path / "snapshots.nc", tmp_path / "times.json"]
    simulate.simulate_pde(Job([], outputs, {"problem": problem}))
    assert len(steps) > 27 and json.loads(outputs[1].read_text()) == {"simulate": 7}
