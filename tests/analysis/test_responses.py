import json
import re
from pathlib import Path

import numpy as np
import pytest
from helpers import cli, small
from llm_economist.analysis import preview, run_study
from llm_economist.graph import InputError, load_run, run

FEW = {"population.size": 30, "workers.kind": "rational"}


@pytest.mark.slow
@pytest.mark.parametrize(("elasticity", "eta"), [(0.15, 0), (1.1, 0), (0.5, 0.4), (0.3, 1)])
def test_the_estimator_recovers_what_rational_workers_are(elasticity, eta):
    keys = FEW | {"economy.elasticity": elasticity, "economy.eta": eta}
    Path("s.toml").write_text(
        "seeds = 1\nresponses = true\n[set]\ndays = 1\nyear_length = 1\ntax.edges = [0]\n"
        "tax.max_rate = 50\ntax.min_rate = 20\nworkers.foresight = true\n"
        "[grid]\ntax.rates = [20, 50]\neconomy.windfall = [0, 20_000]\n"
    )
    study = run_study("s.toml", "s", keys)
    found = study.responses.iloc[0]
    for end in ("", "_low", "_high"):
        assert found[f"elasticity{end}"] == pytest.approx(elasticity, abs=1e-5)
    compensated, income_effects = [], []
    for result in (load_run(study.path / name) for name in study.runs["run"]):
        economy, schedule = result.society.economy, result.society.start
        now = economy.equilibrium(schedule)
        at = now.income * (1 - schedule.rates[0] / 100), now.post_tax_income
        compensated += [economy.preferences.compensated_elasticity(*at)]
        income_effects += [economy.preferences.income_effect(*at) * at[0]]
    assert found["compensated_elasticity"] == pytest.approx(np.mean(compensated), abs=0.005)
    assert found["income_effect"] == pytest.approx(np.mean(income_effects), abs=0.005)


@pytest.mark.slow
def test_noisy_workers_get_an_interval_beside_the_controls_and_people(endpoint):
    def elastic(body, number):
        rate = float(re.search(r"([\d.]+)% of any further", str(body))[1])
        noise = np.random.default_rng([body["seed"], *str(body).encode()]).normal(0, 0.05)
        return json.dumps({"LABOR": 45 * (1 - rate / 100) ** 0.25 * np.exp(noise)})

    endpoint.script = elastic
    command = ["study", "elasticity", "--base-url", endpoint.url, "--seeds", 1, "--parallel", 1]
    command += ["--set", "population.size=40", "--set", "days=1", "--set", "year_length=1"]
    found = {row["cell"]: row for row in json.loads(cli(*command, "--json").stdout)["responses"]}
    workers = found["workers"]
    assert 0.2 < workers["elasticity_low"] < 0.25 < workers["elasticity_high"] < 0.3
    assert workers["income_effect_low"] < 0 < workers["income_effect_high"]
    assert (found["fixed"]["elasticity"], found["rational"]["elasticity"]) == (0, 0.4)
    for text in (cli(*command).stdout, Path("runs/elasticity/report.html").read_text()):
        assert "compensated elasticity" in text and "0.12 to 0.40" in text


def test_natural_workers_see_no_utility():
    def prompt(**keys):
        keys |= {"prompts__pack": "natural", "workers__kind": "fixed", "planner__kind": "fixed"}
        return preview("worker", small(**keys), day=4)

    assert prompt(economy__eta=1, economy__delta=2) == prompt()
    assert "utility" not in str(prompt()).lower()


def test_a_windfall_adds_to_the_rebate_and_leaves_preferences_alone():
    keys = {"workers__kind": "fixed", "planner__kind": "fixed", "economy__eta": 0.5, "days": 1}
    plain, lucky = (run(small(economy__windfall=each, **keys)) for each in (0, 1_000))
    assert (lucky.days["rebate"] - plain.days["rebate"]).tolist() == pytest.approx([1_000])
    assert lucky.population["psi"].equals(plain.population["psi"])
    assert lucky.days["revenue"].equals(plain.days["revenue"])


@pytest.mark.parametrize(
    ("grid", "message"),
    [("tax.rates = [20, 50]", "three points"), ("population.size = [2, 3, 4]", "same workers")],
)
def test_a_grid_that_cannot_show_responses_is_refused(grid, message):
    Path("s.toml").write_text(f"responses = true\n[grid]\n{grid}\n")
    with pytest.raises(InputError, match=message):
        run_study("s.toml", "s")
