"""What every worker does alike: the library's, `blockq work`, and those of the two packages."""

import signal
import socket
import textwrap

import pytest

from helpers.certificates import make_certificate
from helpers.harness import LOOPBACK, hold_port, wait_until
from helpers.proxy import Proxy
from helpers.queues import Queues, entries
from helpers.scenarios import KINDS, QUEUE, SNOOZE_MS, Workers

DEAD = f"{QUEUE}.dead"
GROUP = ("GROUP", "g")

# The library cannot end a handler, and leaves signals to the program.
not_the_library = pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "library"])


@pytest.fixture(params=KINDS)
def kind(request):
    return request.param


@pytest.fixture
def workers(kind, broker):
    with Workers(kind, broker.programs, broker.config) as workers:
        yield workers


def configure(queues, name=QUEUE, **settings):
    for key, value in settings.items():
        queues.call("QUEUE.SET", name, key.replace("_", "-"), value)


def wait_for(queues, name=QUEUE, **wanted):
    queues.wait_for_stats(name, **{key.replace("_", "-"): value for key, value in wanted.items()})


def info(queues, id, *keys):
    found = queues.call("RECORD.INFO", QUEUE, id)
    return tuple(found[key] for key in keys)


def stop(worker):
    worker.terminate()
    result = worker.finish()
    assert result.returncode == 0, result.stderr


def test_a_handler_gets_each_record_as_it_was_pushed(queues, workers):
    name = "zählen/a b&c?"
    records = [bytes(range(256)), b"", "naïve 日本語".encode(), b"RECORDS"]
    queues.push(name, *records)
    queues.call("QUEUE.PUSH", name, "PRIORITY", 7, "GROUP", "é g",
                *entries(("urgent", {"note": "ü 1"})))
    worker = workers.start(name)

    job = workers.next("urgent").end()
    assert (job.queue, job.id, job.deliveries, job.priority, job.group, job.note) == \
        (name, "0-1-0", 1, 7, "é g", "ü 1")
    jobs = [workers.next().end() for _ in records]
    assert [(job.id, job.data, job.deliveries, job.priority, job.group) for job in jobs] == \
        [(f"0-0-{index}", record, 1, 0, "") for index, record in enumerate(records)]
    stop(worker)
    assert queues.stats(name, "acked", "records") == (5, 0)


def test_each_record_of_a_block_has_its_own_outcome(queues, workers):
    configure(queues, backoff=600000)
    queues.push(QUEUE, "done", "fail", "dead", "snooze")
    workers.start(concurrency=4)
    for record, job in workers.several(4).items():
        job.end(f"{record} why é")

    wait_for(queues, acked=1, dead=1, delayed_records=2, leased_records=0)
    for id, state in (("0-0-1", b"delayed"), ("0-0-2", b"dead")):
        assert info(queues, id, "state", "deliveries") == (state, 1)
        assert "why é" in info(queues, id, "reason")[0].decode()
    deliveries, due = info(queues, "0-0-3", "deliveries", "due")
    assert deliveries == 0 and 0 < due <= SNOOZE_MS


def test_a_failing_record_is_retried_until_it_is_dead_lettered(queues, workers):
    configure(queues, backoff=1, max_deliveries=3)
    queues.push(QUEUE, "bad")
    workers.start()
    assert [workers.next("bad").end("fail").deliveries for _ in range(3)] == [1, 2, 3]
    wait_for(queues, dead=1, records=0)

    workers.start(DEAD)  # which has no dead-letter queue, so the record is retried there
    configure(queues, DEAD, backoff=600000)
    workers.next("bad").end("dead")
    wait_for(queues, DEAD, delayed_records=1, nacked=1)


def test_busy_handlers_leave_the_rest_of_their_block_to_another_worker(queues, workers):
    queues.push(QUEUE, *["quick"] * 200, "a", "b", *["quick"] * 200, "c")
    workers.start(concurrency=2)
    held = workers.several(2)
    assert held.keys() == {"a", "b"}
    wait_for(queues, acked=200, leased_records=2)

    workers.start()
    workers.next("c").end()
    wait_for(queues, acked=401, expired=0, nacked=0)


@not_the_library
def test_a_job_that_times_out_is_cancelled_and_frees_its_slot(queues, workers):
    configure(queues, backoff=600000)
    queues.push(QUEUE, "hangs", "next")
    workers.start(timeout_ms=2000)
    workers.next("hangs").wait_cancelled()
    workers.next("next")
    wait_until(lambda: info(queues, "0-0-0", "state") == (b"delayed",), "the nack")
    assert b"timed out" in info(queues, "0-0-0", "reason")[0]


def test_slow_work_keeps_its_lease_through_a_restart(kind, shimmed):
    ttl_ms = 600

    def pass_time():
        shimmed.shim.advance(ttl_ms - 100)
        wait_until(lambda: shimmed.peek(QUEUE)[0]["due"] == ttl_ms, "an extension")

    shimmed.push(QUEUE, "slow", "next")
    with Workers(kind, shimmed.broker.programs, shimmed.broker.config) as workers:
        workers.start(ttl_ms=ttl_ms)
        job = workers.next("slow")
        pass_time()
        shimmed.restart(kill=True)
        pass_time()
        pass_time()

        shimmed.broker.kill()
        job.end()
        shimmed.start()
        workers.next("next").end()
        wait_for(shimmed, acked=2, redeliveries=0, expired=0)


def test_a_lost_lease_cancels_its_job_and_the_worker_goes_on(queues, workers):
    queues.push(QUEUE, "taken")
    workers.start(ttl_ms=1500)
    job = workers.next("taken")
    queues.call("RECORD.DELETE", QUEUE, job.id)
    job.wait_cancelled()
    queues.push(QUEUE, "next")
    workers.next("next").end()
    wait_for(queues, acked=1, records=0, nacked=0)


def test_a_cancelled_record_harms_no_other_and_has_no_results(queues, workers):
    records = [f"r{number}" for number in range(8)]
    queues.push(QUEUE, *records)
    workers.start(concurrency=8)
    jobs = workers.several(8)
    queues.call("RECORD.DELETE", QUEUE, jobs["r5"].id)
    with queues.broker.process.suspended():  # so that their acks go together
        for record, job in jobs.items():
            job.end(f"result {record}").wait_cancelled()

    wait_for(queues, acked=7, records=0, redeliveries=0)
    assert sorted(sum(queues.contents("results"), [])) == [r.encode() for r in records if r != "r5"]


@pytest.mark.parametrize("verdict", ["fail", "snooze"])
def test_no_record_of_a_group_runs_past_one_that_did_not_succeed(queues, workers, verdict):
    configure(queues, backoff=600000)
    queues.push(QUEUE, *["quick"] * 8, "first", "stuck", "last", options=GROUP)
    workers.start(concurrency=4)
    first = workers.next("first")
    assert queues.stats(QUEUE, "acked") == 8
    queues.push(QUEUE, "other", options=("GROUP", "h"))
    workers.next("other").end()
    first.end()
    stuck = workers.next("stuck").end(verdict)

    wait_for(queues, acked=10, delayed_records=1, leased_records=0)
    assert not workers.has_job()
    queues.call("RECORD.DELETE", QUEUE, stuck.id)
    assert workers.next("last").deliveries == 1


def test_a_strict_queue_goes_on_after_a_dead_letter_and_a_cancellation(queues, workers):
    configure(queues, order="strict")
    queues.push(QUEUE, *["quick"] * 8, "hopeless", "cancelled", "last")
    workers.start()
    workers.next("hopeless").end("dead")
    job = workers.next("cancelled")
    assert queues.stats(QUEUE, "dead") == 1
    queues.call("RECORD.DELETE", QUEUE, job.id)
    job.end()
    assert workers.next("last").end().deliveries == 1
    wait_for(queues, acked=9, records=0)


@pytest.fixture
def proxied(kind, new_broker):
    """Queues, a proxy to their broker, and workers that use it."""
    broker = new_broker().start("--plaintext")
    with Proxy(broker.port) as proxy, Workers(kind, broker.programs, broker.config) as workers:
        workers.env |= {"BLOCKQ_ADDRESS": proxy.address, "BLOCKQ_PLAINTEXT": 1}
        yield Queues(broker), proxy, workers


def test_results_are_pushed_once_if_the_answer_is_lost(proxied):
    queues, proxy, workers = proxied
    queues.push(QUEUE, "a", "b", options=("PRIORITY", 3, *GROUP))
    proxy.drop_answers(b"EXEC")
    workers.start()
    workers.next("a").end("result A")
    workers.next("b").end("result B")
    wait_for(queues, records=0)
    assert proxy.dropped == 1
    assert [(block["records"], block["priority"], block["group"])
            for block in queues.peek("results")] == [([b"A"], 3, b"g"), ([b"B"], 3, b"g")]


def test_a_connection_that_falls_silent_is_replaced(proxied):
    queues, proxy, workers = proxied
    queues.push(QUEUE, "first", "second")
    workers.start(ttl_ms=2000)
    workers.next("first").end()
    job = workers.next("second")
    wait_for(queues, acked=1)
    configure(queues, paused=1)
    proxy.forget_connections()
    job.end()
    wait_for(queues, acked=2)


@pytest.mark.parametrize("kind", ["python", "asyncio", "node"])
def test_groups_fill_the_slots_in_few_round_trips(proxied):
    """The library pipelines too, but in several writes, which the proxy would count apart."""
    queues, proxy, workers = proxied
    for group in range(24):
        queues.push(QUEUE, *["slow"] * 30, options=("GROUP", group))
    proxy.count_sends_with(b"QUEUE.LEASE")
    workers.start(concurrency=24)
    assert len({workers.next().group for _ in range(24)}) == 24
    assert proxy.counted <= 12


@pytest.mark.parametrize("kind", ["python", "asyncio", "node"])
def test_quick_jobs_are_acked_in_batches(proxied):
    queues, proxy, workers = proxied
    queues.push(QUEUE, *["quick"] * 2000)
    proxy.count_sends_with(b"QUEUE.ACK")
    workers.start()
    wait_for(queues, acked=2000)
    assert 0 < proxy.counted <= 1000


def test_results_wait_for_room_and_a_stop_releases_their_record(queues, workers):
    configure(queues, "results", max_bytes=4)
    queues.push("results", "full")
    queues.push(QUEUE, "a", "b", options=GROUP)
    worker = workers.start()
    workers.next("a").end("result AAAA")
    worker.wait_for_errors("max-bytes")
    queues.ack_next("results")
    workers.next("b").end("result BBBB")

    stop(worker)
    assert queues.contents("results") == [[b"AAAA"]]
    assert info(queues, "0-0-1", "state", "deliveries") == (b"ready", 0)


def test_a_worker_goes_on_if_a_record_whose_results_wait_is_cancelled(queues, workers):
    configure(queues, "results", max_bytes=1)
    queues.push(QUEUE, "too much", "slow")
    worker = workers.start(concurrency=2)
    job = workers.several(2)["too much"].end("result AAAA")
    worker.wait_for_errors("max-bytes")
    queues.call("RECORD.DELETE", QUEUE, job.id)
    queues.push(QUEUE, "next")
    workers.next("next")


def test_results_without_the_right_end_the_worker(queues, workers):
    queues.push(QUEUE, "a")
    worker = workers.start(env={"BLOCKQ_TOKEN": queues.new_token("t", "consume", "")})
    workers.next("a").end("result A")
    result = worker.finish()
    assert result.returncode != 0 and "'results'" in result.stderr
    assert info(queues, "0-0-0", "state", "deliveries") == (b"ready", 0)


@pytest.mark.parametrize("prefer_first, order", [(False, "ababab"), (True, "aaabbb")])
def test_several_queues_take_turns_unless_the_first_is_preferred(queues, workers, prefer_first,
                                                                 order):
    for name in "ab":
        configure(queues, name, max_leased=9)  # so nothing is leased ahead
        queues.push(name, *[name] * 3)
    workers.start("a", "b", prefer_first=prefer_first)
    assert "".join(workers.next(name).end().queue for name in order) == order


def test_under_a_limit_a_record_is_leased_only_for_a_free_slot(queues, workers):
    configure(queues, rate_limit=1000000)
    queues.push(QUEUE, *["quick"] * 20, "slow", *["quick"] * 20)
    workers.start()
    workers.next("slow")
    assert queues.stats(QUEUE, "deliveries") == 21


def test_sigterm_lets_running_jobs_finish_and_gives_the_others_back(queues, workers):
    queues.push(QUEUE, *["quick"] * 50, "slow", "never")
    worker = workers.start()
    job = workers.next("slow")
    worker.terminate()
    wait_for(queues, acked=50, leased_records=1, waiters=0)
    job.end()
    assert worker.finish().returncode == 0
    assert queues.stats(QUEUE, "acked") == 51 and not workers.has_job()
    assert info(queues, "0-0-51", "state", "deliveries") == (b"ready", 0)


@not_the_library
def test_a_second_signal_cancels_running_jobs_and_counts_no_delivery(queues, workers):
    queues.push(QUEUE, "slow")
    worker = workers.start()
    job = workers.next("slow")
    wait_until(lambda: worker.send_signal(signal.SIGINT) or queues.stats(QUEUE, "ready"),
               "the release", pause=0.3)
    job.wait_cancelled()
    worker.finish()
    assert info(queues, "0-0-0", "state", "deliveries") == (b"ready", 0)


def test_a_record_that_kills_its_worker_takes_no_other_with_it(kind, shimmed):
    queues, broker = shimmed, shimmed.broker
    configure(queues, max_deliveries=2)
    queues.push_each(QUEUE, ["poison", "a", "b"])
    with Workers(kind, broker.programs, broker.config) as workers:
        worker = workers.start(concurrency=3)
        workers.several(3)
        worker.kill_group()
        queues.advance(60000)

        worker = workers.start(concurrency=3)
        workers.next("poison")
        assert queues.stats(QUEUE, "leased-records") == 1
        worker.kill_group()
        queues.advance(60000)

        workers.start(concurrency=3)
        assert {workers.next().end().data for _ in range(2)} == {b"a", b"b"}
        wait_for(queues, acked=2, records=0)
        assert queues.contents(DEAD) == [[b"poison"]]


# ---- Finding the broker ----

def assert_works(queues, workers, **env):
    queues.push(QUEUE, "quick")
    worker = workers.start(env=env)
    wait_until(lambda: worker.poll() is not None or not queues.stats(QUEUE, "records"), "an ack")
    assert worker.poll() is None, worker.errors()
    worker.kill_group()
    wait_for(queues, waiters=0)


def refusals(workers, *envs):
    results = [worker.finish() for worker in [workers.start(env=env) for env in envs]]
    assert all(result.returncode != 0 for result in results)
    return [result.stderr for result in results]


def test_the_default_file_is_used_only_for_its_own_broker(kind, programs, new_broker):
    queues = Queues(new_broker(programs.home / ".local/state/blockq").start())
    with Workers(kind, programs, None) as workers:
        assert_works(queues, workers)
        assert_works(queues, workers, BLOCKQ_ADDRESS=f"localhost:{queues.broker.port}")
        with Proxy(queues.broker.port) as other:
            no_token, = refusals(workers, {"BLOCKQ_ADDRESS": other.address,
                                           "BLOCKQ_CA": queues.broker.ca})
        assert "token" in no_token


def test_variables_beat_a_file_whose_paths_start_at_its_folder(queues, workers, tmp_path):
    broker = queues.broker
    (tmp_path / "my #1.pem").write_text(textwrap.indent(broker.ca.read_text(), "  "), "utf-16")
    (tmp_path / "token").write_text("wrong\n")
    with hold_port() as closed:
        (tmp_path / "conf").write_text(
            f"; two\r\n address={LOOPBACK}:{closed.getsockname()[1]}, {broker.address} # note\r\n"
            "ca = 'my #1.pem'\r\ntoken-file: token\r\nserver-name = localhost.", "utf-16")
        assert_works(queues, workers, BLOCKQ_CONFIG=tmp_path / "conf", BLOCKQ_TOKEN=broker.token)


def test_a_first_address_that_is_silent_is_passed_over(queues, workers):
    with socket.create_server((LOOPBACK, 0)) as silent:
        addresses = f"{LOOPBACK}:{silent.getsockname()[1]},{queues.broker.address}"
        assert_works(queues, workers, BLOCKQ_ADDRESS=addresses)


def test_a_wrong_setting_is_named_and_a_stranger_is_not_trusted(queues, workers, tmp_path):
    stranger, _ = make_certificate(workers.programs, tmp_path, "stranger")
    (tmp_path / "conf").write_text("\nadress = here\n")
    queues.push(QUEUE, "quick")
    authority, name, token, key, missing = refusals(
        workers, {"BLOCKQ_CA": stranger}, {"BLOCKQ_SERVER_NAME": "other.example"},
        {"BLOCKQ_TOKEN": "s3cret"}, {"BLOCKQ_CONFIG": tmp_path / "conf"},
        {"BLOCKQ_TOKEN_FILE": tmp_path / "nowhere"})
    assert "certificate" in authority and "cert" in name
    assert "that token is wrong" in token and "s3cret" not in token
    assert "conf:2" in key and "nowhere" in missing
    assert queues.stats(QUEUE, "deliveries") == 0


def test_a_client_certificate_takes_the_place_of_the_token(kind, programs, new_broker, tmp_path):
    authority = make_certificate(programs, tmp_path, "ca", hosts=())
    extensions = ("basicConstraints=CA:FALSE", "extendedKeyUsage=clientAuth")
    certificate, key = make_certificate(programs, tmp_path, "crawler", (), authority, extensions)
    queues = Queues(new_broker().start("--client-ca", authority[0]))
    queues.new_token("crawler", "consume", "")
    queues.push(QUEUE, "a")
    with Workers(kind, programs, queues.broker.config) as workers:
        workers.start(env={"BLOCKQ_CERT": certificate, "BLOCKQ_KEY": key})
        workers.next("a")
        assert queues.call("ADMIN.LEASES")["leases"][0]["login"] == b"crawler"


def test_a_rotated_token_is_read_again(queues, workers, tmp_path):
    def rotate(*flags):
        queues.broker.cli("token", "create", "t", "consume=", "--out", tmp_path / "t", *flags)

    rotate()
    queues.push(QUEUE, "a", "b")
    workers.start(env={"BLOCKQ_TOKEN_FILE": tmp_path / "t"})
    job = workers.next("a")
    rotate("--replace")
    job.end()
    workers.next("b").end()
    wait_for(queues, acked=2)
