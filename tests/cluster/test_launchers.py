"""deploy/ssh.sh on a real sshd, and deploy/slurm.sbatch on a real Slurm."""

import re
import secrets
import signal
import time

import pytest

from tests.cluster.testbed import DEPLOY, REPO, holding, require, until

pytestmark = pytest.mark.slow

SWEEP = ("lab/spec.yaml", "--out", "my sweep", "--tracking-uri=none")
SLURM_CONF = """\
ClusterName=testbed
SlurmctldHost=head
SlurmUser=root
AuthInfo=cred_expire=10
StateSaveLocation=/tmp/slurm/state
SlurmdSpoolDir=/tmp/slurm/spool
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=2
NodeName=head,worker CPUs=1 RealMemory=4096
PartitionName=all Nodes=ALL Default=YES State=UP
"""


def ray_is_gone(bed):
    pattern = r"raylet|gcs_server|ray::|ray start|/ray/|bcisearch run|sleep infinity"
    return not any(re.search(pattern, m.command_lines()) for m in bed.machines.values())


def token_in_use(bed):
    """The token that a launcher made, from the environment of the worker node's raylet."""
    environment = bed["worker"].of_raylet("environ")
    token = re.search("RAY_AUTH_TOKEN=([0-9a-f]{64})", environment)[1]
    assert not any(token in machine.command_lines() for machine in bed.machines.values())
    return token


@pytest.fixture
def sshd(bed):
    require("sshd", "ssh", "ssh-keygen")
    head, worker = bed["head"], bed["worker"]
    for machine in (head, worker):
        machine.run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", "/tmp/key")
    head.write("/tmp/home/.ssh/config", "IdentityFile /tmp/key\n")
    head.write("/tmp/home/.ssh/known_hosts", "worker " + worker.path("/tmp/key.pub").read_text())
    worker.write("/tmp/home/.ssh/authorized_keys", head.path("/tmp/key.pub").read_text())
    settings = ("HostKey /tmp/key", "StrictModes no", "PasswordAuthentication no")
    worker.write("/tmp/sshd.conf", "\n".join([*settings, f"SetEnv PYTHONPATH={REPO}"]))
    worker.run("mkdir", "/run/sshd")
    server = worker.start("/usr/sbin/sshd", "-D", "-e", "-f", "/tmp/sshd.conf")
    server.reaches(lambda: worker.listens(22), "sshd")


@pytest.fixture
def slurm(bed):
    """The environment that Slurm's commands need."""
    require("munged", "slurmctld", "slurmd", "sbatch")
    key, environment = secrets.token_hex(32), {"SLURM_CONF": "/tmp/slurm/slurm.conf"}
    for machine in bed.machines.values():
        machine.write("/tmp/slurm/slurm.conf", SLURM_CONF)
        # Slurm needs a cgroup plug-in, and must leave the real machine's cgroups alone.
        machine.write("/tmp/slurm/cgroup.conf", "CgroupPlugin=cgroup/v1\n")
        machine.run("mount", "-t", "tmpfs", "tmpfs", "/sys/fs/cgroup")
        machine.write("/tmp/munge/key", key, 0o600)
        machine.run("mkdir", "/run/munge")
        files = [f"--{kind}-file=/tmp/munge/{kind}" for kind in ("key", "log", "pid", "seed")]
        machine.run("munged", "--force", *files)
        if machine.name == "head":
            machine.start("slurmctld", "-D", **environment)
        daemon = machine.start("slurmd", "-D", **environment)
        daemon.reaches(lambda machine=machine: machine.listens(6818), "slurmd")
    return environment


@pytest.mark.usefixtures("sshd")
def test_ssh_recipe_cleans_up_after_a_kill_and_resumes(bed, local_scores):
    head = bed["head"]
    out = head.path("/tmp/my sweep")
    command = (DEPLOY / "ssh.sh", "worker", "--", *SWEEP)
    script = head.start(*command, BCISEARCH_HEAD_CPUS="0")
    script.reaches(lambda: any(out.glob("store/trials/*")), "a recorded trial")
    token = token_in_use(bed)
    script.signal(signal.SIGKILL)
    until(lambda: ray_is_gone(bed), "Ray to stop on both machines")
    assert not (out / "scores.csv").exists()

    head.run(*command, BCISEARCH_HEAD_CPUS="0")
    assert (out / "scores.csv").read_bytes() == local_scores
    until(lambda: ray_is_gone(bed), "Ray to stop on both machines")
    assert holding(token, bed.root) == []


@pytest.mark.usefixtures("sshd")
def test_ssh_recipe_names_a_machine_without_bcisearch(bed):
    command = (DEPLOY / "ssh.sh", "worker", "--", *SWEEP)
    output = bed["head"].run(*command, status=2, BCISEARCH_BIN="/opt/absent")
    assert "worker needs a login by key, and bcisearch installed in /opt/absent" in output


def test_slurm_job_requeues_itself_and_finishes(bed, slurm, local_scores):
    head = bed["head"]
    out = head.path("/tmp/my sweep")
    submit = ("sbatch", "--parsable", "--cpus-per-task=1", DEPLOY / "slurm.sbatch")
    job = head.run(*submit, *SWEEP, BCISEARCH_DEPLOY=str(DEPLOY), **slurm).split()[-1]

    def state():
        return head.run("scontrol", "show", "job", job, **slurm)

    def ended():
        time.sleep(0.4)  # each look starts several processes
        return re.search(r"JobState=(COMPLETED|FAILED)", state())

    until(lambda: any(out.glob("store/trials/*")) or ended(), "a recorded trial")
    assert not ended(), head.path(f"/tmp/slurm-{job}.out").read_text()
    token = token_in_use(bed)
    assert f"memory,{2048 * 9 // 10 << 20}," in bed["worker"].of_raylet("cmdline")
    head.run("scancel", "--batch", "--signal=USR1", job, **slurm)  # as before the time limit

    outcome = until(ended, "the job")[1]
    log = head.path(f"/tmp/slurm-{job}.out").read_text()
    assert outcome == "COMPLETED", log
    assert "Restarts=1" in state()
    assert "the same command resumes" in log
    assert (out / "scores.csv").read_bytes() == local_scores
    until(lambda: ray_is_gone(bed), "Ray to stop on both nodes")
    assert holding(token, bed.root) == []
