"""The host's slow imputers, with ours and the host's best on the same few rows."""

from ..setting import EXTRA, PAPER, PAPER_RUNS, WHOLE, Job, Setting
from ..trials import SCORES, run_scaled, table_jobs
from . import wide

MEASURES = SCORES
METHODS = ["weighted_blend", "weighted_ice", "hyperimpute", "missforest", "gain", "softimpute", "sinkhorn"]
run, tables, figure = run_scaled, wide.tables, wide.figure


def jobs(setting: Setting) -> list[Job]:
    sizes = setting.pick((40, 1), (250, 1), (WHOLE, PAPER_RUNS))
    every = table_jobs(setting.tables([*PAPER, *EXTRA]), *sizes, METHODS[: setting.pick(-2, None, None)])
    # Sinkhorn takes minutes whatever the rows, so the standard profile keeps it to the paper's tables.
    return [job for job in every if setting.profile == "paper" or job["method"] != "sinkhorn" or job["table"] in PAPER]
