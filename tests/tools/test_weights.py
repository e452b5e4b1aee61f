"""Survey weights: a row of weight k is k people."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import RULES, assert_same, small
from llm_economist.analysis import evaluate, figures, solve, write_report
from llm_economist.graph import InputError, Scenario, replay, resume, run
from llm_economist.graph.results import yardsticks
from llm_economist.graph.setup import Society
from llm_economist.tools.io.schedules import load_statute

RATIONAL = {"workers.kind": "rational", "planner.kind": "fixed", "days": 2, "year_length": 1}
US = load_statute("us-2024").schedule
TOP = "edges = [0, 11_600, 47_150, 100_525, 191_950, 243_725, 609_350, 1_000_000]\n"
TOP += "rates = [10, 12, 22, 24, 32, 35, 37, 45]\n"


def twins(preset="isoelastic", **more):
    """A weighted table, and the same people with a row each."""
    rng = np.random.default_rng(1)
    table = pd.DataFrame(
        {"income": rng.lognormal(11, 1, 12).round(), "hours": rng.integers(20, 60, 12)}
    )
    weight = [9, 1, 4, 2, 7, 1, 1, 3, 12, 5, 2, 3]
    table.assign(weight=weight).to_csv("weighted.csv", index=False)
    table.loc[table.index.repeat(weight)].to_csv("repeated.csv", index=False)
    keys = RATIONAL | {key.replace("__", "."): value for key, value in more.items()}
    return [
        Scenario.load(preset, keys | {"population.source": f"{name}.csv"})
        for name in ("weighted", "repeated")
    ]


def survey(rows=6_000, **more):
    """The rich are oversampled, and have small weights."""
    rng = np.random.default_rng(0)
    income = np.exp(rng.uniform(np.log(2e3), np.log(3e7), rows))
    weight = 1e4 * (income / 5e4) / (1 + income / 5e4) ** 2.7
    table = pd.DataFrame({"income": income, "weight": weight, "hours": rng.integers(20, 60, rows)})
    table.to_csv("survey.csv", index=False)
    Path("top.toml").write_text(TOP)
    keys = {key.replace("__", "."): value for key, value in more.items()}
    return table, Scenario.load("isoelastic", RATIONAL | {"population.source": "survey.csv"} | keys)


@pytest.mark.slow
@pytest.mark.parametrize(
    "economy",
    [{}, {"eta": 1.5, "spending": 2_000}, {"elasticity": [0.2, 0.8]}, {"weights": "rawlsian"}],
    ids=str,
)
def test_days_scores_and_figures(economy):
    a, b = (run(each, f"run-{i}") for i, each in enumerate(twins(economy=economy)))
    pd.testing.assert_frame_equal(a.days.drop(columns="asked"), b.days.drop(columns="asked"))
    for score in ("swf", "baseline_swf", "saez_swf", "optimal_swf", "share_of_gain"):
        assert getattr(a.summary, score) == pytest.approx(getattr(b.summary, score), rel=2e-3)
    assert len(a.population) == 12 and a.workers["weight"].sum() == 100
    ours, theirs = figures(a), figures(b)
    for name in ("lorenz", "winners", "bracket_shares", "pre_tax_shares"):
        for one, other in zip(ours[name].data, theirs[name].data, strict=True):
            assert one.y == pytest.approx(other.y, abs=1e-9), name
    assert "stand for 50 people" in write_report(a).read_text()


def test_an_evaluation():
    a, b = (evaluate(each, [[0, 35, 50]], out=f"e{i}") for i, each in enumerate(twins()))
    for name in ("table", "deciles"):
        pd.testing.assert_frame_equal(getattr(a, name), getattr(b, name), atol=1e-3)


def test_votes():
    a, b = (run(each, f"run-{i}") for i, each in enumerate(twins("democratic", days=5)))
    pd.testing.assert_frame_equal(a.elections, b.elections)
    pd.testing.assert_frame_equal(a.schedules, b.schedules)


def test_the_planners_prompt(endpoint):
    keys = {"planner__kind": "llm", "model__base_url": endpoint.url}
    a, b = (run(each, f"run-{i}").calls for i, each in enumerate(twins(days=3, **keys)))
    assert a["prompt"].tolist() == b["prompt"].tolist()


def test_a_weighted_run_resumes_and_its_scenario_file_means_the_same():
    scenario = twins()[0].changed(RULES | {"days": 6, "year_length": 2})
    whole = run(scenario, "whole")
    run(scenario.changed({"days": 3}), "a")
    assert_same(resume("a", {"days": 6}), whole)
    assert_same(run("whole/scenario.toml", "again"), whole)
    assert replay(whole).identical


def test_an_evaluation_notices_other_weights():
    table, scenario = survey(50)
    evaluate(scenario, [40], out="e")
    table.assign(weight=table["weight"][::-1].to_numpy()).to_csv("survey.csv", index=False)
    with pytest.raises(InputError, match="another population"):
        evaluate(scenario, [40], out="e")


@pytest.mark.slow
def test_the_tail_is_kept_by_every_row_and_by_groups(monkeypatch):
    monkeypatch.setattr(yardsticks, "_solve", lambda *_: pytest.fail("an optimum was solved"))
    table, scenario = survey(year_length=128)
    exact = 0.08 * table["weight"] @ (table["income"] - 1e6).clip(lower=0)
    found = evaluate(scenario, ["top.toml", "saez"], out="e")
    law, reform, _ = found.runs.to_dict("records")
    assert law["revenue"] == pytest.approx(table["weight"] @ US.tax(table["income"].to_numpy()))
    assert reform["mechanical_revenue"] == pytest.approx(exact)
    raised = reform["revenue"] - law["revenue"]
    assert raised == pytest.approx(exact + reform["behavioural_revenue"])
    assert 0 < raised < exact and not found.warnings
    by_decile = found.deciles.query("schedule == 'top.toml'").set_index(["measure", "decile"])
    assert by_decile["difference"]["tax"].sum() * table["weight"].sum() / 10 == pytest.approx(
        raised
    )
    assert by_decile["mean"]["winners"].tolist()[:9] == [1] * 9
    assert 0 < by_decile["mean"]["losers", 10] <= by_decile["mean"]["pay_more", 10] < 1
    assert json.loads(found.to_json())["runs"][1]["excess_burden"] > 0

    grouped = evaluate(scenario.changed({"workers.groups": 100}), ["top.toml"], out="g").runs
    assert grouped["mechanical_revenue"][1] == pytest.approx(exact)
    assert grouped["behavioural_revenue"][1] == pytest.approx(raised - exact, rel=0.05)


def test_the_optimum_of_many_rows_is_that_of_all_of_them():
    _, scenario = survey(3_000, tax__edges=[0, 1e6], tax__rates=20)
    found, economy = solve(scenario), Society.draw(scenario).economy
    for move in np.vstack([np.eye(2), -np.eye(2)]):
        other = found.optimal.schedule.with_rates(found.optimal.rates + 2 * move)
        assert economy.equilibrium(other).swf < found.optimal.swf


def test_a_size_still_draws_a_sample_and_so_do_many_model_driven_workers():
    _, scenario = survey(1_001)

    def drawn(**keys):
        society = Society.draw(scenario.changed(keys))
        return len(society.people), "weight" in society.people, "resampled" in str(society.notes)

    assert drawn() == (1_001, True, False)
    assert drawn(population={"size": 1_001}) == (1_001, False, False)
    assert drawn(workers={"kind": "llm"}) == (1_001, False, True)
    assert drawn(workers={"kind": "llm", "groups": 20}) == (1_001, True, False)
    sample = evaluate(scenario.changed({"population.size": 50}), [40], out="e")
    assert "Totals are for the 50 workers" in " ".join(sample.warnings)


def test_model_driven_workers_keep_their_weights_and_have_controls(endpoint):
    survey(80)
    scenario = small(endpoint=endpoint, days=4, population={"size": None, "source": "survey.csv"})
    result = run(scenario.changed({"workers.groups": 6}), "a")
    assert (
        result.summary.calls == 4 * 6 + 1 and "Control workers" in write_report(result).read_text()
    )


def test_many_rule_based_workers_resume_from_their_snapshot():
    _, scenario = survey(2_100, days=5, year_length=3, tax__edges=[0], planner__kind="step")
    run(scenario.changed({"days": 4}), "a")
    assert not Path("a/checkpoints.sqlite").exists()
    assert_same(resume("a", {"days": 5}), run(scenario, "whole"))


def test_groups_follow_wages_where_everyone_has_one_cost_of_work():
    _, scenario = survey(1_500, economy__preset="paper", days=1, tax__edges=[0])
    grouped = scenario.changed({"workers.groups": 60})
    revenue = [
        run(each, f"run-{i}").days["revenue"][0] for i, each in enumerate((scenario, grouped))
    ]
    assert revenue[1] == pytest.approx(revenue[0], rel=0.02)
