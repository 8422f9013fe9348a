"""A real HTTP server on loopback, which answers as a test tells it to."""

import json
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


@dataclass
class Reply:
    """`cut` closes the connection that many bytes short of the promised length, and a `code` of None at once."""

    body: object = b""
    code: int = 200
    content_type: str = "application/json"
    headers: dict = field(default_factory=dict)
    cut: int = 0
    delay: float = 0
    trickle: float = 0
    """The seconds between one byte of the body and the next."""

    def encoded(self):
        if isinstance(self.body, dict | list):
            return json.dumps(self.body).encode()
        return self.body.encode() if isinstance(self.body, str) else self.body


@dataclass
class Seen:
    method: str
    path: str
    headers: object
    body: bytes
    at: float = field(default_factory=time.monotonic)

    @property
    def json(self):
        return json.loads(self.body)

    @property
    def streamed(self):
        return ":stream" in self.path or bool(self.json.get("stream"))


class Service(ThreadingHTTPServer):
    """`respond` takes a `Seen` and gives a `Reply`, or a JSON value for a 200. `queue` goes first."""

    request_queue_size = 128

    def __init__(self, respond):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.respond = respond
        self.queue = []
        self.seen = []

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *exc_info):
        self.shutdown()
        self.server_close()

    def always(self, reply):
        self.respond = lambda seen: reply


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers.get("content-length", 0)))
        self.server.seen.append(seen := Seen(self.command, self.path, self.headers, body))
        reply = self.server.queue.pop(0) if self.server.queue else self.server.respond(seen)
        reply = reply if isinstance(reply, Reply) else Reply(reply)
        data = reply.encoded()
        if reply.code is None:
            return
        threading.Event().wait(reply.delay)
        with suppress(ConnectionError):  # a client may have given up
            self.send_response(reply.code)
            for name, value in {
                "Content-Type": reply.content_type,
                "Content-Length": len(data),
                **reply.headers,
            }.items():
                self.send_header(name, value)
            self.end_headers()
            data = data[: len(data) - reply.cut]
            for piece in [bytes([byte]) for byte in data] if reply.trickle else [data]:
                self.wfile.write(piece)
                threading.Event().wait(reply.trickle)

    do_GET = do_POST

    def log_message(self, *args):
        pass
