"""Nights of raw acquisitions, run by the manifests that `fti k8s` prints."""

import json
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import kubernetes
import pytest
import stand_in
from binary import FTI
from kubernetes import IMAGE, Cluster, Json
from machine import HEAD, cubes, files_below, run, until
from stand_in import Answer, Request, Store

REPOSITORY = Path(__file__).parents[2]
JOB = """
kind = "batch"
inputs = ["s3://lab/raw/*.tif"]
output = "s3://lab/cubes"
import = { opd_step_nm = 81.21 }
solver = { method = "nyquist" }
"""


@pytest.fixture(scope="module")
def cluster(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Cluster]:
    with kubernetes.running(tmp_path_factory.mktemp("kubernetes")) as cluster:
        yield cluster


@dataclass
class Night:
    """A namespace with its Secrets, and a store."""

    cluster: Cluster
    store: Store
    folder: Path
    namespace: str
    is_held: threading.Event = field(default_factory=threading.Event)
    is_released: threading.Event = field(default_factory=threading.Event)

    def kubectl(self, line: str, stdin: str = "") -> str:
        return run(f"kubectl --namespace {self.namespace} {line}", stdin=stdin)

    def acquire(self, *seeds: int) -> None:
        for seed in seeds:
            name = f"raw/scan{seed}.ome.tif"
            flags = f"--raw --rows 6 --cols 8 --even-steps 1 --ratio 1 --seed {seed}"
            run(f"{FTI} simulate {name} {flags}", self.folder)
            self.store.objects[name] = (self.folder / name).read_bytes()

    def hold(self, which: Callable[[Request], bool]) -> None:
        """Makes the store keep these requests waiting until `is_released`."""

        def rule(request: Request) -> Answer:
            if which(request):
                self.is_held.set()
                self.is_released.wait()
            return self.store.serve(request)

        self.store.rule = rule

    def submit(self, flags: str = "", job: str = JOB, pods: int = 3) -> None:
        (self.folder / "night.toml").write_text(job)
        line = f"{FTI} k8s night.toml --image {IMAGE} --pods {pods} --workers 1 --memory 512Mi"
        self.kubectl("apply --warnings-as-errors --filename -", run(f"{line} {flags}", self.folder))

    def all(self, kind: str) -> list[Json]:
        api = "apis/batch/v1" if kind == "jobs" else "api/v1"
        return list(self.cluster.call(f"/{api}/namespaces/{self.namespace}/{kind}")["items"])

    def reason(self, *kinds: str) -> tuple[str, str]:
        """Waits until a Job has one of these conditions, and returns it with its reason."""

        def find() -> tuple[str, str] | None:
            for job in self.all("jobs"):
                for condition in job["status"].get("conditions", []):
                    if condition["type"] in kinds and condition["status"] == "True":
                        return condition["type"], condition["reason"]
            return None

        return until(" or ".join(kinds), find)

    def end(self) -> tuple[str, str]:
        return self.reason("Complete", "Failed")

    def exit_codes(self) -> list[int]:
        statuses = (
            s for pod in self.all("pods") for s in pod["status"].get("containerStatuses", [])
        )
        ends = (status["state"].get("terminated") for status in statuses)
        return [end["exitCode"] for end in ends if end]

    def logs(self) -> str:
        return self.kubectl("logs --selector app.kubernetes.io/name=fti --tail -1 --ignore-errors")

    def assert_same_cubes(self) -> None:
        """As one local thread makes of the acquisitions."""
        (self.folder / "local.toml").write_text(JOB.replace("s3://lab/", ""))
        run(f"{FTI} run local.toml --workers 1", self.folder)
        assert cubes(self.store.objects) == cubes(files_below(self.folder))
        assert "cubes/run.json" in self.store.objects


@pytest.fixture
def night(cluster: Cluster, tmp_path: Path) -> Iterator[Night]:
    with stand_in.running(HEAD) as store:
        night = Night(cluster, store, tmp_path, tmp_path.name.replace("_", "-"))
        night.kubectl(f"create namespace {night.namespace}")
        strictest = "pod-security.kubernetes.io/enforce=restricted"
        night.kubectl(f"label namespace {night.namespace} {strictest}")
        night.kubectl("create secret generic fti-cluster --from-literal token=for-this-test")
        keys = "AWS_ACCESS_KEY_ID=dummy\nAWS_SECRET_ACCESS_KEY=dummy\nAWS_ALLOW_HTTP=true\n"
        (tmp_path / "s3.env").write_text(f"{keys}AWS_ENDPOINT_URL={store.url}\n")
        night.kubectl(f"create secret generic fti-store --from-env-file {tmp_path}/s3.env")
        yield night
        night.is_released.set()
        # Shown if the test has failed.
        print(night.kubectl("get jobs,pods,events --output wide"))
        night.kubectl("delete cronjobs,jobs --all --wait=false")


def writes_a_cube(request: Request) -> bool:
    return request.method == "PUT" and "/cube/" in request.key


def test_the_api_server_takes_the_examples(cluster: Cluster) -> None:
    run("kubectl create namespace imaging")
    for example in ["example", "nightly"]:
        flags = "--dry-run=server --warnings-as-errors"
        assert "job.batch/" in run(f"kubectl apply {flags} --kustomize {REPOSITORY}/k8s/{example}")


def test_an_eviction_changes_no_bit(night: Night) -> None:
    night.acquire(1, 2, 3, 4)
    night.hold(writes_a_cube)
    night.submit()
    until("the first cube", night.is_held.is_set)
    name = night.all("pods")[0]["metadata"]["name"]
    eviction = {"apiVersion": "policy/v1", "kind": "Eviction", "metadata": {"name": name}}
    night.cluster.call(f"/api/v1/namespaces/{night.namespace}/pods/{name}/eviction", eviction)
    until("the others to stop", lambda: night.exit_codes().count(3) >= 2)
    night.is_released.set()
    assert night.end()[0] == "Complete"
    assert night.all("jobs")[0]["status"]["failed"] >= 2
    night.assert_same_cubes()


def test_a_bad_file_fails_the_job_after_the_others_are_done(night: Night) -> None:
    night.acquire(1, 2)
    night.store.objects["raw/cut.tif"] = night.store.objects["raw/scan1.ome.tif"][:1000]
    night.submit()
    assert night.end() == ("Failed", "PodFailurePolicy")
    assert 2 in night.exit_codes() and len(night.all("pods")) <= 3
    assert "cut.tif" in night.logs()
    night.assert_same_cubes()


def test_an_empty_night_fails_at_once(night: Night) -> None:
    night.submit()
    assert night.end() == ("Failed", "PodFailurePolicy")
    assert "raw/*.tif" in night.logs()


def test_an_empty_night_may_be_allowed(night: Night) -> None:
    night.submit(job=f"{JOB}allow_empty = true\n")
    assert night.end()[0] == "Complete"


def test_a_pod_that_finds_all_done_strands_no_other(night: Night) -> None:
    night.acquire(1)
    night.submit()
    assert night.end()[0] == "Complete"
    night.kubectl("delete job fti-night --cascade=foreground")
    # One pod looks before the next acquisition arrives, and the others after.
    first: dict[str, str] = {}
    night.hold(lambda request: first.setdefault("client", request.client) != request.client)
    night.submit()
    until("the first pod to end", lambda: 0 in night.exit_codes())
    night.acquire(2)
    night.is_released.set()
    assert night.end() == ("Complete", "SuccessPolicy")
    night.kubectl("delete job fti-night --cascade=foreground")
    night.submit()
    assert night.end()[0] == "Complete"
    night.assert_same_cubes()


def test_a_hung_job_ends_at_its_deadline(night: Night) -> None:
    night.acquire(1)
    night.hold(writes_a_cube)
    night.submit("--deadline-hours 0.005")
    assert night.end() == ("Failed", "DeadlineExceeded")


def test_a_lost_pod_may_be_replaced(night: Night) -> None:
    night.acquire(1, 2)
    night.hold(writes_a_cube)
    night.submit("--replace-lost-pods", pods=1)
    until("the first cube", night.is_held.is_set)
    node = night.all("pods")[0]["spec"]["nodeName"]
    night.cluster.cut_power(node)
    until("another pod", lambda: len(night.all("pods")) > 1)
    night.is_released.set()
    night.reason("SuccessCriteriaMet")
    night.assert_same_cubes()
    night.cluster.boot(node)
    until("the node to be back", lambda: night.cluster.is_ready(node))
    assert night.end()[0] == "Complete"


# The last, since the node stays dead.
def test_a_dead_node_costs_neither_this_night_nor_the_next(night: Night) -> None:
    def schedule(cron: str) -> None:
        patch = json.dumps({"spec": {"schedule": cron}})
        night.kubectl(f"patch cronjob fti-night --patch '{patch}'")

    night.acquire(1, 2, 3)
    night.hold(writes_a_cube)
    night.submit("--schedule @daily --env FTI_GO_ON_AFTER_SECONDS=15")
    schedule("* * * * *")
    (tonight,) = until("the Job", lambda: night.all("jobs"))
    schedule("@yearly")
    until("the first cube", night.is_held.is_set)
    hosts = [pod["spec"]["nodeName"] for pod in night.all("pods")]
    (lone,) = (node for node in hosts if hosts.count(node) == 1)
    night.cluster.cut_power(lone)
    until("the others to stop", lambda: night.exit_codes().count(3) >= 2)
    night.is_released.set()
    night.reason("SuccessCriteriaMet")
    night.assert_same_cubes()

    # Kubernetes waits for the dead node's word, so it never calls the Job complete.
    until("the node to be given up", lambda: not night.cluster.is_ready(lone))
    assert "completionTime" not in night.all("jobs")[0]["status"]
    night.acquire(4)
    schedule("* * * * *")
    name = tonight["metadata"]["name"]
    until("the next Job", lambda: any(job["metadata"]["name"] != name for job in night.all("jobs")))
    schedule("@yearly")
    assert night.end()[0] == "Complete"
    night.assert_same_cubes()
