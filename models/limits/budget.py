"""What model calls have cost so far, and the limits on it."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass

from ...tools.errors import InputError
from ..journal import Call, Journal
from ..questions import ChatRequest
from ..settings import BudgetSettings, ModelSettings
from .stopping import Stop

MAX_UNBUDGETED_CALLS = 10_000


def require_budget(paid_calls: int, limits: BudgetSettings) -> None:
    """Refuse to begin a large job on a paid model, unless its user has stated a budget."""
    if paid_calls > MAX_UNBUDGETED_CALLS and not limits.is_stated:
        raise InputError(
            f"This would make {paid_calls:,} calls to a model that may bill you, and above "
            f"{MAX_UNBUDGETED_CALLS:,} that needs a budget. Set budget.max_calls to the most that "
            "you will pay for, or to none for no limit. --dry-run estimates the cost."
        )


@dataclass
class Budget:
    """What has been spent.

    A call is counted as it starts, so only tokens and cost can overshoot.
    """

    limits: BudgetSettings
    calls: int = 0
    tokens: int = 0
    cost: float = 0.0

    def held(self) -> AbstractContextManager[None]:
        """It is entered around each change, so that a shared budget can lock its file."""
        return nullcontext()

    def reserve(self) -> None:
        """Count a call that is about to start, or stop the run if a limit is reached."""
        with self.held():
            for name, spent in (
                ("calls", self.calls),
                ("tokens", self.tokens),
                ("cost", self.cost),
            ):
                limit = getattr(self.limits, f"max_{name}")
                if limit is not None and spent >= limit:
                    raise Stop(
                        "budget",
                        f"The budget is spent (budget.max_{name} is {limit:,}); raise it to go on.",
                    )
            self.calls += 1

    def add(self, calls: int = 0, tokens: int = 0, cost: float = 0) -> None:
        """Add to what is spent. A reserved call that was not billed is taken back with -1."""
        with self.held():
            self.calls += calls
            self.tokens += tokens
            self.cost += cost


class Charge:
    """One request's part in the budgets, from before it leaves until its fate is known.

    Under a limit it is journalled as lost until then, so that it still counts after a kill.
    """

    def __init__(
        self,
        budgets: list[Budget],
        journal: Journal,
        settings: ModelSettings,
        role: str,
        request: ChatRequest,
    ) -> None:
        """Raises `Stop` if a budget is spent."""
        self._journal, self._settings, self._role, self._request = journal, settings, role, request
        self._budgets: list[Budget] = []
        self._is_lost = self._is_in_flight = False
        try:
            for budget in budgets:
                budget.reserve()
                self._budgets.append(budget)
            has_limit = any(budget.limits.has_limit for budget in budgets)
            self._mark_lost(has_limit, is_in_flight=has_limit)
        except Stop:
            self.refund()
            raise

    def _mark_lost(self, is_lost: bool, is_in_flight: bool = False) -> None:
        change, in_flight = is_lost - self._is_lost, is_in_flight - self._is_in_flight
        if change or in_flight:
            tokens = change * self._request.estimated_tokens
            self._journal.add_lost(self._role, change, tokens, in_flight=in_flight)
            self._is_lost, self._is_in_flight = is_lost, is_in_flight

    def _add_tokens(self, read: int, written: int) -> None:
        cost = self._settings.cost(read, written) or 0
        for budget in self._budgets:
            budget.add(tokens=read + written, cost=cost)

    def refund(self) -> None:
        """The request reached no model."""
        for budget in self._budgets:
            budget.add(calls=-1)
        self._mark_lost(False)

    def lose(self, read: int = 0, written: int = 0) -> None:
        """No reply came, but the request may have been billed, perhaps for tokens that it names."""
        estimated = self._request.estimated_tokens
        self._add_tokens(read or estimated, written)
        self._mark_lost(True)
        if read or written:
            self._journal.add_lost(self._role, 0, (read or estimated) - estimated, written)

    def settle(self, call: Call) -> None:
        """The reply has been journalled, with its tokens."""
        self._add_tokens(call.input_tokens, call.output_tokens)
        self._mark_lost(False)
