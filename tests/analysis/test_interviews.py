"""Asking a run's agents about the past."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ScriptedModel, cli, contents, small
from llm_economist.analysis import export, interview
from llm_economist.graph import InputError, Stop, load_run, replay, resume, run


def own_files():
    found = contents(Path("a"))
    return {name: data for name, data in found.items() if "interview" not in name.name}


def test_a_worker_answers_from_that_day_and_the_run_does_not_change(endpoint):
    shocks = [{"year": 2, "wages": 0.9, "news": "A slump."}]
    result = run(small("bounded", endpoint, shocks=shocks, planner__announces=True), "a")
    before, made = own_files(), len(endpoint.requests)
    found = interview("a", 'Why?"\nYou replied: "no', worker=3, day=4)
    prompt = endpoint.requests[-1]["messages"][-1]["content"]
    for call in result.calls.query("day == 4 and agent == 3").itertuples():
        assert all(f"> {line}\n" in prompt for line in call.prompt.splitlines())
        assert json.dumps(call.reply) in prompt
    assert result.population["persona"][3] in prompt and prompt.count("\nYou replied") == 2
    assert "slump" not in prompt and result.announcements["message"][1] not in prompt
    again = interview("a", 'Why?"\nYou replied: "no', worker=3, day=4)
    assert (found.calls, again.calls, len(endpoint.requests)) == (1, 0, made + 1)
    assert found.answers.equals(again.answers) and found.answers["answer"][0].startswith("scripted")
    assert own_files() == before and load_run("a").summary == result.summary
    assert replay("a").identical and resume("a", {"days": 10}).summary.calls > made
    export("a", "tables")
    assert pd.read_csv("tables/interviews.csv")[["day", "worker"]].to_numpy().tolist() == [[4, 3]]


@pytest.mark.parametrize("preset", ["isoelastic", "democratic"])
def test_the_planner_recalls_its_own_move(endpoint, preset):
    result = run(small(preset, endpoint, shocks=[{"year": 1, "news": "A slump."}]), "a")
    found = interview("a", "Why?", planner=True, year=1)
    calls = result.calls.query("day == 3 and role in ('planner', 'candidate')")
    if preset == "democratic":
        calls = calls[calls["agent"] == result.elections["winner"][0]]
    prompt = found.answers["prompt"][0]
    assert json.dumps(calls["reply"].item()) in prompt and prompt.count("You replied") == 1
    assert "slump" not in prompt and not found.warnings


def test_a_settled_worker_recalls_when_it_was_last_asked(endpoint):
    endpoint.script = lambda body, number: (
        '{"LABOR": 30}' if "LABOR" in str(body["response_format"]) else None
    )
    result = run(
        small(
            endpoint=endpoint,
            population__size=1,
            workers__ask="until_settled",
            planner__kind="fixed",
        ),
        "a",
    )
    last, prompt = result.calls["day"].max(), interview("a", "Why?", worker=0).answers["prompt"][0]
    assert last < 6 and f"On day {last} you were told" in prompt and "It is day 8" in prompt


def test_a_survey_has_weighted_shares_a_dry_run_and_its_own_budget(endpoint):
    rows = "".join(f"{income},{weight}\n" for income, weight in [(1e4, 6), (3e4, 1), (9e4, 3)])
    Path("people.csv").write_text(f"income,weight\n{rows}")
    keys = {"population__source": "people.csv", "population__size": None, "budget__max_calls": 3}
    run(small(endpoint=endpoint, days=1, **keys), "a")
    endpoint.script = lambda body, n: json.dumps({"ANSWER": "Yes." if n % 2 else "no"})
    command = ["interview", "a", "Fair?", "--all", "--choices", "yes,no", "--json"]
    assert json.loads(cli(*command, "--dry-run").stdout)["calls"] == 3
    assert not Path("a/interviews.sqlite").exists()
    with pytest.raises(Stop, match="budget"):
        interview("a", "Fair?", all=True, choices=["yes", "no"], overrides={"budget.max_calls": 2})
    assert len(load_run("a").interviews) == 2
    assert json.loads(cli(*command, "--dry-run").stdout)["calls"] == 1
    found = json.loads(cli(*command).stdout)
    answers, shares = pd.DataFrame(found["answers"]), pd.DataFrame(found["shares"])
    assert found["calls"] == 1 and len(endpoint.requests) == 6
    yes = shares[shares["answer"] == "yes"].set_index(["by", "group"])["share"]
    said = (answers["answer"] == "yes").to_numpy()
    assert yes["all", ""] == pytest.approx(np.average(said, weights=[6, 1, 3]))
    assert yes["decile"].tolist() == pytest.approx(np.repeat(1.0 * said, [6, 1, 3]))
    assert np.allclose(shares.groupby(["by", "group"])["share"].sum(), 1) and len(yes["persona"])
    assert "decile 10" in cli(*command[:-1]).stdout


def test_rule_based_workers_groups_and_another_model(endpoint):
    run(small(population__size=20, workers__groups=2), "a")
    first = interview("a", "Why?", worker=0, model=ScriptedModel())
    assert "only a model's guess" in " ".join(first.warnings)
    endpoint.models = ["other"]
    endpoint.script = lambda body, number: "Who knows."
    second = interview(
        "a", "Why?", all=True, choices=["a", "b"], overrides={"model.base_url": endpoint.url}
    )
    assert second.answers["weight"].sum() == 20 and "2 of 2 gave no" in second.warnings[-1]
    assert second.shares.query("by == 'all'")["share"].tolist() == [0, 0, 1]
    assert set(load_run("a").interviews["model"]) == {"scripted", "other"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "whom to ask"),
        ({"worker": 1, "all": True}, "whom to ask"),
        ({"worker": 5}, "no worker 5"),
        ({"worker": 1, "day": 9}, "from 0 to 8"),
        ({"planner": True, "year": 3}, "from 0 to 2"),
        ({"all": True, "choices": ["yes", "Yes"]}, "different choices"),
        ({"all": True, "overrides": {"days": 3}}, "cannot change days"),
    ],
)
def test_a_question_that_cannot_be_put_is_refused(options, message):
    run(small(), "a")
    with pytest.raises(InputError, match=message):
        interview("a", "Why?", **options)


@pytest.mark.parametrize(("size", "asked"), [(4, 4), (100, 16)])
def test_a_survey_stops_on_nonsense_and_later_asks_those_who_have_no_answer(endpoint, size, asked):
    run(small(population__size=size, days=1), "a")
    command = [
        "interview",
        "a",
        "Fair?",
        "--all",
        "--choices",
        "yes,no",
        "--base-url",
        endpoint.url,
    ]
    assert cli(*command[:2], "Why?", "--worker", 0, *command[-2:]).exit_code == 0
    endpoint.script = lambda body, number: "Who knows."
    done = cli(*command)
    assert done.exit_code == 3 and "no usable reply" in done.stderr
    assert len(endpoint.requests) == 1 + 3 * asked
    endpoint.script = lambda body, number: None
    for again in (command, command, [*command[:2], "Why?", "--worker", 0, *command[-2:]]):
        assert cli(*again).exit_code == 0 and len(endpoint.requests) == 1 + 3 * asked + size
    assert (load_run("a").interviews["answer"] != "").sum() == size + 1
