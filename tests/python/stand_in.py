"""A store on loopback that speaks as much of S3, GCS and Azure Blob Storage as fti needs.

It keeps its objects in memory and checks no signature. A test can make it slow, or replace any
answer.
"""

import re
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from email.message import Message
from hashlib import md5
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlsplit
from xml.sax.saxutils import escape

# So few that every listing has several pages.
PAGE = 2
HTTP_DATE, ISO_DATE = "Mon, 05 Jan 2026 08:00:00 GMT", "2026-01-05T08:00:00.000Z"


@dataclass
class Request:
    method: str
    key: str
    query: dict[str, str]
    headers: Message
    body: bytes
    # The address that it came from.
    client: str

    @property
    def is_azure(self) -> bool:
        return "x-ms-version" in self.headers

    @property
    def is_conditional(self) -> bool:
        return "If-None-Match" in self.headers or "x-goog-if-generation-match" in self.headers


@dataclass
class Answer:
    status: int
    body: bytes = b""
    headers: dict[str, str] = field(default_factory=dict)
    # Whether the connection is closed after half of the body.
    is_cut: bool = False


def xml(name: str, *children: str, **leaves: object) -> str:
    inner = "".join(f"<{key}>{escape(str(value))}</{key}>" for key, value in leaves.items())
    return f"<{name}>{inner}{''.join(children)}</{name}>"


def failure(request: Request, status: int, code: str) -> Answer:
    headers = {"x-ms-error-code": code} if request.is_azure else {}
    return Answer(status, xml("Error", Code=code).encode(), headers)


def key_of(target: str) -> str:
    """Of `/BUCKET/KEY?QUERY`."""
    return unquote(urlsplit(target).path).removeprefix("/").partition("/")[2]


class Store:
    def __init__(self) -> None:
        self.objects: dict[str, bytes] = {}
        self.parts: dict[tuple[str, str], bytes] = {}
        self.lock = threading.Lock()
        self.url = ""
        # What each connection takes in a second; 0 for no limit.
        self.bytes_a_second = 0
        # Decides every answer. It may call `serve`.
        self.rule: Callable[[Request], Answer] = self.serve

    def serve(self, request: Request) -> Answer:
        with self.lock:
            if request.method in ("GET", "HEAD"):
                return self.read(request) if request.key else self.listing(request)
            return {"PUT": self.write, "POST": self.post, "DELETE": self.delete}[request.method](
                request
            )

    def tag(self, key: str) -> str:
        return f'"{md5(self.objects[key]).hexdigest()}"'

    def read(self, request: Request) -> Answer:
        if request.key not in self.objects:
            return failure(request, 404, "BlobNotFound" if request.is_azure else "NoSuchKey")
        content = self.objects[request.key]
        headers = {"ETag": self.tag(request.key), "Last-Modified": HTTP_DATE}
        headers["x-goog-generation"] = "1"
        if "Range" not in request.headers:
            return Answer(200, content, headers)
        # Azure has no ranges that count from the end, so none is served.
        first, last = request.headers["Range"].removeprefix("bytes=").split("-")
        piece = content[int(first) : int(last or len(content)) + 1]
        headers["Content-Range"] = f"bytes {first}-{int(first) + len(piece) - 1}/{len(content)}"
        return Answer(206, piece, headers)

    def listing(self, request: Request) -> Answer:
        prefix = request.query.get("prefix", "")
        after = request.query.get("marker" if request.is_azure else "continuation-token", "")
        keys = sorted(key for key in self.objects if key.startswith(prefix) and key > after)
        page = [(key, len(self.objects[key]), self.tag(key)) for key in keys[:PAGE]]
        marker = "NextMarker" if request.is_azure else "NextContinuationToken"
        more = {marker: keys[PAGE - 1]} if len(keys) > PAGE else {}
        if not request.is_azure:
            files = (
                xml("Contents", Key=key, Size=size, ETag=tag, LastModified=ISO_DATE)
                for key, size, tag in page
            )
            return Answer(200, xml("ListBucketResult", *files, **more).encode())
        blobs = []
        for key, size, tag in page:
            # Azure quotes a tag in a header, but not in a listing.
            properties = {"Last-Modified": HTTP_DATE, "Etag": tag.strip('"')}
            properties |= {"Content-Length": str(size), "Content-Type": "text/plain"}
            blobs.append(xml("Blob", xml("Properties", **properties), Name=key))
        return Answer(200, xml("EnumerationResults", xml("Blobs", *blobs), **more).encode())

    def joined(self, request: Request, element: str) -> bytes:
        names = re.findall(f"<{element}>([^<]*)", request.body.decode())
        return b"".join(self.parts.pop((request.key, name)) for name in names)

    def write(self, request: Request) -> Answer:
        status = 201 if request.is_azure else 200
        if part := request.query.get("partNumber", request.query.get("blockid")):
            self.parts[request.key, part] = request.body
            return Answer(status, headers={"ETag": '"part"'})
        if request.is_conditional and request.key in self.objects:
            if request.is_azure:
                return failure(request, 409, "BlobAlreadyExists")
            return failure(request, 412, "PreconditionFailed")
        is_list = request.query.get("comp") == "blocklist"
        self.objects[request.key] = self.joined(request, "Uncommitted") if is_list else request.body
        return Answer(status, headers={"ETag": self.tag(request.key), "x-goog-generation": "1"})

    def post(self, request: Request) -> Answer:
        if request.is_azure:
            return self.delete_blobs(request)
        if "uploads" in request.query:
            result = xml("InitiateMultipartUploadResult", UploadId="upload")
        elif "uploadId" in request.query:
            self.objects[request.key] = self.joined(request, "PartNumber")
            result = xml("CompleteMultipartUploadResult", ETag=self.tag(request.key))
        else:
            keys = re.findall("<Key>([^<]*)", request.body.decode())
            for key in keys:
                self.objects.pop(key, None)
            result = xml("DeleteResult", *(xml("Deleted", Key=key) for key in keys))
        return Answer(200, result.encode())

    def delete(self, request: Request) -> Answer:
        if "uploadId" in request.query or self.objects.pop(request.key, None) is not None:
            return Answer(204)
        return failure(request, 404, "NoSuchKey")

    def delete_blobs(self, request: Request) -> Answer:
        lines = []
        for number, target in enumerate(re.findall(r"^DELETE (\S+)", request.body.decode(), re.M)):
            was_there = self.objects.pop(key_of(target), None) is not None
            status = "202 Accepted" if was_there else "404 Not Found"
            lines += ["--next", "Content-Type: application/http", f"Content-ID: {number}", ""]
            lines += [f"HTTP/1.1 {status}", "x-ms-version: 2023-11-03", "", ""]
        body = "\r\n".join([*lines, "--next--", ""]).encode()
        return Answer(202, body, {"Content-Type": "multipart/mixed; boundary=next"})


def handler(store: Store) -> type[BaseHTTPRequestHandler]:
    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"
        disable_nagle_algorithm = True

        def log_message(self, *_: object) -> None:
            pass

        def respond(self) -> None:
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            if store.bytes_a_second:
                time.sleep(len(body) / store.bytes_a_second)
            query = dict(parse_qsl(urlsplit(self.path).query, keep_blank_values=True))
            key, client = key_of(self.path), self.client_address[0]
            answer = store.rule(Request(self.command, key, query, self.headers, body, client))
            self.send_response(answer.status)
            for name, value in {"Content-Length": str(len(answer.body)), **answer.headers}.items():
                self.send_header(name, value)
            self.end_headers()
            if self.command != "HEAD":
                self.wfile.write(answer.body[: len(answer.body) // 2 if answer.is_cut else None])
            self.close_connection = answer.is_cut

        do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = respond

    return Handler


class Server(ThreadingHTTPServer):
    request_queue_size = 256


@contextmanager
def running(address: str = "127.0.0.1") -> Iterator[Store]:
    store = Store()
    with Server((address, 0), handler(store)) as server:
        store.url = f"http://{address}:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.02]).start()
        try:
            yield store
        finally:
            server.shutdown()
