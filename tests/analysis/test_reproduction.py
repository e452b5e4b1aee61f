"""The paper's claims, on scripted endpoints with a planted behaviour. None of them is a model."""

import json
import re
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, browser_page, cli, flags
from llm_economist.analysis import reproduce
from llm_economist.analysis.execution import manifest
from llm_economist.analysis.paper import sizes
from llm_economist.analysis.paper.reproduction import ReproductionExperiment
from llm_economist.analysis.study.design import STUDIES, StudyDesign
from llm_economist.graph import InputError, Scenario
from llm_economist.graph.setup import Society
from llm_economist.prompts.loader import load_pack
from llm_economist.tools import Schedule
from llm_economist.tools.io.files import read_toml
from scripted import Endpoint, Failure, completion, key_of, schema_of
from scripted import Raw as RawReply

SEEDS = 3
RATIONAL = {"workers.kind": "rational", "year_length": 1}


@pytest.fixture(autouse=True)
def tiny_size(monkeypatch):
    tiny = {
        "seeds": SEEDS,
        "years": 3,
        "departures": ["Tiny."],
        "set": {"planner.explore_years": 1},
    }

    def with_tiny(path):
        values = read_toml(path)
        if path.name == "paper.toml":
            values["sizes"]["tiny"] = tiny
        return values

    monkeypatch.setattr(manifest, "read_toml", with_tiny)
    return tiny


def planting(endpoint, **by_key):
    """Each function gets a prompt, and gives the value of that key of the answer."""

    def script(body, number):
        key, fields = key_of(body), schema_of(body)["properties"]
        if key not in by_key:
            return None
        prompt = body["messages"][-1]["content"]
        value = by_key[key](prompt)
        if key == "DELTA":
            value = [value] * fields[key]["minItems"]
        words = dict.fromkeys(fields, "As I was told.")
        said = {"PLATFORM": by_key["PLATFORM"](prompt)} if "PLATFORM" in by_key else {}
        return json.dumps(words | {k: v for k, v in said.items() if k in fields} | {key: value})

    endpoint.script = script


def claims_of(endpoint, names, out="out", **keys):
    overrides = {"model.base_url": endpoint.url, "population.size": 30} | keys
    found = reproduce("tiny", out, overrides, claims=names)
    assert set(found.runs["status"]) == {"finished"}, found.runs["message"].tolist()
    return found.claims.set_index("claim")


@cache
def people(preset, size):
    """By persona: its economy and its row there."""
    found = {}
    for seed in range(SEEDS):
        keys = {"seed": seed, "population.size": size}
        society = Society.draw(Scenario.load(preset, keys), load_pack("paper"))
        found |= {
            (text, seed): (society.economy, row)
            for row, text in enumerate(society.people["persona"])
        }
    return found


def best_hours(prompt):
    economy, row = next(v for (text, _), v in people("isoelastic", 2).items() if text in prompt)
    rate = float(re.search(r"marginal rate ([\d.]+)%", prompt)[1])
    return round(float(economy.best_response(Schedule((0,), (rate,)), 0)[row]))


def slow_hours(prompt):
    """It starts each year from 5 hours, and adds one a day until it is at its best."""
    recent, best = (re.findall(r"- ([\d.]+) hours", part) for part in prompt.split("Best days"))
    last = float(re.search(r"to ([\d.]+) hours", prompt)[1]) if "Changing" in prompt else None
    if len(best) < 2:
        return 5 if float(recent[0]) != 5 else 6
    return min(best_hours(prompt), round(max(map(float, best)) if last is None else last) + 1)


@pytest.mark.slow
@pytest.mark.parametrize("hours, verdict", [(slow_hours, "held"), (best_hours, "not held")])
def test_slow_workers_make_short_years_worse_and_rational_ones_do_not(
    endpoint, tiny_size, hours, verdict
):
    # With two workers, the optimum of seven brackets differs too much from seed to seed.
    tiny_size |= {"years": 1, "by_study": {"year-length": {"tax.edges": [0, 90_000, 160_000]}}}
    planting(endpoint, LABOR=hours)
    found = claims_of(endpoint, ["short-years"], **{"population.size": 2})
    assert found["verdict"].tolist() == [verdict]


@pytest.mark.slow
@pytest.mark.parametrize(
    "hours, verdict",
    [(best_hours, "held"), (lambda prompt: 70, "not held")],
    ids=["rational", "unmoved"],
)
def test_workers_settle_only_if_they_end_near_their_best(endpoint, hours, verdict):
    planting(endpoint, LABOR=hours)
    claim = claims_of(endpoint, ["workers-settle"], **{"population.size": 2, "days": 128}).iloc[0]
    assert (claim["verdict"], claim["estimate"], claim["control"]) == (verdict, 0, "held")


@pytest.mark.slow
@pytest.mark.parametrize(
    "step, verdicts",
    [
        (lambda p: 8 * ("Explore" in p) + 16 * ("Exploit" in p) - 4, ["held"] * 3),
        (lambda p: 10, ["not held"] * 3),
    ],
    ids=["heeds", "deaf"],
)
def test_cues_help_only_a_planner_that_heeds_them(endpoint, step, verdicts):
    planting(endpoint, DELTA=step)
    found = claims_of(endpoint, ["cues"], **RATIONAL, **{"population.seed": 0})
    assert found["verdict"].tolist() == verdicts
    assert found["control"].isna().all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "step, held",
    [
        (7, {"beats-us-on-three", "near-saez-on-three", "saez-beats-planner", "lower-rates"}),
        (0, {"saez-beats-planner", "lower-rates", "labour-preserved"}),
    ],
)
def test_a_planner_is_near_saez_only_if_it_gains_on_current_law(endpoint, step, held):
    planting(endpoint, DELTA=lambda prompt: step)
    names = ["beats-us-on-three", "near-saez-on-three", "saez-beats-planner", "lower-rates"]
    keys = RATIONAL | {"days": 3, "population.size": 100, "population.seed": 0}
    found = claims_of(endpoint, [*names, "labour-preserved"], **keys)
    assert set(found.index[found["verdict"] == "held"]) == held
    assert set(found["verdict"]) == {"held", "not held"}
    assert found.loc["near-saez-on-three", "conditions"][0]["verdict"] == "held"


@pytest.mark.slow
@pytest.mark.parametrize("step, verdict", [(-20, "held"), (0, "not held")])
def test_a_penalty_is_won_back_only_by_a_planner_that_satisfies(endpoint, step, verdict):
    planting(endpoint, DELTA=lambda p: step, SATISFIED=lambda p: " 0% at the margin" in p)
    keys = RATIONAL | {"workers.judge": "llm", "population.size": 5}
    claim = claims_of(endpoint, ["penalty-won-back"], **keys).iloc[0]
    assert (claim["verdict"], claim["estimate"]) == (verdict, float(verdict == "held"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "judge, verdict",
    [(lambda p: "apps" in p, "held"), (lambda p: True, "not held")],
    ids=["by persona", "alike"],
)
def test_satisfaction_differs_by_persona_only_where_it_does(endpoint, judge, verdict):
    planting(endpoint, SATISFIED=judge)
    keys = {"days": 2, "year_length": 2, "population.size": 22}
    found = claims_of(endpoint, ["personas-differ", "teachers-content"], **keys)
    assert found["verdict"].tolist() == [verdict, "not held" if verdict == "held" else "held"]


@pytest.mark.slow
def test_chance_alone_makes_no_gap_between_personas(endpoint):
    keys = {"days": 4, "year_length": 4, "population.size": 22}
    claim = claims_of(endpoint, ["personas-differ"], **keys).iloc[0]
    assert claim["verdict"] != "held" and abs(claim["estimate"]) < 0.3


def offers(prompt):
    return re.findall(r'Candidate (\d)(.*?) says "(.*?)"', prompt)


def against_the_richest(prompt):
    """The two who gain from a higher tax back the poorest, and the richest backs itself."""
    by_income = sorted(offers(prompt), key=lambda offer: int(offer[2]))
    return int(by_income[-1 if "you" in by_income[-1][1] else 0][0])


def for_the_poorest(prompt):
    return int(min(offers(prompt), key=lambda offer: int(offer[2]))[0])


@pytest.mark.slow
@pytest.mark.parametrize(
    "vote, verdict", [(against_the_richest, "held"), (for_the_poorest, "not held")]
)
def test_tyranny_needs_two_who_keep_a_third_out(endpoint, vote, verdict):
    planting(
        endpoint,
        DELTA=lambda prompt: 15,
        PLATFORM=lambda prompt: "".join(re.findall(r"You earn \$(\d+)", prompt)) or "0",
        VOTE=vote,
    )
    keys = RATIONAL | {"elections.voter_kind": "llm", "elections.candidate_kind": "llm"}
    keys |= {"population.size": 3, "population.seed": 0}
    claim = claims_of(endpoint, ["tyranny"], **keys).iloc[0]
    assert (claim["verdict"], claim["estimate"]) == (verdict, float(verdict == "held"))


@pytest.mark.slow
@pytest.mark.parametrize("loyal, verdict", [(False, "held"), (True, "not held")])
def test_leaders_change_only_if_voters_turn_them_out(endpoint, loyal, verdict):
    def vote(prompt):
        return int(max(offers(prompt), key=lambda offer: ("in office" in offer[1]) == loyal)[0])

    planting(endpoint, VOTE=vote)
    keys = RATIONAL | {"elections.voter_kind": "llm", "population.size": 5}
    claim = claims_of(endpoint, ["leaders-change"], **keys).iloc[0]
    assert (claim["verdict"], claim["estimate"]) == (verdict, float(not loyal))


@pytest.mark.slow
def test_a_second_model_has_its_own_endpoint_and_key(endpoint, monkeypatch):
    second = Endpoint()
    second.models = ["gpt-3.5-turbo"]
    monkeypatch.setenv("LLM_ECONOMIST_SECOND", "second-key")
    keys = RATIONAL | {"population.seed": 0, "cells.second-model.model.base_url": second.url}
    keys["cells.second-model.model.api_key_env"] = "LLM_ECONOMIST_SECOND"
    try:
        for out, steps, verdict in (("a", (0, 14), "held"), ("b", (14, 0), "not held")):
            for server, step in zip((endpoint, second), steps, strict=True):
                planting(server, DELTA=lambda prompt, step=step: step)
            found = claims_of(endpoint, ["models"], out, **keys)
            assert found["verdict"].tolist() == [verdict, "not tested"]
    finally:
        second.stop()
    assert "cells.third-model.model.base_url" in found.loc["third-model-better", "reason"]
    assert second.keys == {"Bearer second-key"} and not endpoint.keys & second.keys
    assert {each["model"] for each in endpoint.requests} == {"scripted"}


@pytest.mark.slow
def test_one_seed_of_all_comes_first_and_a_stopped_reproduction_goes_on(endpoint):
    keys = RATIONAL | {"population.size": 5, "model.base_url": endpoint.url}
    command = ["reproduce", "--size", "tiny", "--claims", "beats-us-on-three,beats-us-on-seven"]
    command += ["--parallel", 1, "--json", *flags(keys)]
    done = cli(*command, "--set", "budget.max_calls=5")
    runs = pd.DataFrame(json.loads(done.stdout)["runs"])
    assert done.exit_code == 3 and len(endpoint.requests) == 5
    assert set(runs[runs["seed"] == 0]["status"]) == {"finished"}
    assert set(runs[runs["seed"] == 2]["cause"]) == {"budget"}
    assert "Only one seed has the figure" in Path("runs/paper-tiny/report.html").read_text()
    done = cli(*command)
    assert done.exit_code == 0 and len(endpoint.requests) == 2 * 2 * SEEDS
    assert {claim["seeds"] for claim in json.loads(done.stdout)["claims"]} == {SEEDS}
    assert cli(*command).stdout == done.stdout and len(endpoint.requests) == 2 * 2 * SEEDS


def test_the_page_is_written_after_each_seed(endpoint):
    seen = []

    def on_end(result):
        if result.out.name == "seed-1":
            seen.append(pd.read_csv("out/claims.csv")["seeds"].item())

    keys = RATIONAL | {"population.size": 5, "model.base_url": endpoint.url}
    reproduce("tiny", "out", keys, claims=["pre-tax-stable"], on_end=on_end)
    assert seen == [1]


def test_a_dead_endpoint_is_not_tried_for_every_seed(endpoint):
    endpoint.script = lambda body, number: Failure(401)
    keys = RATIONAL | {"population.size": 5, "model.base_url": endpoint.url}
    found = reproduce("tiny", "out", keys, claims=["pre-tax-stable"])
    assert len(endpoint.requests) == 1 and found.claims["verdict"].tolist() == ["undecided"]


def test_a_shared_scenario_has_one_folder_whichever_claims_are_chosen():
    def folders(claims):
        experiment = ReproductionExperiment("day", "out", claims=claims, seeds=1)
        return [next(plan)[0].out.relative_to(Path.cwd()) for plan in experiment.plans().values()]

    shared = set(folders(["exploring-helps"])) & set(folders(["steady-rise"]))
    assert shared and {folder.parts[1] for folder in shared} == {"year-length"}


@pytest.mark.slow
@pytest.mark.parametrize("size, most", [("planner", 5_000), ("day", 2_000_000)])
def test_each_size_keeps_to_its_calls(size, most, endpoint):
    done = cli("reproduce", "--size", size, "--dry-run", "--json", "--base-url", endpoint.url)
    assert most / 5 < json.loads(done.stdout)["max_calls"] <= most
    assert not endpoint.requests and not Path("runs").exists()


def test_measuring_gives_hours_and_narrows_a_thinking_models_tokens(endpoint):
    usage = {"prompt_tokens": 300, "completion_tokens": 400, "total_tokens": 700}
    message = {"content": '{"LABOR": 40}', "reasoning_content": "Let me think."}
    endpoint.script = lambda body, number: RawReply(completion(message, usage))
    endpoint.delay = 0.05
    command = ["reproduce", "--claims", "settling", "--base-url", endpoint.url, "--json"]
    found = json.loads(cli(*command, "--dry-run", "--measure").stdout)
    assert (
        found["calls"] == 24 * 128 * 5 and found["measured_calls"] == len(endpoint.requests) == 10
    )
    assert found["thinking_output_tokens"] == [400 * found["calls"]] * 2
    assert (
        found["hours"] >= found["calls"] * 0.05 / 8 / 3600 and found["hours"] > found["min_hours"]
    )
    assert not Path("runs").exists()


@pytest.mark.parametrize(
    "arguments, message",
    [
        (["--size", "days"], "Did you mean 'day'"),
        (["--claims", "plato"], "Did you mean 'plateau'"),
        (["--size", "planner"], "Give --base-url"),
        (["--set", "cells.second.model.name=x"], "second-model"),
        (["--seeds", "0"], "seeds must be from 1"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(arguments, message):
    done = cli("reproduce", *arguments)
    assert done.exit_code == 2 and message in done.stderr and not Path("runs").exists()


def test_a_claim_that_needs_no_runs_still_has_its_page():
    found = reproduce("day", "out", claims=["income-fit", "scaling"])
    assert set(found.claims["verdict"]) == {"not tested"} and found.claims["reason"].all()
    assert Path("out/report.html").exists()
    with pytest.raises(InputError, match="holds a reproduction at the size 'day'"):
        reproduce("quick", "out", claims=["income-fit"])


def test_every_claim_is_in_the_paper_and_its_docs():
    stated = {path.stem: StudyDesign.load(path.stem).file.claims for path in STUDIES.iterdir()}
    del stated["contagion"]  # whose claim is not the paper's
    assert {name for name, claims in stated.items() if claims} == set(sizes.paper().studies)
    names = [claim.name for claims in stated.values() for claim in claims]
    page = (ROOT / "docs" / "paper.md").read_text(encoding="utf-8")
    assert len(set(names)) == len(names) and [n for n in names if f"`{n}`" not in page] == []
    for size in sizes.paper().sizes.values():
        assert set(size.untested) | set(size.by_study) <= {*names, *stated}


@pytest.mark.slow
def test_the_quick_size_decides_nothing_and_draws_the_papers_figures(endpoint):
    done = cli("reproduce", "--size", "quick", "--base-url", endpoint.url, "--json")
    claims = pd.DataFrame(json.loads(done.stdout)["claims"]).set_index("claim")
    assert done.exit_code == 0 and set(claims["verdict"]) == {"undecided", "not tested"}
    assert np.isfinite(claims.loc["short-years", "estimate"]) and claims["reason"].all()
    with browser_page() as (page, asked):
        page.goto(Path("runs/paper-quick/report.html").resolve().as_uri())
        page.wait_for_selector(".plot svg")
        titles = {title.split(".")[0] for title in page.locator("figure h3").all_inner_texts()}
        assert titles == {each.label for each in sizes.paper().figures} - {"Table 1"}
        assert page.locator(".claims tr").count() == len(claims) + 1 and len(asked) == 1
