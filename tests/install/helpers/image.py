"""Builds the Containerfile with Buildah, on a base from debootstrap. Both fetch Debian packages."""

import json

from helpers.container import Image
from helpers.machine import BUILD_DEADLINE_S, ROOT, run

BUILD_IMAGE = """
buildah() { command buildah --root "$PWD/store" --runroot "$PWD/run" --storage-driver vfs "$@"; }
debootstrap --variant=minbase bookworm base

# As in debian:12-slim, no service starts, and there are no manuals.
install /dev/stdin base/usr/sbin/policy-rc.d <<<$'#!/bin/sh\\nexit 101'
printf 'path-exclude /usr/share/%s/*\\n' doc man >base/etc/dpkg/dpkg.cfg.d/slim
rm -r base/usr/share/{doc,man}/*

buildah add "$(buildah from --name base scratch)" base /
buildah commit --rm base localhost/base
buildah build --isolation chroot --pull-never --format docker --build-arg BASE=localhost/base \
    --tag localhost/blockq "$1"
buildah inspect --type image localhost/blockq >image.json
tar -cf image.tar -C "$(buildah mount "$(buildah from --pull-never localhost/blockq)")" .
"""


def built_image(machine, folder):
    run("bash", "-ec", BUILD_IMAGE, "bash", ROOT, cwd=folder, timeout=2 * BUILD_DEADLINE_S)
    machine.as_root("mkdir -m 755 /image; tar -xC /image",
                    input=(folder / "image.tar").read_bytes())
    config = json.loads((folder / "image.json").read_text())["Docker"]["config"]
    env = dict(item.split("=") for item in config["Env"] if not item.startswith("PATH="))
    return Image(root="/image", env=env, user=config["User"], volumes=list(config["Volumes"]),
                 ports=[port.removesuffix("/tcp") for port in config["ExposedPorts"]],
                 health_check=config["Healthcheck"]["Test"][1], command=config["Cmd"])
