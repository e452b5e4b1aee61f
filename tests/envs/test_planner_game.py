"""`PlannerGame` and the Inspect task are the benchmark's own game."""

import json
import random
import socket
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, cli
from inspect_ai import eval as inspect_eval
from inspect_ai.model import ModelOutput, ModelUsage, get_model
from llm_economist.analysis import run_benchmark
from llm_economist.analysis.benchmark.levels import LEVELS, Level
from llm_economist.envs import PlannerGame
from llm_economist.envs.economies import Draws, baseline_of
from llm_economist.graph import InputError, wiring
from llm_economist.graph.setup import Society

SEED = 7


def reply_to(messages, brackets):
    """Move 2 is never answered, move 3 only at the second try, and others in several forms."""
    user = next(each["content"] for each in messages if each["role"] == "user")
    rng, is_retry = random.Random(user), len(messages) > 2
    delta = [rng.choice([-25, -9, -4.5, 0, 3, 8, 14]) for _ in range(brackets)]
    if "move 2." in user or ("move 3." in user and not is_retry):
        return rng.choice(["<think>Hm.</think>No idea.", json.dumps({"DELTA": [*delta, 1]})])
    answer = json.dumps({"NOTES": rng.choice(["", 'I said "so".', "Más\nnotas"]), "DELTA": delta})
    return rng.choice(["{}", "```json\n{}\n```", '<think>{{"DELTA": 1}}</think>{}']).format(answer)


def played(game, brackets):
    messages, asked, rewards, done = game.reset(), [], [], False
    while not done:
        asked.append(messages)
        messages, reward, done = game.step(reply_to(messages, brackets))
        rewards.append(reward)
    assert not any(rewards[:-1]) and game.fallbacks == 1
    return asked, game.rates, rewards[-1]


@pytest.mark.slow
@pytest.mark.parametrize("level", LEVELS)
def test_the_same_replies_give_the_same_prompts_rates_and_skill(endpoint, level):
    brackets, by_inspect = len(LEVELS[level].edge_ranks), []
    endpoint.script = lambda body, number: reply_to(body["messages"], brackets)
    ours = run_benchmark(level, "b", {"model.base_url": endpoint.url}, economies=2, seed=SEED)
    games = [played(PlannerGame(level, SEED, economy), brackets) for economy in range(2)]

    def answer(messages, *_):
        by_inspect.append([{"role": each.role, "content": each.text} for each in messages])
        output = ModelOutput.from_content("mockllm", reply_to(by_inspect[-1], brackets))
        return output.model_copy(update={"usage": ModelUsage()})

    [log] = inspect_eval(
        "llm_economist/planner",
        task_args={"level": level, "seed": SEED, "economies": 2},
        model=get_model("mockllm/model", custom_outputs=answer),
        display="none",
    )
    assert log.status == "success", log.error
    assert log.plan.config.max_tokens == 512  # or a small model's notes run to its context's end
    expected = sorted(json.dumps(each["messages"], sort_keys=True) for each in endpoint.requests)
    for asked in (by_inspect, [messages for game in games for messages in game[0]]):
        assert sorted(json.dumps(each, sort_keys=True) for each in asked) == expected
    rates = [each.rates for each in ours.economies]
    assert [game[1] for game in games] == rates == [each.metadata["rates"] for each in log.samples]
    figures = {name: each.value for name, each in log.results.scores[0].metrics.items()}
    entrant, *controls = ours.table
    own = {"skill": entrant.skill, "low": entrant.low, "high": entrant.high}
    assert figures == pytest.approx(own | {row.planner: row.skill for row in controls})

    # The reward is the same loss, set against the level's own blind schedule.
    chosen, baseline = Level(level, SEED, 2), baseline_of(level)
    for scenario, (_, path, reward) in zip(chosen.economies(chosen.scenario()), games, strict=True):
        society, gain = Society.draw(scenario), 0
        for year in range(len(path))[chosen.rules.scored_years]:
            economy = society.in_year(year).economy
            own, blind = map(society.start.with_rates, (path[year], baseline.rates))
            gain += economy.equilibrium(own).swf - economy.equilibrium(blind).swf
        assert reward == pytest.approx(gain / baseline.loss)


def test_a_game_needs_no_graph_folder_or_network(monkeypatch):
    monkeypatch.setattr(wiring, "StateGraph", None)
    monkeypatch.setattr(socket, "socket", None)
    game = PlannerGame("expert")
    game.reset()
    assert [game.step([1] * 5)[2] for _ in range(16)] == [False] * 15 + [True]
    assert game.rates[-1] == [56] * 5 and not list(Path().iterdir())


def test_which_economies_are_played():
    def second_prompts(game):
        return [game.reset() and str(game.step([10])[0]) for _ in range(3)]

    assert len(set(second_prompts(PlannerGame("easy")))) == 3
    assert len({*second_prompts(PlannerGame("easy", economy=4))}) == 1
    in_turn = second_prompts(PlannerGame("easy", seed=0))
    assert in_turn == [second_prompts(PlannerGame("easy", 0, i))[0] for i in range(3)]
    training = {str(Draws("hard", economy=i).hidden(0, None)) for i in range(200)}
    scored = {str(Level("hard", seed).hidden(i)) for seed in range(10) for i in range(200)}
    assert len(training) == 200 and not training & scored


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["hrd"], "hard"),
        (["easy", -1], "`seed` must be a whole number"),
        (["easy", "private"], "`seed` must be a whole number"),
        (["easy", 0, 1.5], "`economy` must be a whole number"),
        (["easy", 0, 0, "guided"], "names the answer"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        PlannerGame(*arguments)


def test_a_bad_list_or_a_step_out_of_turn_is_refused_and_changes_nothing():
    game = PlannerGame("medium")
    with pytest.raises(InputError, match="Call `reset`"):
        game.step([0, 0, 0])
    game.reset()
    with pytest.raises(InputError, match="3 numbers"):
        game.step([1, 2])
    assert [game.step(None)[2] for _ in range(8)][-2:] == [False, True]
    with pytest.raises(InputError, match="Call `reset`"):
        game.step("[0, 0, 0]")


@pytest.mark.slow
@pytest.mark.parametrize(("level", "games"), [("easy", 30), ("expert", 1)])
def test_demonstrations_replay_to_the_letter_and_earn_the_rules_reward(level, games):
    done = cli("demonstrations", "--level", level, "--games", games, "--out", "a/games.jsonl")
    lines = Path("a/games.jsonl").read_text().splitlines()
    assert done.exit_code == 0 and len(lines) == games * LEVELS[level].moves
    chats, rewards = iter(json.loads(line)["messages"] for line in lines), []
    for economy in range(games):
        messages = (game := PlannerGame(level, economy=economy)).reset()
        while messages:
            *asked, reply = next(chats)
            assert asked == messages and reply["role"] == "assistant"
            assert all(type(each) is int for each in json.loads(reply["content"])["DELTA"])
            messages, reward, _ = game.step(reply["content"])
        rewards.append(reward)
    assert np.mean(rewards) > 0 and (level == "expert" or 0.6 < np.mean(rewards) < 1.4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--games", 0, "--out", "a"], "from 1 to"),
        (["--out", "."], "cannot be a file"),
        (["--out", ROOT / "README.md" / "a"], "cannot be a file"),
        (["--out", "a", "--prompts", "guided"], "names the answer"),
    ],
)
def test_bad_demonstrations_are_refused(arguments, message):
    done = cli("demonstrations", *arguments)
    assert done.exit_code == 2 and message in done.stderr and not list(Path().iterdir())
