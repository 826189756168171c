"""A client of a cluster that knows which of its requests may have run."""

import contextlib
import time

from helpers.harness import LONG
from helpers.wire import DEADLINE_S, ReplyError, encode

# A client takes a broker that is silent for this long as lost, and tries the next.
TIMEOUT_S = 1
RETRY_S = 0.05 if LONG else 0.1

# The same for one that outwaits a follower, which holds a request for up to 5 s.
PATIENT_S = 7


def is_error(reply, *words):
    return isinstance(reply, ReplyError) and reply.word in words


def has_not_run(reply):
    return is_error(reply, "NOTLEADER", "FULL")


def read_answers(connection, count):
    """The next replies, each with its time. One is None if its request may or may not have run."""
    answers = []
    with contextlib.suppress(OSError, EOFError):
        while len(answers) < count:
            reply = connection.read()
            if is_error(reply, "IOERR") and "may or may not" in str(reply):
                reply = None
            assert not isinstance(reply, ReplyError) or is_error(reply, "STALE") or \
                has_not_run(reply), reply

            # No request after a NOTLEADER has run either.
            repeats = count - len(answers) if is_error(reply, "NOTLEADER") else 1
            answers += [(time.monotonic(), reply)] * repeats
    return answers + [(None, None)] * (count - len(answers))


class Client:
    """Follows NOTLEADER, or else keeps to the followers. It moves on from a broker that fails."""

    def __init__(self, brokers, rng, timeout=TIMEOUT_S, through_followers=False):
        self.timeout = timeout
        self.through_followers = through_followers
        self.brokers = brokers
        self.rng = rng
        self.broker = rng.choice(brokers)
        self.connection = None
        self.forwarded = 0  # the replies that came from a broker that did not lead

    def call(self, *request):
        """Sends it until it has run. Returns the times of the last try, and the reply."""
        self.in_doubt = False
        deadline = time.monotonic() + 2 * DEADLINE_S
        while True:
            assert time.monotonic() < deadline, f"no broker answers {request[0]}"
            for sent, replied, reply in self.try_once(request):
                if reply is None:
                    self.in_doubt = True
                elif not has_not_run(reply):
                    return sent, replied, reply

    def try_once(self, *requests):
        """For each, its times and its reply, as read_answers() has it. Empty if none was sent."""
        if self.connection is None and not self._connect():
            self._move(None)
            return []

        probe = [("HELLO", 3)] * self.through_followers
        sent = time.monotonic()
        with contextlib.suppress(OSError):
            self.connection.send_bytes(b"".join(encode(*each) for each in (*requests, *probe)))
        answers = read_answers(self.connection, len(requests) + len(probe))

        replied, last = answers[-1]
        if replied is None or is_error(last, "NOTLEADER"):
            self._move(str(last).removeprefix("NOTLEADER "))
        elif probe and last["role"] == b"master":
            self._move(None)
        elif any(has_not_run(reply) for _, reply in answers):
            time.sleep(RETRY_S)
        elif probe:
            self.forwarded += sum(reply is not None for _, reply in answers[:-1])
        return [(sent, *answer) for answer in answers[:len(requests)]]

    def close(self):
        if self.connection is not None:
            self.connection.close()
            self.connection = None

    def _connect(self):
        try:
            self.connection = self.broker.session(self.timeout, self.through_followers)
        except ReplyError as refusal:
            assert refusal.word == "NOTLEADER", refusal
        except (OSError, EOFError):
            pass
        return self.connection is not None

    def _move(self, address):
        self.close()
        named = [broker for broker in self.brokers if broker.address == address]
        others = [broker for broker in self.brokers if broker is not self.broker]
        self.broker = self.rng.choice(named or others or self.brokers)
        time.sleep(RETRY_S)
