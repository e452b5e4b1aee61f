"""A table that would give a wrong figure is refused, and the key that it names settles it."""

from pathlib import Path

import pandas as pd
import pytest
from llm_economist.graph import InputError, Scenario
from llm_economist.graph.setup import Society
from llm_economist.tools.io.schedules import current_law

YEARS = "YEAR,ASECWT,INCWAGE\n2021,10,3e4\n2021,30,5e4\n2022,10,3e4\n2022,30,5e4"
MONTHS = "year,month,orgwgt,income\n" + "".join(f"2023,{m},40,45e3\n" for m in range(1, 13))
STATUSES = "income,Filing Status,weight\n3e4,single,10\n5e4,joint,30"
SURVEY = "db030,rb030,py010n,eqIncome,rb050\n1,101,3e4,26e3,10\n1,102,5e4,26e3,30"
PENSIONS = "PINCP,WAGP,WKHP,PWGTP\n3e4,3e4,40,10\n8e4,5e4,40,30\n2e4,0,,1"


def drawn(source, **keys):
    return Society.draw(Scenario.load("us", {"population": {"source": source} | keys}))


@pytest.mark.parametrize(
    ("text", "words", "keys"),
    [
        (YEARS, ["population.where", "{YEAR = 2022}"], {"where": {"YEAR": 2022}}),
        (YEARS, ['"ASECWT / 2"'], {"weight_column": "ASECWT / 2"}),
        (MONTHS, ["population.where", "months"], {"where": {"month": 3}}),
        (MONTHS, ["population.weight_column"], {"weight_column": "orgwgt / 12"}),
        (STATUSES, ["population.where"], {"where": {"Filing Status": ["single", "joint"]}}),
        (
            SURVEY,
            ["population.income_column", "population.weight_column"],
            {"income_column": "py010n", "weight_column": "rb050"},
        ),
        ("e00200,s006\n45e3,4000", ["weight_column"], {"weight_column": "s006 / 100"}),
        ("income,MARSUPWT\n45e3,40", ["weight_column"], {"weight_column": "MARSUPWT"}),
        ("income,weight\n3750,40", ["population.pay_period"], {"pay_period": "month"}),
        (
            "annual income,weight\n45,40",
            ["population.income_column"],
            {"income_column": "annual income * 1000"},
        ),
        (PENSIONS, ["pensions", "population.income_column"], {"income_column": "WAGP"}),
    ],
)
def test_a_doubtful_table_is_refused_until_a_key_settles_it(text, words, keys):
    Path("a.csv").write_text(text)
    with pytest.raises(InputError) as refusal:
        drawn("a.csv")
    assert all(word in str(refusal.value) for word in words)
    economy = drawn("a.csv", **keys).economy
    assert economy.headcount @ economy.baseline_income == pytest.approx(1_800_000)


def test_a_weight_that_is_scaled_for_another_reason_does_not_pool_years():
    Path("a.csv").write_text(YEARS)
    with pytest.raises(InputError, match="several years"):
        drawn("a.csv", weight_column="ASECWT * 1000")


def test_a_payroll_needs_no_weight():
    Path("a.csv").write_text("name,team,office,salary\nA,x,y,45000")
    assert len(drawn("a.csv").people) == 1


def test_feather_reads_as_csv_does():
    table = pd.DataFrame({"income": [3e4, 0, 52_000.5], "job": pd.Categorical(["a", "", "é"])})
    table.to_feather("a.feather")
    table.to_csv("a.csv", index=False)
    pd.testing.assert_frame_equal(drawn("a.feather").people, drawn("a.csv").people)


def law(text, **keys):
    Path("law.csv").write_text(text, encoding="utf-8")
    return current_law(Scenario.load("us", {"tax": {"baseline": "law.csv"} | keys}).tax).schedule


@pytest.mark.parametrize(
    "text",
    [
        "Monthly brackets,\nfrom,rate\n0,10\n1000,20",
        "Per month,\nTax year 2024,\nfrom,rate\n0,10\n1000,20",
        "from (monthly),rate\n0,10\n1000,20",
        "from,rate\nUp to 1000 a month,10\nOver 1000 a month,20",
    ],
)
def test_amounts_that_are_not_yearly_are_refused_until_they_are_scaled(text):
    with pytest.raises(InputError, match=r"not yearly.*tax\.columns"):
        law(text)
    assert law(text, columns={"from": "from * 12", "rate": "rate"}).edges == (0, 12_000)


def test_a_top_rate_of_one_may_be_a_fraction():
    with pytest.raises(InputError, match=r"1% or 100%.*tax\.columns"):
        law("from,rate\n0,0.1\n900,1")
    assert law("from,rate\n0,0.1%\n900,1%").rates == (0.1, 1)
    with pytest.raises(InputError, match="look like fractions"):
        Scenario.load("isoelastic", {"tax.rates": [0.1, 0.4, 1]})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Einkommen,Steuersatz\nBis 9000,0%\nAb 9000,14 - 42%", "several rates"),
        ("Tranche,Taux\nJusqu'à 9 000 €,0%\nDe 9 001 € à 20 000 €,9%\nAu-delà,30%", "wording"),
    ],
)
def test_a_table_that_is_not_read_gets_its_true_cause_and_a_layout_to_type(text, cause):
    with pytest.raises(InputError, match=f"(?s){cause}.*lower_edge,rate"):
        law(text)


def test_incomes_and_law_must_share_a_currency_and_a_law_without_one_takes_theirs():
    Path("a.csv").write_text("income\n€30000", encoding="utf-8")
    with pytest.raises(InputError, match=r"population\.source is in €"):
        drawn("a.csv")
    keys = {"population.source": "a.csv", "tax.baseline": "flat-40"}
    assert Society.draw(Scenario.load("us", keys)).baseline.currency == "€"
