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

from .shell import INTERRUPTED, say

if TYPE_CHECKING:
    from ..viewer.server import Viewer

IDLE_SECONDS, LINGER_SECONDS = 15, 60
_RUN_ENDED = "ended\n"


def _end_with_parent(viewer: "Viewer") -> None:
    """The run's process says when it has ended, unless it is killed, which closes the pipe."""
    was_killed, ended = sys.stdin.readline() != _RUN_ENDED, time.monotonic()
    if was_killed:
        with Path(os.devnull).open("w") as nowhere:  # or whoever reads the run's output would wait
            os.dup2(nowhere.fileno(), sys.stderr.fileno())

    def is_wanted() -> bool:
        now = time.monotonic()
        if was_killed:
            return now - max(viewer.last_visit, ended) < LINGER_SECONDS
        has_the_end = viewer.last_visit > ended and now - viewer.last_visit > IDLE_SECONDS
        return viewer.was_opened and not has_the_end and now - ended < LINGER_SECONDS

    while is_wanted():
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
    from ..viewer.server import Viewer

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

    Afterwards the page stays: at a terminal until Ctrl-C, and else until a browser that has opened
    it has the end, for a minute at most.
    """
    command = [sys.executable, "-P", "-m", __package__ or "", "view", "--beside-run", "--", folder]
    pipe = subprocess.PIPE
    # In a session of its own, it does not get the Ctrl-C that is meant for the run.
    with subprocess.Popen(
        command, stdin=pipe, stdout=pipe, text=True, start_new_session=True
    ) as child:
        assert child.stdin and child.stdout
        address, is_interrupted = "", True
        try:
            address = child.stdout.readline().strip()
            say(f"View: {address}" if address else "The viewer did not start.")
            yield
            is_interrupted = False
        except typer.Exit as stop:
            is_interrupted = stop.exit_code == INTERRUPTED
            raise
        finally:
            with suppress(KeyboardInterrupt, OSError):
                if address and not is_interrupted:
                    if sys.stderr.isatty():
                        say(f"The page stays at {address} until Ctrl-C.")
                    else:
                        print(_RUN_ENDED, end="", file=child.stdin, flush=True)
                    child.wait()
            child.terminate()
