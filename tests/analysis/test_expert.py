"""The level `expert`, and the filter on what a planner sees that any run can use."""

import dataclasses
import json
import math
import re

import numpy as np
import pytest
from helpers import small
from llm_economist.agents.llm.analyst import analyst_tools
from llm_economist.agents.llm.brackets import bracket_facts
from llm_economist.agents.rules.totals_fit import Belief, StandIns
from llm_economist.analysis import preview, run_benchmark
from llm_economist.analysis.benchmark.levels import Level
from llm_economist.analysis.controls import rivals
from llm_economist.graph import InputError, fork, replay, resume, run
from llm_economist.graph.game.games import Games
from llm_economist.graph.setup import Society
from llm_economist.graph.setup.rules import prompt_builder
from llm_economist.prompts.loader import load_pack

LEVEL = Level("expert", size=6)
TOTALS = {"planner__sees": "totals", "planner__noise": 3, "planner__kind": "tracker"}


@pytest.fixture(scope="module")
def societies():
    return list(map(Society.draw, LEVEL.economies(LEVEL.scenario())))


def seen_in(societies, moves):
    """Each economy's observation before each of the same moves, and after the last."""
    games = Games(societies)
    seen = [games.observations()]
    for move in moves:
        games.step([move] * len(societies))
        seen.append(games.observations())
    return seen


def prompt(society, seen, pack="default"):
    builder = prompt_builder(society, load_pack(pack))
    found = builder.render("planner", builder.planner(seen, {0: ""})[0], seen.day, ())
    return f"{found.system}\n{found.user}"


def test_only_the_noisy_totals_depend_on_the_economy(societies):
    moves = np.random.default_rng(0).integers(-12, 13, (15, 5))
    for year, observations in enumerate(seen_in(societies, moves)):
        fields = [dataclasses.asdict(each) for each in observations]
        totals = [[past.pop("income") for past in each["totals"]["years"][1:]] for each in fields]
        assert len(set(map(str, totals))) == (6 if year else 1)
        assert len(set(map(repr, fields))) == 1
        for pack in ("default", "paper"):
            texts = [prompt(*each, pack) for each in zip(societies, observations, strict=True)]
            masked = {re.sub(r"(?m)^([1-9]\d* \| \[.*\]).*$", r"\1", text) for text in texts}
            assert len(masked) == 1 and len(set(texts)) == (6 if year else 1)
            assert not re.search(r"\bnan\b", texts[0]) and texts[0].count("| group 5") == 1


def test_an_observation_holds_no_figure_that_the_prompt_does_not(societies):
    seen = seen_in(societies[:1], [[10] * 5, [-5] * 5])[-1][0]
    for name in ("hours", "income", "utility", "marginal_weights", "headcount"):
        assert getattr(seen, name).size == 0
    assert seen.best == seen.recent_swf == [] and seen.income_before_change is None
    hidden = [getattr(y, name) for y in seen.history for name in ("swf", "revenue", "rebate")]
    assert all(map(math.isnan, [seen.rebate, *hidden]))
    shown = set(map(float, re.findall(r"\d+(?:\.\d+)?", prompt(societies[0], seen))))
    held = [value for each in seen.totals.brackets for value in vars(each).values()]
    held += [value for each in seen.totals.years for value in each.income]
    assert set(held) | {seen.totals.noise, 16, 0.1, 2, 7, 11} <= shown


def test_the_errors_are_three_percent_and_differ_by_economy_year_and_group(societies):
    last = seen_in(societies, [[0] * 5] * 15)[-1]
    totals = np.log([[year.income for year in each.totals.years] for each in last])
    errors = totals[:, 1:] - totals[:, :1]  # at a flat 40%, the shift moves nobody
    assert errors.std() == pytest.approx(0.03, rel=0.1) and abs(errors.mean()) < 0.005
    assert len(np.unique(errors)) == errors.size


def test_version_1_keeps_its_economies():
    hidden = [Level("expert").hidden(i) for i in range(200)]
    assert hidden[7].elasticities == Level("hard").hidden(7).elasticities
    assert {each.shift_year for each in hidden} == {7, 8, 9, 10, 11}
    assert (hidden[0].shift_year, hidden[0].later_elasticities) == (
        9,
        [0.6182, 0.4184, 1.427, 1.1094, 0.1295],
    )


def test_the_trackers_people_have_the_table_that_it_was_given(societies):
    seen = seen_in(societies[:1], [])[0][0]
    people = StandIns.of(seen.totals.brackets)
    theirs = dataclasses.replace(
        seen,
        totals=None,
        income=people.income,
        marginal_weights=people.weights,
        headcount=people.headcount,
    )
    for own, given in zip(bracket_facts(theirs), seen.totals.brackets, strict=True):
        assert vars(own) == pytest.approx(vars(given), rel=0.02)


def test_the_tracker_and_the_analysts_tools_find_the_new_elasticities(societies):
    moves = [[15] * 5, *[[0] * 5] * 14]
    for society, seen in zip(societies, seen_in(societies, moves)[-1], strict=True):
        true = np.log(society.in_year(16).economy.preferences.elasticity)
        belief = Belief.of(seen)
        assert np.average(belief.mean, weights=belief.people.headcount) == pytest.approx(
            true.mean(), abs=0.25
        )
    best, forecast, estimate = analyst_tools(seen, {})
    assert forecast.invoke({"rates": best.invoke({})["rates"]})["change_in_welfare"] > 0
    assert all(e["low"] < e["elasticity"] < e["high"] for e in estimate.invoke({})["by_group"])


@pytest.mark.slow
def test_the_level_counts_every_year_and_shows_its_ceiling():
    found = run_benchmark("expert", "b", {"planner.kind": "fixed"}, economies=2, seed=8)
    rows = {row.planner: row for row in found.table}
    assert list(rows) == ["fixed", "blind", "probe", "tracker", "ceiling"]
    assert rows["fixed"].skill < 0 == rows["blind"].skill and not any(rows["blind"].by_move)
    assert rows["probe"].skill < rows["tracker"].skill < rows["ceiling"].skill < 1
    assert len(rows["ceiling"].by_move) == 17 and rows["ceiling"].by_move[-1] > 0.999
    economy = found.economies[0]
    society = Society.draw(Level("expert", 8, 2).economies(Level("expert", 8).scenario())[0])
    loss = 0
    for year in range(1, 17):
        best = economy.later_optimal_rates if year >= economy.shift_year else economy.optimal_rates
        now = society.in_year(year).economy
        loss += now.equilibrium(society.start.with_rates(best)).swf
        loss -= now.equilibrium(society.start).swf
    assert economy.loss == pytest.approx(loss)
    ceiling = (found.path / "controls/economy-0.json").read_text()
    path = np.array(json.loads(ceiling)["paths"]["ceiling"])
    assert (path[0] == 40).all() and np.abs(np.diff(path, axis=0)).max() <= 20 + 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"preset": "bounded", "workers__groups": 3},
        {"preset": "democratic", "elections__binding": False, "economy__eta": 1},
        {"tax__rates": 100, "workers__kind": "rational"},
        {"days": 45, "year_length": 1, "planner__briefing__shift_years": "2,3"},
    ],
)
def test_any_run_can_show_only_totals_and_goes_on_as_it_would_have(keys):
    scenario = small(**TOTALS | keys)
    whole = run(scenario, "whole")
    run(scenario.changed({"days": 4}), "parts")
    assert resume("parts", {"days": scenario.days}).schedules.equals(whole.schedules)
    assert list(rivals(whole)) == ["probe", "tracker"]


def test_a_model_and_its_tools_play_on_totals(endpoint):
    scenario = small(endpoint=endpoint, **TOTALS | {"planner__kind": "analyst"})
    result = run(scenario.changed({"workers.kind": "rational"}), "a")
    assert "Error" not in str(endpoint.requests) and replay(result).identical
    assert "group 3" in preview("planner", scenario, day=6).user
    with pytest.raises(InputError, match=r"planner\.sees shaped the past"):
        fork(result, 1, "b", {"planner.sees": "workers", "planner.noise": 0})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"planner__noise": 3}, "planner.sees"),
        ({"planner__briefing__shift_years": [5, 2]}, "lower bound first"),
        ({"planner__briefing__elasticities": 1}, "planner.briefing.elasticities"),
    ],
)
def test_keys_that_do_not_fit_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        small(**keys)
