"""Full-text search."""

import fcntl
import os
import random
import re
import sqlite3
import unicodedata
from contextlib import closing
from pathlib import Path

import pytest

from helpers.cli import column, objects
from helpers.folders import digest, digests, files_with, flip, overwrite
from helpers.harness import (BLOCKQD, BLOCKQD_ALONE, KIB, MIB, SANITIZED, built_without,
                             mapped_store_bytes, proc_status, wait_until)
from helpers.queues import Queues, call_all
from helpers.web import Web, escape

LICENSES = Path("/usr/share/common-licenses")

pytestmark = pytest.mark.skipif(built_without("BLOCKQ_SEARCH"), reason="this build has no search")


@pytest.fixture
def web(web, queues):
    queues.call("ZONE.SET", "docs/", "index", 1)
    return web


def put(web, name, content, media_type="text/plain", **query):
    headers = {"Content-Type": media_type} if media_type else {}
    web.put("/v1/files/" + escape(name), content, headers, **query)


def found(queues, query, *options):
    page = queues.call("FILE.SEARCH", query, "WAIT", 60000, *options)
    assert page["complete"] == 1
    return [hit["name"].decode() for hit in page["hits"]]


def thread_count(broker):
    return len(os.listdir(f"/proc/{broker.process.pid}/task"))


def stop_and_delete_index(broker):
    broker.stop()
    for path in broker.data.glob("search*"):
        path.unlink()


def restart_without_search(broker):
    """The start after this one is with search again."""
    broker.command = (BLOCKQD_ALONE,)
    broker.restart()
    broker.command = (BLOCKQD,)
    return Queues(broker)


def test_real_documents_are_stored_found_by_phrase_and_read_back(web, broker):
    texts = {f"docs/{path.name}": path.read_bytes() for path in LICENSES.iterdir()}
    for name, text in texts.items():
        put(web, name, text)

    for phrase in ["mozilla public license", "without any warranty", "regents of the university"]:
        expected = {name for name, text in texts.items()
                    if phrase in " ".join(text.decode().lower().split())}
        hits = web.get("/v1/search", q=f'"{phrase}"', count=100, wait=60000).json["hits"]
        assert {hit["name"] for hit in hits} == expected and 0 < len(expected) < len(texts)
        for hit in hits:
            assert hit["parts"][1].lower() == phrase and "".join(hit["parts"]) == hit["snippet"]
            assert web.get("/v1/files/" + hit["name"]).body == texts[hit["name"]]

        assert objects(broker.cli("search", phrase, "-n", 1000, "--json")) == hits


def test_hits_fall_in_relevance_and_come_in_pages(web, queues):
    for count in (2, 9, 5):
        put(web, f"docs/{count}", "needle " * count + "hay " * (20 - count))
    for number in range(5):
        put(web, f"docs/other/{number}", "hay")
    assert found(queues, "needle") == ["docs/9", "docs/5", "docs/2"]
    assert queues.call("FILE.SEARCH", "needle", "COUNT", 2)["next"] == 2
    assert queues.call("FILE.SEARCH", "needle", "COUNT", 3)["next"] is None
    assert found(queues, "needle", "FROM", 2) == ["docs/2"]
    assert len(found(queues, "hay", "PREFIX", "docs/other/")) == 5


@pytest.mark.parametrize("media_type, content, present, absent", [
    ("text/html", "<title>Top</title><style>p{color:red}</style><script>a='</b>hidden'</script>"
     "<!-- remark --><p class=quiet>un<b>bro</b>ken caf&eacute;&nbsp;&#x65E5;<td>one<td>two",
     ["top", "unbroken", '"cafe 日"', '"one two"'], ["color", "hidden", "remark", "quiet", "td"]),
    ("text/html", '<meta charset="koi8-r"><p>привет'.encode("koi8-r"), ["привет"], ["meta"]),
    ("text/html; charset=utf-16", '<meta charset="koi8-r"><p>привет'.encode("utf-16"), ["привет"],
     ["p"]),
    ("text/html", "<p>Grüße café".encode() + b"\xe9 third", ['"cafe third"'], []),
    ("application/json", r'{"key" : ["line\nbreak \u00fcber", {"n": 4711}], "t": true, "cut": "end',
     ["break", "über", "4711", "end"], ["key", "nbreak", "true", "n"]),
    ("text/csv; charset=ISO-8859-1", "Größe;Maß".encode("latin-1"), ["größe", "MAß"], ["gr"]),
    ("text/plain", b"good \xff\x00\x01 bytes", ['"good bytes"'], []),
    ("", "untyped text", ["untyped"], []),
    ("", "\ufeffwide text".encode("utf-16-be"), ["wide"], []),
    ("", b"binary \x00 stuff", [], ["binary"]),
    ("image/png", "picture", [], ["picture"]),
])
def test_text_is_taken_by_its_type_and_character_set(web, queues, media_type, content, present,
                                                     absent):
    put(web, "docs/a", content, media_type)
    assert [query for query in present + absent if found(queues, query)] == present


@pytest.mark.parametrize("text, parts", [
    ("(Red) fox, red dog.", ["(", "Red", ") ", "fox", ", ", "red", " dog."]),
    ("a " * 50 + "red fox " + "é " * 500, ["…" + "a " * 10, "red", " ", "fox", " é" * 72 + "…"]),
    ("x" * 999 + " red " + "-" * 999 + " fox", ["…", "red", "…"]),
], ids=["short", "long", "long words"])
def test_a_snippet_is_short_and_shows_the_first_match(web, queues, text, parts):
    put(web, "docs/a", text)
    assert web.get("/v1/search", q="fox red", wait=60000).json["hits"][0]["parts"] == parts


def test_case_and_accents_fold_and_the_marks_of_a_word_stay(web, queues):
    """Each text with the queries that find it, and those that find nothing."""
    cases = [
        ("Ελλάδα λόγος", ["ΕΛΛΑΔΑ", "ελλαδα", "ΛΟΓΟΣ"], []),
        ("Straße Łódź İzmir ılık", ["STRASSE", "lodz", "izmir", "ILIK"], []),
        ("Vie\u0323\u0302t \ufb01le ＡＢＣ１ hy\u00adphen", ["Việt", "file", "abc1", "hyphen"], ["hy"]),
        ("ёлка мой", ["ЕЛКА", "МОЙ", "мои\u0306"], ["мои"]),
        ("שָׁלוֹם كِتَاب", ["שלום", "كتاب"], []),
        ("किताब दिल", ["किताब", "दिल"], ["कातिब", "दाल", "दल", "क"]),
        ("ข้าว がっこう ᲡᲐᲥᲐ", ["ข้าว", "か\u3099っこう", "საქა"], ["ข่าว", "かっこう"]),
        ("한국 猫 犬", [unicodedata.normalize("NFD", "한국"), "犬\u3000猫"], ["한"]),
    ]
    for number, (text, _, _) in enumerate(cases):
        put(web, f"docs/{number}", text)
    for number, (_, present, absent) in enumerate(cases):
        for query in present + absent:
            assert found(queues, query) == ([f"docs/{number}"] if query in present else []), query
    assert web.get("/v1/search", q="दिल").json["hits"][0]["parts"] == ["किताब ", "दिल"]


def test_quotes_of_any_shape_make_a_phrase(web, queues, broker):
    put(web, "docs/a", "dog and red fox")
    put(web, "docs/b", "dog and fox red")
    for query in ["“red fox” dog", "dog „red fox“", "« red fox » dog", "「red fox」dog",
                  '“red fox" dog', '"and “red” fox" dog']:
        assert found(queues, query) == ["docs/a"], query
        assert column(broker, "name", "search", query) == ["docs/a"], query


@pytest.mark.parametrize("change", [
    "DROP TABLE texts; PRAGMA user_version = 1;"
    "CREATE VIRTUAL TABLE texts USING fts5 (prose, tokenize = 'unicode61 remove_diacritics 2');"
    "INSERT INTO texts (rowid, prose) VALUES (1, 'Ελλάδα')",
    "PRAGMA application_id = 1",
], ids=["format 1", "another Unicode"])
def test_an_index_with_other_words_is_built_anew(web, queues, broker, change):
    put(web, "docs/a", "Ελλάδα")
    assert found(queues, "Ελλάδα") == ["docs/a"]
    broker.stop()
    with closing(sqlite3.connect(broker.data / "search.db")) as index:
        # Python lacks the tokenizer, which even a DROP asks for.
        index.executescript("PRAGMA writable_schema = ON; UPDATE sqlite_master SET sql ="
                            " replace(sql, 'tokenize = words', 'tokenize = ascii')")
    with closing(sqlite3.connect(broker.data / "search.db")) as index:
        index.executescript(change)

    assert found(Queues(broker.start()), "ΕΛΛΑΔΑ") == ["docs/a"]
    assert "another format; it is being rebuilt" in broker.log()


def test_a_query_is_never_syntax(web, queues):
    put(web, "docs/a", "cats OR dogs NEAR prose: c++ it's")
    put(web, "docs/b", "cats only")
    for query in ["cats OR dogs", "NEAR( cats dogs)", "prose:c", "-dogs ^cats",
                  "dogs*", "it's", 'dogs "cats or', "c++ & {dogs}", "dogs\0cats"]:
        assert found(queues, query) == ["docs/a"], query
    for query in ["cats NOT dogs", "prose:cats", "cat*", "'; DROP TABLE texts; --", "*",
                  '"dogs cats"']:
        assert found(queues, query) == [], query
    for query, word in [('""', "INVALID"), (b"\xff", "INVALID"), ("a " * 33, "TOOBIG")]:
        assert queues.error("FILE.SEARCH", query).startswith(word)
    assert "rebuilt" not in queues.broker.log()


def test_zones_properties_and_commands_choose_what_is_indexed(web, queues, broker):
    put(web, "plain", "word")
    put(web, "picture", "word", "image/png")
    put(web, "chosen", "word", **{"meta.index": 1})
    put(web, "docs/excluded", "word", **{"meta.index": 0})
    queues.push("docs/queue", "word")
    assert found(queues, "word") == ["chosen"]

    broker.cli("index", "plain")
    web.post("/v1/index/docs/queue", status=204)
    assert "content-type" in broker.cli("index", "picture", status=2).stderr
    broker.cli("index", "missing", status=7)
    assert sorted(found(queues, "word")) == ["chosen", "docs/queue", "plain"]

    put(web, "late/a", "other")
    queues.call("ZONE.SET", "late/", "index", 1)
    assert broker.cli("search", "other", "--wait", "1m").stdout == "late/a\n    other\n"
    queues.call("ZONE.DELETE", "late/")
    assert "nothing matches" in broker.cli("search", "other", "--wait", "1m", status=12).stderr


def test_there_is_no_file_or_thread_until_something_is_indexed(web, queues, broker):
    put(web, "plain", "word")
    queues.call("ADMIN.REINDEX")
    assert found(queues, "word") == []
    assert not list(broker.data.glob("search*"))

    threads = thread_count(broker)
    put(web, "docs/a", "word")
    assert found(queues, "word") == ["docs/a"]
    assert thread_count(broker) == threads + 1


def test_a_start_visits_plain_queues_only_if_a_zone_is_indexed(queues, broker):
    call_all(queues, [["FILE.CREATE", f"jobs/{number:0200}"] for number in range(10000)])
    queues.call("ZONE.SET", "jobs/", "index", 0)
    queues = Queues(broker.restart())
    assert found(queues, "word") == []
    at_start = mapped_store_bytes(broker.process)

    queues.call("ZONE.SET", "docs/", "index", 1)
    assert found(queues, "word") == []
    assert at_start < mapped_store_bytes(broker.process) / 2


@pytest.mark.parametrize("choice", [
    ["ZONE.SET", "", "index", 1], ["ZONE.SET", "z", "index", 1], ["FILE.INDEX", "z"],
], ids=["root zone", "last zone", "property"])
def test_a_start_without_an_index_finds_what_is_to_be_indexed(queues, broker, choice):
    """The choice lies behind more zones and properties than one step visits."""
    for number in range(300):
        queues.pipeline(["ZONE.SET", f"a{number}", "index", 0],
                        ["FILE.CREATE", f"a{number}", "META", "index", 0])
    queues.push("z", "word")
    queues.call("FILE.META", "z", "SET", "older", "properties")
    queues.call(*choice)
    stop_and_delete_index(broker)

    broker.start()
    wait_until((broker.data / "search.db").exists, "the index, which no search has asked for")
    assert found(Queues(broker), "word") == ["z"]


def test_a_damaged_key_of_properties_does_not_hold_up_the_sweep(queues, broker):
    for name in ("sound", "damaged"):
        queues.push(name, "word")
        queues.call("FILE.META", name, "SET", "a", f"{name} row", "index", 1)
    stop_and_delete_index(broker)

    # The key is the version's id and eight bytes of 0xFF. No id follows the one that it gets here.
    store = broker.data / "store.mdb"
    keys = list(re.finditer(rb"(?s)\xff{8}.{1,20}damaged row", store.read_bytes()))
    assert keys
    for key in keys:
        overwrite(store, key.start() - 8, b"\xff" * 8)
    assert found(Queues(broker.start()), "word") == ["sound"]


@pytest.mark.parametrize("change, afterwards", [
    (["FILE.DELETE", "docs/a"], []), (["FILE.CREATE", "docs/a", "REPLACE"], []),
    (["FILE.CREATE", "docs/a"], []), (["BLOCK.WRITE", "docs/a", 0, "DATA", "new"], []),
    (["BLOCK.DELETEHEAD", "docs/a"], []), (["FILE.RENAME", "docs/a", "docs/b"], ["docs/b"]),
    (["FILE.META", "docs/a", "SET", "index", 0], []),
])
def test_what_is_gone_never_shows_even_while_the_index_is_behind(web, queues, change, afterwards):
    put(web, "docs/a", "secret")
    assert found(queues, "secret") == ["docs/a"]
    _, page = queues.pipeline(change, ["FILE.SEARCH", "secret", "WAIT", 0])
    assert b"docs/a" not in [hit["name"] for hit in page["hits"]]
    assert found(queues, "secret") == afterwards


def test_a_version_that_is_current_again_is_found_again(web, queues):
    put(web, "docs/a", "first")
    queues.call("FILE.CREATE", "docs/a")
    assert found(queues, "first") == []
    queues.call("FILE.DELETE", "docs/a", "VERSION", 1)
    assert found(queues, "first") == ["docs/a"]
    queues.call("BLOCK.APPEND", "docs/a", "DATA", "hand")
    assert found(queues, "firsthand") == ["docs/a"]


def test_a_purge_reaches_the_index(web, queues, broker):
    put(web, "docs/a", "zyxwvutsecret")
    put(web, "docs/b", "harmless")
    assert found(queues, "zyxwvutsecret") == ["docs/a"]
    assert any(name.startswith("search") for name in files_with(broker.data, b"zyxwvutsecret"))
    web.delete("/v1/files/docs/a", purge=1)
    assert (found(queues, "zyxwvutsecret"), found(queues, "harmless")) == ([], ["docs/b"])
    assert files_with(broker.data, b"zyxwvutsecret") == []


def test_hits_are_within_the_right_to_read(web, queues):
    for number in range(20):
        put(web, f"docs/private/{number}", "word word word")
    put(web, "docs/public/a", "word and much more")
    secret = queues.call("TOKEN.CREATE", "t", "GRANT", "read", "docs/public/", "write", "")
    assert len(found(queues, "word")) == 10
    queues.call("AUTH", secret)
    assert found(queues, "word", "COUNT", 1) == ["docs/public/a"]
    assert queues.call("FILE.SEARCH", "word", "COUNT", 1)["next"] is None


def test_the_index_catches_up_after_a_crash(web, queues, broker):
    """It is put back as it was before the changes, which is the worst that a crash can leave."""
    for number in range(300):
        put(web, f"docs/{number}", f"old{number} common")
    assert found(queues, "old299") == ["docs/299"]
    broker.stop()
    behind = (broker.data / "search.db").read_bytes()

    web = Web(broker.start())
    put(web, "docs/new", "fresh common")
    put(web, "docs/7", "fresh common")
    Queues(broker).call("FILE.DELETERANGE", "PREFIX", "docs/2")
    broker.kill()
    (broker.data / "search.db-wal").unlink(missing_ok=True)
    (broker.data / "search.db").write_bytes(behind)

    queues = Queues(broker.start())
    assert (sorted(found(queues, "fresh")), found(queues, "old7")) == (["docs/7", "docs/new"], [])
    assert found(queues, "old299") == []
    assert len(found(queues, "common", "FROM", 100, "COUNT", 100)) == 301 - 111 - 100


@pytest.mark.parametrize("fault", ["deleted", "garbage", "damaged", "by hand"])
def test_the_index_is_rebuilt_from_the_store(web, queues, broker, fault):
    put(web, "docs/a", "needle")
    assert found(queues, "needle") == ["docs/a"]
    broker.stop()
    path = broker.data / "search.db"
    if fault == "deleted":
        path.unlink()
    elif fault == "garbage":
        path.write_bytes(random.randbytes(10000))
    elif fault == "damaged":
        path.write_bytes(path.read_bytes()[:4096].ljust(path.stat().st_size, b"\xff"))
    else:
        flip(path, b"needle")

    queues = Queues(broker.start())
    if fault == "by hand":
        assert found(queues, "needle") == []
        broker.cli("index", "--rebuild")
    assert found(queues, "needle") == ["docs/a"]
    assert ("being rebuilt" in broker.log()) == (fault in ("garbage", "damaged"))


def test_an_index_that_cannot_be_written_stops_nothing_else(web, queues, broker):
    (broker.data / "search.db").mkdir()
    put(web, "docs/a", "word")
    broker.wait_for_log("the search index failed")
    assert queues.error("FILE.SEARCH", "word").startswith("IOERR")
    assert web.get("/v1/files/docs/a").body == b"word"
    (broker.data / "search.db").rmdir()
    queues.call("ADMIN.REINDEX")
    assert found(queues, "word") == ["docs/a"]


def test_a_rebuild_does_not_wait_for_a_busy_index(web, queues, broker):
    """A lease on the file holds up the thread that opens it, until the kernel breaks the lease."""
    with (broker.data / "search.db").open("wb") as file:
        fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_WRLCK)
        fcntl.fcntl(file, fcntl.F_SETOWN, 0)
        put(web, "docs/a", "word")
        wait_until(lambda: fcntl.fcntl(file, fcntl.F_GETLEASE) != fcntl.F_WRLCK, "the thread")
        queues.call("ADMIN.REINDEX")
        assert not (broker.data / "search.db").exists()
        fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_UNLCK)  # it fails if the lease was broken
    assert found(queues, "word") == ["docs/a"]


def test_a_document_of_many_blocks_is_read_whole(web, queues):
    queues.push_each("many", (f"w{number} " for number in range(5000)))
    queues.call("FILE.INDEX", "many")
    for start in range(0, 5000, 125):
        phrase = " ".join(f"w{number}" for number in range(start, min(start + 126, 5000)))
        assert found(queues, f'"{phrase}"') == ["many"]


def test_a_document_that_cannot_be_read_is_named_and_the_rest_are_indexed(web, queues, broker):
    put(web, "docs/odd", "word", "text/plain; charset=klingon")
    assert found(queues, "word") == []
    put(web, "docs/latin", "café".encode("latin-1"))
    put(web, "docs/large", "word " * 2**21 + "beyond")
    assert (found(queues, "word"), found(queues, "beyond")) == (["docs/large"], [])
    assert "'docs/odd' is not indexed in full: its character set, 'klingon'" in broker.log()
    assert "'docs/latin' is not indexed in full: it is not UTF-8" in broker.log()


def test_a_search_with_endless_matches_is_refused_within_its_memory(web, queues, broker):
    put(web, "docs/zeros", "one " + "0," * 2**21)
    assert found(queues, "one") == ["docs/zeros"]
    assert queues.error("FILE.SEARCH", "0 " * 32).startswith("TOOBIG")
    assert SANITIZED or int(proc_status(broker.process.pid, "VmHWM")) * KIB < 400 * MIB
    assert found(queues, "one") == ["docs/zeros"]


def test_a_read_only_broker_searches_without_touching_its_folder(web, broker):
    put(web, "docs/a", "word")
    broker.stop()
    before = digests(broker.data)
    assert found(Queues(broker.start("--read-only")), "word") == ["docs/a"]
    assert digests(broker.data) == before


def test_clients_that_leave_during_a_search_do_no_harm(web, queues, broker):
    put(web, "docs/a", "word " * 200000)
    for _ in range(20):
        client = broker.connect()
        client.send("FILE.SEARCH", "word")
        client.close()
    assert found(queues, "word") == ["docs/a"]
    wait_until(lambda: queues.call("ADMIN.HEALTH")["clients"] == 2, "the clients to be gone")


def test_a_build_without_search_says_so(broker):
    queues, words = restart_without_search(broker), "built without search"
    queues.push("a", "word")
    for command in (["FILE.SEARCH", "word"], ["FILE.INDEX", "a"], ["ADMIN.REINDEX"]):
        assert queues.error(*command) == f"INVALID this blockqd was {words}"
    assert words in Web(broker).get("/v1/search", q="word", status=400).json["detail"]
    assert words in Web(broker).post("/v1/index/a", status=400).json["detail"]
    assert words in broker.cli("search", "word", status=2).stderr
    assert not re.search(rb"sqlite3_|xmlInitParser|unorm2_", BLOCKQD_ALONE.read_bytes())


def test_a_folder_moves_between_builds(web, queues, broker):
    put(web, "docs/kept", "old")
    put(web, "docs/changed", "old")
    assert len(found(queues, "old")) == 2

    restart_without_search(broker)
    index = digest(broker.data / "search.db")
    put(Web(broker), "docs/changed", "new")
    put(Web(broker), "chosen", "new", **{"meta.index": 1})
    broker.stop()
    assert digest(broker.data / "search.db") == index

    queues = Queues(broker.start())
    assert found(queues, "old") == ["docs/kept"]
    assert sorted(found(queues, "new")) == ["chosen", "docs/changed"]


def test_a_purge_without_search_reaches_an_old_index(web, queues, broker):
    put(web, "docs/a", "zyxwvutsecret")
    put(web, "docs/b", "harmless")
    assert found(queues, "zyxwvutsecret") == ["docs/a"]

    restart_without_search(broker)
    assert "search.db" in files_with(broker.data, b"zyxwvutsecret")
    Web(broker).delete("/v1/files/docs/a", purge=1)
    assert files_with(broker.data, b"zyxwvutsecret") == []
    assert found(Queues(broker.restart()), "harmless") == ["docs/b"]
