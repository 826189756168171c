"""Making certificates, seeing which one a broker serves, and having it reload."""

import re
import signal
import ssl

from helpers.harness import wait_until

CURVE_KEY = ("-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256")
RELOAD_OUTCOME = re.compile(r"(?:reloaded the configuration|reload refused).*\n")


def make_certificate(programs, folder, name, hosts=("IP:127.0.0.1",), issuer=None, extensions=(),
                     new_key=CURVE_KEY, days=30):
    """Writes NAME.pem and NAME.key, and returns the paths. `issuer` is such a pair of paths."""
    certificate, key = folder / f"{name}.pem", folder / f"{name}.key"
    options = ["-CA", issuer[0], "-CAkey", issuer[1]] if issuer else []
    if hosts:
        options += ["-addext", "subjectAltName=" + ",".join(hosts)]
    options += [word for extension in extensions for word in ("-addext", extension)]
    programs.run("openssl", "req", "-x509", *new_key, "-noenc", "-days", days, "-subj",
                 f"/CN={name}", "-out", certificate, "-keyout", key, *options)
    return certificate, key


def served(broker):
    """The certificate that a new connection gets, in PEM. It is not verified."""
    return ssl.get_server_certificate((broker.host, broker.port))


def reload(broker):
    """Sends SIGHUP, and returns the line of the log that says how it went."""
    earlier = len(RELOAD_OUTCOME.findall(broker.log()))
    broker.process.send_signal(signal.SIGHUP)
    return wait_until(lambda: RELOAD_OUTCOME.findall(broker.log())[earlier:], "the reload")[0]
