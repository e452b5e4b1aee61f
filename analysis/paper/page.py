"""A reproduction's page: its claims, a counterpart of each of the paper's figures, and its size."""

from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path

from ...graph import Scenario, load_run
from ...graph.setup.seats import model_names
from ...tools.population.drawing import DEFAULT_SIZE
from ..claims.verdicts import ClaimResult
from ..execution.manifest import Definitions, defaults_in
from ..experiments.trials import in_one_year
from ..measures import interval
from ..report import people_charts, policy_charts
from ..report.charts import figures
from ..report.pages import page, paths_in
from ..report.style import BLUE, ORANGE, Figure, figure, go, label
from ..study.claim_tests import ClaimTest, Ended, Readings
from ..study.design import StudyDesign
from ..study.plans import Series
from .sizes import Counterpart, paper

Cells = Mapping[str, Series]
_TITLES = {"swf": "Social welfare", "share_of_optimum": "Welfare as a share of the optimum"}


def _first_run(ended: Ended, series: Series) -> Path | None:
    jobs = (job for (candidate, _), job in ended.items() if candidate is series)
    return next((job.out for job in jobs if job.status == "finished"), None)


def _size_of(scenario: Scenario) -> tuple[int, int, int]:
    return scenario.population.size or DEFAULT_SIZE, scenario.year_length, scenario.days


def _labelled(drawn: Figure, counterpart: Counterpart, more: str) -> Figure:
    """A copy, under the paper's number."""
    meta = drawn.layout.meta
    title, caption = f"{counterpart.label}. {meta['title']}", f"{meta['caption']} {more}"
    return go.Figure(drawn).update_layout(
        title_text=label(title, 200), meta={"title": title, "caption": caption.strip()}
    )


class PaperPage:
    """It is made again after each seed, so it keeps the charts of single runs."""

    def __init__(
        self,
        size: str,
        folder: Path,
        claim_tests: Sequence[ClaimTest],
        readings: Readings,
        definitions: Definitions,
    ) -> None:
        self._definitions = definitions
        self._size, self._folder, self._readings = size, folder, readings
        self._charts_of = cache(figures)
        self._own: dict[str, dict[str, Series]] = {
            name: {} for name in paper(self._definitions).studies
        }
        self._by_rules: dict[str, dict[str, Series]] = {
            name: {} for name in paper(self._definitions).studies
        }
        for claim_test in claim_tests:
            self._own[claim_test.study] |= claim_test.own
            self._by_rules[claim_test.study] |= claim_test.by_rules

    def _means(self, counterpart: Counterpart, cells: Cells, ended: Ended) -> Figure | None:
        measure, rules = counterpart.measure, self._by_rules[counterpart.study]
        controls = {
            name: rules[name] for name in cells if rules.get(name, cells[name]) is not cells[name]
        }
        traces: list[Figure] = []
        for name, shown_cells, colour in (
            ("As run", cells, BLUE),
            ("Rule-based", controls, ORANGE),
        ):
            intervals = [
                interval(self._readings.by_seed(ended, s, measure)) for s in shown_cells.values()
            ]
            points = go.Scatter(
                x=[label(cell, 24) for cell in shown_cells],
                y=[mean for mean, _, _ in intervals],
                error_y={"array": [high - mean for mean, _, high in intervals]},
                name=name,
                mode="markers",
                marker={
                    "color": colour,
                    "size": 9,
                    "symbol": "circle" if shown_cells is cells else "x",
                },
                offsetgroup=name,
            )
            traces += [points] if shown_cells else []
        caption = "Means over the seeds, with 95% intervals."
        title = _TITLES[measure]
        drawn = figure(title, caption, "", measure, traces, scattermode="group", scattergap=0.7)
        return _labelled(drawn.update_xaxes(type="category"), counterpart, "")

    def _drawn(self, counterpart: Counterpart, ended: Ended) -> Figure | None:
        """None if none of its cells has a finished run."""
        tested = self._own[counterpart.study]
        places = {
            name: _first_run(ended, tested[name]) for name in counterpart.cells if name in tested
        }
        if not (runs := {name: place for name, place in places.items() if place}):
            return None
        if counterpart.measure:
            return self._means(counterpart, {name: tested[name] for name in runs}, ended)
        if counterpart.chart == "schedules":
            results = {name: load_run(place) for name, place in runs.items()}
            drawn = policy_charts.schedules(results, yardsticks=False, scored=True)
        elif counterpart.chart == "satisfaction":
            drawn = people_charts.satisfaction(*map(load_run, runs.values()))
        else:
            drawn = self._charts_of(next(iter(runs.values()))).get(counterpart.chart)
        return None if drawn is None else _labelled(drawn, counterpart, "From the first seed.")

    def _sizes(self, ended: Ended) -> list[list[str]]:
        """A row for each cell, with the paper's size in brackets where that is another."""
        rows = [["Study", "Cell", "Workers", "Days a year", "Days", "Agents", "Model"]]
        for study, cells in self._own.items():
            keys = defaults_in(self._folder)
            full = (
                StudyDesign.load(study, keys, definitions=self._definitions).cells if cells else {}
            )
            for name, series in cells.items():
                theirs, run = full[name].scenario, _first_run(ended, series)
                theirs = theirs if series.cell.schedule is None else in_one_year(theirs)
                pairs = zip(_size_of(series.scenario), _size_of(theirs), strict=True)
                sizes = [f"{a:,}" if a == b else f"{a:,} ({b:,})" for a, b in pairs]
                kinds = ", ".join(f"{role} {kind}" for role, kind in series.scenario.kinds.items())
                models = load_run(run).summary.provenance if run else {}
                named = model_names(models)
                rows.append([study, name, *sizes, kinds, ", ".join(named)])
        return rows

    def html(
        self,
        ended: Ended,
        claim_results: Sequence[ClaimResult],
        tally: str,
        departures: Sequence[str],
        warnings: Sequence[str],
    ) -> str:
        """The page as it now stands."""
        drawn = [
            (figure, self._drawn(figure, ended)) for figure in paper(self._definitions).figures
        ]
        shown = {f"figure_{i}": chart for i, (_, chart) in enumerate(drawn) if chart is not None}
        labels = {figure.label for figure, chart in drawn if chart is not None}
        scenarios = [cell.scenario for cells in self._own.values() for cell in cells.values()]
        return page(
            "paper.html.j2",
            f"The paper's claims, at the size {self._size}",
            [self._folder, *paths_in(*scenarios)],
            claim_results=claim_results,
            tally=tally,
            figures=shown,
            lacking=list(dict.fromkeys(e.label for e, _ in drawn if e.label not in labels)),
            departures=departures,
            sizes=self._sizes(ended),
            warnings=warnings,
        )
