"""Write the HTML page, of all experiments or of one."""

from xdmd.evaluation.paper.results import read_results
from xdmd.pipeline.job import Job
from xdmd.report import page
from xdmd.runtime.atomic import atomic


def write_report(job: Job) -> None:
    figures = next(path.parent for path in job.inputs if path.is_dir())
    overview = next((path for path in job.inputs if path.suffix == ".png"), None)
    with atomic(job.outputs[0]) as partial:
        partial.write_text(
            page.render(read_results(job.inputs), figures, overview), encoding="utf-8"
        )
