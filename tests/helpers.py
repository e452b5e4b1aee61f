import json
import os
import shutil
import subprocess
import sys
import tarfile
import time
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pytest
from langchain_core.language_models import BaseChatModel
from langchain_core.messages import AIMessage
from langchain_core.outputs import ChatGeneration, ChatResult
from llm_economist.cli.app import app
from llm_economist.graph import RunStopped, Scenario, run
from scripted import answer
from typer.testing import CliRunner

ROOT = Path(__file__).parents[1]
SURVEYS = Path(os.environ.get("TEST_ACS_FOLDER", os.devnull)).resolve()
needs_surveys = pytest.mark.skipif(
    not SURVEYS.is_dir(), reason="TEST_ACS_FOLDER names no folder of ACS samples"
)
CHROMIUM = next(filter(shutil.which, ("chromium", "chromium-browser", "google-chrome")), None)
HOSTILE = '</script><img src=x onerror="window.hit=1"><a href="x">y</a>'
SMALL = {"population.size": 5, "days": 9, "year_length": 3}
RULES = {"workers.kind": "learner", "planner.kind": "saez"}
COMPARED = ["cell", "seed", "swf", "share_of_gain", "calls"]
COMMAND = [sys.executable, "-m", "llm_economist.cli"]


def small(preset="isoelastic", endpoint=None, **more):
    """With no endpoint, agents are rule-based. In a keyword, `__` stands for a dot."""
    agents = {"model.base_url": endpoint.url} if endpoint else RULES
    return Scenario.load(
        preset, SMALL | agents | {key.replace("__", "."): value for key, value in more.items()}
    )


def stopped(*arguments, start=run, **options):
    with pytest.raises(RunStopped) as caught:
        start(*arguments, **options)
    return caught.value


def flags(values):
    return [
        part for key, value in values.items() for part in ("--set", f"{key}={json.dumps(value)}")
    ]


def cli(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def spawn(*arguments, **options):
    return subprocess.Popen(
        [*COMMAND, *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        **options,
    )


def wait_until(condition, seconds=180):
    end = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < end, "what the test waited for did not happen"
        time.sleep(0.02)


@contextmanager
def browser_page(requests_may_fail=False, **options):
    """A page in Chromium, and the addresses that it has asked for. No script may fail in it."""
    from playwright.sync_api import sync_playwright

    if not CHROMIUM:
        pytest.skip("Chromium is not on the PATH")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which(CHROMIUM)).new_page(
            **options
        )
        page.set_default_timeout(120_000)
        errors, requests = [], []
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda r: r.url.startswith(("data:", "blob:")) or requests.append(r.url))
        yield page, requests
        errors = [e for e in errors if not (requests_may_fail and "Failed to load" in str(e))]
        assert not errors and page.evaluate("window.hit") is None, errors


def assert_same(a, b, calls=True):
    for name in ("population", "days", "workers", "schedules", "platforms", "ballots"):
        pd.testing.assert_frame_equal(getattr(a, name), getattr(b, name), obj=name)
    if calls:
        pd.testing.assert_frame_equal(
            a.calls.drop(columns="seconds"), b.calls.drop(columns="seconds")
        )


def unpacked(name):
    with tarfile.open(ROOT / "tests" / "fixtures" / f"{name}.tar.xz") as archive:
        archive.extractall(filter="data")
    return json.loads(Path("expected.json").read_text())


def contents(folder):
    return {
        path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()
    }


def write_pack(folder, extends="default", **templates):
    folder.mkdir(exist_ok=True)
    (folder / "pack.toml").write_text(f"extends = '{extends}'\n")
    for name, text in templates.items():
        (folder / f"{name}.j2").write_text(text)
    return str(folder)


class ScriptedModel(BaseChatModel):
    """A plain chat model with no schemas or tools, which answers as the scripted endpoint does."""

    model_name: str = "scripted"
    calls: int = 0
    fail_after: int = 10**9

    @property
    def _llm_type(self):
        return "scripted"

    def _generate(self, messages, stop=None, run_manager=None, **kwargs):
        self.calls += 1
        if self.calls > self.fail_after:
            raise RuntimeError("the script ends here")
        reply = answer({"messages": [{"content": message.text} for message in messages]})
        return ChatResult(generations=[ChatGeneration(message=AIMessage(reply))])
