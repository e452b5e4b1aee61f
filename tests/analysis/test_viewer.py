import html
import json
import os
import re
import shutil
import threading
from pathlib import Path

import httpx
import pandas as pd
import pytest
from helpers import (
    HOSTILE,
    ROOT,
    RULES,
    SMALL,
    browser_page,
    cli,
    contents,
    flags,
    small,
    spawn,
    stopped,
    wait_until,
)
from llm_economist.analysis import evaluate, reproduce, run_benchmark, run_study, write_report
from llm_economist.graph import build_graph, load_run, resume, run
from llm_economist.graph.record import journal
from llm_economist.viewer import calls_view
from scripted import HANG, key_of
from viewing import serving, text_of

pytestmark = pytest.mark.slow
FLAT = {"tax__edges": [0], "tax__rates": 20}


def test_a_browser_follows_a_live_run_to_its_end_and_opens_a_decision(endpoint):
    pd.DataFrame({"income": [2e4, 5e4, 9e4], "persona": HOSTILE}).to_csv("people.csv", index=False)
    released = threading.Event()

    def script(body, number):
        if number > 6:
            released.wait(170)
        return {"content": None, "reasoning": HOSTILE} | {
            "content": '{"LABOR": 31}' if key_of(body) == "LABOR" else '{"DELTA": [5]}'
        }

    endpoint.script = script
    keys = SMALL | {"population.size": 3, "population.source": "people.csv", "tax.edges": [0]}
    keys |= {"budget.max_calls": 100}
    process = spawn(
        "run", "isoelastic", "--view", "--out", "a", "--base-url", endpoint.url, *flags(keys)
    )
    try:
        address = process.stderr.readline().removeprefix("View: ").strip()
        with browser_page(viewport={"width": 1100, "height": 600}) as (page, requests):
            page.goto(address)
            page.get_by_text("2 of 9").wait_for()
            assert page.locator("h1 .status").inner_text() == "running" and "token" not in page.url
            assert load_run("a").unsolved().summary.status == "running"
            page.get_by_text("All settings").click()
            page.get_by_role("link", name="Year 0").focus()
            top = page.evaluate(
                "window.loaded = 'once'; document.activeElement.getBoundingClientRect().top"
            )
            released.set()
            page.locator("h1 .finished").wait_for()
            page.get_by_text("Control planner: copier").wait_for()
            assert "Best control" in page.locator(".tiles > div").first.inner_text()
            assert (
                page.evaluate("window.loaded") == "once" and page.locator("details[open]").count()
            )
            assert page.evaluate("document.activeElement.textContent") == "Year 0"
            assert page.evaluate("scrollY") > 0 and top < 600
            result = load_run("a")
            welfare = page.locator("[data-name=welfare] .plot").evaluate(
                "p => p.data.map(t => t.y)"
            )
            assert welfare[0] == result.days["swf"].tolist()
            assert welfare[-1] == [result.summary.optimal_swf] * 2
            page.get_by_role("link", name="Worker 1").press("Enter")
            page.get_by_label("Day").fill("4")
            page.get_by_label("Day").press("Enter")
            page.get_by_role("heading", name="Worker 1, day 4").wait_for()
            call = result.calls.query("day == 4 and agent == 1 and role == 'worker'").iloc[0]
            shown = [each.text_content() for each in page.locator(".decision pre").all()]
            assert shown == [call["prompt"], HOSTILE, call["reply"]]
            assert page.locator("blockquote").inner_text() == HOSTILE
            budget = page.locator("[data-name=budget_line] .plot")
            page.wait_for_function("plot => plot.data", arg=budget.element_handle())
            row = result.workers.query("day == 4 and worker == 1").iloc[0]
            assert budget.evaluate("p => [p.data[3].x, p.data[3].y]") == [
                [31],
                [row["post_tax_income"]],
            ]
            page.set_viewport_size({"width": 360, "height": 700})
            for view in ("run", "worker", "planner", "calls"):
                page.goto(address.replace("?token", f"{view}?token"))
                assert page.evaluate("document.documentElement.scrollWidth") <= 360, view
            assert all(each.startswith("http://127.0.0.1:") for each in requests)
    finally:
        released.set()
        process.terminate()
        process.communicate()
    assert process.returncode == 0


def test_a_run_is_running_only_while_its_process_lives_and_resumes_while_viewed(endpoint):
    endpoint.script = lambda body, number: HANG if number > 12 else None
    process = spawn(
        "run", "isoelastic", "--out", "runs/a", "--base-url", endpoint.url, *flags(SMALL)
    )
    wait_until(lambda: len(endpoint.requests) == 15)
    with serving() as client:
        assert "a running 2 of 9 days scripted" in text_of(client.get("/"))
        summary = load_run("runs/a").summary
        assert (summary.status, summary.stop_reason) == ("running", None) and summary.seconds > 0
        assert "still running" in write_report("runs/a", "live.html").read_text()
        process.kill()
        process.communicate()
        assert load_run("runs/a").summary.status == "stopped" and "a stopped" in text_of(
            client.get("/")
        )
        endpoint.script, is_over, statuses = lambda body, number: None, threading.Event(), set()

        def look():
            while not is_over.is_set():
                statuses.update(client.get(each).status_code for each in ("/", "/calls?path=a"))

        (looking := threading.Thread(target=look)).start()
        try:
            for days in range(9, 15):
                assert resume("runs/a", {"days": days}).summary.days_done == days
        finally:
            is_over.set()
            looking.join()
        assert statuses == {200}


def test_a_callers_graph_is_running_while_its_agents_are_at_work():
    class Looking:
        async def act(self, seen, memory, rng):
            statuses.append(load_run("a").unsolved().summary.status)
            return None, memory

    statuses = []
    graph = build_graph(small(days=4, **FLAT), agents={"planner": Looking()}, out="a")
    assert load_run("a").unsolved().summary.status == "stopped"
    graph.invoke({})
    assert statuses == ["running"]


def test_the_list_says_whose_skill_and_whose_verdicts_it_shows():
    for kind in ("saez", "fixed"):
        run_benchmark("easy", "runs/bench", {"planner.kind": kind}, economies=2, name=f"my-{kind}")
    keys = {"workers.kind": "learner", "planner.kind": "search"}
    reproduce("quick", "runs/paper", keys, claims=["workers-settle", "income-fit"])
    with serving() as client:
        listed = text_of(client.get("/"))
    assert "skill 1.00 its best entrant, my-saez; blind: 0" in listed
    assert "paper reproduction finished" in listed
    assert "1 undecided with no model" in listed


def test_every_kind_of_folder_shows_and_looking_changes_and_calls_nothing(endpoint, study):
    run(small("tyranny", endpoint, population__size=3, **FLAT), f"runs/{'<b>one'}")
    stopped(small(endpoint=endpoint, budget__max_calls=2, **FLAT), "runs/deep/no days")
    run(small(population__size=150, workers__groups=90, **FLAT), "runs/groups")
    run_study(study, "runs/study", seeds=1)
    evaluate(small(**FLAT), [30], out="runs/reform")
    run_benchmark("easy", "runs/bench", {"planner.kind": "saez"}, economies=2)
    shutil.copytree(next((ROOT / "tests/fixtures/format-1").rglob("run.json")).parent, "runs/old")
    shutil.copytree("runs/groups", "runs/damaged")
    Path("runs/damaged/record.sqlite").write_bytes(b"junk" * 999)
    Path("runs/half").mkdir()
    Path("runs/half/.creating").touch()
    before, asked = contents(Path("runs")), len(endpoint.requests)
    with serving() as client:
        listed = text_of(client.get("/"))
        for part in ("<b>one finished", "deep/no days stopped", "study study finished 2 of 2 runs"):
            assert part in listed
        assert "skill 1.00" in listed and "flat 50%" in listed
        assert "damaged damaged damaged/record.sqlite is damaged" in listed
        assert "half half-written half was cut off" in listed
        seen, waiting = (
            set(),
            ["/", "/compare?path=groups&path=<b>one&path=bench&path=study&path=reform"],
        )
        while waiting:
            response = client.get(waiting.pop())
            assert text_of(response) and "<b>one" not in response.text
            for link in map(html.unescape, re.findall(r'<a [^>]*href="(/[^"#]*)', response.text)):
                # One page of each kind for each run is enough.
                kind = re.sub(r"\d+", "", link)
                if kind not in seen and not re.search("bench/|study/|reform/", link):
                    seen.add(kind)
                    waiting.append(link)
        assert {"/candidate", "/worker", "/planner", "/calls"} <= {k.split("?")[0] for k in seen}
        assert "100% _of_ <b>|" in text_of(client.get("/?path=study"))
        assert re.search(r"51 to (\d+) of \1", text_of(client.get("/run?path=groups&page=2")))
        assert "is damaged" in client.get("/run?path=damaged").text
    assert contents(Path("runs")) == before and len(endpoint.requests) == asked


def test_calls_are_searched_and_paged(endpoint, monkeypatch):
    monkeypatch.setattr(journal, "BLOCK_CALLS", 7)
    said = 'Café "zebra"\n50% \\'
    endpoint.script = lambda body, number: said if number % 30 == 0 else None
    calls = run(small(endpoint=endpoint, population__size=14, **FLAT), "runs/a").calls

    def found(client, **query):
        links, address = [], httpx.URL("/calls", params={"path": "a"} | query)
        while address:
            page = client.get(address).text
            links += re.findall(r">(Day \d+, \w+ ?\d*)(?:, attempt 2)?</a>", page)
            later = re.search(r'href="([^"]*)" rel="next"', page)
            address = later and html.unescape(later[1])
        return links

    with serving() as client:
        for seconds in (100, 0):
            monkeypatch.setattr(calls_view, "SEARCH_SECONDS", seconds)
            assert len(found(client)) == len(calls) > 100
            assert len(set(found(client, outcome="ok"))) == 14 * 9 + 2
            assert found(client, role="planner") == ["Day 3, planner", "Day 6, planner"]
            assert len(found(client, text='CAFÉ "ZEBRA"', outcome="invalid")) == 4
            assert (
                len(found(client, text="50% \\", day=8))
                == len(calls.query("day == 8 and attempt")) * 2
            )
            assert found(client, text="input_tokens") == []
        second = client.get("/calls?path=a&page=2&all=1")
        assert f"{len(calls)} calls fit" in text_of(second) and 'rel="prev"' in second.text
        assert 'name="day" value="0"' in second.text
        assert "It could not be used" in text_of(
            client.get(
                "/worker?path=a&day=2&id="
                + str(calls.query("day == 2 and attempt")["agent"].iloc[0])
            )
        )


def test_only_its_own_folder_is_served_and_only_to_its_own_pages():
    run(small(days=1, **FLAT), "secret")
    Path("runs").mkdir()
    Path("runs/link").symlink_to(Path("secret").resolve())
    shutil.copytree("secret", "runs/leaky")
    Path("runs/leaky/record.sqlite").unlink()
    Path("runs/leaky/record.sqlite").symlink_to(Path("secret/record.sqlite").resolve())
    shutil.copytree("secret", os.fsdecode(b"runs/caf\xe9"))
    Path("runs/plain").mkdir()
    Path("runs/plain/table.md").symlink_to(Path("secret/run.json").resolve())
    with serving() as client:
        assert "is not UTF-8" in text_of(client.get("/?view=x&self=y&token=1"))
        assert "is no run" in client.get("/compare?path=plain&path=.").text
        for path in ("../secret", str(Path("secret").resolve()), "link", "\0", "x" * 5000):
            assert client.get("/run", params={"path": path}).status_code == 404
        assert "links to a file outside" in client.get("/calls?path=leaky").text
        assert "links to a file outside" in text_of(client.get("/"))
        for path in ("/static/../server.py", "/static/%2e%2e/server.py", "/leaky/run.json"):
            assert client.get(path).status_code == 404
        for header in (
            {"Host": "example.test"},
            {"Host": "localhost.example.test"},
            {"Origin": "null"},
        ):
            assert client.get("/", headers=header).status_code == 403
        assert client.get("/", headers={"Host": "localhost:9"}).status_code == 200
        taken = cli("view", "runs", "--port", client.base_url.port)
        assert taken.exit_code == 2 and "Cannot listen" in taken.stderr
    assert "is not a folder" in cli("view", "nowhere").stderr


def test_a_run_whose_page_nobody_opens_ends_as_usual():
    process = spawn("run", "isoelastic", "--view", "--json", *flags(SMALL | RULES))
    printed, said = process.communicate()
    assert process.returncode == 0 and json.loads(printed)["status"] == "finished"
    with pytest.raises(httpx.ConnectError):
        httpx.get(re.search(r"View: (\S+)", said)[1])
