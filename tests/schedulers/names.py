"""The cluster's DNS, as far as a headless Service needs it. CoreDNS has no package to install."""

import socket
import socketserver
import struct
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

HEADER_BYTES = 12
IPV4 = INTERNET = 1
ANSWER, NO_SUCH_NAME = 0x8580, 0x8583
# A pointer to the name in the question.
SAME_NAME = 0xC000 | HEADER_BYTES


def answer(query: bytes, resolve: Callable[[str], str | None]) -> bytes:
    """RFC 1035, section 4.1."""
    labels, end = [], HEADER_BYTES
    while length := query[end]:
        labels.append(query[end + 1 : end + 1 + length].decode())
        end += 1 + length
    (kind,) = struct.unpack_from("!H", query, end + 1)
    address, record = resolve(".".join(labels)), b""
    if address and kind == IPV4:
        record = struct.pack("!HHHIH", SAME_NAME, IPV4, INTERNET, 0, 4) + socket.inet_aton(address)
    header = struct.pack("!5H", ANSWER if address else NO_SUCH_NAME, 1, bool(record), 0, 0)
    return query[:2] + header + query[HEADER_BYTES : end + 5] + record


@contextmanager
def serving(address: str, resolve: Callable[[str], str | None]) -> Iterator[None]:
    class Handler(socketserver.BaseRequestHandler):
        def handle(self) -> None:
            query, connection = self.request
            connection.sendto(answer(query, resolve), self.client_address)

    with socketserver.UDPServer((address, 53), Handler) as server:
        threading.Thread(target=server.serve_forever).start()
        try:
            yield
        finally:
            server.shutdown()
