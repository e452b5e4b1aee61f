"""Playing a level with an entrant and the controls, and scoring them all."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from ...agents.models import ChatModel
from ...agents.observations import Agents
from ...graph import InputError, Scenario, load_run
from ...graph.record import Folder, StoredJournal
from ...graph.results import cost_of
from ...graph.scenario import Overrides
from ...graph.setup import NOTHING, Society, UserObjects
from ...tools.arrays import Floats
from ..execution.batches import Batch, Execution, Plan
from ..execution.experiment import Experiment, Findings
from ..execution.jobs import Job, JobResult
from ..experiments.trials import slug
from .levels import DEFAULT_ECONOMIES, MOVES, VERSION, Level
from .page import benchmark_page
from .references import CONTROLS, Reference, control_run, references
from .results import FILE, Benchmark, PlayedEconomy, Row, Unfinished
from .scoring import Scorer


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


def _scorer(scenarios: list[Scenario], known: list[Reference]) -> Scorer:
    societies, optima = list(map(Society.draw, scenarios)), np.array([r.optimum for r in known])
    edges, limits = societies[0].start.edges, scenarios[0].limits
    return Scorer([each.economy for each in societies], edges, limits, optima)


def _warnings(entrant: Row) -> list[str]:
    texts = {
        "The entrant had tools, which can do the whole job. Compare it with `saez`.": entrant.tools,
        f"{entrant.fallbacks:,} of the entrant's moves had no usable reply, and left the rates as "
        "they were.": entrant.fallbacks,
    }
    return [text for text, applies in texts.items() if applies]


class BenchmarkExperiment(Experiment[Path, Benchmark]):
    """An entrant's run in each economy of a level. Its keys are the runs' folders."""

    def __init__(
        self,
        level: Level,
        scenario: Scenario,
        out: str | Path,
        shuffled: bool = False,
        user_objects: UserObjects = NOTHING,
    ) -> None:
        """`scenario` is the level's, with the entrant's keys."""
        if others := [role for role in user_objects.agents if role != "planner"]:
            raise InputError(
                f"agents: the entrant is a planner, so '{others[0]}' has no part here."
            )
        super().__init__(out, level.title, scenario, user_objects)
        self._level, self._shuffled = level, shuffled
        self._own = user_objects.agents.get("planner")
        self._name = scenario.planner.kind if self._own is None else type(self._own).__name__
        if scenario.model_roles and self._own is None:
            self.threads = level.size

    @cached_property
    def _is_a_control(self) -> bool:
        """Whether the entrant is one of the controls, just as that would play."""
        if self._name not in CONTROLS or self._own is not None:
            return False
        control = self._level.scenario({"planner.kind": self._name}).planner
        return control == self.base.planner.model_copy(update={"model": control.model})

    def _control_jobs(self, kind: str) -> list[Job]:
        scenarios = self._level.economies(self._level.scenario({"planner.kind": kind}))
        kept = frozenset({"planner"})
        return [
            Job(each, control_run(self.folder, kind, i), keeps_kind_of=kept, solve=False)
            for i, each in enumerate(scenarios)
        ]

    @cached_property
    def _entrant_jobs(self) -> list[Job]:
        if self._is_a_control:
            return self._control_jobs(self._name)
        place = self.folder / "entrants" / slug(self._name)
        scenarios = self._level.economies(self.base)
        return [Job(each, place / f"economy-{i}", solve=False) for i, each in enumerate(scenarios)]

    def size(self) -> tuple[str, list[tuple[Scenario, int]]]:
        """Only the entrant's games are runs."""
        level = self._level
        return f"level {level.name}, {level.size} economies", [(self.base, level.size)]

    def plans(self) -> dict[Path, Plan]:
        """The entrant's runs, and any run of a control that the folder has begun."""
        controls = [job for kind in CONTROLS for job in self._control_jobs(kind)]
        begun = [job for job in controls if Folder(job.out).holds_run]
        return {job.out: iter([[job]]) for job in self._entrant_jobs + begun}

    def _entrant_row(self, played: list[_Played]) -> Row:
        """An entrant that was offered tools is marked, whether or not it called them."""
        costs = [each.cost for each in played if each.cost is not None]
        has_tools = self._name == "analyst" if self._own is None else hasattr(self._own, "tools")
        is_prompted = self._own is None and "planner" in self.base.prompted_roles
        return Row(
            planner=self._name,
            role="entrant",
            calls=sum(each.calls for each in played),
            tokens=sum(each.tokens for each in played),
            cost=sum(costs) if costs else None,
            fallbacks=sum(each.fallbacks for each in played),
            tools=has_tools or any(each.used_tools for each in played),
            model=", ".join(sorted({each.model for each in played if each.model})) or None,
            prompts=Path(self.base.prompts.pack).name if is_prompted else None,
            finished=sum(len(each.rates) == MOVES + 1 for each in played),
        )

    def _table(
        self, played: list[_Played], known: list[Reference], scorer: Scorer | None
    ) -> list[Row]:
        entrant, paths = self._entrant_row(played), _paths(played)
        shuffled = Row(
            planner=f"{self._name}, shuffled", role="shuffled", finished=entrant.finished
        )
        if scorer and paths is not None:
            entrant = _scored(entrant, scorer, scorer.losses(paths))
            if self._shuffled:
                shuffled = _scored(shuffled, scorer, scorer.shuffled_losses(paths))
        table = [entrant, shuffled] if self._shuffled else [entrant]
        for kind in ("blind", *CONTROLS):
            if self._is_a_control and kind == self._name:
                continue
            name = f"{kind}, control" if kind == self._name else kind
            row = Row(planner=name, role="control", finished=len(known))
            if scorer and kind == "blind":
                row = _scored(row, scorer, np.tile(scorer.blind_losses[:, None], MOVES + 1))
            elif scorer:
                row = _scored(row, scorer, scorer.losses(np.array([r.paths[kind] for r in known])))
            table.append(row)
        return table

    def gather(self, ended: dict[Path, JobResult], batch: Batch) -> Findings[Benchmark]:
        """Score the entrant and the controls. There are no scores until every economy is solved."""
        level, scenarios = self._level, self._level.economies(self._level.scenario())
        found = references(self.folder, scenarios, batch)
        known = [each for each in found if isinstance(each, Reference)]
        left = [each for each in ended.values() if each.status != "finished"]
        left += [each for each in found if isinstance(each, JobResult)][:1]
        scorer = _scorer(scenarios, known) if len(known) == level.size else None
        played = [_Played.read(job.out) for job in self._entrant_jobs]
        table, paths = self._table(played, known, scorer), _paths(played)
        losses = scorer.losses(paths)[:, -1] if scorer and paths is not None else None
        result = Benchmark(
            level=level.name,
            version=VERSION,
            seed=level.seed,
            edges=list(self.base.tax.edges or ()),
            blind_rates=scorer.blind.tolist() if scorer else None,
            table=table,
            economies=[
                PlayedEconomy(
                    elasticities=level.elasticities(i),
                    optimal_rates=known[i].optimum if scorer else None,
                    rates=played[i].rates,
                    loss=None if losses is None else losses[i],
                    blind_loss=scorer.blind_losses[i] if scorer else None,
                    notes=played[i].notes,
                    run=self._place(job.out),
                )
                for i, job in enumerate(self._entrant_jobs)
            ],
            unfinished=[
                Unfinished(run=self._place(each.out), message=each.message, cause=each.cause)
                for each in left
            ],
            warnings=_warnings(table[0]),
            path=self.folder,
        )
        return Findings(
            result=result,
            json=result.model_dump_json(indent=2),
            tables=list(filter(None, [result.headline(), result.by_move()])),
            remark=f"{result.game}.",
            warnings=result.warnings,
            files={FILE: result.model_dump_json(exclude={"path"}) + "\n"},
            page=benchmark_page([result]),
            unfinished=[(each.cause, each.message) for each in left],
        )

    def _place(self, run: Path) -> str:
        return run.relative_to(self.folder).as_posix()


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

    `overrides` and `agents` describe the entrant. `parallel` counts the processes that solve
    the economies and play rule-based planners. A model is asked about all economies at once.
    """
    chosen, user_objects = Level(level, seed, economies), UserObjects(model, agents=agents or {})
    experiment = BenchmarkExperiment(
        chosen, chosen.scenario(overrides), out, shuffled, user_objects
    )
    return experiment.conduct(Execution(parallel, executor, address, on_end)).result
