"""What the Debian packages give an ordinary user."""

import re

import pytest

from helpers import jobs
from helpers.machine import HERE, ROOT

PAGES = ["blockq.1", "libblockq.3", "blockqd.conf.5", "blockqd.8"]


def test_a_workers_packages_bring_no_broker(machine, packages):
    """It comes first, while the machine has none of them."""
    machine.copy(packages, "/tmp/build")
    machine.as_root("cd /tmp; " + jobs.documented("The Debian packages", block=1))
    machine.as_user("blockq --version; test -e /usr/lib/libblockq.so.1")
    assert machine.as_root("find /etc /usr/bin /usr/lib/systemd -name 'blockq*'") \
        == "/usr/bin/blockq\n"

    removal = re.search(r"`(sudo apt-get remove .*?)`", (ROOT / "docs/install.md").read_text())[1]
    machine.as_root(removal + " --yes; test ! -e /usr/bin/blockq -a ! -e /usr/lib/libblockq.so.1")


def test_the_main_job(installed):
    jobs.push_and_work(installed)


@pytest.mark.parametrize("way", jobs.WAYS_TO_BUILD)
def test_a_c_program_builds_against_it(installed, way):
    jobs.build_and_run_the_example(installed, way)


def test_all_parts_name_one_release_and_the_header_serves_cxx(installed):
    jobs.compare_versions(installed)


def test_the_manual_and_the_operators_files_are_there(installed):
    listed = installed.as_user("cd /usr/share/doc/blockq; find * -type f").split()
    assert {"README.md", "docs/install.md", "etc/alerts.yml", "etc/grafana-dashboard.json",
            "packaging/kubernetes/broker.yaml"} <= set(listed)
    assert any(path.startswith("examples/") for path in listed)
    assert not any("node_modules" in path for path in listed)
    installed.as_user("blockq-cluster-certificates tls localhost; test -s tls/localhost.pem")


@pytest.mark.parametrize("page", PAGES)
def test_a_man_page_renders_without_warnings(installed, page):
    assert installed.as_user(f"man --warnings=w {page} >page.txt") == ""
    assert installed.as_user(f"mandoc -T lint -W warning $(man -w {page})") == ""
    assert "SEE ALSO" in installed.as_user("cat page.txt")


def test_the_man_pages_say_what_the_help_says(installed):
    page = installed.as_user("MANWIDTH=400 man blockq")
    for command in "push", "work", "zone set", "block delete-head":
        section = page.split(f"\n   blockq {command} ")[1].split("\n   blockq ")[0]
        help_text = installed.as_user(f"blockq {command} --help")
        description = help_text.split("\n\n")[1]
        options = set(re.findall(r"^ +(?:-\w, )?(--[\w-]+)", help_text, re.M)) - {"--json"}
        examples = re.findall(r"^  # .*\n(.*)", help_text, re.M)
        for part in description, *options, *examples:
            assert " ".join(part.split()) in " ".join(section.split())

    keys = re.findall(r"^#?([a-z-]+) = ", (ROOT / "etc/blockqd.conf").read_text(), re.M)
    assert set(re.findall(r"^ +([a-z-]+) = ", installed.as_user("man blockqd.conf"), re.M)) \
        == set(keys)

    codes = re.findall(r"EXIT_\w+ = (\d+)", (ROOT / "tools/cli/terminal/exit_code.h").read_text())
    assert re.findall(r"^ +(\d+) ", page.split("EXIT STATUS")[1], re.M) == codes


COMPLETIONS = {
    "blockq red": "blockq redrive",
    "blockq zone li": "blockq zone list",
    "blockq --vers": "blockq --version",
    "blockq work jobs --until-e": "blockq work jobs --until-empty",
    "blockq --address localhost:7411 red": "blockq --address localhost:7411 redrive",
    "blockq --ca zone red": "blockq --ca zone redrive",
    "blockq block delete-head log --if": "blockq block delete-head log --if-id",
    "blockq push jobs --format bas": "blockq push jobs --format base64",
    "blockq push jobs --format=bas": "blockq push jobs --format=base64",
    "blockq push jobs -f bas": "blockq push jobs -f base64",
    "blockq push jobs /etc/debian_v": "blockq push jobs /etc/debian_version",
    "blockq --config /etc/debian_v": "blockq --config /etc/debian_version",
    "blockq ls --sha": "blockq ls --shard",
    "blockq push jobs --sha": "blockq push jobs --sha",
    "blockq work jobs -- true --until-e": "blockq work jobs -- true --until-e",
    "blockqd --max-m": "blockqd --max-memory",
    "blockqd --config /etc/debian_v": "blockqd --config /etc/debian_version",
}


@pytest.mark.parametrize("shell", ["bash", "zsh"])
def test_tab_completes(installed, shell):
    installed.write("/tmp/press_tab.py", (HERE / "press_tab.py").read_bytes())
    lines = installed.as_user(f"python3 /tmp/press_tab.py {shell}",
                              input="\n".join(COMPLETIONS).encode())
    assert dict(zip(COMPLETIONS, lines.splitlines())) == COMPLETIONS
