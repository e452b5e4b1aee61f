"""The keys that say how to read a table, and what is said where one is needed."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import cli
from llm_economist.analysis import evaluate
from llm_economist.graph import InputError, Scenario
from llm_economist.graph.setup import Society
from llm_economist.tools.io.schedules import current_law, load_statute

YEARS = "YEAR,ASECWT,INCTOT,SEX\n2021,10,3e4,1\n2021,10,oops,1\n2022,20,4e4,2\n2022,30,5e4,1\n"


def people(text, name="people.csv", **keys):
    if text:
        Path(name).write_text(text)
    given = {f"population.{key}": value for key, value in keys.items()}
    return Society.draw(Scenario.load("isoelastic", {"population.source": name} | given))


def said(society, *words):
    return any(all(word in note for word in words) for note in society.notes)


def law(text, name="law.csv", **keys):
    if text:
        Path(name).write_text(text)
    given = {f"tax.{key}": value for key, value in keys.items()}
    return current_law(Scenario.load("bounded", {"tax.baseline": name} | given).tax).schedule


@pytest.mark.parametrize(
    "where, incomes",
    [
        ({"YEAR": 2022}, [4e4, 5e4]),
        ({"year": "2022"}, [4e4, 5e4]),
        ({"YEAR": [2022.0, 2030], "SEX": 2}, [4e4]),
    ],
)
def test_where_keeps_some_rows_and_the_others_cannot_stop_it(where, incomes):
    society = people(YEARS, where=where)
    assert society.people["income"].tolist() == incomes and society.people["sex"][0] == "female"
    assert not said(society, "several")


@pytest.mark.parametrize("save", ["to_parquet", "to_stata", "to_excel"])
def test_where_works_in_every_format_and_on_any_header(save):
    header = "region" if save == "to_stata" else "geo.region"
    table = pd.DataFrame({"income": [3e4, 4e4], header: pd.Categorical(["North", "South"])})
    getattr(table, save)("people.xlsx")
    society = people("", "people.xlsx", where={header: "south"})
    assert society.people["income"].tolist() == [4e4]
    assert Scenario.load(_saved(society.scenario)).population.where == {header: "south"}


def _saved(scenario):
    Path("saved.toml").write_text(scenario.to_toml())
    return "saved.toml"


@pytest.mark.parametrize(
    "keys, message",
    [
        ({"where": {"YEAR": 2020}}, "'YEAR' is never 2020. It has '2021', '2022'"),
        ({"where": {"YAER": 2022}}, "no header 'YAER'. It has 'YEAR'"),
        ({"where": "YEAR = 2022"}, "population.where"),
        ({"weight_column": "ASECWT / 0", "where": {"YEAR": 2022}}, "must scale its column"),
        ({"weight_column": "ASECWT + 1"}, "no header 'ASECWT \\+ 1'"),
        ({"weight_column": "__import__('os').mkdir('hit') * 2"}, "no header"),
        ({"non_workers": 30}, "such as 0.3"),
        ({"non_workers": True}, "true or false"),
    ],
)
def test_a_key_that_does_not_fit_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        people(YEARS, **keys)
    assert not Path("hit").exists()


@pytest.mark.parametrize(
    "text, words",
    [
        ("INCTOT\n3e4", ["each row counts as one person"]),
        ("income,weight\n3e4,1\n4e4,-2", ["1 row with a negative weight (row 3)"]),
        ('income,age\n3e4,"(29,39]"\n4e4,31', ["'age' is left out of personas in 1 row"]),
        ("income,age,sex\n3e4,250,0\n4e4,31,1", ["'sex' is left out of personas in 2 rows"]),
        (f"income,persona\n3e4,{'x' * 5_000}", ["limit of 4,000 characters"]),
    ],
)
def test_what_is_doubtful_is_said(text, words):
    assert said(people(text), *words)


@pytest.mark.parametrize("text", ["income\n3e4", "Gross annual salary (USD),year\n3e4,1\n4e4,1"])
def test_a_plain_table_raises_no_doubt(text):
    assert not [note for note in people(text).notes if "used" not in note]


def test_two_columns_for_a_persona_do_not_stop_a_run():
    assert people("income,sex,gender\n3e4,f,m").people["sex"].tolist() == ["female"]


def test_a_key_scales_its_column():
    text = "monthly pay,w,hours\n3,250,2080\n5,150,998\n0,100,0"
    keys = {"income_column": "monthly pay*1_000 * 12", "weight_column": "w / 1e2"}
    with pytest.raises(InputError, match='"hours / 52"'):
        people(text, **keys)
    found = people(text, hours_column="hours/52", non_workers="keep", **keys).people
    expected = [[36_000, 2.5, 40], [60_000, 1.5, 998 / 52], [0, 1, 0]]
    assert found[["income", "weight", "hours"]].to_numpy() == pytest.approx(np.array(expected))


def test_a_header_that_ends_like_a_scaling_is_taken_whole():
    found = people("pay 2023/24,pay 2023\n3e4,1", income_column="pay 2023/24").people
    assert found["income"].tolist() == [3e4]


def test_kept_non_workers_share_the_rebate():
    Path("people.csv").write_text("income\n0\n0\n20000\n30000\n-5\nNA")
    keys = {"population.source": "people.csv", "workers.kind": "rational", "year_length": 1}
    dropped, kept = (
        evaluate(Scenario.load("bounded", keys | {"population.non_workers": how}), [30]).runs
        for how in ("drop", "keep")
    )
    assert kept["rebate"].tolist() == pytest.approx(dropped["rebate"] * 2 / 5)
    assert kept["employment"].tolist() == [0.4, 0.4]


def test_a_sheet_can_be_chosen():
    with pd.ExcelWriter("book.xlsx") as book:
        for year in (2023, 2024):
            pd.DataFrame({"income": [year * 20]}).to_excel(book, sheet_name=str(year))
            pd.DataFrame({"from": [0], "rate": [year - 2000]}).to_excel(
                book, sheet_name=f"Law {year}"
            )
    with pytest.raises(InputError, match=r"population\.sheet"):
        people("", "book.xlsx")
    with pytest.raises(InputError, match=r"no sheet 'Law 224' for tax\.sheet. Did you mean"):
        law("", "book.xlsx", sheet="Law 224")
    assert people("", "book.xlsx", sheet=2024).people["income"].tolist() == [40_480]
    assert law("", "book.xlsx", sheet="law 2023").rates == (23,)


@pytest.mark.parametrize(
    "text, keys",
    [
        (
            'Rate,2030/31 (Start),2030/31 (Rate)\nLow,£0,10%\nHigh,"£12,000",20%',
            {"columns": {"from": "2030/31 (Start)", "rate": "2030/31 (Rate)"}},
        ),
        (
            "r,above,notAbove,who\n0.1,0,12000,a\n0.2,12001,,a\n0.5,0,,b",
            {"columns": {"from": "above", "to": "notAbove", "rate": "r"}, "select": "a"},
        ),
        ("cap,r\n1000,.1\n,.2", {"columns": {"to": "cap * 12", "rate": "r * 100"}}),
    ],
)
def test_a_schedules_columns_can_be_named(text, keys):
    found = law(text, **keys)
    assert (found.edges, found.rates) == ((0, 12_000), (10, 20))


def test_a_reform_need_not_have_the_columns_of_current_law():
    Path("law.csv").write_text("a,b\n0,10")
    Path("reform.csv").write_text("lower_edge,rate\n0,20")
    keys = {"tax.baseline": "law.csv", "tax.columns": {"from": "a", "rate": "b"}}
    scenario = Scenario.load("bounded", keys | {"workers.kind": "rational", "year_length": 1})
    assert evaluate(scenario, ["reform.csv"]).runs["rates"].tolist() == [[10], [20]]


@pytest.mark.parametrize(
    "text, keys",
    [
        ("Brackets\n10% on the first dollars", {}),
        ("Rate,Name\n10,low", {}),
        ("Rates,Min Bracket,Bracket Min\n10,0,0", {}),
        ("a,b\n0,10", {"columns": {"from": "c", "rate": "b"}}),
    ],
)
def test_an_unreadable_schedule_gets_its_columns_and_the_plain_layout(text, keys):
    with pytest.raises(InputError, match=r"(?s)It has '.*tax\.columns.*\nlower_edge,rate\n0,10"):
        law(text, **keys)


CREDIT = """
[credit]
phase_in_rate = 34
maximum = 3400
phase_out_start = 20000
phase_out_rate = 16
"""


@pytest.mark.parametrize("base", ["us-2024", "us-2024-standard"])
def test_a_credit_is_taken_off_the_tax(base):
    Path("credit.toml").write_text(f"extends = '{base}'\n{CREDIT}")
    income = np.linspace(0, 60_000, 241)
    credit = np.minimum(0.34 * income, 3_400 - 0.16 * (income - 20_000).clip(min=0)).clip(min=0)
    plain = load_statute(base).schedule.tax(income)
    assert load_statute("credit.toml").schedule.tax(income) == pytest.approx(
        plain - credit, abs=1e-9
    )


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("20000", "5000", "maximum only at 10,000"),
        ("= 34\n", "= 0.34\n", "credit.phase_in_rate"),
        ("maximum", "max", "credit.maximum"),
        ("= 16", "= 95", "with its credit"),
    ],
)
def test_a_credit_that_cannot_be_is_refused(old, new, message):
    Path("credit.toml").write_text(f"extends = 'us-2024'\n{CREDIT.replace(old, new)}")
    with pytest.raises(InputError, match=message):
        load_statute("credit.toml")


def test_a_fit_takes_the_same_keys():
    rows = [
        f"{year},{20_000 + 997 * i * (year - 2020)}" for year in (2021, 2022) for i in range(40)
    ]
    Path("people.csv").write_text("\n".join(["year,income", *rows]))
    command = ["population", "fit", "people.csv", "--out", "fit.json"]
    assert "--where" in cli(*command).stderr
    done = cli(*command, "--where", "{year = 2022}")
    assert done.exit_code == 0 and "several" not in done.stderr
    assert json.loads(Path("fit.json").read_text())
