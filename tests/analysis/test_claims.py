import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import HOSTILE, cli, small
from llm_economist.analysis import evaluate, run_study, solve
from llm_economist.analysis.claims.rule_form import rule_form
from llm_economist.analysis.claims.statements import Claim, Condition
from llm_economist.analysis.claims.verdicts import ClaimResult, evidence, prospects
from llm_economist.graph import InputError, Scenario
from llm_economist.graph.results.yardsticks import scored_economy, solution_of
from llm_economist.graph.setup import Society
from scipy import stats

STUDY = """
seeds = 3
measures = ["swf", "rate: 1"]
[set]
days = 3
year_length = 1
population.size = 20
workers.kind = "rational"
tax.edges = [0]
[[cells]]
name = "planner"
[[cells]]
name = "cold one"
set.model.temperature = 0
[[cells]]
name = "nothing"
set.planner.kind = "fixed"
[[claims]]
name = "helps"
measure = "swf"
cell = "planner"
against = "nothing"
"""


def weighed(values, other=None, **keys):
    condition = Condition(measure="swf", cell="a", against=other and "b", **keys)
    return evidence(condition, lambda cell, _: pd.Series({"a": values, "b": other}[cell]))


@pytest.mark.parametrize(
    "values, keys, verdict",
    [
        ([1.0, 1.1, 1.2], {"above": 0}, "held"),
        ([1.0, 1.1, 1.2], {"below": 0}, "not held"),
        ([-1.0, 1.1, 1.2], {"above": 0}, "undecided"),
        ([0.0, 0.0], {"above": 0}, "not held"),
        ([0.01, -0.01, 0.0], {"within": 0.1}, "held"),
        ([1.0, -1.0, 0.0], {"within": 0.1}, "undecided"),
        ([-1.0, -1.1, -1.2], {"within": 0.1}, "not held"),
        ([5.0], {"above": 0}, "undecided"),
        ([5.0, np.nan], {"below": 0}, "undecided"),
    ],
)
def test_a_verdict_follows_from_the_interval(values, keys, verdict):
    assert weighed(values, **keys).verdict == verdict


def test_two_cells_are_paired_by_seed():
    own, other = {0: 11.0, 1: 52.0, 2: 91.5, 3: 0.0}, {2: 90.0, 0: 10.0, 1: 50.0}
    found = weighed(own, other, above=0)
    expected = stats.ttest_rel([11, 52, 91.5], [10, 50, 90]).confidence_interval()
    assert (found.low, found.high) == pytest.approx(expected) and found.seeds == 3
    assert weighed([-8.0, -16.0], [-10.0, -20.0], above=0, relative=True).estimate == 0.2


def test_one_failed_condition_outweighs_an_open_one():
    held, failed = weighed([1.0, 1.1], above=0), weighed([1.0, 1.1], below=0)
    unknown, claim = weighed([-1.0, 1.0], above=0), Claim(name="a")
    cases = [held, held], [held, unknown], [unknown, failed]
    assert [ClaimResult(claim, "", each).verdict for each in cases] == [
        "held",
        "undecided",
        "not held",
    ]


def test_a_users_study_states_claims_with_their_controls(endpoint):
    endpoint.script = lambda body, number: '{"NOTES": "", "DELTA": [-10]}'
    more = f"above = 0\ntext = '''{HOSTILE}'''\n[[claims]]\nname = 'cold'\nmeasure = 'swf'\n"
    Path("s.toml").write_text(STUDY + more + "cell = 'cold one'\nagainst = 'planner'\nwithin = 1")
    done = cli("study", "s.toml", "--base-url", endpoint.url, "--json", "--parallel", 1)
    found = json.loads(done.stdout)
    verdicts = [(each["claim"], each["verdict"], each["control"]) for each in found["claims"]]
    assert verdicts == [("helps", "not held", "held"), ("cold", "held", None)]
    assert len(found["runs"]) == 9 and found["runs"][0]["rate: 1"] == 0
    assert len(list(Path("runs/s").glob("*/rules-seed-*"))) == 3
    assert HOSTILE not in Path("runs/s/report.html").read_text()
    assert pd.read_csv("runs/s/claims.csv")["verdict"].tolist() == ["not held", "held"]


def test_an_agent_from_python_has_a_control_though_the_study_names_a_rule():
    class Cutter:
        async def act(self, seen, memory, rng):
            return [-10], memory

    Path("s.toml").write_text(STUDY + "above = 0")
    found = run_study("s.toml", "s", {"planner.kind": "search"}, agents={"planner": Cutter()})
    assert found.claims[["verdict", "control"]].to_numpy().tolist() == [["not held", "held"]]


@pytest.mark.parametrize(
    "more, message",
    [
        ("", "claim 'helps': say what counts as holding"),
        ("within = 0", "A margin must be above 0"),
        ("within = 1\nabove = 0", "say what counts as holding"),
        ("above = 1\nbelow = 0", "no figure lies in its range"),
        ("above = nan", "claims.above"),
        ("above = 0\nalso = [{ cell = 'nothin', above = 0 }]", "Did you mean 'nothing'"),
        ("above = 0\nalso = [{ measure = 'rate: 0', above = 0 }]", "no measure 'rate: 0'"),
        ("above = 0\nalso = [{ relative = true, above = 0 }]", "must name another cell"),
        ("above = 0\n[[claims]]\nname = 'helps'\nuntested = 'No.'", "two claims are named"),
        ("above = 0\nuntested = 'No.'", "has no measure"),
        ("abov = 0", "Did you mean 'claims.above'"),
    ],
)
def test_a_claim_that_cannot_be_tested_is_refused(more, message):
    Path("s.toml").write_text(STUDY + more)
    with pytest.raises(InputError, match=message):
        run_study("s.toml", "s")
    assert not Path("s").exists()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cold one", "cold-one", "Cold_One", '"cold one"'])
def test_a_cell_takes_its_own_keys_from_the_caller(name):
    Path("s.toml").write_text(STUDY + "above = 0")
    keys = {"planner.kind": "step", f"cells.{name}.tax.max_shift": 1}
    runs = run_study("s.toml", "s", keys, seeds=1).runs
    assert runs["rate: 1"].tolist() == [30, 22, 20]


def test_the_rule_form_asks_no_model_and_forgets_what_only_a_model_reads():
    told = {"prompts.pack": "paper", "planner.explore": False, "model.temperature": 0}
    told |= {"population.personas": "llm", "planner.kind": "analyst", "workers.judge": "llm"}
    form = rule_form(Scenario.load("tyranny", told | {"model.extra.top_k": 1}))
    assert not form.model_roles
    assert form == rule_form(Scenario.load("tyranny", {"population.personas": "template"}))
    assert rule_form(small(planner__kind="fixed")).planner.kind == "fixed"


@pytest.mark.slow
def test_the_optimum_counts_dissatisfaction_under_either_name():
    scenario = small("bounded", workers__kind="rational", population__size=40)
    found = evaluate(scenario, ["optimal", "optimal-bounded"], seeds=2)
    swf = found.runs.pivot_table("swf", "seed", "schedule")
    assert (swf["optimal"] == swf["optimal-bounded"]).all()
    assert (swf["optimal"] > swf["baseline"]).all()
    solved = solve(scenario)
    assert [solved.optimal.swf, solved.baseline.swf] == pytest.approx(
        swf.loc[0, ["optimal", "baseline"]].tolist()
    )


@pytest.mark.parametrize("eta", [0, 0.5])
def test_no_flat_tax_beats_the_bounded_optimum(eta):
    keys = {"tax__edges": [0], "tax__rates": 20, "economy__eta": eta, "population__size": 30}
    society = Society.draw(small("bounded", **keys))
    economy = scored_economy(society)
    flat = max(economy.equilibrium(society.start.with_rates([r])).swf for r in range(100))
    assert solution_of(society).optimal.swf >= flat - 1e-9 * abs(flat)


@pytest.mark.parametrize(
    ("values", "outlook"),
    [([1.0], "at least one more"), ([1.0, 3.0], "About 3 more seeds"), ([-1.0, 1.0], "Even 1,000")],
)
def test_an_undecided_claim_says_how_many_more_seeds_might_decide_it(values, outlook):
    claim = Claim.model_validate({"name": "up", "measure": "swf", "cell": "a", "above": 0})
    parts = [evidence(part, lambda *_: pd.Series(values)) for part in claim.conditions]
    [line] = prospects([ClaimResult(claim, "study", parts)])
    assert line.startswith("Undecided: up.") and outlook in line
