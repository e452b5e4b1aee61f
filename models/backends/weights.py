"""Loading a Hugging Face model onto a device, and saying why when that fails."""

import os
import re
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from ...tools.errors import InputError

os.environ.setdefault("HF_HUB_DISABLE_TELEMETRY", "1")
# Torch's threads spin while they wait for each other. Beside other work, that takes the core from
# the very thread that they wait for. OpenMP reads this once, when torch is first imported.
os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")
# These are optional and only partly typed.
torch: Any = import_module("torch")
transformers: Any = import_module("transformers")

MEMORY_ADVICE = "Choose a smaller model, set model.dtype or model.device, or give --base-url."


@dataclass(frozen=True)
class LoadedModel:
    """A model on its device, with its tokenizer."""

    model: Any
    tokenizer: Any
    device: Any
    revision: str | None
    """The commit on the hub. A local folder has none."""


def is_out_of_memory(error: Exception) -> bool:
    """Torch has a class for this on some devices only."""
    return isinstance(error, MemoryError | torch.OutOfMemoryError) or (
        isinstance(error, RuntimeError | OSError)
        and bool(re.search("out of memory|not enough memory|allocate memory", str(error), re.I))
    )


def _load_error(name: str, error: Exception) -> InputError:
    if is_out_of_memory(error):
        return InputError(f"The model '{name}' does not fit in memory. {MEMORY_ADVICE}")
    cause = str(error).strip().partition("\n")[0].rstrip(".")
    keys = (
        "model.name" if isinstance(error, OSError) else "model.name, model.device and model.dtype"
    )
    return InputError(
        f"Cannot load the model '{name}' ({cause}). Check {keys}, or give --base-url."
    )


def _weights_first(layer: Any, inputs: Any) -> Any:
    """A linear layer as W x', which for a few rows on a CPU is up to twice as fast."""
    outputs = (layer.weight @ inputs.reshape(-1, inputs.shape[-1]).T).T.contiguous()
    return (outputs if layer.bias is None else outputs + layer.bias).view(*inputs.shape[:-1], -1)


def load_weights(name: str, device: str | None, dtype: str | None) -> LoadedModel:
    """Load a model by its name or folder, by default onto the machine's accelerator."""
    transformers.logging.set_verbosity_error()
    if Path(name).is_dir() or transformers.utils.hub.try_to_load_from_cache(name, "config.json"):
        transformers.logging.disable_progress_bar()
    try:
        accelerator = torch.accelerator.current_accelerator(check_available=True)
        place = torch.device(device or accelerator or "cpu")
        on_cpu = place.type == "cpu"
        lacks_bfloat16 = on_cpu and not torch.cpu._is_avx512_bf16_supported()
        dtype = dtype or ("float32" if lacks_bfloat16 else "auto")
        tokenizer = transformers.AutoTokenizer.from_pretrained(name, trust_remote_code=False)
        model = transformers.AutoModelForCausalLM.from_pretrained(
            name, dtype=dtype, trust_remote_code=False, use_safetensors=True
        ).to(place)
        config_file = transformers.utils.cached_file(name, "config.json")
    except Exception as error:  # torch has a different class for each device that it lacks
        raise _load_error(name, error) from error
    if not tokenizer.chat_template:
        raise InputError(
            f"The model '{name}' has no chat template. Choose an instruction-tuned model."
        )
    for layer in model.modules() if on_cpu and dtype == "float32" else ():
        if type(layer) is torch.nn.Linear:
            layer.forward = partial(_weights_first, layer)
    revision = None if Path(name).is_dir() else Path(config_file).parent.name
    return LoadedModel(model, tokenizer, place, revision)
