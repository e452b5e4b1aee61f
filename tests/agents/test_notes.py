import json
from pathlib import Path

import pytest
from helpers import assert_same, small, write_pack
from llm_economist.analysis import write_report
from llm_economist.graph import RunStopped, replay, resume, run
from scripted import key_of, schema_of


def noting(endpoint, *notes):
    """The planner's turns return these notes. None leaves the key out."""
    left = list(notes)

    def script(body, number):
        if key_of(body) == "DELTA":
            note = left.pop(0)
            return json.dumps({"DELTA": [1, 1, 1]} | ({} if note is None else {"NOTES": note}))

    endpoint.script = script


@pytest.mark.parametrize("kind", ["llm", "analyst"])
def test_notes_are_optional_bounded_recorded_and_shown(endpoint, kind):
    noting(endpoint, "<b>first</b> {{ 7*7 }}", None, ["not", "text"], "x" * 5000, "")
    result = run(
        small(endpoint=endpoint, workers__kind="fixed", planner__kind=kind, days=6, year_length=1),
        "a",
    )
    calls = result.calls.groupby("day").last()
    assert (
        calls["notes"].tolist() == ["<b>first</b> {{ 7*7 }}", "", "", "x" * 400, ""]
        and not result.summary.fallbacks
    )
    assert calls["prompt"].str.contains('"<b>first</b> {{ 7*7 }}"', regex=False).tolist() == [
        0,
        1,
        1,
        1,
        0,
    ]
    assert f'"{"x" * 400}"' in calls["prompt"].iloc[-1]
    assert "Notes: &lt;b&gt;first" in write_report(result).read_text() and replay(result).identical


@pytest.mark.parametrize("checkpoints", ["kept", "removed"])
def test_notes_survive_a_stop(endpoint, checkpoints):
    scenario = small(endpoint=endpoint, days=12)
    with pytest.raises(RunStopped):
        run(scenario.changed({"budget.max_calls": 40}), "a")
    if checkpoints == "removed":
        Path("a/checkpoints.sqlite").unlink()
    resumed = resume("a", {"budget.max_calls": None})
    turns = resumed.calls.query("role == 'planner'")
    assert turns["notes"].iloc[1] and turns["notes"].iloc[1] in turns["prompt"].iloc[2]
    assert_same(resumed, run(scenario, "b"))


def test_only_its_author_reads_a_note(endpoint):
    result = run(
        small("democratic", endpoint, elections__binding=False, days=10, year_length=1), "a"
    )
    winners = result.elections.set_index("year")["winner"]
    assert 0 < result.elections["turnover"].mean() < 1
    for year in range(2, 10):
        last, now = (
            result.calls.query(f"day == {day}").set_index(["role", "agent"])
            for day in (year - 1, year)
        )
        assert ("Your notes" in now["prompt"]["planner"].item()) == (
            winners[year] == winners[year - 1]
        )
        for candidate, prompt in now["prompt"]["candidate"].items():
            if candidate == winners[year - 1]:
                assert json.dumps(last["notes"]["candidate"][candidate]) in prompt
            else:
                assert "Your notes" not in prompt
    noted = result.calls.query("role == 'candidate'")["notes"].iloc[0]
    assert f"Notes: {noted}" in write_report(result).read_text()


def test_workers_keep_notes_if_the_template_shows_them(endpoint):
    pack = write_pack(
        Path("mine"), worker="{{ income|money }} [{{ notes }}]", planner="No notes here."
    )
    result = run(small(endpoint=endpoint, prompts__pack=pack, days=4), "a")
    for _, own in result.calls.query("role == 'worker'").groupby("agent"):
        assert (
            own["prompt"].str.extract(r"\[([^]]*)\]$")[0].tolist() == ["", *own["notes"][:-1]]
            and own["notes"].all()
        )
    assert {tuple(schema_of(body)["properties"]) for body in endpoint.requests} == {
        ("NOTES", "LABOR"),
        ("DELTA",),
    }
