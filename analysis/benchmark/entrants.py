"""An entrant's runs: where in the folder they are, with which seeds, and what came of them."""

from contextlib import closing, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Self

from ...graph import InputError, Scenario, Stop, load_run
from ...graph.record import Folder, StoredJournal
from ...graph.results import cost_of
from ...graph.running.changes import can_continue
from ...graph.running.provenance import changed_model
from ...graph.setup import Models, UserObjects
from ...tools.arrays import seeded
from ..execution.jobs import Job
from ..experiments.trials import slug
from .levels import Level
from .references import control_place

Jobs = list[list[Job]]
"""By economy, and then by repeat."""


def _run_name(economy: int, repeat: int) -> str:
    return f"economy-{economy}-repeat-{repeat}" if repeat else f"economy-{economy}"


def control_jobs(folder: Path, level: Level, kind: str, repeats: int = 1) -> Jobs:
    """The runs of a control that plays as an entrant."""
    place, kept = control_place(folder, kind), frozenset({"planner"})
    return [
        [
            Job(scenario, place / _run_name(economy, repeat), keeps_kind_of=kept, solve=False)
            for repeat in range(repeats)
        ]
        for economy, scenario in enumerate(level.economies(level.scenario({"planner.kind": kind})))
    ]


def _jobs_in(place: Path, economies: list[Scenario], repeats: int) -> Jobs:
    """Each game has its own seed for the model's sampling.

    An older release gave none, and the first games of an entrant that it began stay so.
    """
    begun = (place / _run_name(economy, 0) for economy in range(len(economies)))
    first = next((run for run in begun if Folder(run).holds_run), None)
    keeps_none = first is not None and load_run(first).scenario.model.seed is None

    def job(economy: int, scenario: Scenario, repeat: int) -> Job:
        if repeat or not keeps_none:
            first_seed = scenario.planner_model.seed
            rng = seeded(
                scenario.seed if first_seed is None else first_seed, "sampling", economy, repeat
            )
            seeds = {"model.seed": int(rng.integers(2**63)), "planner.model.seed": None}
            scenario = scenario.changed(seeds)
        return Job(scenario, place / _run_name(economy, repeat), solve=False)

    return [
        [job(*numbered, repeat) for repeat in range(repeats)] for numbered in enumerate(economies)
    ]


def _other_model(job: Job, passed: UserObjects) -> tuple[str, str] | None:
    """The model that the job had and the one that it would have now, if they differ.

    An endpoint may have come to serve another. One that does not answer is taken not to.
    """
    if job.scenario.planner_model.is_embedded and not passed.model:
        return None
    known = Folder(job.out).manifest().provenance
    impatient = job.scenario.changed({"model.retry_seconds": 0})
    with suppress(Stop, InputError), closing(Models.connect(impatient, passed)) as models:
        if key := changed_model(known, models.provenance):
            return known[key], models.provenance[key]
    return None


def entrant_jobs(
    folder: Path, name: str, economies: list[Scenario], repeats: int, passed: UserObjects
) -> Jobs:
    """The runs that this entrant has begun in the folder, or else runs in a new place.

    A command that would continue an unfinished entrant, but for the model that its endpoint now
    serves, is refused. It would pay for every game anew, where its user expects the rest.
    """
    swapped: tuple[str, str] | None = None
    for number in count(1):
        place = folder / "entrants" / (slug(name) + (f"-{number}" if number > 1 else ""))
        jobs = _jobs_in(place, economies, repeats)
        begun = [job for games in jobs for job in games if Folder(job.out).holds_run]
        if not begun and swapped:
            raise InputError(
                f"An unfinished entrant here had the model '{swapped[0]}', but now it is "
                f"'{swapped[1]}'. Serve the first again, or give the new one a --name."
            )
        if not begun:
            return jobs
        job = next((job for job in begun if Folder(job.out).has_calls()), begun[0])
        if not can_continue(job.out, job.scenario):
            continue
        if not Folder(job.out).has_calls():
            return jobs
        manifest = Folder(job.out).manifest()
        objects = passed.with_model_for(manifest.roles_with_model)
        if sorted(manifest.passed) != objects.names(job.scenario):
            continue
        if not (models := _other_model(job, objects)):
            return jobs
        if not passed.model and any(
            load_run(run.out).summary.status != "finished" for run in begun
        ):
            swapped = models
    raise AssertionError("the numbers never end")


@dataclass(frozen=True)
class Played:
    """What an entrant did in one game, as far as it got."""

    rates: list[list[float]]
    notes: list[str]
    calls: int = 0
    tokens: int = 0
    cost: float | None = None
    fallbacks: int = 0
    used_tools: bool = False
    has_thought: bool = False
    model: str | None = None
    prompts_digest: str | None = None

    @classmethod
    def read(cls, folder: Path) -> Self:
        """From the game's run folder, if it has one yet."""
        if not Folder(folder).holds_run:
            return cls([], [])
        result = load_run(folder)
        with result.reading() as record:
            journal = StoredJournal(record)
            calls, total = list(journal.calls()), journal.total()
            rates = list(record.years().values())[: record.days_done]
            cost = cost_of(journal.totals(), result.scenario)
        notes = {call.day: call.notes for call in calls if call.outcome == "ok"}
        provenance = result.manifest.provenance
        return cls(
            rates=rates,
            notes=[notes.get(move, "") for move in range(1, len(rates))],
            calls=total["calls"],
            tokens=total["input_tokens"] + total["output_tokens"],
            cost=cost,
            fallbacks=total["fallbacks"],
            used_tools=any(call.tool_calls for call in calls),
            has_thought=any(call.has_reasoned for call in calls if call.source == "model"),
            model=provenance.get("planner_model") or provenance.get("model"),
            prompts_digest=provenance.get("prompts_sha256"),
        )
