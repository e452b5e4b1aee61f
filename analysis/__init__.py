"""What needs whole runs: solving, evaluating schedules, studies, previews, export and the report."""

from .costs import estimate
from .evaluation import evaluate
from .exporting import export
from .previews import preview
from .report.charts import figures
from .report.run_page import write_report
from .solving import solve
from .study_runner import run_study

__all__ = ["estimate", "evaluate", "export", "figures", "preview", "run_study", "solve", "write_report"]
