"""Proxies, certificates, redirects and headers, with servers and proxies of the tests' own."""

import base64
import os
import socket
import ssl
import sys
import time
from pathlib import Path
from urllib.parse import quote

import psutil
import pytest
import trustme
from helpers import SMALL, contents, flags, small, spawn, stopped
from langchain_openai import ChatOpenAI
from llm_economist.graph import InputError, RunStopped, Scenario, load_run, run
from llm_economist.models.backends.connect import connect
from proxy import Proxy
from scripted import Endpoint, Failure, Raw, answer, completion

HOST = "models.made-up.test"
KEY, PASSWORD = "sk-key-0123456789", "pass/w@rd-98765"
LOGIN = f"me:{quote(PASSWORD, safe='')}"
SECRETS = [KEY, PASSWORD, LOGIN[3:], base64.b64encode(f"me:{PASSWORD}".encode()).decode()]


@pytest.fixture(autouse=True)
def own_environment(monkeypatch):
    for name in list(os.environ):
        if name.lower().endswith("_proxy") or name.startswith(("SSL_CERT_", "OPENAI_")):
            monkeypatch.delenv(name)
    monkeypatch.setenv("LLM_ECONOMIST_API_KEY", KEY)


@pytest.fixture
def secure(monkeypatch, tmp_path_factory):
    """An https endpoint whose issuer is trusted."""
    issuer, tls = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    issuer.issue_cert(HOST, "127.0.0.1").configure_cert(tls)
    issuer.cert_pem.write_to_path(path := tmp_path_factory.mktemp("issuer") / "issuer.pem")
    monkeypatch.setenv("SSL_CERT_FILE", str(path))
    yield (endpoint := Endpoint(tls=tls))
    endpoint.stop()


@pytest.fixture
def proxy(secure):
    yield (proxy := Proxy(secure.port))
    proxy.stop()


def at(url, **keys):
    keys = {"days": 1, "population__size": 1, "model__name": "scripted"} | keys
    return small(workers__kind="llm", model__base_url=url, **keys)


def assert_no_secret(*texts):
    stored = b"".join(contents(Path()).values())
    for folder in Path().glob("*/run.json"):  # the record is compressed
        stored += load_run(folder.parent).calls.to_json().encode()
    for secret in SECRETS:
        assert secret.encode() not in stored and not any(secret in str(text) for text in texts)


@pytest.mark.slow
@pytest.mark.parametrize("login", [f"me:{PASSWORD}", "me:another"])
def test_the_command_gives_the_proxy_no_key_and_keeps_no_password(secure, proxy, login):
    proxy.login = login
    command = ["run", "isoelastic", "--out", "a", "--base-url", f"https://{HOST}/v1", *flags(SMALL)]
    process = spawn(
        *command,
        "--model",
        "m",
        env=os.environ | {"HTTPS_PROXY": f"http://{LOGIN}@{proxy.address}"},
    )
    output = " ".join(" ".join(process.communicate()).split())
    assert proxy.seen.startswith(f"CONNECT {HOST}:443 ".encode()) and KEY.encode() not in proxy.seen
    if login.endswith(PASSWORD):
        assert process.returncode == 0 and secure.keys == {f"Bearer {KEY}"}
    else:
        assert process.returncode == 3 and "407" in output and f"proxy {proxy.address}" in output
        assert load_run("a").summary.lost_calls == 0
    assert Path("a/report.html").exists()
    assert_no_secret(output)


@pytest.mark.parametrize(
    ("variable", "scheme"),
    [("https_proxy", ""), ("ALL_PROXY", "socks5://"), ("HTTPS_PROXY", "socks5h://")],
)
def test_a_proxy_may_have_no_scheme_or_speak_socks(secure, proxy, monkeypatch, variable, scheme):
    proxy.login = f"me:{PASSWORD}"
    monkeypatch.setenv(variable, f"{scheme}{LOGIN}@{proxy.address}")
    assert run(at(f"https://{HOST}/v1", model__name=""), "a").summary.calls == 1
    assert HOST.encode() in proxy.seen and KEY.encode() not in proxy.seen
    proxy.login = "me:another"
    stop = stopped(at(f"https://{HOST}/v1"), "b")
    assert stop.cause == "refused" and f"proxy {proxy.address}" in str(stop)
    with pytest.raises(InputError, match=f"The proxy refused.*proxy {proxy.address}") as caught:
        run(at(f"https://{HOST}/v1", model__name=""), "c")
    assert_no_secret(stop, caught.value)


def test_socks_names_the_package_that_it_needs(proxy, monkeypatch):
    monkeypatch.setitem(sys.modules, "aiohttp_socks", None)
    monkeypatch.setenv("ALL_PROXY", f"socks5://{proxy.address}")
    assert "pip install aiohttp-socks" in str(stopped(at(f"https://{HOST}/v1"), "a"))
    assert not proxy.seen


@pytest.mark.parametrize("scheme", ["http", "https"])
@pytest.mark.parametrize("refusal", ["403 Forbidden", "407 Who", "502 Bad Gateway"])
def test_a_proxys_error_names_the_proxy(proxy, monkeypatch, scheme, refusal):
    proxy.refusal = refusal
    monkeypatch.setenv(f"{scheme}_proxy", f"http://{LOGIN}@{proxy.address}")
    stop = stopped(at(f"{scheme}://{HOST}/v1", model__retry_seconds=0.2), "a")
    assert f"proxy {proxy.address}" in str(stop) and refusal[:3] in str(stop)
    assert stop.cause == ("endpoint" if "502" in refusal else "refused")
    assert "refused the key" not in str(stop)
    assert_no_secret(stop)


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost", "LOCALHOST"])
def test_loopback_skips_the_proxy(endpoint, secure, proxy, monkeypatch, host):
    monkeypatch.setenv("all_proxy", f"http://{proxy.address}")
    run(at(f"http://{host}:{endpoint.port}/v1"), "a")
    run(at(f"https://127.0.0.1:{secure.port}/v1"), "b")
    assert not proxy.seen and endpoint.requests and secure.requests


@pytest.mark.parametrize("name", [".made-up.test", f".{HOST}"])
def test_no_proxy_may_hold_names_and_ranges(secure, proxy, monkeypatch, name):
    monkeypatch.setattr("aiohttp.connector.DefaultResolver", lambda loop: _Loopback())
    monkeypatch.setenv("https_proxy", f"http://{proxy.address}")
    monkeypatch.setenv("no_proxy", f"::1,10.0.0.0/8,{name}")
    assert run(at(f"https://{HOST}:{secure.port}/v1"), "a").summary.calls == 1
    assert not proxy.seen


class _Loopback:
    """It resolves every name to loopback."""

    async def resolve(self, host, port, family):
        found = {"hostname": host, "host": "127.0.0.1", "port": port}
        return [found | {"family": socket.AF_INET, "proto": 0, "flags": 0}]

    async def close(self):
        pass


@pytest.mark.parametrize("value", [f"ftp://{LOGIN}@127.0.0.1", f"http://me:{PASSWORD}@127.0.0.1"])
def test_a_malformed_proxy_is_not_quoted(monkeypatch, value):
    monkeypatch.setenv("https_proxy", value)
    with pytest.raises(InputError, match=r"HTTPS_PROXY.*cannot be read") as caught:
        run(at(f"https://{HOST}/v1"), "a")
    assert "pass/" not in str(caught.value) and caught.value.__suppress_context__


def test_a_malformed_address_is_not_quoted():
    with pytest.raises(InputError, match=r"model\.base_url") as caught:
        Scenario.load("demo", {"model.base_url": f"me:{PASSWORD}@{HOST}/v1"})
    assert_no_secret(caught.value)


def test_a_certificate_that_is_not_trusted_stops_at_once(secure, monkeypatch):
    url = f"https://127.0.0.1:{secure.port}/v1"
    monkeypatch.delenv("SSL_CERT_FILE")
    stop = stopped(at(url), "a")
    assert (stop.cause, stop.result.summary.lost_calls) == ("refused", 0)
    assert "is not trusted" in str(stop) and "SSL_CERT_FILE" in str(stop)
    with pytest.raises(InputError, match="is not trusted"):
        run(at(url, model__name=""), "b")
    with pytest.raises(RunStopped, match="is not trusted"):
        run(at(""), "c", model=ChatOpenAI(base_url=url, api_key="k", max_retries=0))
    monkeypatch.setenv("SSL_CERT_FILE", "missing.pem")
    with pytest.raises(InputError, match=r"No such file.*SSL_CERT_FILE"):
        run(at(url), "d")


@pytest.mark.parametrize(("status", "place"), [(303, "/v1/result"), (307, "completions?again")])
def test_a_redirect_on_the_same_origin_is_followed(endpoint, status, place):
    endpoint.script = lambda body, n: (
        Failure(status, headers={"Location": place}) if n == 1 else None
    )
    summary = run(at(endpoint.url), "a").summary
    assert (summary.calls, summary.lost_calls, summary.fallbacks) == (1, 0, 0)


@pytest.mark.parametrize("status", [301, 302, 303, 307, 308])
@pytest.mark.parametrize("start", ["http://127.0.0.1:{other}", "//localhost:{own}"])
def test_a_redirect_to_another_origin_is_refused(endpoint, status, start):
    other = Endpoint()
    place = start.format(own=endpoint.port, other=other.port) + f"/v1/chat/completions?k={KEY}"
    endpoint.script = lambda body, number: Failure(status, headers={"Location": place})
    stop = stopped(at(endpoint.url), "a")
    other.stop()
    assert "another origin" in str(stop) and (len(endpoint.requests), other.requests) == (1, [])
    assert_no_secret(stop)


def test_a_long_header_is_read_and_a_wait_in_milliseconds_is_kept(endpoint):
    times = []

    def script(body, number):
        times.append(time.monotonic())
        if number == 1:
            return Failure(429, headers={"retry-after-ms": "600", "retry-after": "500"})
        return Raw(completion({"content": answer(body)}), headers={"X-Trace": "x" * 9000})

    endpoint.script = script
    assert run(at(endpoint.url, model__retry_seconds=60), "a").summary.calls == 1
    assert len(times) == 2 and times[1] - times[0] >= 0.6


def test_headers_from_the_environment_go_only_to_the_host_that_it_names(endpoint, monkeypatch):
    theirs = {"X-Gateway": "gate-1234", "OpenAI-Organization": "org-1", "OpenAI-Project": "p-1"}
    monkeypatch.setenv("OPENAI_CUSTOM_HEADERS", "X-Gateway: gate-1234\nauthorization: Basic abcd")
    monkeypatch.setenv("OPENAI_ORG_ID", "org-1")
    monkeypatch.setenv("OPENAI_PROJECT_ID", "p-1")
    monkeypatch.setenv("OPENAI_BASE_URL", f"http://127.0.0.1:{endpoint.port + 1}/v1")
    run(at(endpoint.url), "a")
    assert not any(name in headers for name in theirs for headers in endpoint.headers)
    assert {headers["Authorization"] for headers in endpoint.headers} == {f"Bearer {KEY}"}
    monkeypatch.setenv("OPENAI_BASE_URL", endpoint.url)
    endpoint.script = lambda body, number: Failure(400, "gate-1234 and abcd are wrong")
    assert "*** and *** are wrong" in str(stopped(at(endpoint.url), "b"))
    assert {name: endpoint.headers[-1][name] for name in theirs} == theirs


@pytest.mark.parametrize(
    "echo",
    [
        {"content": f'{KEY} {{"LABOR": 30}}', "reasoning": KEY},
        Raw("x" * 190 + KEY),
        Failure(401, f"Wrong key {KEY}"),
        Raw({"error": {"code": 400, "message": KEY}}),
    ],
)
def test_a_key_that_a_server_echoes_is_not_kept(endpoint, echo):
    endpoint.script, endpoint.models = lambda body, number: echo, [{"id": "scripted", "root": KEY}]
    try:
        said = run(at(endpoint.url, model__retry_seconds=0), "a").calls["reply"][0]
    except RunStopped as stop:
        said = str(stop)
    assert "***" in said and KEY[:8] not in said
    assert_no_secret()


def test_an_endpoint_is_a_chat_openai_whose_sockets_are_kept_alive(endpoint):
    connection = connect(at(endpoint.url).model, None)
    assert isinstance(connection.model, ChatOpenAI) and connection.model.invoke("Hello.").text
    [open_one] = [c for c in psutil.Process().net_connections() if c.raddr[1:] == (endpoint.port,)]
    with socket.socket(fileno=os.dup(open_one.fd)) as copy:
        assert copy.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE)
    connection.close()


def test_variables_that_do_not_concern_an_endpoint_leave_it_alone(secure, monkeypatch):
    secure.models = ["Qwen/Qwen3-8B"]
    monkeypatch.setenv("LLM_ECONOMIST_MODEL", "Qwen/Qwen3-8B")
    monkeypatch.setenv("all_proxy", "socks://127.0.0.1:9")
    monkeypatch.setenv("OPENAI_CUSTOM_HEADERS", "X-Title: Économie\nContent-Type: application/json")
    run(at(f"https://127.0.0.1:{secure.port}/v1", model__name=""), "a")
    assert secure.requests[0]["model"] == "Qwen/Qwen3-8B" and "X-Title" not in secure.headers[-1]
    assert secure.headers[-1]["Content-Type"] == "application/json"


def test_a_key_inside_extra_fields_is_refused():
    with pytest.raises(InputError, match="must not hold a key"):
        Scenario.load("demo", {"model.extra": {"headers": {"Authorization": f"Bearer {KEY}"}}})
