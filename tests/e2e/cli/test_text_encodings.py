"""Text as people save it. The command line and HTTP must make the same of the same bytes."""

import bz2
import codecs
import gzip
import io
import json
import lzma
import re
import zipfile

import pytest

from helpers.queues import records

MARK = codecs.BOM_UTF8
LINES = ["café", " two  words ", "€5"]
TEXT = "\n".join(LINES) + "\n"
WINDOWS_TEXT = TEXT.replace("\n", "\r\n")
NUMBERS = "".join(f"{number}\n" for number in range(1, 101))

# In UTF-16 these have the bytes of LF and CR inside their characters.
LINE_END_LOOKALIKES = ["その上", "ਰਾਮ", "上海", "《上》", "ਸਤਿ ਸ੍ਰੀ ਅਕਾਲ", "❤ਰਾਮ", "ગુજરાત", "ഊഞ്ഞാൽ",
                       "കടലിൽഊര്", "राऊत", "ਵ", "₹૫", "ਰਾਮ"]


def little(text):
    return text.encode("utf-16-le")


def big(text):
    return text.encode("utf-16-be")


class CliAndHttp:
    """Pushes the same bytes both ways."""

    def __init__(self, broker, web):
        self.broker, self.web = broker, web
        self.connection = broker.connect()
        self.count = 0

    def push(self, content, encoding, exit_status, http_status):
        self.count += 1
        options = ("--encoding", encoding) if encoding else ()
        media_type = "text/plain" + (f"; charset={encoding}" if encoding else "")
        result = self.broker.cli("push", f"cli{self.count}", *options, input=content,
                                 status=exit_status)
        response = self.web.post(f"/v1/queues/http{self.count}/push", content,
                                 {"Content-Type": media_type}, status=http_status)
        return result, response

    def stored(self, interface):
        return [record.decode() for record in records(self.connection, f"{interface}{self.count}")]

    def read(self, content, encoding=None):
        self.push(content, encoding, 0, 200)
        assert self.stored("cli") == self.stored("http"), content
        return self.stored("cli")

    def refusals(self, content, encoding=None):
        result, response = self.push(content, encoding, 3, 400)
        assert self.stored("http") == []
        return result.stderr.split("\n")[0], response.json["detail"]


@pytest.fixture
def both(broker, web):
    return CliAndHttp(broker, web)


def test_a_file_gives_the_same_records_however_it_was_saved(both):
    for content, encoding in [
        (TEXT.encode(), None),
        (TEXT.encode()[:-1], None),
        (WINDOWS_TEXT.encode(), None),
        (TEXT.replace("\n", "\r").encode(), None),
        (("\n" + TEXT.replace("\n", "\n \t\n\n")).encode(), None),
        (MARK + TEXT.encode(), None),
        (b"".join(MARK + line.encode() + b"\r\n" for line in LINES), None),
        (b"".join(little(f"\ufeff{line}\r\n") for line in LINES), None),
        (little("\ufeff" + WINDOWS_TEXT), None),
        (big("\ufeff" + TEXT), None),
        (little(TEXT), None),
        (big(TEXT), None),
        (TEXT.encode("utf-32"), None),
        (TEXT.encode("cp1252"), "windows-1252"),
        (MARK + TEXT.encode(), "windows-1252"),
        (MARK + TEXT.encode().replace(b"\n", b"\n" + MARK), "utf8"),
        (little("\ufeff" + TEXT), "utf-8"),
    ]:
        assert both.read(content, encoding) == LINES, content


def test_a_line_where_the_encoding_changes_is_refused_and_no_nonsense_is_stored(both):
    for first, first_encoding, second, named in [
        (NUMBERS, "utf-8", little("new\r\n"), None),
        (NUMBERS + "ab\n", "utf-8", little("new\r\n"), None),
        (NUMBERS, "utf-8", little("\ufeffnew\n"), None),
        (NUMBERS, "utf-8", big("new\r\n"), None),
        (NUMBERS, "utf-8", little("привет\r\n"), None),
        (NUMBERS, "utf-8", little("你好\r\n"), None),
        (NUMBERS, "utf-8-sig", little("new\r\n"), None),
        ("abc\n", "utf-8", little("a much longer line\r\n" * 9), None),
        ("abc\n", "utf-8", big("a much longer line\n"), None),
        ("job 2\r\njob 3\r\n", "utf-8", little("new\r\n"), None),
        ("José\ncafé\n", "utf-8", little("new\r\n"), None),
        ("José\ncafé!\n", "utf-8", little("новый\r\n"), None),
        ("José\ncafé\ntea\n", "utf-8", big("new\n"), None),
        ("Москва\nИван\n" * 50, "utf-8", little("новый\r\n"), None),
        (WINDOWS_TEXT, "utf-16", "да\nИван\n".encode(), None),
        (WINDOWS_TEXT, "utf-16", "José\n".encode(), None),
        (WINDOWS_TEXT, "utf-16", "да\n".encode() * 4 + little("more\r\n"), None),
        ("café\r\n", "cp1252", little("new\r\n"), "windows-1252"),
        ("café\r\n", "cp1252", MARK + "é\r\n".encode(), "windows-1252"),
        (WINDOWS_TEXT, "utf-16", b"news\r\n", None),
        (WINDOWS_TEXT, "utf-16", b"new\r\n", None),
        (WINDOWS_TEXT, "utf-16", b"job 2\n", None),
        (WINDOWS_TEXT, "utf-16", b"caf\xe9\r\n" + little("more\r\n"), None),
        (WINDOWS_TEXT, "utf-16", b"new\r\n" + little("more\r\n"), None),
        (WINDOWS_TEXT, "utf-16", big("\ufeffnew\n"), None),
        (WINDOWS_TEXT, "utf-16-le", NUMBERS.encode(), None),
        (WINDOWS_TEXT, "utf-16-le", b"news\r\n", "UTF-16LE"),
        (WINDOWS_TEXT, "utf-16-be", b"new\n", None),
    ]:
        lines = first.splitlines()
        for refusal in both.refusals(first.encode(first_encoding) + second, named):
            assert f"line {len(lines) + 1}: the text changes from" in refusal, second
        assert both.stored("cli") == lines


def test_utf16_that_follows_a_line_with_no_end_is_refused(both):
    for refusal in both.refusals(b"alice\r\nbobby" + little("new\r\n")):
        assert "line 2: " in refusal
    assert both.stored("cli") == ["alice"]


def test_utf16_that_only_looks_mixed_is_read(both):
    for encode in (little, big):
        for mark in ("", "\ufeff"):
            content = encode(mark + "\r\n".join(["first", *LINE_END_LOOKALIKES]))
            assert both.read(content) == ["first", *LINE_END_LOOKALIKES]
    for line in LINE_END_LOOKALIKES:
        assert both.read(little(f"\ufeff{line}\r\n")) == [line]

    # These begin or end as UTF-8 might.
    for encode in (little, big):
        for line in ("版權資訊", "风格上下文", "罗扎伊", "其他資訊", "無法連上"):
            assert both.read(encode(f"{line}\r\nb\r\n")) == [line, "b"]
            assert both.read(encode(f"\ufeffa\r\n{line}")) == ["a", line]


def test_shift_jis_keeps_backslash_and_tilde(both, broker, tmp_path):
    line = "C:\\表\\~ソ 1〜2 −£"
    for name in ("Shift_JIS", "sjis", "MS_Kanji", "Shift_JISX0213"):
        assert both.read(line.encode("shift_jis"), name) == [line]
    assert both.read("①㈱".encode("cp932"), "Shift_JIS") == ["①㈱"]
    assert both.read("한\\".encode("johab"), "JOHAB") == ["한\\"]

    (tmp_path / "file").write_bytes(line.encode("shift_jis"))
    broker.cli("put", "file", tmp_path / "file", "--encoding", "Shift_JIS")
    assert broker.cli("cat", "file", "--text").stdout == line


def test_a_file_that_is_not_text_is_refused_as_what_it_is(both):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as sheet:
        sheet.writestr("sheet.xml", TEXT)
    for content, kind in [(gzip.compress(TEXT.encode()), "gzip"), (archive.getvalue(), "xlsx"),
                          (lzma.compress(TEXT.encode()), "xz"),
                          (bz2.compress(TEXT.encode()), "bzip2")]:
        for encoding in (None, "latin1"):
            for refusal in both.refusals(content, encoding):
                assert kind in refusal and not re.search("encoding|charset", refusal)
    assert both.read(b"BZh91AY&SY starts bzip2\n") == ["BZh91AY&SY starts bzip2"]


def test_a_nul_and_a_wrong_encoding_each_get_their_own_advice(both):
    by_command, by_http = both.refusals(b"fine\na\0b\n")
    assert re.search("line 2: .* holds a NUL byte.*--format nul", by_command)
    assert re.search("line 2: .* holds a NUL byte", by_http) and "charset" not in by_http

    by_command, by_http = both.refusals(b"fine\ncaf\xe9\n")
    assert re.search("line 2: .* is not UTF-8.*--encoding", by_command)
    assert re.search("line 2: .* is not UTF-8.*charset=", by_http) and "--" not in by_http


def test_all_valid_json_is_stored_as_written(broker, web, queues):
    values = [b'{"tag":"x","tag":"y"}', b'{"base64":"YQ==","base64":"Yg=="}', b"1e999",
              b'{"cut":"\\ud83d"}', b'{"\\u0000":-0.0E+1}', b'[[], {}, true, false, null]']
    broker.cli("push", "lines", "--format", "jsonl", input=b"\n".join(values))
    assert records(broker.connect(), "lines") == values

    values.append(b'{\r\n  "a": 1\r\n}')
    body = b"[" + b",".join(values) + b"]"
    for queue, content in [("narrow", body), ("wide", body.decode().encode("utf-16"))]:
        web.post(f"/v1/queues/{queue}/push", content, {"Content-Type": "application/json"})
        assert queues.contents(queue) == [values]


def test_what_is_not_json_is_refused(web):
    for value in ["01", "1.", "-", ".5", "1e", "+1", "tru", "'a'", '"\\x"', '"\\u12g4"', '"\t"',
                  "{a:1}", '{"a"}', '{"a":1,}', "[1,]", "[1}", '{"a":1]', "\f1"]:
        with pytest.raises(json.JSONDecodeError):
            json.loads(f"[[{value}]]")
        response = web.post("/v1/queues/jobs/push", f"[[{value}]]", format="json", status=400)
        assert "not valid JSON at byte" in response.json["detail"]

    for value, cause in [('{"a":1,}', "comma"), ("[1, ]", "comma"),
                         ("// note\n1", "comment"), ("[NaN]", "NaN"),
                         ("```json\n1\n```", "Markdown"), ("{'a':1}", "single quotes")]:
        response = web.post("/v1/queues/jobs/push", value, format="json", status=400)
        assert cause in response.json["detail"]


def test_a_json_string_gives_its_text(web, queues):
    text = "".join(map(chr, range(0x900))) + '\uffff😀\U0010ffff"'
    body = "[" + json.dumps(text) + r', "\/\u00C9", {"base\u0036\u0034": "\/w=="}]'
    web.post("/v1/queues/jobs/push", body, format="json")
    assert queues.contents("jobs") == [[text.encode(), "/É".encode(), b"\xff"]]
