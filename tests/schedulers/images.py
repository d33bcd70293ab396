"""Container images of single programs, made without a registry or a builder."""

import hashlib
import io
import json
import re
import subprocess
import tarfile
from pathlib import Path


def write_image(file: Path, name: str, program: Path, arguments: list[str]) -> None:
    """As `docker save` would. Like k8s/Dockerfile, it has the program at /fti, and no shell."""
    needed = subprocess.run(["ldd", program], capture_output=True, text=True).stdout
    libraries = re.findall(r"(/\S+) \(0x", needed)
    layer = io.BytesIO()
    with tarfile.open(fileobj=layer, mode="w", dereference=True) as tar:
        tar.add(program, "fti")
        for path in [*libraries, "/etc/ssl/certs/ca-certificates.crt"]:
            tar.add(path)
    digest = hashlib.sha256(layer.getbuffer()).hexdigest()
    config = {
        "architecture": subprocess.getoutput("dpkg --print-architecture"),
        "os": "linux",
        "config": {"Entrypoint": ["/fti", *arguments], "User": "65532:65532"},
        "rootfs": {"type": "layers", "diff_ids": [f"sha256:{digest}"]},
    }
    manifest = [{"Config": "config.json", "RepoTags": [name], "Layers": ["layer.tar"]}]
    members = {
        "layer.tar": layer.getvalue(),
        "config.json": json.dumps(config).encode(),
        "manifest.json": json.dumps(manifest).encode(),
    }
    with tarfile.open(file, "w") as tar:
        for member, content in members.items():
            header = tarfile.TarInfo(member)
            header.size = len(content)
            tar.addfile(header, io.BytesIO(content))
