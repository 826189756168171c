"""The Containerfile and the Kubernetes example, with their variables, user, commands and probes.

The short form takes the programs from the packages, and the long form builds the image.
"""

import re

import pytest

from helpers.container import Container, described_image
from helpers.image import built_image
from helpers.kubernetes import NAMESPACE, Pod, read_manifests
from helpers.machine import LONG, ROOT

MANUAL = (ROOT / "docs/containers.md").read_text()


@pytest.fixture(scope="module")
def image(machine, packages, tmp_path_factory):
    if LONG:
        image = built_image(machine, tmp_path_factory.mktemp("image"))
        assert image == described_image()
        return image
    machine.copy(packages, "/tmp/build")
    machine.as_root("for part in server cli; do dpkg-deb -x /tmp/build/blockq-${part}_* /; done")
    return described_image()


@pytest.fixture
def started():
    """Takes a container, which is stopped after the test."""
    containers = []
    yield lambda container: containers.append(container) or container
    for container in reversed(containers):
        container.stop()


def start_broker(machine, image, started, folder):
    volume, = image.volumes
    broker = started(Container(machine, image, "broker", {volume: folder}))
    broker.wait_until(lambda: "is ready" in broker.log(), "the broker")
    return broker


def make_volume(machine, image, folder):
    machine.as_root(f"mkdir {folder}; mount -t tmpfs -o size=320m,mode=700 tmpfs {folder}")
    machine.as_root(f"chown {image.user} {folder}")


def test_the_image_runs_unprivileged_and_keeps_its_records_in_the_volume(machine, image, started):
    make_volume(machine, image, "/tmp/kept")
    broker = start_broker(machine, image, started, "/tmp/kept")
    assert broker.run("cat /proc/1/comm") == "blockqd\n"
    assert broker.run("stat --format %u /proc/1") != "0\n"
    assert "Read-only file system" in broker.run("touch /tmp/file", status=1)
    listening = machine.as_root("ss --no-header --listening --tcp --numeric")
    assert set(re.findall(r"0\.0\.0\.0:(\d+)", listening)) == set(image.ports)

    broker.run("echo kept | blockq push jobs")
    assert broker.stop() == 0
    assert not re.search(r"Z (warn|error) ", broker.log())
    broker = start_broker(machine, image, started, "/tmp/kept")
    assert broker.run("blockq work jobs --until-empty -- echo {} 2>/dev/null") == "kept\n"


def test_the_health_check_passes_a_full_broker_and_fails_a_stuck_one(machine, image, started):
    make_volume(machine, image, "/tmp/full")
    broker = start_broker(machine, image, started, "/tmp/full")
    broker.run(image.health_check)

    machine.as_root("cat /dev/zero >/tmp/full/foreign", status=1)

    # A checkpoint can free a little room after a push was refused.
    def passes_while_full():
        broker.run("for n in 1000 20; do while seq -f %01000g $n | blockq push jobs; do :; done; "
                   "done")
        broker.run(image.health_check)
        return broker.run("blockq health || echo exit $?").endswith("exit 10\n")

    broker.wait_until(passes_while_full, "the broker to stay full")

    machine.as_root(f"kill -STOP {broker.pid}")
    try:
        broker.run(image.health_check, status=1)
    finally:
        machine.as_root(f"kill -CONT {broker.pid}")


def create(objects, kind, run):
    """Follows the manual's `kubectl create` for that kind. `run` gives each value."""
    name, rest = re.search(rf"kubectl create {kind.lower()} (?:generic )?(\S+)((?:.*\\\n)*.*)",
                           MANUAL).groups()
    values = re.findall(r'--from-literal=(\S+)="\$\((?:kubectl exec blockq-0 -- )?(.*)\)"', rest)
    objects[kind, name] = {"data": {key: run(command).strip() for key, command in values}}


def test_the_kubernetes_example_does_a_job_and_outlasts_a_new_pod(machine, image, started):
    objects = read_manifests()

    def start_pod():
        pod = started(Pod(machine, image, objects, "StatefulSet", "blockq"))
        pod.wait_until(lambda: pod.passes("startupProbe"), "the startup probe")
        assert pod.passes("livenessProbe") and pod.passes("readinessProbe")
        return pod

    def push_and_see_it_done(name, host):
        broker.run(f"echo {name} | blockq push jobs --address {host}:7411 "
                   "--ca /var/lib/blockq/tls/ca.pem --token-file /etc/blockq/tokens/producer")
        worker.wait_until(lambda: f"Hello {name}\n" in worker.log(), "the job")

    create(objects, "Secret", machine.as_root)
    broker = start_pod()
    service = objects["Service", "blockq"]["spec"]
    assert service["selector"].items() <= broker.labels.items()
    assert all(port["port"] == broker.port(port["targetPort"]) for port in service["ports"])
    machine.as_root(f"echo 127.0.0.2 blockq blockq.{NAMESPACE} >>/etc/hosts")

    create(objects, "ConfigMap", broker.run)
    worker = started(Pod(machine, image, objects, "Deployment", "worker"))
    push_and_see_it_done("Ada", "blockq")

    # A push that is refused saves what it read from its pipe, for which it needs /tmp.
    broker.run("""blockq zone set small quota=1
                  echo saved | blockq push small || grep -x saved /tmp/blockq-unsent-*""")
    worker.run("mktemp")

    # Some storage drivers open all files to the group at each mount, whatever the policy says.
    assert broker.stop() == 0
    first_log = broker.log()
    machine.as_root("chmod -R g+rwX /tmp/claims/data")
    broker = start_pod()
    push_and_see_it_done("Grace", f"blockq.{NAMESPACE}")
    broker.run("blockq backup /var/lib/blockq/sunday.bqs; kill -HUP 1")
    broker.wait_until(lambda: "reloaded" in broker.log(), "the reload")

    assert (worker.stop(), broker.stop()) == (0, 0)
    assert not re.search(r'"level":"(warn|error)"', first_log + broker.log())
