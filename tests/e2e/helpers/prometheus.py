"""A real Prometheus, set up as the manual says, and the queries of the Grafana dashboard."""

import json
import math
import re
from functools import partial
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

from helpers.harness import LOOPBACK, ROOT, hold_port, wait_until
from helpers.wire import DEADLINE_S

RULES = ROOT / "etc/alerts.yml"
DASHBOARD = json.loads((ROOT / "etc/grafana-dashboard.json").read_text())
CONFIG, AUTOSCALER = re.findall(r"^```yaml\n(.*?)^```", (ROOT / "docs/monitoring.md").read_text(),
                                re.M | re.S)
SCALING_QUERY = re.search(r"query: (.*)", AUTOSCALER)[1]
PAUSE_S = 0.2


def panel_queries(panels=DASHBOARD["panels"]):
    """Also those in collapsed rows."""
    for panel in panels:
        yield from (target["expr"] for target in panel.get("targets", ()))
        yield from panel_queries(panel.get("panels", ()))


def variable(name):
    return next(each for each in DASHBOARD["templating"]["list"] if each["name"] == name)


def interpolate(query, queues=None):
    """As Grafana does: it escapes chosen values for a regex in a string, but not that of All."""
    pattern = variable("queue")["allValue"] if queues is None else "({})".format("|".join(
        re.sub(r"[$^*{}\[\]+?.()|]", r"\\\\\g<0>", name.replace("\\", "\\" * 4))
        for name in queues))
    values = {"job": "blockq", "queue": pattern, "__rate_interval": "1m"}
    return re.sub(r"\$(\w+)", lambda found: values[found[1]], query)


class Prometheus:
    def __init__(self, programs, folder, brokers, token):
        """It scrapes these brokers, which have one CA. Only addresses and intervals are changed."""
        (folder / "blockq.token").write_text(token + "\n")
        (folder / "blockq-ca.pem").write_bytes(brokers[0].ca.read_bytes())
        (folder / RULES.name).write_bytes(RULES.read_bytes())
        targets = json.dumps([f"{broker.host}:{broker.http_port}" for broker in brokers])
        config, count = re.subn(r"(?<=targets: )\[.*?\]", targets, CONFIG)
        assert count == 1
        (folder / "prometheus.yml").write_text(
            config.replace("/etc/prometheus", str(folder)).replace("15s", "1s"))

        with hold_port() as holder:
            self.address = f"{LOOPBACK}:{holder.getsockname()[1]}"
            process = programs.spawn(
                "prometheus", f"--config.file={folder}/prometheus.yml",
                f"--storage.tsdb.path={folder}/series", f"--web.listen-address={self.address}")
            process.wait_for_errors("Server is ready")
        self.opener = build_opener(ProxyHandler({}))

    def get(self, path, **parameters):
        url = f"http://{self.address}/api/v1/{path}?{urlencode(parameters)}"
        with self.opener.open(url, timeout=DEADLINE_S) as response:
            return json.load(response)["data"]

    def query(self, query):
        """Pairs of labels and a value. A quantile of nothing is not a number, and is left out."""
        pairs = [(each["metric"], float(each["value"][1]))
                 for each in self.get("query", query=query)["result"]]
        return [pair for pair in pairs if math.isfinite(pair[1])]

    def wait_for_data(self, queries, traffic):
        """Calls traffic() until each query has given data. Returns all their pairs."""
        def ask(query):
            if not (found := self.query(query)):
                traffic()
            return found

        return [pair for query in queries
                for pair in wait_until(partial(ask, query), f"data of {query}", pause=PAUSE_S)]

    def choices(self, name):
        """What the dashboard offers for one of its variables."""
        query = interpolate(variable(name)["query"])
        series, label = re.fullmatch(r"label_values\((.*), (\w+)\)", query).groups()
        return [value for value in self.get(f"label/{label}/values", **{"match[]": series})
                if re.search(variable(name).get("regex", "").strip("/"), value)]
