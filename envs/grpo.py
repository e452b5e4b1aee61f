"""The benchmark's game for TRL's `GRPOTrainer`.

Each move is a new chat, and the trainer learns from one chat at a time. So the model plays a game
up to a move that is drawn at random. There the game is copied for each member of the group, and
each copy is played to its end. The trainer gets that move's chat, with the game's reward.
"""

from copy import deepcopy
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from ..analysis.benchmark.levels import Level
from ..tools.arrays import seeded
from .game import Messages, PlannerGame

# These are optional and only partly typed.
torch: Any = import_module("torch")
datasets: Any = import_module("datasets")
trl_models: Any = import_module("trl.models")

Tokens = list[int]


@dataclass
class _Rollout:
    """A game under way, with the messages that wait for a reply."""

    game: PlannerGame
    messages: Messages
    reward: float = 0.0


def _generate(trainer: Any, chats: list[Messages]) -> tuple[list[Tokens], list[Tokens]]:
    """The tokens of each chat and of its reply, sampled with the trainer's own settings."""
    tokenizer, settings = trainer.processing_class, trainer.args
    prompts = tokenizer.apply_chat_template(
        chats,
        add_generation_prompt=True,
        return_dict=False,
        **(settings.chat_template_kwargs or {}),
    )
    batch = tokenizer.pad({"input_ids": prompts}, padding_side="left", return_tensors="pt")
    unwrapped = trl_models.unwrap_model_for_generation(trainer.model_wrapped, trainer.accelerator)
    with unwrapped as model, torch.no_grad():
        written = model.generate(
            **batch.to(model.device), generation_config=trainer.generation_config
        )
    replies: list[Tokens] = written[:, batch["input_ids"].shape[1] :].tolist()
    end = tokenizer.eos_token_id
    return prompts, [reply[: reply.index(end) + 1] if end in reply else reply for reply in replies]


def _reply_once(trainer: Any, rollouts: list[_Rollout]) -> tuple[list[Tokens], list[Tokens]]:
    """Give each game the model's next reply. Returns the tokens of the prompts and the replies."""
    prompts, replies = _generate(trainer, [rollout.messages for rollout in rollouts])
    tokenizer = trainer.processing_class
    for rollout, reply in zip(rollouts, replies, strict=True):
        text = tokenizer.decode(reply, skip_special_tokens=True)
        rollout.messages, rollout.reward, _ = rollout.game.step(
            text, cut_off=reply[-1] != tokenizer.eos_token_id
        )
    return prompts, replies


def game_reward(rewards: list[float], **_: Any) -> list[float]:
    """The reward of each finished game, which the rollout hands on."""
    return rewards


def trainer_arguments(
    level: str = "medium", pack: str | Path = "default", economies: int = 10_000
) -> dict[str, Any]:
    """What `GRPOTrainer` needs to train on a level, in economies that the benchmark never uses."""
    PlannerGame(level, pack=pack)  # which refuses a bad level or pack before the model is loaded
    moves = Level(level).rules.moves

    def play(prompts: list[str], trainer: Any) -> dict[str, Any]:
        """Each of the trainer's prompts is the number of an economy, once for each of its group."""
        shared: dict[str, _Rollout] = {}
        for economy in dict.fromkeys(prompts):
            game = PlannerGame(level, economy=int(economy), pack=pack)
            rollout = shared[economy] = _Rollout(game, game.reset())
            move = 1 + seeded(trainer.args.seed, trainer.state.global_step, economy).integers(moves)
            while game.observation.year < move:
                _reply_once(trainer, [rollout])
        rollouts = [deepcopy(shared[economy]) for economy in prompts]
        prompt_ids, completion_ids = _reply_once(trainer, rollouts)
        while unfinished := [rollout for rollout in rollouts if rollout.messages]:
            _reply_once(trainer, unfinished)
        rewards = [rollout.reward for rollout in rollouts]
        return {
            "prompt_ids": prompt_ids,
            "completion_ids": completion_ids,
            "logprobs": None,
            "rewards": rewards,
        }

    return {
        "train_dataset": datasets.Dataset.from_dict({"prompt": list(map(str, range(economies)))}),
        "rollout_func": play,
        "reward_funcs": game_reward,
    }
