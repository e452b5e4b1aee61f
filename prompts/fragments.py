"""A piece of Jinja that is no file of a pack, such as a mechanism's facts."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from jinja2 import TemplateSyntaxError, meta

from ..tools.errors import InputError
from .environment import environment_of
from .messages import Prompt
from .sandbox import LimitedSandbox


class Fragment:
    """As in a template, its output is for the user message, and `system` for the system message."""

    def __init__(self, text: str, where: str) -> None:
        """`where` names it in an error."""
        self.where, self._environment = where, environment_of({"text": text})
        try:
            self._template = self._environment.get_template("text")
            self.variables = meta.find_undeclared_variables(self._environment.parse(text))
        except TemplateSyntaxError as error:
            raise InputError(f"{where}, line {error.lineno}: {error.message}") from None

    def render(self, variables: Mapping[str, Any]) -> Prompt:
        """Its two parts, either of which may be empty."""
        assert isinstance(self._environment, LimitedSandbox)
        self._environment.begin()
        try:
            module = self._template.make_module(dict(variables))
        except Exception as error:
            raise InputError(f"{self.where}: {error}.") from None
        return Prompt(str(getattr(module, "system", "")).strip(), str(module).strip())


fragment = lru_cache(maxsize=256)(Fragment)
"""A study has the same facts in many runs. They are compiled once."""
