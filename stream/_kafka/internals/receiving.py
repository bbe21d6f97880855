"""Reads a client's sockets in large pieces, and copies each response once.

The client's own 4 KB and five copies cost a restore seconds for each gigabyte.
"""

import functools
import io
import socket
from typing import Any

from kafka.net import connection
from kafka.net.manager import KafkaConnectionManager
from kafka.net.transport import KafkaSSLTransport, KafkaTCPTransport
from kafka.protocol.metadata import ApiVersionsRequest
from kafka.protocol.parser import KafkaProtocol

from metercast.stream._kafka.internals import require

_PIECE_BYTES = 256 << 10
_LARGE_BYTES = 64 << 10
_LENGTH_BYTES = 4  # in front of each response


def read_in_large_pieces(network: Any) -> None:
    """On each connection that this network client makes from now on."""
    connection.KafkaProtocol = _Parser  # for every client of the process, as a connection offers no hook
    manager = network._manager
    build = manager._build_transport

    async def build_transport(*arguments: Any, **options: Any) -> Any:
        transport = await build(*arguments, **options)
        transport._sock.__class__ = _with_large_reads(transport._sock.__class__)
        return transport

    manager._build_transport = build_transport


class _Parser(KafkaProtocol):  # type: ignore[misc]
    def __init__(self, **config: Any) -> None:
        super().__init__(**config)
        self._pieces: list[memoryview] = []
        self._missing = _LENGTH_BYTES
        self._receiving = False  # a response, and not its length

    def receive_bytes(self, data: bytes) -> list[Any]:
        responses, rest = [], memoryview(data)
        while len(rest) >= self._missing:
            whole, rest = b"".join((*self._pieces, rest[: self._missing])), rest[self._missing :]
            self._pieces, self._receiving = [], not self._receiving
            if self._receiving:
                self._missing = int.from_bytes(whole, signed=True)
                self._validate_frame_size(self._missing)
            else:
                self._missing = _LENGTH_BYTES
                # Only a fetch is worth a view, and SASL's mechanisms need bytes.
                kind = _Response if len(whole) > _LARGE_BYTES else io.BytesIO
                responses.append(self._process_response(kind(whole)))
        if rest:
            self._pieces.append(rest)
            self._missing -= len(rest)
        return responses


class _Response(io.BytesIO):
    def read(self, size: int | None = None, /) -> Any:
        """All the rest comes as a view."""
        return memoryview(self.getvalue())[self.tell() :] if size is None else super().read(size)


@functools.cache
def _with_large_reads(kind: type[socket.socket]) -> type[socket.socket]:
    """Of a plain socket's class, or a TLS one's."""

    def recv(self: socket.socket, size: int, flags: int = 0) -> bytes:
        return kind.recv(self, max(size, _PIECE_BYTES), flags)

    return type(kind.__name__, (kind,), {"__slots__": (), "recv": recv})


def check() -> None:
    require("_build_transport" in KafkaConnectionManager._connect.__code__.co_names, "the connection manager")
    for transport in (KafkaTCPTransport, KafkaSSLTransport):
        require({"_sock", "recv"} <= set(transport._sock_recv.__code__.co_names), "the transport")
    require("KafkaProtocol" in connection.KafkaConnection.connection_made.__code__.co_names, "the connection")
    parser = _Parser()
    number = parser.send_request(ApiVersionsRequest(version=0))
    answer = b"".join(each.to_bytes(size) for each, size in ((10, 4), (number, 4), (35, 2), (0, 4)))
    [(_, response)] = parser.receive_bytes(answer[:9]) + parser.receive_bytes(answer[9:])
    require(response.error_code == 35, "the parser")
