"""Grammar-constrained generation with transformers and xgrammar.

On a CPU, reading the prompt is most of the cost, so each prompt starts from the cached keys and
values of the longest prefix seen before. The replies are then written in one batch: first any free
thinking, and then the answer under its grammar.
"""

import json
from collections.abc import Sequence
from concurrent.futures import InvalidStateError
from contextlib import suppress
from dataclasses import dataclass, field
from importlib import import_module
from inspect import signature
from typing import Any

from cachetools import FIFOCache
from langchain_core.messages import AIMessage

from ...tools.errors import InputError
from .chat_templates import CLOSE_THINKING, chat_text, takes_system
from .requests import GenerationRequest
from .weights import MEMORY_ADVICE, is_out_of_memory, load_weights, torch, transformers

xgrammar: Any = import_module("xgrammar")  # optional, and only partly typed

CACHE_BYTES = 2**30
_ATTENTION_LAYERS = {"DynamicLayer", "DynamicSlidingWindowLayer"}
Layers = list[tuple[Any, Any]]


@dataclass
class _Draft:
    request: GenerationRequest
    prompt: list[int]
    matcher: Any
    rng: Any
    thinking_left: int = 0
    thought: list[int] = field(default_factory=list[int])
    answer: list[int] = field(default_factory=list[int])
    written: list[int] = field(default_factory=list[int])
    """All that follows the prompt: the thought, the answer, and the tags between."""
    forced: list[int] = field(default_factory=list[int])
    """Tokens that come next, whatever the model would choose."""
    cached: int = 0
    logits: Any = None
    cache: Any = None


def _layers(cache: Any) -> Layers:
    return [(layer.keys, layer.values) for layer in cache.layers]


def _bytes_in(layers: Layers) -> int:
    return sum(keys.nbytes + values.nbytes for keys, values in layers)


def _shared(a: Sequence[int], b: Sequence[int]) -> int:
    return next(
        (i for i, (x, y) in enumerate(zip(a, b, strict=False)) if x != y), min(len(a), len(b))
    )


def _cache_argument(name: str, model: Any) -> str:
    """What the model calls its cache. transformers is renaming that argument."""
    taken = signature(model.forward).parameters
    for argument in ("cache", "past_key_values", "cache_params"):
        if argument in taken:
            return argument
    raise InputError(
        f"The model '{name}' keeps its state in a way of its own, so it cannot be embedded. Serve "
        "it, and give --base-url."
    )


def _deliver(request: GenerationRequest, outcome: AIMessage | Exception) -> None:
    with suppress(InvalidStateError):  # it was cancelled
        if isinstance(outcome, Exception):
            request.reply.set_exception(outcome)
        else:
            request.reply.set_result(outcome)


class Generator:
    """A Hugging Face model's weights, its tokenizer, and its cache of prompts."""

    def __init__(self, name: str, device: str | None = None, dtype: str | None = None) -> None:
        weights = load_weights(name, device, dtype)
        self._model, self._tokenizer = weights.model, weights.tokenizer
        self._device, self.revision = weights.device, weights.revision
        self._cache_key = _cache_argument(name, self._model)
        self.parameters: int = self._model.num_parameters()
        config = self._model.config.get_text_config()
        self.context = getattr(config, "max_position_embeddings", 10**9)
        info = xgrammar.TokenizerInfo.from_huggingface(
            self._tokenizer, vocab_size=config.vocab_size
        )
        self._compiler = xgrammar.GrammarCompiler(info)
        ends = self._model.generation_config.eos_token_id
        self._stops = {*info.stop_token_ids, *([ends] if isinstance(ends, int) else ends or ())}
        self._mask = xgrammar.allocate_token_bitmask(1, config.vocab_size)
        # Sliding windows and recurrent layers cannot be cut or padded, so such a model writes one
        # at a time.
        kinds = {
            type(layer).__name__
            for layer in transformers.DynamicCache(config=self._model.config).layers
        }
        self._plain = kinds == {"DynamicLayer"}
        # In pieces, a stop need not wait for a long prompt. Mamba's layers would forget the last.
        self._piece = 256 if kinds <= _ATTENTION_LAYERS else self.context
        self.batch_size = 1 if not self._plain else 8 if self._device.type == "cpu" else 32
        self._seen = FIFOCache[tuple[int, ...], Layers](CACHE_BYTES, getsizeof=_bytes_in)
        self.takes_system = takes_system(self._tokenizer)

    def fill(self, requests: list[GenerationRequest]) -> None:
        """Answer these requests, together if memory allows. Each gets its reply, or its error."""
        while batch := [request for request in requests if not request.reply.done()][
            : self.batch_size
        ]:
            try:
                with torch.inference_mode():
                    self._fill_batch(batch)
            except Exception as error:
                if is_out_of_memory(error):
                    self._make_room(batch)
                    continue
                for request in batch:
                    _deliver(request, error)

    def _fill_batch(self, requests: list[GenerationRequest]) -> None:
        drafts: list[_Draft] = []
        for request in requests:
            try:
                drafts.append(self._read(self._draft(request)))
            except Exception as error:
                if is_out_of_memory(error):
                    raise
                _deliver(request, error)
        self._write([draft for draft in drafts if not draft.request.reply.cancelled()])

    def _make_room(self, batch: list[GenerationRequest]) -> None:
        """Halve the batches for good, and drop the cached prompts. Then a lone request fails."""
        if len(batch) == 1 and len(self._seen) <= 1:
            _deliver(batch[0], MemoryError(f"one prompt is too much for it. {MEMORY_ADVICE}"))
        if len(batch) > 1:
            self.batch_size = len(batch) // 2
        self._seen.clear()

    def _encode(self, text: str) -> list[int]:
        return self._tokenizer.encode(text, add_special_tokens=False)

    def _prompt(self, request: GenerationRequest) -> str:
        return chat_text(self._tokenizer, request)

    def _draft(self, request: GenerationRequest) -> _Draft:
        prompt = self._encode(self._prompt(request))
        if len(prompt) >= self.context:
            raise ValueError(f"{len(prompt)} tokens exceed the context length of {self.context}")
        draft = _Draft(request, prompt, None, torch.Generator().manual_seed(request.seed))
        if wanted := request.settings.thinking_tokens:
            room = self.context - len(prompt) - request.settings.max_tokens  # the answer must fit
            draft.thinking_left = max(1, min(wanted, room))
        else:
            draft.written += self._begin_answer(draft)  # which is then read with the prompt
        return draft

    def _begin_answer(self, draft: _Draft) -> list[int]:
        """Start the grammar, and return the tokens that it forces.

        The last of them is left for the model, which may want a longer one: ` [-` rather than ` [`.
        """
        request = draft.request
        if request.schema:
            grammar = self._compiler.compile_json_schema(
                json.dumps(request.schema), any_whitespace=False
            )
            draft.matcher = xgrammar.GrammarMatcher(grammar, terminate_without_stop_token=True)
            forced = self._encode(draft.matcher.find_jump_forward_string())[:-1]
            for token in forced[: request.settings.max_tokens - 1]:
                if not draft.matcher.accept_token(token):
                    break
                draft.answer.append(token)
        return list(draft.answer)

    def _read(self, draft: _Draft) -> _Draft:
        tokens = draft.prompt + draft.written
        cache = transformers.DynamicCache(config=self._model.config)
        shared = {seen: _shared(tokens[:-1], seen) for seen in self._seen}
        if done := max(shared.values(), default=0):
            latest = max(reversed(shared), key=shared.__getitem__)
            for i, (keys, values) in enumerate(self._seen[latest]):
                cache.update(keys[:, :, :done], values[:, :, :done], i)
        draft.cached = min(done, len(draft.prompt))
        draft.cache = cache
        for start in range(done, len(tokens), self._piece):
            if draft.request.reply.cancelled():
                return draft
            piece = torch.tensor([tokens[start : start + self._piece]], device=self._device)
            output = self._model(piece, logits_to_keep=1, **{self._cache_key: cache})
            draft.logits = output.logits[0, -1]
        if self._plain and _bytes_in(layers := _layers(cache)) <= CACHE_BYTES:
            self._seen[tuple(tokens)] = layers
        return draft

    def _sample(self, draft: _Draft) -> int:
        """One token, from the draft's own generator."""
        logits = draft.logits.float().cpu()[None].clone()
        if draft.matcher:
            draft.matcher.fill_next_token_bitmask(self._mask)
            xgrammar.apply_token_bitmask_inplace(logits, self._mask)
        noise = -torch.empty_like(logits).exponential_(generator=draft.rng).log()
        # The Gumbel-max trick.
        return int((logits + draft.request.settings.temperature * noise).argmax())

    def _think(self, draft: _Draft) -> None:
        """One more token of thought.

        Thinking ends when the model ends it, or when its tokens are used up.
        """
        token = self._sample(draft)
        draft.thinking_left -= 1
        if token not in self._stops:
            draft.thought.append(token)
            draft.forced.append(token)
        closed = CLOSE_THINKING in self._tokenizer.decode(draft.thought[-len(CLOSE_THINKING) :])
        if closed or token in self._stops or not draft.thinking_left:
            draft.thinking_left = 0
            ending = "\n" if closed else f"\n{CLOSE_THINKING}\n"
            draft.forced += self._encode(ending) + self._begin_answer(draft)

    def _extend(self, draft: _Draft) -> bool:
        """Write one token. False once the reply is complete."""
        request = draft.request
        if draft.thinking_left:
            self._think(draft)
        if draft.forced:
            draft.written.append(draft.forced.pop(0))
            return not request.reply.cancelled()
        token = self._sample(draft)
        draft.written.append(token)
        draft.answer.append(token)
        ended = token in self._stops or (
            draft.matcher and draft.matcher.accept_token(token) and draft.matcher.is_terminated()
        )
        read, written = len(draft.prompt), len(draft.written)
        if (
            not ended
            and len(draft.answer) < request.settings.max_tokens
            and read + written < self.context
        ):
            return not request.reply.cancelled()
        thought = self._tokenizer.decode(draft.thought, skip_special_tokens=True)
        message = AIMessage(
            self._tokenizer.decode(draft.answer, skip_special_tokens=True),
            additional_kwargs={"reasoning_content": thought.partition(CLOSE_THINKING)[0].strip()},
            response_metadata={"finish_reason": "stop" if ended else "length"},
            usage_metadata={
                "input_tokens": read,
                "output_tokens": written,
                "total_tokens": read + written,
                "input_token_details": {"cache_read": draft.cached},
            },
        )
        _deliver(request, message)
        return False

    def _joined(self, drafts: list[_Draft], pads: list[int]) -> Any:
        if len(drafts) == 1:
            return drafts[0].cache
        cache = transformers.DynamicCache(config=self._model.config)
        for i, parts in enumerate(zip(*(_layers(draft.cache) for draft in drafts), strict=True)):
            padded = [
                [torch.nn.functional.pad(x, (0, 0, pad, 0)) for x in part]
                for part, pad in zip(parts, pads, strict=True)
            ]
            cache.update(
                torch.cat([keys for keys, _ in padded]),
                torch.cat([values for _, values in padded]),
                i,
            )
        return cache

    def _write(self, drafts: list[_Draft]) -> None:
        if not (drafts := [draft for draft in drafts if self._extend(draft)]):
            return
        lengths = [len(draft.prompt) + len(draft.written) - 1 for draft in drafts]
        pads = [max(lengths) - length for length in lengths]
        cache = self._joined(drafts, pads)
        mask = (
            (torch.arange(max(lengths))[None] >= torch.tensor(pads)[:, None])
            .long()
            .to(self._device)
        )
        while drafts:
            mask = torch.nn.functional.pad(mask, (0, 1), value=1)
            logits = self._model(
                torch.tensor([draft.written[-1:] for draft in drafts], device=self._device),
                # Mamba takes a mask to be one of the new tokens alone, and is never padded.
                attention_mask=mask if self._plain else None,
                position_ids=mask.sum(dim=1, keepdim=True) - 1,
                **{self._cache_key: cache},
            ).logits[:, -1]
            for draft, row in zip(drafts, logits, strict=True):
                draft.logits, draft.cache = row, None
            going = [i for i, draft in enumerate(drafts) if self._extend(draft)]
            if 0 < len(going) < len(drafts):
                cache.batch_select_indices(torch.tensor(going, device=self._device))
                mask = mask[going]
            drafts = [drafts[i] for i in going]
