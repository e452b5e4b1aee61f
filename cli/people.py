"""`population fit`."""

import re
from json import dumps
from pathlib import Path
from typing import Annotated

import typer

from . import shell
from .shell import Json, say

_SHOWN = (10, 25, 50, 75, 90, 95, 99)


def _with_options(message: str) -> str:
    """A message names scenario keys, for which this command has options."""
    same = "pay_period|currency|missing_codes|where|sheet"
    key = rf"population\.(?:(income|weight|hours)_column|({same}))"
    return re.sub(
        key, lambda match: f"--{(match[1] or match[2]).replace('_', '-')} ({match[0]})", message
    )


def fit(
    file: Annotated[Path, typer.Argument(help="ACS PUMS, or any table with an income column.")],
    out: Annotated[
        Path, typer.Option(help="The calibration file to write. Its figures go beside it, as HTML.")
    ],
    income: Annotated[str | None, typer.Option(help="The header of the income column.")] = None,
    weight: Annotated[
        str | None, typer.Option(help='The header of the weights, or "" for none.')
    ] = None,
    hours: Annotated[
        str | None, typer.Option(help='The header of the weekly hours, or "" for none.')
    ] = None,
    pay_period: Annotated[
        str | None, typer.Option(help="hour, day, week, fortnight, month, year, or column.")
    ] = None,
    currency: Annotated[str | None, typer.Option(help="Keep only the rows in this one.")] = None,
    missing_codes: Annotated[
        str | None, typer.Option(help='Incomes that stand for none, as in 9998,9999, or "".')
    ] = None,
    where: Annotated[
        str | None, typer.Option(help='Keep only some rows, as in "{YEAR = 2022}".')
    ] = None,
    sheet: Annotated[str | None, typer.Option(help="The sheet of a workbook.")] = None,
    occupations: Annotated[
        Path | None, typer.Option(help="A table of OCCP codes and titles.")
    ] = None,
    gb2: Annotated[
        str | None,
        typer.Option(metavar="A,B,P,Q", help="Keep these parameters instead of fitting."),
    ] = None,
    json: Json = False,
) -> None:
    """Fit a GB2 to incomes, and tabulate age, sex and occupation by income rank."""
    from ..analysis.report.pages import page, save_page
    from ..analysis.report.population_charts import fit_figures
    from ..graph.record.folder import require_not_of_a_run
    from ..tools.errors import InputError
    from ..tools.io.files import user_path, write_atomically, writing_to
    from ..tools.population.calibration import is_calibration_text
    from ..tools.population.fitting import calibration_of, people_to_fit
    from ..tools.population.gb2 import GB2
    from ..tools.settings import TableSettings, validated

    require_not_of_a_run(out := user_path(out))
    if out.is_dir() or out.suffix == ".html" or (out.exists() and not is_calibration_text(out)):
        raise InputError(
            f"{out} is not a calibration file, and would be overwritten. Give --out a new .json "
            "file."
        )
    try:
        given = GB2(*map(float, gb2.split(","))) if gb2 else None
        if given and not all(0 < value < 1e15 for value in vars(given).values()):
            raise ValueError
    except (TypeError, ValueError):
        raise InputError(
            f"--gb2 takes four positive numbers, as in 2.07,72400,0.49,1.14, not '{gb2}'."
        ) from None
    how = {"income_column": income, "weight_column": weight, "hours_column": hours}
    how |= {"pay_period": pay_period, "currency": currency, "missing_codes": missing_codes}
    how |= {"sheet": sheet} | shell.overrides([f"where={where}"] if where else None)
    try:
        people = people_to_fit(
            user_path(file), validated(TableSettings, how), occupations and user_path(occupations)
        )
    except InputError as error:
        raise InputError(_with_options(str(error))) from None
    notes = list(dict.fromkeys([*map(_with_options, people.notes), people.account]))
    made = calibration_of(people, file.name, given)
    _, observed, fitted = made.quantiles()
    rows = [["Percentile", "Data", "GB2", "Error"]]
    rows += [
        [
            str(p),
            f"{observed[p - 1]:,.0f}",
            f"{fitted[p - 1]:,.0f}",
            f"{fitted[p - 1] / observed[p - 1] - 1:+.1%}",
        ]
        for p in _SHOWN
    ]
    figures = save_page(
        out.with_suffix(".html"),
        page(
            "fit.html.j2",
            f"Fit to {file.name}",
            notes=notes,
            quantiles=rows,
            figures=fit_figures(made),
        ),
    )
    with writing_to(out):
        write_atomically(out, made.to_json())
    if json:
        read = {"columns": people.columns, "ignored": people.ignored}
        print(dumps(made.model_dump(mode="json", exclude={"demographics"}) | read))
    else:
        print(f"GB2: a = {made.a:.4g}, b = {made.b:,.0f}, p = {made.p:.4g}, q = {made.q:.4g}")
        print(
            f"{made.fit.rows:,} rows; KS distance {made.fit.ks_distance:.4f}; mean log-likelihood "
            f"{made.fit.log_likelihood:.4f}"
        )
        shell.print_table(rows)
    for note in notes:
        say(re.sub(r"^.*: left out (\S+ rows?) with ", r"Left out \1: ", _with_options(note)))
    say(f"Calibration: {out}\nFigures: {figures}")
