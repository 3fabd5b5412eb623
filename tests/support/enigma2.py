"""An Enigma2 box on loopback: OpenWebif's status, and the streaming port."""

import base64
import json
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.support.live_sources import numbered_packets


def reference(service):
    return f"1:0:19:{service:X}:3FB:1:C00000:0:0:0:"


def status(service=None, standby="false", **fields):
    named = {"currservice_serviceref": reference(service)} if service else {}
    return json.dumps({"volume": 50, "inStandby": standby} | named | fields).encode()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        box = self.server
        box.requests.append((self.path, self.headers["Cookie"]))
        if box.login and self.headers["Authorization"] != f"Basic {box.login}":
            self._begin(401, {"WWW-Authenticate": 'Basic realm="OpenWebif"'})
        elif self.path == "/api/statusinfo":
            box.may_answer.wait()
            self._begin(box.code, {"Set-Cookie": "TWISTED_SESSION=1", "Location": "/elsewhere"})
            with suppress(OSError):
                self.wfile.write(box.status)
        else:
            self._stream(box)

    def _stream(self, box):
        self._begin(200, {})
        box.streams.append(self.path)
        with suppress(OSError):
            while not box.closing.wait(0.01):
                self.wfile.write(numbered_packets(0, 100))
        box.streams.remove(self.path)

    def _begin(self, code, headers):
        self.send_response(code)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()

    def log_message(self, *_):
        pass


@contextmanager
def enigma2(login=None):
    """Set its `status` and `code`. `streams` has the paths that are being streamed."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as box:
        box.url = f"http://127.0.0.1:{box.server_port}"
        box.login = login and base64.b64encode(login.encode()).decode()
        box.status, box.code, box.requests, box.streams = status(1), 200, [], []
        box.closing, box.may_answer = threading.Event(), threading.Event()
        box.may_answer.set()
        threading.Thread(target=box.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield box
        finally:
            box.closing.set()
            box.may_answer.set()
            box.shutdown()
