import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from helpers import COMPARED, ScriptedModel, cli, contents, small
from llm_economist.agents.rules.planners import FixedPlanner
from llm_economist.analysis import evaluate, run_study
from llm_economist.analysis.study.design import STUDIES, StudyDesign
from llm_economist.graph import InputError, load_run
from scripted import Endpoint, Failure


@pytest.mark.slow
def test_one_budget_one_limit_and_continuing(study, endpoint):
    endpoint.delay = 0.02
    first = cli("study", study, "--out", "s", "--parallel", 2, "--set", "budget.max_calls=60")
    assert first.exit_code == 3 and len(endpoint.requests) == 60 and endpoint.peak <= 4
    statuses = pd.read_csv("s/runs.csv")[
        "status"
    ].tolist()  # which runs the budget reaches depends on timing
    assert len(statuses) == 4 and set(statuses) == {"finished", "stopped"}
    assert (
        "Raise the budget" in first.stderr
        and "(60 made)" in cli("study", study, "--out", "s", "--dry-run").stderr
    )
    done = run_study(study, "s")
    assert (
        len(endpoint.requests)
        == done.runs["calls"].sum()
        == json.loads(cli("study", study, "--dry-run", "--json").stdout)["calls"]
    )
    pd.testing.assert_frame_equal(done.runs[COMPARED], run_study(study, "alone").runs[COMPARED])
    assert "the population and the agents' random choices" in done.varied
    assert (
        r"100\% \_of\_ \textless{}b\textgreater{}\textbar{} & 2 of 2"
        in Path("s/table.tex").read_text()
    )
    assert r"| 100% \_of\_ \<b\>\| | 2 of 2 |" in Path("s/table.md").read_text()


def test_a_study_is_not_continued_with_other_settings(study):
    given = {"economy.psi": 0.001}
    run_study(study, "s", given, seeds=1)
    for changes, key in (({}, "economy.psi"), (given | {"model.name": "other"}, "model.name")):
        with pytest.raises(InputError, match=f"another {key}"):
            run_study(study, "s", changes)


def test_another_address_must_serve_the_same_model(study):
    run_study(study, "s", seeds=1)
    before, elsewhere = contents(Path("s")), Endpoint()
    elsewhere.models = ["large"]
    with pytest.raises(InputError, match=r"another model\.name"):
        run_study(study, "s", {"model.base_url": elsewhere.url}, seeds=1)
    assert contents(Path("s")) == before
    elsewhere.models = ["scripted"]
    assert (
        run_study(study, "s", {"model.base_url": elsewhere.url}).runs["model"].tolist()
        == ["scripted"] * 4
    )
    elsewhere.stop()


def test_other_work_does_not_replace_a_studys_tables(study):
    run_study(study, "s", seeds=1)
    before = contents(Path("s"))
    shutil.copy(study, "other.toml")
    for work, message in (
        (lambda: run_study("other.toml", "s"), "holds the study 'study'"),
        (lambda: run_study(study, "s", quick=True), "holds the study 'study'"),
        (lambda: evaluate(small(), ["40"], out="s"), "holds the study 'study'"),
        (lambda: run_study(study, "s", {"days": 3}), "6 are done"),
    ):
        with pytest.raises(InputError, match=message):
            work()
    assert contents(Path("s")) == before


def test_cells_are_ranked_best_first_and_other_edges_are_flagged():
    Path("a.toml").write_text(
        "rank = true\n[set]\ndays = 1\nyear_length = 1\npopulation.size = 9\nworkers.kind = "
        "'rational'\nplanner.kind = 'fixed'\n[[cells]]\nname = 'low'\nset.tax.edges = "
        "[0]\n[[cells]]\nname = 'high'\nschedule = '45'"
    )
    found = run_study("a.toml", "s", quick=True)
    assert [row[0] for row in found.headline] == ["cell", "high", "low"]
    assert "quick size" in found.warnings[0] and "differ in their edges" in found.warnings[1]


def test_measures_of_groups_count_everyone_whom_they_stand_for():
    Path("a.toml").write_text(
        "scenario = 'bounded'\nseeds = 1\n[set]\ndays = 6\nyear_length = 6\npopulation.size = 300\n"
        "workers = {kind = 'learner', groups = 20}\nplanner.kind = 'fixed'\n"
        "tax = {edges = [0, 50000], rates = [10, 80]}\n[[cells]]\nname = 'a'"
    )
    run_study("a.toml", "s")
    result = load_run("s/a/seed-0")
    everyone = result.population[["representative", "persona_kind"]].merge(
        result.workers, left_on="representative", right_on="worker"
    )
    shares = pd.read_csv("s/personas.csv").set_index("persona_kind")["satisfied"].to_dict()
    assert shares == pytest.approx(everyone.groupby("persona_kind")["satisfied"].mean().to_dict())
    assert any(0 < share < 1 for share in shares.values())
    before, last = (everyone.query(f"day == {day}")["hours"].to_numpy() for day in (4, 5))
    assert f"moved by {abs(last - before).mean():.1f}" in " ".join(result.summary.warnings)


def test_a_bug_in_an_agent_is_placed(study, monkeypatch):
    async def broken(self, seen, memory, rng):
        return memory["step"]

    monkeypatch.setattr(FixedPlanner, "act", broken)
    found = run_study(study, "s", {"planner.kind": "fixed"})
    assert (
        found.runs["message"].str.match(r"KeyError\('step'\) at .*test_studies.py, line \d+").all()
    )
    assert "No setting has finished" in found.varied


def test_a_wide_grid_has_a_folder_for_each_cell():
    keys = "planner.explore", "planner.exploit", "prompts.reasoning", "elections.binding"
    Path("wide.toml").write_text("[grid]\n" + "".join(f"{key} = [true, false]\n" for key in keys))
    assert len(StudyDesign.load("wide.toml").cells) == 16


def test_one_failing_cell_does_not_end_the_rest(study, endpoint):
    endpoint.script = lambda body, number: Failure(401) if body["temperature"] else None
    found = run_study(study, "s")
    assert found.runs["status"].tolist() == ["stopped", "finished"] * 2
    assert "refused the key" in Path("s/report.html").read_text()


@pytest.mark.slow
def test_a_full_study_can_be_costed_with_no_endpoint_and_run_on_a_passed_model():
    assert (
        json.loads(cli("study", "satisfaction", "--dry-run", "--json").stdout)["calls"]
        == 6 * 5 * 128 * 100
    )
    tiny = {"days": 1, "population.size": 1, "tax.edges": [0], "tax.rates": 20}
    assert (
        run_study("satisfaction", "s", tiny, seeds=1, model=ScriptedModel()).runs["calls"].tolist()
        == [1] * 6
    )


def test_each_cell_may_bring_the_endpoint_that_a_study_needs(endpoint):
    other = Endpoint()
    other.models = ["large"]
    text = (
        "needs_endpoint = true\nseeds = 1\n[set]\ndays = 2\nyear_length = 1\npopulation.size = "
        "2\ntax.edges = [0]\n[[cells]]\nname = 'a'\nset.model.base_url = "
        f"'{endpoint.url}'\n[[cells]]\nname = 'b'\nset.workers.kind = "
        f"'rational'\nset.planner.model.base_url = '{other.url}'\n"
    )
    Path("own.toml").write_text(text + "[[cells]]\nname = 'c'")
    with pytest.raises(InputError, match="--base-url"):
        run_study("own.toml", "s")
    Path("own.toml").write_text(text)
    assert run_study("own.toml", "s").runs["model"].tolist() == ["scripted", "large"]
    assert (len(endpoint.requests), len(other.requests)) == (5, 1)
    other.stop()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[grid]\ndayz = [1]", "Did you mean 'days'"),
        ("[grid]\ndays = 1", "must be a list"),
        ("[grid]\nseed = [1, 2]", "shared by all cells"),
        ("reference = 'x'\n[grid]\ndays = [1]", "not a cell"),
        ("measures = ['regret']\n[grid]\ndays = [1]", "worker_regret"),
        ("[[cells]]\nname = 'a'\n[[cells]]\nname = 'A'", "two cells"),
        ("[[cells]]\nname = 'a'\nschedule = 'saez'\naround = 'b'", "must name another cell"),
        ("[[cells]]\nname = 'a'\naround = 'a'", "needs schedule"),
        ("[grid]\ndays = [1]\n[[cells]]\nname = 'a'\nset.days = 2", "which the grid varies"),
        ("[[cells]]\nname = 'a'\nplanner.kind = 'fixed'", "set.planner"),
        ("[cells]\nname = 'a'", "double brackets"),
        ("[set]\nseeds = 3", "Move it above"),
        ("[set]\ndayz = 3\n[grid]\ndays = [1]", "bad.toml: Unknown key"),
        ("", "neither"),
    ],
)
def test_a_bad_study_is_refused(text, message):
    Path("bad.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        run_study("bad.toml", "s")
    assert not Path("s").exists()


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(path.stem for path in STUDIES.iterdir()))
def test_each_bundled_study_runs_quick_and_loads_in_full(name, endpoint):
    with pytest.raises(InputError, match="--base-url"):
        run_study(name, "s")
    assert len(StudyDesign.load(name).cells) > 1
    found = run_study(
        name, "s", {"model.base_url": endpoint.url, "tax.edges": [0], "tax.rates": 20}, quick=True
    )
    assert found.unfinished.empty and found.runs["calls"].sum() > 0


@pytest.mark.slow
def test_two_providers_are_compared_each_with_its_own_key_and_prices(endpoint, monkeypatch):
    other = Endpoint()
    monkeypatch.setenv("LLM_ECONOMIST_API_KEY", "the-usual-key")
    monkeypatch.setenv("LLM_ECONOMIST_KEY_A", "secret-a")
    cells = "".join(
        f"[[cells]]\nname = '{name}'\n[cells.set.model]\nbase_url = '{server.url}'\n"
        f"api_key_env = 'LLM_ECONOMIST_KEY_{name}'\ninput_price = {price}\noutput_price = 0\n"
        for name, server, price in (("A", endpoint, 1), ("B", other, 3))
    )
    Path("study.toml").write_text(
        "seeds = 1\nmeasures = ['cost', 'tokens', 'output_tokens']\nrank = true\n"
        f"[set]\ndays = 2\npopulation.size = 2\n{cells}"
    )
    assert (
        "LLM_ECONOMIST_KEY_B, which is not set" in cli("study", "study.toml", "--out", "s").stderr
    )
    monkeypatch.setenv("LLM_ECONOMIST_KEY_B", "secret-b")
    runs = run_study("study.toml", "s", parallel=2).runs.set_index("cell")
    other.stop()
    assert (endpoint.keys, other.keys) == ({"Bearer secret-a"}, {"Bearer secret-b"})
    assert runs["cost"].to_dict() == pytest.approx({"A": 0.0004, "B": 0.0012})
    assert runs["tokens"].tolist() == [440, 440] and runs["output_tokens"].tolist() == [40, 40]
    assert not any(b"secret-" in data for data in contents(Path("s")).values())


@pytest.mark.parametrize("name", ["HOME", "OPENAI_API_KEY", "sk-123", "LLM_ECONOMIST_POSTGRES_URL"])
def test_a_cell_cannot_name_any_other_variable(name):
    Path("study.toml").write_text(f"[[cells]]\nname = 'a'\nset.model.api_key_env = '{name}'\n")
    with pytest.raises(InputError, match=r"model\.api_key_env") as refused:
        run_study("study.toml", "s")
    assert "sk-123" not in str(refused.value)
