"""What the pages say is true, as a browser shows it."""

import re
import sqlite3
import threading
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import pytest
from helpers import browser_page, flags, small, spawn, wait_until
from llm_economist.analysis import evaluate, interview, reproduce, run_benchmark, run_study
from llm_economist.analysis.game_score import score_of
from llm_economist.graph import load_run, resume, run
from viewing import serving

pytestmark = pytest.mark.slow
RULES = {"workers__kind": "rational", "planner__kind": "step"}


@contextmanager
def browsing(**options):
    """A page, and a function that opens an address in it and gives its text."""
    with serving() as client, browser_page(requests_may_fail=True, **options) as (page, _):
        page.goto(client.address)

        def shown(address):
            page.goto(f"{client.base_url}{address}")
            return " ".join(page.locator("body").inner_text().split())

        yield page, shown


def test_each_reform_keeps_its_own_figure_while_its_page_updates():
    evaluate(small(**RULES), ["10", "60"], out="runs/e")
    drawn = """[...document.querySelectorAll("figure[data-name=tax]")].map(figure => {
        const own = JSON.parse(figure.querySelector("script").textContent).data[0].y;
        return JSON.stringify(figure.querySelector(".plot")?.data[0].y) === JSON.stringify(own);
    })"""
    with browsing() as (page, shown):
        shown("/?path=e")
        page.evaluate("document.querySelector('[data-live=results]').classList.add('old')")
        Path("runs/e/report.html").touch()
        page.locator(".old").wait_for(state="detached")
        assert page.evaluate(drawn) == [True, True]


def test_the_list_names_models_ties_and_undecided_claims(endpoint):
    for name, change in (("good", 2), ("bad", 20)):
        endpoint.script = lambda *_, change=change: f'{{"DELTA": [{change}]}}'
        keys = {"model.base_url": endpoint.url, "model.name": name}
        endpoint.models = [name]
        run_benchmark("easy", "runs/b", keys, economies=2)
    Path("tie.toml").write_text(
        "seeds = 1\ngrid.workers.history = [1, 2]\n[set]\ndays = 1\nyear_length = 1\n"
        "population.size = 4\nworkers.kind = 'rational'\nplanner.kind = 'fixed'"
    )
    run_study("tie.toml", "runs/s")
    keys = {"workers.kind": "learner", "planner.kind": "search"}
    reproduce("quick", "runs/r", keys, claims=["workers-settle"])
    with browsing() as (page, shown):
        listed = shown("/")
        assert "its best entrant, good (llm)" in listed and "a tie of 2" in listed
        assert "1 undecided" in listed and "held" not in listed
        shown("/?path=b")
        planners = page.locator("table").first.locator("td:first-child").all_inner_texts()
        assert {"good (llm)", "bad (llm)"} <= set(planners)
        shown("/?path=r")
        claimed, _, found, verdict, _ = page.locator(".claims td").all_inner_texts()
        assert "It holds if days_to_settle of 'workers' is below 120" in claimed
        assert "below" not in found and verdict.startswith("undecided")
        shown("/?path=s")
        page.locator("#list td a").first.click()
        page.get_by_role("link", name="Back to the study").click()
        page.get_by_text("This folder holds the study").wait_for()


def test_calls_in_flight_are_not_lost_until_their_run_is_killed(endpoint):
    gate = threading.Event()
    endpoint.script = lambda *_: gate.wait(120) and '{"LABOR": 40}'
    keys = {"model.base_url": endpoint.url, "population.size": 1, "budget.max_calls": 50}
    process = spawn("run", "demo", "--out", "runs/a", *flags(keys))
    try:
        wait_until(lambda: endpoint.requests)
        with browsing() as (_, shown):
            assert "running" in (text := shown("/run?path=a")) and "no reply" not in text
            process.kill()
            process.wait()
            assert "Requests with no reply 1" in shown("/run?path=a")
    finally:
        gate.set()
        process.kill()
        process.communicate()


def test_a_comparison_follows_a_run_that_goes_on():
    for name in "ab":
        run(small(days=2, year_length=1, **RULES), f"runs/{name}")
    with browsing() as (page, shown):
        assert "Days done 2 2" in shown("/compare?path=a&path=b")
        resume("runs/b", {"days": 5})
        page.get_by_role("row", name="Days done 2 5").wait_for()


def test_shocks_damage_and_what_a_run_lacks_are_named():
    shocks = [{"year": 1, "wages": 0.9, "spending": 1500}]
    for name in "ab":
        run(small(days=2, year_length=1, shocks=shocks, **RULES), f"runs/{name}")
    with closing(sqlite3.connect("runs/b/record.sqlite")) as record, record:
        record.execute("UPDATE choices SET hours = x'00' WHERE day = 0")
    with browsing() as (page, shown):
        assert "shock: wages multiplied by 0.9; spending set to 1,500" in shown("/run?path=a")
        shown("/")
        assert page.locator("#list .status").all_inner_texts() == ["finished", "damaged"]
        for address, lacking in (
            ("worker?day=2", "day 2"),
            ("worker?id=99", "worker 99"),
            ("worker?day=x", "day x"),
            ("planner?year=7", "year 7"),
            ("candidate?id=3", "candidate 3"),
        ):
            assert f"This run has no {lacking}." in shown(f"/{address}&path=a")


def test_a_warning_that_one_seed_has_names_it():
    Path("s.toml").write_text(
        "seeds = 4\ngrid.days = [1]\n[set]\nyear_length = 1\npopulation.size = 12\n"
        "population.draw = 'random'\nworkers.kind = 'rational'\nplanner.kind = 'fixed'"
    )
    study = run_study("s.toml", "runs/s")
    by_seed = [load_run(study.path / place).summary.warnings[0] for place in study.runs["run"]]
    seeds = [str(seed) for seed, text in enumerate(by_seed) if text == by_seed[0]]
    with browsing() as (_, shown):
        assert len(seeds) < 4 and f" {', '.join(seeds)}: {by_seed[0]}" in shown("/?path=s")


def test_interviews_are_listed_and_searched_with_the_calls(endpoint):
    result = run(small(days=1, year_length=1, model__base_url=endpoint.url), "runs/a")
    endpoint.script = lambda *_: '{"ANSWER": "For my aquarium."}'
    interview(result, "Why do you work?", worker=1)
    with browsing() as (page, shown):
        assert "interview 1" in shown("/calls?path=a")
        assert "1 call fits" in shown("/calls?path=a&text=aquarium")
        page.get_by_role("link", name="interview 1").click()
        page.locator("#interviews").get_by_text("For my aquarium.").wait_for()


def test_on_a_phone_figures_let_the_page_scroll_and_every_cell_has_its_label():
    run(small(**RULES), "runs/a")
    phone = {"viewport": {"width": 375, "height": 700}, "has_touch": True, "is_mobile": True}
    with browsing(**phone) as (page, shown):
        shown("/run?path=a")
        page.locator(".plot svg").first.wait_for()
        assert page.evaluate("document.querySelector('.plot').layout.dragmode") is False
        assert not page.locator(".cards td:not(:first-child, [data-label])").count()
        assert page.evaluate("document.documentElement.scrollWidth") <= 375


@contextmanager
def playing(**keys):
    """The first move of a game of two, in a run of one's own scenario."""
    keys = {"planner.kind": "human", "workers.kind": "rational", "year_length": 1, "days": 3} | {
        key.replace("__", "."): value for key, value in keys.items()
    }
    process = spawn(
        "run", "isoelastic", "--view", "--out", "a", *flags({"population.size": 30} | keys)
    )
    try:
        with browser_page(requests_may_fail=True) as (page, _):
            page.goto(process.stderr.readline().removeprefix("View: ").strip())
            page.get_by_role("heading", name="Move 1 of").wait_for()
            yield page
    finally:
        process.terminate()
        process.communicate()


def move(page, number, rate):
    page.get_by_role("heading", name=f"Move {number} of").wait_for()
    for field in page.locator("[name=rate]").all():
        field.fill(str(rate))
    page.get_by_role("button", name="Set these rates").click()


def test_a_bounded_game_is_scored_by_its_welfare_from_its_true_start():
    with playing(economy__utility="bounded") as page:
        page.locator("[name=rate]").first.fill("31")
        page.locator("[name=rate]").first.press("Enter")
        move(page, 1, 38)
        page.get_by_role("heading", name="Move 2 of").wait_for()
        earned = page.locator(".slips tr td:first-child:not([colspan])").all_inner_texts()
        move(page, 2, 45)
        page.locator("#standings").wait_for()
        text = page.locator("main").inner_text()
    result = load_run("a")
    assert result.schedules.query("year == 1")["rate"].tolist() == [38] * 3
    last_year = {f"${income:,.0f}" for income in result.workers.query("day == 1")["income"]}
    assert earned and set(earned) <= last_year
    law, best = result.summary.baseline_swf, result.summary.optimal_swf
    first, _, last = (result.days["swf"] - law) / (best - law)
    assert f"Your score is {last:.1%}" in text and f"starting rates score {first:.1%}" in text


def test_a_game_states_its_spending_a_deficit_to_come_and_the_winners_promise():
    elections = {"enabled": True, "binding": False, "candidate_kind": "rational"}
    keys = {f"elections__{name}": value for name, value in elections.items()}
    with playing(economy__spending=6000, **keys) as page:
        assert "The first $6,000 of tax a head pays for public" in page.locator("main").inner_text()
        assert not page.locator("#slips .warnings").count()
        for field in page.locator("[name=rate]").all():
            field.fill("0")
        page.locator("#slips").get_by_text("would leave a deficit of $180,000").wait_for()
        assert re.search(r"promised the rates \d", page.locator("#promise").inner_text())


def test_each_game_has_its_own_draft_its_own_economy_and_one_score():
    with browsing() as (page, shown):

        def start(level):
            shown(f"/play?level={level}&economy=5")
            page.get_by_role("button", name="Start").click()
            page.get_by_role("heading", name="Move 1 of").wait_for()
            return load_run(next(Path("runs").glob(f"game-{level}-*")))

        hard = start("hard")
        page.locator("[name=rate]").first.fill("47")
        expert = start("expert")
        assert page.locator("[name=rate]").first.input_value() == "40"
        assert not np.isclose(
            hard.scenario.economy.elasticity, expert.scenario.economy.elasticity
        ).any()
        for number in range(1, 17):
            move(page, number, 40 + number)
        score = page.locator(".verdict-line b").inner_text()
        assert score == f"{score_of(load_run(expert.path)):.1%}"
        said = re.findall(
            r"Share of the possible gain (\S+)", shown(f"/run?path={expert.path.name}")
        )
        assert said == [score, score]
