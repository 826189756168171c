"""blockq push --format csv and json, and the note where lines are plainly one of these."""

import csv
import io
import json
import re
import subprocess
from pathlib import Path

from helpers.queues import records, wait_for_stats

TABLE = [["id", "name", "note"], ["007", " Zoë ", 'a,b;c\t"d"\r\ne\\'], ["1.50", "", "\x01"]]
ROWS = [dict(zip(TABLE[0], row)) for row in TABLE[1:]]
TWO = [{"id": "1", "name": "Ann"}, {"id": "2", "name": "Bob"}]


def saved(table, **dialect):
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(table)
    return text.getvalue()


def objects_in(connection, queue):
    return [json.loads(record) for record in records(connection, queue)]


def test_csv_is_read_as_spreadsheets_save_it(broker, connection):
    padded = [["Orders of March", "", "", ""], [""] * 4, *(row + [""] for row in TABLE), [""] * 4]
    for queue, content in enumerate([
        saved(TABLE).encode(), saved(TABLE, delimiter=";").encode("utf-8-sig"),
        saved(TABLE, delimiter="\t").encode("utf-16"), saved(padded, delimiter=";").encode(),
        saved(TABLE, quoting=csv.QUOTE_ALL, lineterminator="\r").encode("utf-8-sig"),
        ("sep=:\r\n" + saved(TABLE, delimiter=":")).encode(),
        ("Orders, March 2024\n\n" + saved(TABLE).rstrip()).encode(),
    ]):
        broker.cli("push", queue, "--format", "csv", input=content)
        assert objects_in(connection, queue) == ROWS, content


def test_a_layout_is_detected_or_taken_from_the_options(broker, connection):
    for queue, (options, content, expected, note) in enumerate([
        ([], "Customers\nid,name\n1,Ann\n2,Bob\n", TWO, "line 2 .* header .* above it"),
        ([], 'id, name\n1,Ann,\n\n2, "Bob" ,\n', TWO, "spaces after its separators"),
        ([], "id|name\r\r\n1|Ann\r\r\n2|Bob\r\r\n", TWO, ""),
        ([], 'a;b\n1,5;5" nail\n', [{"a": "1,5", "b": '5" nail'}], ""),
        ([], 'a;"b,c"\n1;2,5\n', [{"a": "1", "b,c": "2,5"}], ""),
        ([], "id;\n1;\n;\n2;\n", [{"id": "1"}, {"id": "2"}], ""),
        ([], "id name\n1 Ann\n", [{"id name": "1 Ann"}], "one column.*--separator"),
        ([], "a,b\n,kg\n1,2\n3,4\n",
         [{"a": "", "b": "kg"}, {"a": "1", "b": "2"}, {"a": "3", "b": "4"}], "line 2 .* units"),
        ([], "a,b\nx,N/A\ny,2\nz,4\n",
         [{"a": "x", "b": "N/A"}, {"a": "y", "b": "2"}, {"a": "z", "b": "4"}], ""),
        ([], "Field,Null\nid,NO\n", [{"Field": "id", "Null": "NO"}], ""),
        ([], "a,b\nTotal,0\n,\n", [{"a": "Total", "b": "0"}], "line 2 .* totals"),
        ([], "id,name\n", [], ""), ([], "", [], ""),
        (["--separator", " "], "id name\n1 Ann\n2 Bob\n", TWO, ""),
        (["--separator", "tab"], "a,b\tc\n1,2\t3\n", [{"a,b": "1,2", "c": "3"}], ""),
        (["--header-line", 3], '"open\r\nx,y\r\nid,name\r\n1,Ann\r\n2,Bob', TWO, ""),
        (["--header-line", 1], "land,2024\nfr,3\n", [{"land": "fr", "2024": "3"}], ""),
        (["--pad-rows"], "a,b\n1\n2,x\n", [{"a": "1", "b": ""}, {"a": "2", "b": "x"}], ""),
        (["--skip", 2], "id,name\n0,Al\n\n0\n1,Ann\n2,Bob\n", TWO, ""),
        (["--encoding", "cp1252"], "é\n€5\n".encode("cp1252"), [{"é": "€5"}], ""),
    ]):
        result = broker.cli("push", queue, "-f", "csv", *options, input=content)
        assert objects_in(connection, queue) == expected, content
        notes = re.sub(".*--header-line hides this note\n", "", result.stderr)
        assert re.search(note, notes) if note else notes == ""


def test_push_says_which_line_was_the_header_as_it_may_have_been_a_record(broker):
    def notes(content, *options):
        return broker.cli("push", "q", "-f", "csv", *options, input=content).stderr

    assert r"line 1 was taken for the header ('Ann', 'Pa\x1bris')" in notes("Ann,Pa\x1bris\nBo,Rom")
    assert "'h' and 2 more)" in notes("a,b,c,d,e,f,g,h,i,j\n")
    assert notes("Ann,Paris\nBo,Rome\n", "--header-line", 1) == ""


def test_csv_that_is_ambiguous_or_wrong_is_refused_with_its_line_and_the_cure(broker, connection):
    for queue, (content, message, stored) in enumerate([
        ("a;b,c\n1;2,3\n", "line 1: the separator may be ',' or ';'.*--separator", 0),
        ("1,Ann\n2,Bob\n", "line 1: this looks like data.*--header-line", 0),
        ("name\nLee, Ann\nRay, Bob\n", "line 1: the header may be this line or line 2", 0),
        (",total\nfr,x\nde,y\n", "line 1: the header may be this line or line 2", 0),
        ("Bank;Big\nOwner;Al\n\nday;sum;text\n1;2;x\n", "line 1: .* or line 4", 0),
        ("Made by,Al\nid,name\n1,Ann\n2,Bob\n", "line 1: .* or line 2", 0),
        ("Guests\n\nname\nAnn\nBob\n", "line 1: .* or line 3", 0),
        ("```csv\nname\nAnn\n```\n", "line 1: .*Markdown fence", 0),
        ("id,name,id\n1,a,2\n", "line 1: two columns are named 'id'", 0),
        ("id,,name\n1,,a\n2,x,b\n", "line 3: column 2 has 'x', but no name", 1),
        ('id,name\r\n1,"a\r\nb"\r\n2,b,c\r\n', "line 4: the row has 3 fields.*quotes", 1),
        ("id,name,note\n1,a,\n2,Lee, Ann,\n", "line 3: the row has 4 fields", 1),
        ("id,name\r1,a\r2\r", "line 3: the row has 1 field, and the header on line 1 has 2", 1),
        ('id,name\n1,a\n2,"b\n3,c\n', "line 3: a quote is never closed", 1),
        ('id,name\n1,"a \\"b\\""\n', "line 2: text follows a closing quote", 0),
        ("id,name\n1,a\n\ufeffid,name\n2,b\n", "line 3: the row repeats the header", 1),
        (b"id,name\n1,a\n2,Ren\xe9\n", "line 3: .*not UTF-8.*--encoding", 1),
        ("id,name\n1,a\n2,b".encode("utf-16")[:-1], "line 3: .*ends inside a character", 0),
        ("a," * 16384 + "a\n", "line 1: .*16,384 fields", 0),
    ]):
        result = broker.cli("push", queue, "--format", "csv", input=content, status=3)
        assert re.search("standard input, " + message, result.stderr), content
        assert len(records(connection, queue)) == stored


def test_options_that_cannot_apply_are_refused(broker, tmp_path):
    for options, status, message in [
        (["--separator", ";"], 2, "need --format csv"),
        (["-f", "csv", "--separator", ";;"], 2, "one ASCII character"),
        (["-f", "csv", "--header-line", 2], 3, "line 2: there is no header"),
        (["-f", "csv", "--header-line", 9], 3, "line 9: there is no header"),
    ]:
        assert message in broker.cli("push", "q", *options, input="a\n\nb\n", status=status).stderr
    for form in ("csv", "json"):
        result = broker.cli("drain", "q", "--out", tmp_path / "out", "--format", form, status=2)
        assert f"'{form}' is not one of lines, jsonl" in result.stderr


def test_each_file_has_its_own_header_and_may_take_many_reads(broker, connection, tmp_path):
    rows = [[str(number), "line\n" * (number % 50)] for number in range(10_000)]
    (tmp_path / "a").write_text(saved([["n", "text"], *rows], delimiter=";"))
    (tmp_path / "b").write_text("name,id\nAnn,1\nBob,2\n")
    broker.cli("push", "q", tmp_path / "a", tmp_path / "b", "--format", "csv")
    assert objects_in(connection, "q") == [{"n": n, "text": text} for n, text in rows] + TWO


def test_an_element_keeps_its_text_on_one_line(broker, connection):
    large = json.dumps({"text": "é" * 300_000})
    content = ('[\r\n  {\r\n    "n": 123456789012345678901234,\r\n\t"s": " \\n "\r\n  } ,'
               f'"\\u00e9",[1.0, 1e999],\n{large},null\n]\n')
    broker.cli("push", "q", "--format", "json", input=content.encode("utf-16"))
    assert records(connection, "q") == [b'{"n": 123456789012345678901234,"s": " \\n "}',
                                        b'"\\u00e9"', b"[1.0, 1e999]", large.encode(), b"null"]
    assert "0 records" in broker.cli("push", "q", "--format", "json", input=" [ ] ").stdout


def test_what_is_no_json_array_is_refused_with_its_place(broker, connection):
    for queue, (content, message, stored) in enumerate([
        ('{"items": [1]}', "line 1: .*an object.*--format jsonl", []),
        ("", "line 1: .*empty", []), ("id,name", r"line 1: .*must start with '\['", []),
        ("[1]\n[2]\n", "line 2: .*more follows the array", [b"1"]),
        ("[1,\n 23", "line 2: .*byte 4: it ends too soon", [b"1"]),
        ("[1, 02]", "line 1: .*byte 6: ',' or ']' expected", [b"1"]),
        ("[1,\n]", "line 2: .*a comma before a closing bracket", [b"1"]),
        ('[1, {\n"a":\n NaN}]', "line 3: .*byte 2: NaN", [b"1"]),
        (b'[1,\n"Ren\xe9"]', "line 2: .*not UTF-8.*--encoding", [b"1"]),
    ]):
        result = broker.cli("push", queue, "--format", "json", input=content, status=3)
        assert re.search("standard input, " + message, result.stderr), content
        assert records(connection, queue) == stored


def test_records_are_stored_while_the_input_is_still_open(broker, connection):
    for queue, options, start, rest in [
        ("json", [], b'[{"a": 1},\n tr', b"ue]"),
        ("csv", ["--separator", ",", "--header-line", 1], b'a,b\r\n1,2\r', b'\n3,"4"'),
    ]:
        process = broker.spawn("push", queue, "--format", queue, *options, stdin=subprocess.PIPE,
                               bufsize=0)
        process.stdin.write(start)
        wait_for_stats(connection, queue, records=1)
        process.stdin.write(rest)
        assert process.finish().returncode == 0
        assert len(records(connection, queue)) == 2


def test_a_bad_row_from_a_pipe_is_saved_with_what_follows_it(broker):
    result = broker.cli("push", "q", "--format", "csv", input="a,b\n1,2\n3\n4,5\n", status=3)
    path = Path(re.search(r"saved in (\S+)", result.stderr)[1])
    assert path.read_text() == "3\n4,5\n"
    path.unlink()


def test_lines_that_are_plainly_csv_or_an_array_get_a_note(broker, connection, tmp_path):
    for name, content, options, form in [
        ("export", saved(TABLE), [], "csv"), ("a.CSV", "name\nAnn\n", [], "csv"),
        ("export", json.dumps(TWO, indent=1), [], "json"), ("export", json.dumps(TWO), [], "json"),
        ("a.csv", saved(TABLE), ["--format", "lines"], None),
        ("jobs", '["resize", 3]\n', [], None), ("jobs", "[1,2]\n[3,4]\n[5,6]\n", [], None),
        ("jobs", '{"a":"x","b":1}\n' * 3, [], None),
        ("log", "[12:00] up\n[12:01] down\n", [], None),
        ("log", "2024-01-02 10:00:00,123 INFO up\n" * 3, [], None),
        ("log", "INFO up, pid 1\nINFO port, 80\nINFO port, 81\n", [], None),
        ("pairs", "resize,cat.png\nresize,dog.png\ncrop,owl.png\n", [], None),
    ]:
        (tmp_path / name).write_text(content)
        result = broker.cli("push", "q", tmp_path / name, *options)
        assert f"use --format {form}" in result.stderr if form else result.stderr == "", content
    assert records(connection, "q")[0] == b"id,name,note"
