"""What all commands share: their options, their exit codes, and safe printing."""

import atexit
import gc
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import wraps
from typing import Annotated, Any

import typer

BAD_INPUT, STOPPED, INTERRUPTED = 2, 3, 130

ScenarioName = Annotated[
    str,
    typer.Argument(
        help="A preset (demo, us, isoelastic, bounded, democratic, tyranny) or a TOML file."
    ),
]
RunFolder = Annotated[str, typer.Argument(help="A run folder.")]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a scenario key. Repeatable."),
]
BaseUrl = Annotated[
    str | None, typer.Option("--base-url", help="An OpenAI-compatible endpoint, such as vLLM's.")
]
Model = Annotated[
    str | None,
    typer.Option("--model", help="The endpoint's model, or a Hugging Face name or folder."),
]
Prompts = Annotated[str | None, typer.Option("--prompts", help="A prompt pack, by name or folder.")]
Json = Annotated[bool, typer.Option("--json", help="Print only JSON on standard output.")]
DryRun = Annotated[
    bool, typer.Option("--dry-run", help="Estimate calls, tokens and cost, and call no model.")
]
Measure = Annotated[
    bool,
    typer.Option("--measure", help="A dry run that times a few real calls, and gives hours."),
]


def escaped(text: object) -> str:
    """Text that cannot drive the terminal."""
    from ..tools import errors

    return errors.escaped(text)


def say(text: object) -> None:
    """Progress, warnings and errors go to standard error."""
    with suppress(OSError):  # a closed terminal must not end a run
        # In one write, so that the lines of several threads stay apart.
        print(f"{escaped(text)}\n", end="", file=sys.stderr, flush=True)


def warn(texts: Iterable[str]) -> None:
    """Print warnings."""
    for text in texts:
        say(f"Warning: {text}")


def already_made(calls: int) -> str:
    """What follows a count of planned calls, if some have been made."""
    return f" ({calls:,} made)" if calls else ""


def print_table(rows: Sequence[Sequence[object]]) -> None:
    """Plain columns, never cut or wrapped, with the first row as the header."""
    cells = [[escaped(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in [cells[0], ["-" * width for width in widths], *cells[1:]]:
        print(
            "  ".join(
                cell.rjust(widths[i]) if i else cell.ljust(widths[0]) for i, cell in enumerate(row)
            ).rstrip()
        )
    sys.stdout.flush()


def print_assumptions(sentences: Sequence[str]) -> None:
    """What the figures above rest on. It goes to standard output, and so stays with them."""
    if sentences:
        print(
            "\nAssumptions",
            *(f"- {escaped(sentence)}" for sentence in sentences),
            sep="\n",
            flush=True,
        )


def overrides(
    pairs: list[str] | None,
    base_url: str | None = None,
    model: str | None = None,
    prompts: str | None = None,
) -> dict[str, Any]:
    """A value is read as TOML where it is that, and else as text."""
    from ..tools.errors import InputError
    from ..tools.io.files import parse_toml

    values: dict[str, Any] = {}
    for pair in pairs or []:
        key, equals, text = (part.strip() for part in pair.partition("="))
        if not (key and equals):
            raise InputError(f"--set takes KEY=VALUE, as in --set days=256, not '{pair}'.")
        try:
            values[key] = parse_toml(f"value = {text}", f"--set {key:.60}")["value"]
        except InputError:
            raise
        except ValueError:
            values[key] = text
    named = {"model.base_url": base_url, "model.name": model, "prompts.pack": prompts}
    return values | {key: value for key, value in named.items() if value is not None}


def tune_process() -> None:
    """Use uvloop, and keep imports out of garbage collection, to save CPU on each call."""
    from ..models import background_loop

    with suppress(ImportError):
        import uvloop

        background_loop(uvloop.new_event_loop)
    gc.freeze()
    atexit.register(gc.unfreeze)  # or some of torch's extensions report leaks as Python exits


def exit_for(cause: str | None) -> typer.Exit:
    """The exit for a stop with this cause."""
    return typer.Exit(INTERRUPTED if cause == "interrupted" else STOPPED)


def command(function: Callable[..., None]) -> Callable[..., None]:
    """Turn what a user can mend into a sentence and an exit code."""

    @wraps(function)
    def guarded(*args: Any, **kwargs: Any) -> None:
        for stream in (sys.stdout, sys.stderr):
            with suppress(AttributeError):
                stream.reconfigure(errors="replace")  # pyright: ignore[reportAttributeAccessIssue]
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, signal.default_int_handler)  # as for Ctrl-C
        try:
            from ..models import Stop, stopping_on_full_disk
            from ..tools.errors import InputError, ResultWarning

            tune_process()
            try:
                with (
                    stopping_on_full_disk(),
                    warnings.catch_warnings(action="ignore", category=ResultWarning),
                ):
                    function(*args, **kwargs)
            except InputError as error:
                say(f"Error: {error}")
                raise typer.Exit(BAD_INPUT) from None
            except BrokenPipeError:  # whoever read the output has gone, which Typer handles
                raise
            except OSError as error:
                what = f"{error.filename or 'A file'} cannot be used ({error.strerror or error})"
                say(f"Error: {InputError(f'{what}. Check the path, and who owns it.')}")
                raise typer.Exit(BAD_INPUT) from None
            except Stop as stop:
                again = " Then run the same command again." if stop.cause == "disk" else ""
                say(f"Stopped: {stop}{again}")
                raise exit_for(stop.cause) from None
        except KeyboardInterrupt:
            print("Interrupted.", file=sys.stderr)  # perhaps in the middle of an import
            raise typer.Exit(INTERRUPTED) from None

    return guarded
