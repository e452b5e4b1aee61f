from pathlib import Path

import pytest
from helpers import cli, small
from llm_economist.graph import InputError, Scenario


@pytest.mark.parametrize(
    ("pair", "message"),
    [
        ("populaton.size=3", "Did you mean 'population'"),
        ("workers.knd=llm", "Did you mean 'workers.kind'"),
        ("size=3", "Did you mean 'population.size'"),
        (
            "workers.kind=rationl",
            "workers.kind: there is no kind 'rationl'. Did you mean 'rational'",
        ),
        ("planner.kind=os:system", "there is no kind"),
        ("tax.rates=[10, 20, 130]", "tax.rates: should be less than or equal to 100"),
        ("tax.rates=[10, 20]", "2 rates but tax.edges has 3"),
        ("tax.rates=[0.1, 0.2, 0.3]", "look like fractions"),
        ("tax.edges=[0, 5, 2]", "tax.edges: list the lower edges in rising order"),
        ("tax.baseline=us2024", "Did you mean 'us-2024'"),
        ("days=0", "days: should be greater"),
        ("days=true", "days: cannot be true or false"),
        ("days=99999999999", "10000000"),
        ("days.x=1", "Unknown key 'days.x'"),
        ("population.size=99999999999", "population.size"),
        (f"tax.edges={list(range(51))}", "at most 50"),
        ("economy.eta=nan", "finite"),
        ("planner.model.base_url=http://me:hunter2@127.0.0.1/v1", "must not hold a key"),
        ("days", "--set takes KEY=VALUE"),
    ],
)
def test_bad_input_exits_2_before_anything_is_made(endpoint, pair, message):
    result = cli("run", "demo", "--out", "out", "--base-url", endpoint.url, "--set", pair)
    assert (result.exit_code, endpoint.requests, Path("out").exists()) == (2, [], False)
    assert message in result.stderr and "hunter2" not in result.stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_from_notepad_with_paths_beside_it(encoding):
    Path("here").mkdir()
    Path("here/law.csv").write_text("from,rate\n0,10\n")
    Path("here/a.toml.txt").write_bytes(
        "# café\r\ndays = 7\r\n[tax]\r\nbaseline = 'law.csv'\r\n".encode(encoding)
    )
    scenario = Scenario.load("here/a.toml.txt")
    assert (scenario.days, scenario.tax.baseline) == (7, str(Path("here/law.csv").resolve()))


def test_a_scenario_survives_being_written():
    scenario = small(
        tax__rates="0.5%", planner__model__temperature=0.7, model__extra={"a": {"b.c": 1}}
    )
    Path("a.toml").write_text(scenario.to_toml())
    assert Scenario.load("a.toml") == scenario
    assert Scenario.load("a.toml").planner.model.model_fields_set == {"temperature"}


def test_limits_on_files_and_baselines():
    Path("big.toml").write_text("#" * 2_000_000)
    with pytest.raises(InputError, match="larger than the limit"):
        Scenario.load("big.toml")
    Path("law.toml").write_text("edges = [0]\nrates = [100]")
    with pytest.raises(InputError, match="a rate of 100%"):
        small(tax__baseline="law.toml")


def test_a_models_folder_lies_beside_the_file_and_none_clears_it():
    Path("here/tuned").mkdir(parents=True)
    Path("here/a.toml").write_text("[model]\nname = './tuned'\nbase_url = 'http://127.0.0.1:1'")
    assert Scenario.load("here/a.toml").model.name == str(Path("here/tuned").resolve())
    assert (
        Scenario.load("here/a.toml", {"model.name": "none", "model.base_url": "none"}).model
        == Scenario().model
    )
