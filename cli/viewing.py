"""`view`, and the viewer that `run --view` starts beside a run."""

import os
import subprocess
import sys
import threading
import time
from collections.abc import Generator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .shell import say

if TYPE_CHECKING:
    from ..analysis.viewer.server import Viewer

IDLE_SECONDS = 15
_RUN_ENDED = "ended\n"


def _end_with_parent(viewer: "Viewer") -> None:
    """The run's process closes the pipe as it ends. It may first ask to wait for open pages."""
    if sys.stdin.readline() == _RUN_ENDED:
        while viewer.last_visit and time.monotonic() - viewer.last_visit < IDLE_SECONDS:
            time.sleep(0.2)
    viewer.stop()


def view(
    path: Annotated[
        str | None,
        typer.Argument(
            help="A run, or a folder with runs under it. By default runs/, if it exists."
        ),
    ] = None,
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="By default 8765, or else any free one.")
    ] = None,
    beside_run: Annotated[bool, typer.Option(hidden=True)] = False,
) -> None:
    """Watch runs in a browser, look into any decision, and play the planner."""
    from ..analysis.viewer.server import Viewer

    viewer = Viewer(path or ("runs" if Path("runs").is_dir() else "."), port)
    print(viewer.address, flush=True)
    if beside_run:
        with suppress(AttributeError):  # Windows has no such priority
            os.nice(10)
        threading.Thread(target=_end_with_parent, args=[viewer], daemon=True).start()
    else:
        say("Open that address in a browser. Ctrl-C ends the viewer.")
    with suppress(KeyboardInterrupt):
        viewer.serve()


@contextmanager
def viewer_of(folder: Path) -> Generator[None]:
    """Serve a run's page from another process, so that looking takes no time from the run.

    Afterwards the page stays: at a terminal until Ctrl-C, and else while a browser has it open.
    """
    command = [sys.executable, "-P", "-m", __package__ or "", "view", "--beside-run", "--", folder]
    pipe = subprocess.PIPE
    # In a session of its own, it does not get the Ctrl-C that is meant for the run.
    with subprocess.Popen(
        command, stdin=pipe, stdout=pipe, text=True, start_new_session=True
    ) as child:
        assert child.stdin and child.stdout
        try:
            address = child.stdout.readline().strip()
            say(f"View: {address}" if address else "The viewer did not start.")
            yield
            with suppress(KeyboardInterrupt, OSError):
                if address and sys.stderr.isatty():
                    say(f"The page stays at {address} until Ctrl-C.")
                else:
                    print(_RUN_ENDED, end="", file=child.stdin, flush=True)
                child.wait()
        finally:
            child.terminate()
