"""A study's results, and its headline table as rows of text, Markdown and LaTeX."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...tools.errors import escaped
from .. import formatting
from ..controls import CONTROLLED
from ..exporting import as_json
from .design import StudyDesign

_MORE_IS_BETTER = (
    "swf",
    "mean_swf",
    "share_of_gain",
    "mean_share_of_gain",
    "share_of_optimum",
    "satisfied",
    "share_of_bounded_gain",
    "penalty_recovered",
    "decisions_per_second",
)
_LATEX = (
    {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "±": r"$\pm$",
    }
    | {
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "[": "{[}",
        "]": "{]}",
        "*": "{*}",
    }
    | {sign: f"\\{sign}" for sign in "&%$#_{}"}
)


@dataclass(frozen=True)
class Study:
    """What `run_study` found."""

    path: Path
    runs: pd.DataFrame
    """A row for each cell and seed, stopped and failed ones too."""
    table: pd.DataFrame
    """Means, and paired differences from the reference cell, with 95% intervals."""
    headline: list[list[str]]
    varied: str
    warnings: list[str]
    responses: pd.DataFrame | None = None
    """Each cell's elasticities and income effect, if the study asks for them."""
    claims: pd.DataFrame | None = None
    """A row for each claim, if the study states any."""
    scorecard: pd.DataFrame | None = None
    """A row for each cell and measure of `like-people`, with its interval or why it is null."""

    @property
    def unfinished(self) -> pd.DataFrame:
        """The rows of `runs` that stopped or failed."""
        return self.runs[self.runs["status"] != "finished"]

    def to_json(self) -> str:
        """What `study --json` prints."""
        fields = {name: value for name, value in vars(self).items() if value is not None}
        del fields["headline"]
        return as_json(fields)


def _controls(runs: pd.DataFrame, score: str) -> str:
    """The mean of each control that these runs have for a score."""
    columns = [
        name for name in runs.columns if name.startswith(f"{score}: ") and runs[name].notna().any()
    ]
    return ", ".join(
        f"{name.partition(': ')[2]} {formatting.number(float(runs[name].mean()))}"
        for name in columns
    )


def _remarks(runs: pd.DataFrame, cells: list[str]) -> dict[str, list[str]]:
    """The columns that say which cells were guided, and what their controls scored.

    An empty one is left out.
    """
    by_cell = [runs[runs["cell"] == name] for name in cells]
    columns = {"prompts": ["guided" if rows["guided"].any() else "" for rows in by_cell]}
    columns |= {
        f"controls of {score}": [_controls(rows, score) for rows in by_cell] for score in CONTROLLED
    }
    return {name: texts for name, texts in columns.items() if any(texts)}


def headline(design: StudyDesign, table: pd.DataFrame, runs: pd.DataFrame) -> list[list[str]]:
    """A header, then a row a cell: each measure's mean, and the first one's paired difference."""
    names = design.measures
    by_cell_and_measure: dict[Any, Any] = table.set_index(["cell", "measure"]).to_dict("index")
    cells = list(design.cells.values())
    if design.file.rank:  # best first, among the cells that share a reference
        groups = [cell.reference for cell in cells]
        sign = -1 if names[0] in _MORE_IS_BETTER else 1
        score = {
            c.name: float(
                np.nan_to_num(sign * by_cell_and_measure[c.name, names[0]]["mean"], nan=np.inf)
            )
            for c in cells
        }
        cells.sort(key=lambda cell: (groups.index(cell.reference), score[cell.name]))
    rows = [["cell", "runs", names[0], f"{names[0]} less reference", *names[1:]]]
    for cell in cells:
        first, *others = (by_cell_and_measure[cell.name, name] for name in names)
        change = formatting.with_interval(
            first["difference"], first["difference_high"], signed=True
        )
        means = [formatting.with_interval(row["mean"], row["high"]) for row in (first, *others)]
        done = f"{by_cell_and_measure[cell.name, 'calls']['n']} of {design.seeds}"
        rows.append(
            [
                cell.name,
                done,
                means[0],
                "reference" if cell.name == cell.reference else change,
                *means[1:],
            ]
        )
    for name, texts in _remarks(
        runs.drop(columns=list(names)), [cell.name for cell in cells]
    ).items():
        rows = [[*row, text] for row, text in zip(rows, [name, *texts], strict=True)]
    return rows


def _on_one_line(text: str) -> str:
    return escaped(" ".join(text.split()))


def as_markdown(rows: list[list[str]]) -> str:
    """The rows as a Markdown table, in which names stay plain text."""

    def plain(text: str) -> str:
        return re.sub(r"([\\|`*<>\[\]&~$]|(?<!\w)_|_(?!\w))", r"\\\1", _on_one_line(text))

    header, *body = ("| " + " | ".join(map(plain, row)) + " |" for row in rows)
    return "\n".join([header, "|---" * len(rows[0]) + "|", *body, ""])


def as_latex(rows: list[list[str]]) -> str:
    """The rows as a LaTeX table, in which names stay plain text."""

    def plain(text: str) -> str:
        return "".join(_LATEX.get(sign, sign) for sign in _on_one_line(text))

    header, *body = (" & ".join(map(plain, row)) + r" \\" for row in rows)
    begin = r"\begin{tabular}{l" + "r" * (len(rows[0]) - 1) + "}"
    return "\n".join([begin, r"\hline", header, r"\hline", *body, r"\hline", r"\end{tabular}", ""])
