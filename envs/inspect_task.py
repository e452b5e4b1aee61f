"""The benchmark as a task of Inspect AI: `inspect eval llm_economist/planner -T level=hard`."""

from functools import lru_cache

import anyio.to_thread
import numpy as np
from inspect_ai import Task, task
from inspect_ai.dataset import Sample
from inspect_ai.model import (
    ChatMessageAssistant,
    ChatMessageSystem,
    ChatMessageUser,
    GenerateConfig,
    ResponseSchema,
)
from inspect_ai.scorer import Metric, SampleScore, Score, Scorer, Target, metric, scorer
from inspect_ai.solver import Generate, Solver, TaskState, solver
from inspect_ai.util import JSONSchema

from ..analysis.benchmark import scoring
from ..analysis.benchmark.intervals import skill_with_interval
from ..analysis.benchmark.levels import DEFAULT_ECONOMIES, MIN_ECONOMIES, Level
from ..analysis.benchmark.references import Reference, rivals_on, worked_out
from ..graph.setup import Society
from ..models import ModelSettings
from ..tools.arrays import Floats
from .economies import society_with
from .game import PlannerGame

_MESSAGES = {
    "system": ChatMessageSystem,
    "user": ChatMessageUser,
    "assistant": ChatMessageAssistant,
}


def _society(level: str, seed: int, economy: int) -> Society:
    return society_with(level, Level(level, seed).hidden(economy))


@lru_cache(maxsize=2_000)
def _reference(level: str, seed: int, economy: int) -> Reference:
    """Each epoch and each model meets the same economies, so they are solved once."""
    chosen = Level(level, seed)
    society = Society.draw(chosen.scenario().changed(chosen.hidden(economy).keys))
    return worked_out(Reference(), chosen.rules, society)


@lru_cache(maxsize=1)
def _blind_losses(level: str, seed: int, optima: tuple[tuple[int, str], ...]) -> Floats:
    """For these economies, each with its reference as JSON."""
    societies = [_society(level, seed, economy) for economy, _ in optima]
    known = (Reference.model_validate_json(text) for _, text in optima)
    best = np.array(
        [reference.optima(society) for reference, society in zip(known, societies, strict=True)]
    )
    blind, scored = scoring.blind_path(societies, best), Level(level).rules.scored_years
    return scoring.Scorer(societies, best, blind, scored).blind_losses


@solver
def play(level: str, seed: int, pack: str) -> Solver:
    """Each move is a new chat. The sample's messages are all of them, one after another."""

    async def solve(state: TaskState, generate: Generate) -> TaskState:
        game = PlannerGame(level, seed, state.metadata["economy"], pack)
        messages, chats = game.reset(), state.messages[:0]
        while messages:
            state.messages = [
                _MESSAGES[message["role"]](content=message["content"]) for message in messages
            ]
            state = await generate(state)
            chats += state.messages
            reply = state.output.completion
            messages, _, _ = game.step(reply, cut_off=state.output.stop_reason == "max_tokens")
        state.messages = chats
        state.metadata |= {"rates": game.rates, "fallbacks": game.fallbacks}
        return state

    return solve


@metric
def skill(level: str, seed: int) -> Metric:
    """The skill of the model with its interval, and that of each control, in the same economies."""

    def compute(scores: list[SampleScore]) -> dict[str, float]:
        ordered = sorted(scores, key=lambda sample: (sample.score.metadata or {})["economy"])
        metadata = [sample.score.metadata or {} for sample in ordered]
        if len(metadata) < MIN_ECONOMIES:
            return {"skill": np.nan}
        blind = _blind_losses(level, seed, tuple((e["economy"], e["reference"]) for e in metadata))
        skill = skill_with_interval(
            np.array([sample.score.as_float() for sample in ordered]), blind
        )
        controls = {
            kind: float(1 - sum(fields["losses"][kind] for fields in metadata) / blind.sum())
            for kind in rivals_on(Level(level).rules)
        }
        return dict(zip(("skill", "low", "high"), skill, strict=True)) | {"blind": 0.0} | controls

    return compute


@scorer(metrics=[])
def loss(level: str, seed: int) -> Scorer:
    """A game's optimal welfare less the achieved, over the years that count."""

    async def score(state: TaskState, target: Target) -> Score:
        economy: int = state.metadata["economy"]
        known = await anyio.to_thread.run_sync(_reference, level, seed, economy)
        society, paths = (
            _society(level, seed, economy),
            {"own": state.metadata["rates"]} | known.paths,
        )
        optima, scored = known.optima(society), Level(level).rules.scored_years
        alone = scoring.Scorer([society], optima[None], optima, scored)
        counted = alone.counted(alone.losses(np.array([list(paths.values())])))[0].tolist()
        losses = dict(zip(paths, counted, strict=True))
        reference = known.model_dump_json(exclude={"paths"})
        return Score(
            value=losses.pop("own"),
            answer=str(paths["own"][-1]),
            explanation=f"{state.metadata['fallbacks']} moves had no usable reply.",
            metadata={"economy": economy, "reference": reference, "losses": losses},
        )

    return score


@task
def planner(
    level: str = "medium",
    seed: int = 0,
    economies: int = DEFAULT_ECONOMIES,
    pack: str = "default",
    schema: bool = True,
) -> Task:
    """Can a planner learn an economy that it has never seen? `schema` holds its replies to JSON."""
    chosen, game = Level(level, seed, economies), PlannerGame(level, seed, 0, pack)
    first, usual = game.reset()[-1]["content"], ModelSettings()
    shape = ResponseSchema(name="answer", json_schema=JSONSchema.model_validate(game.schema))
    return Task(
        dataset=[
            Sample(first, id=f"economy-{i}", metadata={"economy": i}) for i in range(economies)
        ],
        solver=play(level, seed, pack),
        scorer=loss(level, seed),
        metrics=[skill(level, seed)],
        config=GenerateConfig(
            temperature=usual.temperature,
            max_tokens=usual.max_tokens,
            response_schema=shape if schema else None,
        ),
        version=chosen.rules.version,
    )
