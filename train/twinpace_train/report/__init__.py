"""One HTML file that shows an evaluation and needs nothing else."""

from twinpace_train.report.page import write_report
from twinpace_train.report.timeline import Mark

__all__ = ["Mark", "write_report"]
