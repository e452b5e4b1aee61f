"""Which figures a run has."""

from ...graph.results import Result, RunPath, load_run
from ..measures import scored_means
from . import mechanism_charts, network, people_charts, policy_charts
from .population_charts import fit_figures
from .style import Figure


def figures(run: RunPath) -> dict[str, Figure]:
    """A run's Plotly figures by name. One that does not apply is left out."""
    result = run if isinstance(run, Result) else load_run(run)
    made: dict[str, Figure | None] = {}
    if result.summary.days_done:
        people, sample = scored_means(result), people_charts.paths(result)
        has_no_winners = (
            not result.has_optimum or result.summary.deficit or result.solution.baseline.deficit
        )
        made = {
            "welfare": policy_charts.welfare({"This run": result}),
            "schedules": policy_charts.schedules({"This run": result}),
            "rates_by_year": policy_charts.rates_by_year(result),
            **({} if has_no_winners else {"winners": policy_charts.winners(result, people)}),
            "bracket_shares": policy_charts.bracket_shares(result, people),
            **policy_charts.bracket_shares_by_year(result),
            "lorenz": policy_charts.lorenz_curves(result, people),
            "employment": people_charts.employment(result),
            "utility_change": people_charts.utility_change(result),
            **mechanism_charts.by_day(result),
            "network": network.network(result),
            "reported_income": network.reported_against_true(result),
        }
        if "judge" in result.scenario.kinds:
            made["bounded_utility"] = people_charts.bounded_utility(result)
            made["satisfaction"] = people_charts.satisfaction(result)
        if len(result.elections):
            made["vote_shares"] = people_charts.vote_shares(result)
            made["group_utility"] = people_charts.group_utility(result, sample)
        made |= {
            f"worker_{worker}": people_charts.worker_hours(path)
            for worker, path in sample.groupby("worker")
        }
    made |= fit_figures(result.society.calibration) if result.society.calibration else {}
    return {name: chart for name, chart in made.items() if chart is not None}
