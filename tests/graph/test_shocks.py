"""An economy that changes: who feels it, who is told, and what it is scored against."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same, cli, small, stopped
from langgraph.checkpoint.memory import InMemorySaver
from llm_economist.analysis import figures, preview, solve
from llm_economist.analysis.controls import controls
from llm_economist.graph import (
    InputError,
    Scenario,
    build_graph,
    fork,
    replay,
    resume,
    run,
    served_graph,
)

TWO = [{"year": 1, "wages": [0.7, 1.1], "news": "Factories close."}, {"year": 2, "elasticity": 0.9}]


def rational(**keys):
    return small(**{"workers__kind": "rational", "planner__kind": "fixed"} | keys)


def by_year(result, column):
    last_days = result.workers[result.workers["day"] % 3 == 2]
    return last_days[column].to_numpy().reshape(-1, len(result.population))


@pytest.mark.parametrize("elasticity", [0.9, [0.8, 0.3]])
@pytest.mark.parametrize("eta", [0, 1])
def test_after_a_new_elasticity_the_optimum_is_a_plain_scenarios(elasticity, eta):
    keys = {"economy__eta": eta, "tax__edges": [0], "tax__rates": 60}
    result = run(rational(shocks={"year": 2, "elasticity": elasticity}, **keys), "a")
    before, after = solve(rational(**keys)), solve(rational(economy__elasticity=elasticity, **keys))
    assert result.years["optimal_swf"].tolist() == [before.optimal.swf] * 2 + [after.optimal.swf]
    assert result.summary.optimal_swf == after.optimal.swf and result.summary.worker_regret < 1e-3
    assert result.years["shock"].tolist() == [False, False, True]
    assert result.summary.mean_share_of_gain == pytest.approx(result.years["share_of_gain"].mean())
    assert result.years["swf"].iloc[-1] == result.summary.swf


@pytest.mark.parametrize("keys", [{}, {"economy__eta": 1}, {"economy__preset": "paper"}])
def test_incomes_under_current_law_stay_after_a_new_elasticity(keys):
    shocks = [{"year": 1, "wages": 0.8, "windfall": 900}, {"year": 2, "elasticity": [0.2, 1.5]}]
    law = {"tax__baseline": "flat-40", "tax__edges": [0], "tax__rates": 40}
    income = by_year(
        run(rational(shocks=shocks, workers__foresight=True, **law, **keys), "a"), "income"
    )
    assert (income[1] < income[0]).all()
    np.testing.assert_allclose(income[2], income[1], rtol=1e-5)


def test_wages_multiply_those_in_force_and_the_past_is_not_restated():
    shocks = [{"year": 1, "wages": 0.5}, {"year": 2, "wages": 1.5, "spending": 10**6}]
    plain, result = run(rational(), "a"), run(rational(shocks=shocks), "b")
    wage = by_year(result, "income") / by_year(result, "hours")
    np.testing.assert_allclose(wage / wage[0], np.outer([1, 0.5, 0.75], np.ones(5)))
    assert len(np.unique(by_year(result, "welfare_weight"), axis=0)) == 1
    pd.testing.assert_frame_equal(result.workers[:15], plain.workers[:15])
    pd.testing.assert_frame_equal(result.years[:1], plain.years[:1])
    assert (result.days["deficit"] > 0).tolist() == [False] * 6 + [True] * 3
    swf = result.workers.eval("utility * welfare_weight").groupby(result.workers["day"]).sum()
    np.testing.assert_allclose(swf, result.days["swf"])
    assert [shape.x0 for shape in figures(result)["welfare"].layout.shapes] == [3, 6]


@pytest.mark.parametrize("template", ["planner", "candidate", "voter"])
def test_a_shock_comes_after_the_election_and_the_planners_move(template):
    shocked, plain = small("bounded", shocks=TWO), small("bounded")
    assert preview(template, shocked, day=3) == preview(template, plain, day=3)
    assert 'News: "Factories close."' in preview(template, shocked, day=6).user


def test_a_shock_wakes_workers_who_forget_their_days_and_are_not_told():
    keys = {"workers__ask": "until_settled", "year_length": 6, "days": 12}
    scenario = rational(shocks={"year": 1, "wages": 0.8}, **keys)
    *settled, woken = run(scenario, "a").days["asked"].tolist()[3:7]
    assert sum(settled) < woken == 5
    before, after = (preview("worker", scenario, day=day) for day in (5, 6))
    assert after.system == before.system and "Recent" in before.user
    assert "Recent" not in after.user and "News" not in after.user


@pytest.mark.parametrize("pack", ["default", "paper"])
def test_prompts_state_the_spending_and_the_windfall_in_force(pack):
    shocks = [{"year": 1, "spending": 2_000}, {"year": 2, "spending": 0, "windfall": 700}]
    scenario = small(economy__spending=1_000, shocks=shocks, days=12, prompts__pack=pack)

    def amounts(template, day):
        system = preview(template, scenario, day=day).system
        return [each for each in ("$1000 of tax", "$2000 of tax", "$700 a head") if each in system]

    in_force = [["$1000 of tax"], ["$2000 of tax"], ["$700 a head"]]
    assert [amounts("worker", day) for day in (2, 3, 6)] == in_force
    for template in ("planner", "voter"):  # who act before their year's shock comes
        assert [amounts(template, day) for day in (3, 6, 9)] == in_force


@pytest.mark.parametrize("factor", [100, 0.01, [0.01, 100]])
def test_shocks_that_multiply_wages_beyond_the_limit_are_refused_before_the_run(factor):
    shocks = [{"year": year, "wages": factor} for year in range(1, 101)]
    with pytest.raises(InputError, match="By year 7, the shocks together change wages"):
        small(shocks=shocks)
    for eta in (0, 2):
        scenario = rational(shocks=shocks[:5], days=6, year_length=1, economy__eta=eta)
        assert np.isfinite(build_graph(scenario).invoke({})["swf"])


@pytest.mark.slow
@pytest.mark.parametrize("calls", [14, 17, 22, 48, 56])
def test_a_run_that_is_cut_off_around_a_shock_ends_as_an_unbroken_one(endpoint, calls):
    scenario = small("democratic", endpoint, shocks=TWO, planner__announces=True, tax__edges=[0])
    whole = run(scenario, "whole")
    stopped(scenario.changed({"budget.max_calls": calls}), "a")
    if calls % 2:
        Path("a/checkpoints.sqlite").unlink()
    resumed = resume("a", {"budget.max_calls": "none"})
    assert_same(resumed, whole)
    assert resumed.years.equals(whole.years) and resumed.announcements.equals(whole.announcements)
    assert len(endpoint.requests) == 2 * whole.summary.calls and replay("a").identical


def test_a_served_thread_goes_on_across_shocks_in_a_new_server(endpoint):
    scenario, saver = small(endpoint=endpoint, planner__announces=True), InMemorySaver()
    whole = run(scenario.changed({"shocks": TWO}), "whole")
    expected, thread = (
        sorted(map(json.dumps, endpoint.requests)),
        {"configurable": {"thread_id": "a"}},
    )
    endpoint.requests.clear()
    for days in (3, 4, 6, 9):
        graph = served_graph(scenario, checkpointer=saver)
        state = graph.invoke({}, thread, context={"set": {"shocks": TWO, "days": days}})
    assert state["swf"] == whole.days["swf"].iloc[-1]
    assert sorted(map(json.dumps, endpoint.requests)) == expected


def test_a_fork_adds_or_changes_shocks_from_its_year_on():
    run(small(shocks=TWO[0]), "parent")
    whole = run(small(shocks=[TWO[0], {"year": 2, "wages": 0.9}]), "whole")
    done = cli("fork", "parent", "--year", 2, "--out", "a", "--set", "shocks=[{year=2, wages=0.9}]")
    assert done.exit_code == 0 and replay("a").identical
    assert_same(fork("parent", 2, "b", {"shocks.year": 2, "shocks.wages": 0.9}), whole)
    assert fork("whole", 2, "c", {"shocks": "none"}).scenario.shocks == small(shocks=TWO[0]).shocks
    with pytest.raises(InputError, match="year 1 would change the past"):
        fork("parent", 2, "d", {"shocks": [{"year": 1, "wages": 0.5}]})
    with pytest.raises(InputError, match=r"^economy\.elasticity shaped.*shocks=\[\{year=2, elast"):
        fork("parent", 2, "d", {"economy.elasticity": 0.9})
    with pytest.raises(InputError, match="shocks cannot change"):
        resume("parent", {"shocks": "none"})


@pytest.mark.slow
@pytest.mark.parametrize(
    "shock",
    [
        {"elasticity": [1.2, 0.6]},
        {"elasticity": 0.1},
        {"elasticity": [0.4, 0.4, 0.4, 1.5]},
        {"wages": [0.5, 1.3]},
        {"spending": 4_000},
    ],
)
def test_saez_notices_and_fits_again(shock):
    keys = {"population__size": 100, "year_length": 1, "days": 13, "planner__kind": "saez"}
    shares = run(rational(shocks=shock | {"year": 6}, **keys), "a").years["share_of_gain"]
    assert shares[5] > 0.97 and shares[12] > 0.97


@pytest.mark.slow
def test_saez_keeps_its_fit_while_that_explains_what_it_sees():
    keys = {"population__size": 60, "year_length": 20, "days": 160, "tax__edges": [0]}
    watching = run(small(shocks={"year": 99, "wages": 2}, **keys), "a")
    assert watching.schedules.equals(run(small(**keys), "b").schedules)


def test_a_models_controls_meet_the_same_shocks(endpoint):
    shocks = [{"year": 1, "elasticity": 2}]
    keys = {"tax__edges": [0], "tax__rates": 10, "workers__kind": "rational"}
    found = controls(run(small(endpoint=endpoint, shocks=shocks, **keys), "a"))["share_of_gain"]
    plain = controls(run(small(endpoint=endpoint, economy__elasticity=2, **keys), "b"))
    assert found["constant step"] == pytest.approx(plain["share_of_gain"]["constant step"])


@pytest.mark.parametrize(
    ("shock", "message"),
    [
        ({"year": 0, "wages": 0.9}, "1 or later"),
        ({"wages": 0.9}, r"'shocks\.year' is missing"),
        ({"year": 1}, "needs elasticity, wages"),
        ({"year": 1, "wage": 0.9}, r"shocks\.wages"),
        ({"year": 1, "wages": -1}, r"shocks\.wages"),
        ({"year": 1, "elasticity": 0}, r"shocks\.elasticity"),
        ({"year": 1, "news": "x" * 401}, "400 characters"),
    ],
)
def test_a_bad_shock_is_named(shock, message):
    with pytest.raises(InputError, match=message):
        Scenario.load("demo", {"shocks": [shock]})
