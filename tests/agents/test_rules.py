import asyncio
import json
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import small
from llm_economist.agents import Platform
from llm_economist.agents.rules.planners import SearchPlanner
from llm_economist.analysis.measures import last_schedule
from llm_economist.graph import Scenario, build_graph, fork, run
from llm_economist.graph.setup.society import Society
from scripted import key_of

YEARLY = {"workers.kind": "rational", "year_length": 1, "days": 23, "population.draw": "midpoint"}
FLAT = YEARLY | {
    "planner.kind": "fixed",
    "tax.edges": [0],
    "population.size": 101,
    "elections.ballot_size": 2,
}


class Promises:
    """Candidates who propose the given flat rates, in ballot order."""

    def __init__(self, *rates):
        self.rates = rates

    async def act(self, seen, memory, rng):
        rate = self.rates[seen.politician.id % len(self.rates)]
        return Platform([rate - seen.schedule.rates[0]], "x" * 999), {
            "stood": memory.get("stood", 0) + 1
        }


class Votes:
    def __init__(self, *rounds):
        self.rounds = rounds

    async def act(self, seen, memory, rng):
        return self.rounds[seen.round], memory


@pytest.mark.parametrize(("preset", "best"), [("isoelastic", 1099.971), ("bounded", 1104.229)])
def test_the_saez_planner_nears_the_optimum(preset, best):
    scenario = Scenario.load(
        preset,
        YEARLY | {"planner.kind": "saez", "population.size": 1000, "economy.utility": "isoelastic"},
    )
    assert (build_graph(scenario).invoke({})["swf"] - 903.802) / (best - 903.802) >= 0.98


def test_the_search_planner_learns_from_welfare_alone():
    result = run(Scenario.load("isoelastic", YEARLY | {"planner.kind": "search"}), "a")
    assert result.summary.share_of_gain > 0.95
    assert result.schedules.groupby("bracket")["rate"].diff().abs().max() <= 20


def test_the_search_planner_ignores_the_last_digit_of_welfare():
    """The years of one run, whose second came out differently with and without AVX-512."""
    society = Society.draw(small("bounded"))
    seen = SimpleNamespace(year=10, schedule=society.start, limits=society.scenario.limits)
    seen.recent, rates = (
        [SimpleNamespace(swf=87.92888746236808, deficit=0)],
        np.array(society.start.rates),
    )
    later = [82.4292987728892, 81.94107530951756, 84.90962992120784, 87.54747509076289]
    later += [88.39876085330071, 87.12088352330342, 87.51389331541263]
    moves = []
    for second in (84.90574801114504, 84.90574801114506):
        memory = {"start": rates, "target": rates, "swf": [88.41077147953517, second, *later]}
        moves.append(asyncio.run(SearchPlanner(20).act(seen, memory, None))[0].tolist())
    assert moves[0] == moves[1] and any(moves[0])


def test_learners_find_their_best_response():
    keys = {
        "tax__rates": 70,
        "planner__kind": "fixed",
        "days": 32,
        "year_length": 32,
        "population__size": 30,
    }
    learners, fixed = (
        run(small(**keys, workers__kind=kind), kind).summary for kind in ("learner", "fixed")
    )
    assert learners.worker_regret < fixed.worker_regret / 100


def test_rule_based_judges_follow_their_tolerance_and_the_penalty_counts():
    result = run(
        small("bounded", tax__rates=30, planner__kind="fixed", population__size=20, days=1), "a"
    )
    rows, people = result.workers, result.population
    assert rows["satisfied"].tolist() == (people["tolerated_rate"] >= 30).tolist()
    assert (rows["isoelastic_utility"] - rows["utility"]).tolist() == pytest.approx(
        (people["phi"] * ~rows["satisfied"]).tolist()
    )
    assert result.days["swf"][0] == pytest.approx((rows["utility"] * rows["welfare_weight"]).sum())


@pytest.mark.parametrize("rates", [(20, 40), (45, 60), (100, 30), (35, 56)])
def test_the_median_voters_choice_wins(rates):
    scenario = Scenario.load("democratic", FLAT | {"days": 2, "tax.max_shift": 100})
    society = Society.draw(scenario)
    preferred = max(
        rates,
        key=lambda rate: society.economy.equilibrium(society.start.with_rates([rate])).utility[50],
    )
    assert build_graph(scenario, agents={"candidate": Promises(*rates)}).invoke({})["rates"] == [
        preferred
    ]


@pytest.mark.parametrize("seed", range(3))
def test_elections_approach_the_median_voters_rate(seed):
    assert build_graph(Scenario.load("democratic", FLAT | {"seed": seed})).invoke({})["rates"][
        0
    ] == pytest.approx(48, abs=1)


def test_two_govern_at_the_thirds_cost():
    # With three on the ballot each votes for itself, and a lot decides who reaches the runoff.
    keys = {"days": 10, "tax.edges": [0], "tax.rates": 10, "elections.ballot_size": 2}
    result = run(Scenario.load("tyranny", YEARLY | keys), "a")
    economy = result.society.economy
    gain = (
        economy.equilibrium(last_schedule(result)).utility
        - economy.equilibrium(result.society.start).utility
    )
    assert (gain > 0).tolist() == [True, True, False]
    assert result.elections["winner"].tolist()[-4:] == [1] * 4
    utility = result.workers.pivot(index="day", columns="worker", values="utility")
    backed = (result.ballots.query("year == 9")["candidate"] == 1).to_numpy()
    since = (utility.loc[9] - utility.loc[0]).to_numpy()
    sides = result.elections[["backers_gain", "others_gain"]].iloc[-1]
    assert sides.tolist() == pytest.approx([since[backed].mean(), since[~backed].mean()])


def election(votes, out="a", **keys):
    scenario = small("democratic", **{"tax__edges": [0], "days": 4, "population__size": 7} | keys)
    return run(scenario, out, agents={"candidate": Promises(20, 30, 90), "voter": votes})


@pytest.mark.parametrize(("rule", "rate", "rounds"), [("plurality", 20, 1), ("runoff", 30, 2)])
def test_a_runoff_needs_a_majority(rule, rate, rounds):
    result = election(Votes([0, 0, 0, 1, 1, 2, -1], [0, 0, 0, 1, 1, 1, 1]), elections__rule=rule)
    assert (
        result.summary.rates,
        len(result.ballots),
        result.ballots["candidate"].isna().sum(),
    ) == (
        [rate],
        7 * rounds,
        1,
    )
    assert result.platforms["rates"].map(json.loads).tolist() == [[20], [30], [40]]
    assert result.platforms["text"].str.len().max() == 400
    assert result.elections["margin"][0] == pytest.approx(1 / 7 if rule == "runoff" else 1 / 6)


def test_ties_are_drawn_by_the_seed():
    winners = [
        election(
            Votes([0, 1]),
            f"r{i}",
            population__size=2,
            population__seed=0,
            seed=i // 2 * 7,
            elections__ballot_size=2,
        ).summary.rates[0]
        for i in range(10)
    ]
    assert winners[::2] == winners[1::2] and set(winners) == {20, 30}


def test_with_no_vote_the_incumbent_stays():
    result = election(Votes(-1))
    assert result.summary.rates == [20] and not result.platforms["won"].any()


def test_a_promise_that_does_not_bind_is_recorded_beside_the_deed():
    won = (
        election(Votes(1), elections__binding=False, planner__kind="fixed")
        .platforms.query("won")
        .iloc[0]
    )
    assert (won["rates"], won["enacted"]) == ("[30.0]", "[20.0]")


def test_only_the_winners_memory_carries_forward():
    graph = build_graph(
        small("democratic", tax__edges=[0], workers__kind="fixed"),
        agents={"candidate": Promises(20, 30), "voter": Votes(0)},
    )
    assert list(graph.stream({}, stream_mode="values", output_keys="memory"))[-1] == {
        "candidate/0": {"stood": 2}
    }


def test_model_voters_get_their_own_ballot_order(endpoint):
    endpoint.script = lambda body, number: '{"VOTE": 1}' if key_of(body) == "VOTE" else None
    keys = {
        "workers__kind": "fixed",
        "elections__voter_kind": "llm",
        "elections__rule": "plurality",
        "population__size": 60,
    }
    result = run(small("democratic", endpoint, days=4, **keys), "a")
    assert result.ballots["candidate"].value_counts().between(10, 30).tolist() == [True] * 3
    for vote, prompt in zip(
        result.ballots["candidate"], result.calls.query("role == 'voter'")["prompt"], strict=True
    ):
        first = next(line for line in prompt.splitlines() if line.startswith("Candidate 1"))
        assert json.dumps(result.platforms.set_index("candidate")["text"][vote]) in first


@pytest.mark.parametrize(("key", "ballots"), [("VOTE", 3), ("DELTA", 0)])
def test_invalid_votes_abstain_and_invalid_candidates_withdraw(endpoint, key, ballots):
    endpoint.script = lambda body, number: f'{{"{key}": 9}}' if key_of(body) == key else None
    result = run(small("tyranny", endpoint, days=4, population__size=3), "a")
    assert (len(result.ballots), result.summary.fallbacks) == (ballots, 3)
    assert result.ballots["candidate"].isna().all() and result.summary.rates == list(
        result.scenario.tax.rates
    )


def test_many_workers_stand_through_a_short_list():
    result = run(small("tyranny", population__size=12, tax__edges=[0], tax__rates=20), "a")
    assert result.platforms.groupby("year").size().tolist() == [3, 3]
    assert np.array_equal(result.platforms["candidate"], result.platforms["worker"])


def test_search_can_begin_in_a_fork():
    parent = run(
        small(workers__kind="rational", planner__kind="search", planner__explore_years=0), "a"
    )
    assert parent.summary.rates == [20] * 3
    child = fork("a", 2, "b", {"planner.explore_years": 10, "tax.rates": 40, "days": 12})
    assert child.summary.rates == [55] * 3


def test_the_first_election_among_workers_unseats_nobody():
    result = run(small("tyranny", population__size=1, tax__edges=[0], tax__rates=20), "a")
    assert result.elections["turnover"].tolist() == [True, False] and result.summary.turnover == 0
