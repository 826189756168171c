"""Making certificates, seeing which one a broker serves, and having it reload."""

import re
import signal
import ssl

from helpers.harness import wait_until

CURVE_KEY = ("-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256")
RELOAD_OUTCOME = re.compile(r"(?:reloaded the configuration|reload refused).*\n")


def make_certificate(programs, folder, name, days=30):
    """Writes NAME.pem, which signs itself and is for loopback, and NAME.key. Returns the paths."""
    certificate, key = folder / f"{name}.pem", folder / f"{name}.key"
    programs.run("openssl", "req", "-x509", *CURVE_KEY, "-noenc", "-days", days, "-subj",
                 f"/CN={name}", "-addext", "subjectAltName=IP:127.0.0.1", "-out", certificate,
                 "-keyout", key)
    return certificate, key


def served(broker):
    """The certificate that a new connection gets, in PEM. It is not verified."""
    return ssl.get_server_certificate((broker.host, broker.port))


def reload(broker):
    """Sends SIGHUP, and returns the line of the log that says how it went."""
    earlier = len(RELOAD_OUTCOME.findall(broker.log()))
    broker.process.send_signal(signal.SIGHUP)
    return wait_until(lambda: RELOAD_OUTCOME.findall(broker.log())[earlier:], "the reload")[0]
