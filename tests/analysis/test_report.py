import json
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pytest
from helpers import HOSTILE, browser_page, cli, small
from llm_economist.analysis import figures, write_report
from llm_economist.analysis.report.run_page import comparison
from llm_economist.analysis.report.style import line
from llm_economist.graph import InputError, RunStopped, Scenario, run
from scripted import key_of


@contextmanager
def opened(path):
    with browser_page() as (page, requests):
        page.goto(path.resolve().as_uri(), timeout=120_000)
        page.wait_for_function(
            "() => [...document.querySelectorAll('.plot')].every(plot => "
            "plot.querySelector('.main-svg'))"
        )
        yield page
        assert requests == [page.url] and page.locator("img, a").count() == 0


def plotted(page, name):
    return page.locator(f"figure[data-name={name}] .plot").first.evaluate(
        "plot => plot.data.map(trace => trace.y)"
    )


@pytest.mark.slow
def test_the_page_plots_the_record_and_keeps_text_as_text(endpoint):
    pd.DataFrame({"income": [2e4, 5e4, 9e4], "persona": HOSTILE}).to_csv("people.csv", index=False)
    platform = json.dumps({"THOUGHT": HOSTILE, "PLATFORM": HOSTILE, "DELTA": [5] * 7})
    endpoint.script = lambda body, number: platform if key_of(body) == "DELTA" else None
    result = run(
        small("tyranny", endpoint, population__source="people.csv", population__size=3), "a"
    )
    with opened(write_report(result)) as page:
        welfare = plotted(page, "welfare")
        assert (
            welfare[0] == result.days["swf"].tolist()
            and welfare[3] == [result.summary.optimal_swf] * 2
        )
        assert (
            plotted(page, "rates_by_year")[6]
            == result.schedules.query("bracket == 6")["rate"].tolist()
        )
        assert plotted(page, "worker_1")[0] == result.workers.query("worker == 1")["hours"].tolist()
        assert page.locator("q").last.inner_text() == HOSTILE
        with page.expect_download() as download:
            page.locator("figure[data-name=lorenz] button").click()
        assert Path(download.value.path()).read_text().startswith("<svg")


@pytest.mark.slow
def test_several_runs_side_by_side():
    runs = [run(small(), "<a href=x>one"), run(small(tax__baseline="us-2023"), "two")]
    with opened(write_report(runs, "both.html")) as page:
        assert plotted(page, "welfare") == [each.days["swf"].tolist() for each in runs]
        assert page.locator(".legendtext").first.text_content() == "<a href=x>one"
        assert page.locator("table").nth(1).locator("tr").last.inner_text().split() == [
            "tax.baseline",
            "us-2024",
            "us-2023",
        ]
        assert "not comparable" in page.locator(".warnings").first.inner_text()


def test_welfare_is_compared_only_within_one_economy():
    def warnings(name, **keys):
        other = run(small(tax__edges=[0], tax__rates=30, **keys), name)
        return " ".join(
            comparison({"one": one, "other": other}, {"one": {}, "other": {}})["warnings"]
        )

    one = run(small(tax__edges=[0, 50_000], tax__rates=30), "one")
    assert warnings("same").endswith("Compare swf.")
    assert warnings("unlike", economy__eta=1).endswith("welfare is not comparable.")


def test_a_figure_that_does_not_apply_is_left_out():
    plain, full = (
        set(figures(run(small(preset, tax__edges=[0], tax__rates=20), preset)))
        for preset in ("isoelastic", "tyranny")
    )
    assert full - plain == {"bounded_utility", "satisfaction", "vote_shares", "group_utility"}
    assert {"income_fit", "income_qq", "bracket_shares", "utility_change", "winners"} < plain


def test_bracket_shares_are_followed_through_the_complete_years():
    rules = {
        "workers.kind": "rational",
        "planner.kind": "saez",
        "population.size": 50,
        "year_length": 2,
    }
    result = run(Scenario.load("isoelastic", rules | {"days": 7}), "a")
    drawn, last_days = figures(result), result.workers.query("day in (1, 3, 5)")
    for name, column in (("pre_tax_shares", "income"), ("post_tax_shares", "post_tax_income")):
        lowest = (
            100 * (last_days[column] < result.summary.edges[1]).groupby(last_days["day"]).mean()
        )
        assert drawn[name].data[0].x == (0, 1, 2) and list(drawn[name].data[0].y) == pytest.approx(
            lowest.tolist()
        )
        assert sum(trace.y[-1] for trace in drawn[name].data) == pytest.approx(100)
    assert drawn["pre_tax_shares"].data[0].y != drawn["post_tax_shares"].data[0].y
    assert "pre_tax_shares" not in figures(
        run(Scenario.load("isoelastic", rules | {"days": 1}), "b")
    )


def test_a_run_with_no_day_reports_what_it_has(endpoint):
    with pytest.raises(RunStopped):
        run(small(endpoint=endpoint, budget__max_calls=2), "a")
    assert (
        cli("report", "a").exit_code == 0 and "budget is spent" in Path("a/report.html").read_text()
    )
    Path("mine.html").write_text("mine")
    with pytest.raises(InputError, match="would be overwritten"):
        write_report("a", "mine.html")


def test_rounding_errors_are_not_drawn_as_a_trend():
    assert line([0, 1], [0.3, 0.1 + 0.2], "level").y == (0.3, 0.3)
    assert line([0, 1], [0.3, 0.300001], "rising").y == (0.3, 0.300001)
