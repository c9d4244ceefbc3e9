"""The web server of the live page, for this machine's browser alone."""

import contextlib
import errno
import json
import re
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socketserver import TCPServer
from typing import Any
from urllib.parse import parse_qsl

from mulambda.experiments.outputs.watch.campaign_list import CampaignList
from mulambda.experiments.outputs.watch.live_page import LivePage
from mulambda.strategies.common.errors import InputError

_HOST, USUAL_PORT, _PORTS_TRIED = "127.0.0.1", 8700, 20
# A site that points its own name at loopback still sends that name. A tunnel may change the port.
_OWN_HOST = re.compile(r"(?i)(127\.0\.0\.1|localhost|\[::1\])(:\d{1,5})?")
_HEADERS = {
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "Content-Security-Policy": "frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
}


class WatchServer(ThreadingHTTPServer):
    def __init__(self, page: LivePage | CampaignList, port: int) -> None:
        super().__init__((_HOST, port), _WatchHandler)
        self.page = page

    @classmethod
    def open(cls, page: LivePage | CampaignList, port: int | None) -> "WatchServer":
        """Listen on this port or, with none given, on the first free one from the usual."""
        for each in range(USUAL_PORT, USUAL_PORT + _PORTS_TRIED) if port is None else [port]:
            try:
                return cls(page, each)
            except OSError as error:
                cause = "it is in use" if error.errno == errno.EADDRINUSE else error.strerror
        raise InputError(f"Cannot listen on port {each}: {cause}. Choose another --port.")

    def server_bind(self) -> None:
        TCPServer.server_bind(self)  # the HTTP server's own would look its name up

    @property
    def address(self) -> str:
        return f"http://{_HOST}:{self.server_address[1]}/"


class _WatchHandler(BaseHTTPRequestHandler):
    server: WatchServer
    timeout = 60

    def do_GET(self) -> None:
        hosts, (path, _, query) = self.headers.get_all("Host", []), self.path.partition("?")
        if len(hosts) != 1 or not _OWN_HOST.fullmatch(hosts[0]):
            self._answer(HTTPStatus.FORBIDDEN, "text/plain", f"Open it as {self.server.address}")
            return
        place = path.removesuffix("parts")
        given = dict(parse_qsl(query))
        try:
            page = self.server.page.page_at(place, given, is_new=place == path)
        except (InputError, OSError) as error:
            self._answer(HTTPStatus.CONFLICT, "text/plain", str(error))
            return
        if page is None:
            self._answer(HTTPStatus.NOT_FOUND, "text/plain", "There is no such page. Begin at /.")
        elif place == path:
            self._answer(HTTPStatus.OK, "text/html", page.frame())
        else:
            parts = page.parts(given.get("report", ""))
            self._answer(HTTPStatus.OK, "application/json", json.dumps(parts))

    def _answer(self, status: HTTPStatus, kind: str, text: str) -> None:
        data = text.encode(errors="backslashreplace")
        own = {"Content-Type": f"{kind}; charset=utf-8", "Content-Length": str(len(data))}
        with contextlib.suppress(ConnectionError):  # the tab was closed
            self.send_response(status)
            for name, value in (_HEADERS | own).items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(data)

    def log_message(self, format: str, *args: Any) -> None:
        pass
