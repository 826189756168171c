"""Runs an image on the test's machine, as a container engine would."""

import json
import re
import shlex
from dataclasses import dataclass, field

from helpers.machine import ROOT, wait_until


@dataclass
class Image:
    root: str = field(compare=False)
    env: dict
    user: str
    volumes: list
    ports: list
    health_check: str
    command: list


def described_image():
    """What the Containerfile's last stage says, with the machine's own files as its root."""
    stage = (ROOT / "Containerfile").read_text().rpartition("\nFROM ")[2].replace("\\\n", "")
    pairs = re.findall(r"^([A-Z]+) (.*)", stage, re.M)
    steps = dict(pairs)
    assert sorted(name for name, _ in pairs) == \
        "CMD COPY ENV EXPOSE HEALTHCHECK RUN USER VOLUME".split(), "teach this function"
    return Image(root="/", env=dict(word.split("=") for word in shlex.split(steps["ENV"])),
                 user=steps["USER"], volumes=steps["VOLUME"].split(), ports=steps["EXPOSE"].split(),
                 health_check=steps["HEALTHCHECK"].partition("CMD ")[2],
                 command=json.loads(steps["CMD"]))


class Container:
    """Its command is process 1, without capabilities. Only the mounts can be written.

    It shares the machine's network, which is only loopback. `mounts` gives each path's source.
    """

    def __init__(self, machine, image, name, mounts, env=None, command=None, group=None):
        self.machine = machine
        self.folder = f"/tmp/containers/{name}"
        user, _, own_group = image.user.partition(":")
        variables = {"PATH": "/usr/bin", **image.env, **(env or {})}
        self.as_user = ["setpriv", "--reuid", user, "--regid", own_group, "--no-new-privs",
                        "--groups", str(group or own_group), "--bounding-set", "-all",
                        "env", "-i", *(f"{key}={value}" for key, value in variables.items())]

        script = [f"cd {self.folder}", f"mount --bind {image.root} root",
                  "mount -t proc proc root/proc"]
        for path, source in {"/dev": "/dev", "/etc/hosts": "/etc/hosts", **mounts}.items():
            script += [f"test -e root{path} || mkdir -p root{path}",
                       f"mount --rbind {source} root{path}"]
        script += ["mount -o remount,bind,ro root",
                   "exec chroot root " + shlex.join([*self.as_user, *(command or image.command)])]
        machine.as_root("""
            rm -rf "$1"; mkdir -p "$1/root"; cd "$1"
            { set +e; unshare --mount --pid --fork bash -ec "$2" & echo $! >parent; wait $!
              echo $? >status; } </dev/null &>log &""", self.folder, "\n".join(script))
        wait_until(lambda: self.status() or self._has_started(), f"{name} to start")

    def _read(self, name):
        return self.machine.as_root(f"cat {self.folder}/{name} 2>/dev/null", status=None)

    def _has_started(self):
        self.pid = self.machine.as_root(f"pgrep --parent $(<{self.folder}/parent) '^blockq'",
                                        status=None).strip()
        return self.pid.isdigit()

    def log(self):
        return self._read("log")

    def status(self):
        return self._read("status").strip()

    def wait_until(self, condition, what):
        def holds():
            assert not self.status(), self.log()
            return condition()
        wait_until(holds, what)

    def run(self, script, **options):
        """As `docker exec` does."""
        return self.machine.as_root('nsenter --target "$@"', self.pid, "--mount", "--pid", "--root",
                                    "--wd", *self.as_user, "sh", "-ec", script, **options)

    def stop(self):
        """Returns the exit status."""
        if not self.status():
            self.machine.as_root(f"kill -TERM {self.pid}")
        wait_until(self.status, "the container to stop")
        return int(self.status())
