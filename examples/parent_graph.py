"""The simulation as one node of a parent graph, which tries flat taxes one after another.

The parent gives `rates` and gets back the public keys that it declares. Its `messages` and `round`
are its own.
"""

import operator
from typing import Annotated, Any, TypedDict

from langgraph.graph import END, START, StateGraph
from llm_economist.graph import Scenario, build_graph

TO_TRY = [15.0, 35.0, 55.0, 75.0]
ONE_YEAR = {"workers.kind": "rational", "planner.kind": "fixed", "tax.edges": [0], "days": 2}


class Search(TypedDict):
    round: int
    rates: list[float]
    swf: float
    found: Annotated[list[tuple[float, float]], operator.add]
    messages: Annotated[list[str], operator.add]


def propose(state: Search) -> dict[str, Any]:
    return {"rates": [TO_TRY[state["round"]]]}


def note(state: Search) -> dict[str, Any]:
    rate, swf = state["rates"][0], state["swf"]
    line = f"At {rate:g}%, welfare is {swf:.2f}."
    return {"round": state["round"] + 1, "found": [(swf, rate)], "messages": [line]}


def again_or_end(state: Search) -> str:
    return "propose" if state["round"] < len(TO_TRY) else END


parent = StateGraph(Search)
parent.add_node(propose)
parent.add_node("economy", build_graph(Scenario.load("isoelastic", ONE_YEAR)))
parent.add_node(note)
parent.add_edge(START, "propose")
parent.add_edge("propose", "economy")
parent.add_edge("economy", "note")
parent.add_conditional_edges("note", again_or_end)

if __name__ == "__main__":
    last = parent.compile().invoke({"round": 0})
    print("\n".join(last["messages"]))
    print(f"The best flat rate of those tried is {max(last['found'])[1]:g}%.")
