"""A proxy on loopback, for HTTP and SOCKS 5, that takes every name to one port on loopback."""

import base64
import select
import socket
import socketserver
import threading
from contextlib import suppress


class _Handler(socketserver.BaseRequestHandler):
    def read(self):
        self.server.seen += (data := self.request.recv(65536))
        return data

    def handle(self):
        with suppress(OSError):
            first = self.read()
            onward = self.greet_socks() if first.startswith(b"\x05") else self.greet_http(first)
            if onward is not None:
                self.relay(onward)

    def greet_socks(self):
        self.request.sendall(b"\x05\x02" if self.server.login else b"\x05\x00")
        if self.server.login:
            is_right = self.read().endswith(self.server.login.partition(":")[2].encode())
            self.request.sendall(b"\x01\x00" if is_right else b"\x01\x01")
        if not self.read():
            return None
        self.request.sendall(b"\x05\x00\x00\x01" + bytes(6))
        return b""

    def greet_http(self, head):
        login, refusal = self.server.login, self.server.refusal
        if login and base64.b64encode(login.encode()) not in head:
            refusal = "407 Proxy Authentication Required"
        if refusal:
            # Some proxies quote the request in their page.
            lines = f"HTTP/1.1 {refusal}\r\nContent-Length: {len(head)}\r\nConnection: close"
            self.request.sendall(lines.encode() + b"\r\n\r\n" + head)
            return None
        if not head.startswith(b"CONNECT"):
            return head
        self.request.sendall(b"HTTP/1.1 200 Connection established\r\n\r\n")
        return b""

    def relay(self, first):
        with socket.create_connection(("127.0.0.1", self.server.target)) as server:
            server.sendall(first)
            while True:
                [ready, *_], _, _ = select.select([self.request, server], [], [])
                if not (data := server.recv(65536) if ready is server else self.read()):
                    return
                (self.request if ready is server else server).sendall(data)


class Proxy(socketserver.ThreadingTCPServer):
    """`seen` is all that clients sent it. It wants the `login` if there is one."""

    daemon_threads = True

    def __init__(self, target):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.target, self.seen, self.login, self.refusal = target, b"", None, None
        self.address = f"127.0.0.1:{self.server_address[1]}"
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    def stop(self):
        self.shutdown()
        self.server_close()
