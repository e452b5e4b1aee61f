"""The viewer's pages say what the tables say, and what is so."""

import json
import os
import re
import shutil
import signal
import subprocess
from pathlib import Path

import httpx
import pandas as pd
import pytest
from helpers import HOSTILE, SMALL, browser_page, flags, small, spawn, stopped, wait_until
from llm_economist.analysis import evaluate, export, formatting, interview, run_study
from llm_economist.analysis.execution import reports
from llm_economist.graph import load_run, resume, run
from scripted import HANG, key_of
from viewing import serving, text_of

pytestmark = pytest.mark.slow
FLAT = {"tax__edges": [0], "tax__rates": 20}


def rows_of(table):
    return [[c.strip() for c in row.inner_text().split("\t")] for row in table.locator("tr").all()]


def test_the_figures_of_a_bounded_run_with_a_runoff_are_those_of_the_export(endpoint):
    keys = {"economy__utility": "bounded", "population__size": 9, "days": 12, "year_length": 2}
    run(small("democratic", endpoint, population__non_workers=0.2, **keys), "runs/a")
    export("runs/a", "out")
    workers, elections, ballots, days = (
        pd.read_csv(f"out/{name}.csv") for name in ("workers", "elections", "ballots", "days")
    )
    with serving() as client, browser_page() as (page, _):
        page.goto(client.address)
        for row in workers[~workers["satisfied"]].head(3).itertuples():
            page.goto(f"{client.base_url}/worker?path=a&id={row.worker}&day={row.day}")
            shown = {name: value for name, value, _ in rows_of(page.locator("table").first)[1:]}
            assert shown["Utility"] == formatting.number(row.utility)
            assert shown["Penalty"] == formatting.number(row.isoelastic_utility - row.utility)
            assert (shown["Income"], shown["Tax"]) == (f"${row.income:,.0f}", f"${row.tax:,.0f}")
        runoff = elections[elections["rounds"] == 2].iloc[0]
        page.goto(f"{client.base_url}/planner?path=a&year={runoff['year']}")
        header, *stood = rows_of(page.locator("table.prose"))
        [won] = [dict(zip(header, row, strict=False)) for row in stood if "won" in row[0]]
        first = ballots[(ballots["year"] == runoff["year"]) & (ballots["round"] == 0)]
        assert won["First round"] == f"{(first['candidate'] == runoff['winner']).mean():.1%}"
        assert won["Runoff"] == f"{runoff['share']:.1%}"
        page.goto(f"{client.base_url}/run?path=a")
        years = rows_of(page.locator("[data-live=years] table"))[1:-1]
        assert [(row[2].split(",")[0], row[3]) for row in reversed(years)] == [
            (f"Candidate {each.winner}", f"{each.share:.1%}") for each in elections.itertuples()
        ]
        plot = page.locator("[data-name=welfare] .plot")
        page.wait_for_function("plot => plot.data", arg=plot.element_handle())
        assert plot.evaluate("p => p.data[0].y") == pytest.approx(days["swf"].tolist())
        share = formatting.percent(load_run("runs/a").summary.share_of_gain)
        page.locator(".tiles > div").first.get_by_text(share, exact=True).wait_for()


def test_the_page_outlives_a_killed_run_and_never_claims_what_it_does_not_know(endpoint):
    endpoint.script = lambda body, number: HANG if number > 12 else None
    keys = SMALL | {"model.input_price": 1e4, "model.output_price": 1e4, "budget.max_cost": 99}
    process = spawn(
        "run", "isoelastic", "--view", "--out", "a", "--base-url", endpoint.url, *flags(keys)
    )
    address = process.stderr.readline().removeprefix("View: ").strip()
    viewer = int(Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()[0])
    try:
        with browser_page(requests_may_fail=True) as (page, _):
            page.goto(address)
            page.get_by_text("No day has ended for").wait_for(timeout=90_000)
            page.route("**/run?*", lambda route: route.abort())
            page.locator("h1").get_by_text("unknown").wait_for()
            assert "Time left" not in page.inner_text("main")
            page.unroute("**/run?*")
            page.locator("h1 .running").wait_for()
            process.kill()
            process.communicate()
            page.locator("h1 .stopped").wait_for()
            assert len(re.findall(r"\bCost\b", page.inner_text("main"))) == 1
            Path("a").rename("b")
            page.get_by_text("This page is out of date").wait_for()
    finally:
        process.kill()
        os.kill(viewer, signal.SIGTERM)


def test_a_slow_page_still_gets_the_end_of_its_run(endpoint):
    keys = SMALL | {"tax.edges": [0], "tax.rates": 20}
    endpoint.delay = 0.2
    process = spawn(
        "run", "isoelastic", "--view", "--out", "a", "--base-url", endpoint.url, *flags(keys)
    )
    try:
        address = process.stderr.readline().removeprefix("View: ").strip()
        httpx.get(address)  # and no page is asked for until the run is over
        wait_until(Path("a/report.html").exists)
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(3)
        assert "finished" in httpx.get(address, follow_redirects=True).text
    finally:
        process.terminate()
        process.communicate()


def test_the_list_tells_damage_scores_so_far_and_cells(endpoint, study):
    run(small(**FLAT), "runs/whole")
    for name in ("population.parquet", "summary.json"):
        file = shutil.copytree(Path("runs/whole"), Path("runs", name)) / name
        file.write_bytes(file.read_bytes()[:100])
    stopped(small(endpoint=endpoint, budget__max_calls=35, **FLAT), "runs/cut")
    Path("runs/cut/summary.json").unlink()
    found = run_study(study, "runs/study", {"model.input_price": 1e3})
    Path("runs/study/cold/seed-1/record.sqlite").write_bytes(b"junk" * 999)
    with serving() as client:
        wait_until(lambda: "so far" in client.get("/").text)
        listed = text_of(client.get("/"))
        assert "population.parquet damaged" in listed and "summary.json damaged" in listed
        assert f"{formatting.percent(load_run('runs/cut').summary.share_of_gain)} so far" in listed
        assert (
            "1 damaged run: cold/seed-1 finished 4 of 4 runs" in listed
            and "its best cell" in listed
        )
        assert f" {formatting.number(found.runs['cost'].sum())} " in listed
        assert "cold, seed 0 finished" in text_of(client.get("/run?path=study/cold/seed-0"))


def test_an_experiments_page_is_its_report_and_runs_nothing_of_it():
    evaluate(small(**FLAT, economy__elasticity=0.3), [30, 45], seeds=2, out="runs/e")
    report = Path("runs/e/report.html")
    words = text_of(httpx.Response(200, text=report.read_text()))
    forged = f'{HOSTILE}<script>window.hit=1</script><form action="/start"></form></main>'
    with serving() as client, browser_page(viewport={"width": 360, "height": 700}) as (page, _):
        page.goto(client.address)
        shown = text_of(client.get("/?path=e"))
        assert words.partition("Each schedule ran")[2] in shown
        assert "take-home pay is 0.3" in shown and "Revenue, $" in shown and "2 seeds" in shown
        page.goto(f"{client.base_url}/?path=e")
        page.wait_for_selector("[data-name=revenue] .plot svg")
        first_reform = page.locator("table th").nth(2).bounding_box()
        assert first_reform["x"] + first_reform["width"] <= 360
        report.write_text(report.read_text().replace("</main>", f"<p>Newer.</p>{forged}", 1))
        page.get_by_text("Newer.").wait_for()
        page.reload()
        assert page.evaluate("window.hit") is None and page.locator("form").count() == 1


def test_a_studys_report_is_written_while_its_runs_go_on(endpoint, study, monkeypatch):
    monkeypatch.setattr(reports, "REPORT_SECONDS", 0)
    seen = []

    def on_end(result):
        if result.out.parts[-2:] == ("cold", "seed-0"):
            wait_until(Path("s/report.html").exists)
            seen.append(Path("s/report.html").read_text())

    assert run_study(study, "s", on_end=on_end).unfinished.empty
    assert "It is not finished: 3 runs to go" in seen[0]
    assert "not finished" not in Path("s/report.html").read_text()


def test_runs_of_two_sizes_are_compared_a_head_with_their_status(endpoint):
    small_run = run(small(population__size=8, **FLAT), "runs/a")
    stopped(small(endpoint=endpoint, population__size=40, budget__max_calls=130, **FLAT), "runs/b")
    with serving() as client:
        page = client.get("/compare?path=a&path=b")
    assert "Status finished stopped" in text_of(page)
    assert f"Welfare a head {formatting.number(small_run.summary.swf / 8)}" in text_of(page)
    drawn = json.loads(re.search(r'application/json">(.*?)</script>', page.text)[1])
    assert drawn["data"][0]["y"] == pytest.approx((small_run.days["swf"] / 8).tolist())


def test_words_shocks_interviews_and_new_settings_show(endpoint):
    def script(body, number):
        if key_of(body) == "DELTA":
            return json.dumps({"NOTES": "un café", "MESSAGE": HOSTILE, "DELTA": [5]})

    endpoint.script = script
    shocks = [{"year": 2, "wages": 0.5, "news": "A slump."}]
    run(small(endpoint=endpoint, planner__announces=True, shocks=shocks, **FLAT), "runs/a")
    [answer] = interview("runs/a", "Why so?", worker=1, day=7).answers["answer"]
    with serving() as client, browser_page() as (page, _):
        page.goto(client.address)
        for view in ("worker?id=1&day=7", "planner?year=2"):
            response = client.get(f"/{view}&path=a")
            assert HOSTILE in text_of(response) and HOSTILE not in response.text
            assert "News: A slump." in text_of(response) and '"Shock"' in response.text
        assert f"Why so? {answer}" in text_of(client.get("/worker?path=a&id=1&day=7"))
        assert "Why so?" not in text_of(client.get("/worker?path=a&id=1&day=6"))
        assert "2 calls fit" in text_of(client.get("/calls?path=a&text=CAFÉ"))
        page.goto(f"{client.base_url}/run?path=a")
        page.get_by_text("All settings").click()
        resume("runs/a", {"days": 10})
        page.locator("[data-live=settings]").get_by_role("row", name="days 10").wait_for()
