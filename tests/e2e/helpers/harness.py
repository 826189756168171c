"""Real processes for the end-to-end tests. The fixtures in conftest.py hand them out."""

import contextlib
import mmap
import os
import re
import resource
import shutil
import signal
import socket
import ssl
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import redis

from helpers.wire import DEADLINE_S, Connection

ROOT = Path(__file__).resolve().parents[3]
BUILD = Path(os.environ.get("BLOCKQ_BUILD", ROOT / "build")).resolve()
BIN = BUILD / "bin"
BLOCKQ = BIN / "blockq"
BLOCKQD = BIN / "blockqd"
BLOCKQD_ALONE = BUILD / "tests/blockqd_alone"  # built without the cluster and search

# tests/run --long sets it. The fault tests then run in full.
LONG = os.environ.get("BLOCKQ_LONG") == "1"
# The seed of the tests' random choices.
SEED = int(os.environ.get("BLOCKQ_SEED", "1"))
CMAKE_CACHE = (BUILD / "CMakeCache.txt").read_text()
SANITIZERS = re.search(r"^BLOCKQ_SANITIZE:\w+=(.*)", CMAKE_CACHE, re.M)[1]
SANITIZED = SANITIZERS != ""
# tests/run --sample sets it: this run has the part K of N.
PART, PARTS = map(int, os.environ.get("BLOCKQ_SAMPLE", "1/1").split("/"))

KIB = 1024
MIB = 1024 * KIB
MINUTE_MS = 60 * 1000
HOUR_MS = 60 * MINUTE_MS
DAY_MS = 24 * HOUR_MS

LOOPBACK = "127.0.0.1"
POLL_S = 0.01

SANITIZER_EXIT = 86
SANITIZER_REPORT = re.compile(r"(ERROR|WARNING): \w+Sanitizer|:\d+:\d+: runtime error: ")
SANITIZER_VARIABLES = ("ASAN_OPTIONS", "UBSAN_OPTIONS", "TSAN_OPTIONS")


def built_without(option):
    return bool(re.search(rf"^{option}:BOOL=(OFF|NO|FALSE|0)$", CMAKE_CACHE, re.M | re.I))


def long_only(reason):
    """A mark for a test. tests/list-skips expects such a skip, and those of the next mark."""
    return pytest.mark.skipif(not LONG, reason=f"only in the long form: {reason}")


def not_sanitized(reason):
    return pytest.mark.skipif(SANITIZED, reason=f"not under a sanitizer: {reason}")


slow_under_tsan = pytest.mark.skipif(SANITIZERS == "thread" and PARTS > 1,
                                     reason="only in the long form: TSan makes it take minutes")


def wait_until(condition, what="the condition", timeout=DEADLINE_S, pause=POLL_S):
    """Polls until condition() is true, and returns its value."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {timeout} s for {what}"
        time.sleep(pause)
    return value


@contextlib.contextmanager
def in_background(step):
    """Calls step(0), step(1), ... on a thread until the block ends. Gives a list of the results."""
    results, stop = [], threading.Event()

    def repeat():
        while not stop.is_set():
            results.append(step(len(results)))

    with ThreadPoolExecutor(1) as pool:
        thread = pool.submit(repeat)
        try:
            yield results
        finally:
            stop.set()
        thread.result()


def rlimit(kind, value):
    """A `preexec_fn` that sets both the soft and the hard limit."""
    return lambda: resource.setrlimit(kind, (value, value))


def file_size_limit(size):
    return rlimit(resource.RLIMIT_FSIZE, size)


def proc_status(pid, key):
    """The first word of a field of /proc/PID/status."""
    return re.search(rf"^{key}:\s+(\S+)", Path(f"/proc/{pid}/status").read_text(), re.M)[1]


def anonymous_memory(process):
    return int(proc_status(process.pid, "RssAnon")) * KIB


def mapped_store_bytes(process):
    """How much of the store's file it has touched, with the pages that the kernel added."""
    maps = Path(f"/proc/{process.pid}/smaps").read_text()
    sizes = re.findall(r"/store\.mdb\n(?:.*\n)*?Rss: +(\d+) kB", maps)
    assert sizes
    return sum(map(int, sizes)) * KIB


def hold_port(port=0):
    """A socket that is bound and does not listen. Only a server that asks for its port gets it."""
    holder = socket.socket()
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind((LOOPBACK, port))
    return holder


def strict_tls(ca):
    """For a client that trusts that CA."""
    context = ssl.create_default_context(cafile=ca)
    context.verify_flags |= ssl.VERIFY_X509_STRICT
    return context


def shared_numbers(path, size):
    """Makes a file of zeros, which the test and a preloaded library map as 64-bit numbers."""
    path.unlink(missing_ok=True)
    path.write_bytes(bytes(size))
    with path.open("r+b") as file:
        return memoryview(mmap.mmap(file.fileno(), 0)).cast("Q")


def preload(*libraries):
    """The environment that preloads these libraries of tests/shim."""
    return {"LD_PRELOAD": ":".join(str(BUILD / f"lib{name}.so") for name in libraries)}


def as_argument(value):
    return value if isinstance(value, bytes) else str(value)


def as_text(content):
    return content.decode(errors="backslashreplace")


class Process:
    """A Popen in a session of its own. Output goes to files, unless the caller redirects it."""

    def __init__(self, command, folder, **options):
        folder.mkdir()
        self.output_path = folder / "stdout"
        self.errors_path = folder / "stderr"
        self.piped_errors = b""
        with self.output_path.open("wb") as output, self.errors_path.open("wb") as errors:
            defaults = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": errors,
                        "start_new_session": True}
            arguments = [as_argument(word) for word in command]
            self.popen = subprocess.Popen(arguments, **(defaults | options))

    def __getattr__(self, name):
        return getattr(self.popen, name)

    def output(self):
        """Standard output so far."""
        return as_text(self.output_path.read_bytes())

    def errors(self):
        """Standard error so far."""
        return as_text(self.errors_path.read_bytes() + self.piped_errors)

    def wait_for_errors(self, words):
        wait_until(lambda: words in self.errors(), f"'{words}' on standard error")

    def feed(self, content):
        self.stdin.write(content)
        self.stdin.flush()

    @contextlib.contextmanager
    def suspended(self):
        self.send_signal(signal.SIGSTOP)
        try:
            os.waitid(os.P_PID, self.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)
            yield
        finally:
            self.send_signal(signal.SIGCONT)

    def finish(self, timeout=DEADLINE_S, input=None, text=True):
        """Waits for the end, and returns a CompletedProcess. Line endings are not translated."""
        if self.stdin is not None and self.stdin.closed:
            self.popen.stdin = None
        output, errors = self.communicate(input, timeout)
        self.piped_errors = errors or b""
        output = output or self.output_path.read_bytes()
        errors = errors or self.errors_path.read_bytes()
        if text:
            output, errors = as_text(output), as_text(errors)
        return subprocess.CompletedProcess(self.args, self.returncode, output, errors)

    def kill_group(self):
        """SIGKILL for the process and its group. Once it is reaped, its id is no longer ours."""
        if self.poll() is None:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self.pid, signal.SIGKILL)
            self.kill()
            self.wait(DEADLINE_S)


class Programs:
    """Starts processes, apart from the user's own settings, and ends them with the test."""

    def __init__(self, folder):
        self.folder = folder
        self.processes = []
        self.home = folder / "home"
        self.home.mkdir()
        self.env = {name: value for name, value in os.environ.items()
                    if not name.startswith(("BLOCKQ_", "BLOCKQD_", "XDG_"))}
        self.env["HOME"] = str(self.home)
        for name in SANITIZER_VARIABLES:
            self.env[name] = f"exitcode={SANITIZER_EXIT}:print_stacktrace=1:{os.getenv(name, '')}"
        self.env["ASAN_OPTIONS"] += ":detect_stack_use_after_return=1:verify_asan_link_order=0"
        self.env["TSAN_OPTIONS"] += f":suppressions='{ROOT / 'tests/tsan.supp'}'"

    def spawn(self, *command, env=None, **options):
        """Takes Popen's options. `env` adds to the environment; None as a value removes a name."""
        merged = self.env | (env or {})
        environment = {name: str(value) for name, value in merged.items() if value is not None}
        process = Process(command, self.folder / str(len(self.processes)), env=environment,
                          **options)
        self.processes.append(process)
        return process

    def run(self, *command, input=None, status=0, text=True, timeout=DEADLINE_S, **options):
        """Runs a command to its end, and checks its exit status, unless `status` is None."""
        if input is not None:
            options["stdin"] = subprocess.PIPE
            input = input.encode() if isinstance(input, str) else input
        process = self.spawn(*command, **options)
        result = process.finish(timeout, input, text)
        assert status in (None, result.returncode), \
            f"{process.args} exited with {result.returncode}, not {status}:\n{process.errors()}"
        return result

    def skip_unless_possible(self, *prefix, **options):
        """Skips the test if these words, such as unshare's, cannot run a command here."""
        if shutil.which(prefix[0]) is None:
            pytest.skip(f"{prefix[0]} is missing")
        result = self.run(*prefix, "true", status=None, **options)
        if result.returncode != 0:
            pytest.skip(f"{prefix[0]} fails here: {result.stderr.strip()}")

    def close(self):
        for process in self.processes:
            process.kill_group()
        for process in self.processes:
            errors = process.errors()
            assert process.returncode != SANITIZER_EXIT and not SANITIZER_REPORT.search(errors), \
                f"a sanitizer reported an error in {process.args}:\n{errors}"


class CommandLine:
    """For a class that has `programs`, and the path of a client.conf in `config`."""

    def cli(self, *arguments, env=None, **options):
        """Runs blockq against these brokers, as Programs.run does."""
        return self.programs.run(BLOCKQ, *arguments, env=self._client_env(env), **options)

    def spawn(self, *arguments, env=None, **options):
        """Starts blockq against these brokers, as Programs.spawn does."""
        return self.programs.spawn(BLOCKQ, *arguments, env=self._client_env(env), **options)

    def _client_env(self, env):
        return {"BLOCKQ_CONFIG": self.config, "TMPDIR": self.programs.folder} | (env or {})


class Broker(CommandLine):
    """A blockqd with a private data folder. It keeps its port from one start to the next."""

    def __init__(self, programs, data):
        self.programs = programs
        self.command = (BLOCKQD,)
        self.data = data
        self.config = data / "client.conf"
        self.ca = data / "tls" / "ca.pem"
        self.host = LOOPBACK
        self.port = 0
        self.chooses_http = True  # the port after a kept one could be another test's
        self.flags = ()
        self.env = None
        self.process = None
        self.runs = []
        self.clients = []
        self.port_holder = None

    @property
    def address(self):
        return f"{self.host}:{self.port}"

    @property
    def http_port(self):
        return int(re.search(r"API are at \S+:(\d+)/", self.process.errors()).group(1))

    @property
    def url(self):
        return f"{'http' if self.plaintext else 'https'}://{self.host}:{self.http_port}"

    @property
    def token(self):
        return (self.data / "admin.token").read_text().strip()

    @property
    def plaintext(self):
        return "--plaintext" in self.flags

    def anonymous_memory(self):
        return anonymous_memory(self.process)

    def start(self, *flags, env=None, **options):
        """Starts it and waits until it is ready. Without flags or env, those of the last start."""
        assert self.try_start(*flags, env=env, **options), \
            f"blockqd did not start:\n{self.runs[-1].errors()}"
        return self

    def try_start(self, *flags, env=None, **options):
        """The same, for a broker that may exit instead. Returns whether it got ready."""
        assert self.process is None, "the broker is running"
        self.flags = flags or self.flags
        self.env = self.env if env is None else env
        if self.port == 0 and "--listen" not in self.flags:
            self._reserve_port()
        listen = () if "--listen" in self.flags else ("--listen", self.address)
        chooses = self.chooses_http and "--http" not in self.flags
        http = ("--http", f"{LOOPBACK}:0") if chooses else ()
        process = self.programs.spawn(*self.command, "--data", self.data, *listen, *http,
                                      *self.flags, env=self.env, **options)
        self.runs.append(process)

        def ready_line():
            return re.search(r"\bready on \S+:(\d+).*\n", process.errors())

        wait_until(lambda: process.poll() is not None or ready_line(), "the broker to be ready")
        if found := ready_line():
            self.port = int(found[1])
            self.process = process
        return found is not None

    def wait(self):
        """Waits for an exit that the test caused, and returns its status."""
        process, self.process = self.process, None
        status = process.wait(DEADLINE_S)
        self._hold_port()
        return status

    def stop(self):
        """SIGTERM, which must end it cleanly."""
        self.process.terminate()
        status = self.wait()
        assert status == 0, f"blockqd exited with {status}:\n{self.log()}"

    def kill(self):
        """SIGKILL, which must find it running."""
        self.process.kill()
        self.wait_killed()

    def wait_killed(self):
        """Waits for a SIGKILL, such as the shim's at a chosen sync. Any other end fails."""
        status = self.wait()
        assert status == -signal.SIGKILL, f"blockqd had exited with {status}:\n{self.log()}"

    def restart(self, *flags, kill=False, **options):
        if kill:
            self.kill()
        else:
            self.stop()
        return self.start(*flags, **options)

    def log(self):
        """All that it has logged, over all its starts."""
        return "".join(run.errors() for run in self.runs)

    def wait_for_log(self, words):
        wait_until(lambda: words in self.log(), f"'{words}' in the broker's log")

    def redis(self, **options):
        """A stock client, logged in over verified TLS."""
        defaults = {"host": self.host, "port": self.port, "password": self.token,
                    "socket_timeout": DEADLINE_S}
        if not self.plaintext:
            defaults |= {"ssl": True, "ssl_ca_certs": str(self.ca), "ssl_check_hostname": True}
        client = redis.Redis(**(defaults | options))
        self.clients.append(client.connection_pool.disconnect)
        return client

    def tls_context(self):
        return strict_tls(self.ca)

    def dial(self):
        return socket.create_connection((self.host, self.port), DEADLINE_S)

    def wrap(self, channel, context, **options):
        """A Connection that closes with the test. With a `context` it shakes hands first."""
        if context is not None:
            channel = context.wrap_socket(channel, **({"server_hostname": self.host} | options))
        connection = Connection(channel)
        self.clients.append(connection.close)
        return connection

    def connect(self, protocol=2, login=True, tls=True):
        """A raw Connection. Without `login` nothing is sent; `tls=False` skips the handshake."""
        context = self.tls_context() if tls and not self.plaintext else None
        connection = self.wrap(self.dial(), context)
        if login and protocol == 2:
            connection.call("AUTH", self.token)
        elif login:
            connection.call("HELLO", protocol, "AUTH", "default", self.token)
        return connection

    def log_in(self, token):
        """A RESP3 connection with another token than the admin's."""
        connection = self.connect(login=False)
        connection.call("HELLO", 3, "AUTH", "default", token)
        return connection

    def close(self):
        try:
            if self.process is not None:
                self.stop()
        finally:
            print(self.log())  # pytest shows it if the test failed
            for close_client in self.clients:
                close_client()
            if self.port_holder is not None:
                self.port_holder.close()

    def _reserve_port(self):
        """Held from before the start, it is not free for another test at the moment of an exit."""
        if self.port_holder is not None:
            self.port_holder.close()
        self.port_holder = hold_port()
        self.port = self.port_holder.getsockname()[1]

    def _hold_port(self):
        self.port_holder = self.port_holder or hold_port(self.port)
