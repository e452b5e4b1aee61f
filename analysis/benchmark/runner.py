"""Playing a level with an entrant and the controls, and scoring them all."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...agents.models import ChatModel, stopping_on_full_disk
from ...agents.observations import Agents
from ...graph import InputError, Result, Scenario, load_run
from ...graph.record import Folder, StoredJournal
from ...graph.results import cost_of
from ...graph.scenario import Overrides
from ...graph.setup import NOTHING, UserObjects
from ...tools.arrays import Floats
from ...tools.io.files import write_atomically
from ..execution.batches import Batch
from ..execution.jobs import Job, JobResult
from ..experiments.trials import slug
from .levels import DEFAULT_ECONOMIES, MOVES, VERSION, Level
from .page import benchmark_page
from .results import FILE, Benchmark, PlayedEconomy, Row, Unfinished
from .scoring import Scorer

CONTROLS = ("search", "saez")
SOLVER = "saez"
"""The control whose runs also solve each economy's optimum, for everyone."""


@dataclass(frozen=True)
class _Played:
    """What one planner did in one economy, as far as it got."""

    rates: list[list[float]]
    notes: list[str]
    calls: int
    tokens: int
    cost: float | None
    fallbacks: int
    used_tools: bool
    model: str | None

    @classmethod
    def read(cls, folder: Path) -> "_Played":
        if not Folder(folder).holds_run:
            return cls([], [], 0, 0, None, 0, False, None)
        result = load_run(folder)
        with result.reading() as record:
            journal = StoredJournal(record)
            calls, total = list(journal.calls()), journal.total()
            rates = list(record.years().values())[: record.days_done]
            cost = cost_of(journal.totals(), result.scenario)
        notes = {call.day: call.notes for call in calls if call.outcome == "ok"}
        provenance = result.manifest.provenance
        return cls(
            rates,
            [notes.get(move, "") for move in range(1, len(rates))],
            total["calls"],
            total["input_tokens"] + total["output_tokens"],
            cost,
            total["fallbacks"],
            any(call.tool_calls for call in calls),
            provenance.get("planner_model") or provenance.get("model"),
        )


def _paths(played: list[_Played]) -> Floats | None:
    """The rates by economy, year and bracket, once every economy has been played to its end."""
    is_done = all(len(each.rates) == MOVES + 1 for each in played)
    return np.array([each.rates for each in played]) if is_done else None


def _scored(row: Row, scorer: Scorer, losses: Floats) -> Row:
    by_move, (low, high) = scorer.skill(losses).tolist(), scorer.interval(losses)
    return row.model_copy(
        update={"skill": by_move[-1], "low": low, "high": high, "by_move": by_move}
    )


def _row(name: str, played: list[_Played], scorer: Scorer | None) -> Row:
    costs = [each.cost for each in played if each.cost is not None]
    row = Row(
        planner=name,
        role="control",
        calls=sum(each.calls for each in played),
        tokens=sum(each.tokens for each in played),
        cost=sum(costs) if costs else None,
        fallbacks=sum(each.fallbacks for each in played),
        tools=any(each.used_tools for each in played),
        model=", ".join(sorted({each.model for each in played if each.model})) or None,
        finished=sum(len(each.rates) == MOVES + 1 for each in played),
    )
    paths = _paths(played)
    return row if scorer is None or paths is None else _scored(row, scorer, scorer.losses(paths))


@dataclass(frozen=True)
class _Contest:
    """A level, an entrant, and the folder in which they meet."""

    level: Level
    scenario: Scenario
    user_objects: UserObjects
    folder: Path

    @property
    def name(self) -> str:
        """The entrant's: its kind, or the class of an agent from Python."""
        own = self.user_objects.agents.get("planner")
        return self.scenario.planner.kind if own is None else type(own).__name__

    @property
    def entrant_is_a_control(self) -> bool:
        """Then the control's runs are the entrant's too."""
        if self.name not in CONTROLS or self.user_objects.agents:
            return False
        control = self.level.scenario({"planner.kind": self.name}).planner
        return control == self.scenario.planner.model_copy(update={"model": control.model})

    def _jobs(self, scenario: Scenario, place: Path, solve: bool = False) -> list[Job]:
        return [
            Job(each, place / f"economy-{i}", solve=solve)
            for i, each in enumerate(self.level.economies(scenario))
        ]

    def control_jobs(self, kind: str) -> list[Job]:
        """A control's run in each economy."""
        scenario = self.level.scenario({"planner.kind": kind})
        return self._jobs(scenario, self.folder / "controls" / kind, solve=kind == SOLVER)

    def entrant_jobs(self) -> list[Job]:
        """The entrant's run in each economy."""
        if self.entrant_is_a_control:
            return self.control_jobs(self.name)
        return self._jobs(self.scenario, self.folder / "entrants" / slug(self.name))

    def entrant_row(self, played: list[_Played], scorer: Scorer | None) -> Row:
        """An entrant that was offered tools is marked, whether or not it called them."""
        row, own = _row(self.name, played, scorer), self.user_objects.agents.get("planner")
        has_tools = self.name == "analyst" if own is None else hasattr(own, "tools")
        is_prompted = own is None and "planner" in self.scenario.prompted_roles
        return row.model_copy(
            update={
                "role": "entrant",
                "tools": row.tools or has_tools,
                "prompts": Path(self.scenario.prompts.pack).name if is_prompted else None,
            }
        )


def _scorer(solved: list[Result]) -> tuple[Scorer, Floats]:
    """The scorer of these runs' economies, and their optimal rates."""
    optima = np.array([each.solution.optimal.rates for each in solved])
    economies, first = [each.society.economy for each in solved], solved[0]
    return Scorer(economies, first.society.start.edges, first.scenario.limits, optima), optima


def _warnings(entrant: Row) -> list[str]:
    texts = {
        "The entrant had tools, which can do the whole job. Compare it with `saez`.": entrant.tools,
        f"{entrant.fallbacks:,} of the entrant's moves had no usable reply, and left the rates as "
        "they were.": entrant.fallbacks,
    }
    return [text for text, applies in texts.items() if applies]


def _gather(contest: _Contest, ended: list[JobResult], shuffled: bool) -> Benchmark:
    level, folder, jobs = contest.level, contest.folder, contest.entrant_jobs()
    left = [each for each in ended if each.status != "finished"]
    solving = [job.out for job in contest.control_jobs(SOLVER)]
    scorer, optima = None, None
    if set(solving) <= {each.out for each in ended if each.status == "finished"}:
        scorer, optima = _scorer(list(map(load_run, solving)))
    played = [_Played.read(job.out) for job in jobs]
    table, paths = [contest.entrant_row(played, scorer)], _paths(played)
    if shuffled:
        row = Row(planner=f"{contest.name}, shuffled", role="shuffled", finished=table[0].finished)
        if scorer and paths is not None:
            row = _scored(row, scorer, scorer.shuffled_losses(paths))
        table.append(row)
    blind = Row(planner="blind", role="control", finished=level.size if scorer else 0)
    if scorer:
        blind = _scored(blind, scorer, np.tile(scorer.blind_losses[:, None], MOVES + 1))
    table.append(blind)
    for kind in CONTROLS:
        if not (contest.entrant_is_a_control and kind == contest.name):
            runs = [_Played.read(job.out) for job in contest.control_jobs(kind)]
            table.append(_row(f"{kind}, control" if kind == contest.name else kind, runs, scorer))
    losses = scorer.losses(paths)[:, -1] if scorer and paths is not None else None
    return Benchmark(
        level=level.name,
        version=VERSION,
        seed=level.seed,
        edges=list(contest.scenario.tax.edges or ()),
        blind_rates=scorer.blind.tolist() if scorer else None,
        table=table,
        economies=[
            PlayedEconomy(
                elasticities=level.elasticities(i),
                optimal_rates=None if optima is None else optima[i].tolist(),
                rates=played[i].rates,
                loss=None if losses is None else losses[i],
                blind_loss=scorer.blind_losses[i] if scorer else None,
                notes=played[i].notes,
                run=job.out.relative_to(folder).as_posix(),
            )
            for i, job in enumerate(jobs)
        ],
        unfinished=[
            Unfinished(
                run=each.out.relative_to(folder).as_posix(), message=each.message, cause=each.cause
            )
            for each in left
        ],
        warnings=_warnings(table[0]),
        path=folder,
    )


@stopping_on_full_disk()
def run_benchmark(
    level: str,
    out: str | Path,
    overrides: Overrides | None = None,
    *,
    economies: int = DEFAULT_ECONOMIES,
    seed: int = 0,
    shuffled: bool = False,
    model: ChatModel | None = None,
    agents: Agents | None = None,
    parallel: int | None = None,
    executor: str = "local",
    address: str | None = None,
    on_end: Callable[[JobResult], None] | None = None,
) -> Benchmark:
    """Score a planner on a level, beside the controls. Call it again to continue.

    `overrides` and `agents` describe the entrant. `parallel` counts the processes that play
    rule-based planners, since a model is asked about all the economies at once.
    """
    if others := [role for role in agents or {} if role != "planner"]:
        raise InputError(f"agents: the entrant is a planner, so '{others[0]}' has no part here.")
    chosen, folder = Level(level, seed, economies), Path(out).expanduser().resolve()
    user_objects = UserObjects(model, agents=agents or {})
    contest = _Contest(chosen, chosen.scenario(overrides), user_objects, folder)
    batch = Batch(
        folder, chosen.title, contest.scenario, user_objects, parallel, executor, address, on_end
    )
    if contest.scenario.model_roles and not user_objects.agents and executor == "local":
        batch = replace(batch, parallel=chosen.size, mostly_waiting=True)
    controls = [job for kind in reversed(CONTROLS) for job in contest.control_jobs(kind)]
    # The entrant goes first, so that a wrong address or key shows at once.
    ended = [] if contest.entrant_is_a_control else batch.run_jobs(contest.entrant_jobs())
    if not any(each.cause == "interrupted" for each in ended):
        rules = replace(batch, base=chosen.scenario(), user_objects=NOTHING, parallel=parallel)
        ended += replace(rules, mostly_waiting=False).run_jobs(controls)
    found = _gather(contest, ended, shuffled)
    write_atomically(folder / FILE, found.model_dump_json(exclude={"path"}) + "\n")
    write_atomically(folder / "report.html", benchmark_page([found]))
    return found
