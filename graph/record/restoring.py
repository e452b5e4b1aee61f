"""From the graph's state to a stored snapshot, and back. A change to `State` ends here, and leaves the format alone."""

from typing import cast

import numpy as np

from ..state import State, Update, history_of
from .migrations import fields_from_format_1
from .snapshots import Snapshot


def snapshot_of(state: State) -> Snapshot:
    later = {"history": history_of(state), "last_change": state.get("last_change")}
    return Snapshot.model_validate(fields_from_format_1({**state}) | later)


def state_from(snapshot: Snapshot) -> State:
    values = snapshot.model_dump()
    for key, name in (("recent", "recent_days"), ("best", "best_days"), ("previous", "before_last_change")):
        days = values.pop(name)
        values[key] = np.stack([days["hours"], days["satisfied"]], axis=1)
    asking = values.pop("asking_hours"), values.pop("asking_verdicts")
    values["calm"] = np.array([[each["repeats"], each["rebate"]] for each in asking])
    values["flags"] = np.zeros((2, len(snapshot.hours)), dtype=bool)
    between_turns: Update = {
        "settled_swf": 0.0,
        "messages": [],
        "promise": None,
        "bids": [],
        "standing": [],
        "round": 0,
    }
    return cast("State", values | between_turns | {"answers": {}})
