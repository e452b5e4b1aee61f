"""Speed and scale, each figure a ratio of two things measured side by side.

python benchmarks/speed.py                      # every part that needs no server
python benchmarks/speed.py overhead latency     # some of them
python benchmarks/speed.py vllm --base-url URL  # against a real server
"""

import argparse
import io
import json
import multiprocessing
import os
import platform
import subprocess
import sys
import tarfile
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import median
from typing import Any

import cases
import game_cases

HERE = Path(__file__).parent
RELEASE = "ddec83b"
LATEST_RELEASE = "274188a"


def measure(case: Any, *arguments: Any) -> dict[str, float]:
    """In a fresh process and folder, so that no case inherits another's memory or tuning."""
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
    ):
        return pool.submit(case, Path(folder), *arguments).result()


def show(name: str, figure: str) -> None:
    print(f"| {name} | {figure} |", flush=True)


def medians(options: argparse.Namespace, key: str, *runs: tuple[Any, ...]) -> list[float]:
    """The cases take turns, so that a slow spell of the machine touches them alike."""
    rounds = [[measure(*each)[key] for each in runs] for _ in range(options.repeats)]
    return list(map(median, zip(*rounds, strict=True)))


def overhead(options: argparse.Namespace) -> None:
    with cases.scripted_endpoint(0) as url:
        clients = (cases.model_run, 5), (cases.bare_langchain, 2), (cases.bare_aiohttp, 10)
        ours, *others = medians(options, "rate", *((case, url, 1000, n) for case, n in clients))
    for name, theirs in zip(
        ("the `ChatOpenAI` loop", "a bare aiohttp client"), others, strict=True
    ):
        show(
            f"Instant endpoint, 1,000 workers, against {name}",
            f"{ours / theirs:.2f} ({ours:.0f} and {theirs:.0f} a second)",
        )


def latency(options: argparse.Namespace) -> None:
    with cases.scripted_endpoint(0.2) as url:
        serial = measure(cases.model_run, url, 3, 8, 1)["rate"]
        for workers, days, most in ((100, 16, 128), (1000, 3, 128), (1000, 8, 1000)):
            [rate] = medians(options, "rate", (cases.model_run, url, workers, days, most))
            show(
                f"200 ms a call, {workers:,} workers, {most:,} at once, against one after another",
                f"{rate / serial:.1f} ({rate:.0f} and {serial:.1f} a second)",
            )
    found = measure(cases.idle_gap, 100)
    show(
        "The server's idle gap between days, 100 workers, latencies from 20 to 380 ms",
        f"{1000 * found['gap']:.0f} ms, {found['share']:.1%} of the time",
    )


def graph(options: argparse.Namespace) -> None:
    ours, empty = medians(
        options, "seconds", (cases.rule_run, 100, 3000), (cases.empty_graph, 3000)
    )
    show(
        "Time of 100 workers for 3,000 days, against an empty graph",
        f"{ours / empty:.2f} ({ours:.1f} s and {empty:.1f} s)",
    )


def mechanisms(options: argparse.Namespace) -> None:
    fund, plain = medians(
        options, "seconds", (cases.fund_run, 10_000, 32), (cases.rule_run, 10_000, 32)
    )
    show(
        "Time of a rule-based day of 10,000 workers with a fund, against without",
        f"{fund / plain:.2f} ({fund / 32 * 1e3:.0f} ms and {plain / 32 * 1e3:.0f} ms)",
    )
    for workers, days in ((100, 1000), (10_000, 32)):
        ours, theirs = _against_the_release("days.py", LATEST_RELEASE, workers, days)
        show(
            f"Time of {workers:,} rule-based workers with no mechanism, against release 0.2.0",
            f"{ours / theirs:.2f} ({ours:.1f} s and {theirs:.1f} s)",
        )


def _printed(code: str, source: Path | None = None) -> Any:
    """The JSON that a program prints, with the package taken from `source` if that is given."""
    environment = os.environ | ({"PYTHONPATH": str(source)} if source else {})
    with tempfile.TemporaryDirectory() as folder:
        return json.loads(
            subprocess.check_output([sys.executable, "-c", code], env=environment, cwd=folder)
        )


def imports(options: argparse.Namespace) -> None:
    timed = "import time; t = time.perf_counter(); import {}; print(time.perf_counter() - t)"
    names = "llm_economist.graph", "langgraph.graph, numpy"
    rounds = [[_printed(timed.format(each)) for each in names] for _ in range(3 * options.repeats)]
    ours, theirs = map(median, zip(*rounds, strict=True))
    show(
        "Importing `llm_economist.graph`, against `langgraph.graph` and NumPy",
        f"{ours / theirs:.2f} ({ours:.2f} s and {theirs:.2f} s)",
    )


def _against_the_release(program: str, release: str = RELEASE, *arguments: object) -> list[Any]:
    """What a program of this folder prints with today's code, and with a release's."""
    code = (
        f"import sys; sys.argv[1:] = {list(map(str, arguments))}\n" + (HERE / program).read_text()
    )
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", release], cwd=HERE.parent)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(Path(folder, "llm_economist"), filter="data")
        return [_printed(code), _printed(code, Path(folder))]


def solving(options: argparse.Namespace) -> None:
    ours, theirs = _against_the_release("solves.py")
    show(
        "Time of `solve bounded` for 1,000 workers, against the first release",
        f"{ours['seconds'] / theirs['seconds']:.3f} ({ours['seconds']:.2f} s and "
        f"{theirs['seconds']:.2f} s)",
    )
    gains = [(a - b) / abs(b) for a, b in zip(ours["welfare"], theirs["welfare"], strict=True)]
    show(
        "Its welfare in twenty economies, against the first release's",
        f"less in {sum(gain < 0 for gain in gains)}; from {min(gains):+.0e} to {max(gains):+.0e}",
    )


def level(options: argparse.Namespace) -> None:
    ours, theirs = _against_the_release("level.py", LATEST_RELEASE)
    show(
        "Time of the level `medium` with rule-based planners, against release 0.2.0",
        f"{ours / theirs:.2f} ({ours:.1f} s and {theirs:.1f} s)",
    )


def environments(options: argparse.Namespace) -> None:
    kinds = (
        game_cases.graph_games,
        game_cases.planner_games,
        game_cases.vector_games,
    )
    graph, game, vector = medians(options, "rate", *((each,) for each in kinds))
    for name, ours, theirs in (
        ("`PlannerGame` on `hard`, against the graph", game, graph),
        ("The vector environment with 1,024 games, against the graph", vector, graph),
    ):
        show(name, f"{ours / theirs:.2f} ({ours:.1f} and {theirs:.1f} games a second)")
    [ratio] = medians(options, "ratio", (game_cases.step_against_a_power,))
    show("Time of a step of 1,024 games, against one NumPy power", f"{ratio:.1f}")


def embedded(options: argparse.Namespace) -> None:
    ours, theirs = _against_the_release("demo.py")
    show(
        "The embedded model's decisions a second in the demo, against the first release",
        f"{ours['rate'] / theirs['rate']:.2f} ({ours['rate']:.2f} and {theirs['rate']:.2f}), with "
        f"{ours['fallbacks']} and {theirs['fallbacks']} fallbacks",
    )


def busy(options: argparse.Namespace) -> None:
    demo = (HERE / "demo.py").read_text()
    idle = _printed(demo)["seconds"]
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as other:
        try:
            beside = _printed(demo)["seconds"]
        finally:
            other.kill()
    show(
        "Time of the demo beside one busy process, against idle cores",
        f"{beside / idle:.2f} ({beside:.0f} s and {idle:.0f} s)",
    )


def growth(options: argparse.Namespace) -> None:
    base = measure(cases.rule_run, 1000, 128)
    for name, size in (("workers", (10_000, 128)), ("days", (1000, 1280))):
        big = measure(cases.rule_run, *size)
        show(
            f"Ten times the {name}, from 1,000 workers and 128 days",
            f"time {big['seconds'] / base['seconds']:.1f}, memory "
            f"{big['megabytes'] / base['megabytes']:.2f}",
        )
    for name, case, size in (
        ("years for `search`, from 16", cases.search_run, 16),
        ("cells for loading a study, from 100", cases.study_load, 100),
    ):
        small, large = medians(options, "seconds", (case, size), (case, 10 * size))
        show(f"Ten times the {name}", f"time {large / small:.1f}")


def asking_less(options: argparse.Namespace) -> None:
    found = measure(cases.asking_less, 10)
    show(
        "`until_settled` against `always`, learners, worst of ten seeds",
        f"calls {found['calls']:.3f}, welfare off by {found['welfare']:.3%}",
    )


def million(options: argparse.Namespace) -> None:
    found = measure(cases.a_million)
    figure = (
        "{seconds:.0f} s, {megabytes:,.0f} MB of memory, {disk:.0f} MB of disk, welfare off by "
        "{welfare:.3%}"
    )
    show("A million rational workers in 200 groups, 128 days", figure.format(**found))


def survey(options: argparse.Namespace) -> None:
    for idle, eta in ((0, 0), (0, 1), (0.4, 0), (0.4, 1)):
        found = measure(cases.a_survey, 280_000, eta, idle)
        show(
            f"`evaluate` on 280,000 weighted rows, {idle:.0%} of them non-workers, at eta {eta}",
            "{seconds:.1f} s a schedule, {megabytes:,.0f} MB of memory".format(**found),
        )


def record(options: argparse.Namespace) -> None:
    found = measure(cases.paper_size)
    figure = "{calls:,.0f} calls, {disk:.0f} MB of disk, report {report:.1f} MB, "
    figure += "memory {early:.0f} MB on day 300 and {late:.0f} MB at the end"
    show("100 workers for 3,000 days, every call recorded", figure.format(**found))
    figure = "the run {page:.2f} s, a decision {decision:.2f} s, a search {search:.2f} s"
    show("The viewer's pages of that run", figure.format(**found))


def vllm(options: argparse.Namespace) -> None:
    found = measure(cases.against_vllm, options.base_url, options.days)
    show(
        "vLLM, 32 workers, against a bare HTTP client",
        f"{found['ours'] / found['bare']:.2f} ({found['ours']:.2f} and {found['bare']:.2f} a "
        "second)",
    )
    show(
        "Prompt tokens that vLLM had cached; longest prompt",
        f"{found['cached']:.0%}; {found['longest']:.0f} characters",
    )


PARTS = {
    part.__name__: part
    for part in (
        *(overhead, latency, graph, imports, solving, level, environments, embedded, growth),
        *(busy, mechanisms, asking_less, million, survey, record, vllm),
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
    parser.add_argument("--base-url", help="a vLLM server, for the part vllm")
    parser.add_argument("--days", type=int, default=4, help="of the part vllm")
    parser.add_argument("--repeats", type=int, default=3, help="for the figures that are medians")
    options = parser.parse_args()
    if set(options.parts) - set(PARTS) or ("vllm" in options.parts and not options.base_url):
        parser.error(f"choose from {', '.join(PARTS)}; vllm needs --base-url")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    print("\n| Measure | Result |\n|---|---|")
    for name in options.parts or [name for name in PARTS if name != "vllm" or options.base_url]:
        PARTS[name](options)
