import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from filelock import SoftFileLock
from helpers import ROOT, RULES, SMALL, assert_same, cli, contents, flags, small, spawn
from llm_economist.analysis import export, write_report
from llm_economist.graph import InputError, RunStopped, fork, load_run, replay, resume, run
from llm_economist.graph.record import journal
from llm_economist.graph.results import yardsticks


def edit(query, path="a/record.sqlite"):
    with closing(sqlite3.connect(path)) as database, database:
        return database.execute(query).fetchall()


def test_the_summary_follows_from_the_tables():
    result = run(small(days=20, year_length=8, population__size=30), "a")
    summary, economy = result.summary, result.society.economy
    assert json.loads(Path("a/summary.json").read_text()) == summary.model_dump()
    assert (
        summary.scored_rates
        == result.schedules.query("year == 1")["rate"].tolist()
        != summary.rates
    )
    assert (summary.swf, summary.mean_swf) == pytest.approx(
        (result.days["swf"][14:16].mean(), result.days["swf"].mean())
    )
    schedule = result.society.start.with_rates(result.schedules.query("year == 1")["rate"])
    gain = (economy.equilibrium(schedule).swf - summary.baseline_swf) / (
        summary.optimal_swf - summary.baseline_swf
    )
    assert (summary.share_of_gain, summary.share_of_optimum) == pytest.approx(
        (gain, summary.swf / summary.optimal_swf)
    )
    assert result.workers.groupby("day")["tax"].sum().tolist() == pytest.approx(
        result.days["revenue"].tolist()
    )


def test_scores_that_mean_nothing_are_null():
    assert run(small(days=2), "a").summary.swf is None
    summary = run(
        small(
            economy__eta=1,
            tax__max_rate=1,
            tax__rates=1,
            tax__edges=[0],
            workers__kind="rational",
            days=3,
        ),
        "b",
    ).summary
    assert (summary.share_of_optimum, summary.share_of_gain) == (None, None)
    assert any("share_of_gain is null" in text for text in summary.warnings)


def test_economies_that_differ_only_in_their_starting_hours_have_their_own_optimum():
    found = []
    for hours in (20, 40):  # the same skills, and with one psi the same preferences
        rows = "".join(f"{skill * hours},{hours}\n" for skill in (900, 2000, 5000))
        Path("people.csv").write_text(f"income,hours\n{rows}")
        keys = {"economy__psi": 0.05, "economy__phi": 1, "population__size": 3}
        result = run(small(population__source="people.csv", **keys), f"{hours}")
        found.append(result.summary.baseline_swf)
        law = result.society.economy.equilibrium(result.society.baseline.schedule)
        assert found[-1] == pytest.approx(law.swf)
    assert found[0] != found[1]


def test_each_warning_has_a_code():
    summary = run(small(days=2), "a").summary
    assert summary.warning_codes == ["few_workers", "no_scores"] and len(summary.warnings) == 2


def test_the_optimum_is_solved_once(monkeypatch):
    run(small(), "a")
    monkeypatch.setattr(yardsticks, "_solved", {})
    monkeypatch.setattr(yardsticks, "_solve", None)
    assert resume("a", {"days": 12}).summary.optimal_swf == fork("a", 1, "b").summary.optimal_swf


@pytest.mark.slow
@pytest.mark.parametrize("checkpoints", ["kept", "removed", "garbled", "ahead"])
def test_a_moved_run_resumes_mid_year_with_no_call_repeated(endpoint, monkeypatch, checkpoints):
    monkeypatch.setattr(journal, "BLOCK_CALLS", 7)
    scenario = small("bounded", endpoint, planner__kind="analyst")
    with pytest.raises(RunStopped):
        run(scenario.changed({"budget.max_calls": 57}), "first")
    Path("first").rename("a")
    if checkpoints == "removed":
        Path("a/checkpoints.sqlite").unlink()
    elif checkpoints == "garbled":
        edit("UPDATE checkpoints SET type = 'pickle'", "a/checkpoints.sqlite")
    elif checkpoints == "ahead":
        edit("DELETE FROM days WHERE day >= 4")
    resumed = resume("a", {"budget.max_calls": None})
    assert len(endpoint.requests) == resumed.summary.calls
    assert edit("SELECT count(*) FROM checkpoints", "a/checkpoints.sqlite") == [(1,)]
    assert_same(resumed, run(scenario, "b"))


def test_cohorts_resume_too(endpoint):
    scenario = small(endpoint=endpoint, population__size=260, days=2, tax__edges=[0])
    with pytest.raises(RunStopped):
        run(scenario.changed({"budget.max_calls": 400}), "a")
    assert resume("a", {"budget.max_calls": 999}).summary.calls == len(endpoint.requests) == 520
    assert replay("a").identical


def test_a_stop_in_mid_vote_loses_no_ballot(endpoint):
    scenario = small("democratic", endpoint)
    with pytest.raises(RunStopped) as stop:
        run(scenario.changed({"budget.max_calls": 15 + 3 + 2}), "a")
    assert (stop.value.result.calls["role"] == "voter").sum() == 2
    resumed = resume("a", {"budget.max_calls": None})
    assert len(endpoint.requests) == resumed.summary.calls
    assert set(resumed.ballots.groupby(["year", "round"]).size()) == {5}
    assert_same(resumed, run(scenario, "b"))


@pytest.mark.parametrize("days", [3, 4])
def test_extending_equals_having_run_longer(endpoint, days):
    run(small("tyranny", endpoint, days=days), "a")
    assert_same(resume("a", {"days": 9}), run(small("tyranny", endpoint), "b"))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"seed": 1}, "seed cannot change"),
        ({"days": 2}, "4 are done"),
        ({"days": 9, "model.name": "x"}, "Use `fork`"),
        ({"model.name": "x"}, "Use `fork`"),
    ],
)
def test_resume_refuses_what_would_spoil_a_run(endpoint, changes, message):
    run(small(endpoint=endpoint, days=4), "a")
    before = contents(Path("a"))
    with pytest.raises(InputError, match=message):
        resume("a", changes)
    with pytest.raises(InputError, match="already holds a run"):
        run(small(), "a")
    assert contents(Path("a")) == before


def test_a_users_files_are_not_overwritten():
    Path("scenario.toml").write_text("# mine")
    with pytest.raises(InputError, match="would overwrite"):
        run(small(), ".")
    assert Path("scenario.toml").read_text() == "# mine"


def test_a_fork_shares_the_past_and_leaves_its_parent(endpoint):
    parent = run(small("democratic", endpoint), "a")
    before = contents(Path("a"))
    assert_same(fork("a", 1, "same"), parent)
    child = fork("a", 2, "b", {"tax.rates": [1, 2, 3], "days": 11})
    assert child.days[:6].equals(parent.days[:6])
    assert child.schedules.query("year == 2")["rate"].tolist() == [1, 2, 3]
    assert child.platforms["year"].unique().tolist() == [1, 3]
    assert replay("b").identical
    for year, changes, message in (
        (4, {}, "from 0 to 3"),
        (3, {}, "Raise days"),
        (1, {"economy.eta": 1}, "cannot change"),
    ):
        with pytest.raises(InputError, match=message):
            fork("a", year, "c", changes)
    assert contents(Path("a")) == before and not Path("c").exists()


def test_a_fork_with_new_limits_a_new_seed_and_no_elections(endpoint):
    run(small("democratic", endpoint, model__extra={"top_k": 1}), "a")
    changes = {"tax.min_rate": 70, "seed": 9, "elections.enabled": False, "model.extra": "none"}
    child = fork("a", 2, "b", changes)
    assert min(child.summary.rates) >= 70 and child.scenario.population.seed == 0
    assert "You speak for" not in child.calls.query("role == 'planner'")["prompt"].item()
    assert "top_k" not in endpoint.requests[-1]


def test_replay_needs_no_model_and_names_the_first_difference(endpoint):
    run(small(endpoint=endpoint), "a")
    asked = len(endpoint.requests)
    assert cli("replay", "a").stdout == "Identical over 9 days.\n"
    edit("UPDATE days SET swf = 1 WHERE day IN (5, 7)")
    assert replay("a").difference.startswith("On day 5, days.swf")
    edit("UPDATE choices SET hours = (SELECT hours FROM choices WHERE day = 0) WHERE day = 2")
    assert replay("a").difference.startswith("On day 2, workers.hours")
    edit("DELETE FROM blocks")
    assert "On day 0, worker 0 was not asked" in cli("replay", "a").stdout
    assert len(endpoint.requests) == asked


def test_a_live_run_can_be_read_but_not_resumed():
    def meddle(event):
        if getattr(event, "day", None) == 4:
            live = load_run("a")
            assert (live.summary.status, len(live.days), len(live.workers)) == ("running", 5, 25)
            assert "still running" in write_report("a").read_text()
            with pytest.raises(InputError, match="in use by another process"):
                resume("a")
            seen.append(live)

    seen = []
    assert run(small(), "a", on_event=meddle).summary.status == "finished" and seen


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("run.json", '{"format_version": 99}', "newer than this release"),
        ("run.json", "{", "damaged"),
        ("record.sqlite", "not a database" * 99, "damaged"),
        ("record.sqlite", "", "damaged"),
        ("population.parquet", "x", "damaged"),
        ("scenario.toml", "days = [", "not valid TOML"),
        ("prompts/worker.j2", "edited", "prompts were edited"),
    ],
    ids=range(7),
)
def test_a_newer_or_damaged_folder_is_left_as_it_is(name, data, message):
    run(small(days=4), "a")
    Path("a", name).write_text(data)
    before = contents(Path("a"))
    result = cli("resume", "a", "--set", "days=9")
    assert result.exit_code == 2 and message in result.stderr
    assert contents(Path("a")) == before


def test_a_folder_of_format_1_opens_resumes_and_exports(endpoint):
    shutil.copytree(ROOT / "tests" / "fixtures" / "format-1", "a")
    old = load_run("a")
    assert (old.summary.format_version, old.summary.status, len(old.days), len(old.calls)) == (
        1,
        "stopped",
        4,
        40,
    )
    assert len(export("a", "tables")) == 11 and replay("a").identical
    resumed = resume("a", {"budget.max_calls": None, "model.base_url": endpoint.url})
    assert resumed.summary.status == "finished" and resumed.days[:4].equals(old.days)
    assert len(endpoint.requests) == resumed.summary.calls - 40


def test_a_stale_lock_on_a_file_system_without_locks_names_its_host_and_file(monkeypatch):
    run(small(days=3), "a")
    monkeypatch.setattr("llm_economist.graph.record.folder.FileLock", SoftFileLock)
    Path("a/.lock").write_text("4242\nnode-7\n")
    with pytest.raises(InputError, match=r"4242 on node-7.*delete \S*a/\.lock"):
        resume("a", {"days": 6})
    Path("a/.lock").unlink()
    assert resume("a", {"days": 6}).summary.days_done == 6


@pytest.mark.slow
def test_runs_that_start_together_get_folders_of_their_own():
    started = [spawn("run", "isoelastic", *flags(SMALL | RULES)) for _ in range(3)]
    errors = [each.communicate()[1] for each in started]
    assert [each.returncode for each in started] == [0, 0, 0], errors
    assert [len(load_run(folder).days) for folder in Path("runs").iterdir()] == [9, 9, 9]
