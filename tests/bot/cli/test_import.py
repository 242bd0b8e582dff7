import gzip
import os
import resource
import zipfile

import pytest

from feeds.sources import import_files
from tests.support.cli import error_line, run, run_json
from tests.support.order_files import EPEX_HEADER, epex, write


def test_import_reports_what_it_kept_and_dropped(tmp_path):
    rows = [epex(1, "A", 1, until=9), epex(2, "I", 2), epex(3, "A", 3, DeliveryArea="NL")]
    path = write(tmp_path / "orders.zip", rows)
    report = run_json("import", path, "--out", tmp_path / "store", "--area", "DE1")
    assert (report["kept"], report["events"], report["areas"]) == (1, 2, ["DE1"])
    assert report["dropped"] == {"iceberg": 1, "other area": 1}
    done = run("import", path, "--out", tmp_path / "other")
    assert "dropped: iceberg 1 " in " ".join(done.stdout.split())
    assert "different countries" in done.stderr


def cap_memory():
    resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))


def write_bomb(path, filler):
    if path.suffix == ".gz":
        path.write_bytes(gzip.compress(f"{EPEX_HEADER}\n".encode()) + gzip.compress(filler) * 2000)
    elif path.suffix == ".zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("orders.csv", filler * 32)
    else:
        path.write_text(f"{EPEX_HEADER}\n")
        os.truncate(path, 2**31)


@pytest.mark.parametrize(
    ("name", "filler", "cause"),
    [
        ("a.zip", b"\n", "unpacks to more than the limit"),
        ("a.gz", b"\n", "unpacks to more than the limit"),
        ("a.csv", b"", "line 2: longer than the limit"),
    ],
)
def test_a_bomb_is_refused_under_a_memory_cap_and_leaves_no_store(tmp_path, name, filler, cause):
    write_bomb(tmp_path / name, filler * 2**20)
    arguments = "import", tmp_path / name, "--out", tmp_path / "store"
    few_threads = os.environ | {"POLARS_MAX_THREADS": "2", "OPENBLAS_NUM_THREADS": "1"}
    assert cause in error_line(*arguments, preexec_fn=cap_memory, env=few_threads)
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_a_full_disk_gives_one_line_and_leaves_the_old_store_whole(tmp_path):
    store = tmp_path / "store"
    import_files(write(tmp_path / "a.csv", [epex(1, "A", 1)]), store)
    before = {path: path.read_bytes() for path in store.iterdir()}
    more = write(tmp_path / "b.csv", [epex(2, "A", 1, day=1)])

    def allow_no_manifest():
        resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500))

    assert "too large" in error_line("import", more, "--out", store, preexec_fn=allow_no_manifest)
    assert {path: path.read_bytes() for path in store.iterdir()} == before
