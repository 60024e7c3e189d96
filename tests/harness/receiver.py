"""A small HTTP server that records what it is sent."""

import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace


class Receiver:
    def __init__(self, status=200, headers=(), body=b""):
        self.status, self.headers, self.body, self.requests = status, dict(headers), body, []

    def __enter__(self):
        receiver = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                status, body = (
                    receiver.status,
                    self.rfile.read(int(self.headers["content-length"] or 0)),
                )
                receiver.requests.append(
                    SimpleNamespace(path=self.path, headers=dict(self.headers), body=body)
                )
                self.send_response(status)
                for name, value in {
                    **receiver.headers,
                    "content-length": len(receiver.body),
                }.items():
                    self.send_header(name, str(value))
                self.end_headers()
                self.wfile.write(receiver.body)

            do_GET = do_POST

            def log_message(self, *arguments):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        return self

    def __exit__(self, *failure):
        self._server.shutdown()
        self._server.server_close()
