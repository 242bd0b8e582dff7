import csv
import json
import re
import subprocess

import pytest

from tests.support.cli import error_line, run


def test_the_demo_needs_nothing_and_leaves_results_that_add_up(tmp_path):
    done = run("demo", "--json", cwd=tmp_path, stdin=subprocess.DEVNULL)
    assert done.returncode == 0, done.stderr
    summary, out = json.loads(done.stdout), tmp_path / "bessbot-demo"
    with (out / "trades.csv").open() as file:
        cash_eur = sum(
            float(row["quantity_mw"])
            * float(row["price_eur_mwh"])
            * int(row["minutes"])
            / 60
            * (1 if row["side"] == "sell" else -1)
            for row in csv.DictReader(file)
        )
    assert summary["synthetic"]
    assert summary["cash_eur"] == pytest.approx(cash_eur)
    assert summary["reward_eur"] > 0
    assert re.search(r"Live page: http://127\.0\.0\.1:\d+/", done.stderr)
    assert "synthetic" in (out / "report.html").read_text().lower()


def test_a_bad_speed_or_folder_is_one_line(tmp_path):
    (tmp_path / "file").touch()
    assert "--speed" in error_line("demo", "--speed", "0", cwd=tmp_path)
    assert "cannot write" in error_line("demo", "--out", tmp_path / "file/out")
