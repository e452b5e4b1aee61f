"""What a mechanism may declare and return, and where that lands."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import HOSTILE, assert_same, cli, small, stopped, write_pack
from langgraph.checkpoint.memory import InMemorySaver
from langgraph.types import Command
from llm_economist.agents import Fallback
from llm_economist.analysis import estimate, evaluate, export, preview, write_report
from llm_economist.graph import Stop, build_graph, fork, load_run, replay, resume, run, served_graph
from llm_economist.graph.nodes import context
from llm_economist.mechanisms import Mechanism, Number
from llm_economist.prompts.pack import PACKS
from rules import Answering, Fund, Newspaper, Planning, Survey, weighted_table
from scripted import schema_of
from viewing import serving, text_of

THREAD = {"configurable": {"thread_id": "a"}}
FLAT = {"tax__edges": [0], "tax__rates": 20}


@pytest.fixture(params=[256, 2], ids=["one cohort", "cohorts"])
def cohorts(request, monkeypatch):
    monkeypatch.setattr(context, "COHORT", request.param)


def test_the_fund_is_asked_in_the_same_call_and_changes_consumption(endpoint, cohorts):
    result = run(small(endpoint=endpoint), "a", mechanisms=[Fund(match=2)])
    rows, calls = result.workers, result.calls.query("role == 'worker'")
    assert len(calls) == 45
    assert rows["give"].tolist() == [json.loads(reply)["GIVE"] for reply in calls["reply"]]
    given = rows["income"] * rows["give"] / 100
    assert np.allclose(rows["received"], 2 * given.groupby(rows["day"]).transform("mean"))
    assert np.allclose(rows["consumption"], rows["post_tax_income"] - given + rows["received"])
    utility = result.society.economy.preferences.utility
    first = rows[rows["day"] == 0]
    assert np.allclose(
        first["utility"], utility(first["consumption"].values, first["hours"].values)
    )
    assert result.days["swf"][0] == pytest.approx(first["utility"] @ first["welfare_weight"])
    assert np.allclose(result.days["give"], rows.groupby("day")["give"].mean())
    assert f"paid you ${first['received'].iloc[0]:.0f}." in calls["prompt"].iloc[5]
    summary = result.summary
    assert summary.swf and not (
        summary.share_of_gain or summary.worker_regret or summary.optimal_swf
    )
    assert "changes consumption" in " ".join(summary.warnings)
    assert result.years["share_of_gain"].isna().all()


@pytest.mark.slow
def test_a_run_is_stopped_resumed_forked_and_replayed_to_the_same_tables(endpoint, cohorts):
    rules, scenario = [Fund(), Survey(), Newspaper()], small("bounded", endpoint, **FLAT)
    whole = run(scenario, "whole", mechanisms=rules)
    stopped(scenario.changed({"budget.max_calls": 48}), "a", mechanisms=rules)
    for path in Path("a").glob("checkpoints.*"):
        path.unlink()
    assert_same(whole, resume("a", {"budget.max_calls": None}, mechanisms=rules))
    assert len(endpoint.requests) == 2 * whole.summary.calls
    assert_same(whole, fork("a", 1, "b", mechanisms=rules))
    assert replay("a", mechanisms=rules).identical and replay("b", mechanisms=rules).identical


def test_one_that_only_asks_keeps_the_scores_and_one_that_adds_nothing_keeps_the_hours():
    plain, asked = run(small(), "a"), run(small(), "b", mechanisms=[Survey()])
    assert asked.summary.share_of_gain == plain.summary.share_of_gain
    assert asked.summary.worker_regret == plain.summary.worker_regret > 0

    class Gift(Mechanism):
        def settle(self, day, rng):
            return {"bonus": -500}

    lower = run(small(planner__kind="fixed"), "c", mechanisms=[Gift(), Fund()]).workers
    usual = run(small(planner__kind="fixed"), "d").workers
    assert np.allclose(lower["hours"], usual["hours"])
    assert np.allclose(lower["utility"], usual["utility"] - 500)


@pytest.mark.parametrize("people", ["plain", "groups", "weights", "weighted groups"])
def test_hooks_get_everyone_in_order_and_each_sees_the_earlier_ones(people, cohorts):
    class Levy(Mechanism):
        columns = {"wealth": 0.0}

        def start(self, people, rng):
            return {
                "wealth": people["baseline_income"],
                "next": (people["worker"] + 1) % len(people),
            }

        def assess(self, day, rng):
            assert day.income[day["next"]][-1] == day.income[0]
            return {"tax": day.tax + day["wealth"] / 10, "spending": 100}

    class Double(Mechanism):
        def assess(self, day, rng):
            return {"tax": 2 * day.tax, "spending": 50}

        def welfare(self, day):
            return day.utility.min()

    keys = weighted_table() if "weight" in people else {"population__size": 30}
    keys |= {"workers__groups": 6} if "groups" in people else {}
    scenario = small(
        workers__kind="fixed", planner__kind="fixed", economy__spending=7, **FLAT, **keys
    )
    result = run(scenario, "a", mechanisms=[Levy(), Double()])
    income, weight = result.population["baseline_income"], result.society.economy.headcount
    rows = result.workers.query("day == 8")
    assert np.allclose(rows["wealth"], income[rows["worker"]])
    assert np.allclose(rows["tax"], 2 * (rows["income"] / 5 + rows["wealth"] / 10))
    last = result.days.iloc[-1]
    assert last["rebate"] == pytest.approx(last["revenue"] / weight.sum() - 157)
    assert last["wealth"] == pytest.approx(np.average(income, weights=weight))
    assert last["spending"] == 150 and last["swf"] <= rows["utility"].min()


def test_past_days_are_priced_with_what_mechanisms_changed():
    worker = Answering(hours=lambda seen: 30 + seen.day, give=lambda seen: 10 * seen.day)
    scenario = small(planner__kind="fixed", year_length=9, days=4)
    result = run(scenario, "a", agents={"worker": worker}, mechanisms=[Fund()])
    seen, rebates = worker.seen[3], result.days["rebate"]
    for day in range(3):  # at eta 0, a dollar of rebate is a unit of utility
        then = result.workers.query(f"day == {day}")["utility"].to_numpy()
        assert np.allclose(seen.recent_utility[:, day - 3], then + rebates[2] - rebates[day])
    assert seen.columns["give"].tolist() == [20] * 5 and seen.columns["received"][0] > 0


def test_spending_beyond_the_revenue_is_a_deficit():
    class Palace(Mechanism):
        def assess(self, day, rng):
            return {"spending": 1e6}

    result = run(small(), "a", agents={"planner": (planner := Planning())}, mechanisms=[Palace()])
    assert np.allclose(result.days["deficit"], 5e6 - result.days["revenue"])
    assert result.summary.swf is None and planner.seen[0].recent[0].deficit > 4e6


def test_a_planners_answer_holds_for_its_year_and_else_the_default(endpoint):
    result = run(small(), "a", agents={"planner": Planning(target=8.5)}, mechanisms=[Survey()])
    assert result.days["target"].tolist() == [5] * 3 + [8.5] * 6
    assert result.years["target"].tolist() == [5, 8.5, 8.5]
    keys = {"elections__enabled": True, **FLAT}
    elected = run(small("bounded", endpoint, **keys), "b", mechanisms=[Survey()])
    assert set(elected.days["target"]) == {5}
    told = elected.calls["prompt"].str.extract(r"To the (\w+): target 5, calm (.*)\.")
    assert set(told[0]) == {"worker", "judge", "voter", "candidate"}
    mean = float(told[1][told[0] == "candidate"].iloc[0])
    assert mean == pytest.approx(elected.days["calm"][2])


def test_an_invalid_added_answer_is_asked_again_and_a_fallback_keeps_the_last(endpoint):
    replies = ['{"LABOR": 30, "GIVE": 101}', '{"LABOR": 30, "GIVE": 7}', *['{"LABOR": 9}'] * 3]
    endpoint.script = lambda body, number: replies[number - 1]
    result = run(small(endpoint=endpoint, population__size=1, days=2), "a", mechanisms=[Fund()])
    assert "GIVE must be a whole number from 0 to 100" in result.calls["prompt"][1]
    assert result.workers[["hours", "give"]].to_numpy().tolist() == [[30, 7]] * 2
    assert list(schema_of(endpoint.requests[0])["properties"]) == ["LABOR", "GIVE"]


def test_a_python_worker_may_fall_back_in_some_rows():
    class Worker:
        async def act(self, seen, memory, rng):
            answers = {
                "hours": 40,
                "give": [1.5, 2, 3, 4, 5] if seen.day == 0 else [9, -1, 9, 9, 9],
            }
            return Fallback("no", [1], answers) if seen.day else answers, memory

    result = run(small(days=2), "a", agents={"worker": Worker()}, mechanisms=[Fund()])
    assert result.workers["give"].tolist() == [1.5, 2, 3, 4, 5, 9, 2, 9, 9, 9]


@pytest.mark.parametrize("pack", sorted(path.name for path in PACKS.iterdir()))
def test_every_pack_gets_the_facts_and_may_word_them(pack):
    prompt = preview("worker", small(prompts__pack=pack), mechanisms=[Fund()])
    assert "GIVE: a whole number from 0 to 100." in prompt.system
    assert prompt.user.count("The fund paid you $0.") == 1
    write_pack(Path("mine"), pack)
    with Path("mine/pack.toml").open("a") as file:
        file.write('[facts.fund]\nworker = "It is matched {{ match }} times."')
    own = preview("worker", small(prompts__pack="mine"), mechanisms=[Fund(match=4)])
    assert "matched 4.0 times" in own.user and "paid you" not in own.user


def test_a_pack_asks_a_question_with_no_python(endpoint):
    write_pack(Path("mine"))
    with Path("mine/pack.toml").open("a") as file:
        file.write(
            "[answers.worker]\ntrust = {low = 1, high = 7, default = 4, question = 'Do you?'}\n"
            "side = {options = ['none', 'left'], default = 'none'}\nvoted = {default = true}\n"
            "why = {length = 9}\n[answers.planner]\nhope = {low = 0, high = 3}"
        )
    result = run(small(endpoint=endpoint, prompts__pack="mine"), "a")
    assert set(result.workers["trust"]) <= set(range(1, 8)) and result.workers["trust"].std() > 0
    assert set(result.workers["side"]) == {"none", "left"} and set(result.workers["why"]) == {
        "scripted"
    }
    assert {"trust", "voted", "hope"} <= set(result.days) and result.summary.worker_regret > 0
    assert "TRUST: a whole number from 1 to 7. Do you?" in result.calls["prompt"][0]
    assert (
        replay("a").identical and "Control workers" in cli("resume", "a", "--set", "days=10").stdout
    )
    assert set(run(small(prompts__pack="mine"), "b").workers["trust"]) == {4}


def test_a_hook_asks_the_planners_model_among_rule_based_agents_under_the_budget(endpoint):
    scenario = small(planner__model__base_url=endpoint.url, budget__max_calls=4)
    assert "paper" in preview("worker", scenario, day=2, mechanisms=[Newspaper()]).user
    assert estimate(scenario, mechanisms=[Newspaper()]).calls == 0 == len(endpoint.requests)
    assert stopped(scenario, "a", mechanisms=[Newspaper()]).cause == "budget"
    result = resume("a", {"budget.max_calls": 9}, mechanisms=[Newspaper()])
    assert result.calls["reply"].tolist() == result.workers["headline"].tolist()[::5]
    assert set(result.calls["role"]) == {"mechanism"} and len(endpoint.requests) == 9


def test_a_thread_carries_them_and_a_served_graph_too(endpoint, cohorts):
    class Ring(Mechanism):
        facts = {"worker": "Left: {{ left }}"}

        def start(self, people, rng):
            return {"ring": np.roll(np.arange(len(people)), 1)[:, None]}

        async def show(self, day, role):
            return {"left": day.hours[day["ring"]]}

    rules, scenario = [Fund(), Newspaper(), Ring()], small(endpoint=endpoint)
    whole, saver = run(scenario, "a", mechanisms=rules), InMemorySaver()
    assert "ring" not in whole.workers and whole.arrays["ring"].shape == (5, 1)
    short = scenario.changed({"budget.max_calls": 23})
    with pytest.raises(Stop, match="budget"):
        build_graph(short, mechanisms=rules, checkpointer=saver).invoke({}, THREAD)
    state = build_graph(scenario, mechanisms=rules, checkpointer=saver).invoke(None, THREAD)
    assert state["swf"] == whole.days["swf"].iloc[-1] and len(endpoint.requests) == 2 * len(
        whole.calls
    )
    assert served_graph(scenario, mechanisms=rules).invoke({})["swf"] == state["swf"]


def test_a_person_may_give_the_added_answers_or_leave_them_out():
    scenario, worker = small(planner__kind="human"), Answering()
    graph = build_graph(
        scenario, agents={"worker": worker}, mechanisms=[Survey()], checkpointer=InMemorySaver()
    )
    graph.invoke({}, THREAD)
    graph.invoke(Command(resume="1 2 3 target=7"), THREAD)
    assert graph.invoke(Command(resume=[0, 0, 0]), THREAD)["rates"] == [21, 22, 23]
    assert [seen.columns["target"] for seen in worker.seen[::3]] == [5, 7, 5]


def test_a_settled_worker_is_asked_again_when_it_has_news():
    class Lottery(Mechanism):
        columns = {"prize": 0.0}

        def settle(self, day, rng):
            return {"prize": (np.arange(5) == 3) * 100 * (day.day >= 5)}

    scenario = small(workers__ask="until_settled", year_length=9, seed=1)
    rows = run(scenario, "a", agents={"worker": Answering()}, mechanisms=[Lottery()]).workers
    assert rows[rows["asked"] & (rows["day"] > 2)][["day", "worker"]].to_numpy().tolist() == [
        [6, 3]
    ]


def test_a_fork_may_add_change_and_remove_them():
    agents = {"worker": Answering()}
    run(small(), "plain", agents=agents)
    giving = {"worker": Answering(give=10)}
    added = fork("plain", 1, "a", agents=giving, mechanisms=[Fund(), Survey()])
    assert added.days["give"].isna().tolist() == [True] * 3 + [False] * 6
    assert added.workers["calm"].isna().sum() == 15 and export(added, "tables", "parquet")
    changed = fork(
        "a", 2, "b", {"mechanisms.fund.match": 3}, agents=giving, mechanisms=[Fund(), Survey()]
    )
    assert changed.days["received"][8] == pytest.approx(2 * changed.days["received"][5])
    removed = fork("a", 2, "c", {"mechanisms": "none"}, agents=agents)
    rows = removed.workers.query("day == 8")
    assert rows["give"].isna().all() and rows["consumption"].equals(rows["post_tax_income"])
    assert replay("c", agents=agents).identical
    assert fork("a", 0, "d", agents=agents, mechanisms=[]).summary.share_of_gain is not None


def test_a_reform_is_scored_with_them():
    scenario, agents = small(**FLAT), {"worker": Answering(give=10)}
    found = evaluate(scenario, [30], out="a", agents=agents, mechanisms=[Fund()])
    assert found.runs["mechanical_revenue"][0] == 0 != found.runs["mechanical_revenue"][1]
    assert load_run(Path("a", found.runs["run"][1])).days["received"].min() > 0


def test_a_folder_is_read_and_shown_without_their_code(endpoint):
    reply = {"LABOR": 30, "GIVE": 5, "CALM": True, "MOOD": "high", "WORDS": f"={HOSTILE}"}
    endpoint.script = lambda body, n: json.dumps(reply) if "LABOR" in json.dumps(body) else None
    run(small(endpoint=endpoint), "runs/a", mechanisms=[Fund(), Survey(), Newspaper()])
    page = write_report("runs/a").read_text()
    assert "received by day" in page and "<img src=x" not in page and "&lt;img src=x" in page
    export("runs/a", "tables")
    assert pd.read_csv("tables/workers.csv")["words"][0].startswith("'=")
    with serving() as client:
        assert "Mechanisms: Fund, Survey" in text_of(client.get("/run?path=a"))
        worker = text_of(client.get("/worker?path=a&id=1&day=2"))
        assert "give 5 calm yes mood high" in worker and "Best response" not in worker
        planner = text_of(client.get("/planner?path=a&year=1&day=4"))
        assert "motto scripted text" in planner and "Day 4: hours were 30.0" in planner
        assert "mechanism" in text_of(client.get("/calls?path=a&role=mechanism"))
    done = cli("resume", "runs/a", "--set", "days=12")
    assert done.exit_code == 2 and "'Fund' is not installed" in done.stderr


def test_respond_gives_the_answers_of_rule_based_workers_only():
    class Tithe(Mechanism):
        answers = {"worker": {"give": Number(0, 100, default=1)}}

        def respond(self, day, rng):
            return {"give": day.hours / 3}

    rows = run(small(), "a", mechanisms=[Tithe()]).workers
    assert np.allclose(rows["give"], rows["hours"] / 3)
    rows = run(small(), "b", agents={"worker": Answering()}, mechanisms=[Tithe()]).workers
    assert set(rows["give"]) == {1}
