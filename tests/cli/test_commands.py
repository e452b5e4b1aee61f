import json
import os
import pty
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import COMMAND, RULES, SMALL, cli, flags, spawn


@pytest.mark.slow
def test_help_loads_nothing_heavy():
    code = (
        "import sys, llm_economist.cli; print([*{'numpy', 'langgraph', 'pydantic'} & "
        "{*sys.modules}])"
    )
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
        == "[]\n"
    )


def test_a_run_from_start_to_export(endpoint):
    stopped = cli(
        "run",
        "isoelastic",
        "--out",
        "a",
        "--base-url",
        endpoint.url,
        *flags(SMALL),
        "--set",
        "budget.max_calls=20",
    )
    assert (
        stopped.exit_code == 3
        and "47 model calls" in stopped.stderr
        and "llm-economist resume a" in stopped.stderr
    )
    done = cli("resume", "a", "--set", "budget.max_calls=none", "--json")
    assert json.loads(done.stdout) == json.loads(Path("a/summary.json").read_text())
    assert (
        "day 9/9, year 2, welfare" in done.stderr
        and "calls/s" in done.stderr
        and "\x1b" not in done.stderr
    )
    assert (
        "Share of the possible gain"
        in cli("fork", "a", "--year", 1, "--out", "b", "--prompts", "paper").stdout
    )
    assert json.loads(cli("replay", "b", "--json").stdout)["identical"]
    assert len(json.loads(cli("export", "a", "--to", "t", "--json").stdout)["files"]) == 11
    assert Path("a/report.html").exists()


@pytest.mark.slow
def test_a_terminal_gets_a_bar():
    ours, theirs = pty.openpty()
    process = subprocess.Popen(
        [*COMMAND, "run", *flags(RULES)],
        stderr=theirs,
        stdout=subprocess.DEVNULL,
        env=os.environ | {"TERM": "xterm"},
    )
    shown = b""
    while b"Report" not in shown and b"Error" not in shown:
        shown += os.read(ours, 4096)
    assert process.wait() == 0 and "━" in shown.decode() and b"day 9/9" in shown
    os.close(ours), os.close(theirs)


@pytest.mark.slow
def test_solve():
    found = json.loads(cli("solve", "isoelastic", "--elasticity", 0.25, "--json").stdout)
    assert found["baseline"]["swf"] < found["saez"]["swf"] < found["optimal"]["swf"]
    assert (found["optimal"]["edges"], found["elasticity"]) == ([0, 90_000, 160_000], 0.25)
    assert "Best found" in cli("solve").stdout


def test_prompts():
    assert list(json.loads(cli("prompts", "list", "--json").stdout)) == [
        "default",
        "guided",
        "natural",
        "paper",
        "unguided",
    ]
    assert [cli("prompts", "copy", "paper", "mine").exit_code for _ in range(2)] == [0, 2]
    assert cli("prompts", "check", "mine").exit_code == 0
    Path("mine/worker.j2").write_text("\x1b[2J[bold]{{ income|money }}")
    Path("uk.csv").write_text("income\n30000")
    british = flags({"tax.baseline": "uk-2024", "population.source": "uk.csv"})
    shown = cli("prompts", "show", "worker", "--prompts", "mine", *british).stdout
    assert shown.startswith("[user]\n\\x1b[2J[bold]£") and shown.endswith(" characters\n")


def test_a_fitted_population_can_be_run():
    income = np.random.default_rng(0).lognormal(10.5, 0.7, 500).round()
    pd.DataFrame({"Income": [*income, 0], "Sex": ["F", "M", "F"] * 167}).to_csv(
        "people.csv", index=False
    )
    fitted = cli("population", "fit", "people.csv", "--out", "town.json")
    assert (
        "Percentile" in fitted.stdout and "Left out 1 row: zero or negative income" in fitted.stderr
    )
    assert cli("population", "fit", "people.csv", "--out", "people.csv").exit_code == 2
    assert (
        cli("run", "--out", "a", *flags(RULES | {"population.source": "town.json"})).exit_code == 0
    )


@pytest.mark.slow
def test_serve_starts_vllm_on_loopback_or_says_what_to_install(tmp_path):
    environment = os.environ | {"PATH": str(tmp_path)}
    if not Path(sys.executable).with_name("vllm").exists():
        missing = spawn("serve", "m", env=environment)
        assert ".[vllm]" in missing.communicate()[1] and missing.returncode == 2
    Path("vllm").write_text('#!/bin/sh\necho "$VLLM_NO_USAGE_STATS $@"')
    Path("vllm").chmod(0o755)
    printed = spawn("serve", "m", "--", "--max-model-len", 99, env=environment).communicate()[0]
    assert printed.startswith("1 serve m --port 8000 --host 127.0.0.1 --enable-prefix-caching")
    assert printed.endswith('"disable_any_whitespace":true} --max-model-len 99\n')


def test_help_groups_the_commands_and_cuts_no_line():
    text = " ".join(cli("--help").stdout.split())
    assert "Score a tax reform: evaluate" in text and "..." not in text.partition("[ARGS]...")[2]
