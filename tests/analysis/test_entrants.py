"""Deciding a comparison: repeats, wins, pairs, shared folders, secret seeds and marks."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import HOSTILE, ScriptedModel, cli, write_pack
from llm_economist.analysis import run_benchmark
from llm_economist.analysis.benchmark.intervals import ratio_with_interval, skill_with_interval
from llm_economist.analysis.benchmark.results import Benchmark
from llm_economist.graph import InputError, load_run
from scripted import Failure


class Flat:
    def __init__(self, rate):
        self.rate = rate

    async def act(self, seen, memory, rng):
        return self.rate - np.array(seen.schedule.rates), memory


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    out = tmp_path_factory.mktemp("easy")
    return run_benchmark("easy", out, agents={"planner": Flat(50)}, economies=6, name="fifty").path


@pytest.fixture
def folder(solved):
    return shutil.copytree(solved, "b")


def enter(folder, keys=None, economies=2, **options):
    return run_benchmark("easy", folder, keys, economies=economies, **options)


@pytest.mark.slow
def test_repeats_have_their_own_samples_and_are_averaged_within_an_economy(endpoint, folder):
    keys = {"model.base_url": endpoint.url}
    once = enter(folder, keys, shuffled=True)
    found = enter(folder, keys, repeats=3, shuffled=True)
    assert len(endpoint.requests) == found.table[0].calls == 2 * 3 * 8
    assert len({each["seed"] for each in endpoint.requests}) == 48
    assert [each.rates for each in once.economies] == [each.rates for each in found.economies]
    runs = [load_run(each) for each in sorted(Path(folder, "entrants/llm").glob("economy-0*"))]
    assert len({str(each.summary.rates) + str(each.days.swf) for each in runs}) == 3
    assert {each.scenario.seed for each in runs} == {0}
    economy, start = runs[0].society.economy, runs[0].society.start
    best = economy.equilibrium(start.with_rates(found.economies[0].optimal_rates)).swf
    assert found.economies[0].loss == pytest.approx(
        np.mean([best - each.days.swf.iloc[-1] for each in runs])
    )
    assert found.table[0].wins * 6 == pytest.approx(round(found.table[0].wins * 6))


def test_an_entrant_is_never_shuffled_with_its_own_economy(folder):
    once, twice = (
        enter(folder, {"planner.kind": "saez"}, shuffled=True, repeats=n).table[1] for n in (1, 2)
    )
    assert twice.skill == pytest.approx(once.skill) and once.skill < 0 == twice.wins


def test_wins_count_games_whatever_their_size(folder):
    found = enter(folder, agents={"planner": Flat(45)}, economies=6)
    won = [each.loss < each.blind_loss for each in found.economies]
    assert 0 < found.table[0].wins == np.mean(won) < 1
    assert [row.wins for row in found.table if row.planner in ("blind", "saez")] == [0, 1]


@pytest.mark.slow
def test_pairs_are_taken_over_common_economies_and_a_tie_is_a_tie(folder):
    fewer = enter("fewer", agents={"planner": Flat(100)}, economies=2, name="all")
    enter(folder, agents={"planner": Flat(50)}, economies=6, name="twin")
    saez = enter(folder, {"planner.kind": "saez"}, economies=6)
    enter("elsewhere", agents={"planner": Flat(50)}, seed=1)
    done = cli("report", folder, "fewer", "elsewhere", folder, "--json")
    pairs = {(each["a"], each["b"]): each for each in json.loads(done.stdout)["pairs"]}
    assert len(pairs) == 6
    assert [pairs["fifty", "twin"][key] for key in ("difference", "low", "high")] == [0, 0, 0]
    better = pairs["fifty", "saez"]
    assert better["difference"] == pytest.approx(saez.others[0].skill - saez.table[0].skill)
    assert better["low"] < better["difference"] < better["high"] < 0
    same = enter("fewer", agents={"planner": Flat(50)}, economies=2, name="fifty")
    expected = same.table[0].skill - fewer.table[0].skill
    assert pairs["fifty", "all"]["difference"] == pytest.approx(expected)
    html = Path("report.html").read_text()
    assert "<td>tie</td>" in html and "saez is better" in html


@pytest.mark.slow
def test_a_second_entrant_joins_the_first_even_if_it_fails(endpoint, folder):
    keys = {"model.base_url": endpoint.url}
    first = enter(folder, keys)
    endpoint.script = lambda body, number: Failure(401)
    failed = enter(folder, keys | {"model.temperature": 0})
    assert failed.unfinished and failed.table[0].skill is None
    assert first.table[0] in failed.others and first.table[0] in Benchmark.load(folder).others
    assert f"{first.table[0].skill:.2f}" in Path(folder, "report.html").read_text()
    endpoint.script, asked = lambda body, number: None, len(endpoint.requests)
    assert enter(folder, keys).table == first.table and len(endpoint.requests) == asked
    second = enter(folder, keys | {"model.temperature": 0})
    assert second.economies[0].run == "entrants/llm-2/economy-0" and len(second.pairs) == 3
    assert Benchmark.load(Path(folder, "entrants/llm")).table == first.table


@pytest.mark.slow
def test_another_model_at_the_same_address_or_from_python_is_another_entrant(endpoint, folder):
    keys = {"model.base_url": endpoint.url}
    enter(folder, keys)
    endpoint.models = ["newer"]
    assert enter(folder, keys).economies[0].run == "entrants/llm-2/economy-0"
    places = [enter(folder, model=ScriptedModel(model_name=name)).place for name in "aba"]
    assert places == ["entrants/llm-3", "entrants/llm-4", "entrants/llm-3"]


def test_an_older_folders_only_result_is_kept(folder):
    Path(folder, "entrants/fifty/benchmark.json").unlink()
    assert [row.planner for row in enter(folder, {"planner.kind": "step"}).others] == ["fifty"]
    assert len(Benchmark.all_in(folder)) == 2


def test_a_private_seed_stays_in_the_folder_where_others_can_join():
    command = ["benchmark", "--level", "easy", "--economies", 2, "--seed", "private"]
    command += ["--parallel", 1, "--set"]
    assert cli(*command, "planner.kind=step", "--dry-run").exit_code == 0
    assert not Path("runs").exists()
    first, second = (cli(*command, f"planner.kind={kind}", "--json") for kind in ("step", "fixed"))
    folder, found = Path("runs/benchmark-easy-private"), json.loads(second.stdout)
    secret = (folder / "private-seed.txt").read_text().strip()
    assert int(secret) > 2**30 and len(found["pairs"]) == 1 and found["seed"] is None
    optimum = json.loads((folder / "controls/economy-0.json").read_text())["optimum"][0]
    elasticity = load_run(folder / "entrants/step/economy-0").scenario.economy.elasticity
    shown = [path.read_text() for path in folder.rglob("benchmark.json")]
    shown += [first.stdout, first.stderr, second.stderr, (folder / "experiment.json").read_text()]
    pages = [path.read_text() for path in folder.rglob("report.html")]
    assert not any(secret in text or str(optimum) in text for text in shown + pages)
    assert not any(f"[{elasticity}]" in text for text in shown)
    assert not any("Elasticities" in text or "Optimal rate" in text for text in pages)
    with pytest.raises(InputError, match="private seed"):
        enter(folder, {"planner.kind": "step"})
    (folder / "private-seed.txt").write_text("lost")
    assert "no longer holds a seed" in cli(*command, "planner.kind=step").stderr


@pytest.mark.slow
def test_what_bears_on_a_score_is_marked(endpoint, folder):
    pack = write_pack(Path("mine"), planner="Rates are {{ brackets[0].rate }}.")
    keys = {"model.base_url": endpoint.url, "prompts.reasoning": True, "prompts.pack": pack}
    marked, plain = (enter(folder, each) for each in (keys, {"model.base_url": endpoint.url}))
    digest = load_run(Path(folder, marked.economies[0].run)).manifest.provenance["prompts_sha256"]
    assert marked.table[0].marks == f"own pack {digest[:8]}, thinking" and not plain.table[0].marks
    named = enter(folder, agents={"planner": Flat(1)}, name=HOSTILE[:60])
    html = Path(folder, "report.html").read_text()
    assert named.table[0].marks == "saw each worker" and "<img src=x" not in html
    assert marked.table[0].marks in html and "saw each worker" in html


def test_intervals_cover_skewed_losses():
    rng, hits = np.random.default_rng(0), 0
    for _ in range(150):
        _, low, high = skill_with_interval(rng.chisquare(1, 24) / 2, rng.chisquare(3, 24) / 3)
        hits += low <= 0.5 <= high <= 1
    assert hits >= 0.91 * 150
    for size in range(2, 7):
        ratio, low, high = ratio_with_interval(rng.random(size), rng.random(size))
        assert -1e4 < low < ratio < high < 1e4
