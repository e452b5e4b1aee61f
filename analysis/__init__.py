"""What needs whole runs: solving, evaluating, studies, the benchmark, export and reports."""

from .benchmark.runner import run_benchmark
from .experiments.costs import estimate
from .experiments.evaluation import evaluate
from .experiments.previews import preview
from .experiments.solving import solve
from .exporting import export
from .interviews.asking import interview
from .paper.reproduction import reproduce
from .report.charts import figures
from .reporting import write_report
from .study.runner import run_study

__all__ = [
    "estimate",
    "evaluate",
    "export",
    "figures",
    "interview",
    "preview",
    "reproduce",
    "run_benchmark",
    "run_study",
    "solve",
    "write_report",
]
