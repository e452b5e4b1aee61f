"""Finding out whether anyone listens to the calls of the running step."""

from weakref import WeakKeyDictionary

from langchain_core.callbacks import BaseCallbackManager, CallbackManager
from langchain_core.runnables.config import var_child_runnable_config

_watched: WeakKeyDictionary[BaseCallbackManager, bool] = WeakKeyDictionary()
"""By the callback manager of each step that is running."""


def is_watched() -> bool:
    """Whether a callback or a trace would hear of a call that the running step makes.

    LangChain's path costs more than a request, so a call that nobody watches skips it.
    """
    callbacks = (var_child_runnable_config.get() or {}).get("callbacks")
    step = callbacks if isinstance(callbacks, BaseCallbackManager) else None
    if step is None or (answer := _watched.get(step)) is None:
        # Configuring adds the handlers that tracing, debugging and context managers ask for.
        answer = bool(CallbackManager.configure(callbacks).handlers)
        _watched.update({step: answer} if step else {})
    return answer
