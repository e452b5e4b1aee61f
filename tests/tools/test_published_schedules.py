"""Schedules laid out as tax offices and data sites publish them. All are the same schedule."""

import csv
import io
import json
from pathlib import Path

import pandas as pd
import pytest
from helpers import cli
from llm_economist.graph import InputError
from llm_economist.tools import Schedule
from llm_economist.tools.io.schedules import load_statute

LAW = Schedule((0, 10_000, 40_000), (0, 12.5, 30))
LAYOUTS = {
    "upper bounds": "upper_bound|rate\n10000|0\n40000|12.5\n|30",
    "upper bounds to infinity": "Rate|Not over\n0%|$10,000\n12.5%|$40,000\n30%|inf",
    "upper bounds with a sentinel": "max|rate\n10000|0\n40000|12.5\n999999999|30",
    "upper bounds with a last word": "Income up to|Rate\n10000|0\n40000|12.5\nOver 40000|30",
    "exponents and units": "up to|rate\n$|%\n1.0E+04|0\n4.0e+04|1.25e+01\n|30",
    "upper thresholds": "threshold|rate\n10000|0\n40000|12.5\n|30",
    "from and to": "Tax rate|From|Up to\n0%|$0|$10,000\n12.5%|$10,001|$40,000\n30%|$40,001|And up",
    "to one short": "minIncome|maxIncome|taxRate\n0|9999|0\n10000|39999.99|0.125\n40000||0.3",
    "cents": "Lower limit|Upper limit|%\n0.01|10000|0\n10000.01|40000|12.5\n40000.01|-|30",
    "ranges": "Band|Taxable income|Tax rate\nAllowance|Up to £10,000|0%\n"
    "Basic rate|£10,001 to £40,000|12.5%\nHigher rate|over £40,000|30%\nSource: the tax office",
    "stars": "Band|From|Rate\n**Nil**|0|0\nBasic|10000|12.5\n*Top|40000|30\n* Since 2024|see p. 2",
    "dashes": "Rate|Bracket\n0|0\u201310000\n12.5|10001 - 40000\n30|40001+",
    "thousands": "Income|Rate\n<10k|nil\n10k-40k|12.5 percent\n40k or more|30 percent",
    "widths": "Chargeable income|Rate\nFirst $10,000|0\nNext $30,000|12.5\nThe balance|30",
    "portions": "Tax rate|Taxable income threshold\n"
    "0%|on the portion that is $10,000 or less, plus\n"
    "12.5%|on the portion over $10,000 up to $40,000, plus\n30%|on the portion over $40,000",
    "falling": "Rate|Incomes over\n30%|$40,000\n12.5%|$10,000\n0%|$0",
    "cents in the dollar": "Taxable income|Tax on this income\n0 \u2013 $10,000|Nil\n"
    "$10,001 \u2013 $40,000|12.5c for each $1 over $10,000\n"
    "$40,001 and over|$3,750 plus 30c for each $1 over $40,000",
    "a formula": "If taxable income is|The tax is\nNot over $10,000|0% of the taxable income\n"
    "Over $10,000 but not over $40,000|$0 plus 12.5% of the excess over $10,000\n"
    "Over $40,000|$3,750 plus 30% of the excess over $40,000",
    "a worksheet": "Over|But not over|The tax is|Of the amount over\n$0|$10,000|0%|$0\n"
    "10,000|40,000|$0.00 + 12.5%|10,000\n40,000|---|3,750.00 + 30%|40,000",
    "income in both headers": "Income Tax Slab|Income Tax Rate\nUp to $10,000|0%\n"
    "$10,001 to $40,000|12.5%\nOver $40,000 [1]|30%",
    "lakhs": "Slab|Rate\nUp to 0.1L|0\nRs 0.1-0.4 lakh|12.5\nAbove 0.004 crore|30",
    "a unit in the header": "From ($'000)|Rate\n0|0\n10|12.5\n40|30",
    "a column of widths": "Band width|Rate\n10000|0\n30000|12.5\n|30",
    "an index": "bracket|rate|income\n0|0|0\n1|12.5|10000\u00b2\n2|30|40000",
    "tax on the excess": "Over (column 1)|Not over|Tax on column 1|Tax on excess (%)\n"
    "0|10000|0|0\n10000|40000|0|12.5\n40000||3750|30",
    "other columns": "lower_edge|upper_edge|rate|top share|year\n0|10000|0|50|2020\n"
    "10000|40000|12.5|30|2020\n40000|-1|30|20|2021",
    "a base column": "from|to|base tax|rate\n0|10000|0|0\n10000|40000|0|12.5\n40000||3750|30",
}


def saved(text, separator=",", encoding="utf-8", above=""):
    rows = io.StringIO()
    csv.writer(rows, delimiter=separator).writerows(line.split("|") for line in text.split("\n"))
    Path("law.csv").write_bytes((above + rows.getvalue()).encode(encoding))
    return Path("law.csv")


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_schedule_however_it_was_saved(layout):
    text = LAYOUTS[layout]
    assert load_statute(saved(text)).schedule == LAW
    assert load_statute(saved(text.upper(), "\t", "utf-16")).schedule == LAW
    spaced = text.replace("\n", "\n\n")
    assert load_statute(saved(spaced, ",", "cp1252", "Income tax rates\n\n")).schedule == LAW
    pd.DataFrame(dict(enumerate(line.split("|"))) for line in text.split("\n")).to_excel(
        "a.xlsx", header=False, index=False
    )
    assert load_statute("a.xlsx").schedule == LAW


def test_european_numbers_in_words_and_the_currency():
    text = "Einkommen|Steuersatz\nbis 10.000 €|0 %\n10.001 € bis 40.000 €|12,5 %\nab 40.001 €|30 %"
    found = load_statute(saved(text, ";"))
    assert (found.schedule, found.currency) == (LAW, "€")


def test_fractions_are_said_to_be_read_as_such():
    assert "0.3 as 30%" in load_statute(saved(LAYOUTS["to one short"])).notes[0]
    assert load_statute(saved("from|rate\n0|0.5%\n100|0.9%")).rates == (0.5, 0.9)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("from|to|rate\n0|10000|0\n12000||20", r"row 3, .*'12000' leaves a gap .* ends at 10,000"),
        ("from|to|rate\n0|10000|0\n9000||20", r"row 3, .*'9000' overlaps"),
        ("Income|Rate\n$0 to $10,000|0\nOver $10,500|20", "row 3, .*leaves a gap"),
        ("from|to|rate\n0|100|0\n100|50|10\n50||20", "row 3, .*not above"),
        ("up to|rate\n10000|0\n40000|20", "row 3, .*ends the last bracket"),
        ("up to|rate\n10000|0\n|10\n|20", "row 4, .*does not say where"),
        ("lower_edge|rate\n10000|0\n40000|20", "row 2, .*must be 0.*'up to'"),
        ("lower_edge|rate\n0|0\n|20", "row 3, .*does not say where"),
        ("lower_edge|rate\n0|0\n-5|20", "row 3, .*is not an income"),
        ("lower_edge|rate\n0|0\n5|", "row 3, .*is not a rate"),
        ("income|rate\n10000|0\n40000|20", "tax.columns.*`to` in place of `from` if"),
        ("from|rate\n0|10%\n1000|$500 plus 20%", "row 3, .*not the tax on the brackets below, 100"),
        ("from|rate\n0|10% or 12%", "row 2, .*is not a number"),
        ("bracket|rate|amount\n0|10|0\n1|12|11000", "no header 'lower_edge'"),
        ("from|rate\n0|0\n900|10% of the excess over 500", "row 3, .*is not charged from"),
        ("from|rate\n0|0\nAbove that|Thirty percent", "row 3, .*does not say|is not an income"),
        ("from|share\n0|10", "no header 'rate'"),
    ],
)
def test_what_is_wrong_is_refused_with_its_row(text, message):
    with pytest.raises(InputError, match=message):
        load_statute(saved(text))


BRACKETS = ["0|0", "10000|12.5", "40000|30"]
OTHERS = ["0|5", "70000|25"]
SEVERAL = {
    "rows": "\n".join(
        ["year|Household|from|rate"]
        + [f"2025|Single|{each}" for each in BRACKETS]
        + [f"{who}|{each}" for who in ("2025|Joint", "2024|Single") for each in OTHERS]
    ),
    "merged cells": "status|up to|rate\nJoint|70000|5\n||25\nSingle|10000|0\n|40000|12.5\n||30",
    "columns": "Rate|For Joint Filers|For Single Filers\n0%|$0 to $20,000|$0 to $10,000\n"
    "12.5%|$20,001 to $80,000|$10,001 to $40,000\n30%|$80,001 or more|$40,001 or more",
    "pairs of columns": "rate|joint_min|joint_max|single_min|single_max\n0|0|20000|0|10000\n"
    "12.5|20000|80000|10000|40000\n30|80000||40000|",
    "bare names": "rate|joint|single\n0|0|0\n12.5|20000|10000\n30|80000|40000",
    "stacked": "\n".join(["Single", "from|rate", *BRACKETS, "Joint", "from|rate", *OTHERS]),
    "titles": "\n".join(["from|rate", "Joint", *OTHERS, "Single", *BRACKETS]),
}


@pytest.mark.parametrize("layout", SEVERAL)
def test_several_schedules_are_listed_and_a_key_picks_one(layout):
    path = saved(SEVERAL[layout])
    for select in ([], ["widowed"]):
        with pytest.raises(InputError, match=r"(?i)(?=.*single)(?=.*joint).*tax\.select"):
            load_statute(path, select=select)
    assert load_statute(path, select=["SINGLE", "2025"]).schedule == LAW
    assert load_statute(path, select=["joint", "2025"]).schedule != LAW


def test_a_choice_is_never_passed_over():
    one_year = "\n".join(["year|status|from|rate"] + [f"2024|single|{each}" for each in BRACKETS])
    assert load_statute(saved(one_year), select=["single", "2024"]).schedule == LAW
    for select in (["joint", "2024"], ["single", "2025"]):
        with pytest.raises(InputError, match="has no schedule for"):
            load_statute(saved(one_year), select=select)
    for header in ("from|rate|rate_2025", "from|2024 rate|2025 rate"):
        path = saved(f"{header}\n0|0%|0\n10000|19%|12.5\n40000|37%|30")
        assert load_statute(path, select=["2025"]).schedule == LAW


@pytest.mark.parametrize(
    ("text", "remark"),
    [
        ("from|to|rate\n0|900|0\n901|5000|10", "ends at 5,000, but"),
        ("from|rate|deduction\n0|10|700", "after the deduction of 700"),
    ],
)
def test_what_is_assumed_is_said(text, remark):
    assert remark in load_statute(saved(text)).notes[0]


@pytest.mark.slow
def test_two_years_of_one_file_are_compared():
    path = saved(SEVERAL["rows"])
    with pytest.raises(InputError, match="does not pick one"):
        load_statute(path, select=["joint", "2024"])
    keys = [
        "tax.baseline=law.csv",
        "tax.select=single,2025",
        "workers.kind=rational",
        "year_length=1",
    ]
    settings = [part for key in keys for part in ("--set", key)]
    done = cli("evaluate", "bounded", "--schedule", "law.csv#single,2024", *settings, "--json")
    assert [run["rates"] for run in json.loads(done.stdout)["runs"]] == [[0, 12.5, 30], [5, 25]]
