"""Use the graph as any other: invoke it, stream its events, and pause it to set the rates by hand.

These agents are rule-based, so no model is needed. Leave out the two kinds to use one.
"""

from langgraph.checkpoint.memory import InMemorySaver
from llm_economist.graph import DayClosed, Scenario, YearOpened, build_graph

scenario = Scenario.load(
    "isoelastic", {"workers.kind": "learner", "planner.kind": "saez", "days": 32, "year_length": 16}
)
graph = build_graph(scenario, checkpointer=InMemorySaver())

state = graph.invoke({}, {"configurable": {"thread_id": "invoked"}})
print("Final rates:", state["rates"])

for event in graph.stream({}, {"configurable": {"thread_id": "streamed"}}, stream_mode="custom"):
    if isinstance(event, YearOpened):
        print(f"Year {event.year} opens with the rates {event.rates}")
    elif isinstance(event, DayClosed) and event.day % 8 == 7:
        print(f"  day {event.day}: welfare {event.swf:.2f}")

by_hand = {"configurable": {"thread_id": "by hand"}}
graph.invoke({}, by_hand, interrupt_before=["planner"])
graph.update_state(by_hand, {"rates": [60, 45, 50]}, as_node="planner")
print(f"With rates set by hand, welfare is {graph.invoke(None, by_hand)['swf']:.2f}")
