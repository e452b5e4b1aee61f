"""What arms and mechanisms add to a run, shown without knowing their names."""

from collections import Counter

from ...graph import Result
from ...graph.record import Layout
from ...graph.results import added
from ..by_arm import means_by_arm
from .policy_charts import with_shocks
from .style import BLACK, BLUE, COLOURS, DASHES, Figure, figure, line, spaced, whole_ticks

MAX_CHARTS, MAX_DAYS, MAX_TEXTS = 24, 200, 12


def by_day(result: Result) -> dict[str, Figure]:
    """The mean of each added number and flag by day, and with arms each arm's, and its hours."""
    with result.reading() as record:
        names, layout = added.measure_names(record)[:MAX_CHARTS], record.layout() or Layout()
    done, drawn = result.summary.days_done, dict[str, Figure]()
    days = spaced(done, min(MAX_DAYS, max(10, 10**6 // len(result.society.people))))
    arms = means_by_arm(result, days) if result.scenario.workers.arms else {}
    for name in ["mean_hours", *names] if arms else names:
        of_arms = {arm: means for arm, means in arms.items() if name in means}
        traces = [
            line(days, means[name], arm, COLOURS[i % 6], DASHES[i % 4])
            for i, (arm, means) in enumerate(of_arms.items())
        ]
        traces.append(
            line(
                result.days["day"],
                result.days[name],
                "Everyone",
                BLACK if traces else BLUE,
                "dot" if traces else "solid",
            )
        )
        is_flag = (layout.workers | layout.planner).get(name) == "flag"
        caption = (
            "The share of people for whom it is true." if is_flag else "The mean over all people."
        )
        caption = (
            "The planner's answer, which holds for its year." if name in layout.planner else caption
        )
        title = "Hours by arm" if name == "mean_hours" else f"{name} by day"
        chart = figure(title, caption, "Day", name, traces, **whole_ticks(done))
        drawn[f"mean_{name.removeprefix('mean_')}"] = with_shocks(chart, result)
    return drawn


def latest_texts(result: Result) -> list[list[str]]:
    """A header, and the commonest values of each column of texts on the latest day, if any."""
    if (day := result.summary.days_done - 1) < 0:
        return []
    with result.reading() as record:
        columns, layout = record.columns_and_changes(day)[0], record.layout() or Layout()
        answers = record.planner_answers()[day // result.scenario.year_length]
    weight = result.society.economy.headcount
    rows = [
        [name, "the planner", answers[name]]
        for name, kind in layout.planner.items()
        if kind == "text" and answers.get(name)
    ]
    for name in (
        name for name, kind in layout.workers.items() if kind == "text" and name in columns
    ):
        people = Counter[str]()
        for text, share in zip(columns[name], (weight / weight.sum()).tolist(), strict=True):
            people.update({text: share} if text else {})
        rows += [[name, f"{share:.0%}", text] for text, share in people.most_common(MAX_TEXTS)]
    return [["Column", "People", "Text"], *rows] if rows else []
