"""The study `like-people` finds what is planted in its workers."""

import json
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from helpers import cli, small
from llm_economist.analysis import preview, run_study
from llm_economist.analysis.responses import with_intervals
from llm_economist.analysis.study import scorecard
from llm_economist.analysis.study.design import StudyDesign
from llm_economist.graph import InputError, load_run, run

MEASURES = [
    *("elasticity", "income_effect", "participation_elasticity", "average_rate_weight"),
    *("bunching", "median_voter_gap", "evasion"),
]


@dataclass
class Planted:
    """ln l = e ((1 - w) ln(1 - marginal) + w ln(1 - average)) + b ln c, with an error."""

    elasticity: float
    weight: float
    on_consumption: float = 0.0

    async def act(self, seen, memory, rng):
        hours, schedule = np.full(len(seen.hours), 40.0), seen.schedule
        error = np.exp(rng.normal(0, 0.02, len(hours)))
        for _ in range(30):
            income = seen.wage * hours
            marginal, left = 1 - schedule.marginal_rate(income) / 100, income - schedule.tax(income)
            kept = marginal ** (1 - self.weight) * (left / income) ** self.weight
            richer = (left + seen.rebate) / (40 * seen.wage)
            hours = 45 * error * kept**self.elasticity * richer**self.on_consumption
        return {"hours": hours.clip(1, 99)} | ({"declare": 70} if seen.columns else {}), memory


class Overtaxer:
    """It votes for the highest rate."""

    async def act(self, seen, memory, rng):
        highest = np.argmax([offer.schedule.rates[0] for offer in seen.offers])
        return np.full(len(seen.order), highest), memory


def card_of(**agents):
    study = run_study("like-people", "s", {"days": 1, "year_length": 1}, seeds=1, agents=agents)
    return study, study.scorecard.set_index(["cell", "measure"])


@pytest.mark.slow
@pytest.mark.parametrize(("elasticity", "weight"), [(0.25, 0), (0.4, 1), (0.6, 0.43)])
def test_it_finds_a_planted_elasticity_and_weight(elasticity, weight):
    card = card_of(worker=Planted(elasticity, weight))[1].loc["workers"]
    planted = {"elasticity": elasticity, "income_effect": 0, "average_rate_weight": weight}
    for name, truth in planted.items():
        assert card.loc[name, "low"] <= truth <= card.loc[name, "high"] < truth + 0.15
    assert card.loc["evasion", "estimate"] == pytest.approx(0.3)
    assert np.isnan(card.loc["median_voter_gap", "estimate"])
    assert "voter from Python" in card.loc["median_voter_gap", "reason"]


@pytest.mark.slow
def test_an_income_effect_is_not_taken_for_an_answer_to_the_average_rate():
    study, card = card_of(worker=Planted(0.4, 0, -0.2), voter=Overtaxer())
    runs = study.runs[study.runs["cell"].str.startswith("workers, flat")]
    tables = [load_run(study.path / place).workers for place in runs["run"]]
    share = np.mean([(t["income"] - t["tax"]) / t["post_tax_income"] for t in tables])
    truth = {"income_effect": -0.2 * share / (1 + 0.2 * share), "average_rate_weight": 0}
    for name, value in truth.items():
        assert card.loc[("workers", name), "low"] <= value <= card.loc[("workers", name), "high"]
    assert card.loc[("workers", "median_voter_gap"), "estimate"] >= 30

    rational, fixed = card.loc["rational", "estimate"], card.loc["fixed", "estimate"]
    assert list(rational.index) == MEASURES
    assert rational["elasticity"] == pytest.approx(0.4, abs=0.02) and rational["bunching"] > 0.05
    assert rational[["income_effect", "median_voter_gap"]].tolist() == [0, 0]
    assert abs(rational["average_rate_weight"]) < 0.05 and 0.02 < rational["evasion"] < 0.3
    assert fixed[["elasticity", "income_effect", "bunching"]].tolist() == [0, 0, 0]
    assert "neither rate" in card.loc[("fixed", "average_rate_weight"), "reason"]


@pytest.mark.slow
def test_the_interval_of_the_weight_covers_about_as_often_as_it_claims(monkeypatch):
    monkeypatch.setattr("llm_economist.analysis.responses.RESAMPLES", 300)
    rng, covered = np.random.default_rng(0), 0
    marginal = np.log([0.8, 0.5, 0.8, 0.5, 0.5, 0.8])
    for _ in range(400):
        average = marginal + np.outer(rng.uniform(0.3, 1, 60), [0, 0, 0, 0, 0.4, -0.4])
        richer = 0.8 * average + np.outer(rng.uniform(0.1, 0.5, 60), [0, 0, 1, 1, 0, 0])
        answer = rng.uniform(0.1, 0.7, (60, 1)) * (0.57 * marginal + 0.43 * average)
        hours = answer - 0.1 * richer + rng.normal(0, 0.05, (60, 6))
        terms = np.stack([hours, marginal + 0 * hours, richer, average], axis=2)
        fit = lambda means: np.array([scorecard._share_of_average(means)])  # noqa: E731
        figures = with_intervals(["w"], fit, terms, np.ones(60))
        covered += figures["w_low"] <= 0.43 <= figures["w_high"]
    print("covered", covered)
    assert 0.91 <= covered / 400 <= 0.98


@pytest.mark.slow
def test_the_command_gives_the_card_as_json_a_file_and_a_chart(endpoint):
    done = cli(
        "study", "like-people", "--quick", "--base-url", endpoint.url, "--out", "s", "--json"
    )
    rows = json.loads(done.stdout)["scorecard"]
    assert [row["measure"] for row in rows] == MEASURES * 3
    assert all((row["estimate"] is None) == bool(row["reason"]) for row in rows)
    assert (
        Path("s/scorecard.csv")
        .read_text(encoding="utf-8-sig")
        .startswith("cell,measure,estimate,low,high")
    )
    assert "grey band" in Path("s/report.html").read_text()


def test_it_takes_under_5000_calls():
    said = cli("study", "like-people", "--dry-run", "--base-url", "http://127.0.0.1:9/v1").stderr
    assert 4_000 < int(re.search(r"([\d,]+) (model )?calls", said)[1].replace(",", "")) < 5_000


@pytest.mark.parametrize("kind", ["rational", "learner", "fixed"])
def test_rule_based_workers_keep_to_their_step(kind):
    hours = run(small(workers={"kind": kind, "hours_step": 3}, planner__kind="step"), "a").workers[
        "hours"
    ]
    assert not (hours % 3).any() and hours.min() > 0


def test_a_fixed_rebate_stays_whatever_the_rates_and_prompts_say_so():
    keys = {"economy": {"rebate": 7_000, "windfall": 500, "eta": 1}, "planner__kind": "step"}
    scenario = small(workers__kind="rational", **keys)
    result = run(scenario, "a")
    assert set(result.days["rebate"]) == {7_500} and result.days["revenue"].nunique() > 1
    assert result.summary.share_of_gain is None
    assert "a fixed amount" in preview("worker", scenario).system
    with pytest.raises(InputError, match="spending would have no effect"):
        scenario.changed({"economy.spending": 1}).checked()


def test_natural_states_the_whole_schedule_and_both_rates():
    tax = {"edges": [0, 10_000, 20_000, 900_000], "rates": [0, 10, 20, 30]}
    user = preview("worker", small(tax=tax, prompts__pack="natural")).user
    assert "0% of pay up to $10000, 10% of pay from $10000 to $20000, 20% of pay from" in user
    assert "30% of pay above $900000." in user and "% of all your pay, and " in user


@pytest.mark.parametrize("study", ["year-length", "cues", "settling", "models", "scaling"])
def test_the_papers_planner_searches_seven_brackets(study):
    assert {len(cell.scenario.tax.edges) for cell in StudyDesign.load(study).cells.values()} == {7}
