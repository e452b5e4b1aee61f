"""Playing a society with agents that need no model, and with no folder."""

from collections.abc import Sequence
from typing import cast

from ..agents.kinds import build_agent
from ..agents.observations import Agent, Agents
from ..agents.roles import PLANNER
from ..graph.game.games import Games, is_rational_game, play
from ..graph.nodes.context import RunContext
from ..graph.setup import Models, Society, UserObjects
from ..graph.setup.rules import prompt_builder
from ..graph.state import Output
from ..graph.wiring import graph_for
from ..models import wait_for
from ..prompts.pack import Pack


def planner_of(kind: str, society: Society, pack: Pack) -> Agent:
    """A planner of a kind that asks nobody."""
    return build_agent(PLANNER, kind, society.economy, prompt_builder(society, pack), None)


def contest(society: Society, pack: Pack, kinds: Sequence[str]) -> Games:
    """The finished games of several kinds of planner, among the same rational workers."""
    planners = [planner_of(kind, society, pack) for kind in kinds]
    return wait_for(play([society] * len(kinds), planners))


def simulate_without_model(society: Society, pack: Pack, agents: Agents) -> Output:
    """The last state, with these agents in place of the scenario's.

    Only workers who are not rational, or elections, need the graph.
    """
    has_answers = bool(pack.options.answers)
    if is_rational_game(society) and list(agents) == [PLANNER.name] and not has_answers:
        return wait_for(play([society], [agents[PLANNER.name]])).states[0]
    context = RunContext(society, pack, UserObjects(agents=agents), Models({}))
    context.is_rehearsal = context.call_context.replaying = True
    return cast("Output", graph_for(context).invoke({}))
