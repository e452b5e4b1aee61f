import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest
from helpers import cli, write_pack
from llm_economist.analysis import preview, run_benchmark, write_report
from llm_economist.analysis.benchmark import references
from llm_economist.analysis.benchmark.levels import Level
from llm_economist.analysis.benchmark.results import Benchmark
from llm_economist.analysis.benchmark.scoring import Scorer, blind_path
from llm_economist.graph import InputError, build_graph
from llm_economist.graph.setup import Society
from llm_economist.tools.rational.optimum import optimal_schedule


class Watcher:
    def __init__(self):
        self.seen = []

    async def act(self, seen, memory, rng):
        self.seen.append((dataclasses.asdict(seen), rng.random()))
        return None, memory


def rows(result):
    return {row.planner: row for row in result.table}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["easy", "medium", "hard"])
def test_the_first_observation_and_prompt_are_the_same_in_every_economy(name):
    level, watcher = Level(name), Watcher()
    economies = level.economies(level.scenario())
    for scenario in economies:
        build_graph(scenario.changed({"days": 2}), agents={"planner": watcher}).invoke({})
    assert len(watcher.seen) == 24 == len({str(each.economy.elasticity) for each in economies})
    for each in watcher.seen:
        np.testing.assert_equal(each, watcher.seen[0])
    first = watcher.seen[0][0]
    assert first["recent_swf"] == [0] and not first["utility"].any()
    for pack in ("default", "paper"):
        some = level.economies(level.scenario({"prompts.pack": pack}))[:4]
        prompts = {preview("planner", each, day=1) for each in some}
        assert len(prompts) == 1 and "shown as changes" in prompts.pop().system
    assert preview("planner", economies[0], day=2) != preview("planner", economies[1], day=2)


def test_version_1_keeps_its_economies():
    assert Level("medium").hidden(0).elasticities == [0.1788, 0.6019, 0.1357]
    assert Level("hard", seed=3).hidden(23).elasticities == [0.4168, 0.2596, 0.3067, 0.2056, 0.5896]
    assert Level("hard").scenario().tax.edges == (0, 17393, 38102, 62999, 124509)
    drawn = np.log([Level("easy").hidden(i).elasticities for i in range(500)])
    assert np.log(0.1) <= drawn.min() and drawn.max() <= np.log(2)
    assert drawn.mean() == pytest.approx(np.log(0.2) / 2, abs=0.1)


@pytest.fixture(scope="module")
def medium(tmp_path_factory):
    out = tmp_path_factory.mktemp("medium")
    return run_benchmark("medium", out, {"planner.kind": "step"}, economies=5, seed=11)


@pytest.mark.slow
def test_scripts_that_learn_nothing_score_nothing_and_saez_learns(medium):
    copier = run_benchmark("medium", medium.path, {"planner.kind": "copier"}, economies=5, seed=11)
    table = rows(medium) | rows(copier)
    assert list(rows(medium)) == ["step", "blind", "search", "saez"]
    assert table["step"].skill <= 0 and table["copier"].skill <= 0.1 and table["blind"].skill == 0
    assert 0.95 <= table["saez"].skill <= 1.001 and 0 < table["search"].skill < 0.95
    for row in table.values():
        assert row.low <= row.skill <= row.high and row.calls == row.tokens == 0
        assert len(row.by_move) == 9 and row.by_move[-1] == row.skill
    losses = np.array([[each.loss, each.blind_loss] for each in medium.economies]).sum(axis=0)
    assert table["step"].skill == pytest.approx(1 - losses[0] / losses[1])
    assert medium.economies[0].rates[-1] == [80, 80, 80]


@pytest.mark.slow
def test_a_control_as_entrant_has_one_row_and_loses_its_skill_when_shuffled(medium):
    options = {"economies": 5, "seed": 11, "shuffled": True}
    table = rows(run_benchmark("medium", medium.path, {"planner.kind": "saez"}, **options))
    assert list(table) == ["saez", "saez, shuffled", "blind", "search"]
    assert table["saez"].skill > 0.95 and table["saez, shuffled"].skill < 0
    pooled = {"planner.kind": "saez", "planner.estimate": "pooled"}
    other = rows(run_benchmark("medium", medium.path, pooled, **options))
    assert other["saez, control"].skill == table["saez"].skill > other["saez"].skill


def test_no_single_schedule_beats_the_blind_one():
    level = Level("medium", size=4)
    societies = [Society.draw(each) for each in level.economies(level.scenario())]
    start, limits = societies[0].start, societies[0].scenario.limits
    optima = np.array([optimal_schedule(each.economy, start, limits).rates for each in societies])
    by_year = np.repeat(optima[:, None], 9, axis=1)
    scorer = Scorer(societies, by_year, blind_path(societies, by_year), slice(8, None))
    rng = np.random.default_rng(0)
    near = (scorer.blind[-1] + rng.normal(0, 2, (300, 3))).clip(0, 100)
    tried = np.vstack([rng.uniform(0, 100, (300, 3)), near, optima])
    losses = scorer.counted(scorer.losses(np.tile(tried[:, None], (4, 1, 9, 1))))
    assert (1 - losses.sum(axis=0) / scorer.blind_losses.sum()).max() <= 1e-4
    assert scorer.skill_by_year(scorer.losses(by_year[:, None])) == pytest.approx(1)


@pytest.mark.slow
def test_a_model_is_scored_under_a_budget_and_goes_on_without_paying_twice(endpoint):
    command = ["benchmark", "--level", "easy", "--economies", 3, "--base-url", endpoint.url]
    command += ["--set", "model.input_price=2", "--json", "--parallel", 1]
    assert json.loads(cli(*command, "--dry-run").stdout)["calls"] == 24
    assert not endpoint.requests and not Path("runs").exists()
    stopped = cli(*command, "--set", "budget.max_calls=10")
    entrant, *controls = json.loads(stopped.stdout)["table"]
    assert stopped.exit_code == 3 and "Raise the budget" in stopped.stderr
    assert (entrant["skill"], entrant["calls"], len(endpoint.requests)) == (None, 10, 10)
    assert all(row["skill"] is not None for row in controls)
    done = cli(*command)
    found = json.loads(done.stdout)
    entrant = found["table"][0]
    assert done.exit_code == 0 and len(endpoint.requests) == entrant["calls"] == 24
    assert (entrant["planner"], entrant["tokens"], entrant["tools"]) == ("llm", 24 * 110, False)
    assert entrant["cost"] == pytest.approx(24 * 100 * 2 / 1e6)
    first_moves = {str(each["messages"]) for each in endpoint.requests if "move 1." in str(each)}
    assert len({each["seed"] for each in endpoint.requests}) == 24
    assert len(first_moves) == 1 and "elasticit" not in str(endpoint.requests)
    assert found["economies"][0]["notes"][0] in Path(found["path"], "report.html").read_text()
    analyst = cli(*command[:7], "--set", "planner.kind=analyst", "--out", found["path"])
    assert "analyst (with tools)" in analyst.stdout and "had tools" in analyst.stderr


def test_an_agent_from_python_and_a_leaderboard(medium):
    class Lower:
        async def act(self, seen, memory, rng):
            return [-1], memory

    own = run_benchmark("easy", "own", agents={"planner": Lower()}, economies=2)
    assert own.table[0].planner == "Lower" and own.economies[1].rates[-1] == [32]
    assert Benchmark.load("own").table == own.table
    html = write_report(["own", medium.path]).read_text()
    assert "Leaderboard" in html and own.game in html and medium.game in html
    with pytest.raises(InputError, match="only benchmarks"):
        write_report(["own", Path("own", own.economies[0].run)])
    with pytest.raises(InputError, match="holds the benchmark 'easy'"):
        run_benchmark("hard", "own", {"planner.kind": "step"})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "economy.elasticity=0.5"], "cannot be set"),
        (["--set", "days=20"], "cannot be set"),
        (["--set", "seed=1"], "cannot be set"),
        (["--set", "planner.welfare=level"], "cannot be set"),
        (["--set", "planner={explore_years=2}"], "cannot be set"),
        (["--set", "planner.knd=step"], "planner.kind"),
        (["--set", "planner.options.x=1"], "installed"),
        (["--prompts", "guided"], "names the answer"),
        (["--prompts", "mine"], "names the answer"),
        (["--level", "hrd"], "hard"),
        (["--economies", "1"], "from 2 to 500"),
        (["--seed", str(2**70)], "seed"),
        (["--seed", "-1"], "whole number"),
        (["--seed", "secret"], "or private"),
        (["--repeats", "0"], "at least once"),
        (["--repeats", "100000"], "beyond the limit"),
        (["--name", "a\nb"], "one line"),
        (["--level", "expert", "--set", "planner.kind=saez"], "Use `probe` or `tracker`"),
        (["--level", "expert", "--set", "planner.kind=search"], "needs to see the workers"),
        (["--level", "expert", "--set", "planner.noise=0"], "cannot be set"),
        (["--set", "planner.kind=tracker"], "needs to see the totals"),
    ],
)
def test_what_would_change_the_game_is_refused(arguments, message):
    write_pack(Path("mine"), extends="guided")
    done = cli("benchmark", *arguments)
    assert done.exit_code == 2 and message in done.stderr and not Path("runs").exists()


def test_the_controls_and_the_optima_are_worked_out_once(medium, monkeypatch):
    monkeypatch.setattr(references, "_completed", None)
    again = run_benchmark("medium", medium.path, {"planner.kind": "step"}, economies=5, seed=11)
    assert again.table == medium.table and again.economies == medium.economies
