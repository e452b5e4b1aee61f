"""Which files in an experiment's folder are the experiment's own, and so may be replaced."""

import os
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from ...graph import InputError
from ...graph.old_defaults import OLD_DEFAULTS
from ...graph.record import Folder
from ...tools.io.files import read_text, user_path, write_atomically

TITLE, _WRITTEN = "title.txt", ".written"


def title_of(folder: Path) -> str | None:
    """What an experiment's folder is said to hold. None for any other folder."""
    with suppress(OSError, InputError):
        if (folder / TITLE).is_file():
            return read_text(folder / TITLE).strip()
    return None


def has_begun(folder: Path) -> bool:
    """Whether an experiment has been at work in the folder."""
    return (folder / _WRITTEN).is_file() or title_of(folder) is not None


def defaults_in(out: str | Path) -> dict[str, str]:
    """The override under which an experiment that an older release began goes on, if it is one."""
    folder = user_path(out)
    runs = (run for depth in ("*/*", "*/*/*") for run in folder.glob(f"{depth}/run.json"))
    if has_begun(folder) and (run := next(runs, None)):
        with suppress(InputError):  # a damaged run is reported when its turn comes
            if (defaults := Folder(run.parent).scenario().defaults) in OLD_DEFAULTS:
                return {"defaults": defaults}
    return {}


def _written(folder: Path) -> list[str] | None:
    path = folder / _WRITTEN
    return read_text(path).splitlines() if path.is_file() else None


def require_own(folder: Path, title: str, names: Collection[str]) -> None:
    """Refuse a folder in which the experiment with this title would replace what it did not write.

    `names` are those of all that it writes there. A folder from before such lists were kept has
    only its title to show that they are the experiment's.
    """
    if Folder(folder).holds_run:
        raise InputError(f"{folder} holds a single run. Give another --out.")
    found, written = title_of(folder), _written(folder)
    if found not in (None, title):
        advice = (
            f", or delete {folder / TITLE} to replace its tables" if written is not None else ""
        )
        raise InputError(f"{folder} holds {found}. Give another --out{advice}.")
    own = written if written is not None else names if found else ()
    for name in names:
        if name not in own and os.path.lexists(folder / name):
            raise InputError(
                f"{folder / name} was not written by this command, which would replace it. Move "
                "it away, or give another --out."
            )


def claim(folder: Path, title: str, names: Collection[str]) -> None:
    """Mark the folder and these names in it as the experiment's."""
    listed = sorted({*(_written(folder) or ()), *names})
    write_atomically(folder / _WRITTEN, "".join(f"{name}\n" for name in listed))
    write_atomically(folder / TITLE, title + "\n")


def disown_missing(folder: Path) -> None:
    """Give up the names that were never written, so that the user may take them."""
    with suppress(OSError):  # on a full disk, the list stays as it was
        kept = [name for name in _written(folder) or () if os.path.lexists(folder / name)]
        write_atomically(folder / _WRITTEN, "".join(f"{name}\n" for name in kept))
