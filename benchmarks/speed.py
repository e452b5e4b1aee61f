"""Speed and scale, each figure a ratio of two things measured side by side.

python benchmarks/speed.py                      # every part that needs no model
python benchmarks/speed.py overhead latency     # some of them
python benchmarks/speed.py vllm --base-url URL  # against a real server
"""

import argparse
import multiprocessing
import os
import platform
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import median
from typing import Any

import cases


def measure(case: Any, *arguments: Any) -> dict[str, float]:
    """In a fresh process and folder, so that no case inherits another's memory or tuning."""
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
    ):
        return pool.submit(case, Path(folder), *arguments).result()


def show(name: str, figure: str) -> None:
    print(f"| {name} | {figure} |", flush=True)


def overhead(options: argparse.Namespace) -> None:
    with cases.scripted_endpoint(0) as url:
        for workers, days in ((100, 20), (1000, 2)):
            pairs = [
                [
                    measure(case, url, workers, days)["rate"]
                    for case in (cases.model_run, cases.bare_langchain)
                ]
                for _ in range(options.repeats)
            ]
            ours, theirs = map(median, zip(*pairs, strict=True))
            show(
                f"Instant endpoint, {workers:,} workers, against bare LangChain",
                f"{ours / theirs:.2f} ({ours:.0f} and {theirs:.0f} a second)",
            )


def latency(options: argparse.Namespace) -> None:
    with cases.scripted_endpoint(0.2) as url:
        serial = measure(cases.model_run, url, 3, 8, 1)["rate"]
        for workers in (3, 5, 10, 50, 100, 1000):
            rate = measure(cases.model_run, url, workers, 3 if workers > 100 else 16)["rate"]
            show(
                f"200 ms a call, {workers:,} workers, against one call after another",
                f"{rate / serial:.1f} ({rate:.0f} and {serial:.1f} a second)",
            )


def graph(options: argparse.Namespace) -> None:
    ours = measure(cases.rule_run, 100, 3000)
    empty = measure(cases.empty_graph, 3000)
    show(
        "Time of 100 workers for 3,000 days, against an empty graph",
        f"{ours['seconds'] / empty['seconds']:.2f} ({ours['seconds']:.0f} s and "
        f"{empty['seconds']:.0f} s)",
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


def scored_means(options: argparse.Namespace) -> None:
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
    for eta in (0, 1):
        found = measure(cases.a_survey, 280_000, eta)
        show(
            f"`evaluate` on 280,000 weighted rows, at eta {eta}",
            "{seconds:.1f} s a schedule, {megabytes:,.0f} MB of memory".format(**found),
        )


def record(options: argparse.Namespace) -> None:
    found = measure(cases.paper_size)
    figure = "{calls:,.0f} calls, {disk:.0f} MB of disk, report {report:.1f} MB, "
    figure += "memory {early:.0f} MB on day 300 and {late:.0f} MB at the end"
    show("100 workers for 3,000 days, every call recorded", figure.format(**found))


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
    for part in (overhead, latency, graph, growth, scored_means, million, survey, record, vllm)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
    parser.add_argument("--base-url", help="a vLLM server, for the part vllm")
    parser.add_argument("--days", type=int, default=4, help="of the part vllm")
    parser.add_argument(
        "--repeats", type=int, default=3, help="of the part overhead, which gives the median"
    )
    options = parser.parse_args()
    if set(options.parts) - set(PARTS) or ("vllm" in options.parts and not options.base_url):
        parser.error(f"choose from {', '.join(PARTS)}; vllm needs --base-url")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    print("\n| Measure | Result |\n|---|---|")
    for name in options.parts or [name for name in PARTS if name != "vllm" or options.base_url]:
        PARTS[name](options)
