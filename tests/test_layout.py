import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
OURS = {"bot", "feeds", "native_dp", "tests", "benchmarks"}


def imported_packages(package):
    for path in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path}: the compile cache follows absolute imports only"
                yield node.module.split(".")[0]
            elif isinstance(node, ast.Import):
                yield from (alias.name.split(".")[0] for alias in node.names)


@pytest.mark.parametrize(
    ("package", "allowed"),
    [("native_dp", {"native_dp"}), ("feeds", {"feeds"}), ("bot", {"bot", "feeds", "native_dp"})],
)
def test_imports_run_one_way(package, allowed):
    assert set(imported_packages(package)) & OURS == allowed


def test_a_backtest_imports_nothing_heavy():
    code = "import sys, bot.cli.main, bot.api, bot.strategies.dp; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"polars", "highspy", "dask", "plotly", "aiohttp", "scipy.optimize"} & set(loaded)


def test_both_copies_of_the_compile_helper_are_the_same():
    assert (ROOT / "feeds/jit.py").read_text() == (ROOT / "native_dp/jit.py").read_text()


@pytest.mark.parametrize("cache", ["cache", "blocked/cache"])
def test_a_change_to_a_callee_in_another_file_reaches_a_cached_caller(tmp_path, cache):
    package = tmp_path / "feeds"
    package.mkdir()
    (tmp_path / "blocked").write_text("a file, so that no cache can be made under it")
    (package / "__init__.py").touch()
    (package / "jit.py").write_text((ROOT / "feeds/jit.py").read_text())
    (package / "caller.py").write_text(
        "from feeds.jit import entry\nfrom feeds.callee import inner\n"
        "@entry\ndef outer():\n    return inner()\n"
    )
    for value in (1, 20):
        (package / "callee.py").write_text(
            f"from feeds.jit import kernel\n@kernel\ndef inner():\n    return {value}\n"
        )
        command = [sys.executable, "-B", "-c", "from feeds.caller import outer; print(outer())"]
        environment = {"XDG_CACHE_HOME": str(tmp_path / cache)}
        assert int(subprocess.check_output(command, cwd=tmp_path, env=environment)) == value
    assert not list(package.rglob("*.nb*"))
