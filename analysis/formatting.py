"""Numbers as people read them, the same in the terminal, the report and a study's tables."""

import math
from collections.abc import Iterable, Mapping, Sequence

from ..graph.results import Summary

NOTHING = "n/a"


def number(value: float | None, signed: bool = False) -> str:
    """A figure to about four significant digits."""
    if value is None or math.isnan(value):
        return NOTHING
    value += 0.0  # which takes the sign off a zero
    sign = "+" if signed else ""
    return (
        f"{value:{sign},.0f}"
        if abs(value) >= 1e3
        else f"{value:{sign}.{5 if abs(value) >= 10 else 3}g}"
    )


def side_by_side(values: Sequence[float | None]) -> list[str]:
    """Figures with enough digits to show how they differ. Welfare can be nearly constant."""
    known = [value for value in values if value is not None]
    size, spread = max(map(abs, known), default=0), max(known, default=0) - min(known, default=0)
    if not 1e-14 * size < spread < 0.02 * size:
        return list(map(number, values))
    digits = 3 + math.floor(math.log10(size)) - math.floor(math.log10(spread))
    digits = max(digits, 1 + math.floor(math.log10(size)))
    return [NOTHING if value is None else f"{value:,.{digits}g}" for value in values]


def percent(value: float | None) -> str:
    """A fraction as a percentage."""
    return (
        NOTHING
        if value is None
        else f"{value:.1%}"
        if abs(value) >= 0.01 or abs(value) < 5e-6
        else f"{value:.3%}"
    )


def rates(values: Iterable[float]) -> str:
    """Rates in percent, to one decimal."""
    return ", ".join(f"{round(value, 1):g}" for value in values)


def with_interval(mean: float, high: float, signed: bool = False) -> str:
    """The mean and half its interval, both rounded at the interval's second digit."""
    half = high - mean
    if math.isnan(half):
        return number(mean, signed)
    if half <= 1e-9 * abs(mean):
        return f"{number(mean, signed)} ± 0"
    places = 1 - math.floor(math.log10(float(f"{half:.2g}")))
    if places > 9:
        return f"{number(mean, signed)} ± {half:.2g}"
    form = f",.{max(places, 0)}f"
    return (
        f"{round(mean, places) + 0.0:{'+' if signed else ''}{form}} ± {round(half, places):{form}}"
    )


def welfare_figures(summary: Summary) -> list[str]:
    """A run's welfare, then rational workers' under its rates, current law, Saez and the best."""
    rational = [summary.schedule_swf, summary.baseline_swf, summary.saez_swf, summary.optimal_swf]
    return side_by_side([summary.swf, *rational])


def pace(rate: float) -> str:
    """Calls a second, with enough digits that a slow model's are not 0."""
    return f"{rate:.2g}" if 0 < rate < 0.1 else f"{rate:,.1f}"


def scores(summary: Summary, controls: Mapping[str, Mapping[str, float]]) -> dict[str, str]:
    """The rows of a run's closing table. A score's controls stand under it."""

    def beside(score: str, role: str) -> dict[str, str]:
        return {
            f"  Control {role}: {name}": percent(value)
            for name, value in controls.get(score, {}).items()
        }

    swf, rational, law, saez, best = welfare_figures(summary)
    rows = {
        "Days done": f"{summary.days_done:,}",
        "Latest rates, %": rates(summary.rates),
        "Scored year": NOTHING if summary.scored_year is None else str(summary.scored_year),
        "Its rates, %": rates(summary.scored_rates or ()) or NOTHING,
        "Welfare of the scored days (swf)": swf,
        "Rational workers, those rates": rational,
        "Rational workers, current law": law,
        "Rational workers, Saez": saez,
        "Rational workers, best found": best,
        "Employment": None if summary.employment is None else percent(summary.employment),
        "Deficit": number(summary.deficit) if summary.deficit else None,
        "Share of the possible gain": percent(summary.share_of_gain),
        **beside("share_of_gain", "planner"),
        "Share of the optimum": percent(summary.share_of_optimum),
        "Worker regret": percent(summary.worker_regret),
        **beside("worker_regret", "workers"),
        "Model calls": f"{summary.calls:,}",
        "Requests with no reply": f"{summary.lost_calls:,}" if summary.lost_calls else None,
        "Fallbacks": f"{summary.fallbacks:,}",
        "Tokens in, out": f"{summary.input_tokens:,}, {summary.output_tokens:,}",
        "Prompts": "guided" if summary.guided else None,
        "Elections lost by the incumbent": None
        if summary.turnover is None
        else percent(summary.turnover),
        "Cost": None if summary.cost is None else number(summary.cost),
    }
    return {name: text for name, text in rows.items() if text is not None}
