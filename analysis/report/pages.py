"""One HTML file that holds all it needs and may load nothing else."""

import base64
import hashlib
import json
from importlib import import_module
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from ...graph import InputError
from ...tools.io.files import write_atomically, writing_to
from .style import Figure

TEMPLATES = Path(__file__).parent / "templates"
_SIGNATURE = b'<meta name="generator" content="llm-economist">'


def _as_data(figure: Figure) -> Any:
    return json.loads(figure.to_json())


def page(template: str, title: str, **values: Any) -> str:
    """A template rendered with Plotly, the style and the script all inside it."""
    scripts = [
        import_module("plotly.offline").get_plotlyjs(),
        (TEMPLATES / "draw.js").read_text(encoding="utf-8"),
    ]
    scripts = [script.replace("\r\n", "\n") for script in scripts]
    hashes = [
        base64.b64encode(hashlib.sha256(script.encode()).digest()).decode() for script in scripts
    ]
    environment = Environment(
        loader=FileSystemLoader(TEMPLATES),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    filters: dict[str, Any] = environment.filters
    filters["as_data"] = _as_data
    style = Markup((TEMPLATES / "page.css").read_text(encoding="utf-8"))
    return environment.get_template(template).render(
        title=title, scripts=map(Markup, scripts), hashes=hashes, style=style, **values
    )


def save_page(path: Path, html: str) -> Path:
    """Only an earlier report is replaced."""
    path = path.expanduser()
    with writing_to(path):
        if path.is_file():
            with path.open("rb") as file:
                if (head := file.read(400)) and _SIGNATURE not in head:
                    raise InputError(
                        f"{path} is not a report, and would be overwritten. Give another --out."
                    )
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, html)
    return path
