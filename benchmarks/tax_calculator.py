"""Three reforms, scored here and by Tax-Calculator on the single filers of its 2024 CPS file.

Tax-Calculator is installed into an environment of its own, in which this file runs again to read
it out. Its data stays in the folder given as the argument, by default runs/tax-calculator.
"""

import json
import subprocess
import sys
import venv
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

VERSION, YEAR, ELASTICITY = "6.8.0", 2024, 0.25
EDGES = [0, 11_600, 47_150, 100_525, 191_950, 243_725, 609_350]
RATES = [10, 12, 22, 24, 32, 35, 37]
REFORMS = {
    "A new bracket of 45% from $1,000,000": ([*EDGES, 1_000_000], [*RATES, 45]),
    "The rates of 2017, on today's edges": (EDGES, [10, 15, 25, 28, 33, 35, 39.6]),
    "The 22% bracket starts at $60,000": ([*EDGES[:2], 60_000, *EDGES[3:]], RATES),
}


def read_out(folder: Path) -> None:
    """In Tax-Calculator's environment: write its people, and what each reform raises there."""
    import behresp
    import taxcalc

    def calculator(edges: list[int], rates: list[float]) -> Any:
        policy = taxcalc.Policy()
        policy.set_year(YEAR)
        reform = {f"II_rt{i}": {YEAR: rate / 100} for i, rate in enumerate(rates, 1)}
        for i, edge in enumerate(edges[1:], 1):  # each bracket's upper edge, single filers' first
            others = getattr(policy, f"II_brk{i}")[0][1:].tolist()
            reform[f"II_brk{i}"] = {YEAR: [edge, *others]}
        policy.implement_reform(reform)
        made = taxcalc.Calculator(policy=policy, records=taxcalc.Records.cps_constructor())
        made.advance_to_year(YEAR)
        made.calc_all()
        return made

    law = calculator(EDGES, RATES)
    single, weight = law.array("MARS") == 1, law.array("s006")
    people = pd.DataFrame({"income": law.array("c04800"), "weight": weight})
    people[single].to_csv(folder / "single.csv", index=False)

    def total(values: Any) -> float:
        return float((weight * values)[single].sum())

    found = {}
    for name, schedule in REFORMS.items():
        reform = calculator(*schedule)
        _, responded = behresp.response(law, reform, {"sub": ELASTICITY}, dump=True)
        found[name] = {
            "mechanical": total(reform.array("c05200") - law.array("c05200")),
            "behavioural": total(responded["c05200"].to_numpy() - reform.array("c05200")),
        }
    (folder / "theirs.json").write_text(json.dumps(found))


def without_other_taxes(people: pd.DataFrame, edges: list[int], rates: list[float]) -> float:
    """The behavioural part by Tax-Calculator's formula, if the schedule were the only tax."""
    from llm_economist.tools import Schedule

    law, reform = Schedule(EDGES, RATES), Schedule(edges, rates)
    income = people["income"].to_numpy()
    kept = (100 - reform.marginal_rate(income)) / (100 - law.marginal_rate(income))
    responded = income * (1 + ELASTICITY * (kept - 1))
    return float(people["weight"] @ (reform.tax(responded) - reform.tax(income)))


def compare(folder: Path) -> None:
    from llm_economist.analysis import evaluate
    from llm_economist.graph import Scenario
    from llm_economist.tools import Schedule

    if not (folder / "theirs.json").exists():
        python = folder / "environment" / "bin" / "python"
        if not python.exists():
            venv.create(folder / "environment", with_pip=True)
        subprocess.run([python, "-m", "pip", "install", "-q", f"taxcalc=={VERSION}"], check=True)
        subprocess.run([python, "-W", "ignore", __file__, folder, "read-out"], check=True)
    keys = {
        "population.source": folder / "single.csv",
        "workers.kind": "rational",
        "economy.elasticity": ELASTICITY,
    }
    schedules = [Schedule(*each) for each in REFORMS.values()]
    found = evaluate(Scenario.load("isoelastic", keys), schedules, out=folder / "evaluation")
    theirs = json.loads((folder / "theirs.json").read_text())
    people = pd.read_csv(folder / "single.csv")
    print(f"{(people['income'] > 0).sum():,} single filers with taxable income. In billions:")
    print("| Reform | Mechanical | Theirs | Behavioural | Theirs | Theirs, schedule alone |")
    for (name, schedule), ours in zip(
        REFORMS.items(), found.runs.iloc[1:].itertuples(), strict=True
    ):
        figures = [
            ours.mechanical_revenue,
            theirs[name]["mechanical"],
            ours.behavioural_revenue,
            theirs[name]["behavioural"],
            without_other_taxes(people, *schedule),
        ]
        print(f"| {name} | {' | '.join(f'{each / 1e9:+.2f}' for each in figures)} |")
        if not np.isclose(figures[0], figures[1], rtol=0.005):
            sys.exit("The mechanical revenues differ by more than 0.5%.")


if __name__ == "__main__":
    place = Path(sys.argv[1] if sys.argv[1:] else "runs/tax-calculator").resolve()
    place.mkdir(parents=True, exist_ok=True)
    (read_out if sys.argv[2:] == ["read-out"] else compare)(place)
