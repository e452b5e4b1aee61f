"""Inputs that would hang, fill the memory or overflow. Each is refused, with its limit."""

import errno
import gzip
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import RULES, SMALL, cli, flags, small, write_pack
from llm_economist.analysis import preview
from llm_economist.graph import InputError, Scenario, run, served_graph
from llm_economist.prompts.pack import PACKS


def forty_times(start, step):
    return (
        f"{{% set n = namespace(x={start}) %}}"
        f"{{% for i in range(40) %}}{{% set n.x = {step} %}}{{% endfor %}}{{{{ n.x }}}}"
    )


LOOP = "{% for a in range(99999) %}"
TEMPLATES = [
    LOOP * 3 + "{% endfor %}" * 3 + "x",
    LOOP + "{% for b in range(99999) if false %}{% endfor %}{% endfor %}x",
    LOOP + "x" * 90_000 + "{% endfor %}",
    "{% set s = 'x' * 900000 %}" + LOOP + "{{ s }}{% endfor %}",
    "{% macro f(n) %}{% if n %}{{ f(n - 1) }}{{ f(n - 1) }}{% endif %}{% endmacro %}{{ f(60) }}x",
    "{% set s = 'a' * 900000 %}" + LOOP + "{% if 'ab' in s %}x{% endif %}{% endfor %}x",
    "{{ '{x:>{w}}'.format_map({'x': 1, 'w': 3000000000}) }}",
    "{{ '%d %% %.*f' % (1, 2000000000, 1.5) }}",
    "{{ [1]|batch(fill_with=0, linecount=3000000000)|list }}",
    "{{ 'x'|center(3000000000) }}",
    "{{ ['x']|map('center', width=3000000000)|join }}",
    "{{ 'x'.ljust(3000000000) }}",
    "{{ 'a\\nb'|indent(3000000000) }}",
    "{{ '%3000000000d' % 1 }}",
    "{{ '%*d'|format(3000000000, 1) }}",
    "{{ '{:>3000000000}'.format(1) }}",
    "{{ '{:>{}}'.format(1, 3000000000) }}",
    "{{ 1.5|number(2000000000) }}",
    "{{ ('x' * 99999)|replace('x', 'y' * 99999) }}",
    "{{ range(99999)|join('y' * 99999) }}",
    "{{ [1]|batch(3000000000, 0)|list }}",
    forty_times("'x'", "n.x ~ n.x"),
    forty_times("'x'", "n.x + n.x"),
    forty_times("[]", "[n.x, n.x]"),
    forty_times("0", "namespace(a=n.x, b=n.x)"),
    forty_times("99", "n.x * n.x"),
    "{% set s = 'x' %}" + "{% set s %}{{ s }}{{ s }}{% endset %}" * 40 + "{{ s }}",
]
UNDER_A_CAP = """
import json, resource, sys
from llm_economist.cli.app import app
from typer.testing import CliRunner
resource.setrlimit(resource.RLIMIT_DATA, (2 * 10**9,) * 2)
done = [CliRunner().invoke(app, each, catch_exceptions=False) for each in json.load(sys.stdin)]
print(json.dumps([[each.exit_code, each.stderr] for each in done]))
"""


@pytest.mark.slow
def test_each_is_refused_under_a_cap_of_two_gigabytes():
    key = ".".join(["a"] * 5_000)
    files = [f"{key} = 1", f"[{key}]", ".".join(['"a b"'] * 90_000) + " = 1"]
    files += ["a = " + "{a = " * 400 + "1" + "}" * 400, "a = " + "[" * 5_000]
    commands = [["evaluate", "--schedule", "30", "--seeds", "1000000000", "--dry-run"]]
    commands += [commands[0][:-1], ["study", "cues", "--quick", "--seeds", "1000000000"]]
    commands += [["run", "--set", f"{key}=1"], ["run", "--set", f"model.extra={{{key}=1}}"]]
    for i, text in enumerate(files):
        Path(f"{i}.toml").write_text(text)
        commands += [["run", f"{i}.toml"], ["study", f"{i}.toml"]]
    for size in ("economy.psi", "economy.phi", "economy.income_floor", "model.input_price"):
        commands += [["run", "--set", f"{size}=1e308"]]
    cells = "".join(f"[[cells]]\nname = 'c{i}'\n" for i in range(900))
    Path("crossed.toml").write_text(f"[grid]\ndays = {list(range(1, 901))}\n{cells}")
    Path("seeds.toml").write_text(f"seeds = 900\n{cells}")
    commands += [["study", "crossed.toml"], ["study", "seeds.toml", "--dry-run"]]
    tables = {
        "line": (b"income\n", b"1" * 10**6, 3_000),
        "header": (b"income", b",a" * 400_000 + b"\n", 1),
        "rows": (b"income\n", b"1\n" * 10**6, 30),
    }
    for name, (start, piece, times) in tables.items():
        Path(f"{name}.csv.gz").write_bytes(gzip.compress(start) + gzip.compress(piece) * times)
        commands += [["solve", "--set", f"population.source={name}.csv.gz"]]
        commands += [["population", "fit", f"{name}.csv.gz", "--out", "fitted.json"]]
    for i, text in enumerate(TEMPLATES):
        commands += [["prompts", "check", write_pack(Path(f"pack{i}"), worker=text)]]
    done = subprocess.run(
        [sys.executable, "-c", UNDER_A_CAP],
        input=json.dumps(commands),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    for command, (code, said) in zip(commands, json.loads(done.stdout), strict=True):
        assert code == 2 and ("limit" in said or "1 to 1,000" in said), (str(command)[:99], said)
        assert len(said) < 400


@pytest.mark.parametrize(
    ("expression", "text"),
    [
        ("""'{"income": 1200000} in %d hours'|format(40)""", '{"income": 1200000} in 40 hours'),
        ("'%*d'|format(9, 10000000)", " 10000000"),
        ("'{:>{w}}'.format(10000000, w=9)", " 10000000"),
        ("[1]|batch(2, 10000000)|list", "[[1, 10000000]]"),
    ],
)
def test_a_large_number_is_not_taken_for_a_width(expression, text):
    pack = write_pack(Path("mine"), worker=f"<{{{{ {expression} }}}}>")
    assert f"<{text}>" in preview("worker", Scenario.load("demo", {"prompts.pack": pack})).user


@pytest.mark.parametrize("pack", sorted(path.name for path in PACKS.iterdir()))
def test_the_limits_change_no_prompt(pack):
    own = write_pack(Path("mine"), extends=pack, _unused="Any file of one's own brings the limits.")
    for template in ("worker", "planner", "candidate", "voter"):
        plain, limited = (
            preview(template, Scenario.load("democratic", SMALL | {"prompts.pack": each}), day=3)
            for each in (pack, own)
        )
        assert plain == limited


@pytest.mark.parametrize(
    "keys",
    [
        {"economy.psi": 1e30, "economy.elasticity": 0.01, "workers.hours": 100},
        {"economy.psi": 1e-250, "economy.delta": 1.001},
        {"economy.phi": 1e30, "economy.utility": "bounded", "economy.eta": 10},
        {"economy.income_floor": 1e-9, "economy.inequality_aversion": 10, "workers.hours": 0}
        | {"economy.weights": "current_income"},
    ],
)
def test_scores_are_numbers_at_the_limits(keys):
    keys = SMALL | RULES | keys | {"workers.kind": "fixed", "tax.edges": [0], "days": 3}
    summary = json.loads(cli("run", "isoelastic", *flags(keys), "--json").stdout)
    assert None not in [summary[name] for name in ("swf", "optimal_swf", "worker_regret")]


@pytest.mark.parametrize("where", ["input", "context"])
def test_a_served_graph_does_not_echo_a_million_rates(where):
    graph, rates = served_graph(Scenario.load("demo", SMALL | RULES)), [20.5] * 10**6
    with pytest.raises(InputError) as caught:
        if where == "input":
            graph.invoke({"rates": rates})
        graph.invoke({}, context={"set": {"tax.rates": rates}})
    assert len(str(caught.value)) < 400


@pytest.mark.parametrize(
    "command",
    [
        "run demo --out b --set workers.kind=rational --set planner.kind=fixed",
        "fork a --year 1 --out b",
        "evaluate demo --schedule 30 --out b --parallel 1 --set workers.kind=rational",
        "benchmark --level easy --economies 2 --out b --parallel 1 --set planner.kind=step",
        "report a --out b.html",
        "prompts copy default b",
    ],
)
def test_on_a_full_disk_a_command_gives_one_piece_of_advice_which_works(monkeypatch, command):
    def no_room(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    run(small(days=4), "a")
    with monkeypatch.context() as full:
        full.setattr(os, "fsync", no_room)
        done = cli(*command.split())
    assert done.exit_code == 3 and done.stderr.count("Free some space") == 1
    assert "same command" in done.stderr and "resume" not in done.stderr
    assert cli(*command.split()).exit_code == 0
