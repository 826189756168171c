"""Does with the example's manifests what kubectl and a kubelet would, on the test's machine."""

import re

import yaml

from helpers.container import Container
from helpers.machine import ROOT

NAMESPACE = "shop"

# A new volume as the kubelet hands it to an fsGroup.
NEW_VOLUME = """
mkdir -p "$1"; mkdir -m 700 "$1/lost+found"
chgrp -R "$2" "$1"; chmod -R g+rwxs "$1"; chmod o+rx "$1"
"""

# Each key is a link through a link, so that all can be replaced at once.
PROJECTED_KEY = """
mkdir -p "$1/..1"; cd "$1"; ln -sfn ..1 ..data; ln -sf "..data/$2" .
cat >"$2"; chgrp "$3" "$2"; chmod "$4" "$2"; chmod g+r "$2"; chmod 755 . ..1
"""


def read_manifests():
    paths = (ROOT / "packaging/kubernetes").glob("*.yaml")
    return {(item["kind"], item["metadata"]["name"]): item
            for path in paths for item in yaml.safe_load_all(path.read_text())}


def variables_of(container):
    env = {}
    for item in container["env"]:
        if "valueFrom" in item:
            assert item["valueFrom"] == {"fieldRef": {"fieldPath": "metadata.namespace"}}
        env[item["name"]] = re.sub(r"\$\((\w+)\)", lambda found: env[found[1]],
                                   item.get("value", NAMESPACE))
    return env


class Pod(Container):
    def __init__(self, machine, image, objects, kind, name):
        workload = objects[kind, name]["spec"]
        spec = workload["template"]["spec"]
        self.labels = workload["template"]["metadata"]["labels"]
        self.spec, = spec["containers"]
        assert workload["selector"]["matchLabels"].items() <= self.labels.items()
        assert spec["securityContext"]["runAsNonRoot"] and int(image.user.split(":")[0]) > 0
        assert self.spec["securityContext"]["readOnlyRootFilesystem"]
        group = str(spec["securityContext"]["fsGroup"])

        sources = {}
        for claim in workload.get("volumeClaimTemplates", []):
            folder = sources[claim["metadata"]["name"]] = f"/tmp/claims/{claim['metadata']['name']}"
            machine.as_root(f'test -e "$1" || {{ {NEW_VOLUME} }}', folder, group)
        for volume in spec["volumes"]:
            folder = sources[volume["name"]] = f"/tmp/volumes/{name}/{volume['name']}"
            if "emptyDir" in volume:
                machine.as_root('mkdir -p -m 777 "$1"', folder)
                continue
            source = volume.get("secret") or volume["configMap"]
            data = objects[("Secret", source["secretName"]) if "secret" in volume
                           else ("ConfigMap", source["name"])]["data"]
            for item in source.get("items", [{"key": key, "path": key} for key in data]):
                machine.as_root(PROJECTED_KEY, folder, item["path"], group,
                                f"{source.get('defaultMode', 0o644):o}",
                                input=data[item["key"]].encode())

        # What every pod is told about the Service must not pass for a client's settings.
        env = {"BLOCKQ_SERVICE_HOST": "127.0.0.3", "BLOCKQ_PORT": "tcp://127.0.0.3:7411"}
        mounts = {mount["mountPath"]: sources[mount["name"]] for mount in self.spec["volumeMounts"]}
        super().__init__(machine, image, name, mounts, env | variables_of(self.spec),
                         self.spec.get("command"), group)

    def port(self, name):
        return {port["name"]: port["containerPort"] for port in self.spec["ports"]}[name]

    def passes(self, probe):
        """A kubelet asks at the pod's address, and verifies no certificate."""
        get = self.spec[probe]["httpGet"]
        url = f"{get['scheme']}://127.0.0.2:{self.port(get['port'])}{get['path']}"
        return self.machine.as_root('curl -sko /dev/null -w "%{http_code}" "$1"', url,
                                    status=None) == "200"
