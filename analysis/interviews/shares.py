"""A survey's result: the share of all people who gave each answer."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...graph.setup import Society
from ...tools.welfare import decile_means

NO_ANSWER = "(no answer)"


def shares(society: Society, chosen: np.ndarray[Any, Any], choices: Sequence[str]) -> pd.DataFrame:
    """In all, by decile of income under current law, and by kind of persona.

    `chosen` has each deciding worker's answer, which counts for everyone in its group.
    """
    economy, everyones = society.economy, chosen[society.groups.of]
    kinds = society.people["persona_kind"].astype(str).to_numpy()
    rows: list[tuple[str, str, str, float]] = []
    for choice in [*choices, *([""] if "" in chosen else [])]:
        gave, name = (everyones == choice).astype(float), choice or NO_ANSWER
        rows.append(("all", "", name, float(np.average(gave, weights=economy.headcount))))
        by_decile = decile_means(economy.baseline_income, gave, economy.headcount)
        rows += [("decile", str(decile), name, share) for decile, share in by_decile.items()]
        for kind in sorted(set(kinds) - {""}):
            share = np.average(gave[kinds == kind], weights=economy.headcount[kinds == kind])
            rows.append(("persona", kind, name, float(share)))
    table = pd.DataFrame(rows, columns=["by", "group", "answer", "share"])
    return table.sort_values("by", kind="stable", ignore_index=True)
