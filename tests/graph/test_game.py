"""The game outside the graph is the graph's game."""

import dataclasses

import numpy as np
import pytest
from helpers import small
from llm_economist.analysis import preview, simulation
from llm_economist.analysis.benchmark.levels import Level
from llm_economist.graph import build_graph
from llm_economist.graph.game.games import play
from llm_economist.graph.setup import Society
from llm_economist.models import wait_for


class Wanderer:
    """It moves at random, sometimes too far or not at all, and keeps what it was given."""

    def __init__(self):
        self.given = []

    async def act(self, seen, memory, rng):
        self.given.append((dataclasses.asdict(seen), memory))
        change = rng.uniform(-25, 30, len(seen.schedule.rates)) if seen.year % 3 else None
        return change, {"moves": (*memory.get("moves", ()), seen.year)}


def assert_as_in_the_graph(scenarios):
    planners = [Wanderer() for _ in scenarios]
    games = wait_for(play(list(map(Society.draw, scenarios)), planners))
    for scenario, planner, state in zip(scenarios, planners, games.states, strict=True):
        last = build_graph(scenario, agents={"planner": (theirs := Wanderer())}).invoke({})
        assert len(planner.given) == scenario.days // scenario.year_length - 1
        np.testing.assert_equal(planner.given, theirs.given)
        np.testing.assert_equal({key: state[key] for key in last}, last)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"economy__utility": "bounded", "planner__history": 2},
        {"shocks": [{"year": 1, "wages": 0.8, "news": "A slump."}, {"year": 3, "elasticity": 1}]},
        {"economy__preset": "paper", "year_length": 1},
        {"economy__eta": 1, "planner__welfare": "change"},
        {"economy__eta": 3, "workers__foresight": True},
        {"economy__spending": 20_000, "tax__min_rate": -30, "economy__weights": "rawlsian"},
    ],
)
def test_a_game_is_the_same_to_the_last_digit(keys):
    keys = {"workers__kind": "rational", "population__size": 30, "days": 15} | keys
    assert_as_in_the_graph([small(**keys)])


@pytest.mark.parametrize("name", ["hard", "expert"])
def test_games_side_by_side_are_the_same_as_each_alone(name):
    level = Level(name, size=3)
    assert_as_in_the_graph(level.economies(level.scenario()))


def test_a_planners_preview_among_rational_workers_needs_no_graph(monkeypatch):
    monkeypatch.setattr(simulation, "graph_for", None)
    assert "move 3" in preview("planner", Level().scenario(), day=3).user
