"""The console, in Chromium. Every test also ends with the checks in Console.close."""

import shutil

import pytest
from selenium.webdriver.common.keys import Keys

from helpers.browser import Console, key_digest, start_chromium
from helpers.certificates import make_certificate
from helpers.harness import LOOPBACK, Programs, hold_port, wait_until
from helpers.queues import call_all
from helpers.sqs import Sqs

MARKUP = "<img src=x onerror=window.ran=1><script>window.ran=1</script>&amp;\"'"
NAMES = ".rows .column-name a"
RECORDS = ".records pre"
ACTIONS = ".actions button"
NOTICE = ".notice strong"


@pytest.fixture(scope="module")
def chromium(tmp_path_factory):
    """One browser for all tests, and the certificate and key that it trusts."""
    folder = tmp_path_factory.mktemp("chromium")
    programs = Programs(folder)
    certificate, key = make_certificate(programs, folder, "console")
    driver = start_chromium(folder, key_digest(programs, key))
    yield driver, certificate, key
    driver.quit()
    shutil.rmtree(folder, ignore_errors=True)


@pytest.fixture
def broker(new_broker, chromium):
    _, certificate, key = chromium
    broker = new_broker()
    broker.ca = certificate
    return broker.start("--tls-cert", certificate, "--tls-key", key)


@pytest.fixture
def console(chromium, broker):
    console = Console(chromium[0], broker)
    yield console
    console.close()


def store(queues, name, content, *properties):
    meta = ("META", *properties) if properties else ()
    version = queues.call("FILE.CREATE", name, "STAGED", *meta)
    queues.call("BLOCK.APPEND", name, "VERSION", version, "DATA", content)
    queues.call("FILE.PUBLISH", name, "VERSION", version)


def assert_inert(console):
    assert console.run("return document.querySelector('main img, main script, dialog img')") is None
    assert console.run("return window.ran") is None


def test_login_lasts_until_logout(console, broker):
    console.load()
    console.enter_token("wrong")
    console.see(".fault", "The broker does not accept this token.")
    console.enter_token(broker.token)
    console.see(NOTICE, "No queues yet")
    assert console.driver.get_cookies() == []
    assert console.run("return localStorage.length") == 0

    console.driver.refresh()
    console.see("#login", "admin")
    console.click("button", "Log out")
    console.see("h1", "Log in")
    assert console.run("return sessionStorage.length") == 0


def test_a_revoked_token_returns_to_login_and_then_to_its_page(console, queues):
    queues.push("jobs", "one")
    console.log_in(queues.new_token("guest", "read", ""))
    console.go("queue", name="jobs")
    console.see(RECORDS, "one")

    queues.call("TOKEN.REVOKE", "guest")
    console.refresh_now()
    console.see_words(".fault", "expired or was revoked")
    console.enter_token(console.broker.token)
    console.see(RECORDS, "one")


def test_a_message_from_the_sqs_api_is_a_record_of_its_queue(console, broker):
    sqs = Sqs.of(broker)
    sqs.send(sqs.create("jobs"), MARKUP)
    console.log_in(broker.token)
    console.see(NAMES, "jobs")
    console.go("queue", name="jobs")
    console.see(RECORDS, MARKUP)
    assert_inert(console)


def test_missing_rights_and_names_are_explained(console, queues):
    queues.push("mine/jobs", "one")
    queues.push("theirs", "two")
    console.log_in(queues.new_token("guest", "read", "mine/"))
    console.see(NAMES, "mine/jobs")

    console.go("queue", name="mine/jobs", tab="leases")
    console.see(NOTICE, "Your token has no right to this")
    console.click(ACTIONS, "Delete")
    console.see("#toast", "Your token lacks the write right on this queue.")
    console.go("queue", name="mine/gone")
    console.see(NOTICE, "Not found")
    console.go("queue", name="theirs")
    console.see(NOTICE, "Your token has no right to this")


def test_the_overview_says_when_the_broker_is_away_and_follows_it_again(console, broker, queues):
    queues.push("jobs", "one")
    console.log_in()
    console.see(".rows .column-depth", "1")

    port = broker.http_port
    broker.stop()
    with hold_port(port):
        console.refresh_now()
        console.see_words("#away", "The broker has not answered")
        console.see(NAMES, "jobs")
        broker.start(*broker.flags, "--http", f"{LOOPBACK}:{port}")

    queues.reconnect()
    queues.push("jobs", "two", "three")
    console.see(".rows .column-depth", "3")
    console.see("#away", "")


def test_polls_never_overlap_and_rest_in_a_hidden_tab(console):
    console.load()
    rounds = console.driver.execute_async_script("""
        const {poll} = await import("/console/poll.js");
        const settle = () => new Promise((resolve) => setTimeout(resolve));
        const setHidden = (value) => {
            Object.defineProperty(document, "hidden", {value, configurable: true});
            document.dispatchEvent(new Event("visibilitychange"));
        };
        const finishers = [];
        const work = () => new Promise((resolve) => finishers.push(resolve));
        const hurry = poll({work, restMs: 0, signal: new AbortController().signal});

        hurry();
        const counts = [finishers.length];
        setHidden(true);
        finishers[0]();
        await settle();
        hurry();
        counts.push(finishers.length);
        setHidden(false);
        arguments[0]([...counts, finishers.length]);""")
    assert rounds == [1, 1, 2]


def test_rates_come_from_counters_and_history_is_bounded(console):
    console.load()
    assert console.driver.execute_async_script("""
        const {Track} = await import("/console/monitor.js");
        const track = new Track({records: 0, pushed: 0, acked: 0}, 0);
        for (let step = 1; step <= 100; step++) {
            track.advance({records: step, pushed: 10 * step, acked: 4 * step}, 2000 * step);
        }
        const steady = [track.pushRate, track.ackRate, track.depths.length];
        track.advance({records: 1, pushed: 1, acked: 0}, 202000);
        arguments[0]([...steady, String(track.pushRate)]);""") == [5, 2, 30, "NaN"]


def test_markup_in_a_queue_stays_text(console, queues):
    name = f"q {MARKUP} ?#%2F+$&"
    queues.push_dead_letter(name, f"dead {MARKUP}", "REASON", f"why {MARKUP}")
    queues.push(name, MARKUP, b"\xff\x00<")
    client = "<img/src=x/onerror=window.ran=1>"
    queues.call("CLIENT", "SETNAME", client)
    queues.lease(name)

    console.log_in()
    console.see(NAMES, name, f"{name}.dead")
    assert_inert(console)
    console.click(NAMES, name)
    console.see("h1", name)
    console.see(RECORDS, MARKUP, "ff 00 3c")
    assert_inert(console)
    console.click(".tabs a", "Leased")
    console.see("td bdi", client)
    console.click(".tabs a", "Dead letters")
    console.see(RECORDS, f"dead {MARKUP}")
    console.see(".reason bdi", f"why {MARKUP}")
    console.see(".origin a", name)
    console.click(ACTIONS, "Delete")
    console.see("dialog .subject", name)
    assert_inert(console)


def test_a_group_and_attributes_are_shown_as_text(console, queues):
    queues.call("QUEUE.PUSH", "jobs", "PRIORITY", 7, "GROUP", MARKUP, "ENTRIES", 0, "one",
                2, "<i>key", MARKUP, "raw", b"\xff\x00", "two")
    queues.call("QUEUE.SET", "jobs", "rate-limit", 40)
    console.log_in()
    console.go("queue", name="jobs")
    console.see(".origin bdi", MARKUP)
    console.see(".attributes bdi", "<i>key", MARKUP, "raw", "ff 00")
    console.see_words(".block header", "priority 7")
    assert_inert(console)
    console.click(".tabs a", "Settings")
    console.see_words(".facts", "rate-limit40")


def test_a_stored_page_is_found_shown_and_saved_but_never_run(console, queues, tmp_path):
    name = "site/<b>page.html"
    page = "<script>window.ran=1</script><p>&lt;img src=x&gt; walrus</p><img src=/stray>"
    store(queues, name, page, "content-type", "text/html", "<i>key", MARKUP)
    queues.call("FILE.INDEX", name)
    wait_until(lambda: queues.call("FILE.SEARCH", "walrus")["hits"], "the index")

    console.log_in()
    console.click("#sections a", "Search")
    wait_until(lambda: console.has_focus("input"), "the search field")
    console.press("walrus", Keys.ENTER)
    console.see(".hits mark", "walrus")
    console.see_words(".hits p", "<img src=x> walrus")
    assert_inert(console)

    console.click(".hits a", name)
    console.see(".preview", page)
    console.see_words(".facts", f"<i>key{MARKUP}")
    console.driver.execute_cdp_cmd("Browser.setDownloadBehavior",
                                   {"behavior": "allow", "downloadPath": str(tmp_path)})
    console.run("const create = URL.createObjectURL;"
                "URL.createObjectURL = (blob) => (window.savedType = blob.type, create(blob))")
    console.click("button", "Download")
    wait_until(lambda: [path.read_text() for path in tmp_path.glob("*.html")] == [page], "the file")
    assert console.run("return window.savedType") == "application/octet-stream"
    assert_inert(console)
    assert f"{console.url}/stray" not in console.requests()


def test_files_are_browsed_by_folder_and_page(console, queues):
    names = [f"{number:02}" for number in range(60)]
    queues.pipeline(*(("FILE.CREATE", f"logs/{name}") for name in names))
    store(queues, "logs0", b"\x00\x01")
    store(queues, "long", "x" + "é" * 40000)

    console.log_in()
    console.click("#sections a", "Files")
    console.see(".entry", "logs/", "logs0", "long")
    console.click(".entry", "logs/")
    console.see(".entry", *names[:50])
    console.click("a", "Next page")
    console.see(".entry", *names[50:])
    console.driver.back()
    console.see(".entry", *names[:50])

    console.go("file", name="logs0")
    console.see(NOTICE, "No preview")
    console.go("file", name="long")
    console.see(".preview", "x" + "é" * 32767)


def test_records_are_paged_across_versions(console, queues):
    records = [f"record {number}" for number in range(45)]
    pushes = [("QUEUE.PUSH", "..", "RECORDS", record) for record in records]
    queues.pipeline(*pushes[:25], ("FILE.CREATE", ".."), *pushes[25:])

    console.log_in()
    console.click(NAMES, "..")
    console.see(RECORDS, *records[:20])
    console.click("button", "Next page")
    console.see(RECORDS, *records[20:40])
    console.click("button", "Next page")
    console.see(RECORDS, *records[40:])
    console.see(".pager button", "Previous page")


def test_each_change_asks_first_and_can_be_cancelled(console, queues):
    queues.push_dead_letter("jobs", "again", "REASON", "it failed")
    console.log_in()
    console.go("queue", name="jobs")

    def state():
        return (queues.call("QUEUE.GET", "jobs")["paused"],
                *queues.stats("jobs", "records", "versions"))

    def answer(action, choice):
        console.click(ACTIONS, action)
        console.see("dialog .subject", "jobs")
        console.click("dialog button", choice)
        console.see("dialog")

    for action in ("Pause", "Redrive", "Delete"):
        answer(action, "Cancel")
    assert state() == (0, 0, 1)

    answer("Pause", "Pause")
    assert state() == (1, 0, 1)
    answer("Resume", "Resume")
    answer("Redrive", "Redrive")
    assert state() == (0, 1, 1)
    console.see(RECORDS, "again")
    answer("Delete", "Delete")
    assert state() == (0, 0, 0)
    console.see(NAMES, "jobs.dead")


def test_parked_records_are_found_and_a_refused_redrive_says_why(console, queues):
    queues.call("QUEUE.SET", "jobs.dead", "max-bytes", 5)
    queues.push_dead_letter("jobs", "first", "REASON", "it failed")
    queues.call("QUEUE.SET", "jobs", "max-deliveries", 1)
    queues.push("jobs", "refused", "fine")
    queues.call("QUEUE.NACK", "jobs", queues.lease("jobs", "MAX", 1)["token"], "RECORDS", 0)
    queues.call("QUEUE.SET", "jobs", "max-bytes", 12)

    console.log_in()
    console.go("queue", name="jobs", tab="parked")
    console.see(RECORDS, "refused", "fine")
    console.see(".parts .badge", "parked", "ready")
    console.click(ACTIONS, "Redrive parked")
    console.click("dialog button", "Redrive")
    console.see(NOTICE, "No parked records")
    console.see(ACTIONS, "Pause", "Redrive", "Delete")
    assert queues.stats("jobs", "ready") == 2

    console.click(ACTIONS, "Redrive")
    console.click("dialog button", "Redrive")
    console.see_words("dialog .fault", "max-bytes")


def test_the_keyboard_is_enough(console, queues):
    queues.push("a", "one")
    queues.push("b", "one", "two")
    console.log_in()
    console.see(NAMES, "a", "b")

    console.tab_to(".head button", "Depth")
    console.press(Keys.ENTER)
    console.see(NAMES, "b", "a")
    console.driver.refresh()
    console.see(NAMES, "b", "a")
    console.tab_to("[role=grid]")
    console.press(Keys.ARROW_DOWN, Keys.ENTER)
    console.see(RECORDS, "one")
    assert console.has_focus("h1", "a")

    console.tab_to(ACTIONS, "Pause")
    for key in (Keys.ESCAPE, Keys.ENTER):
        console.press(Keys.ENTER)
        console.see("dialog .subject", "a")
        console.press(key)
        console.see("dialog")
        assert console.has_focus(ACTIONS, "Pause")
    assert queues.call("QUEUE.GET", "a")["paused"] == 0

    console.press(Keys.ENTER)
    console.tab_to("dialog button", "Pause")
    console.press(Keys.ENTER)
    console.see("dialog")
    console.see(".title .badge", "Paused")
    console.tab_to(".tabs a", "Settings")
    console.press(Keys.ENTER)
    console.see_words(".facts", "pausedyes")


def test_the_theme_follows_the_system_until_it_is_switched(console):
    def await_background(is_dark):
        script = "return getComputedStyle(document.body).backgroundColor.match(/\\d+/)[0] < 128"
        wait_until(lambda: console.run(script) == is_dark, "the theme")

    console.load()
    await_background(is_dark=False)
    console.prefer("dark")
    await_background(is_dark=True)
    console.click("#theme", "")
    await_background(is_dark=False)
    console.driver.refresh()
    await_background(is_dark=False)


def test_long_and_reordering_names_fit_a_narrow_window(console, queues):
    name = "\u202e" + "W" * 390
    shown = name.replace("\u202e", "‹U+202E›")
    queues.push_dead_letter(name, "W" * 5000, "REASON", "W" * 1000)
    console.resize(360, 700)

    console.log_in()
    console.see(NAMES, shown, f"{shown}.dead")
    assert console.fits()
    for page, parameters, sign in (("queue", {"name": name, "tab": "dead"}, ".origin"),
                                   ("files", {}, ".entry"), ("file", {"name": name}, "h1")):
        console.go(page, **parameters)
        console.see_words(sign, shown)
        assert console.fits(), page


def test_ten_thousand_queues_make_a_small_document(console, queues):
    call_all(queues, [["QUEUE.PUSH", f"q{number:04}", "RECORDS", "x"] for number in range(10000)])

    def count_elements():
        return console.run("return document.querySelectorAll('*').length")

    console.log_in()
    console.see(".tally", "10,000 queues")
    console.see_words(NAMES, "q0000")
    assert count_elements() < 1000

    console.tab_to("[role=grid]")
    console.press(Keys.END)
    console.see(".active a", "q9999")
    assert count_elements() < 1000
    console.press(Keys.ENTER)
    console.see("h1", "q9999")
    console.driver.back()
    console.see(".active a", "q9999")

    console.tab_to("input")
    console.press("Q777")
    console.see(NAMES, *(f"q777{digit}" for digit in range(10)))
