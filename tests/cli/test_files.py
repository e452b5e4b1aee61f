"""No command loses a file, and what the file system refuses gets one line."""

import json
import os
import stat
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import gymnasium
import httpx
import pandas as pd
import pytest
from helpers import RULES, SMALL, cli, contents, flags, small
from llm_economist.analysis import (
    export,
    interview,
    preview,
    run_benchmark,
    run_study,
    write_report,
)
from llm_economist.graph import InputError, fork, run
from viewing import serving

QUICK = flags(SMALL | RULES)
EXPERIMENTS = {
    "evaluate": ["evaluate", "isoelastic", "--schedule", 30, *QUICK],
    "study": ["study", "cues", "--quick", *flags(RULES)],
    "reproduce": ["reproduce", "--size", "quick", "--claims", "beats-us-on-three", *flags(RULES)],
    "benchmark": ["benchmark", "--level", "easy", "--economies", 2, "--set", "planner.kind=step"],
    "run": ["run", "isoelastic", *QUICK],
}


@pytest.mark.parametrize(
    ("command", "name"),
    [
        *(
            ("evaluate", name)
            for name in ("table.csv", "runs.csv", "report.html", "experiment.json")
        ),
        *(("study", name) for name in ("table.tex", "table.md", "claims.csv")),
        ("reproduce", "table.md"),
        ("benchmark", "benchmark.json"),
        ("run", "answer.json"),
    ],
)
def test_a_file_of_the_users_own_is_refused_before_any_work(command, name):
    Path(name).write_text("mine")
    done = cli(*EXPERIMENTS[command], "--out", ".")
    assert done.exit_code == 2 and contents(Path()) == {Path(name): b"mine"}


@pytest.mark.slow
def test_an_experiment_replaces_only_what_it_wrote():
    Path("notes.csv").write_text("mine")
    for _ in range(2):
        assert cli(*EXPERIMENTS["evaluate"], "--out", ".", "--parallel", 1).exit_code == 0
    assert "holds an evaluation" in cli(*EXPERIMENTS["study"], "--out", ".").stderr
    assert Path("notes.csv").read_text() == "mine"
    assert cli(*EXPERIMENTS["study"], "--out", "study").exit_code == 0
    Path("study/responses.csv").write_text("mine")
    assert "responses.csv was not written" in cli(*EXPERIMENTS["study"], "--out", "study").stderr


def test_a_runs_files_and_those_of_another_kind_stay_even_when_named():
    run(small(), "a")
    Path("people.csv").write_text("income\n" + "".join(f"{i * i}000\n" for i in range(5, 40)))
    Path("link").symlink_to("a")
    before = contents(Path())
    own = ["a/record.sqlite", "link/record.sqlite-wal", "a/calibration.json", "a/prompts/new.j2"]
    for command in (
        ["demonstrations", "--games", 1],
        ["report", "a"],
        ["population", "fit", "people.csv"],
    ):
        for out in (*own, "people.csv"):
            assert cli(*command, "--out", out).exit_code == 2, (command, out)
    assert contents(Path()) == before
    for _ in range(2):
        assert cli("demonstrations", "--games", 1, "--out", "games.jsonl").exit_code == 0


def test_exports_at_once_leave_one_runs_whole_tables():
    sizes = [len(run(small(population__size=size), str(size)).population) for size in (3, 7)]
    with ThreadPoolExecutor(4) as threads:
        list(threads.map(lambda size: export(str(size), "tables"), sizes * 4))
    people, days = pd.read_csv("tables/population.csv"), pd.read_csv("tables/workers.csv")
    assert len(days) == 9 * len(people) and len(list(Path("tables").iterdir())) == 11


@pytest.mark.parametrize("path", ["x" * 5000, "a/" * 3000, "~nosuchuser/x"], ids=len)
def test_a_path_that_no_file_can_have_gets_one_line(path):
    run(small(), "a")
    for command in (
        *([name, path] for name in ("run", "resume", "replay", "report", "solve", "study", "view")),
        *([*each, "--out", path] for each in EXPERIMENTS.values()),
        *(["run", "--set", f"{key}={path}"] for key in ("population.source", "tax.baseline")),
        ["run", "--prompts", path],
        ["evaluate", "--schedule", path],
        ["report", "a", "--out", path],
        ["fork", "a", "--year", 1, "--out", path],
        ["export", "a", "--to", path],
        ["demonstrations", "--out", path],
        ["prompts", "copy", "default", path],
        ["population", "fit", path, "--out", "fit.json"],
    ):
        done = cli(*command)
        last = done.stderr.splitlines()[-1]
        assert done.exit_code == 2 and last.startswith("Error: ") and len(last) < 1000, command[0]


def test_a_folder_whose_name_is_not_utf_8_takes_a_run_and_an_evaluation(monkeypatch):
    (folder := Path(os.fsdecode(b"caf\xe9"))).mkdir()
    assert cli(*EXPERIMENTS["run"], "--out", folder / "a").exit_code == 0
    assert cli("report", folder / "a", "--json").exit_code == 0
    write_report(run(small(), os.fsdecode(b"th\xe9")))
    assert "th\\udce9" in Path(os.fsdecode(b"th\xe9/report.html")).read_text()
    monkeypatch.chdir(folder)
    for name in ("evaluate", "study", "benchmark"):
        assert cli(*EXPERIMENTS[name], "--out", name, "--parallel", 1, "--json").exit_code == 0


def test_control_characters_stay_text_in_tables_and_pages(endpoint):
    odd, shown = "a\x1b[2Jb\x07c\u202ed", r"a\x1b[2Jb\x07c\u202ed"
    Path("study.toml").write_text(f"seeds = 1\n[[cells]]\nname = {json.dumps(odd)}")
    run_study("study.toml", "study", SMALL | RULES)
    endpoint.script = lambda body, number: odd + '{"LABOR": 40}'
    export(run(small(endpoint=endpoint, days=1), odd), "tables")
    with serving(".") as client:
        pages = [client.get("/calls", params={"path": odd}).text, write_report(odd).read_text()]
    files = [*Path("study").glob("table.*"), Path("study/report.html"), Path("tables/calls.csv")]
    for text in [*pages, *(file.read_text() for file in files)]:
        text = text.partition("<script>")[0]
        assert not set(text) & set("\x1b\x07\u202e") and "x1b" in text and '"a\\u001b' not in text
    assert shown in Path("tables/calls.csv").read_text()


def test_days_years_and_counts_are_whole_and_within_their_limits():
    run(small(), "a")
    for ask in (
        lambda: interview("a", "Why?", worker=0, day=1.5),
        lambda: interview("a", "Why?", worker=0.5),
        lambda: fork("a", 1.5, "b"),
        lambda: preview("worker", day=1.5),
        lambda: run_study("cues", "b", seeds=1.5),
    ):
        with pytest.raises(InputError, match=r"must be a whole number, not \d\.5"):
            ask()
    with pytest.raises(InputError, match="at most 100,000"):
        gymnasium.make_vec("llm_economist.envs:Planner-v1", 10**9)


@pytest.mark.parametrize("form", ["namespace", "zip"])
def test_a_pack_may_lie_in_a_namespace_package_or_a_zip(monkeypatch, form):
    name, files = f"pack_in_{form}", {"pack.toml": "", "worker.j2": "Hours, please."}
    (info := Path(f"site/{name}-1.dist-info")).mkdir(parents=True)
    (info / "METADATA").write_text(f"Name: {name}\nVersion: 1\n")
    (info / "entry_points.txt").write_text(f"[llm_economist.prompts]\n{form} = {name}\n")
    with zipfile.ZipFile("pack.zip", "w") as archive:
        for file, text in (files | ({"__init__.py": ""} if form == "zip" else {})).items():
            archive.writestr(f"{name}/{file}", text)
        if form == "namespace":
            archive.extractall("site")
    for place in ("site", "pack.zip")[: 1 + (form == "zip")]:
        monkeypatch.syspath_prepend(Path(place).resolve())
    assert preview("worker", small(prompts__pack=form)).user == "Hours, please."
    del sys.modules[name]


def test_the_viewer_shows_nothing_without_its_token():
    run(small(), "runs/a")
    with serving(has_token=False) as client:
        pages = [
            "/",
            "/run?path=a",
            "/calls?path=a",
            "/play?path=a",
            "/static/page.css",
            "/?token=x",
        ]
        for page in pages:
            refusal = client.get(page)
            assert refusal.status_code == 403 and "printed" in refusal.text
        assert "httponly" in httpx.get(client.address).headers["set-cookie"].lower()
        assert client.get(client.address).status_code == client.get(pages[1]).status_code == 200


def test_a_private_benchmark_gives_nothing_away():
    found = run_benchmark("easy", "a", {"planner.kind": "search"}, economies=2, seed="private")
    assert found.table[0].skill is not None
    for file in Path("a").rglob("benchmark.json"):
        assert [each["rates"] for each in json.loads(file.read_text())["economies"]] == [[], []]
    for name in ("private-seed.txt", "entrants", "controls"):
        assert not Path("a", name).stat().st_mode & (stat.S_IRWXG | stat.S_IRWXO)


def test_an_entrant_has_a_budget_of_its_own(endpoint):
    keys = {"model.base_url": endpoint.url, "budget.max_calls": 16}
    for name in ("first", "second"):
        assert not run_benchmark("easy", "a", keys, economies=2, name=name).unfinished
    assert len(endpoint.requests) == 32


@pytest.mark.slow
def test_a_name_that_a_stopped_experiment_never_wrote_is_still_the_users(endpoint):
    command = ("evaluate", "--schedule", 30, "--out", "a", "--base-url", endpoint.url, "demo")
    assert cli(*command, "--set", "budget.max_calls=1").exit_code == 3
    Path("a/table.csv").write_text("mine")
    assert "not written by this command" in cli(*command).stderr
    assert Path("a/table.csv").read_text() == "mine"
