"""A build that the tests reuse is never a stale one."""

import subprocess

import pytest

from tests.support.compilers import toolchain_or_skip
from tests.support.reuse import Reuse


@pytest.mark.parametrize("changed", [None, "source", "header", "flag"])
def test_a_build_is_kept_apart_from_one_with_any_other_input(tmp_path, changed):
    reuse, statuses = Reuse(tmp_path / "kept"), []
    for name in ("first", "second"):
        source, header, flag = (int(name == "second" and changed == part) for part in ("source", "header", "flag"))
        (folder := tmp_path / name).mkdir()
        (folder / "main.c").write_text(f'#include "main.h"\nint main(void) {{ return {source} + HEADER + FLAG; }}\n')
        (folder / "main.h").write_text(f"#define HEADER {header}\n")
        reuse.build(toolchain_or_skip("host"), [folder / "main.c"], folder / "main.exe", flags=[f"-DFLAG={flag}"])
        statuses.append(subprocess.run([folder / "main.exe"]).returncode)
    assert statuses == [0, 1 if changed else 0]
    assert len(list(tmp_path.glob("kept/*"))) <= (2 if changed else 1)
