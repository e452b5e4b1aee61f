"""With no setting changed, the first figure that is printed is right."""

import json
import math
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, cli, small
from langgraph.checkpoint.memory import InMemorySaver
from llm_economist.analysis import evaluate, figures, solve, write_report
from llm_economist.graph import InputError, Scenario, build_graph, load_run, run
from llm_economist.graph.setup import Society
from llm_economist.tools.io.schedules import load_statute
from llm_economist.tools.population.fitting import fit_population

SAMPLE = ROOT.parent / "shared" / "data" / "acs2024_pums_adults_sample.csv.gz"
LAW = load_statute("us-2024-standard").schedule
REFORMS = {
    "10,15,27,24,32,35,37": 722.7,
    "10,12,22,24,32,35,47": 17.0,
    "0,12,22,34,42,45,47": 138.2,
}
"""Their mechanical revenue an adult, by a direct sum over the Census sample."""
FEW = {"population.size": 60}
RATIONAL = {"workers__kind": "rational", "planner__kind": "fixed"}
CREDIT = """extends = "us-2024-standard"
[credit]
phase_in_rate = 100
maximum = 20_000
phase_out_start = 100_000
phase_out_rate = 10
"""


@pytest.mark.slow
def test_a_reform_needs_no_other_word_and_no_seed_moves_it():
    schedules = [part for rates in REFORMS for part in ("--schedule", rates)]
    found = json.loads(cli("evaluate", *schedules, "--seeds", 2, "--json").stdout)
    runs = pd.DataFrame(found["runs"]).set_index(["seed", "schedule"])
    law = runs.loc[0, "baseline"]
    assert (law["rebate"], law["employment"]) == pytest.approx((5_645, 0.633), rel=0.002)
    adults = law["revenue"] / law["rebate"]
    for rates, direct in REFORMS.items():
        assert runs.loc[0, rates]["mechanical_revenue"] / adults == pytest.approx(direct, rel=0.05)
    for measure in ("swf", "revenue", "excess_burden"):
        assert runs.loc[0][measure].equals(runs.loc[1][measure])
    assert all(w in str(found["assumptions"]) for w in ("single filers", "wages only", "is 0.25"))


@pytest.mark.skipif(not SAMPLE.exists(), reason="needs the Census sample")
def test_those_sums_and_the_bundled_wages_are_the_samples():
    sample = pd.read_csv(SAMPLE)
    wages, weight = sample["WAGP"].fillna(0).to_numpy(), sample["PWGTP"].to_numpy()
    for rates, direct in REFORMS.items():
        reform = LAW.with_rates([0, *map(float, rates.split(","))])
        raised = np.average(reform.tax(wages) - LAW.tax(wages), weights=weight)
        assert raised == pytest.approx(direct, abs=0.05)
    bundled = Society.draw(Scenario.load("us")).calibration
    assert fit_population(SAMPLE, income="WAGP").census == bundled.census


def test_a_fitted_table_keeps_its_share_of_people_with_no_earnings():
    pd.DataFrame({"income": [*np.arange(1, 31) * 3_000, *[0] * 10]}).to_csv("a.csv")
    Path("a.json").write_text(fit_population("a.csv").to_json())
    for draw in ("random", "grid"):
        keys = {"population.source": "a.json", "population.draw": draw}
        economy = Society.draw(Scenario.load("isoelastic", keys)).economy
        assert np.average(economy.baseline_income == 0, weights=economy.headcount) == pytest.approx(
            0.25
        )
    assert economy.headcount @ economy.baseline_income == pytest.approx(465 * 3_000)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("given", "rates"),
    [
        ([30], (0, *[30] * 7)),
        ([1, 2, 3, 4, 5, 6, 7], tuple(range(8))),
        ([9, 1, 2, 3, 4, 5, 6, 7], (9, *range(1, 8))),
    ],
)
def test_rates_without_edges_keep_the_deduction(given, rates):
    start = Society.draw(Scenario().changed({"tax.rates": given})).start
    assert (start.edges, start.rates) == (LAW.edges, rates)
    first = run(Scenario.load("us", FEW | {"days": 1}), "a")
    assert tuple(evaluate(None, [given], around=first).runs["rates"][1]) == rates
    if len(given) > 1:
        graph = build_graph(first.scenario, checkpointer=InMemorySaver())
        state = graph.invoke({"rates": given}, {"configurable": {"thread_id": "one"}})
        assert tuple(state["rates"]) == rates


def test_a_reforms_file_must_say_what_becomes_of_the_deduction():
    scenario = Scenario.load("us", FEW)
    Path("a.toml").write_text('extends = "us-2024"')
    Path("a.csv").write_text("lower_edge,rate\n0,20")
    for name in ("a.toml", "a.csv", "us-2025"):
        with pytest.raises(InputError, match="says nothing of a deduction"):
            evaluate(scenario, [name])
    Path("a.toml").write_text('extends = "us-2024"\ndeduction = 0')
    Path("a.csv").write_text("lower_edge,rate,deduction\n0,20,9000")
    found = evaluate(scenario, ["a.toml", "a.csv", "us-2025-standard"])
    assert [edges[1] for edges in found.runs["edges"]] == [14_600, 11_600, 9_000, 15_750]


def test_a_schedule_with_a_deficit_has_no_welfare_gain_or_winners():
    Path("credit.toml").write_text(CREDIT)
    with pytest.warns(UserWarning, match="deficit"):
        found = evaluate(Scenario.load("us", FEW), ["credit.toml"], out="e")
    own = found.runs.iloc[1]
    assert math.isnan(own["swf"]) and own["deficit"] > 0 > own["mechanical_revenue"]
    deciles = found.deciles.query("schedule != 'baseline'").set_index("measure")["mean"]
    assert deciles[["utility", "gain", "winners", "losers"]].isna().all()
    assert deciles["tax"].notna().all()
    result = load_run(Path("e", own["run"]))
    summary = result.summary
    assert (summary.swf, summary.mean_swf, summary.schedule_swf) == (None, None, None)
    assert result.years[["swf", "schedule_swf"]].isna().all(axis=None)
    assert "winners" not in figures(result) and "deficit" in write_report(result).read_text()


def test_a_yardstick_with_a_deficit_has_no_welfare():
    scenario = small(economy__spending=16_000, **RATIONAL)
    assert math.isnan(solve(scenario).baseline.swf) and solve(scenario).optimal.swf > 0
    broke = run(scenario.changed({"economy.spending": 10**6}), "a")
    assert broke.summary.solved and load_run("a").summary.optimal_swf is None


def test_under_bounded_utility_the_yardsticks_are_what_the_game_pays():
    scenario = small("bounded", population__size=30, **RATIONAL)
    best = solve(scenario).optimal
    law = run(scenario, "a").summary
    assert law.swf == pytest.approx(law.baseline_swf) and law.share_of_gain == pytest.approx(0)
    played = run(scenario.changed({"tax.rates": best.rates}), "b").summary
    assert played.swf == pytest.approx(best.swf) and played.share_of_gain == pytest.approx(1)


def test_a_run_and_an_evaluation_agree_under_income_effects():
    scenario = small(economy__eta=1, year_length=1, days=1, tax__rates=50, **RATIONAL)
    assert run(scenario, "a").summary.swf == pytest.approx(evaluate(scenario, [50]).runs["swf"][1])


@pytest.mark.parametrize("groups", [None, 8])
def test_a_persona_agrees_with_its_row(groups):
    keys = {"population.size": 300, "population.non_workers": 0.2, "workers.groups": groups}
    people = run(small(days=1, **RATIONAL).changed(keys), "a").population
    for row in people.itertuples():
        assert row.persona.startswith(f"You are {row.age}, {row.sex}")
        assert ("not working" in row.persona) == (row.baseline_hours == 0)
        assert "living on" not in row.persona


def test_an_archetype_suits_its_age_and_a_tables_ages_stay():
    table = pd.DataFrame({"income": np.arange(1, 201) * 900 + 9_000, "age": [17, 30, 70, 45] * 50})
    table.to_csv("a.csv")
    for source in ("acs-2023", "a.csv"):
        keys = {"population": {"source": source, "size": 200, "personas": "archetypes"}}
        people = Society.draw(Scenario.load("isoelastic", keys)).people
        youngest = people.groupby("persona_kind", observed=True)["age"].min()
        assert youngest["retiree"] >= 62 and youngest["teacher"] >= 22
    assert people["age"].tolist() == table["age"].tolist()


def test_python_gets_each_warning_and_the_command_line_prints_it_once():
    with pytest.warns(UserWarning) as caught:
        result = run(small(), "a")
    assert [str(each.message) for each in caught] == result.summary.warnings != []
    assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        done = cli("solve", "isoelastic")
    assert done.stderr.count("Few workers") == 1
