"""The models of a run: one for the workers, and perhaps another for the planner and candidates."""

import os
from collections.abc import Callable
from dataclasses import dataclass

from ...agents.models import Asker, CallContext
from ...agents.models.backends.adapter import Adapter
from ...agents.models.backends.connect import Connection, connect
from ...agents.models.failures import PLANNER_KEY
from ..scenario import Scenario
from .user_objects import UserObjects, settings_of


@dataclass(frozen=True)
class Models:
    """The connections, under the names of the arguments `model` and `planner_model`."""

    connections: dict[str, Connection]

    @classmethod
    def connect(cls, scenario: Scenario, user_objects: UserObjects) -> "Models":
        """Connect to each model that will be asked. Roles share one where they can."""
        if scenario.budget.max_cost is not None:
            user_objects.require_prices(scenario)
        connections: dict[str, Connection] = {}
        for argument in user_objects.model_arguments(scenario):
            settings = settings_of(argument, scenario)
            apart = user_objects.planner_model or scenario.planner.model.model_fields_set
            if connections and not (apart or (settings.base_url and os.environ.get(PLANNER_KEY))):
                connections[argument] = connections["model"]
            else:
                connections[argument] = connect(
                    settings, user_objects.model_for(argument, scenario), argument != "model"
                )
        return cls(connections)

    def named_in(self, scenario: Scenario) -> Scenario:
        """The scenario with the models' names in it, so that a resumed run uses the same."""
        planners = "planner.model.name" if scenario.planner_names_a_model else "model.name"
        keys = {"model": "model.name", "planner_model": planners}
        return scenario.changed(
            {
                keys[argument]: each.settings.name
                for argument, each in self.connections.items()
                if each.ours
            }
        )

    @property
    def provenance(self) -> dict[str, str]:
        """The models' names and versions, for the run's manifest."""
        found = {argument: each.provenance for argument, each in self.connections.items()}
        planner = {f"planner_{key}": value for key, value in found.get("planner_model", {}).items()}
        return found.get("model", found.get("planner_model", {})) | planner

    def askers(
        self, scenario: Scenario, call_context: CallContext, notify: Callable[[str], None]
    ) -> dict[str, Asker]:
        """One for `model` and one for `planner_model`.

        One with no connection answers from the journal alone.
        """
        made = {
            id(each): Asker(
                Adapter(each.model, each.settings, each.ours, call_context.pack, notify),
                each.settings,
                call_context,
            )
            for each in self.connections.values()
        }
        offline = Asker(None, scenario.model, call_context)
        return {
            argument: made.get(id(self.connections.get(argument)), offline)
            for argument in ("model", "planner_model")
        }

    def close(self) -> None:
        """Close every connection."""
        for connection in self.connections.values():
            connection.close()
