"""Settings from BLOCKQD_* variables."""

import json
import re

import pytest

from helpers.certificates import reload
from helpers.harness import BLOCKQD

SECRET = "c2VjcmV0LXRoYXQ/aXMtbm8tcGF0aA"


def check(programs, *flags, status=0, **variables):
    env = {f"BLOCKQD_{name}": value for name, value in variables.items()}
    return programs.run(BLOCKQD, "--check", *flags, env=env, status=status).stderr


def test_flags_beat_variables_which_beat_the_file_also_after_a_reload(new_broker, tmp_path):
    settings = tmp_path / "blockqd.conf"
    settings.write_text("tls-name = filed.example\nlog-format = json\nadmin-token = filed\n")
    broker = new_broker().start("--admin-token", tmp_path / "flagged", env={
        "BLOCKQD_CONFIG": settings, "BLOCKQD_TLS_NAME": "varied.example", "BLOCKQD_LOG_FORMAT": "",
        "BLOCKQD_ADMIN_TOKEN": tmp_path / "varied"})
    published = broker.config.read_text()
    assert "server-name = varied.example\n" in published
    assert f"token-file = {tmp_path}/flagged\n" in published
    assert json.loads(broker.log().splitlines()[-1])["level"] == "info"

    settings.write_text("tls-name = changed.example\n")
    reload(broker)
    assert "info  reloaded" in broker.log()
    assert broker.config.read_text() == published


def test_every_setting_has_a_variable(programs):
    keys = re.findall(r"^  --([\w-]+) ", programs.run(BLOCKQD, "--help").stdout, re.M)
    names = [key.upper().replace("-", "_") for key in keys if key != "check"]
    assert {"CONFIG", "DATA", "LISTEN", "ALLOW_REMOTE_DATA"} < set(names)

    assert check(programs, **dict.fromkeys(names, "")) == ""
    for name in names:
        errors = check(programs, status=2, **{name: f"-----BEGIN\n{SECRET}"})
        assert errors == f"blockqd: BLOCKQD_{name} holds a line break\n"


@pytest.mark.parametrize("name, value, message", [
    ("LISTEN", "7411", "BLOCKQD_LISTEN: '7411' is not an address"),
    ("READ_ONLY", "maybe", "BLOCKQD_READ_ONLY: 'maybe' is not true or false"),
    ("CONFIG", "/nowhere/blockqd.conf", "BLOCKQD_CONFIG: cannot"),
    ("ADMIN_TOKEN", SECRET, "BLOCKQD_ADMIN_TOKEN takes the path of the token's file"),
])
def test_a_fault_names_its_variable(programs, name, value, message):
    errors = check(programs, status=2, **{name: value})
    assert message in errors and SECRET not in errors


def test_an_unknown_variable_gets_a_warning_without_its_value(programs):
    errors = check(programs, LISTN=SECRET, log_level=SECRET, PORT="7411")
    assert "variable BLOCKQD_LISTN; did you mean BLOCKQD_LISTEN?" in errors
    assert "variable BLOCKQD_log_level; did you mean BLOCKQD_LOG_LEVEL?" in errors
    assert "variable BLOCKQD_PORT; see blockqd --help" in errors
    assert SECRET not in errors


def test_the_variables_of_a_kubernetes_service_are_ignored(programs):
    url = "tcp://192.0.2.7:7411"
    assert check(programs, PORT=url, PORT_7411_TCP=url, PORT_7411_TCP_PROTO="tcp", HTTP_PORT=url,
                 SERVICE_HOST="192.0.2.7", SERVICE_PORT="7411", SERVICE_PORT_HTTP="7412") == ""
