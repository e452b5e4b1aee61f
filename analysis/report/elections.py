"""Platforms with their votes, as the report and the viewer both show them."""

import json
from typing import Any

from ...graph.record import Record
from ...graph.results import tables
from .. import formatting


def with_votes(record: Record, platform: dict[str, Any]) -> dict[str, Any]:
    """A row of `platforms`, with its rates and its share in each round as text.

    `runoff` is None if there was none, and empty for a candidate who had no vote in it.
    """
    shares, candidate = tables.shares_of_the_vote(record, platform["year"]), platform["candidate"]
    first = formatting.percent(shares[0].get(candidate, 0.0) if 0 in shares else None)
    runoff = (
        None
        if 1 not in shares
        else formatting.percent(shares[1][candidate])
        if candidate in shares[1]
        else ""
    )
    return platform | {
        "rates": formatting.rates(json.loads(platform["rates"])),
        "first_round": first,
        "runoff": runoff,
        "final_share": runoff or first,
    }
