import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import RULES, SMALL, cli, flags, small
from llm_economist.analysis import estimate, evaluate, export, solve, write_report
from llm_economist.analysis.formatting import with_interval
from llm_economist.graph import InputError, Stop, run
from scipy.stats import ttest_rel

RATIONAL = {"workers__kind": "rational", "year_length": 1, "population__size": 40}


@pytest.mark.slow
def test_differences_are_paired_over_seeds():
    Path("reform.csv").write_text("from,rate\n0,0\n20000,45\n")
    scenario = small(**RATIONAL)
    found = evaluate(
        scenario,
        ["us-2023", "reform.csv", [30, 40, 50], "saez", "grid", "optimal"],
        seeds=3,
        out="e",
    )
    swf = found.runs.pivot(index="seed", columns="schedule", values="swf")
    solved = solve(scenario)
    assert swf.loc[0, ["baseline", "saez", "optimal"]].tolist() == pytest.approx(
        [solved.baseline.swf, solved.saez.swf, solved.optimal.swf]
    )
    row = found.table.query("schedule == 'reform.csv' and measure == 'swf'").iloc[0]
    expected = ttest_rel(swf["reform.csv"], swf["baseline"]).confidence_interval()
    assert (row["difference_low"], row["difference_high"]) == pytest.approx(tuple(expected))
    gains = found.deciles.query("schedule == 'optimal' and measure == 'utility'")[
        "difference"
    ].to_numpy()
    assert len(gains) == 10 and gains[0] > 0 > gains[-1]
    assert found.varied == "Between seeds, the population varied."


@pytest.mark.slow
def test_saez_and_grid_around_a_run_use_its_workers_and_schedule():
    parent = run(small(**RATIONAL, days=3, tax__edges=[0]), "parent")
    found = evaluate(
        small(year_length=1, population__size=40, tax__edges=[0]),
        ["parent", "saez", "grid"],
        around=parent,
        out="e",
    )
    rates = found.runs.set_index("schedule")["rates"]
    assert rates["parent"] == parent.summary.rates
    assert rates["saez"][0] == pytest.approx(solve(parent.scenario).saez.rates[0], abs=0.1)
    assert abs(rates["grid"][0] - rates["parent"][0]) in (0, 5, 10)
    assert found.runs["worker_regret"].max() < 1e-9
    assert (
        json.loads(
            cli(
                "evaluate", "--around", "parent", "--schedule", "saez", "--parallel", 1, "--json"
            ).stdout
        )["runs"][1]["rates"]
        == rates["saez"]
    )


def test_around_a_run_uses_its_model_unless_one_is_named(endpoint):
    parent = run(small(endpoint=endpoint, days=3, model__temperature=0.2), "parent")
    endpoint.requests.clear()
    evaluate(small(), [np.array([30.0, 40.0, 50.0])], around=parent, out="e")
    assert [(body["model"], body["temperature"]) for body in endpoint.requests] == [
        ("scripted", 0.2)
    ] * 30
    evaluate(small(endpoint=endpoint, model__name="other"), ["50"], around=parent, out="f")
    assert endpoint.requests[-1]["model"] == "other"


def test_a_schedule_may_be_a_number_or_a_solved_one():
    scenario = small(**RATIONAL, tax__edges=[0])
    best = solve(scenario).optimal
    assert evaluate(scenario, [40, best], out="e").runs["rates"].tolist()[1:] == [[40], best.rates]


def test_an_evaluation_can_be_costed():
    dry = cli(
        "evaluate",
        "demo",
        "--schedule",
        "50",
        "--seeds",
        3,
        "--out",
        "e",
        "--dry-run",
        "--json",
        *flags(SMALL),
    )
    assert json.loads(dry.stdout)["calls"] == 2 * 3 * 3 * 5 and not Path("e").exists()


@pytest.mark.parametrize(
    ("mean", "half", "text"),
    [
        (680.35, 212, "+680 ± 210"),
        (9.4e-5, 5e-4, "+0.00009 ± 0.00050"),
        (-1e-7, 9.97, "+0 ± 10"),
        (2.5, 0, "+2.5 ± 0"),
    ],
)
def test_a_mean_is_rounded_as_its_interval_is(mean, half, text):
    assert with_interval(mean, mean + half, signed=True) == text


def test_a_tilde_is_the_home_folder(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    found = evaluate(small(**RATIONAL, tax__edges=[0]), ["50"], out="~/e")
    write_report(found.path / found.runs["run"][0], "~/r.html")
    assert (
        sorted(path.name for path in Path("home").iterdir()) == ["e", "r.html"]
        and not Path("~").exists()
    )


def test_an_evaluation_resumes_under_one_budget(endpoint):
    with pytest.raises(Stop, match="budget"):
        evaluate(small(endpoint=endpoint, budget__max_calls=22), ["50"], out="e")
    assert len(endpoint.requests) == 22
    assert len(evaluate(small(endpoint=endpoint), ["50"], out="e").runs) == 2
    assert len(endpoint.requests) == 30
    with pytest.raises(InputError, match="another year_length"):
        evaluate(small(endpoint=endpoint, year_length=5), ["50"], out="e")


@pytest.mark.parametrize(
    ("schedule", "message"),
    [("0.2,0.3,0.4", "fractions"), ("1,2", "2 rates"), ("us-2042", "Did you mean"), ("150", "100")],
)
def test_a_bad_schedule_is_refused_before_any_run(schedule, message):
    result = cli(
        "evaluate", "isoelastic", "--schedule", schedule, "--out", "e", *flags(SMALL | RULES)
    )
    assert result.exit_code == 2 and message in result.stderr and not Path("e").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "keys"),
    [
        ("bounded", {"population__personas": "llm"}),
        ("democratic", {}),
        ("isoelastic", {"planner__kind": "analyst"}),
    ],
)
def test_a_dry_run_brackets_the_real_count(endpoint, preset, keys):
    scenario = small(preset, endpoint, model__input_price=2, **keys)
    guess = estimate(scenario)
    assert not endpoint.requests
    assert guess.min_calls <= run(scenario, "a").summary.calls <= guess.max_calls
    assert guess.cost == pytest.approx(np.array(guess.input_tokens) * 2e-6, rel=1e-3)


def test_export_keeps_text_as_text():
    texts = ["=1+1", "+a", "-b", "@c", "plain"]
    pd.DataFrame({"income": range(10_000, 60_000, 10_000), "persona": texts}).to_csv(
        "people.csv", index=False
    )
    result = run(small("democratic", population__source="people.csv"), "a")
    export(result, "out"), export(result, "out"), export(result, "out", "parquet")
    assert pd.read_csv("out/population.csv")["persona"].tolist() == [
        "'=1+1",
        "'+a",
        "'-b",
        "'@c",
        "plain",
    ]
    assert pd.read_parquet("out/population.parquet")["persona"].tolist() == texts
    pd.testing.assert_frame_equal(pd.read_parquet("out/workers.parquet"), result.workers)
    pd.testing.assert_frame_equal(pd.read_csv("out/days.csv"), result.days)
    assert {"prompt", "reply", "tool_calls"} < set(pd.read_csv("out/calls.csv"))
    Path("population.csv").write_text("income\n1\n")
    with pytest.raises(InputError, match="not an earlier export"):
        export(result, ".")
    assert Path("population.csv").read_text() == "income\n1\n"
