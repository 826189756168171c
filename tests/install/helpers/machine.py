"""A throwaway machine with its own systemd, on which a test is root or an ordinary user."""

import os
import subprocess
import time
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[2]
BUILD = Path(os.environ["BLOCKQ_BUILD"])
LONG = bool(os.environ.get("BLOCKQ_LONG"))

USER = "blockq-tester"
HOME = f"/home/{USER}"
PATH = "/usr/sbin:/usr/bin"
DEADLINE_S = 120
BUILD_DEADLINE_S = 900
POLL_S = 0.05


def wait_until(condition, what):
    deadline = time.monotonic() + DEADLINE_S
    while not condition():
        assert time.monotonic() < deadline, f"waited {DEADLINE_S} s in vain for {what}"
        time.sleep(POLL_S)


def run(*command, status=0, timeout=DEADLINE_S, input=b"", **options):
    """Returns standard output and standard error together."""
    result = subprocess.run(command, input=input, stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
                            timeout=timeout, start_new_session=True, **options)
    output = result.stdout.decode(errors="backslashreplace")
    assert status in (None, result.returncode), \
        f"{command}\nexited with {result.returncode}, not {status}:\n{output}"
    return output


def own_cgroup():
    mounts = run("findmnt", "--list", "--noheadings", "--types", "cgroup2", "--output", "TARGET")
    path = Path("/proc/self/cgroup").read_text().partition("0::/")[2].strip()
    return Path(mounts.splitlines()[0]) / path


class Machine:
    def __init__(self, folder):
        self.cgroup = own_cgroup() / f"blockq-test-{os.getpid()}-{folder.name}"
        self.cgroup.mkdir()
        self.process = subprocess.Popen([HERE / "boot", folder, self.cgroup],
                                        stdin=subprocess.DEVNULL, start_new_session=True)
        self.init = None

    def prepare(self):
        """Waits for systemd, hides the checkout and the build, and adds a user who may sudo."""
        wait_until(self._has_booted, "systemd to start")
        for folder in BUILD, ROOT:
            self.as_root('[[ ! -d $1 ]] || mount -t tmpfs tmpfs "$1"', folder)
        self.as_root(f"useradd --create-home --shell /bin/bash {USER}")
        self.write("/etc/sudoers.d/tester", f"{USER} ALL=(ALL) NOPASSWD: ALL\n".encode())

    def _has_booted(self):
        assert self.process.poll() is None, "the machine did not boot"
        pid = self.process.pid
        for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
            if Path(f"/proc/{child}/comm").read_text() == "systemd\n":
                self.init = child
                return self.as_root("systemctl is-system-running", status=None) == "running\n"
        return False

    def close(self):
        """unshare takes systemd with it, and the kernel then ends all in the namespace."""
        self.process.kill()
        self.process.wait(DEADLINE_S)
        events = self.cgroup / "cgroup.events"
        wait_until(lambda: "populated 0" in events.read_text(), "its processes to end")
        for folder, _, _ in os.walk(self.cgroup, topdown=False):
            os.rmdir(folder)

    def _enter(self, *command, **options):
        return run("nsenter", "--target", self.init, "--all", *command,
                   env={"PATH": PATH, "LANG": "C.UTF-8"}, **options)

    def as_root(self, script, *arguments, **options):
        return self._enter("bash", "-eo", "pipefail", "-c", script, "bash", *arguments, **options)

    def as_user(self, script, **options):
        return self._enter("setpriv", "--reuid", USER, "--regid", USER, "--init-groups",
                           "env", "--chdir", HOME, f"HOME={HOME}", f"USER={USER}",
                           "bash", "-eo", "pipefail", "-c", script, **options)

    def write(self, path, content):
        self.as_root('umask 022; cat >"$1"', path, input=content)

    def copy(self, paths, folder):
        self.as_root('mkdir -p -m 755 "$1"', folder)
        for path in paths:
            self.write(f"{folder}/{path.name}", path.read_bytes())
