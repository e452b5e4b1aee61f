"""What the first release stored goes on as that release would have gone on with it."""

import json
import re
import shutil
import sqlite3
import tarfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import released
import released_weights
from helpers import ROOT, assert_same, contents, small, write_pack
from langgraph.checkpoint.sqlite import SqliteSaver
from llm_economist.analysis import export, preview, run_study, write_report
from llm_economist.graph import InputError, build_graph, fork, load_run, replay, resume, run
from llm_economist.graph.record import schema, snapshots
from llm_economist.prompts import loader


@pytest.fixture
def expected():
    with tarfile.open(ROOT / "tests" / "fixtures" / "format-1-unfinished.tar.xz") as archive:
        archive.extractall(filter="data")
    return json.loads(Path("expected.json").read_text())


def query(path, text):
    with closing(sqlite3.connect(Path(path, "record.sqlite"))) as database, database:
        return database.execute(text).fetchall()


@pytest.mark.slow
@pytest.mark.parametrize("case", released.CASES)
def test_each_goes_on_with_the_same_requests_and_repeats_none(expected, endpoint, case):
    assert released.go_on(case, endpoint.url, "guided") == pytest.approx(expected[case]["swf"])
    assert released.fingerprints(endpoint.requests) == expected[case]["requests"]


@pytest.mark.slow
@pytest.mark.parametrize("case", [*released.THREADS, "cohorts"])
def test_a_thread_of_format_1_goes_on_under_the_new_default_pack_too(expected, endpoint, case):
    assert np.isfinite(released.go_on(case, endpoint.url, "default")).all()
    tables = [
        text
        for body in endpoint.requests
        if "The years so far" in (text := body["messages"][-1]["content"])
    ]
    assert all("\n0 | [" in text for text in tables)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pack", "as_released"), [("guided", "default"), ("paper", "paper"), ("unguided", "unguided")]
)
def test_the_released_packs_and_their_copies_send_what_they_sent(
    expected, endpoint, pack, as_released, monkeypatch
):
    monkeypatch.setitem(released.SMALL, "planner.estimate", "pooled")  # for the analyst's tools
    for name in (pack, f"copy-of-{as_released}"):
        endpoint.requests.clear()
        released.ask_every_role(endpoint.url, name)
        assert released.fingerprints(endpoint.requests) == expected[as_released]["requests"]
        assert load_run(f"{name}-0").summary.guided == (pack == "guided")


def test_a_thread_of_format_1_can_be_stepped_and_have_its_rates_set_by_hand(expected, endpoint):
    preset, keys, _, _ = released.THREADS["before-tools"]
    with SqliteSaver.from_conn_string("before-tools.sqlite") as saver:
        graph = build_graph(released.scenario(preset, endpoint.url, keys), checkpointer=saver)
        graph.update_state(released.THREAD, {"rates": [1, 2, 3], "messages": []}, as_node="planner")
        graph.invoke(None, released.THREAD, interrupt_before=["settle"])
        state = graph.invoke(None, released.THREAD, interrupt_before=["planner"])
        assert graph.get_state(released.THREAD).values["calm"] is None
    assert (state["day"], state["rates"]) == (9, [1, 2, 3])


def test_a_users_pack_gets_the_same_text_from_the_files_that_it_includes(expected):
    mine = write_pack(Path("on-the-old-default"), "../copy-of-default", planner=released.MY_PLANNER)
    then, now = (preview("planner", small(prompts__pack=pack), day=6) for pack in (mine, "mine"))
    assert then == now and "Workers by utility" in now.user


@pytest.mark.slow
def test_a_released_study_can_be_continued_twice_but_not_with_an_edited_pack(expected, endpoint):
    released.study(endpoint.url, 90)
    assert released.study(endpoint.url) == pytest.approx(expected["study"]["swf"])
    assert released.fingerprints(endpoint.requests) == expected["study"]["requests"]
    Path("mine/planner.j2").write_text("edited")
    with pytest.raises(InputError, match="was run with another prompt"):
        released.study(endpoint.url)


def test_reading_a_released_run_changes_nothing_and_says_that_it_was_guided(expected):
    before = contents(Path("mid-vote"))
    old = load_run("mid-vote")
    assert old.calls["role"].iloc[-1] == "voter" and set(old.calls["notes"]) == {""}
    assert old.summary.guided and any("guided" in text for text in old.summary.warnings)
    assert not load_run("study/paper/seed-0").summary.guided
    assert replay(old).identical and len(export(old, "tables")) == 11
    assert "was guided" in write_report(old, "report.html").read_text()
    assert contents(Path("mid-vote")) == before


def test_resuming_migrates_each_table_to_the_present_schema(expected, endpoint):
    released.go_on("mid-year", endpoint.url, "guided")
    run(small(), "new")
    for name, columns in schema.COLUMNS.items():
        old, new = (
            query(each, f"SELECT name, type FROM pragma_table_info('{name}')")
            for each in ("mid-year", "new")
        )
        assert old == new and [column for column, _ in new] == columns
    assert query("mid-year", "PRAGMA user_version") == [(schema.FORMAT_VERSION,)]
    assert (
        query("mid-year", "SELECT version FROM snapshots")
        == [(1,)] * 3 + [(snapshots.VERSION,)] * 2
    )
    assert (
        load_run("mid-year").manifest.format_version == schema.FORMAT_VERSION
        and replay("mid-year").identical
    )


def test_a_migrated_snapshot_gives_the_planner_its_whole_past(expected, endpoint):
    preset, keys, _ = released.RUNS["mid-year"]
    as_released = {"prompts.pack": "guided", "planner.estimate": "pooled", "defaults": "0.2"}
    run(released.scenario(preset, endpoint.url, keys | as_released), "new")
    changes = {"prompts.pack": "default", "model.base_url": endpoint.url, "budget.max_calls": None}
    old, new = (fork(parent, 2, f"fork-of-{parent}", changes) for parent in ("mid-year", "new"))
    assert_same(old, new)
    assert (
        "The rates last changed in year 1"
        in old.calls.query("role == 'planner' and day == 6")["prompt"].iloc[0]
    )
    assert old.summary.guided  # its first two years were


def test_rows_are_written_by_name(endpoint):
    run(small("democratic", endpoint, days=4), "a")
    for name in schema.TABLES:
        query("a", f"ALTER TABLE {name} ADD spare")
    assert_same(resume("a", {"days": 9}), run(small("democratic", endpoint), "b"))


@pytest.mark.parametrize("edit", ["PRAGMA user_version = 99", "UPDATE snapshots SET version = 99"])
def test_a_newer_record_is_refused(edit):
    run(small(days=4), "a")
    query("a", edit)
    with pytest.raises(InputError, match="newer than this release"):
        resume("a", {"days": 9})


def test_runs_and_studies_keep_their_prompts_when_a_release_changes_the_default_pack(
    endpoint, study, monkeypatch
):
    run(small(endpoint=endpoint, days=4), "a")
    run_study(study, "s", seeds=1)
    packs = Path(shutil.copytree(loader.PACKS, "packs")).resolve()
    (packs / "default" / "_added.j2").write_text("A later release")
    (packs / "default" / "worker.j2").write_text('{% include "_added.j2" %}')
    monkeypatch.setattr(loader, "PACKS", packs)
    assert preview("worker", small()).user == "A later release"
    assert (
        resume("a", {"days": 9}).summary.status == "finished"
        and run_study(study, "s").unfinished.empty
    )
    assert "A later release" not in json.dumps(endpoint.requests)


@pytest.mark.slow
@pytest.mark.parametrize("edit", ["text", "removal", "option", "extends"])
def test_a_study_notices_each_edit_to_its_own_pack(study, edit):
    pack = write_pack(Path("mine").resolve(), worker="first")
    run_study(study, "s", {"prompts.pack": pack, "days": 1}, seeds=1)
    if edit == "removal":
        Path("mine/worker.j2").unlink()
    elif edit == "option":
        Path("mine/pack.toml").write_text("thought_length = 9")
    else:
        write_pack(
            Path("mine"),
            "paper" if edit == "extends" else "default",
            worker="second" if edit == "text" else "first",
        )
    with pytest.raises(InputError, match="another prompt pack"):
        run_study(study, "s", {"prompts.pack": pack, "days": 1}, seeds=1)


def test_released_work_on_a_weighted_table_goes_on_with_its_sample_and_its_planner():
    with tarfile.open(ROOT / "tests" / "fixtures" / "format-1-weighted.tar.xz") as archive:
        archive.extractall(filter="data")
    for path in Path().rglob("scenario.toml"):  # the table has moved with them
        source = f"source = {json.dumps(str(Path('people.csv').resolve()))}"
        path.write_text(re.sub(r"source = .*", source, path.read_text()))
    assert released_weights.go_on() == pytest.approx(json.loads(Path("expected.json").read_text()))
    assert replay("saez").identical
