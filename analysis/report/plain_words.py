"""What the demo says at its end, for someone who has read nothing else."""

from collections.abc import Mapping

from ...graph import Result
from .. import formatting


def in_plain_words(result: Result, controls: Mapping[str, Mapping[str, float]]) -> str:
    """A few results, each beside what needs no model."""
    summary, first = result.summary, result.society.start.rates
    hours = result.days["mean_hours"]
    lines = [
        f"A language model played {len(result.society.people)} workers and their tax planner for "
        f"{summary.days_done} days, in {summary.calls} calls.",
        f"The planner moved the three tax rates from {formatting.rates(first)} to "
        f"{formatting.rates(summary.rates)} percent.",
        f"The workers chose {hours.iloc[0]:.0f} hours a week on the first day, and "
        f"{hours.iloc[-1]:.0f} on the last.",
    ]
    if summary.share_of_gain is not None:
        lines.append(
            f"The last rates score {summary.share_of_gain:.0%}, where U.S. law scores 0% and the "
            "best rates 100%."
        )
    if (copied := controls.get("share_of_gain", {}).get("copier")) is not None:
        lines.append(f"A script that only copies the advice in the prompts scores {copied:.0%}.")
    lines.append(
        "A model this small needs that advice. The demo shows that the system runs, and not which "
        "tax is right."
    )
    return "\n".join(lines)
