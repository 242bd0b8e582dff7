import io
import json
import sys

import pytest

from bot.cli.main import main

LINE = (
    b'{"soc_mwh": 0, "products": [{"start": "2021-02-01T02:00:00Z", "minutes": 60,'
    b' "position_mw": 0, "bids": [], "asks": [[20.0, 1.0]]}, {"start": "2021-02-01T03:00:00Z",'
    b' "minutes": 60, "position_mw": 0, "bids": [[80.0, 5.0]], "asks": []}]}'
)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    def run(content, *arguments):
        monkeypatch.chdir(tmp_path)
        (tmp_path / "books.jsonl").write_bytes(content)
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
        monkeypatch.setattr(sys, "argv", ["bessbot", "solve", *(arguments or ["books.jsonl"])])
        with pytest.raises(SystemExit) as ended:
            main()
        out, err = capsys.readouterr()
        objectives = [json.loads(line)["objective_eur"] for line in out.splitlines()]
        errors = [line for line in err.splitlines() if not line.startswith("Compiling")]
        return ended.value.code, objectives, errors

    return run


@pytest.mark.parametrize("file", ["books.jsonl", "-"])
def test_each_line_gets_one_answer_despite_a_bom_and_blank_lines(run, file):
    content = b"\xef\xbb\xbf" + LINE + b'\r\n \r\n{"products": []}\n\n' + LINE
    assert run(content, file, "--json") == (0, [44.229, 0, 44.229], [])


def test_settings_reach_the_solver(run):
    assert run(LINE, "-", "--set", "market.fee_eur_per_mwh=0") == (0, [44.4], [])


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (LINE[:-9], "not a whole JSON object"),
        (b"[]", "must be an object"),
        (b"\xff\xfe{\x00", "not UTF-8"),
        (b"[" * 100_000, "too deep"),
        (LINE.replace(b"20.0", b"NaN"), "finite"),
        (LINE.replace(b"20.0", b"9" * 5000), "too long"),
        (LINE.replace(b'"bids": []', b'"asks": []'), "'asks' appears twice"),
        (LINE.replace(b"products", b"pro\\nducts"), "unknown key"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_line_ends_the_run_with_its_number_and_cause(run, line, cause):
    code, objectives, (error,) = run(b"\n".join([LINE, b"", line, LINE]))
    assert (code, objectives) == (1, [44.229])
    assert error.startswith("error: books.jsonl:3: ")
    assert cause in error


def test_an_overlong_line_is_refused(run, monkeypatch):
    monkeypatch.setattr("bot.cli.solve._MAX_LINE_BYTES", 2**20)
    assert run(LINE * 5000)[2] == ["error: books.jsonl:1: longer than 1 MiB"]


def test_an_empty_or_missing_file_is_an_error(run):
    assert run(b"\n") == (1, [], ["error: books.jsonl: holds no book"])
    assert run(b"", "absent") == (1, [], ["error: absent: No such file or directory"])
