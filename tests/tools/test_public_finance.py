"""The economy's keys, against closed forms and reference figures."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import cli, small
from llm_economist.analysis import evaluate, preview, run_study, solve
from llm_economist.graph import InputError, Scenario, load_run, replay, resume, run
from llm_economist.graph.setup import Society
from llm_economist.tools.io.schedules import load_statute
from scipy.stats import norm

RANKS = (np.arange(200) + 0.5) / 200
INCOMES = np.exp(10.6 + 0.8 * norm.ppf(RANKS))


def lognormal(scale=1, **more):
    """The reference economy: a flat 30% is current law, and only a flat tax may be chosen."""
    pd.DataFrame({"income": scale * INCOMES}).to_csv("people.csv", index=False)
    Path("flat.toml").write_text("edges = [0]\nrates = [30]\n")
    keys = {
        "population.source": "people.csv",
        "tax": {"baseline": "flat.toml", "edges": [0], "rates": [30]},
        "workers.kind": "rational",
        "planner.kind": "fixed",
        "days": 1,
        "year_length": 1,
    }
    return Scenario.load("isoelastic", keys).changed(
        {key.replace("__", "."): value for key, value in more.items()}
    )


def curved(eta, scale=1, **more):
    return lognormal(scale, economy={"eta": eta, "delta": 5, "weights": "equal"}, **more)


@pytest.mark.parametrize(("eta", "best"), [(1, 57.5), (2, 73), (3, 81.5), (4, 87.5), (5, 91.5)])
@pytest.mark.parametrize("scale", [1, 1000])
def test_the_best_flat_rate_at_each_eta_and_saez_with_it(eta, best, scale):
    found = solve(curved(eta, scale))
    assert found.optimal.rates[0] == pytest.approx(best, abs=0.5)
    assert found.saez.rates[0] == pytest.approx(found.optimal.rates[0], abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("eta", [2.5, 3, 3.5, 5, 10])
def test_at_a_high_eta_workers_settle_and_scores_mean_something(eta):
    scenario = curved(eta, tax={"edges": [0, 50_000], "rates": [60, 70]}, days=60, year_length=60)
    result = run(scenario, "a")
    assert result.days["mean_hours"].iloc[-5:].std() < 0.01 and result.workers["hours"].min() > 1
    assert result.summary.worker_regret < 1e-9 and 0.3 < result.summary.share_of_gain < 1
    assert result.summary.swf > result.summary.baseline_swf
    learnt = run(scenario.changed({"workers.kind": "learner"}), "b")
    assert learnt.summary.worker_regret < 0.02
    shown = cli("solve", result.path / "scenario.toml").stdout.splitlines()
    assert len({line.split()[2] for line in shown if line.startswith(("Current", "Best"))}) == 2


@pytest.mark.parametrize("e", [0.1, 0.25, 1])
def test_the_rawlsian_flat_rate(e):
    found = solve(lognormal(economy={"weights": "rawlsian", "elasticity": e}))
    g = INCOMES.min() / INCOMES.mean()
    expected = [100 * (1 - g) / (1 - g + e)]
    assert found.optimal.rates == pytest.approx(expected, abs=0.01)
    assert found.saez.rates == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize("aversion", [0, 0.5, 1, 2.5])
def test_the_flat_rate_under_an_aversion_to_inequality(aversion):
    found = solve(lognormal(economy__inequality_aversion=aversion))
    weights = np.maximum(INCOMES, 15_080) ** -aversion
    g = weights @ INCOMES / (weights.sum() * INCOMES.mean())
    assert found.optimal.rates[0] == pytest.approx(100 * (1 - g) / (1 - g + 0.4), abs=0.1)


def test_the_excess_burden_of_a_top_rate():
    # A Pareto tail with a = 1.5 above 400,000, in narrow bands that each hold their mean.
    bounds = 400_000 * np.geomspace(1, 1e8, 4000)
    above = (bounds / 400_000) ** -1.5
    weight = -np.diff(above)
    tail = pd.DataFrame({"income": -np.diff(3 * bounds * above) / weight, "weight": weight})
    scenario = lognormal(economy__elasticity=0.25)
    tail.to_csv("people.csv", index=False)
    for name, rate in (("flat", 42.5), ("reform", 42.51)):
        Path(f"{name}.toml").write_text(f"edges = [0, 400_000]\nrates = [30, {rate}]\n")
    reform = evaluate(scenario, ["reform.toml"], out="e").runs.iloc[1]
    assert reform["excess_burden_per_dollar"] == pytest.approx(0.3835, abs=0.001)
    assert reform["mechanical_revenue"] == pytest.approx(0.0001 * 800_000, rel=0.001)
    assert reform["behavioural_revenue"] == pytest.approx(-reform["excess_burden"], rel=0.002)


@pytest.mark.slow
@pytest.mark.parametrize("eta", [0.5, 1, 3, 5])
def test_at_any_eta_a_small_reforms_excess_burden_is_the_revenue_lost_to_responses(eta):
    reform = evaluate(curved(eta, year_length=30), [30.01], out="e").runs.iloc[1]
    assert reform["excess_burden"] == pytest.approx(-reform["behavioural_revenue"], rel=0.01)


@pytest.mark.slow
def test_an_elasticity_is_a_delta_and_each_replaces_the_other():
    Path("mine.toml").write_text("[economy]\ndelta = 9\n")
    scenario = Scenario.load("mine.toml", {"economy.elasticity": 0.5})
    assert scenario.economy.delta == 3 and "delta" not in scenario.to_toml()
    assert scenario.changed({"economy.delta": 2}).economy.elasticity is None
    assert Scenario.model_validate(scenario.model_dump()).economy == scenario.economy
    assert solve(small(economy__elasticity=0.5)) == solve(small(economy__delta=3))
    Path("study.toml").write_text(
        "seeds = 1\n[set]\neconomy.delta = 9\ndays = 1\ntax.edges = [0]\n"
        "workers.kind = 'fixed'\n[[cells]]\nname = 'a'"
    )
    run_study("study.toml", "s", {"economy.elasticity": 1})
    assert load_run("s/a/seed-0").scenario.economy.delta == 2


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"elasticity": 0.5, "delta": 4}, "only one of the two"),
        ({"elasticity": 0}, r"economy\.elasticity: should be greater"),
        ({"elasticity": [0.2, -1]}, r"economy\.elasticity: should be greater"),
        ({"elasticity": [0.2, float("nan")]}, r"economy\.elasticity"),
        ({"elasticity": "high"}, r"economy\.elasticity"),
        ({"spending": -1}, r"economy\.spending"),
        ({"weights": "equal", "inequality_aversion": 2}, "no effect on equal"),
    ],
)
def test_a_bad_key_is_named(keys, message):
    with pytest.raises(InputError, match=message):
        small(economy=keys)


def test_a_list_of_elasticities_is_interpolated_in_logs_over_rank():
    result = run(lognormal(economy__elasticity="0.1, 0.9, 0.4", tax__rates=[50]), "a")
    shown = np.log(result.workers["hours"] / 40) / np.log(50 / 70)
    expected = np.exp(np.interp(RANKS, [1 / 6, 1 / 2, 5 / 6], np.log([0.1, 0.9, 0.4])))
    assert shown.to_numpy() == pytest.approx(expected)
    assert resume("a", {"days": 2}).summary.worker_regret < 1e-12 and replay("a").identical
    found = solve(result.scenario)
    assert found.saez.rates == pytest.approx(found.optimal.rates, abs=0.05)


def test_spending_comes_out_of_the_rebate_and_a_shortfall_is_a_deficit():
    paid = 0.3 * INCOMES.mean()
    funded = run(lognormal(economy__spending=5_000), "a")
    assert funded.days["rebate"][0] == pytest.approx(paid - 5_000) and funded.summary.deficit == 0
    short = run(lognormal(economy__spending=20_000), "b")
    assert short.days["rebate"][0] == 0 and short.summary.share_of_gain is None
    assert short.days["deficit"][0] == short.summary.deficit == pytest.approx(200 * (20_000 - paid))
    assert "deficit" in short.summary.warning_codes


@pytest.mark.slow
@pytest.mark.parametrize("eta", [0, 1])
@pytest.mark.parametrize("edges", [[0], [0, 30_000, 60_000]])
def test_the_optimum_pays_for_the_spending(eta, edges):
    keys = {"spending": 20_000, "weights": "equal", "eta": eta}
    scenario = lognormal(economy=keys, tax__edges=edges)
    found, economy = solve(scenario), Society.draw(scenario).economy
    for each in (found.optimal, found.saez):
        assert economy.equilibrium(each.schedule).revenue >= 200 * 20_000 * (1 - 1e-9)
    if eta == 0:  # with no taste for equality, nothing is raised for a rebate
        assert economy.equilibrium(found.optimal.schedule).rebate < 5
    assert "Current law leaves a deficit" in " ".join(found.warnings)


def test_spending_that_no_rate_pays_for_is_named():
    assert "No schedule was found" in " ".join(solve(lognormal(economy__spending=1e6)).warnings)


@pytest.mark.parametrize("kind", ["saez", "search"])
def test_a_planner_does_not_end_on_a_deficit(kind):
    scenario = lognormal(economy={"spending": 20_000, "weights": "equal"}, days=20)
    result = run(scenario.changed({"planner.kind": kind}), "a")
    assert result.summary.deficit == 0 and result.summary.rates[0] < 45


@pytest.mark.parametrize("eta", [0, 2])
def test_a_negative_rate_is_a_credit(eta):
    tax = {"edges": [0, 20_000], "rates": [-40, 10], "min_rate": -50}
    result = run(lognormal(tax=tax, economy__eta=eta, days=2), "a")
    poor = result.workers.query("income < 19_999")
    assert len(poor) and np.allclose(poor["tax"], -0.4 * poor["income"])
    assert result.summary.deficit > 0 and set(result.days["rebate"]) == {0}
    assert result.summary.worker_regret < 1e-9 and not result.solution.optimal.deficit
    with pytest.raises(InputError, match=r"tax\.min_rate"):
        small(tax__rates=[-40, 10, 20])


def test_a_credit_can_be_evaluated_from_a_list_or_a_table():
    Path("credit.csv").write_text("lower_edge,rate\n0,-7.65%\n90000,30%\n160000,40%\n")
    scenario = small(workers__kind="rational", year_length=1)
    runs = evaluate(scenario, ["-7.65,30,40", "credit.csv"], out="e").runs
    assert runs["revenue"][1] == runs["revenue"][2] < runs["revenue"][0]


def test_prompts_state_the_rules_that_differ():
    special = {"economy__spending": 3_000, "tax__min_rate": -20, "economy__weights": "rawlsian"}
    for pack in ("default", "paper"):
        planner = preview("planner", small(prompts__pack=pack, **special)).system
        assert "$3000 of tax a head" in planner and "credit" in planner and "poorest" in planner
        worker = preview("worker", small(prompts__pack=pack, **special)).system
        assert "$3000" in worker and "poorest" not in worker
    assert "| deficit $" in preview("planner", small(economy__spending=90_000)).user


def test_a_deduction_is_a_first_bracket_at_0():
    Path("a.toml").write_text("edges = [0, 10_000]\nrates = [10, 30]\ndeduction = 5_000\n")
    Path("a.csv").write_text("lower_edge,rate,deduction\n0,10,5000\n10000,30,\n")
    Path("quick.csv").write_text("lower_edge,rate,deduction\n0,10,0\n10000,30,2000\n")
    for name in ("a.toml", "a.csv"):
        assert load_statute(name).schedule.tax(np.array([4e3, 2e4])).tolist() == [0, 2_500]
    assert load_statute("quick.csv").edges == (0, 10_000)
    income = np.array([0, 50_000, 700_000.0])
    for year, deduction in ((2023, 13_850), (2024, 14_600), (2025, 15_750)):
        plain, standard = (load_statute(f"us-{year}{end}").schedule for end in ("", "-standard"))
        assert standard.tax(income + deduction) == pytest.approx(plain.tax(income))
    result = run(small(tax__baseline="a.toml", days=1), "a")
    assert result.society.baseline.schedule == load_statute("a.toml").schedule


def test_rates_that_rest_on_few_workers_are_flagged():
    few, many = (solve(small(population__size=size)) for size in (100, 1_500))
    assert few.optimal.workers[0] == 100 > few.optimal.workers[2]
    assert f"{few.optimal.workers[2]} from 160,000" in few.warnings[0] and not many.warnings
    assert "few_workers" in run(small(), "a").summary.warning_codes
    Path("top.toml").write_text("edges = [0, 9_000_000]\nrates = [20, 50]\n")
    found = evaluate(small(year_length=1), ["top.toml"], out="e")
    assert "No worker earns over" in " ".join(found.warnings)


@pytest.mark.slow
@pytest.mark.parametrize(("eta", "elasticity"), [(4, 1), (3, 2), (8, 0.5)])
def test_strong_income_effects_do_not_make_rational_hours_swing(eta, elasticity):
    keys = {"eta": eta, "elasticity": elasticity}
    result = run(lognormal(economy=keys, tax__rates=[85], days=32, year_length=32), "a")
    assert result.days["mean_hours"].iloc[-4:].std() < 0.01 and result.summary.worker_regret < 1e-6


def test_hours_that_swing_or_lag_are_called_unsettled():
    class Swings:
        async def act(self, seen, memory, rng):
            return 20 + 20 * (seen.day % 2), memory

    swinging = run(lognormal(days=8, year_length=8), "a", agents={"worker": Swings()})
    lagging = run(curved(1, tax__rates=[50], workers__foresight=False), "b")
    assert all("unsettled" in each.summary.warning_codes for each in (swinging, lagging))
    foreseeing = run(curved(1, tax__rates=[50]), "c").summary
    assert foreseeing.swf == pytest.approx(foreseeing.schedule_swf) and not foreseeing.warnings


def test_an_evaluation_of_rational_workers_does_not_depend_on_the_years_length():
    short, long = (evaluate(curved(1, year_length=n), [50], out=f"e{n}") for n in (1, 12))
    pd.testing.assert_frame_equal(short.table, long.table)


def test_saez_around_a_run_pays_for_the_spending():
    scenario = lognormal(economy={"spending": 15_000, "inequality_aversion": 0}, tax__rates=[35])
    found = evaluate(scenario, ["saez"], around=run(scenario, "a"), out="e").runs.iloc[1]
    assert found["deficit"] < 1e-5 * found["revenue"] and 25 < found["rates"][0] < 30


def test_the_search_planner_copes_with_tiny_welfare():
    summary = run(curved(6, planner__kind="search", days=20, workers__foresight=True), "a").summary
    assert summary.share_of_gain > 0.99


def test_rational_voters_vote_a_deficit_away():
    keys = {"workers__kind": "rational", "population__size": 30, "days": 8, "year_length": 1}
    days = run(small("democratic", economy__spending=15_000, **keys), "a").days
    assert days["deficit"].iloc[0] > 0 == days["deficit"].iloc[-1]


def test_the_saez_planner_follows_the_one_worker_who_counts_under_rawls():
    scenario = lognormal(economy__weights="rawlsian", planner__kind="saez", days=9)
    incomes = 15_000 + np.random.default_rng(0).lognormal(10, 1, 1_000)
    pd.DataFrame({"income": incomes}).to_csv("people.csv", index=False)
    bunched = scenario.changed({"tax.edges": [0, 16_000], "tax.rates": [0, 90]})
    assert run(bunched, "a").summary.share_of_gain > 0.95


@pytest.mark.parametrize(
    ("keys", "null"),
    [
        ({"economy.spending": 16_000, "tax.rates": 50}, {"share_of_gain"}),
        ({"economy.spending": 6_000, "tax.rates": 2}, {"share_of_gain", "share_of_optimum"}),
        ({"economy.spending": 10**6, "tax.rates": 50}, {"share_of_gain", "share_of_optimum"}),
        ({"economy.spending": 6_000, "tax.rates": 50}, set()),
    ],
)
def test_a_score_is_null_if_its_schedule_or_its_yardstick_is_unfunded(keys, null):
    rules = {"workers.kind": "rational", "planner.kind": "fixed", "days": 1, "year_length": 1}
    summary = run(Scenario.load("isoelastic", rules | keys), "a").summary
    scores = {"share_of_gain", "share_of_optimum"}
    assert {name for name in scores if getattr(summary, name) is None} == null
    assert ("null" in " ".join(summary.warnings)) == bool(null)
    assert "no_gain" not in summary.warning_codes
