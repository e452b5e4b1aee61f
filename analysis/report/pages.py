"""One HTML file that holds all it needs and may load nothing else."""

import base64
import hashlib
import json
import re
from collections.abc import Iterable
from importlib import import_module
from pathlib import Path, PureWindowsPath
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from jinja2.utils import htmlsafe_json_dumps
from markupsafe import Markup, escape

from ...graph import InputError, Scenario
from ...graph.overrides import PATH_KEYS
from ...graph.record.folder import require_not_of_a_run
from ...tools.errors import escaped
from ...tools.io.files import holds_other_than, user_path, write_atomically, writing_to
from .style import Figure

TEMPLATES = Path(__file__).parent / "templates"
_SIGNATURE = b'<meta name="generator" content="llm-economist">'


def _as_data(figure: Figure) -> Any:
    return json.loads(figure.to_json())


def environment(*more_templates: Path) -> Environment:
    """Jinja with the report's templates, in which every value is escaped."""
    made = Environment(
        loader=FileSystemLoader([TEMPLATES, *more_templates]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    filters: dict[str, Any] = made.filters
    filters["as_data"] = _as_data
    return made


def for_page(html: str) -> str:
    """HTML in which control characters show as text. A browser reads CR LF as a line break."""
    return escaped(html.replace("\r\n", "\n"))


def paths_in(*scenarios: Scenario) -> list[str]:
    """The files and folders that these scenarios name."""
    ends = (*PATH_KEYS, "model.name")
    settings = (pair for scenario in scenarios for pair in scenario.spelt_out().items())
    return [str(value) for key, value in settings if key.endswith(ends)]


def _without_folders(html: str, paths: Iterable[str | Path]) -> str:
    """A page is made to be sent around, so it gives a file's name and not where that lies."""
    named = [PureWindowsPath(path) if "\\" in str(path) else Path(path) for path in paths]
    folders = {name.parent for name in named if name.is_absolute()} | {Path.cwd(), Path.home()}
    prefixes = {str(folder / "x")[:-1] for folder in folders if folder.name}
    spellings = {
        spelling
        for prefix in prefixes
        for spelling in (str(escape(prefix)), str(htmlsafe_json_dumps(prefix))[1:-1])
    }
    pattern = "|".join(map(re.escape, sorted(spellings, key=len, reverse=True)))
    return re.sub(rf"(?<![\w./-])(?:{pattern})", "", html) if pattern else html


def page(template: str, title: str, paths: Iterable[str | Path] = (), **values: Any) -> str:
    """A template rendered with Plotly, the style and the script all inside it.

    The folders in which `paths` lie are left out wherever they are named.
    """
    scripts = [
        import_module("plotly.offline").get_plotlyjs(),
        (TEMPLATES / "draw.js").read_text(encoding="utf-8"),
    ]
    scripts = [script.replace("\r\n", "\n") for script in scripts]
    hashes = [
        base64.b64encode(hashlib.sha256(script.encode()).digest()).decode() for script in scripts
    ]
    style = Markup((TEMPLATES / "page.css").read_text(encoding="utf-8"))
    html = (
        environment()
        .get_template(template)
        .render(title=title, hashes=hashes, style=style, **values)
    )
    above, end, below = for_page(_without_folders(html, paths)).rpartition("</body>")
    return above + "".join(f"<script>{script}</script>\n" for script in scripts) + end + below


def save_page(path: Path, html: str) -> Path:
    """Only an earlier report is replaced."""
    path = user_path(path)
    require_not_of_a_run(path)
    with writing_to(path):
        if holds_other_than(path, _SIGNATURE):
            raise InputError(
                f"{path} is not a report, and would be overwritten. Give another --out."
            )
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, html)
    return path
