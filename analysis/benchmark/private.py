"""A secret seed, whose economies nobody can have memorised."""

import secrets
from pathlib import Path
from typing import Literal

from ...graph import InputError
from ...tools.io.files import read_text, user_path, write_atomically
from .levels import Level

PRIVATE, SEED_FILE = "private", "private-seed.txt"
PLACES = ("entrants", "controls")
"""The folders that hold a benchmark's runs and optima, and so its seed."""
Seed = int | Literal["private"]


def _secret_in(folder: Path) -> int:
    """The seed that the folder keeps, or a new one."""
    if not (path := user_path(folder) / SEED_FILE).exists():
        return secrets.randbits(63)
    text = read_text(path).strip()
    if not (text.isdecimal() and len(text) < 20 and int(text) < 2**63):
        raise InputError(f"{path} no longer holds a seed. Restore it, or give another --out.")
    return int(text)


def keep_secret(folder: Path, seed: int) -> None:
    """Write down the seed, and let only the folder's owner read it or what follows from it."""
    write_atomically(folder / SEED_FILE, f"{seed}\n", mode=0o600)
    for name in PLACES:
        (folder / name).mkdir(exist_ok=True)
        (folder / name).chmod(0o700)


def level_in(folder: str | Path, name: str, seed: int | str, size: int) -> Level:
    """The level to be played in a folder. `seed` is a whole number, or `private`."""
    if seed == PRIVATE:
        return Level(name, _secret_in(Path(folder)), size, is_private=True)
    if not (text := str(seed).strip()).isdecimal() or len(text) > 30:
        raise InputError(f"The seed must be a whole number from 0, or {PRIVATE}, not '{text:.40}'.")
    return Level(name, int(text), size)
