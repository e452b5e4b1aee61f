"""Run this file to write docs/variables.md from the types of the variables."""

from dataclasses import is_dataclass
from pathlib import Path

from llm_economist.prompts import variables


def reference() -> str:
    """The docs' page of variables."""

    def spelt(hint) -> str:
        text = hint.__name__ if type(hint) is type else str(hint)
        return text.replace(f"{variables.__name__}.", "").replace(" | ", " or ")

    lines = [
        "# Template variables",
        "",
        "Rates are percent.",
        "",
        "| Template | Its variables |",
        "|---|---|",
    ]
    lines += [
        f"| `{name}.j2` | [{kind.__name__}](#{kind.__name__.lower()}) |"
        for name, kind in variables.TEMPLATES.items()
    ]
    for kind in (
        each for each in vars(variables).values() if is_dataclass(each) and isinstance(each, type)
    ):
        inherited = [
            f"All of {base.__name__}, and:\n" for base in kind.__bases__ if base is not object
        ]
        lines += ["", f"## {kind.__name__}", "", *inherited]
        lines += ["| Name | Type | Meaning |", "|---|---|---|"]
        for name, hint in kind.__annotations__.items():
            lines.append(f"| `{name}` | `{spelt(hint.__origin__)}` | {hint.__metadata__[0]} |")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    (Path(__file__).parents[1] / "docs" / "variables.md").write_text(reference(), encoding="utf-8")
