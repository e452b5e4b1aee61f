"""The default pack gives facts and no advice, and a run on a pack that names the answer says so."""

import json
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import SMALL, cli, flags, small, write_pack
from llm_economist.analysis import preview, run_study, write_report
from llm_economist.analysis.controls import controls
from llm_economist.graph import Scenario, build_graph, fork, run
from scripted import key_of, schema_of


def masked(text):
    """Signs stay, since they would tell the direction."""
    return re.sub(r"\d+(\.\d+)?", "#", text)


def prompts_when_all_move(endpoint, pack, sign, preset, **keys):
    """Workers change their hours, and planners and candidates the rates, a little each time and
    always one way.
    """

    def script(body, number):
        key, asked = (
            key_of(body),
            sum(each["messages"][0] == body["messages"][0] for each in endpoint.requests),
        )
        if key == "LABOR":
            return json.dumps({key: 40 + sign * (1 + (asked - 1) // 3)})
        if key == "tools":
            return None
        return json.dumps(
            {"DELTA": [4 * sign] * 3, "PLATFORM": "Vote for me", "VOTE": 1, "SATISFIED": True}
        )

    endpoint.script = script
    endpoint.requests.clear()
    keys |= {
        "population__size": 3,
        "days": 15,
        "planner__explore_years": 2,
        "workers__explore_days": 2,
    }
    calls = run(small(preset, endpoint, prompts__pack=pack, **keys), f"{pack}{sign}").calls.query(
        "round == 0"
    )
    return calls.assign(prompt=calls["prompt"].map(masked))[["day", "role", "agent", "prompt"]]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "keys"),
    [
        ("isoelastic", {"economy__utility": "bounded"}),
        ("isoelastic", {"planner__kind": "analyst", "prompts__reasoning": True}),
        ("democratic", {"elections__binding": False}),
    ],
)
def test_masked_prompts_do_not_depend_on_the_direction_of_the_history(endpoint, preset, keys):
    up, down = (
        prompts_when_all_move(endpoint, "default", sign, preset, **keys) for sign in (1, -1)
    )
    pd.testing.assert_frame_equal(up, down)
    up, down = (prompts_when_all_move(endpoint, "guided", sign, preset, **keys) for sign in (1, -1))
    assert not up.equals(down)


@pytest.mark.parametrize("rate", [0, 70])
def test_the_copiers_workers_beat_fixed_ones_only_when_guided(rate):
    def regret(kind, pack):
        keys = {
            "days": 24,
            "year_length": 24,
            "tax__rates": rate,
            "tax__edges": [0],
            "planner__kind": "fixed",
        }
        return run(
            small(**keys, workers__kind=kind, prompts__pack=pack), f"{kind}-{pack}"
        ).summary.worker_regret

    fixed = regret("fixed", "default")
    assert regret("copier", "default") >= fixed > 5 * regret("copier", "guided")


def test_the_copier_plans_well_only_when_guided():
    keys = {
        "workers.kind": "rational",
        "planner.kind": "copier",
        "planner.explore_years": 6,
        "days": 8,
        "year_length": 1,
    }
    default, guided = (
        run(Scenario.load("isoelastic", keys | {"prompts.pack": pack}), pack).summary
        for pack in ("default", "guided")
    )
    assert default.share_of_gain < 0 and guided.share_of_gain > 0.9 and guided.calls == 0


def table_after(prompt, heading):
    lines = prompt.partition(heading)[2].partition("\n\n")[0].splitlines()[2:]
    return [[cell.strip("$% ") for cell in line.split("|")] for line in lines]


def test_the_planners_tables_are_the_records(endpoint):
    result = run(
        small(
            endpoint=endpoint, workers__kind="rational", population__size=60, days=9, year_length=1
        ),
        "a",
    )
    prompt = result.calls["prompt"].iloc[-1]
    years = table_after(prompt, "The years so far")
    assert [row[2:] for row in years] == [
        [f"{day.swf:.6g}", f"{day.revenue:.0f}", f"{day.rebate:.0f}"]
        for day in result.days[:8].itertuples()
    ]
    before, now = (result.workers.query(f"day == {day}").reset_index() for day in (6, 7))
    middle = now["income"].between(90_000, 160_000, "left")
    taxed, weight = now["income"].clip(90_000, 160_000) - 90_000, now["welfare_weight"]
    facts = [
        middle.sum(),
        now["income"][middle].sum(),
        100 * weight[middle].sum() / weight.sum(),
        taxed.sum(),
    ]
    shown = list(map(float, table_after(prompt, "The brackets now")[1][2:]))
    assert shown[:4] == pytest.approx(facts, rel=1e-5, abs=0.05)
    assert shown[4] == pytest.approx(weight @ taxed / taxed.sum() / weight.mean(), rel=0.01)
    was = before["income"].between(90_000, 160_000, "left")
    answered = list(map(float, table_after(prompt, "last changed in year 7")[1][3:]))
    assert answered == pytest.approx(
        [was.sum(), before["income"][was].sum(), now["income"][was].sum()], abs=1
    )


def test_the_table_of_years_is_bounded_and_keeps_the_best():
    @dataclass
    class Wandering:
        seen: object = None

        async def act(self, seen, memory, rng):
            self.seen = seen
            return [20 if seen.year < 3 else -0.5] * 3, memory

    planner = Wandering()
    build_graph(
        small(workers__kind="rational", days=70, year_length=1), agents={"planner": planner}
    ).invoke({})
    years = [each.year for each in planner.seen.history]
    assert (
        len(years) == 40
        and years[-39:] == list(range(30, 69))
        and planner.seen.best[0].year == years[0] < 29
    )


@pytest.mark.parametrize("eta", [0, 1, 3])
def test_a_workers_days_can_be_told_apart(eta):
    prompt = preview("worker", small(economy__eta=eta, year_length=20), day=5, worker=1).user
    days = dict(re.findall(r" ([\d.]+):(-?[\d.]+)", prompt))
    assert len(set(days.values())) == len(days) > 3


def test_a_worker_sees_its_wage_and_the_nearest_brackets():
    Path("people.csv").write_text("income\n120000\n")
    prompt = preview(
        "worker", small("bounded", population__source="people.csv", population__size=1)
    ).user
    assert (
        "earns you $3000 a year" in prompt
        and "22% from $47150, 24% from $100525, 32% from $191950." in prompt
    )


def test_a_pack_sizes_the_thought(endpoint):
    Path(write_pack(Path("long")), "pack.toml").write_text("thought_length = 3000")
    endpoint.script = lambda body, number: json.dumps({"THOUGHT": "x" * 2900, "LABOR": 30})
    result = run(
        small(endpoint=endpoint, days=1, prompts__pack="long", prompts__reasoning=True), "a"
    )
    assert schema_of(endpoint.requests[0])["properties"]["THOUGHT"]["maxLength"] == 3000
    assert set(result.calls["reasoning"].str.len()) == {2900}


@pytest.mark.slow
def test_a_guided_run_says_so_everywhere(endpoint):
    Path(write_pack(Path("mine"), worker="Choose 30 hours."), "pack.toml").write_text(
        "guided = true"
    )
    for pack in ("guided", "mine", "default", "paper"):
        done = cli(
            "run",
            "isoelastic",
            "--out",
            f"{pack}-run",
            "--base-url",
            endpoint.url,
            "--prompts",
            pack,
            *flags(SMALL),
        )
        said = [
            any(
                "was guided" in text
                for text in json.loads(Path(f"{pack}-run/summary.json").read_text())["warnings"]
            ),
            bool(re.search("Prompts +guided", done.stdout)),
            "was guided" in Path(f"{pack}-run/report.html").read_text(),
        ]
        assert said == [pack in ("guided", "mine")] * 3 and "Control planner: copier" in done.stdout
    assert not run(small("demo"), "no-prompts").summary.guided
    assert not fork("guided-run", 0, "afresh", {"prompts.pack": "default"}).summary.guided


def test_a_studys_table_marks_guided_cells_and_shows_controls(study):
    Path(study).write_text(Path(study).read_text() + "set.prompts.pack = 'guided'\n")
    found = run_study(study, "s", seeds=1)
    plain, guided = (dict(zip(found.headline[0], row, strict=True)) for row in found.headline[1:])
    assert (plain["prompts"], guided["prompts"]) == ("", "guided") and "| guided |" in Path(
        "s/table.md"
    ).read_text()
    assert (
        found.table.groupby("cell")["guided"].all().tolist()
        == found.runs["guided"].tolist()
        == [False, True]
    )
    assert (
        "constant step" in plain["controls of share_of_gain"]
        and "copier" in plain["controls of worker_regret"]
    )


@pytest.mark.slow
@pytest.mark.parametrize("pack", ["default", "guided"])
def test_a_runs_controls_are_what_those_agents_score(endpoint, pack):
    keys = {"prompts__pack": pack, "planner__explore_years": 1}
    result = run(small(endpoint=endpoint, **keys), "a")
    found = controls(result)
    for name, own in (
        ("flat 50%", {"planner__kind": "fixed", "tax__rates": 50}),
        ("constant step", {"planner__kind": "step"}),
        ("copier", {"planner__kind": "copier"}),
    ):
        summary = run(small(**keys, **own, workers__kind="rational"), name).summary
        assert found["share_of_gain"][name] == pytest.approx(summary.share_of_gain)

    class SameRates:
        async def act(self, seen, memory, rng):
            return np.subtract(
                result.schedules.query(f"year == {seen.year}")["rate"].tolist(), seen.schedule.rates
            ), memory

    for name, kind in (("fixed hours", "fixed"), ("copier", "copier")):
        summary = run(
            small(**keys, workers__kind=kind), f"{kind}-workers", agents={"planner": SameRates()}
        ).summary
        assert found["worker_regret"][name] == pytest.approx(summary.worker_regret)
    assert (
        controls(run(small(), "rules")) == {}
        and "Control workers: copier" in write_report(result).read_text()
    )


def test_a_forks_controls_start_at_the_fork(endpoint):
    keys = {"workers__kind": "rational", "year_length": 1}
    run(small(endpoint=endpoint, **keys, planner__kind="step", days=5), "a")
    found = controls(fork("a", 4, "b", {"planner.kind": "llm"}))["share_of_gain"]
    for name, rate in (("constant step", 40), ("copier", 45)):
        summary = run(small(**keys, planner__kind="fixed", tax__rates=rate), name).summary
        assert found[name] == pytest.approx(summary.share_of_gain)
    assert not controls(fork("a", 4, "c", {"planner.kind": "llm", "tax.rates": 9}))["share_of_gain"]


def test_a_template_that_fails_only_for_the_copier_spoils_no_report(endpoint):
    text = "{% set rate = brackets[0].rate %}{{ rate / (100 - rate) }}\n{{ rate }}"
    endpoint.script = lambda body, number: '{"DELTA": [1, 1, 1]}'
    keys = {"workers__kind": "rational", "year_length": 1}
    result = run(
        small(endpoint=endpoint, **keys, prompts__pack=write_pack(Path("mine"), planner=text)), "a"
    )
    assert list(controls(result)["share_of_gain"]) == ["flat 50%", "constant step"]
    assert "constant step" in write_report(result).read_text()


def test_a_pack_that_rewrites_only_the_economy_is_heard():
    scenario = small(
        prompts__pack=write_pack(Path("mine"), _economy="My own facts: {{ swf|number }}.")
    )
    for role in ("planner", "analyst", "candidate"):
        prompt = preview(role, scenario)
        assert "My own facts" in prompt.user and "weight" not in prompt.user
