"""The choice to work, against its closed forms and Saez (2002)."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from llm_economist.analysis import evaluate, preview, run_study, solve
from llm_economist.graph import Scenario, load_run, replay, run
from llm_economist.graph.setup import Society
from llm_economist.tools import Schedule
from llm_economist.tools.rational.optimum import quantile_bands, rational_objective
from llm_economist.tools.response import BestResponses
from scipy import stats

THREE = {"tax.edges": [0, 12_000, 30_000, 80_000], "tax.rates": 30, "tax.min_rate": -100}


def scenario(e=0.25, p=0.5, idle=40, size=2_000, weights=False, **keys):
    """Lognormal incomes under a flat 30%, with so many non-workers to 100 workers."""
    income = np.exp(10.6 + 0.8 * stats.norm.ppf((np.arange(size) + 0.5) / size)).round(2)
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"income": rng.permutation([*income, *[0] * (size * idle // 100)])})
    if weights:
        table["weight"] = rng.integers(50, 150, len(table))
    table.to_csv("people.csv", index=False)
    Path("law.toml").write_text("edges = [0]\nrates = [30]")
    given = {
        "population.source": "people.csv",
        "population.non_workers": "keep",
        "tax.baseline": "law.toml",
        "tax.edges": [0],
        "economy.elasticity": e,
        "economy.participation_elasticity": p,
        "workers.kind": "rational",
        "planner.kind": "fixed",
        "year_length": 1,
        "days": 1,
    }
    return Scenario.load("isoelastic", given | {k.replace("__", "."): v for k, v in keys.items()})


def flat(rate):
    return Schedule((0,), (rate,))


@pytest.mark.parametrize("weights", [False, True])
@pytest.mark.parametrize("e, p", [(0.25, 0.5), (0.5, 0.2), (0.1, 1)])
def test_employment_and_the_peak_of_revenue_have_their_closed_forms(e, p, weights):
    economy = Society.draw(scenario(e, p, weights=weights)).economy
    before = economy.outcome(flat(30), economy.baseline_hours).employment
    for rate in (0, 10, 45, 60, 80):
        expected = min(before * ((100 - rate) / 70) ** p, 1)
        assert economy.equilibrium(flat(rate)).employment == pytest.approx(expected, abs=0.01)
    peak = max(range(20, 95), key=lambda rate: economy.equilibrium(flat(rate)).revenue)
    assert peak == pytest.approx(100 / (1 + e + p), abs=3)


@pytest.mark.parametrize("eta", [0, 0.5, 1, 4])
@pytest.mark.parametrize("p", [0, 1e-9, 0.3, [0, 2, 0.1], 20])
def test_current_law_reproduces_who_works_and_how_much(eta, p):
    society = Society.draw(scenario(p=p, size=200, economy__eta=eta, tax__baseline="us-2024"))
    economy = society.economy
    assert np.isfinite(economy.preferences.fixed_cost).all()
    hours = economy.equilibrium(society.baseline.schedule).hours
    assert hours == pytest.approx(economy.baseline_hours, abs=1e-4)


def test_at_an_elasticity_of_0_nobody_enters_and_earners_work_as_before():
    keys = {"e": [0.1, 0.6], "p": 0, "size": 200, "shocks": [{"year": 1, "wages": 50}]}
    kept = Society.draw(scenario(**keys))
    dropped = Society.draw(scenario(**keys, population__non_workers="drop"))
    earns = kept.economy.baseline_income > 0
    for year in (0, 1):
        for rate in (-100, 0, 70):
            hours, before = (
                s.in_year(year).economy.equilibrium(flat(rate)).hours for s in (kept, dropped)
            )
            assert not hours[~earns].any() and hours[earns] == pytest.approx(before)
    assert (kept.economy.baseline_weights[~earns] == 1 / 15_080).all()


def test_an_elasticity_by_income_moves_the_poor_alone():
    economy = Society.draw(scenario(p=[1, 1, 0, 0], idle=0)).economy
    left = economy.equilibrium(flat(65)).hours == 0
    rank = economy.baseline_income.argsort().argsort() / len(economy)
    assert left[rank < 0.35].mean() == pytest.approx(0.5, abs=0.02) and not left[rank > 0.65].any()


def test_a_shock_to_the_elasticity_keeps_who_works():
    shocks = [{"year": 1, "wages": 1.2}, {"year": 2, "elasticity": 1}]
    society = Society.draw(scenario(size=200, shocks=shocks))
    first, second = (society.in_year(year).economy.equilibrium(flat(30)) for year in (1, 2))
    assert first.employment > 1 / 1.4 and second.hours == pytest.approx(first.hours)


@pytest.mark.parametrize("eta", [0, 1])
def test_the_solvers_objective_counts_the_fixed_cost(eta):
    economy = Society.draw(scenario(size=100, economy__eta=eta)).economy
    schedule = Schedule((0, 20_000), (-30, 60))
    [value] = rational_objective(economy, schedule.edges)(np.array([schedule.rates]))
    assert value == pytest.approx(economy.equilibrium(schedule).swf)


def test_the_first_rate_is_high_for_hours_and_negative_for_participation():
    hours = solve(scenario(0.5, 0.01, idle=15, size=1_000, **THREE))
    jobs = solve(scenario(0.05, 1, idle=15, size=1_000, **THREE))
    assert hours.optimal.rates[0] > 60 and hours.saez.rates[0] > 50
    assert jobs.optimal.rates[0] < -20 and jobs.saez.rates[0] < 0
    assert jobs.saez.swf - jobs.baseline.swf > 0.7 * (jobs.optimal.swf - jobs.baseline.swf)


@pytest.mark.parametrize("eta", [0, 0.5])
def test_saezs_flat_rate_is_the_optimum(eta):
    found = solve(scenario(size=1_000, economy__eta=eta))
    assert found.saez.rates == pytest.approx(found.optimal.rates, abs=3)


@pytest.mark.parametrize("weights", [False, True])
def test_groups_and_bands_keep_employment_and_welfare(weights):
    keys = {"size": 10_000, "weights": weights, "tax__rates": 55, "workers__groups": 300}
    society = Society.draw(scenario(**keys))
    economy, groups = society.economy, society.groups
    for rate in (15, 30, 55):
        whole = economy.equilibrium(flat(rate))
        chosen = society.deciders.best_response(flat(rate), whole.rebate)
        grouped = economy.outcome(flat(rate), groups.everyones_hours(chosen))
        for few in (grouped, quantile_bands(economy, 2_000).equilibrium(flat(rate))):
            assert few.employment == pytest.approx(whole.employment, abs=0.015)
            assert few.swf == pytest.approx(whole.swf, rel=0.015)
    assert len(groups.size) <= 300


@pytest.mark.parametrize("rate", [5, 60])
def test_learners_find_their_way_in_and_out(rate):
    keys = {"size": 100, "tax__rates": rate, "days": 32, "year_length": 32}
    result = run(scenario(**keys, workers__kind="learner", workers__ask="until_settled"), "a")
    best = result.society.economy.equilibrium(flat(rate)).employment
    assert abs(best - 1 / 1.4) > 0.1 and result.summary.worker_regret < 0.002
    assert result.summary.employment == pytest.approx(best, abs=0.015)
    assert result.days["employment"].iloc[-1] == pytest.approx(result.summary.employment)
    assert replay("a").identical


@pytest.mark.slow
@pytest.mark.parametrize("e, p", [(0.05, 1), (0.4, 0.1), (0.3, 0)])
def test_the_saez_planner_learns_who_enters_and_leaves(e, p):
    keys = THREE | {"days": 9, "planner.kind": "saez", "tax.min_rate": -50}
    summary = run(scenario(e, p, idle=30, size=600, **keys), "a").summary
    assert summary.share_of_gain > 0.8


def test_evaluate_splits_the_behavioural_revenue():
    found = evaluate(scenario(), [50], out="e")
    row = found.runs.set_index("schedule").loc["50"]
    total, kept = found.runs["revenue"][0] / 0.3, (50 / 70) ** 0.5
    assert row["participation_revenue"] == pytest.approx(-0.5 * total * (1 - kept), rel=0.03)
    assert row["hours_revenue"] + row["participation_revenue"] == pytest.approx(
        row["behavioural_revenue"]
    )
    assert row["employment"] == pytest.approx(kept / 1.4, abs=0.01) and row["excess_burden"] > 0
    rates = found.deciles[found.deciles["measure"] == "participation_tax_rate"]
    assert rates["mean"].round(6).tolist() == [30, 50] * 10


@pytest.mark.parametrize("source", ["acs-2023", "people.csv"])
@pytest.mark.parametrize("size, weights", [(None, False), (None, True), (50, True)])
def test_a_share_of_all_people_does_not_work(source, size, weights):
    keys = {"population__source": source, "population__size": size, "population__non_workers": 0.3}
    society = Society.draw(scenario(size=70, weights=weights, **keys))
    economy = society.economy
    assert economy.outcome(flat(30), economy.baseline_hours).employment == pytest.approx(0.7)
    assert Society.draw(society.scenario).people.equals(society.people)


@pytest.mark.parametrize("style", ["template", "archetypes"])
@pytest.mark.parametrize("pack", ["default", "paper", "natural"])
def test_prompts_state_the_choice_and_who_works(style, pack):
    keys = {"population.non_workers": 0.3, "population.size": 10, "population.personas": style}
    given = Scenario.load("isoelastic", keys | {"prompts.pack": pack, "year_length": 2})
    idle, working = (preview("worker", given, worker=worker) for worker in (9, 0))
    assert "not working" in idle.user and "not working" not in working.user
    assert "whether to work at all" in idle.system and idle.system == working.system
    assert "share working" in preview("planner", given).user
    hidden = preview("planner", given.changed({"planner.sees": "totals"}))
    assert "share working" not in hidden.user
    assert "at all" not in preview("worker", given.changed({"population.non_workers": None})).system


def test_a_model_chooses_0_hours_and_non_workers_vote(endpoint):
    endpoint.script = lambda body, number: (
        f'{{"LABOR": {0 if "not working" in str(body["messages"]) else 40}}}'
        if "LABOR" in str(body.get("response_format"))
        else None
    )
    keys = {"population.size": 10, "population.non_workers": 0.3, "days": 4, "year_length": 2}
    run(Scenario.load("democratic", keys | {"model.base_url": endpoint.url}), "a")
    result = load_run("a")
    assert result.days["employment"].tolist() == [0.7] * 4
    assert result.ballots["voter"].nunique() == 10


@pytest.mark.slow
def test_the_study_finds_the_participation_elasticity_of_rational_workers():
    keys = {"workers.kind": "rational", "population.size": 400, "population.non_workers": 0.3}
    keys |= {"economy.participation_elasticity": 0.5, "days": 1, "year_length": 1}
    found = run_study("elasticity", "s", keys, seeds=1).responses.set_index("cell")
    assert found.loc["rational", "participation_elasticity"] == pytest.approx(0.5, abs=0.05)
    assert found.loc["rational", "elasticity"] == pytest.approx(0.4)
    assert found.loc["fixed", "participation_elasticity"] == 0


def test_a_few_workers_who_leap_in_and_out_of_work_take_the_solver_few_steps(monkeypatch):
    steps, respond = [], BestResponses.under
    monkeypatch.setattr(BestResponses, "under", lambda *a: steps.append(1) or respond(*a))
    keys = {"population.non_workers": 0.25, "economy.participation_elasticity": 1}
    found = solve(Scenario.load("isoelastic", keys | {"population.size": 4, "economy.eta": 2}))
    assert found.optimal.swf == pytest.approx(1.644106e-4, rel=1e-6) and len(steps) < 2_500
