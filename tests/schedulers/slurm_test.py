"""The manual's batch script and an interactive shell, on two nodes with addresses of their own."""

import json
import os
import re
import signal
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import pytest
from binary import FTI
from machine import BRIDGE, HEAD, PREFIX, cubes, daemon, files_below, run, succeeds, until

MANUAL = Path(__file__).parents[2] / "docs/cluster.md"
NODES = {"node1": "10.77.9.1", "node2": "10.77.9.2"}
FRAMES = "--scheme si --rows 44 --cols 50 --opd-samples 32 --ratio 0.4"


def configure(folder: Path) -> None:
    hosts = {"localhost": "127.0.0.1", "head": HEAD, **NODES}
    (folder / "hosts").write_text("".join(f"{ip} {name}\n" for name, ip in hosts.items()))
    run(f"mount --bind {folder}/hosts /etc/hosts")
    (folder / "munge.key").write_bytes(os.urandom(128))
    (folder / "munge.key").chmod(0o600)
    (folder / "slurm.conf").write_text("""
ClusterName=lab
SlurmctldHost=head
SlurmUser=root
AuthInfo=socket=/run/munge.socket
StateSaveLocation=/var/lib/slurm
SlurmdSpoolDir=/var/lib/slurmd
SlurmdPidFile=/var/lib/slurmd.pid
MailProg=/bin/true
ProctrackType=proctrack/cgroup
TaskPlugin=task/cgroup
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
DefMemPerCPU=500
SlurmdParameters=config_overrides
NodeName=node[1-2] CPUs=2 RealMemory=2000
PartitionName=all Nodes=ALL Default=YES
""")
    (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\nConstrainRAMSpace=yes\n")
    os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
    (folder / "bin").mkdir()
    (folder / "bin/fti").symlink_to(FTI)
    os.environ["PATH"] += f":{folder}/bin"


def node_command(folder: Path, name: str) -> str:
    """Makes a node's network, and returns the command that starts it."""
    run(f"ip netns add {name}")
    run(f"ip link add {name} master {BRIDGE} up type veth peer eth0 netns {name}")
    run(f"ip -netns {name} address add {NODES[name]}/{PREFIX} dev eth0")
    for device in ["lo", "eth0"]:
        run(f"ip -netns {name} link set {device} up")
    # The nodes share one kernel, so each gets a part of its control groups as the whole.
    (folder / name).write_text(f"""
        set -e
        hostname {name}
        mount -t tmpfs tmpfs /var/lib
        mkdir /var/lib/slurmd
        for root in /sys/fs/cgroup/*; do
            mkdir $root/{name}
            [ ! -e $root/cpuset.cpus ] || cp $root/cpuset.{{cpus,mems}} $root/{name}
            echo $$ > $root/{name}/cgroup.procs
            mount --bind $root/{name} $root
        done
        exec unshare --cgroup slurmd -D
    """)
    return f"nsenter --net=/run/netns/{name} unshare --mount --uts bash {folder}/{name}"


@pytest.fixture(scope="module", autouse=True)
def slurm(tmp_path_factory: pytest.TempPathFactory) -> Iterator[None]:
    folder = tmp_path_factory.mktemp("slurm")
    configure(folder)
    with ExitStack() as stack:
        munged = (
            f"munged --foreground --force --key-file {folder}/munge.key --socket /run/munge.socket "
            "--pid-file /run/munge.pid --seed-file /run/munge.seed"
        )
        stack.enter_context(daemon(munged, folder / "munged.log"))
        until("munged", lambda: succeeds("munge --socket /run/munge.socket --no-input"))
        stack.enter_context(daemon("slurmctld -D", folder / "slurmctld.log"))
        for name in NODES:
            stack.enter_context(daemon(node_command(folder, name), folder / f"{name}.log"))
        until("the nodes", lambda: run("sinfo --noheader --format '%D %t'").strip() == "2 idle")
        yield


@pytest.fixture
def lab(tmp_path: Path) -> Path:
    run(f"fti simulate frames {FRAMES}", tmp_path)
    run("fti reconstruct frames expected --workers 1", tmp_path)
    return tmp_path


def submit(lab: Path, flags: str = "") -> str:
    """The manual's script with this folder for its own, on fewer nodes and cores."""
    (script,) = re.findall(r"```bash\n(#!/bin/bash\n#SBATCH.*?)```", MANUAL.read_text(), re.DOTALL)
    (lab / "job.sh").write_text(script.replace("/scratch/lab", str(lab)))
    line = f"sbatch --parsable --nodes 2 --cpus-per-task 1 --output log {flags} job.sh"
    return run(line, lab).strip()


def exit_code(job: str) -> int:
    ended = r"JobState=(?:COMPLETED|FAILED|OUT_OF_MEMORY).* ExitCode=(\d+)"
    show = f"scontrol --oneliner show job {job}"
    return int(until("the job to end", lambda: re.search(ended, run(show)))[1])


def assert_whole(lab: Path, output: str, processes: int) -> None:
    assert cubes(files_below(lab / output)) == cubes(files_below(lab / "expected"))
    assert json.loads((lab / output / "run.json").read_text())["timings"]["processes"] == processes


def test_the_manuals_script_runs_one_job_on_all_tasks(lab: Path) -> None:
    assert exit_code(submit(lab, "--ntasks-per-node 2")) == 0, (lab / "log").read_text()
    assert_whole(lab, "cube", 4)


def test_the_manuals_script_outlives_a_task(lab: Path) -> None:
    # The first try of the second task ends early, as a killed one would.
    (lab / "fti").write_text(f"""#!/bin/bash
        [ $SLURM_STEP_ID.$SLURM_PROCID = 0.1 ] || exec {FTI} "$@"
        {FTI} "$@" 2> >(grep --quiet 'are connected'; kill -{signal.SIGKILL} $(pgrep -P $$ -x fti))
    """)
    (lab / "fti").chmod(0o755)
    job = submit(lab, f"--export ALL,PATH={lab}:{os.environ['PATH']}")
    assert exit_code(job) == 0, (lab / "log").read_text()
    assert "is lost" in (lab / "log").read_text()
    assert_whole(lab, "cube", 2)


def test_the_manuals_script_does_not_retry_bad_input(tmp_path: Path) -> None:
    assert exit_code(submit(tmp_path)) == 2
    assert (tmp_path / "log").read_text().count("error: " + str(tmp_path)) == 2


def test_a_step_under_a_shell_is_one_job_and_a_typed_command_runs_alone(lab: Path) -> None:
    (lab / "typed.sh").write_text("""
        [ $SLURM_PROCID = 0 ] || exit 0
        set -e
        test -n "$SLURM_PTY_PORT"
        export FTI_CLUSTER_TOKEN=for-this-test
        fti reconstruct frames alone --workers 1
        srun --overlap fti reconstruct frames shared --workers 1
        true
    """)
    shell = "srun --nodes 2 --ntasks 2 --wait 0 --pty bash typed.sh"
    run(f"script --quiet --return --command '{shell}' /dev/null", lab)
    assert_whole(lab, "alone", 1)
    assert_whole(lab, "shared", 2)


def test_a_solve_past_the_jobs_memory_is_refused_and_not_killed(lab: Path) -> None:
    flags = "--opd-samples 65536 --domain nonnegative --workers 1"
    line = f"sbatch --parsable --mem 300M --output log --wrap 'fti reconstruct frames cube {flags}'"
    assert exit_code(run(line, lab).strip()) == 2
    assert "past the limit of 0.3 GB" in (lab / "log").read_text()
