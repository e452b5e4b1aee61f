"""What `speed.py` measures.

Each case gets a folder, runs in its own process, and returns its figures.
"""

import asyncio
import json
import random
import resource
import runpy
import subprocess
import sys
import threading
import time
import urllib.request
from collections.abc import Generator
from contextlib import closing, contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any, TypedDict

import aiohttp
import numpy as np
import pandas as pd
from langchain_core.callbacks import BaseCallbackHandler
from langchain_openai import ChatOpenAI
from langgraph.graph import END, START, StateGraph
from llm_economist.analysis import evaluate, preview, write_report
from llm_economist.analysis.study.design import StudyDesign
from llm_economist.cli.shell import tune_process
from llm_economist.graph import DayClosed, Scenario, build_graph, run
from llm_economist.graph.running.checkpoints import sqlite_saver
from llm_economist.graph.running.runner import run_session
from llm_economist.graph.running.session import Session
from llm_economist.models import wait_for
from llm_economist.models.answers import AnswerSchema, number
from llm_economist.viewer.server import Viewer

Figures = dict[str, float]


@contextmanager
def scripted_endpoint(delay: float, spread: float = 0) -> Generator[str]:
    script = Path(__file__).parents[1] / "tests" / "scripted.py"
    with subprocess.Popen(
        [sys.executable, script, str(delay), str(spread)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as server:
        yield server.stdout.readline().strip()


def _megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )


def _disk(folder: Path) -> float:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 1e6


def _timed(folder: Path, scenario: Scenario, **options: Any) -> Figures:
    """From the first step to the last day's end, as the command runs it.

    Loading and final scoring are left out.
    """
    tune_process()
    session = Session.start(scenario, folder)
    found = {}

    def watch(event: object) -> None:
        if isinstance(event, DayClosed):
            found.update(
                seconds=time.perf_counter() - began, megabytes=_megabytes(), calls=event.calls
            )
            found.update({"early": _megabytes()} if event.day == 300 else {})

    began = time.perf_counter()
    run_session(session, watch, **options)
    return found | {"rate": found["calls"] / found["seconds"]}


def _scenario(workers: int, days: int, /, **keys: Any) -> Scenario:
    return Scenario.load(
        "isoelastic", {"population.size": workers, "days": days, "tax.edges": [0]} | keys
    )


def model_run(folder: Path, url: str, workers: int, days: int, concurrency: int = 128) -> Figures:
    return _timed(
        folder, _scenario(workers, days, model={"base_url": url, "concurrency": concurrency})
    )


def bare_langchain(folder: Path, url: str, workers: int, days: int) -> Figures:
    prompt = preview("worker", _scenario(workers, days), day=min(days, 5))
    chat = ChatOpenAI(model="scripted", base_url=url, api_key="none")
    asked = chat.with_structured_output(
        AnswerSchema((number("LABOR", 0, 100),)).schema | {"title": "answer"}
    )

    async def loop() -> None:
        limit = asyncio.Semaphore(128)

        async def one() -> None:
            async with limit:
                await asked.ainvoke([("system", prompt.system), ("user", prompt.user)])

        for _ in range(days):
            await asyncio.gather(*(one() for _ in range(workers)))

    began = time.perf_counter()
    asyncio.run(loop())
    return {"rate": workers * days / (time.perf_counter() - began)}


def bare_aiohttp(folder: Path, url: str, workers: int, days: int) -> Figures:
    """The same request again and again, with nothing rendered, checked or kept."""
    requests = _Requests()
    run(_scenario(1, 1, model={"base_url": url}), folder, callbacks=[requests])
    tune_process()

    async def loop() -> None:
        async with aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=128)) as client:

            async def one() -> None:
                async with client.post(f"{url}/chat/completions", json=requests.bodies[0]) as reply:
                    await reply.json()

            for _ in range(days):
                await asyncio.gather(*(one() for _ in range(workers)))

    began = time.perf_counter()
    wait_for(loop())
    return {"rate": workers * days / (time.perf_counter() - began)}


def idle_gap(folder: Path, workers: int) -> Figures:
    """How long a server with latencies from 20 to 380 ms has no request between two days."""
    with scripted_endpoint(0.2, spread=0.9) as url:
        found = model_run(folder, url, workers, 16)
        with urllib.request.urlopen(url.removesuffix("v1") + "idle") as reply:
            pauses = json.load(reply)
    return {"gap": float(np.median(pauses)), "share": sum(pauses) / found["seconds"]}


def search_run(folder: Path, years: int) -> Figures:
    keys = {"workers.kind": "rational", "planner.kind": "search", "planner.explore_years": years}
    import_module("scipy.optimize")
    return _timed(folder, Scenario.load("bounded", keys | {"days": years, "year_length": 1}))


def study_load(folder: Path, cells: int) -> Figures:
    (path := folder / "study.toml").write_text(f"[grid]\ndays = {list(range(1, cells + 1))}")
    StudyDesign.load("cues")
    began = time.perf_counter()
    StudyDesign.load(path)
    return {"seconds": time.perf_counter() - began}


def rule_run(folder: Path, workers: int, days: int) -> Figures:
    return _timed(
        folder, _scenario(workers, days, workers={"kind": "rational"}, planner={"kind": "saez"})
    )


def fund_run(folder: Path, workers: int, days: int) -> Figures:
    """The same under the example's fund, to which each worker gives a share of its own."""
    fund = runpy.run_path(str(Path(__file__).parents[1] / "examples/public_good/public_good.py"))

    class Generous(fund["Fund"]):
        def respond(self, day: Any, rng: np.random.Generator) -> Any:
            return {"give": rng.uniform(0, 20, len(day.hours))}

    scenario = _scenario(workers, days, workers={"kind": "rational"}, planner={"kind": "saez"})
    return _timed(folder, scenario.with_mechanisms([Generous()]))


def empty_graph(folder: Path, days: int) -> Figures:
    """Three steps a day, as the real graph takes."""

    class Count(TypedDict):
        day: int

    tune_process()
    graph = StateGraph(Count).add_node("a", lambda _: {}).add_node("b", lambda _: {})
    graph.add_node("c", lambda state: {"day": state["day"] + 1}).add_edge(START, "a").add_edge(
        "a", "b"
    ).add_edge("b", "c")
    graph.add_conditional_edges("c", lambda state: END if state["day"] == days else "a")
    saver = sqlite_saver(folder / "checkpoints.sqlite")
    began = time.perf_counter()
    with closing(saver.conn):
        config = {"configurable": {"thread_id": "a"}, "recursion_limit": 10**9}
        graph.compile(checkpointer=saver).invoke({"day": 0}, config, durability="sync")
    return {"seconds": time.perf_counter() - began}


def asking_less(folder: Path, seeds: int) -> Figures:
    calls, gaps = [], []
    for seed in range(seeds):
        keys = {"seed": seed, "days": 256, "workers.kind": "learner", "planner.kind": "saez"}
        always, lazy = (
            run(Scenario.load("isoelastic", keys | {"workers.ask": ask}), folder / f"{ask}{seed}")
            for ask in ("always", "until_settled")
        )
        calls.append(lazy.days["asked"].sum() / always.days["asked"].sum())
        gaps.append(abs(lazy.summary.swf / always.summary.swf - 1))
    return {"calls": max(calls), "welfare": max(gaps)}


def a_million(folder: Path) -> Figures:
    keys = {
        "population.size": 10**6,
        "days": 128,
        "workers.kind": "rational",
        "workers.groups": 200,
    }
    began = time.perf_counter()
    scenario = Scenario.load(
        "isoelastic", keys | {"tax.rates": [62, 47, 49], "planner.kind": "fixed"}
    )
    summary = run(scenario, folder).summary
    # schedule_swf is the ungrouped economy's, with every worker at its own best response.
    gap = abs(summary.swf / summary.schedule_swf - 1)
    return {
        "seconds": time.perf_counter() - began,
        "megabytes": _megabytes(),
        "disk": _disk(folder),
        "welfare": gap,
    }


def a_survey(folder: Path, rows: int, eta: float, idle: float) -> Figures:
    """Current law and two reforms, from reading the table to writing the report."""
    rng = np.random.default_rng(0)
    table = {"income": rng.lognormal(10.6, 1.1, rows), "weight": rng.uniform(10, 1500, rows)}
    table["income"] *= rng.random(rows) >= idle
    pd.DataFrame(table).round(2).to_csv(folder / "survey.csv", index=False)
    keys = {"population.source": folder / "survey.csv", "workers.kind": "rational"}
    if idle:
        keys |= {"population.non_workers": "keep", "economy.participation_elasticity": 0.25}
    began = time.perf_counter()
    scenario = Scenario.load("isoelastic", keys | {"economy.eta": eta})
    evaluate(scenario, ["us-2023", [15, 30, 45]], out=folder / "evaluation")
    return {"seconds": (time.perf_counter() - began) / 3, "megabytes": _megabytes()}


def _viewing_seconds(folder: Path) -> list[float]:
    """The first visit to the run's page, to one decision, and to a search that finds nothing."""
    viewer, seconds = Viewer(folder, port=0), []
    (thread := threading.Thread(target=viewer.serve)).start()
    try:
        browser = urllib.request.build_opener(urllib.request.HTTPCookieProcessor())
        browser.open(viewer.address).close()
        for page in ("run", "worker?id=17&day=2212", "calls?text=zebra"):
            began = time.perf_counter()
            with browser.open(f"http://127.0.0.1:{viewer.port}/{page}") as reply:
                reply.read()
            seconds.append(time.perf_counter() - began)
    finally:
        viewer.stop()
        thread.join()
    return seconds


def paper_size(folder: Path) -> Figures:
    with scripted_endpoint(0) as url:
        found = _timed(folder, Scenario.load("isoelastic", {"model.base_url": url}))
    found |= zip(("page", "decision", "search"), _viewing_seconds(folder), strict=True)
    return found | {
        "late": found["megabytes"],
        "disk": _disk(folder),
        "report": write_report(folder).stat().st_size / 1e6,
    }


class _Requests(BaseCallbackHandler):
    run_inline = True

    def __init__(self) -> None:
        self.bodies: list[dict[str, Any]] = []

    def on_chat_model_start(self, serialized: Any, messages: Any, **details: Any) -> None:
        listed = [
            {"role": role, "content": each.content}
            for role, each in zip(("system", "user"), messages[0], strict=False)
        ]
        given = details["invocation_params"]
        self.bodies.append({"model": given["model"], "messages": listed, **given["extra_body"]})


def against_vllm(folder: Path, url: str, days: int) -> Figures:
    """Each side gets a `cache_salt` of its own, so that neither finds the other's prompts
    cached.
    """

    def salted() -> dict[str, str]:
        return {"cache_salt": f"salt{random.getrandbits(64)}"}

    build_graph(_scenario(2, 1, model={"base_url": url})).invoke(
        {}
    )  # the server compiles the grammar once
    requests = _Requests()
    ours = _timed(
        folder,
        _scenario(32, days, model={"base_url": url, "extra": salted()}),
        callbacks=[requests],
    )

    async def loop(salt: dict[str, str]) -> None:
        async with aiohttp.ClientSession(
            raise_for_status=True, timeout=aiohttp.ClientTimeout(None)
        ) as client:

            async def one(body: dict[str, Any]) -> None:
                async with client.post(f"{url}/chat/completions", json=body | salt) as response:
                    await response.read()

            for first in range(0, len(requests.bodies), 32):
                await asyncio.gather(*map(one, requests.bodies[first : first + 32]))

    began = time.perf_counter()
    asyncio.run(loop(salted()))
    bare = len(requests.bodies) / (time.perf_counter() - began)
    summary = json.loads((folder / "summary.json").read_text())
    longest = max(
        sum(len(message["content"]) for message in body["messages"]) for body in requests.bodies
    )
    return {
        "ours": ours["rate"],
        "bare": bare,
        "cached": summary["cached_tokens"] / summary["input_tokens"],
        "longest": longest,
    }
