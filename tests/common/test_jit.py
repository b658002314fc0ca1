"""The cache of compiled code, and atomic writes."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import tsgctrl as tsg
from tsgctrl.common.atomic import replacing


@pytest.fixture
def package(tmp_path):
    """A copy of the base layer, with a kernel in one file and its helper in another."""
    root = tmp_path / "copy"
    shutil.copytree(
        Path(tsg.__file__).parent / "common", root / "common", ignore=shutil.ignore_patterns("__pycache__")
    )
    (root / "__init__.py").touch()
    (root / "part.py").write_text("from .common.jit import inline\n@inline\ndef part(x):\n    return x + 1\n")
    (root / "whole.py").write_text(
        "from .common.jit import kernel\nfrom .part import part\n"
        "@kernel('it')\ndef whole(x):\n    return 2 * part(x)\n"
    )
    return root.rename(tmp_path / "copied")


def call(package, **environment):
    inherited = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    command = [sys.executable, "-B", "-c", "from copied.whole import whole; print(whole(1))"]
    done = subprocess.run(
        command, cwd=package.parent, env=inherited | environment, capture_output=True, text=True, check=True
    )
    return int(done.stdout), "compiling it" in done.stderr


def test_the_cache_is_used_until_a_helper_in_another_file_changes(package):
    assert [call(package), call(package)] == [(4, True), (4, False)]
    (package / "part.py").write_text((package / "part.py").read_text().replace("x + 1", "x + 2"))
    assert call(package) == (6, True)


def test_with_nowhere_to_write_it_compiles_in_memory(package):
    (package / "__pycache__").touch()  # A file in the folder's place stops even root.
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(package / "__pycache__"))
    assert [call(package, **nowhere), call(package, **nowhere)] == [(4, True), (4, True)]


def test_a_failed_write_leaves_the_old_file_and_no_scratch(tmp_path):
    (tmp_path / "kept.txt").write_text("old")
    with pytest.raises(ZeroDivisionError), replacing(tmp_path / "kept.txt") as scratch:
        scratch.write_text("new")
        raise ZeroDivisionError
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("kept.txt", "old")]


def cached_files(package, pattern="*.nb[ic]"):
    return sorted((package / "__pycache__").glob(pattern))


def test_an_upgrade_that_renames_a_table_does_not_trip_over_the_old_cache(package):
    source = (
        "from typing import NamedTuple\nfrom .common.jit import kernel\nclass Old(NamedTuple):\n    x: int\n"
        "@kernel('it')\ndef twice(table):\n    return 2 * table.x\ndef whole(x):\n    return twice(Old(x))\n"
    )
    (package / "whole.py").write_text(source)
    assert call(package) == (2, True)
    before = cached_files(package)
    (package / "whole.py").write_text(source.replace("Old", "New"))
    assert [call(package), call(package)] == [(2, True), (2, False)]
    assert len(cached_files(package)) == len(before) and not set(before) & set(cached_files(package))


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_damaged_entry_is_compiled_again(package, pattern):
    call(package)
    cached_files(package, pattern)[0].write_bytes(b"")
    assert [call(package), call(package)] == [(4, True), (4, False)]


def test_a_full_disk_neither_stops_the_run_nor_leaves_old_code_in_use(package):
    """The index is written, and then there is no space for the machine code that it points to."""
    assert call(package) == (4, True)
    (package / "part.py").write_text((package / "part.py").read_text().replace("x + 1", "x + 2"))
    (package / "__init__.py").write_text(
        "import errno, os\nfrom numba.core import caching\n"
        "def full(*arguments):\n    raise OSError(errno.ENOSPC, 'No space left on device')\n"
        "if os.environ.get('DISK_IS_FULL'):\n    caching.IndexDataCacheFile._save_data = full\n"
    )
    assert call(package, DISK_IS_FULL="1") == (6, True)
    assert not cached_files(package, "*.nbc")
    assert call(package) == (6, True)
