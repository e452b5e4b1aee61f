"""`serve`, which starts vLLM with the flags that a run needs, and `check` for any endpoint."""

import os
import shlex
import shutil
import sys
from pathlib import Path
from typing import Annotated

import typer

from . import shell
from .shell import BaseUrl, Json, Model, Prompts, Set, say

# Without disable_any_whitespace, vLLM may pad a JSON reply with spaces up to the token limit.
_FLAGS = (
    *("--host", "127.0.0.1", "--enable-prefix-caching", "--enable-prompt-tokens-details"),
    *("--structured-outputs-config", '{"backend":"xgrammar","disable_any_whitespace":true}'),
)


def serve(
    model: Annotated[str, typer.Argument(help="A Hugging Face name or folder.")],
    flags: Annotated[
        list[str] | None, typer.Argument(help="More flags for vLLM, after --.")
    ] = None,
    port: Annotated[int, typer.Option(min=1, max=65535)] = 8000,
) -> None:
    """Start vLLM on loopback, with prefix caching, compact JSON and no usage statistics."""
    from ..tools.errors import InputError

    program = shutil.which("vllm") or shutil.which("vllm", path=Path(sys.executable).parent)
    if program is None:
        raise InputError(
            "vLLM is not installed. On a machine with a GPU, run `pip install '.[vllm]'` in the "
            "project's folder."
        )
    arguments = [program, "serve", model, "--port", str(port), *_FLAGS, *(flags or [])]
    say(
        f"{shlex.join(arguments)}\nWhen it is ready: llm-economist run --base-url "
        f"http://127.0.0.1:{port}/v1"
    )
    private = {"VLLM_NO_USAGE_STATS": "1", "DO_NOT_TRACK": "1"}
    os.execve(program, arguments, {"VLLM_HOST_IP": "127.0.0.1", **os.environ, **private})


def check(
    base_url: BaseUrl = None,
    model: Model = None,
    set: Set = None,
    prompts: Prompts = None,
    json: Json = False,
) -> None:
    """Try an endpoint in about five calls, and say what works and what to set."""
    from ..analysis.checking import check_endpoint
    from ..graph import Scenario

    changes = shell.overrides(set, base_url, model, prompts)
    result = check_endpoint(Scenario.load("isoelastic", changes))
    if json:
        print(result.model_dump_json(indent=2))
    else:
        rows = {
            "Model": result.model,
            "Server version": result.server_version or "not told",
            "A worker's reply": "usable" if result.answers else "not usable",
            "Schemas": result.schemas,
            "Tools": result.tools,
            "Seeds": result.seeds,
            "Usage": "reported" if result.usage else "estimated",
            "Thinks": "yes" if result.thinks else "no",
            "Tokens a call, in and out": f"{result.input_tokens:,}, {result.output_tokens:,}",
            "Seconds a call": f"{result.seconds:.3g}",
            "Calls made": result.calls,
        }
        shell.print_table([["Check", "Result"], *rows.items()])
        print(shell.escaped("".join(f"\n- {advice}" for advice in result.advice)))
    if not result.answers:
        raise shell.exit_for("refused")
