"""A cluster of two nodes: etcd, the API server, the controllers, the scheduler, and on each node a
kubelet with containerd and runc."""

import json
import os
import secrets
import ssl
import subprocess
import urllib.request
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import names
from binary import FTI
from images import write_image
from machine import BRIDGE, HEAD, PREFIX, daemon, run, succeeds, until

Json = Any
API = "https://127.0.0.1:6443"
IMAGE, PAUSE = "lab.test/fti:1", "lab.test/pause:1"
NODES = {"node-a": 1, "node-b": 2}
# The kubelet would set these for the whole machine, so it is shown files that hold them already.
KERNEL_SETTINGS = {
    "vm/overcommit_memory": 1,
    "vm/panic_on_oom": 0,
    "kernel/panic": 10,
    "kernel/panic_on_oops": 1,
    "kernel/keys/root_maxkeys": 1_000_000,
    "kernel/keys/root_maxbytes": 25_000_000,
}


@dataclass
class Cluster:
    folder: Path
    stack: ExitStack
    token: str = field(default_factory=secrets.token_hex)
    # Killing one ends all that runs on it, without a word to the API server.
    nodes: dict[str, subprocess.Popen[bytes]] = field(default_factory=dict)

    def call(self, path: str, body: Json = None) -> Json:
        """A GET or a POST, for which kubectl would take far longer to start."""
        headers = {"Authorization": f"Bearer {self.token}", "Content-Type": "application/json"}
        request = urllib.request.Request(API + path, body and json.dumps(body).encode(), headers)
        context = ssl.create_default_context(cafile=self.folder / "api.pem")
        with urllib.request.urlopen(request, context=context) as response:
            return json.load(response)

    def resolve(self, name: str) -> str | None:
        """`HOST.SERVICE.NAMESPACE.svc.cluster.local`, by what the endpoint controller publishes."""
        labels = name.split(".")
        if labels[3:] != ["svc", "cluster", "local"]:
            return None
        host, service, namespace = labels[:3]
        path = f"/apis/discovery.k8s.io/v1/namespaces/{namespace}/endpointslices"
        for piece in self.call(f"{path}?labelSelector=kubernetes.io/service-name={service}")[
            "items"
        ]:
            for endpoint in piece["endpoints"] or []:
                if endpoint.get("hostname") == host and endpoint["conditions"]["ready"]:
                    return str(endpoint["addresses"][0])
        return None

    def boot(self, node: str) -> None:
        folder = self.folder / node
        line = f"unshare --mount --pid --fork --kill-child --mount-proc bash {folder}/boot"
        self.nodes[node] = self.stack.enter_context(daemon(line, folder / "log"))

    def cut_power(self, node: str) -> None:
        """Unplugs its pods first, so that no peer hears their connections close."""
        pods = self.call(f"/api/v1/pods?fieldSelector=spec.nodeName={node},status.phase=Running")
        addresses = {pod["status"].get("podIP") for pod in pods["items"]}
        neighbours = json.loads(run(f"ip -json neighbour show dev {BRIDGE}"))
        cards = {own["lladdr"] for own in neighbours if own["dst"] in addresses and "lladdr" in own}
        for entry in json.loads(run(f"bridge -json fdb show br {BRIDGE}")):
            if entry["mac"] in cards:
                run(f"ip link set {entry['ifname']} down")
        self.nodes[node].kill()

    def is_ready(self, node: str) -> bool:
        return any(
            found["metadata"]["name"] == node and not found["spec"].get("taints")
            for found in self.call("/api/v1/nodes")["items"]
        )


def control_plane(cluster: Cluster, stack: ExitStack) -> None:
    folder = cluster.folder
    run(
        "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=api -keyout api.key -out api.pem "
        "-addext subjectAltName=IP:127.0.0.1",
        folder,
    )
    (folder / "tokens.csv").write_text(f"{cluster.token},admin,admin,system:masters\n")
    config = os.environ["KUBECONFIG"] = str(folder / "kubeconfig")
    run(f"kubectl config set-cluster lab --server {API} --certificate-authority {folder}/api.pem")
    run(f"kubectl config set-credentials admin --token {cluster.token}")
    run("kubectl config set-context lab --cluster lab --user admin")
    run("kubectl config use-context lab")

    def start(line: str) -> None:
        stack.enter_context(daemon(line, folder / f"{line.split()[0]}.log"))

    start("etcd --data-dir /run/etcd --unsafe-no-fsync")
    start(
        f"kube-apiserver --etcd-servers http://127.0.0.1:2379 --bind-address 127.0.0.1 "
        f"--advertise-address {HEAD} --service-cluster-ip-range 10.78.0.0/24 "
        f"--tls-cert-file {folder}/api.pem --tls-private-key-file {folder}/api.key "
        f"--token-auth-file {folder}/tokens.csv --service-account-issuer {API} "
        f"--service-account-key-file {folder}/api.pem "
        f"--service-account-signing-key-file {folder}/api.key "
        "--kubelet-preferred-address-types InternalIP --default-unreachable-toleration-seconds 1"
    )
    until("the API server", lambda: succeeds("kubectl get --raw /readyz"))
    common = f"--kubeconfig {config} --leader-elect=false --secure-port 0"
    start(f"kube-controller-manager {common} --root-ca-file {folder}/api.pem")
    start(f"kube-scheduler {common}")


def start_node(cluster: Cluster, name: str, number: int) -> None:
    folder = cluster.folder / name
    (folder / "cni").mkdir(parents=True)
    addresses = {"subnet": f"10.77.0.0/{PREFIX}", "gateway": HEAD}
    addresses |= {"rangeStart": f"10.77.{number}.1", "rangeEnd": f"10.77.{number}.254"}
    plugin = {"type": "bridge", "bridge": BRIDGE, "ipam": {"type": "host-local", **addresses}}
    network = {"cniVersion": "0.4.0", "name": "lab", "plugins": [plugin]}
    (folder / "cni/lab.conflist").write_text(json.dumps(network))
    (folder / "containerd.toml").write_text(f"""
        version = 2
        [plugins."io.containerd.grpc.v1.cri"]
        sandbox_image = "{PAUSE}"
        restrict_oom_score_adj = true
        cni = {{ bin_dir = "/usr/lib/cni", conf_dir = "{folder}/cni" }}
        [plugins."io.containerd.internal.v1.opt"]
        path = "/run/opt"
    """)
    kubelet = {
        "apiVersion": "kubelet.config.k8s.io/v1beta1",
        "kind": "KubeletConfiguration",
        "address": HEAD,
        "port": 10250 + number,
        "healthzPort": 0,
        "authentication": {"anonymous": {"enabled": True}, "webhook": {"enabled": False}},
        "authorization": {"mode": "AlwaysAllow"},
        "clusterDNS": [HEAD],
        "clusterDomain": "cluster.local",
        "resolvConf": "",
        "volumePluginDir": "/run/volume-plugins",
        "cgroupsPerQOS": False,
        "enforceNodeAllocatable": [],
        "evictionHard": {"memory.available": "1Mi"},
        "failSwapOn": False,
        "makeIPTablesUtilChains": False,
        "oomScoreAdj": 0,
        "protectKernelDefaults": True,
    }
    (folder / "kubelet.json").write_text(json.dumps(kubelet))
    shown = "\n".join(
        f"echo {value} > /run/{key.replace('/', '.')}; "
        f"mount --bind /run/{key.replace('/', '.')} /proc/sys/{key}"
        for key, value in KERNEL_SETTINGS.items()
    )
    (folder / "boot").write_text(f"""
        set -e
        for folder in /run /var/lib /var/log; do mount -t tmpfs tmpfs $folder; done
        mount --make-rshared /
        {shown}
        containerd --config {folder}/containerd.toml &
        for image in {cluster.folder}/*.tar; do ctr --namespace k8s.io images import $image; done
        kubelet --config {folder}/kubelet.json --kubeconfig $KUBECONFIG \\
            --hostname-override {name} --node-ip {HEAD} &
        wait -n
    """)
    cluster.boot(name)


@contextmanager
def running(folder: Path) -> Iterator[Cluster]:
    write_image(folder / "fti.tar", IMAGE, FTI, [])
    write_image(folder / "pause.tar", PAUSE, Path("/bin/sleep"), ["infinity"])
    with ExitStack() as stack:
        cluster = Cluster(folder, stack)
        control_plane(cluster, stack)
        stack.enter_context(names.serving(HEAD, cluster.resolve))
        for name, number in NODES.items():
            start_node(cluster, name, number)
        until("the nodes", lambda: all(map(cluster.is_ready, NODES)))
        yield cluster
