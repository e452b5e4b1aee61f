"""What work will take, in hours and tokens, from timing a few of its own calls."""

import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field

import numpy as np

from ...agents.roles import PLANNER_MODEL_ROLES
from ...graph import Scenario
from ...graph.setup import Society
from ...models import (
    Asker,
    Budget,
    Call,
    CallContext,
    Journal,
    Key,
    Question,
    StopSignal,
    gather_all,
    wait_for,
)
from ...models.backends.adapter import Adapter
from ...models.backends.connect import connect
from ...models.settings import ModelSettings
from ...prompts.loader import load_pack
from .costs import Estimate, early_and_late, planned_calls
from .previews import TEMPLATES

RETRY_SECONDS = 10
"""How long a trial waits for an endpoint that is down, unless the user says."""
BURST = 8
"""The most calls that are sent together, to see how many a server takes on at once."""


class Measured(Estimate):
    """An estimate whose tokens, cost and time come from real calls."""

    hours: float = 0
    """For `calls`, if the server does no more at once than it did in the trial."""
    min_hours: float = 0
    """For `min_calls`, if it answers all that it is sent as fast as it does one."""
    measured_calls: int = 0


@dataclass
class _Work:
    """All the calls with one template to one model."""

    template: str
    scenario: Scenario
    people: int
    calls: list[tuple[int, int, int]] = field(default_factory=list[tuple[int, int, int]])
    """For each scenario, the fewest, the usual and the most."""
    at_once: list[int] = field(default_factory=list[int])
    """For each scenario, how many of them can be under way."""

    @property
    def model(self) -> ModelSettings:
        return self.scenario.model_of(TEMPLATES[self.template].name)


def _work_in(runs: Sequence[tuple[Scenario, int]], parallel: int) -> list[_Work]:
    """The most called comes first."""
    work: dict[tuple[str, str, str], _Work] = {}
    parallel = min(parallel, sum(count for scenario, count in runs if scenario.model_roles))
    for scenario, count in runs:
        society = Society.draw(scenario)
        for seat, template, calls in planned_calls(scenario, len(society.deciders)):
            role, model = TEMPLATES[template], seat.model
            new = _Work(template, seat.scenario, len(society.people))
            of_template = work.setdefault((model.address, model.name, template), new)
            of_template.calls.append((calls[0] * count, calls[1] * count, calls[2] * count))
            together = len(society.deciders) if role.in_cohorts else 1
            of_template.at_once.append(min(model.concurrency, parallel * together))
    return sorted(work.values(), key=lambda item: -sum(usual for _, usual, _ in item.calls))


class _Trial(Journal):
    """A connection to one model, which keeps the calls that it makes."""

    def __init__(
        self, work: _Work, budget: Budget, held: ExitStack, say: Callable[[str], None]
    ) -> None:
        settings, pack = work.model, load_pack(work.scenario.prompts.pack)
        is_planners = TEMPLATES[work.template].name in PLANNER_MODEL_ROLES
        if settings.retry_seconds is None:
            settings = settings.model_copy(update={"retry_seconds": RETRY_SECONDS})
        connection = held.enter_context(closing(connect(settings, None, is_planners)))
        context = CallContext(work.scenario.seed, 1, pack, self, [budget], StopSignal())
        self._asker = Asker(Adapter(connection, pack, self, say), connection.settings, context)
        self.calls: list[Call] = []
        self.width: float | None = None
        """How many calls the model was seen to serve at once."""

    def commit(self, call: Call) -> None:
        self.calls.append(call)

    def timed(self, questions: Sequence[Question]) -> tuple[float, list[tuple[int, int]]]:
        """The seconds that these take together, and each one's tokens in and out, with retries."""
        keys = [Key(len(self.calls), "trial", i) for i in range(len(questions))]
        began = time.perf_counter()
        wait_for(gather_all(map(self._asker.ask, keys, questions)))
        seconds = time.perf_counter() - began
        made = [[call for call in self.calls if call.key == key] for key in keys]
        return seconds, [
            (sum(call.input_tokens for call in calls), sum(call.output_tokens for call in calls))
            for calls in made
        ]


def _measured(work: _Work, trial: _Trial) -> Measured:
    early, late = early_and_late(work.template, work.scenario, work.people)
    # The first call may also load a model, compile a schema or find the limit on tokens.
    tokens = trial.timed([early])[1]
    seconds, more = trial.timed([late])
    tokens += more
    if trial.width is None and (burst := min(BURST, max(work.at_once))) > 1:
        together, more = trial.timed([late] * burst)
        tokens, trial.width = tokens + more, float(np.clip(burst * seconds / together, 1, burst))
    calls, at_once = np.array(work.calls), np.array(work.at_once)
    fewest, usual, most = calls.sum(axis=0).tolist()
    low, high = fewest * np.min(tokens, axis=0), most * np.max(tokens, axis=0)
    read, written = (int(low[0]), int(high[0])), (int(low[1]), int(high[1]))
    least, greatest = map(work.model.cost, read, written)
    cost = None if least is None or greatest is None else (least, greatest)
    return Measured(
        calls=usual,
        min_calls=fewest,
        max_calls=most,
        input_tokens=read,
        output_tokens=written,
        cost=cost,
        thinking_output_tokens=written,
        thinking_cost=cost,
        hours=float((calls[:, 1] / at_once.clip(max=trial.width or 1)).sum()) * seconds / 3600,
        min_hours=float((calls[:, 0] / at_once).sum()) * seconds / 3600,
    )


def measured_estimate(
    runs: Sequence[tuple[Scenario, int]], parallel: int, say: Callable[[str], None]
) -> Measured:
    """For these scenarios, each run so many times and `parallel` at a time.

    It makes two calls with each template to each model, and one burst to each model.
    """
    total, trials = Measured(), dict[tuple[str, str], _Trial]()
    if not (work := _work_in(runs, parallel)):
        return total
    budget = Budget(work[0].scenario.budget)
    with ExitStack() as held:
        for item in work:
            if (model := (item.model.address, item.model.name)) not in trials:
                trials[model] = _Trial(item, budget, held, say)
            total += _measured(item, trials[model])
    return total.model_copy(update={"measured_calls": budget.calls})
