"""The hardware and the versions that a result was measured with."""

import os
import platform
import re
import subprocess
from collections.abc import Iterable
from pathlib import Path

from .context import ROOT, Context
from .servers import PEER_PACKAGES

GIB = 1 << 30
COMMAND_TIMEOUT_S = 30
PACKAGE_FORMAT = "--showformat=${Package} ${source:Upstream-Version}"


def output_of(*command: object) -> str:
    """A command's output, or nothing if it fails."""
    try:
        return subprocess.run([str(word) for word in command], capture_output=True, text=True,
                              check=True, timeout=COMMAND_TIMEOUT_S).stdout.strip()
    except (OSError, subprocess.SubprocessError):
        return ""


def find(pattern: str, path: Path) -> str:
    found = re.search(pattern, path.read_text(), re.MULTILINE)
    return found[1] if found else ""


def file_system(folder: Path) -> str:
    mounts = output_of("findmnt", "--noheadings", "--output", "FSTYPE", "--target", folder).split()
    return mounts[-1] if mounts else "an unknown file system"


def hardware(context: Context) -> str:
    processor = find(r"^model name\s*: (.*)", Path("/proc/cpuinfo")) or platform.machine()
    is_virtual = find(r"^flags.* (hypervisor)\b", Path("/proc/cpuinfo"))
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return (f"{len(os.sched_getaffinity(0))} {'virtual ' if is_virtual else ''}cores of "
            f"{processor}, {memory / GIB:.0f} GiB of memory, {file_system(context.scratch)}, "
            f"{platform.freedesktop_os_release()['PRETTY_NAME']}, Linux {platform.release()}")


def versions(context: Context, peers: Iterable[str], needed: Iterable[str]) -> list[str]:
    cache = context.build / "CMakeCache.txt"
    details = [output_of("git", "-C", ROOT, "describe", "--always", "--dirty"),
               find(r"^CMAKE_BUILD_TYPE:\w+=(.*)", cache),
               find(r"^BLOCKQ_SANITIZE:\w+=(.*)", cache)]
    version = output_of(context.program("blockq"), "--version")
    ours = f"{version} ({', '.join(filter(None, details))})"

    packages = sorted({*needed, *(PEER_PACKAGES[name][0] for name in peers)})
    return [ours, *(output_of("dpkg-query", "--show", PACKAGE_FORMAT, name) or name
                    for name in packages)]
