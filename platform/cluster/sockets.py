"""A socket between the driver and a worker, which costs a quarter of a call through Ray.

Each end begins with a secret that the other got through Ray, and unpickles nothing before it has
seen it. After that, every message follows its length.
"""

import contextlib
import os
import secrets
import socket
import struct
import threading
from collections.abc import Callable
from dataclasses import dataclass

_LENGTH = struct.Struct("!Q")
_SECRET_BYTES = 32
_CHUNK_BYTES = 2**16
_LISTENING_SECONDS = 120.0
_GREETING_SECONDS = 30.0
_KEEPALIVE_SECONDS = 10
_SILENT_SECONDS = 30  # after which the driver gives a socket up


@dataclass(frozen=True)
class Invitation:
    """Where a worker listens, and the secrets by which it and the driver know each other."""

    host: str
    port: int
    from_driver: bytes
    from_worker: bytes


class WorkerSocket:
    """The worker's end. It listens in the background, until the driver has connected."""

    def __init__(self, host: str) -> None:
        self._listener = socket.create_server((host, 0), family=_family(host))
        pair = (secrets.token_bytes(_SECRET_BYTES) for _ in range(2))
        self.invitation = Invitation(host, self._listener.getsockname()[1], *pair)
        self._driver: socket.socket | None = None
        threading.Thread(target=self._listen, daemon=True).start()

    def serve(self, answer: Callable[[bytes], bytes]) -> None:
        """Answer each of the driver's messages, until it hangs up."""
        driver = self._driver
        assert driver
        # A child that kept the socket open would hide this worker's death.
        os.register_at_fork(after_in_child=lambda: _close_copy(driver))
        with driver, driver.makefile("rb") as stream:
            while header := stream.read(_LENGTH.size):
                driver.sendall(_framed(answer(stream.read(*_LENGTH.unpack(header)))))

    def _listen(self) -> None:
        self._listener.settimeout(_LISTENING_SECONDS)
        with self._listener, contextlib.suppress(OSError):
            while not self._driver:
                self._greet(self._listener.accept()[0])

    def _greet(self, peer: socket.socket) -> None:
        with contextlib.suppress(OSError):
            peer.settimeout(_GREETING_SECONDS)
            if secrets.compare_digest(peer.recv(_SECRET_BYTES), self.invitation.from_driver):
                peer.settimeout(None)
                self._driver = _tuned(peer)
                peer.sendall(self.invitation.from_worker)
                return
        peer.close()


class DriverSocket:
    """The driver's end. It never blocks, so that a silent worker cannot hold the others up."""

    def __init__(self, invitation: Invitation) -> None:
        self._socket = _tuned(socket.socket(_family(invitation.host)))
        self._socket.setblocking(False)
        if hasattr(socket, "TCP_USER_TIMEOUT"):  # the system would try for a quarter of an hour
            patience = 1000 * _SILENT_SECONDS
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, patience)
        self._socket.connect_ex((invitation.host, invitation.port))
        self._secret = invitation.from_worker
        self._incoming = bytearray()
        self._outgoing = bytearray(invitation.from_driver)
        self.is_open = False  # until the worker has shown its secret

    def fileno(self) -> int:
        return self._socket.fileno()

    def close(self) -> None:
        self._socket.close()

    @property
    def is_sending(self) -> bool:
        return bool(self._outgoing)

    def send(self, message: bytes) -> None:
        self._outgoing += _framed(message)
        with contextlib.suppress(OSError):  # `advance` meets it again
            self._flush()

    def advance(self) -> bytes | None:
        """Send and read what can be, and return a message that is now whole.

        Raises OSError once the other end has gone, or if it is not the worker.
        """
        with contextlib.suppress(BlockingIOError):
            self._flush()
        with contextlib.suppress(BlockingIOError):
            if not (chunk := self._socket.recv(_CHUNK_BYTES)):
                raise ConnectionResetError
            self._incoming += chunk
        if self.is_open:
            return self._take_message()
        if len(self._incoming) >= _SECRET_BYTES:
            if not secrets.compare_digest(self._incoming, self._secret):
                raise ConnectionRefusedError
            self.is_open = True
            self._incoming = bytearray()
        return None

    def _flush(self) -> None:
        if self._outgoing:
            del self._outgoing[: self._socket.send(self._outgoing)]

    def _take_message(self) -> bytes | None:
        size = len(self._incoming) - _LENGTH.size
        if size < 0 or size < _LENGTH.unpack_from(self._incoming)[0]:
            return None
        message, self._incoming = self._incoming[_LENGTH.size :], bytearray()  # one call at a time
        return bytes(message)


def _framed(message: bytes) -> bytes:
    return _LENGTH.pack(len(message)) + message


def _family(host: str) -> socket.AddressFamily:
    return socket.AF_INET6 if ":" in host else socket.AF_INET


def _tuned(connection: socket.socket) -> socket.socket:
    """It sends at once, and does not seem idle to a firewall during a long evaluation."""
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    if hasattr(socket, "TCP_KEEPIDLE"):
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE, _KEEPALIVE_SECONDS)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPINTVL, _KEEPALIVE_SECONDS)
    return connection


def _close_copy(connection: socket.socket) -> None:
    with contextlib.suppress(OSError):
        os.close(connection.detach())  # `close` would wait for the stream that reads it
