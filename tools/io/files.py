"""Text files as editors save them, and writes that a crash cannot leave half done."""

import errno
import json
import os
import re
import time
import tomllib
import uuid
from collections.abc import Generator, Iterable
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, cast

import chardet

from ..errors import DiskFull, InputError, suggest

MAX_TEXT_BYTES = 1_000_000
MAX_DEPTH = 50
_LONG_KEY = re.compile(
    rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){{{MAX_DEPTH}}}"""
)
NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
DATA = Path(__file__).parents[1] / "data"
_ENCODINGS = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
"""Unicode, and the code page in which Excel saves a table in Western Europe and the Americas."""


def unknown_encoding(path: Path) -> InputError:
    """The refusal of a file whose bytes would be garbled."""
    return InputError(
        f"{path} is not plain text in an encoding that is read here, or mixes two encodings. Save "
        "it as UTF-8."
    )


def encoding_of(sample: bytes, path: Path) -> str:
    """The encoding of a file with these bytes in it."""
    detected = chardet.detect(
        sample, max_bytes=len(sample) + 1, include_encodings=_ENCODINGS, no_match_encoding=None
    )
    if detected["encoding"] is None:
        raise unknown_encoding(path)
    return detected["encoding"]


def read_text(path: Path, limit: int = MAX_TEXT_BYTES, is_prose: bool = False) -> str:
    """A file of at most `limit` bytes, with Unix line ends.

    Prose may be in any language, whose code page its bytes do not tell, so it must be Unicode.
    """
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
        if len(data) > limit:
            raise InputError(
                f"{path} is larger than the limit of {limit:,} bytes. Is it the right file?"
            )
        encoding = json.detect_encoding(data) if is_prose else encoding_of(data, path)
        return re.sub(r"\r\n?", "\n", data.decode(encoding))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except UnicodeDecodeError:
        raise unknown_encoding(path) from None


def _depth(value: object) -> int:
    depth, level = 0, [value]
    while level := [
        inner
        for item in level
        if isinstance(item, dict | list)
        for inner in cast("Iterable[object]", item.values() if isinstance(item, dict) else item)
    ]:
        depth += 1
    return depth


def parse_toml(text: str, source: object) -> dict[str, Any]:
    """Python's parser takes memory by the square of a key's parts, so those are counted first."""
    with suppress(RecursionError):
        if not _LONG_KEY.search(text) and _depth(values := tomllib.loads(text)) <= MAX_DEPTH:
            return values
    raise InputError(
        f"{source} has a key or a value nested beyond the limit of {MAX_DEPTH} levels."
    )


def read_toml(path: Path) -> dict[str, Any]:
    """A TOML file. Its error names the slips that word processors and chat windows bring."""
    text = read_text(path)
    try:
        return parse_toml(text, path)
    except InputError:
        raise
    except ValueError as error:
        hint = ""
        if re.search("[\u2018\u2019\u201c\u201d]", text):
            hint = " Replace curly quotation marks with straight ones."
        elif "\u00a0" in text:
            hint = " Replace no-break spaces with plain ones."
        elif text.lstrip().startswith("```"):
            hint = " Remove the ``` lines."
        elif "\\" in text:
            hint = " Put a path with backslashes in 'single quotes'."
        raise InputError(f"{path} is not valid TOML: {error}.{hint}") from error


@contextmanager
def writing_to(path: Path) -> Generator[None]:
    """Turn a failure to write there into an error that the user can act on."""
    try:
        yield
    except OSError as error:
        if error.errno in NO_ROOM:
            raise DiskFull(f"Cannot write to {path}: {error.strerror}. Free some space.") from error
        raise InputError(
            f"Cannot write to {path}: {error.strerror or error}. Choose another place."
        ) from error


def _replace(draft: Path, path: Path) -> None:
    """Windows refuses to replace a file while a reader has it open, which is never for long."""
    for _ in range(100 if os.name == "nt" else 0):
        with suppress(PermissionError):
            draft.replace(path)
            return
        time.sleep(0.05)
    draft.replace(path)


@contextmanager
def replacing(path: Path, mode: int = 0o666) -> Generator[BinaryIO]:
    """A draft of this writer's own, which takes the file's place if the block ends well.

    A crash leaves either all of the old file or all of the new. `mode` is as for `os.open`.
    """
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with open(draft, "xb", opener=partial(os.open, mode=mode)) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        _replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def write_atomically(path: Path, data: str | bytes, mode: int = 0o666) -> None:
    """Write a whole file, as `replacing` does."""
    with replacing(path, mode) as file:
        file.write(data.encode(errors="backslashreplace") if isinstance(data, str) else data)


def holds_other_than(path: Path, sign: bytes) -> bool:
    """Whether something is there that lacks the sign which one kind of file has near its start."""
    if not path.is_file():
        return path.exists()
    with path.open("rb") as file:
        return bool(head := file.read(400)) and sign not in head


def user_path(name: str | os.PathLike[str]) -> Path:
    """A path as a user gave it, with `~` expanded. One that no file could have is refused."""
    try:
        path = Path(name).expanduser()
        with suppress(FileNotFoundError, NotADirectoryError):
            path.stat()
    except RuntimeError:
        raise InputError(f"{name} starts with the home folder of an unknown user.") from None
    except (OSError, ValueError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise InputError(f"{name} cannot be used ({cause}). Check the path.") from None
    return path


def bundled(folder: Path) -> dict[str, Path]:
    """What a folder of the package offers, by name."""
    return {path.stem: path for path in sorted(folder.iterdir())}


def locate(name: str | Path, folder: Path, what: str) -> Path:
    """The bundled file of that name, or else the user's file."""
    offered = bundled(folder)
    if isinstance(name, str) and name in offered:
        return offered[name]
    if (path := user_path(name)).is_file():
        return path
    raise InputError(
        f"{what} '{name}' is neither a file nor a bundled name. {suggest(str(name), offered)}"
    )


def resolved_against(name: str, base: Path) -> str:
    """A path written inside a file, made absolute against that file's folder.

    Other names are kept.
    """
    for spelling in (name, name.replace("\\", "/")):
        path = base / os.path.expanduser(spelling)  # noqa: PTH111 - the name may be no path at all
        if os.path.exists(path) and (path.is_file() or (path / "pack.toml").exists()):  # noqa: PTH110
            return str(path.resolve())
    return name
