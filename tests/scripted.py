"""A scripted OpenAI-compatible endpoint on loopback, for tests and benchmarks.

It is not a language model.

Its answer depends on the request alone. Run this file to serve it from its own process.
"""

import asyncio
import json
import random
import sys
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field

from aiohttp import web

HANG, RESET = object(), object()
USAGE = {"prompt_tokens": 100, "completion_tokens": 10, "total_tokens": 110}


@dataclass
class Failure:
    status: int
    message: str = "trouble"
    headers: dict = field(default_factory=dict)


@dataclass
class Raw:
    """A whole body, as JSON or as text."""

    body: object
    status: int = 200
    headers: dict = field(default_factory=dict)


@dataclass
class Endless:
    """A body of 200 that repeats a piece for ever."""

    piece: bytes
    pause: float = 0


def completion(message, usage=USAGE, finish_reason="stop", model="scripted"):
    choice = {
        "index": 0,
        "finish_reason": finish_reason,
        "message": {"role": "assistant"} | message,
    }
    return {
        "id": "1",
        "object": "chat.completion",
        "model": model,
        "choices": [choice],
        "usage": usage,
    }


def sample(schema, rng, key=""):
    if "anyOf" in schema:
        return sample(rng.choice(schema["anyOf"]), rng)
    if "enum" in schema:
        return rng.choice(schema["enum"])
    match schema["type"]:
        case "object":
            return {
                name: sample(each, rng, name) for name, each in schema.get("properties", {}).items()
            }
        case "array":
            return [sample(schema["items"], rng) for _ in range(schema.get("minItems", 3))]
        case "integer":
            return (
                rng.randint(25, 45)
                if key == "LABOR"
                else rng.randint(int(schema.get("minimum", 0)), int(schema.get("maximum", 9)))
            )
        case "number":
            return rng.randint(int(schema.get("minimum", 0)), int(schema.get("maximum", 9)))
        case "boolean":
            return rng.random() < 0.7
    return f"scripted text {rng.randrange(1000)}"


def schema_of(body):
    if shape := body.get("response_format", {}).get("json_schema"):
        return shape["schema"]
    _, found, text = body["messages"][0]["content"].partition("JSON schema: ")
    return json.JSONDecoder().raw_decode(text)[0] if found else None


def key_of(body):
    """The answer's last key, which tells the roles apart."""
    return [*(schema_of(body) or {}).get("properties", ["tools"])][-1]


def tool_call(name, arguments="{}"):
    call = {
        "id": f"id{random.random()}",
        "type": "function",
        "function": {"name": name, "arguments": arguments},
    }
    return {"content": None, "tool_calls": [call]}


def answer(body):
    """With tools, it calls the first. Once that has answered and it must call one, the last."""
    rng = random.Random(json.dumps([body["messages"], body.get("seed")]))
    if schema := schema_of(body):
        return json.dumps(sample(schema, rng))
    tools = [each["function"] for each in body.get("tools", [])]
    has_result = body["messages"][-1].get("role") == "tool"
    if not tools:
        return sample({"type": "string"}, rng)
    tool = tools[-1 if has_result and body.get("tool_choice") else 0]
    return tool_call(tool["name"], json.dumps(sample(tool["parameters"], rng)))


class Endpoint:
    """`script(body, number)` may return text, a message, a Failure, Raw, Endless, HANG or RESET;
    None gives a valid answer.
    """

    def __init__(self, delay=0.0, keep=True, spread=0.0, tls=None):
        """Each request's delay is off by up to the fraction `spread`."""
        self.tls, self.headers, self.loaded = tls, [], []
        self.spread, self.idle_since, self.idle_seconds = spread, None, []
        self.script, self.delay, self.models, self.keep = (
            lambda body, number: None,
            delay,
            ["scripted"],
            keep,
        )
        self.requests, self.keys, self.active, self.peak, self.port = [], set(), 0, 0, 0
        self.barrier = None  # an asyncio.Barrier holds each reply until so many requests wait
        self.loop = asyncio.new_event_loop()
        threading.Thread(target=self.loop.run_forever, daemon=True).start()
        self.start()

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}/v1"

    def start(self):
        async def serve():
            app = web.Application()
            app.add_routes(
                [
                    web.post("/v1/chat/completions", self.complete),
                    web.post("/v1/messages", self.complete),
                    web.get("/v1/result", self.result),
                    web.get("/v1/models", self.list),
                    web.get("/idle", self.idle),
                    web.post("/api/chat", self.complete),
                    web.get("/api/ps", self.running),
                ]
            )
            self.runner = web.AppRunner(
                app, access_log=None, shutdown_timeout=0.01, handler_cancellation=True
            )
            await self.runner.setup()
            await web.TCPSite(
                self.runner, "127.0.0.1", self.port, backlog=2048, ssl_context=self.tls
            ).start()
            self.port = self.runner.addresses[0][1]

        asyncio.run_coroutine_threadsafe(serve(), self.loop).result()

    def stop(self):
        asyncio.run_coroutine_threadsafe(self.runner.cleanup(), self.loop).result()

    async def result(self, request):
        """Where a redirect may send a client to fetch the answer to the latest request."""
        return web.json_response(completion({"content": answer(self.requests[-1])}))

    async def list(self, request):
        self.headers += [request.headers] * self.keep
        return web.json_response(
            {"data": [{"id": each} if isinstance(each, str) else each for each in self.models]}
        )

    async def running(self, request):
        """The models that Ollama has loaded."""
        return web.json_response({"models": self.loaded})

    async def idle(self, request):
        """The pauses since this was last asked, in which no request was being served."""
        pauses, self.idle_seconds, self.idle_since = self.idle_seconds, [], None
        return web.json_response(pauses)

    async def complete(self, request):
        body = await request.json()
        self.requests += [body] * self.keep
        self.latest = request
        self.headers += [request.headers] * self.keep
        self.keys.add(request.headers.get("Authorization"))
        if self.delay and self.idle_since and not self.active:
            self.idle_seconds.append(time.monotonic() - self.idle_since)
        self.active += 1
        self.peak = max(self.peak, self.active)
        try:
            reply = self.script(body, len(self.requests))
            if self.barrier:
                await self.barrier.wait()
            if self.delay or reply is HANG:
                delay = self.delay * (1 + self.spread * random.uniform(-1, 1))
                await asyncio.sleep(3600 if reply is HANG else delay)
        finally:
            self.active, self.idle_since = self.active - 1, time.monotonic()
        if reply is RESET:
            request.transport.abort()
            return web.Response()
        if isinstance(reply, Raw):
            text = reply.body if isinstance(reply.body, str) else json.dumps(reply.body)
            return web.Response(
                text=text,
                status=reply.status,
                headers=reply.headers,
                content_type="application/json",
            )
        if isinstance(reply, Endless):
            await (response := web.StreamResponse()).prepare(request)
            with suppress(ConnectionError):
                while True:
                    await response.write(reply.piece)
                    await asyncio.sleep(reply.pause)
            return response
        if isinstance(reply, Failure):
            return web.json_response(
                {"error": {"message": reply.message}}, status=reply.status, headers=reply.headers
            )
        reply = answer(body) if reply is None else reply
        message = {"content": reply} if isinstance(reply, str) else dict(reply)
        finish_reason = message.pop("finish_reason", "stop")
        return web.json_response(completion(message, USAGE, finish_reason, body["model"]))


if __name__ == "__main__":
    print(Endpoint(float(sys.argv[1]), keep=False, spread=float(sys.argv[2])).url, flush=True)
    sys.stdin.read()  # until the parent goes
