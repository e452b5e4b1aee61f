"""The files of a run folder: making them, opening them, and keeping other processes out."""

import hashlib
import io
import json
import shutil
import tomllib
import uuid
from contextlib import closing, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self, cast

import tomli_w
from filelock import BaseFileLock, FileLock, Timeout
from pydantic import ValidationError

from ...prompts.loader import (
    stored_digest,
)
from ...prompts.pack import Pack
from ...tools.arrays import pd
from ...tools.errors import InputError
from ...tools.io.files import read_text, read_toml, user_path, write_atomically, writing_to
from ...tools.io.schedules import load_statute
from ...tools.population.calibration import load_calibration
from ...tools.settings import validated, with_percent_signs
from ..overrides import flattened
from ..scenario import Scenario
from ..setup import Society
from .database import damaged, too_new
from .manifest import RunManifest
from .migration import runs as migration
from .schema import FORMAT_VERSION
from .store import Record

_UNFINISHED = ".creating"
_NAMES = (
    *(
        "scenario.toml",
        "population.parquet",
        "baseline.toml",
        "calibration.json",
        "prompts",
        "summary.json",
    ),
    *(
        f"{name}.sqlite{end}"
        for name in ("record", "checkpoints")
        for end in ("", "-wal", "-shm", "-journal")
    ),
)
_LATER_NAMES = (
    *("turn.json", "answer.json"),
    *(f"interviews.sqlite{end}" for end in ("", "-wal", "-shm", "-journal")),
)
"""The files that a run may come to have."""


def require_not_of_a_run(path: Path) -> None:
    """Refuse to write where a run keeps a file of its own, whether or not it has that file yet."""
    place, run_files = path.resolve(), (*_NAMES, *_LATER_NAMES, "run.json", "player.json")
    for entry in (place, place.parent):
        is_own = entry.name.lower() in run_files or entry.name in (
            ".lock",
            ".running",
            ".interviewing",
        )
        if is_own and Folder(entry.parent).holds_run:
            raise InputError(f"{path} is one of a run's own files. Give another --out.")


class Folder:
    """The place of a run. `docs/runs.md` lists its files."""

    def __init__(self, path: str | Path) -> None:
        self.path = user_path(path)
        self._lock: BaseFileLock | None = None

    @property
    def holds_run(self) -> bool:
        """Whether a run has been created here."""
        return (self.path / "run.json").exists()

    def lock(self, create: bool = False) -> None:
        """Keep other writers out.

        The system drops the lock when its process ends, however that happens.
        """
        with writing_to(self.path):
            if create:
                self.path.mkdir(parents=True, exist_ok=True)
            self._lock = FileLock(self.path / ".lock", timeout=0, thread_local=False)
            try:
                self._lock.acquire()
            except Timeout:
                raise InputError(self._why_locked()) from None

    def _why_locked(self) -> str:
        """Where a file system has no locks, the file itself is one, and outlasts its process."""
        path, holder = self.path / ".lock", "another process"
        with suppress(OSError, ValueError):
            number, host, *_ = path.read_text(encoding="utf-8").split()
            holder += f" (number {int(number)} on {host})"
        return (
            f"{self.path} is in use by {holder}. Wait for it, or stop it first. If it has ended, "
            f"delete {path}."
        )

    def unlock(self) -> None:
        """Let other processes write here again."""
        if self._lock:
            self._lock.release()

    def require_free(self) -> Self:
        """Refuse a place where a new run would overwrite anything."""
        if self.holds_run:
            raise InputError(
                f"{self.path} already holds a run. Continue it with `resume`, or give another "
                "folder."
            )
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path} is a file. Give --out a new folder.")
        taken = [
            name for name in (*_NAMES, *_LATER_NAMES, "report.html") if (self.path / name).exists()
        ]
        if taken and not (self.path / _UNFINISHED).exists():
            raise InputError(
                f"{self.path} holds a {taken[0]} that a run would overwrite. Give another --out."
            )
        return self

    def begin(self, society: Society, pack: Pack) -> str:
        """Lock the folder and write all but the manifest. Returns the hash of the population."""
        scenario = society.scenario.to_toml()
        with writing_to(self.path):
            self.lock(create=True)
            self.require_free()
            (self.path / _UNFINISHED).touch()
            shutil.rmtree(self.path / "prompts", ignore_errors=True)
            for name in _NAMES:
                (self.path / name).unlink(missing_ok=True)
            write_atomically(self.path / "scenario.toml", scenario)
            baseline = society.baseline.model_dump(exclude_none=True)
            baseline["rates"] = with_percent_signs(society.baseline.rates)
            write_atomically(self.path / "baseline.toml", tomli_w.dumps(baseline))
            if society.calibration:
                write_atomically(self.path / "calibration.json", society.calibration.to_json())
            society.people.to_parquet(people := io.BytesIO(), compression="zstd")
            write_atomically(self.path / "population.parquet", people.getvalue())
            pack.save(self.path / "prompts")
        return hashlib.sha256(people.getvalue()).hexdigest()

    def finish(
        self, population: str, pack: Pack, provenance: dict[str, str], **fields: Any
    ) -> None:
        """Write the manifest, which makes the folder a run."""
        known = {
            "version": version("llm-economist"),
            "prompts_sha256": pack.digest,
            "population_sha256": population,
        }
        self.save_manifest(
            RunManifest(
                id=uuid.uuid4().hex,
                provenance=known | provenance,
                prompts_origin=pack.origin,
                settings=[read_toml(self.path / "scenario.toml")],
                **fields,
            )
        )
        (self.path / _UNFINISHED).unlink()

    def save_manifest(self, manifest: RunManifest) -> None:
        """Replace `run.json`."""
        write_atomically(self.path / "run.json", manifest.model_dump_json(indent=2) + "\n")

    def manifest(self) -> RunManifest:
        """`run.json`. A folder that is unfinished, damaged or too new is refused."""
        if not self.holds_run:
            if (self.path / _UNFINISHED).exists():
                raise InputError(
                    f"{self.path} was cut off before its run began. Start it again with the same "
                    "--out."
                )
            raise InputError(
                f"{self.path} is not a run folder: it has no run.json. Give the --out of a run."
            )
        for name in ("run.json", "summary.json"):
            if (
                isinstance(stored := self.json(name).get("format_version"), int)
                and stored > FORMAT_VERSION
            ):
                raise too_new(self.path, stored)
        try:
            manifest = RunManifest.model_validate(self.json("run.json"))
        except ValidationError as error:
            raise damaged(self.path, "run.json cannot be read") from error
        return migration.current_manifest(manifest, self.scenario, self._prompts)

    def json(self, name: str) -> dict[str, Any]:
        """One of the JSON files, or nothing if it is missing or unreadable."""
        try:
            values = json.loads(read_text(self.path / name))
        except (ValueError, RecursionError):
            return {}
        return cast("dict[str, Any]", values) if isinstance(values, dict) else {}

    def scenario(self) -> Scenario:
        """The run's settings, whatever has been edited in `scenario.toml`."""
        values, manifest = self._scenario_file(), self._stored_manifest()
        if written := manifest and manifest.settings:
            values = values if values in written else written[0]
        elif "model.timeout" not in flattened(values):
            raise self._edited("it was cut off")  # every release has written this key near its end
        path = self.path / "scenario.toml"
        scenario = validated(Scenario, migration.current_settings(values), str(path))
        return scenario.with_consent(digests=manifest.key_digests if manifest else ())

    def _stored_manifest(self) -> RunManifest | None:
        try:
            return RunManifest.model_validate(self.json("run.json"))
        except ValidationError:
            return None

    def _edited(self, how: object) -> InputError:
        return InputError(
            f"{self.path / 'scenario.toml'} is not as the run wrote it ({str(how).rstrip('.')}). "
            "Put it back. Then give more days or another budget to `resume --set`, and any other "
            "setting to `fork --set`."
        )

    def _scenario_file(self) -> dict[str, Any]:
        try:
            return read_toml(self.path / "scenario.toml")
        except InputError as error:
            raise self._edited(error) from error

    def require_unedited_scenario(self) -> None:
        """Refuse to go on with what would be another experiment."""
        values, manifest = self._scenario_file(), self._stored_manifest()
        if (written := manifest and manifest.settings) and values not in written:
            was, now = flattened(written[0]), flattened(values)
            key = next((key for key in was | now if was.get(key) != now.get(key)), None)
            raise self._edited(
                f"{key} was {was.get(key, 'not set')!r:.80}; run.json has the settings"
                if key
                else "it was cut off"
            )

    def save_scenario(self, scenario: Scenario) -> None:
        """Replace `scenario.toml`, in steps that leave it and the manifest agreed after a kill."""
        text, manifest, before = scenario.to_toml(), self.manifest(), self._scenario_file()
        if [values := tomllib.loads(text)] != manifest.settings:
            self.save_manifest(manifest.model_copy(update={"settings": [values, before]}))
            write_atomically(self.path / "scenario.toml", text)
            self.save_manifest(manifest.model_copy(update={"settings": [values]}))

    def society(self, scenario: Scenario | None = None) -> Society:
        """The run's people, under its own scenario unless another is given."""
        manifest = self.manifest()
        calibration = self.path / "calibration.json"
        try:
            data = (self.path / "population.parquet").read_bytes()
        except OSError as error:
            raise damaged(self.path, f"population.parquet: {error.strerror}") from error
        if hashlib.sha256(data).hexdigest() != manifest.provenance.get("population_sha256"):
            raise damaged(self.path, "population.parquet is not the file that the run began with")
        return Society(
            scenario or self.scenario(),
            pd.read_parquet(io.BytesIO(data)),
            load_statute(self.path / "baseline.toml"),
            load_calibration(calibration) if calibration.exists() else None,
            manifest.notes,
            account=manifest.provenance.get("columns", ""),
        )

    def as_when_begun(self, scenario: Scenario) -> Scenario:
        """What these settings meant to the release that began this run."""
        return migration.scenario_as_begun(self.manifest(), self.scenario().defaults, scenario)

    def pack_when_begun(self, scenario: Scenario) -> Pack:
        """What the scenario's pack was in the format in which this run began."""
        return migration.pack_as_begun(self.manifest(), scenario)

    def saved_summary(self) -> dict[str, Any]:
        """`summary.json`, or nothing if it has to be worked out again."""
        return migration.current_summary(self.json("summary.json"))

    def has_calls(self) -> bool:
        """Whether any reply has been journalled."""
        with closing(self.record()) as record:
            return bool(record.rows("SELECT 1 FROM calls UNION ALL SELECT 1 FROM blocks LIMIT 1"))

    def _prompts(self) -> Path:
        if not (folder := self.path / "prompts").is_dir():
            raise damaged(self.path, "its folder of prompts is missing")
        return folder

    def pack(self) -> Pack:
        """The run's own copy of its prompts."""
        return migration.stored_pack(self.manifest(), self._prompts())

    def require_unedited_prompts(self) -> None:
        """Refuse to go on with prompts other than those the run began with."""
        digest = stored_digest(self._prompts())
        if digest != self.manifest().provenance.get("prompts_sha256"):
            raise damaged(
                self.path, "its prompts were edited; to change prompts, fork with prompts.pack"
            )

    def began_with(self, scenario: Scenario) -> bool:
        """Whether the run began with its packs. Later changes to bundled packs do not count."""
        return migration.began_with(self.manifest(), self._prompts, scenario)

    def record(self, mode: str = "ro") -> Record:
        """Open the record, in one of `Database`'s modes. The caller closes it."""
        return Record(self.path / "record.sqlite", mode)
