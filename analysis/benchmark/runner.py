"""Playing a level with an entrant and the controls, and scoring them all."""

from collections.abc import Callable
from functools import cached_property
from pathlib import Path

import numpy as np

from ...agents.observations import Agents
from ...graph import InputError, Scenario
from ...graph.overrides import Overrides
from ...graph.record import Folder
from ...graph.setup import NOTHING, UserObjects
from ...models import Budget, ChatModel
from ...prompts.pack import PACKS
from ...tools.arrays import Floats
from ...tools.errors import require_whole_numbers
from ...tools.io.files import bundled
from ..execution.batches import Batch, Plan
from ..execution.executors import Execution
from ..execution.experiment import Experiment, Findings, require_few_enough
from ..execution.jobs import JobResult, spent_in
from .entrants import Jobs, Played, control_jobs, entrant_jobs
from .findings import findings_of
from .intervals import skill_with_interval
from .levels import DEFAULT_ECONOMIES, Level
from .private import PLACES, Seed, keep_secret, level_in
from .references import Reference, references, rivals_on, scorer_of
from .results import FILE, Benchmark, EntrantScore, PlayedEconomy, Unfinished
from .scoring import Scorer

MAX_NAME = 60


def _scored(row: EntrantScore, scorer: Scorer, losses: Floats) -> EntrantScore:
    """An economy's repeats are averaged first, since they are no further economies."""
    skill, low, high = skill_with_interval(scorer.counted(losses).mean(axis=1), scorer.blind_losses)
    by_move, wins = scorer.skill_by_year(losses).tolist(), scorer.wins(losses)
    return row.model_copy(
        update={"skill": skill, "low": low, "high": high, "by_move": by_move, "wins": wins}
    )


def _warnings(entrant: EntrantScore, moves: int, best_rule: str) -> list[str]:
    texts = {
        "The entrant had tools, which can do the whole job. Compare it with "
        f"`{best_rule}`.": entrant.tools,
        f"{entrant.fallbacks:,} of the entrant's moves had no usable reply, and left the rates as "
        "they were.": entrant.fallbacks,
        "The entrant decided nothing, so it has no skill.": entrant.fallbacks >= moves,
    }
    return [text for text, applies in texts.items() if applies]


class BenchmarkExperiment(Experiment[Path, Benchmark]):
    """An entrant's runs in each economy of a level. Its keys are the runs' folders."""

    kind = "benchmark"
    file_names = (FILE, *PLACES)

    def __init__(
        self,
        level: Level,
        scenario: Scenario,
        out: str | Path,
        shuffled: bool = False,
        user_objects: UserObjects = NOTHING,
        repeats: int = 1,
        name: str | None = None,
    ) -> None:
        """`scenario` is the level's, with the entrant's keys."""
        if others := [role for role in user_objects.agents if role != "planner"]:
            raise InputError(
                f"agents: the entrant is a planner, so '{others[0]}' has no part here."
            )
        require_whole_numbers(repeats=repeats)
        if repeats < 1:
            raise InputError(f"Each economy is played at least once, not {repeats} times.")
        if name is not None and not (name.strip() and name.isprintable() and len(name) <= MAX_NAME):
            raise InputError(f"An entrant's name is one line of 1 to {MAX_NAME} characters.")
        require_few_enough(level.size * repeats, "The economies and their repeats")
        super().__init__(out, level.title, scenario, user_objects)
        self._level, self._shuffled, self._repeats = level, shuffled, repeats
        self._own = user_objects.agents.get("planner")
        self._kind = scenario.planner.kind if self._own is None else None
        self._name = name or self._kind or type(self._own).__name__
        if scenario.model_roles and self._own is None:
            self.threads = level.size * repeats

    @cached_property
    def _is_a_control(self) -> bool:
        """Whether the entrant is one of the controls, just as that would play."""
        if self._name != self._kind or self._name not in self._level.rules.controls:
            return False
        control = self._level.scenario({"planner.kind": self._name}).planner
        return control == self.base.planner.model_copy(update={"model": control.model})

    @cached_property
    def _jobs(self) -> Jobs:
        if self._is_a_control:
            return control_jobs(self.folder, self._level, self._name, self._repeats)
        economies = self._level.economies(self.base)
        return entrant_jobs(self.folder, self._name, economies, self._repeats, self.user_objects)

    def size(self) -> tuple[str, list[tuple[Scenario, int]]]:
        """Only the entrant's games are runs."""
        level, times = self._level, f", {self._repeats} times each" if self._repeats > 1 else ""
        runs = [(self.base, level.size * self._repeats)]
        return f"level {level.name}, {level.size} economies{times}", runs

    def spent(self) -> Budget:
        """Other entrants in the folder do not count."""
        return spent_in([self._jobs[0][0].out.parent])

    def prepare(self) -> None:
        """Keep a secret seed, for the entrants who join later."""
        if self._level.is_private:
            keep_secret(self.folder, self._level.seed)

    def plans(self) -> dict[Path, Plan]:
        """The entrant's runs, and any run of a control that the folder has begun."""
        level = self._level
        controls = [control_jobs(self.folder, level, kind) for kind in level.rules.controls]
        begun = [job for jobs in controls for (job,) in jobs if Folder(job.out).holds_run]
        return {job.out: iter([[job]]) for jobs in (*self._jobs, begun) for job in jobs}

    def _entrant_row(self, played: list[list[Played]]) -> EntrantScore:
        """An entrant that was offered tools is marked, whether or not it called them."""
        games, base, agent = [game for repeats in played for game in repeats], self.base, self._own
        costs = [game.cost for game in games if game.cost is not None]
        has_tools = self._kind == "analyst" or hasattr(agent, "tools")
        is_prompted = agent is None and "planner" in base.prompted_roles
        digests = [game.prompts_digest[:8] for game in games if game.prompts_digest]
        has_own_pack = is_prompted and digests and base.prompts.pack not in bundled(PACKS)
        is_code = self._kind in (None, "saez", "analyst") or bool(base.installed_roles)
        is_limited = base.planner.sees == "totals" or getattr(agent, "sees_only_the_prompt", False)
        return EntrantScore(
            planner=self._name,
            role="entrant",
            calls=sum(game.calls for game in games),
            tokens=sum(game.tokens for game in games),
            cost=sum(costs) if costs else None,
            fallbacks=sum(game.fallbacks for game in games),
            tools=has_tools or any(game.used_tools for game in games),
            model=", ".join(sorted({game.model for game in games if game.model})) or None,
            prompts=Path(base.prompts.pack).name if is_prompted else None,
            own_prompts=digests[0] if has_own_pack else None,
            saw_workers=is_code and not is_limited,
            thinking=any(game.has_thought for game in games),
            finished=sum(
                all(len(game.rates) == base.days for game in repeats) for repeats in played
            ),
        )

    def _control_rows(self, known: list[Reference], scorer: Scorer | None) -> list[EntrantScore]:
        rows: list[EntrantScore] = []
        for kind in ("blind", *rivals_on(self._level.rules)):
            if self._is_a_control and kind == self._name:
                continue
            name = f"{kind}, control" if kind == self._name else kind
            row = EntrantScore(
                planner=name, role="control", finished=len(known), saw_workers=kind == "saez"
            )
            if scorer:
                paths = [
                    [scorer.blind if kind == "blind" else reference.paths[kind]]
                    for reference in known
                ]
                row = _scored(row, scorer, scorer.losses(np.array(paths)))
            rows.append(row)
        return rows

    def _economy(self, number: int, game: Played, known: Reference | None) -> PlayedEconomy:
        run = self._place(self._jobs[number][0].out)
        played = PlayedEconomy(elasticities=[], rates=game.rates, notes=game.notes, run=run)
        if not self._level.is_private:
            hidden = self._level.hidden(number)
            played.elasticities, played.shift_year = hidden.elasticities, hidden.shift_year
            played.later_elasticities = hidden.later_elasticities
            if known:
                played.optimal_rates, played.later_optimal_rates = (
                    known.optimum,
                    known.later_optimum,
                )
        return played

    def gather(self, ended: dict[Path, JobResult], batch: Batch) -> Findings[Benchmark]:
        """Score the entrant and the controls. There are no scores until every economy is solved."""
        level, solved = self._level, references(self.folder, self._level, batch)
        known = [reference for reference in solved if isinstance(reference, Reference)]
        left = [job for job in ended.values() if job.status != "finished"]
        left += [reference for reference in solved if isinstance(reference, JobResult)][:1]
        scorer = scorer_of(self.folder, level, known) if len(known) == level.size else None
        played = [[Played.read(job.out) for job in jobs] for jobs in self._jobs]
        economies = [
            self._economy(i, games[0], known[i] if scorer else None)
            for i, games in enumerate(played)
        ]
        entrant, moves = self._entrant_row(played), level.size * self._repeats * level.rules.moves
        shuffled = EntrantScore(
            planner=f"{self._name}, shuffled", role="shuffled", finished=entrant.finished
        )
        for economy, loss in zip(economies, scorer.blind_losses if scorer else (), strict=False):
            economy.blind_loss = float(loss)
        if scorer and entrant.finished == level.size and entrant.fallbacks < moves:
            paths = np.array([[game.rates for game in games] for games in played])
            entrant = _scored(entrant, scorer, losses := scorer.losses(paths))
            for economy, counted in zip(economies, scorer.counted(losses), strict=True):
                economy.loss = float(counted.mean())
            if self._shuffled:
                shuffled = _scored(shuffled, scorer, scorer.shuffled_losses(paths))
        result = Benchmark(
            level=level.name,
            version=level.rules.version,
            seed=None if level.is_private else level.seed,
            seed_digest=level.seed_digest,
            repeats=self._repeats,
            edges=list(self.base.tax.edges or ()),
            blind_rates=scorer.blind[-1].tolist() if scorer and not level.is_private else None,
            table=[entrant, *[shuffled] * self._shuffled, *self._control_rows(known, scorer)],
            economies=economies,
            unfinished=[
                Unfinished(run=self._place(job.out), message=job.message, cause=job.cause)
                for job in left
            ],
            warnings=_warnings(entrant, moves, level.rules.controls[-1]),
            path=self.folder,
        )
        return findings_of(result)

    def _place(self, run: Path) -> str:
        return run.relative_to(self.folder).as_posix()


def run_benchmark(
    level: str,
    out: str | Path,
    overrides: Overrides | None = None,
    *,
    economies: int = DEFAULT_ECONOMIES,
    seed: Seed = 0,
    repeats: int = 1,
    name: str | None = None,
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
    chosen, passed = level_in(out, level, seed, economies), UserObjects(model, agents=agents or {})
    experiment = BenchmarkExperiment(
        chosen, chosen.scenario(overrides), out, shuffled, passed, repeats, name
    )
    return experiment.conduct(Execution(parallel, executor, address, on_end)).for_python()
