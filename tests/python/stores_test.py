"""S3, GCS and Azure through a stand-in, and a disk without hard links."""

import json
import os
import ssl
import subprocess
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from binary import FTI
from stand_in import Answer, Request, Server, Store, failure, handler, running

SCHEMES = ["s3", "gs", "az"]
SMALL = "--rows 12 --cols 10 --opd-samples 64 --workers 1"
TOKEN = "a-token-for-loopback"


@dataclass
class Lab:
    folder: Path
    store: Store
    environment: dict[str, str]

    def run(self, line: str, code: int = 0, *phrases: str) -> str:
        done = subprocess.run(
            [FTI, *line.split()],
            cwd=self.folder,
            env=self.environment,
            capture_output=True,
            text=True,
            timeout=120,
        )
        assert done.returncode == code, done.stderr
        assert all(phrase in done.stderr for phrase in phrases), done.stderr
        assert TOKEN not in done.stderr + done.stdout
        return done.stdout

    def assert_same_cube(self) -> None:
        """As `out` in the store holds."""
        self.run(f"simulate frames {SMALL}")
        self.run("reconstruct frames out")
        parts = {key: part for key, part in self.store.objects.items() if "out/cube/" in key}
        local = sorted((self.folder / "out/cube").iterdir())
        assert local and [parts[key] for key in sorted(parts)] == [f.read_bytes() for f in local]


@pytest.fixture
def lab(tmp_path: Path) -> Iterator[Lab]:
    with running() as store:
        host = store.url.removeprefix("http://")
        environment = {
            "HOME": str(tmp_path),
            "AWS_ENDPOINT_URL": store.url,
            "AWS_ALLOW_HTTP": "true",
            "AWS_ACCESS_KEY_ID": "dummy",
            "AWS_SECRET_ACCESS_KEY": "dummy",
            "GOOGLE_BASE_URL": store.url,
            # As it is when read from a file.
            "GOOGLE_BEARER_TOKEN": f"{TOKEN}\n",
            "AZURE_STORAGE_ENDPOINT": store.url,
            "AZURE_ALLOW_HTTP": "true",
            "AZURE_STORAGE_ACCOUNT_NAME": "dummy",
            "AZURE_STORAGE_ACCOUNT_KEY": "ZHVtbXk=",
            # Should a client ever look for other credentials, it finds only the stand-in.
            "AWS_METADATA_ENDPOINT": store.url,
            "AZURE_MSI_ENDPOINT": store.url,
            "GCE_METADATA_HOST": host,
            "GCE_METADATA_IP": host,
        }
        yield Lab(tmp_path, store, environment)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_store_gives_the_same_cube_as_a_disk(lab: Lab, scheme: str) -> None:
    root = f"{scheme}://lab"
    lab.run(f"simulate {root}/frames {SMALL}")
    lab.run(f"reconstruct {root}/frames {root}/out --method min-energy")
    lab.run(f"reconstruct {root}/frames {root}/out", 2, "--overwrite")
    lab.run(f"reconstruct {root}/frames {root}/out --overwrite")
    lab.run(f"reconstruct {root}/frames {root}/out")
    lab.assert_same_cube()
    assert json.loads(lab.run(f"inspect {root}/out --json"))["finished"]
    lab.run(f"export {root}/out {root}/cube.npy")
    lab.run("export out cube.npy")
    assert lab.store.objects["cube.npy"] == (lab.folder / "cube.npy").read_bytes()


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_large_file_goes_up_in_parts(lab: Lab, scheme: str) -> None:
    np.save(lab.folder / "large.npy", np.ones((257, 129, 128), np.float32))
    flags = "--truth large.npy --ratio 0.01 --save-truth"
    lab.run(f"simulate {scheme}://lab/frames {flags}")
    stored = lab.store.objects["frames/truth.npy"]
    (lab.folder / "stored.npy").write_bytes(stored)
    assert len(stored) > 16 << 20 and not lab.store.parts
    assert np.array_equal(np.load(lab.folder / "stored.npy"), np.load(lab.folder / "large.npy"))


@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_answer_may_be_cut_short_once(lab: Lab, scheme: str) -> None:
    seen = set()

    def cut_the_first(request: Request) -> Answer:
        answer = lab.store.serve(request)
        kind = (request.method, request.key, str(request.query), answer.status)
        if kind in seen or request.method == "HEAD" or not answer.body:
            return answer
        seen.add(kind)
        return replace(answer, is_cut=True)

    lab.store.rule = cut_the_first
    lab.run(f"simulate {scheme}://lab/frames {SMALL}")
    lab.run(f"reconstruct {scheme}://lab/frames {scheme}://lab/out")
    assert {(method, bool(key)) for method, key, *_ in seen} >= {("GET", True), ("GET", False)}
    lab.assert_same_cube()


@pytest.mark.parametrize("scheme", SCHEMES)
def test_an_upload_may_outlast_the_limit_on_silence(lab: Lab, scheme: str) -> None:
    lab.environment["FTI_STORE_TIMEOUT_SECONDS"] = "1"
    lab.store.bytes_a_second = 30_000
    lab.run(f"simulate {scheme}://lab/frames --rows 16 --cols 16")
    assert max(map(len, lab.store.objects.values())) > 2.5 * lab.store.bytes_a_second


def test_a_store_that_dies_during_a_large_upload_is_given_up(lab: Lab) -> None:
    is_dead, is_over = threading.Event(), threading.Event()

    def die(request: Request) -> Answer:
        # The slowest line would need longer for this than the test waits.
        if len(request.body) > 1_000_000:
            is_dead.set()
        if is_dead.is_set():
            is_over.wait()
        return lab.store.serve(request)

    lab.store.rule = die
    lab.environment["FTI_STORE_TIMEOUT_SECONDS"] = "1"
    try:
        lab.run("simulate s3://lab/frames --ratio 0.8 --rows 32 --cols 32", 3, "timed out")
    finally:
        is_over.set()


REGION = {"x-amz-bucket-region": "eu-west-1"}
PERMANENT: list[tuple[str, Callable[[Request], Answer | None], str]] = [
    ("s3", lambda _: Answer(301, headers=REGION), "AWS_REGION=eu-west-1"),
    ("s3", lambda request: failure(request, 400, "AuthorizationHeaderMalformed"), "region"),
    ("s3", lambda request: failure(request, 400, "ExpiredToken"), "expired"),
    ("gs", lambda request: failure(request, 401, "AuthenticationRequired"), "credentials"),
    ("az", lambda request: failure(request, 403, "AuthenticationFailed"), "credentials"),
    ("s3", lambda request: failure(request, 404, "NoSuchBucket"), "no such bucket"),
    ("gs", lambda request: failure(request, 404, "NoSuchBucket"), "no such bucket"),
    ("az", lambda request: failure(request, 404, "ContainerNotFound"), "no such container"),
    (
        "s3",
        lambda request: failure(request, 501, "NotImplemented") if request.is_conditional else None,
        "no conditional writes",
    ),
]


@pytest.mark.parametrize(("scheme", "refuse", "phrase"), PERMANENT)
def test_what_no_retry_mends_is_bad_input(
    lab: Lab, scheme: str, refuse: Callable[[Request], Answer | None], phrase: str
) -> None:
    lab.store.rule = lambda request: refuse(request) or lab.store.serve(request)
    # A retry would outlast the test.
    lab.environment["FTI_STORE_TIMEOUT_SECONDS"] = "3600"
    lab.run(f"simulate frames {SMALL}")
    lab.run(f"reconstruct frames {scheme}://lab/out", 2, f"{scheme}://lab/out", phrase)
    if "conditional" not in phrase:
        lab.run(f"reconstruct {scheme}://lab/frames out", 2, phrase)


def test_a_bad_line_is_not_blamed_on_the_user(lab: Lab) -> None:
    codes = ["RequestTimeout", "IncompleteBody", "BadDigest"]
    lab.store.rule = lambda request: (
        failure(request, 400, codes.pop())
        if codes and request.method == "PUT"
        else lab.store.serve(request)
    )
    lab.run(f"simulate s3://lab/frames {SMALL}")
    assert not codes


def test_googles_token_is_sent_and_its_other_files_are_explained(lab: Lab) -> None:
    lab.store.rule = lambda request: (
        lab.store.serve(request)
        if request.headers["Authorization"] == f"Bearer {TOKEN}"
        else failure(request, 401, "AuthenticationRequired")
    )
    lab.run(f"simulate gs://lab/frames {SMALL}")
    lab.environment["GOOGLE_BEARER_TOKEN"] = f"{TOKEN}\n{TOKEN}"
    lab.run("inspect gs://lab/frames", 2, "GOOGLE_BEARER_TOKEN")
    del lab.environment["GOOGLE_BEARER_TOKEN"]
    (lab.folder / "federation.json").write_text('{"type": "external_account"}')
    lab.environment["GOOGLE_APPLICATION_CREDENTIALS"] = "federation.json"
    lab.run("inspect gs://lab/frames", 2, "external_account are not supported")


def test_plain_http_and_a_strange_certificate_need_consent(lab: Lab) -> None:
    del lab.environment["AWS_ALLOW_HTTP"], lab.environment["AZURE_ALLOW_HTTP"]
    lab.run("inspect s3://lab/frames", 2, "AWS_ALLOW_HTTP=true")
    lab.run("inspect az://lab/frames", 2, "AZURE_ALLOW_HTTP=true")
    certify = (
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=lab "
        "-addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:false "
        "-keyout key.pem -out lab.pem"
    )
    subprocess.run(certify.split(), cwd=lab.folder, check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(lab.folder / "lab.pem", lab.folder / "key.pem")
    with Server(("127.0.0.1", 0), handler(lab.store)) as server:
        server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=[0.02]).start()
        try:
            lab.environment["AWS_ENDPOINT_URL"] = f"https://127.0.0.1:{server.server_port}"
            lab.run(f"simulate s3://lab/frames {SMALL}", 2, "SSL_CERT_FILE")
            lab.environment["SSL_CERT_FILE"] = "lab.pem"
            lab.run(f"simulate s3://lab/frames {SMALL}")
            lab.run("reconstruct s3://lab/frames s3://lab/out")
        finally:
            server.shutdown()
    lab.assert_same_cube()


@pytest.fixture
def exfat(tmp_path: Path) -> Iterator[Path]:
    """A mounted exFAT disk. It needs root, exfat-fuse and exfatprogs."""
    image, disk = tmp_path / "exfat.img", tmp_path / "disk"
    disk.mkdir()
    image.write_bytes(bytes(16 << 20))
    subprocess.run(["mkfs.exfat", image], check=True, capture_output=True)
    subprocess.run(["mount", "-t", "exfat-fuse", "-o", "loop", image, disk], check=True)
    yield disk
    subprocess.run(["umount", disk], check=True)


def test_a_disk_without_hard_links_holds_outputs(lab: Lab, exfat: Path) -> None:
    lab.run(f"simulate disk/frames {SMALL}")
    with pytest.raises(OSError):
        os.link(exfat / "frames/dataset.json", exfat / "link")
    for root in ["disk/", ""]:
        lab.run(f"reconstruct disk/frames {root}out")
        lab.run(f"export {root}out {root}cube.npy")
    lab.run("report disk/out")
    lab.run("reconstruct disk/frames disk/out")
    lab.run("reconstruct disk/frames disk/out --method min-energy", 2, "--overwrite")
    assert (exfat / "cube.npy").read_bytes() == (lab.folder / "cube.npy").read_bytes()
    assert not list(exfat.rglob("*#*"))
