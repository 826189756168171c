"""The package's service under a real systemd. Each test leaves it running, but for the last."""

import re

from helpers import jobs
from helpers.machine import wait_until
from helpers.service import BLOCKQ, CONFIG, records, state


def wait_for_log(machine, words):
    wait_until(lambda: words in machine.as_root("journalctl --unit blockqd"), f"'{words}'")


def restart(machine):
    """These tests start it more often than systemd allows."""
    machine.as_root("systemctl reset-failed blockqd; systemctl restart blockqd")


def test_it_is_ready_after_the_installation_and_confined(installed):
    assert state(installed, "ActiveState") == "active"
    assert state(installed, "UnitFileState") == "enabled"
    installed.as_root(f"{BLOCKQ} ls --retry-for 0")

    process = f"/proc/{state(installed, 'MainPID')}"
    assert installed.as_root(f"stat --format %U {process}") == "blockq\n"
    assert installed.as_root("stat --format '%U %a' /var/lib/blockq") == "blockq 700\n"
    status = installed.as_root(f"cat {process}/status")
    assert "Seccomp:\t2" in status and "CapBnd:\t0000000000000000" in status


def test_systemd_finds_no_fault_with_the_unit(installed):
    assert installed.as_root("systemd-analyze verify blockqd.service") == ""
    installed.as_root("systemd-analyze security --threshold 20 blockqd.service")


def test_a_user_is_told_the_way_in_and_it_works(installed):
    assert "--config /var/lib/blockq/client.conf" in installed.as_user("blockq ls", status=5)
    assert "service" not in installed.as_user("blockq ls --config missing", status=5)

    steps = jobs.documented("Reach it")
    page = installed.as_user("man blockqd")
    assert all(line.strip() in page for line in steps.splitlines())
    installed.as_user(steps + "cd; echo a | blockq push mine")
    assert records(installed, "mine") == 1


def test_the_confinement_lets_every_kind_of_work_through(installed):
    installed.as_root(f"sed -i 's/^listen = .*/listen = 0.0.0.0:7411/' {CONFIG}")
    installed.as_root("ip address add 192.0.2.1/32 dev lo")  # which the certificate must cover
    restart(installed)
    pid = state(installed, "MainPID")
    installed.as_root("""
        export BLOCKQ_CONFIG=/var/lib/blockq/client.conf
        blockq zone set notes/ index=1 compression=zstd
        echo 'a needle' | blockq put notes/one -
        seq 100000 | blockq push bulk
        blockq rm bulk --purge --yes
        blockq compact
        blockq verify
        curl --fail --cacert /var/lib/blockq/tls/ca.pem https://192.0.2.1:7412/""")
    wait_until(lambda: "notes/one" in installed.as_root(f"{BLOCKQ} search needle", status=None),
               "the index")
    assert state(installed, "MainPID") == pid
    assert not re.search(r"Z (warn|error) ", installed.as_root("journalctl --unit blockqd"))


def test_a_reload_applies_a_good_file_and_fails_on_a_bad_one(installed):
    pid = state(installed, "MainPID")
    installed.as_root(f"echo 'colour = red' >>{CONFIG}; systemctl reload blockqd", status=1)
    wait_for_log(installed, "unknown key 'colour'")

    installed.as_root(f"sed -i /colour/d {CONFIG}; systemctl reload blockqd")
    wait_for_log(installed, "reloaded the configuration")
    assert state(installed, "MainPID") == pid


def test_it_returns_after_a_crash(installed):
    installed.as_root(f"seq 3 | {BLOCKQ} push crash")
    pid = state(installed, "MainPID")
    installed.as_root(f"systemctl reset-failed blockqd; kill -KILL {pid}")
    wait_until(lambda: state(installed, "MainPID") not in (pid, "0")
               and state(installed, "ActiveState") == "active", "a new broker")
    assert records(installed, "crash") == 3


def test_a_replica_is_ready_before_its_etcd_is(installed):
    installed.as_root(f"""
        cd /etc/blockq
        cp {CONFIG} single.conf
        blockq-cluster-certificates tls 127.0.0.1
        openssl rand -hex 32 >tls/token
        chown -R blockq: tls
        printf '%s\\n' 'data = /var/lib/blockq/replica' 'etcd = https://127.0.0.1:2379' \
            'shard = main' 'tls-cert = tls/127.0.0.1.pem' 'tls-key = tls/127.0.0.1.key' \
            'tls-ca = tls/ca.pem' 'admin-token = tls/token' >{CONFIG}""")
    restart(installed)
    wait_for_log(installed, "127.0.0.1:2379")
    assert (state(installed, "ActiveState"), state(installed, "NRestarts")) == ("active", "0")

    installed.as_root(f"cd /etc/blockq; mv single.conf {CONFIG}; rm -r tls")
    restart(installed)


def test_root_can_check_its_folder_without_locking_it_out(installed):
    installed.as_root("systemctl reset-failed blockqd; systemctl stop blockqd")
    installed.as_root("blockq verify --data /var/lib/blockq")
    assert installed.as_root("find /var/lib/blockq ! -user blockq") == ""
    installed.as_root("systemctl start blockqd")


def test_a_backup_is_restored_as_the_manual_says(installed):
    installed.as_root(f"seq 5 | {BLOCKQ} push saved; systemctl reset-failed blockqd")
    token = installed.as_root("cat /var/lib/blockq/admin.token")
    assert "no damage" in installed.as_user(jobs.documented("Back up and restore"))
    assert records(installed, "saved") == 5
    assert installed.as_root("cat /var/lib/blockq/admin.token") == token


def test_an_upgrade_restarts_it_and_keeps_the_settings(installed):
    installed.as_root(f"seq 2 | {BLOCKQ} push upgrade; echo '# mine' >>{CONFIG}")
    pid = state(installed, "MainPID")
    installed.as_root("systemctl reset-failed blockqd; systemctl disable blockqd")
    installed.as_root("dpkg --install /tmp/build/blockq-server_*.deb")

    assert state(installed, "MainPID") != pid
    assert state(installed, "UnitFileState") == "disabled"
    assert records(installed, "upgrade") == 2
    assert "# mine" in installed.as_root(f"cat {CONFIG}")


def test_not_even_a_purge_deletes_the_queues(installed):
    installed.as_root(f"seq 4 | {BLOCKQ} push kept; systemctl enable blockqd")
    installed.as_root(f"dpkg --remove blockq-server; test -e {CONFIG}")
    assert state(installed, "ActiveState") == "inactive"

    assert "/var/lib/blockq are kept" in installed.as_root("dpkg --purge blockq-server")
    assert installed.as_root("find /etc/systemd /usr/bin -name '*blockqd*'") == ""
    installed.as_root(f"test ! -e {CONFIG}; dpkg --install /tmp/build/blockq-server_*.deb")
    assert records(installed, "kept") == 4


def test_a_mask_keeps_it_from_starting_and_does_not_fail_the_installation(installed):
    installed.as_root("dpkg --purge blockq-server; systemctl mask blockqd")
    installed.as_root("dpkg --install /tmp/build/blockq-server_*.deb")
    assert state(installed, "ActiveState") == "inactive"
