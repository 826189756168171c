"""The wire: framing, login, arguments, limits, transactions, COMMAND and stock clients."""

import os
import select
import subprocess
import termios

import pytest

from helpers.harness import MIB, wait_until
from helpers.wire import ReplyError, as_map, encode

CLEAR_LINE = "\x15"
ROWS, COLUMNS = 50, 200


def test_resp2_and_resp3_differ_only_in_maps_and_nulls(broker):
    old, new = broker.connect(protocol=2), broker.connect(protocol=3)
    old.send("queue.push", "q", "records", "a", "")
    expected = b"*6\r\n$7\r\nversion\r\n:0\r\n$5\r\nblock\r\n$1\r\n0\r\n$9\r\nduplicate\r\n:0\r\n"
    assert old.read_bytes(len(expected)) == expected

    token = new.call("QUEUE.LEASE", "q")[0]["token"]
    assert new.call("QUEUE.ACK", "q", token, "RECORDS", 0) == 1
    for connection, start, end in ((old, b"*1\r\n*22\r\n", b"*2\r\n$-1\r\n$0\r\n\r\n+OK\r\n"),
                                   (new, b"*1\r\n%11\r\n", b"*2\r\n_\r\n$0\r\n\r\n+OK\r\n")):
        connection.send_bytes(encode("QUEUE.PEEK", "q") + encode("QUIT"))
        received = connection.read_to_end()
        assert received.startswith(start) and received.endswith(end)


def test_a_request_may_arrive_a_byte_at_a_time(queues):
    for byte in encode("QUEUE.PUSH", "q", "RECORDS", b"\r\n$3\r\n", b"\0"):
        queues.connection.send_bytes(bytes([byte]))
    assert queues.connection.read()["block"] == b"0"
    assert queues.contents("q") == [[b"\r\n$3\r\n", b"\0"]]


def test_inline_commands_and_blank_lines(queues):
    queues.connection.send_bytes(b"\r\nPING\r\n  ECHO   hello \n*0\r\nPING\r\n")
    assert [queues.connection.read() for _ in range(3)] == ["PONG", b"hello", "PONG"]


def test_a_long_pipeline_that_is_written_before_any_reading_keeps_its_order(queues):
    replies = queues.push_each("q", range(30000))
    assert [int(reply["block"]) for reply in replies] == list(range(30000))


def test_only_the_greeting_works_before_login(broker):
    stranger = broker.connect(login=False)
    for request in (["PING"], ["QUEUE.PUSH", "q", "RECORDS", "x"], ["MULTI"], ["INFO"]):
        assert stranger.error(*request).startswith("NOAUTH")
    assert stranger.error("AUTH", broker.token[:-1]).startswith("WRONGPASS")
    assert stranger.error("HELLO", 3, "AUTH", "x", "y" * len(broker.token)).startswith("WRONGPASS")
    assert stranger.error("HELLO", 4).startswith("NOPROTO")
    assert stranger.error("FILE.LIST").startswith("NOAUTH")
    broker.wait_for_log("tried a wrong token")

    assert stranger.call("AUTH", "anyname", broker.token) == "OK"
    assert as_map(stranger.call("FILE.LIST"))["files"] == []


@pytest.mark.parametrize("login, sent, word", [
    (False, b"*2\r\n$4\r\nAUTH\r\n$5000\r\n", b"-TOOBIG"),
    (False, b"*17\r\n", b"-TOOBIG"),
    (True, b"*1\r\n$9223372036854775807\r\n", b"-TOOBIG"),
    (True, b"*2000000\r\n", b"-TOOBIG"),
    (True, b"*1\r\n:5\r\n", b"-ERR protocol error"),
    (True, b"*1\r\n$-1\r\n", b"-ERR protocol error"),
    (True, b"*1\r\n$1\r\nab\r\n", b"-ERR protocol error"),
    (True, b"x" * 5000, b"-ERR protocol error"),
])
def test_a_request_that_cannot_be_followed_is_refused_before_its_bytes(broker, login, sent, word):
    connection = broker.connect(login=login)
    connection.send_bytes(sent)
    assert connection.read_to_end().startswith(word)


@pytest.mark.parametrize("request_, message", [
    (["QUEUE.PUSH", "", "RECORDS", "x"], "INVALID a name must not be empty"),
    (["QUEUE.PUSH", "a\nb", "RECORDS", "x"], "INVALID the name 'a\\nb' must be UTF-8"),
    (["QUEUE.PUSH", b"\xff", "RECORDS", "x"], "INVALID the name '\\xff' must be UTF-8"),
    (["QUEUE.PUSH", "n" * 401, "RECORDS", "x"], "TOOBIG the name"),
    (["QUEUE.PUSH", "q"], "INVALID 'RECORDS' is missing; the form is QUEUE.PUSH name [VERSION v]"),
    (["QUEUE.PUSH", "q", "RECORDS"], "INVALID 'RECORDS' has no value"),
    (["QUEUE.PUSH", "q", "x", "y"], "INVALID 'x' is not expected here"),
    (["QUEUE.PUSH", "q", "KEY", "a", "KEY", "b", "RECORDS", "x"], "INVALID 'KEY' is given twice"),
    (["QUEUE.PUSH", "q", "KEY", "", "RECORDS", "x"], "INVALID KEY must not be empty"),
    (["QUEUE.PUSH", "q", "KEY", "k" * 257, "RECORDS", "x"], "TOOBIG KEY has 257 bytes"),
    (["QUEUE.PUSH", "q", "VERSION", -1, "RECORDS", "x"], "INVALID VERSION must be a whole number"),
    (["QUEUE.PUSH", "q", "VERSION", 0, "RECORDS", "x"], "NOTFOUND version 0 of 'q'"),
    (["QUEUE.LEASE", "q", "TTL", 0], "INVALID TTL must be a whole number from 1"),
    (["QUEUE.LEASE", "q", "COUNT", 1001], "INVALID COUNT must be"),
    (["QUEUE.ACK", "q", "nonsense"], "INVALID 'nonsense' is not a token"),
    (["QUEUE.ACK", "q", "1-0-1", "RECORDS", "-1"], "INVALID '-1' is not the index"),
    (["QUEUE.RELEASE", "q", "1-0-1-0"], "INVALID '1-0-1-0' is not a token"),
    (["QUEUE.LEASE", "q", "MAX", 0], "INVALID MAX must be a whole number from 1 to 1048576"),
    (["QUEUE.LEASE", "q", "EACH"], "INVALID EACH goes with MAX"),
    (["QUEUE.LEASE", "q", "DELAYED"], "INVALID DELAYED goes with DRAIN"),
    (["QUEUE.SET", "q", "paused", 1, "colour", "red"], "INVALID there is no setting 'colour'"),
    (["QUEUE.SET", "q", "paused"], "INVALID 'paused' has no value"),
    (["QUEUE.SET", "q", "order", "random"], "INVALID order must be shared or strict"),
    (["QUEUE.SET", "q", "lease-ttl", "30s"], "INVALID lease-ttl must be a whole number"),
    (["SET\r\n+OK", "k", "v"], "ERR unknown command 'SET\\x0d\\n+OK'; blockq has commands of its"),
    (["CLIENT", "MAINT_NOTIFICATIONS", "on"], "ERR unknown subcommand"),
    (["SELECT", 1], "INVALID there is only database 0"),
    (["EXEC"], "INVALID EXEC needs a MULTI"),
])
def test_bad_arguments_name_the_cause_and_change_nothing(queues, request_, message):
    assert queues.error(*request_).startswith(message)
    assert queues.call("FILE.LIST")["files"] == []


def test_a_block_may_reach_its_limits_and_not_pass_them(queues):
    assert queues.error("QUEUE.PUSH", "q", "RECORDS", bytes(64 * MIB), "x").startswith("TOOBIG")
    assert queues.error("QUEUE.PUSH", "q", "RECORDS", *[b""] * (MIB + 1)).startswith("TOOBIG")

    largest = [bytes(range(256)) * (MIB // 4)]
    longest = [b""] * (MIB - 1) + [b"last"]
    queues.push("q", *largest)
    queues.push("q", *longest)
    queues.restart(kill=True)

    first, = queues.call("QUEUE.LEASE", "q", "COUNT", 2)
    assert first["records"] == largest
    token = queues.lease("q")["token"]
    assert queues.call("QUEUE.ACK", "q", token, "RECORDS", *range(0, MIB - 1, 1000)) == MIB - 1049
    assert queues.call("QUEUE.ACK", "q", token, "RECORDS", MIB - 1) == MIB - 1050
    assert queues.stats("q", "bytes") == 64 * MIB


def test_a_failed_transaction_names_the_command_and_changes_nothing(queues):
    queues.push("in", "job")
    token = queues.lease("in")["token"]
    transaction = [["MULTI"], ["QUEUE.PUSH", "out", "RECORDS", "result"],
                   ["QUEUE.ACK", "in", token], ["EXEC"]]

    assert queues.pipeline(*transaction)[1:] == [
        "QUEUED", "QUEUED", [{"version": 0, "block": b"0", "duplicate": 0}, 0]]
    resent = queues.pipeline(*transaction)[-1]
    assert str(resent).startswith("EXECABORT command 2 (QUEUE.ACK) failed: STALE")
    assert queues.contents("out") == [[b"result"]]


@pytest.mark.parametrize("refused", [["QUEUE.MOVE", "a", "b"], ["MULTI"], ["NONSENSE"],
                                     ["HELLO", 2]])
def test_a_refused_command_dooms_its_transaction(queues, refused):
    push = ["QUEUE.PUSH", "q", "RECORDS", "x"]
    replies = queues.pipeline(["MULTI"], push, refused, push, ["EXEC"])
    assert isinstance(replies[2], ReplyError)
    assert str(replies[4]).startswith(f"EXECABORT command 2 ({refused[0]}) failed: ")
    assert queues.stats("q", "versions") == 0


def test_a_transaction_does_not_wait_and_can_be_dropped(queues):
    assert queues.transact(["QUEUE.LEASE", "q", "WAIT", 600000]) == [[]]
    assert queues.pipeline(["MULTI"], ["QUEUE.PUSH", "q", "RECORDS", "x"], ["DISCARD"])[-1] == "OK"
    assert queues.pipeline(["MULTI"], ["EXEC"])[-1] == []
    assert queues.stats("q", "versions") == 0


def test_a_transaction_has_a_limit(queues):
    assert "command 10001 (PING) failed: TOOBIG" in str(queues.transact(*[["PING"]] * 10001))


def test_what_stock_clients_send_on_connecting(broker):
    client = broker.connect(login=False)
    hello = client.call("HELLO", 3, "AUTH", "default", broker.token, "SETNAME", "mine")
    assert (hello["server"], hello["proto"], hello["id"]) == (b"blockq", 3,
                                                              client.call("CLIENT", "ID"))
    assert client.call("CLIENT", "GETNAME") == b"mine"
    assert client.call("CLIENT", "SETINFO", "LIB-NAME", "x") == client.call("SELECT", 0) == "OK"
    assert b"loading:0\r\n" in client.call("INFO")

    docs = client.call("COMMAND", "DOCS")
    assert len(docs) == client.call("COMMAND", "COUNT") == len(client.call("COMMAND"))
    arguments = docs["queue.extend"]["arguments"]
    assert [item["name"] for item in arguments] == [b"name", b"token", b"ms"]


def test_python_redis_pushes_leases_and_acks(broker):
    client = broker.redis()
    assert client.ping() and client.info()["loading"] == 0
    client.execute_command("QUEUE.PUSH", "jobs", "KEY", "k", "RECORDS", "a", "b")
    lease = as_map(client.execute_command("QUEUE.LEASE", "jobs", "WAIT", 2000)[0])
    assert lease["records"] == [b"a", b"b"]

    with client.pipeline(transaction=True) as transaction:
        transaction.execute_command("QUEUE.ACK", "jobs", lease["token"])
        transaction.execute_command("QUEUE.PUSH", "done", "RECORDS", "ab")
        assert transaction.execute()[0] == 0
    assert as_map(client.execute_command("QUEUE.STATS", "jobs"))["acked"] == 2


@pytest.mark.parametrize("protocol", ["-2", "-3"])
def test_redis_cli_pushes_leases_and_acks(broker, programs, protocol):
    def redis_cli(*words, **options):
        return programs.run("redis-cli", protocol, "-h", broker.host, "-p", broker.port, "--tls",
                            "--cacert", broker.ca, *words, env={"REDISCLI_AUTH": broker.token},
                            stderr=subprocess.STDOUT, **options).stdout.split()

    assert "errors: 0, replies: 1" in " ".join(
        redis_cli("--pipe", input=encode("QUEUE.PUSH", "jobs", "RECORDS", "a", "b")))
    lease = redis_cli("QUEUE.LEASE", "jobs")
    assert lease[-3:] == ["records", "a", "b"]
    assert redis_cli("QUEUE.ACK", "jobs", lease[1]) == ["0"]


class Prompt:
    """redis-cli on a pseudo-terminal."""

    def __init__(self, broker, terminal, protocol):
        self.keyboard, screen = terminal
        termios.tcsetwinsize(screen, (ROWS, COLUMNS))
        self.process = broker.programs.spawn(
            "redis-cli", protocol, "-h", broker.host, "-p", broker.port, "--tls", "--cacert",
            broker.ca, env={"REDISCLI_AUTH": broker.token, "TERM": "xterm"}, stdin=screen,
            stdout=screen)
        self.type("", f"{broker.address}> ")

    def type(self, keys, expected):
        """Returns all that was shown until the expected text came."""
        shown = bytearray()

        def has_come():
            assert self.process.poll() is None, self.process.errors()
            while select.select([self.keyboard], [], [], 0)[0]:
                shown.extend(os.read(self.keyboard, 65536))
            return expected.encode() in shown

        os.write(self.keyboard, keys.encode())
        wait_until(has_come, f"redis-cli to show {expected!r}")
        return shown.decode()

    def expect_hint(self, line, hint):
        """A hint is all that stands between the codes for grey and for plain text."""
        self.type(CLEAR_LINE + line, f"{line}\x1b[0;90;49m{hint}\x1b[0m")


@pytest.mark.parametrize("protocol", ["-2", "-3"])
def test_redis_cli_hints_completes_and_helps(broker, terminal, protocol):
    prompt = Prompt(broker, terminal, protocol)
    prompt.expect_hint("queue.ack ", "name token [RECORDS index [index ...]]")
    prompt.expect_hint("QUEUE.EXTEND jobs ", "token [TTL ms]")
    prompt.expect_hint("queue.set ", "name key value [key value ...]")
    prompt.expect_hint("file.rename ", "from to [REPLACE] [IF-VERSION v|none]")
    prompt.expect_hint("hello ", "[2|3 [AUTH anyname token] [SETNAME name]]")
    prompt.type(CLEAR_LINE + "QUEUE.REL\t", "QUEUE.RELEASE")

    shown = prompt.type(CLEAR_LINE + "help @zone\r", "Change a zone's settings")
    assert "ZONE.DELETE" in shown and "QUEUE.PUSH" not in shown and "(null)" not in shown


def test_arities_count_the_words_of_a_request(queues):
    described = queues.call("COMMAND", "INFO", "token.revoke", "get", "QUEUE.PUSH", "queue.set",
                            "file.publish", "ping", "multi")
    assert [item and item[:2] for item in described] == [
        [b"token.revoke", 2], None, [b"queue.push", -4], [b"queue.set", -4],
        [b"file.publish", 4], [b"ping", -1], [b"multi", 1]]
    assert queues.error("COMMAND", "INFO", *["ping"] * 257).startswith("TOOBIG")
