"""Treatments within one economy, and a study's measures of them."""

from pathlib import Path

import numpy as np
import pytest
from helpers import assert_same, small, stopped, write_pack
from hypothesis import given
from hypothesis import strategies as st
from llm_economist.analysis import estimate, interview, preview, run_study, write_report
from llm_economist.graph import InputError, Scenario, fork, replay, resume, run
from llm_economist.graph.setup import Society
from llm_economist.mechanisms import Mechanism, Number
from rules import Answering, Fund, weighted_table
from scripted import Endpoint

FLAT = {"tax__edges": [0], "tax__rates": 20}


def arm(name, share, **keys):
    return {"name": name, "share": share, "set": {k.replace("__", "."): v for k, v in keys.items()}}


@pytest.fixture
def other():
    server = Endpoint()
    server.models = ["other"]
    yield server
    server.stop()


@given(st.integers(0, 99), st.sampled_from([(0.5,), (0.1, 0.3), (0.25, 0.25, 0.5)]))
def test_shares_are_exact_and_stratified_by_income(seed, shares):
    arms = [arm(f"a{i}", share) for i, share in enumerate(shares)]
    people = Society.draw(small(seed=seed, population__size=200, workers__arms=arms)).people
    by_income = people.sort_values("income")["arm"].to_numpy()
    for i, share in enumerate(shares):
        in_fifths = (by_income == f"a{i}").reshape(5, -1).sum(axis=1)
        assert in_fifths.sum() == 200 * share and np.abs(in_fifths - 40 * share).max() <= 1
    assert ("rest" in by_income) == (sum(shares) < 1)


@pytest.mark.parametrize("is_weighted", [False, True])
def test_no_group_spans_arms_and_each_arm_has_its_own_kind(is_weighted):
    arms = [arm("idle", 0.3, workers__kind="fixed", workers__hours=10, answers__give=50)]
    keys = weighted_table(40) if is_weighted else {"population__size": 40}
    scenario = small(workers__arms=arms, workers__groups=10, **keys)
    result = run(scenario, "a", agents={"worker": Answering(hours=44, give=1)}, mechanisms=[Fund()])
    people = result.population
    assert (people["arm"] == "idle").sum() == 12
    assert (people["arm"].to_numpy()[people["representative"]] == people["arm"]).all()
    rows = result.workers.merge(people[["worker", "arm"]])
    assert set(zip(rows["arm"], rows["hours"], rows["give"], strict=True)) == {
        ("idle", 10, 50),
        ("rest", 44, 1),
    }


@pytest.mark.slow
def test_an_arm_has_its_own_pack_and_model_which_are_counted_and_kept(endpoint, other):
    write_pack(Path("mine"), worker="You were told. Hours?")
    keys = {"prompts__pack": "mine", "model__base_url": other.url, "model__input_price": 10}
    prices = {"model__input_price": 1, "model__output_price": 0}
    scenario = small(
        "bounded",
        endpoint,
        workers__arms=[arm("told", 0.4, **keys)],
        elections__enabled=True,
        **prices,
        **FLAT,
    )
    whole = run(scenario, "whole")
    told = set(whole.population.query("arm == 'told'")["worker"])
    calls = whole.calls.query("role == 'worker'")
    assert set(calls[calls["prompt"].str.contains("You were told")]["agent"]) == told
    theirs = whole.calls.query("role != 'candidate'")["agent"].isin(told).sum()
    assert len(other.requests) == theirs and len(endpoint.requests) == len(whole.calls) - theirs
    assert whole.summary.cost == pytest.approx((10 * theirs + len(endpoint.requests)) * 100 / 1e6)
    assert whole.summary.provenance["model: told"] == "other"
    planned = estimate(scenario)
    assert planned.min_calls <= len(whole.calls) <= planned.max_calls
    assert (
        planned.cost[0]
        > estimate(scenario.changed({"workers.arms.told.set.model.input_price": 1})).cost[0]
    )
    assert "You were told" in preview("worker", scenario, worker=min(told)).user
    stopped(scenario.changed({"budget.max_calls": 30}), "a")
    Path("mine/worker.j2").unlink()
    with pytest.raises(InputError, match=r"told\.set\.model\.temperature cannot change"):
        resume("a", {"workers.arms.told.set.model.temperature": 0})
    assert_same(
        whole, resume("a", {"budget.max_calls": None, "workers.arms.told.set.model.timeout": 9})
    )
    assert replay("a").identical and "Hours by arm" in write_report("a").read_text()
    assert_same(whole, fork("a", 1, "b"))
    assert interview("a", "Why?", worker=min(told)).answers["model"].tolist() == ["other"]


def test_an_arms_address_in_a_file_gets_no_key(other, monkeypatch):
    monkeypatch.setenv("LLM_ECONOMIST_API_KEY", "secret")
    url = "https://models.invalid/v1"
    Path("s.toml").write_text(
        "days = 1\nworkers.kind = 'fixed'\nplanner.kind = 'fixed'\n[[workers.arms]]\nname = 'a'\n"
        f"share = 0.5\nset.workers.kind = 'llm'\nset.model.base_url = '{url}'"
    )
    with pytest.raises(InputError, match="LLM_ECONOMIST_ORIGINS"):
        run("s.toml", "a")
    named = Scenario.load("s.toml", {"workers.arms.a.set.model.base_url": url, "days": 1000})
    with pytest.raises(InputError, match="50,000 calls"):
        run(named, "a")


@pytest.mark.parametrize(
    ("arms", "words"),
    [
        ([arm("a", 0.5, economy__eta=1)], "sets economy.eta, which all workers share"),
        ([arm("a", 0.5, workers__groups=1)], "sets workers.groups"),
        ([arm("a", 0.6), arm("b", 0.6)], "more than 1"),
        ([arm("a", 0.2), arm("A", 0.2)], "one name"),
        ([arm("rest", 0.2)], "one name"),
        ([arm("a", 0.01)], "'a' would have nobody"),
        ([arm("a", 0.5, workers__kind="lazy")], "no kind 'lazy'"),
        ([arm("a", 0.5, answers__trust=1)], "for which nothing asks"),
        ([arm("a", 0.5, answers__give=200)], "not a number from 0 to 100"),
        ([arm("a", 0.5, model__base_url="http://me:word@127.0.0.1")], "must not hold a key"),
    ],
)
def test_bad_arms_are_refused(arms, words):
    with pytest.raises(InputError, match=words) as caught:
        run(small(workers__arms=arms), "a", mechanisms=[Fund()])
    assert not Path("a").exists() and "word@" not in str(caught.value)


def test_a_fork_may_begin_a_treatment_but_not_move_people():
    run(small(workers__arms=[arm("a", 0.4)]), "a")
    keys = {"workers.arms.a.set.workers": {"kind": "fixed", "hours": 5}}
    rows = fork("a", 2, "b", keys).workers
    assert (rows["hours"] == 5).groupby(rows["day"]).sum().tolist() == [0] * 6 + [2] * 3
    with pytest.raises(InputError, match="not who is in it"):
        fork("a", 2, "c", {"workers.arms.a.share": 0.6})


STUDY = """
seeds = 3
measures = ["mean_hours: idle", "give", "give: idle"]
[set]
days = 2
year_length = 2
population.size = 4
planner.kind = "fixed"
[[set.workers.arms]]
name = "idle"
share = 0.5
set = {workers.kind = "fixed", workers.hours = 10, answers.give = 0}
[[cells]]
name = "low"
[[cells]]
name = "high"
set.mechanisms.fund.match = 3
[[claims]]
name = "idle"
cell = "low"
measure = "mean_hours: idle - rest"
below = 0
"""


@pytest.mark.slow
def test_a_study_measures_arms_columns_and_ones_own_figures_with_no_new_call(endpoint):
    Path("s.toml").write_text(STUDY)
    options = {"overrides": {"model.base_url": endpoint.url}, "mechanisms": [Fund()], "parallel": 2}
    first = run_study("s.toml", "s", **options)
    table = first.table.set_index(["cell", "measure"])
    assert (
        table.loc[("low", "mean_hours: idle"), "mean"] == 10
        and table.loc[("low", "give: idle"), "mean"] == 0
    )
    gap = table.loc["low", "mean_hours: idle - rest"]
    assert gap["low"] < gap["mean"] < gap["high"] < 0 and first.claims["verdict"].tolist() == [
        "held"
    ]
    assert first.runs["mechanisms.Fund.match"].tolist() == [1.5, 3] * 3 and "received" in first.runs
    claim = "[[claims]]\nname = 'own'\nmeasure = 'top'\ncell = 'low'\nabove = 10"
    Path("s.toml").write_text(STUDY + claim)
    calls = len(endpoint.requests)
    second = run_study(
        "s.toml", "s", measures={"top": lambda run: run.workers["hours"].max()}, **options
    )
    assert second.claims["verdict"].tolist() == ["held"] * 2 and "top" in second.headline[0]
    for measures, words in [
        ({"top": lambda run: run.nothing}, "'top' raised AttributeError"),
        ({"top": lambda run: "high"}, "must give a number"),
        ({"swf": len}, "has 'swf' already"),
        ({}, "no measure 'top'"),
    ]:
        with pytest.raises(InputError, match=words):
            run_study("s.toml", "s", measures=measures, **options)
    assert len(endpoint.requests) == calls == 24


@pytest.mark.slow
def test_a_mechanism_from_python_goes_to_ray(endpoint):
    class Local(Mechanism):
        answers = {"worker": {"give": Number(0, 9)}}

    Path("s.toml").write_text(STUDY.replace("set.mechanisms.fund.match = 3", ""))
    options = {"overrides": {"model.base_url": endpoint.url}, "mechanisms": [Local()], "seeds": 1}
    here, there = (run_study("s.toml", how, executor=how, **options) for how in ("local", "ray"))
    assert there.unfinished.empty and there.runs["give"].equals(here.runs["give"])
