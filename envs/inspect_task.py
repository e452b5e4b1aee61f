"""The benchmark as a task of Inspect AI: `inspect eval llm_economist/planner -T level=hard`."""

from collections.abc import Callable
from functools import lru_cache

import anyio.to_thread
import numpy as np
from inspect_ai import Task, task
from inspect_ai.dataset import Sample
from inspect_ai.model import (
    ChatMessage,
    ChatMessageAssistant,
    ChatMessageSystem,
    ChatMessageUser,
    GenerateConfig,
    ResponseSchema,
    get_model,
)
from inspect_ai.scorer import Metric, SampleScore, Score, Scorer, Target, metric, scorer
from inspect_ai.solver import Generate, Solver, TaskState, solver
from inspect_ai.util import JSONSchema

from ..analysis.benchmark import scoring
from ..analysis.benchmark.intervals import skill_with_interval
from ..analysis.benchmark.levels import DEFAULT_ECONOMIES, MIN_ECONOMIES, Level
from ..analysis.benchmark.references import Reference, rivals_on, worked_out
from ..graph import Stop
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

_OVERFLOW = "A prompt and its reply overflow the model's context. Serve a longer one."
_NO_DECISION = (
    "The model gave no usable reply in a whole game, so it has no skill. If its replies are cut "
    "off, raise --max-tokens."
)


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
        messages, state.messages = game.reset(), []
        while messages:
            chat: list[ChatMessage] = [
                _MESSAGES[message["role"]](content=message["content"]) for message in messages
            ]
            state.messages.extend(chat)
            state.output = output = await get_model().generate(chat)
            if output.stop_reason == "model_length":
                raise Stop("refused", _OVERFLOW)
            messages, _, _ = game.step(output.completion, output.stop_reason == "max_tokens")
            # A limit may end the sample at any message, so its moves are noted as they are made.
            state.metadata |= {"rates": game.rates, "fallbacks": game.fallbacks}
            state.messages.append(output.message)
        if game.fallbacks == Level(level).rules.moves:
            raise Stop("fallbacks", _NO_DECISION)
        return state

    return solve


@metric
def skill() -> Metric:
    """The skill of the model with its interval, and that of each control, in the same economies."""

    def compute(scores: list[SampleScore]) -> dict[str, float]:
        ordered = sorted(scores, key=lambda sample: (sample.score.metadata or {})["economy"])
        metadata = [sample.score.metadata or {} for sample in ordered]
        if len(metadata) < MIN_ECONOMIES:
            return {"skill": np.nan}
        level, seed = metadata[0]["level"], metadata[0]["seed"]
        blind = _blind_losses(level, seed, tuple((e["economy"], e["reference"]) for e in metadata))
        losses = -np.array([sample.score.as_float() for sample in ordered])
        skill = skill_with_interval(losses, blind)
        controls = {
            kind: float(1 - sum(fields["losses"][kind] for fields in metadata) / blind.sum())
            for kind in rivals_on(Level(level).rules)
        }
        return dict(zip(("skill", "low", "high"), skill, strict=True)) | {"blind": 0.0} | controls

    return compute


def _outside_any_package(factory: Callable[..., Scorer]) -> Callable[..., Scorer]:
    """Inspect registers a package's scorer under the package's name, but logs it without that.

    `inspect score` can then not find it, unless it is registered as it is logged.
    """
    factory.__module__ = ""
    return factory


@scorer(metrics=[skill()])
@_outside_any_package
def welfare(level: str, seed: int) -> Scorer:
    """A game's welfare less the optimal, over the years that count. The best score is 0.

    Where a limit ended the game, its last rates stay for the remaining years.
    """

    async def score(state: TaskState, target: Target) -> Score:
        economy: int = state.metadata["economy"]
        known = await anyio.to_thread.run_sync(_reference, level, seed, economy)
        society = _society(level, seed, economy)
        rates: list[list[float]] = state.metadata.get("rates", [list(society.start.rates)])
        unplayed = society.scenario.days - len(rates)
        paths = {"own": rates + rates[-1:] * unplayed} | known.paths
        optima, scored = known.optima(society), Level(level).rules.scored_years
        alone = scoring.Scorer([society], optima[None], optima, scored)
        counted = alone.counted(alone.losses(np.array([list(paths.values())])))[0].tolist()
        losses = dict(zip(paths, counted, strict=True))
        reference = known.model_dump_json(exclude={"paths"})
        fallbacks = state.metadata.get("fallbacks", 0)
        return Score(
            value=-losses.pop("own"),
            answer=str(paths["own"][-1]),
            explanation=f"{fallbacks} moves had no usable reply, and {unplayed} were not made.",
            metadata={"level": level, "seed": seed, "economy": economy}
            | {"reference": reference, "losses": losses},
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
        scorer=welfare(level, seed),
        config=GenerateConfig(
            temperature=usual.temperature,
            max_tokens=usual.max_tokens,
            response_schema=shape if schema else None,
        ),
        version=chosen.rules.version,
    )
