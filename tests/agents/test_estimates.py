"""What the `saez` planner and the analyst's tools make of the years that they have seen."""

import pytest
from helpers import small
from llm_economist.agents.llm.analyst import analyst_tools
from llm_economist.agents.rules.saez_planner import memory_with_year
from llm_economist.graph import run

EIGHT_MOVES = {"workers.kind": "rational", "population.size": 100, "days": 9, "year_length": 1}


@pytest.mark.parametrize("elasticity", [0.1, 0.4, 1.4, [0.2, 1.2, 0.3]], ids=str)
@pytest.mark.parametrize("seed", [0, 1])
def test_the_saez_planner_nears_the_optimum_in_eight_moves(elasticity, seed):
    scenario = small(seed=seed, economy__elasticity=elasticity).changed(EIGHT_MOVES)
    assert run(scenario, "a").summary.share_of_gain > 0.95


@pytest.mark.parametrize("year_length", [1, 12])
def test_it_allows_for_income_effects(year_length):
    keys = {"economy": {"eta": 1, "delta": 5, "weights": "equal"}, "tax.edges": [0]}
    length = {"year_length": year_length, "days": 6 * year_length}
    result = run(small().changed(EIGHT_MOVES | keys | length), "a")
    assert result.summary.rates == pytest.approx(result.solution.optimal.rates, abs=0.5)


def test_it_finds_its_way_from_a_rate_at_which_nobody_works():
    scenario = small(tax__rates=100).changed(EIGHT_MOVES)
    assert run(scenario, "a").summary.share_of_gain > 0.95


class Watcher:
    """It raises the rates, and keeps the analyst's tools of its last turn."""

    async def act(self, seen, memory, rng):
        memory = memory_with_year(memory, seen, "bands")
        self.tools = {each.name: each for each in analyst_tools(seen, memory)}
        return [10], memory


def test_the_analysts_tools_tell_the_bands_apart_and_forecast():
    keys = {"economy.elasticity": [0.1, 1], "tax.edges": [0], "days": 3}
    watcher = Watcher()
    result = run(small().changed(EIGHT_MOVES | keys), "a", agents={"planner": watcher})
    found = watcher.tools["estimate_elasticity"].invoke({})
    bands = [each["elasticity"] for each in found["by_income"]]
    assert (bands[0], bands[-1]) == pytest.approx((0.1, 1), abs=0.01) and bands == sorted(bands)
    assert not found["assumed"] and found["income_per_unit_of_rebate"] == 0
    forecast = watcher.tools["try_rates"].invoke({"rates": [40]})
    assert forecast["welfare"] == pytest.approx(result.summary.swf, rel=1e-3)


def test_the_analysts_tools_find_an_income_effect():
    keys = {"economy.eta": 1, "tax.edges": [0], "days": 30, "year_length": 10}
    watcher = Watcher()
    result = run(small().changed(EIGHT_MOVES | keys), "a", agents={"planner": watcher})
    found = watcher.tools["estimate_elasticity"].invoke({})
    assert -0.4 < found["income_per_unit_of_rebate"] < -0.1 and found["elasticity"] < 0.4
    rates = watcher.tools["saez_rates"].invoke({})["rates"]
    assert rates == pytest.approx(result.solution.optimal.rates, abs=1)
