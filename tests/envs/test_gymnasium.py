"""The Gymnasium environments agree with each other, with the prompts and with the benchmark."""

import re
import runpy
import sys
import warnings
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import ROOT, cli
from llm_economist.analysis import run_benchmark
from llm_economist.analysis.benchmark.levels import LEVELS
from llm_economist.envs import PlannerGame, PolicyPlanner
from llm_economist.envs.economies import baseline_of
from llm_economist.envs.figures import Figures
from llm_economist.graph import InputError
from stable_baselines3.common.env_checker import check_env as check_for_sb3

NAME = "llm_economist.envs:Planner-v1"


def actions(level, games, seed=0):
    """Some moves change nothing, and some games run into 0% or 100%."""
    rng, rules = np.random.default_rng(seed), LEVELS[level]
    moves = rng.uniform(-0.7, 0.7, (rules.moves, games, len(rules.edge_ranks)))
    moves += np.linspace(-0.6, 0.9, games)[:, None]
    return moves * (rng.random((rules.moves, games, 1)) < 0.7)


@pytest.mark.parametrize("level", LEVELS)
def test_it_passes_gymnasiums_checker(level):
    with warnings.catch_warnings(action="error"):
        check_env(gymnasium.make(NAME, level=level).unwrapped)
        check_for_sb3(gymnasium.make(NAME, level=level))


@pytest.mark.parametrize("level", LEVELS)
def test_the_vector_environment_is_the_single_one_over_two_games(level):
    native, each = (gymnasium.make_vec(NAME, 4, mode, level=level) for mode in (None, "sync"))
    assert type(native).__name__ == "PlannerVectorEnv"
    first = native.reset(seed=3)[0]
    assert (first == each.reset(seed=3)[0]).all() and (first == first[0]).all()
    for move in [*actions(level, 4), *actions(level, 4, 1), *actions(level, 4, 2)[:1]]:
        ours, theirs = native.step(move), each.step(move)
        assert ours[0] in native.observation_space
        for own, other in zip(ours[:4], theirs[:4], strict=True):
            np.testing.assert_allclose(own, other, atol=1e-6)
    assert ours[2].all() and len(set(ours[1])) == 4


def from_the_prompt(text):
    """The figures that a reader would take from the default prompt's tables."""
    tables = [
        np.array([re.findall(r"-?\d[\d.]*(?:e[-+]\d+)?", line) for line in rows], dtype=float)
        for block in text.split("\n\n")
        if (rows := [line for line in block.splitlines() if re.match(r"[$\d].* \| ", line)])
    ]
    if "each group" in text:
        return Figures(list(tables[1][:, None, 1:6]), list(tables[1][:, None, 6:]))
    years, brackets, *change = tables
    return Figures(
        list(years[:, None, 1:-3]),
        welfare=list(years[:, None, -3]),
        revenue=list(years[:, None, -2]),
        brackets=brackets[:, 2:].T[None],
        change=change[0][:, [1, 3, 4, 5]].T[None] if change else np.zeros((1, 4, len(brackets))),
    )


@pytest.mark.parametrize("level", LEVELS)
def test_an_observation_is_the_prompts_figures_and_the_reward_is_the_games(level):
    games = [PlannerGame(level, 5, economy) for economy in range(3)]
    env, moves = gymnasium.make_vec(NAME, 3, level=level, seed=5), LEVELS[level].moves
    vectors, steps = env.reset()[0], [(game.reset(),) for game in games]
    for move in actions(level, 3):
        for vector, game, (messages, *_) in zip(vectors, games, steps, strict=True):
            read = from_the_prompt(messages[-1]["content"]).scaled(moves)[0]
            np.testing.assert_allclose(vector, read, atol=0.0101)  # a rounding of a rounding
            np.testing.assert_allclose(
                vector, Figures.seen_in(game.observation).scaled(moves)[0], atol=1e-5
            )
        vectors, rewards, ended, _, _ = env.step(move)
        steps = [game.step(20 * own.clip(-1, 1)) for game, own in zip(games, move, strict=True)]
        assert rewards == pytest.approx([each[1] for each in steps])
        assert ended.tolist() == [each[2] for each in steps]


@pytest.mark.parametrize("level", ["easy", "medium", "hard"])
def test_the_blind_schedule_earns_nothing_and_its_neighbours_less(level):
    def mean_reward(rates):
        env, now = gymnasium.make_vec(NAME, 600, level=level), np.full((600, len(rates)), 40)
        env.reset(seed=0)
        for _ in range(8):
            _, rewards, _, _, info = env.step((rates - now) / 20)
            now = info["rates"]
        return rewards.mean()

    blind = np.array(baseline_of(level).rates)
    assert mean_reward(blind) == pytest.approx(0, abs=1e-9)
    assert max(mean_reward(blind - 10), mean_reward(blind + 10)) < 0


def test_a_policy_plays_the_benchmark_as_it_played_the_environment():
    weights = np.random.default_rng(0).normal(0, 0.1, (1, 37))

    def policy(vector):
        return np.tanh(weights @ vector)

    found = run_benchmark("easy", "b", agents={"planner": PolicyPlanner(policy)}, economies=2)
    env = gymnasium.make(NAME, level="easy", seed=0)
    for economy in found.economies:
        vector, _ = env.reset()
        for rates in economy.rates[1:]:
            vector, *_, info = env.step(policy(vector))
            assert info["rates"] == pytest.approx(rates, abs=1e-3)
    assert found.table[0].marks == ""


@pytest.mark.parametrize("action", [[0, 0], [0, np.nan, 0], 0.5])
def test_a_bad_action_is_refused(action):
    env = gymnasium.make(NAME, disable_env_checker=True)
    env.reset()
    with pytest.raises(InputError, match=r"of the shape \(3,\)"):
        env.step(action)


def example(name, monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
    runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")


def test_the_ppo_example_runs(monkeypatch, capsys):
    example(
        "ppo.py", monkeypatch, "--level", "easy", "--steps", 256, "--games", 8, "--economies", 2
    )
    assert "PPO, 256 steps: skill" in capsys.readouterr().out and Path("ppo.zip").exists()


@pytest.mark.slow
@pytest.mark.real_model
def test_the_training_examples_give_a_model_that_enters_the_benchmark(monkeypatch, capsys):
    """A tiny model with random weights stands in for the pretrained one."""
    from transformers import AutoConfig, AutoModelForCausalLM, AutoTokenizer

    name = "HuggingFaceTB/SmolLM2-135M-Instruct"
    sizes = {"hidden_size": 18, "intermediate_size": 16, "num_hidden_layers": 1, "head_dim": 2}
    AutoModelForCausalLM.from_config(AutoConfig.from_pretrained(name, **sizes)).save_pretrained(
        "tiny"
    )
    AutoTokenizer.from_pretrained(name).save_pretrained("tiny")
    level = ["--level", "easy", "--prompts", ROOT / "examples" / "short_pack", "--parallel", 1]
    assert cli("demonstrations", *level, "--games", 4, "--out", "games.jsonl").exit_code == 0
    example("fine_tune.py", monkeypatch, "games.jsonl", "tuned", "--model", "tiny", "--steps", 2)
    small = ["--steps", 1, "--group", 2, "--max-tokens", 2]
    example("grpo.py", monkeypatch, "trained", "--model", "tuned", *level[:4], *small)
    assert "Mean reward by step: " in capsys.readouterr().out
    done = cli("benchmark", *level, "--model", "./trained", "--economies", 2, "--shuffled")
    assert done.exit_code == 0 and "llm, shuffled" in done.stdout and "own pack" in done.stdout
