"""The asker of each seat. A user's agent may never ask a model, so its own is made on demand."""

import asyncio
from collections.abc import Callable

from ...models import Asker, CallContext
from ...models.backends.adapter import Adapter
from ..setup import Models, Society, UserObjects
from ..setup.calls import require_budget_for
from ..setup.seats import MODEL, Seat


class Askers:
    """Seats that share a connection share its asker, and so its limit on concurrency."""

    def __init__(
        self,
        society: Society,
        models: Models,
        user_objects: UserObjects,
        call_context: CallContext,
        notify: Callable[[str], None],
    ) -> None:
        self.models, self._user_objects = models, user_objects
        self._society, self._scenario = society, society.scenario
        self._call_context, self._notify = call_context, notify
        self._by_connection: dict[int, Asker] = {}
        self._connecting = asyncio.Lock()
        self.on_connect: Callable[[UserObjects], None] = lambda user_objects: None
        """It is called before the first call that a role's own agent makes."""

    def of(self, seat: Seat) -> Asker:
        """A seat with no connection gets an asker that answers from the journal alone."""
        connection, arm = self.models.connections.get(seat.argument), seat.arm_with_model
        if connection is None:
            return Asker(None, self._scenario.model, self._call_context)
        if id(connection) not in self._by_connection:
            context = self._call_context
            is_workers = connection is self.models.connections.get(MODEL, connection)
            fact = f"sampling: {arm}" if arm else "sampling" if is_workers else "planner_sampling"
            adapter = Adapter(connection, context.pack, context.journal, self._notify, fact)
            self._by_connection[id(connection)] = Asker(adapter, connection.settings, context, arm)
        return self._by_connection[id(connection)]

    async def connected(self, seat: Seat) -> Asker:
        """The asker of a seat whose own agent needs a reply that the journal lacks."""
        async with self._connecting:
            if not (
                self._call_context.replaying or seat.role in self._user_objects.roles_with_model
            ):
                await asyncio.to_thread(self._connect, seat.role)
        return self.of(seat)

    def _connect(self, role: str) -> None:
        user_objects = self._user_objects.with_model_for([role])
        if any(budget.limits.max_cost is not None for budget in self._call_context.budgets):
            user_objects.require_prices(self._scenario)
        require_budget_for(self._society, user_objects)
        for argument in user_objects.model_arguments(self._scenario):
            if argument not in self.models.connections:
                self.models.add(argument, self._scenario, user_objects)
        self.on_connect(user_objects)
        self._user_objects = user_objects
