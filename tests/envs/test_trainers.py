"""The environments do what users of Gymnasium, Stable-Baselines3 and Inspect expect of any."""

import asyncio
import copy
import json
import pickle
import subprocess
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.wrappers import NormalizeObservation
from inspect_ai import Epochs
from inspect_ai import eval as inspect_eval
from inspect_ai.log import read_eval_log
from inspect_ai.model import ModelOutput, ModelUsage, get_model
from llm_economist.envs import PlannerGame, PolicyPlanner
from llm_economist.graph import InputError

NAME = "llm_economist.envs:Planner-v1"


@pytest.mark.parametrize("seed", [0, None])
def test_each_seed_of_reset_has_its_own_economy(seed):
    env, singly = gymnasium.make(NAME, level="easy", seed=seed, render_mode=None), []
    for i in range(24):
        env.reset(seed=i)
        singly.append(env.step(np.ones(1))[0])
    assert len(np.unique(singly, axis=0)) == 24
    for mode in ("sync", "vector_entry_point"):
        envs = gymnasium.make_vec(NAME, 24, mode, level="easy", seed=seed, render_mode=None)
        envs.reset(seed=0)
        assert (envs.step(np.ones((24, 1)))[0] == singly).all()


def first_change(planner):
    (game := PlannerGame("easy")).reset()
    return asyncio.run(planner.act(game.observation, {}, None))[0]


def test_a_policy_gets_the_observations_that_it_was_trained_on():
    from stable_baselines3 import PPO
    from stable_baselines3.common.env_util import make_vec_env
    from stable_baselines3.common.vec_env import VecNormalize

    with pytest.warns(UserWarning, match="render_mode"):
        games = VecNormalize(make_vec_env(NAME, 2, env_kwargs={"level": "easy"}))
    model = PPO("MlpPolicy", games, n_steps=8, batch_size=16, seed=0, device="cpu").learn(16)
    games.training = False
    expected = 20 * model.predict(games.reset()[0], deterministic=True)[0]
    raw = 20 * model.predict(games.get_original_obs()[0], deterministic=True)[0]
    model.save("ppo")
    for planner in (PolicyPlanner(model), PolicyPlanner(PPO.load("ppo"), games)):
        assert first_change(planner) == pytest.approx(expected, rel=1e-4) != raw
    with pytest.raises(InputError, match="VecNormalize"):
        PolicyPlanner(PPO.load("ppo"))

    env, seen = NormalizeObservation(gymnasium.make(NAME, level="easy")), []
    env.reset(), env.step(np.ones(1))
    env.update_running_mean = False
    first_change(PolicyPlanner(lambda vector: seen.append(vector) or [0], env))
    assert seen[0] == pytest.approx(env.reset()[0], abs=1e-4)


@pytest.mark.parametrize("level", ["medium", "expert"])
@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_copy_of_a_game_plays_on_alike(level, duplicate):
    def rest(game):
        steps = [game.step(json.dumps({"NOTES": "Up.", "DELTA": [2] * size}))]
        while not steps[-1][2]:
            steps.append(game.step([-1] * size))
        return steps, game.reset(), game.step([9] * size)

    (game := PlannerGame(level)).reset()
    size = len(game.rates[0])
    game.step([5] * size), game.step("No idea.")
    assert rest(duplicate(game)) == rest(game)
    (env := gymnasium.make(NAME, level=level)).reset()
    assert (duplicate(env).step(np.ones(size))[0] == env.step(np.ones(size))[0]).all()


def test_a_new_game_reads_an_edited_pack():
    Path("pack").mkdir()
    Path("pack/pack.toml").write_text("")
    for words in ("First.", "Later."):
        Path("pack/planner.j2").write_text(words)
        assert words in PlannerGame("easy", pack="pack").reset()[-1]["content"]


def inspected(reply, stop_reason="stop", **options):
    def answer(*_):
        output = ModelOutput.from_content("mockllm", reply(), stop_reason)
        return output.model_copy(update={"usage": ModelUsage(total_tokens=100)})

    [log] = inspect_eval(
        "llm_economist/planner",
        task_args={"level": "easy", "economies": 2},
        model=get_model("mockllm/model", custom_outputs=answer),
        display="none",
        **options,
    )
    return log


@pytest.mark.slow
@pytest.mark.parametrize(
    ("stop_reason", "cause"), [("model_length", "context"), ("max_tokens", "no usable reply")]
)
def test_inspect_gives_no_skill_to_a_model_that_cannot_reply(stop_reason, cause):
    log = inspected(lambda: '{"DELTA": [1', stop_reason)
    assert log.status == "error" and cause in log.error.message


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "limit", "rate"), [("token", 250, 42), ("token", 50, 40), ("message", 7, 42)]
)
def test_a_limit_ends_a_sample_which_is_scored_as_it_stands(kind, limit, rate):
    log = inspected(lambda: '{"DELTA": [1]}', **{f"{kind}_limit": limit})
    assert log.status == "success"
    for sample in log.samples:
        assert sample.limit.type == kind and json.loads(sample.scores["welfare"].answer) == [rate]


@pytest.mark.slow
def test_the_reducer_max_takes_the_best_game_and_a_log_is_scored_again_alike():
    replies = iter([20] * 16 + [0] * 16)  # the first epoch ends at 100%
    log = inspected(
        lambda: json.dumps({"DELTA": [next(replies)]}), epochs=Epochs(2, "max"), max_samples=1
    )
    best = [sample.scores["welfare"].value for sample in log.samples if sample.epoch == 2]
    assert sorted(sample.value for sample in log.reductions[0].samples) == sorted(best)
    command = [Path(sys.executable).with_name("inspect"), "score", log.location, "--overwrite"]
    subprocess.run([*command, "--action", "overwrite"], check=True, stdin=subprocess.DEVNULL)
    assert read_eval_log(log.location).results.scores == log.results.scores
