"""Playing the planner in the viewer."""

import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import pytest
from helpers import HOSTILE, browser_page, cli, flags, spawn, wait_until
from llm_economist.graph import load_run, replay
from viewing import serving, text_of

pytestmark = pytest.mark.slow
NOTE = f"a | b | $12345 {HOSTILE}"


def play_through(client, game, rates, moves):
    for move in moves:
        wait_until(lambda move=move: f"Move {move} of" in client.get(game).text)
        moved = client.post(str(game).replace("/play", "/move"), data={"turn": move, "rate": rates})
        assert moved.status_code == 200
    wait_until(lambda: "Your score is <b>" in client.get(game).text)
    return text_of(client.get(game))


def test_a_player_in_a_browser_is_offered_only_the_moves_that_count():
    keys = {"planner.kind": "human", "workers.kind": "rational", "year_length": 3, "days": 14}
    process = spawn(
        "run", "isoelastic", "--view", "--out", "a", *flags(keys | {"population.size": 20})
    )
    try:
        address = process.stderr.readline().removeprefix("View: ").strip()
        with browser_page(color_scheme="dark") as (page, _):
            page.goto(address)
            for move, rate in enumerate((40, 55.5, 50), 1):
                page.get_by_role("heading", name=f"Move {move} of 3").wait_for()
                assert page.locator(".typed").all_inner_texts() == [NOTE] * (move > 1)
                assert page.locator("figure").count() == 2 * (move > 1)
                for field in page.locator("[name=rate]").all():
                    field.fill(str(rate))
                page.get_by_label("Notes").fill(NOTE)
                page.get_by_role("button", name="Set these rates").press("Enter")
            page.locator("#standings").wait_for()
            rows = [
                each.inner_text().split("\t") for each in page.locator("#standings tr").all()[1:]
            ]
            said = page.locator(".verdict-line").inner_text()
    finally:
        process.terminate()
        process.communicate()
    result = load_run("a")
    assert result.schedules.query("bracket == 0")["rate"].tolist() == [20, 40, 55.5, 50, 50]
    assert rows[0] == ["You", f"{result.summary.share_of_gain:.1%}", "50, 50, 50"]
    assert float(rows[2][1][:-1]) > 90 and rows[3][:2] == ["The best rates", "100.0%"]
    assert f"won {result.summary.share_of_gain:.0%} of the welfare" in said
    assert replay("a").identical


def test_a_double_click_a_reload_and_a_restart_lose_nothing():
    Path("runs").mkdir()
    viewer = spawn("view", "runs", "--port", 0)
    address = viewer.stdout.readline().strip()
    twice = """form => Promise.all([1, 2].map(async () => {
        const body = new URLSearchParams(new FormData(form));
        const response = await fetch(form.action, {method: "POST", body});
        return [response.status, response.url];
    }))"""
    try:
        with browser_page(requests_may_fail=True) as (page, _):
            page.goto(address)
            page.get_by_role("link", name="Play", exact=True).click()
            page.get_by_label("Your name").fill("<b>A</b>")
            page.get_by_label("Level").select_option("easy")
            first, second = page.locator("form").evaluate(twice)
            assert first == second and len(list(Path("runs").iterdir())) == 1
            page.get_by_role("button", name="Start").dblclick()
            page.get_by_role("heading", name="Move 1 of 8").wait_for()
            assert page.locator("#player").inner_text().startswith("<b>A</b> on easy, economy")
            before = page.locator("#slips").inner_text()
            for _ in range(5):
                page.get_by_role("slider").press("ArrowRight")
            page.wait_for_function("was => slips.innerText != was", arg=before)
            assert [status for status, _ in page.locator("form.move").evaluate(twice)] == [200, 200]
            page.get_by_role("heading", name="Move 2 of 8").wait_for()
            page.locator("[name=rate]").fill("52")
            page.reload()
            assert page.locator("[name=rate]").input_value() == "52"
            viewer.kill()
            viewer.communicate()
            page.get_by_text("The viewer does not answer").wait_for()
            viewer = spawn("view", "runs", "--port", httpx.URL(address).port)
            viewer.stdout.readline()
            page.reload()
            page.get_by_role("button", name="Set these rates").dblclick()
            page.get_by_role("heading", name="Move 3 of 8").wait_for()
    finally:
        viewer.kill()
        viewer.communicate()
    [game] = Path("runs").iterdir()
    assert load_run(game).schedules["rate"].tolist() == [40, 45, 52]


def test_ten_who_start_at_once_have_a_game_each_and_see_each_other_at_the_end():
    with serving() as client, ThreadPoolExecutor(10) as threads:
        client.get(client.address)
        forms = [{"level": "easy", "economy": 7, "name": f"P{i // 2}"} for i in range(10)]
        games = [each.url for each in threads.map(lambda f: client.post("/start", data=f), forms)]
        assert len(set(map(str, games))) == 10
        listed = text_of(client.get("/"))
        assert all(listed.count(f"P{i} on easy, economy 7") == 2 for i in range(5))
        ends = list(
            threads.map(
                lambda i: play_through(client, games[i], 60 - 4 * i, range(1, 9)), range(10)
            )
        )
        scores = [re.search(r"Your score is (\S+) ", end)[1] for end in ends]
        end = text_of(client.get(games[0])).partition("finished this economy")[2]
        assert f"P0 (you) {scores[0]}" in end and f"P4 {scores[9]}" in end
        assert any("worse than leaving current law alone" in each for each in ends)


@pytest.mark.parametrize(
    "level, brackets, moves", [("medium", 3, 8), ("hard", 5, 8), ("expert", 5, 16)]
)
def test_the_answer_is_on_no_page_until_the_end(level, brackets, moves):
    with serving() as client, browser_page(requests_may_fail=True) as (page, _):
        client.get(client.address)
        game = client.post("/start", data={"level": level, "economy": 3}).url
        client.post(str(game).replace("/play", "/move"), data={"turn": 1, "rate": [50] * brackets})
        wait_until(lambda: "Move 2 of" in client.get(game).text)
        path = game.params["path"]
        result = load_run(Path("runs", path))
        secrets = [f"{each:g}" for each in result.scenario.economy.elasticity]
        secrets += [f"{result.summary.share_of_gain:.1%}", "est response", "Best found", "Shock"]
        for view in ("", "play", "run", "worker", "planner", "candidate", "calls", "compare"):
            page.goto(
                f"{client.base_url}/{view}"
                + f"?path={path}&path=." * (view == "compare")
                + f"?path={path}" * (view not in ("", "compare"))
            )
            content = re.sub(r'<script type="application/json">.*?</script>', "", page.content())
            assert [
                each for each in secrets if re.search(rf"(?<![\d.]){re.escape(each)}", content)
            ] == [], view
            assert not page.locator("[data-name=schedules], [data-name=hours]").count()
        end = play_through(client, game, [50] * brackets, range(2, moves + 1))
        assert "What was hidden" in end and ("from year" in end) == (level == "expert")
        score = re.search(r"Your score is (\S+) ", end)[1]
        assert f"days {score}" in text_of(client.get("/"))
        assert "Best found" in client.get(f"/run?path={path}").text


def test_a_move_needs_the_token_and_rates_that_are_allowed():
    with serving(has_token=False) as client:
        start = {"level": "easy", "economy": 7}
        assert client.post("/start", data=start).status_code == 403
        client.get("/?token=wrong")
        assert client.post("/start", data=start).status_code == 403
        client.get(client.address)
        foreign = {"Origin": "http://127.0.0.1:1"}
        assert client.post("/start", data=start, headers=foreign).status_code == 403
        assert "whole number" in client.post("/start", data=start | {"economy": "1e99"}).text
        assert not list(Path("runs").iterdir())
        game = client.post("/start", data=start).url
        action = str(game).replace("/play", "/move")
        assert httpx.post(action, data={"turn": 1, "rate": 45}).status_code == 403
        assert "must be a number" in client.post(action, data={"turn": 1, "rate": "nan"}).text
        assert "at most 20 points" in client.post(action, data={"turn": 1, "rate": 99}).text
        assert "That move is over" in client.post(action, data={"turn": 5, "rate": 45}).text
        assert client.post(action, data={"turn": 1, "rate": 45}).status_code == 200
        assert "That move is over" in client.post(action, data={"turn": 1, "rate": 46}).text
        assert client.post(str(game).replace("/play", "/go-on")).status_code == 200
        play_through(client, game, 45, range(2, 9))


def test_a_person_who_would_never_be_asked_is_told_at_the_start():
    keys = {"planner.kind": "human", "workers.kind": "rational", "days": 2, "year_length": 1}
    done = cli("run", "democratic", *flags(keys | {"population.size": 5}))
    assert done.stderr.index("never be asked") < done.stderr.index("Year 0")
