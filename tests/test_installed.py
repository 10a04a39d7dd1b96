"""The wheel is whole, and works from a folder that cannot be written to."""

import json
import os
import subprocess
import zipfile

import pytest
from hatchling.builders.wheel import WheelBuilder

import mmqbench as mmq
from tests.commands import COMMAND, ROOT
from tests.networks import two_queues


@pytest.fixture
def site(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site")
    return tmp_path / "site"


def test_the_wheel_has_every_file_of_the_package(site):
    def files(root):
        return {
            path.relative_to(root) for path in root.rglob("*") if path.is_file() and "__pycache__" not in path.parts
        }

    assert files(site / "mmqbench") == files(ROOT / "mmqbench")
    assert (site / "mmqbench/py.typed").exists()


@pytest.mark.parametrize("has_user_cache", [True, False])
def test_processes_compile_at_once_beside_a_read_only_package(site, tmp_path, has_user_cache):
    # A file in the place of each cache folder stops even root.
    for folder in [path.parent for path in site.rglob("__init__.py")]:
        (folder / "__pycache__").touch()
    cache = tmp_path / "cache"
    cache.mkdir() if has_user_cache else cache.touch()
    mmq.save(two_queues(horizon="inf"), tmp_path / "two.toml")
    env = os.environ | {
        "PYTHONPATH": str(site),
        "XDG_CACHE_HOME": str(cache),
        "HOME": str(cache),
        "NUMBA_CACHE_DIR": "",
    }
    options = {"cwd": tmp_path, "env": env, "text": True, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}

    def solve_at_once(count):
        processes = [subprocess.Popen([*COMMAND, "solve", "two.toml", "--json"], **options) for _ in range(count)]
        outputs = [process.communicate() for process in processes]
        assert [json.loads(output)["value"] for output, _ in outputs] == [112.5] * count
        return any("Compiling" in errors for _, errors in outputs)

    assert solve_at_once(2)
    assert solve_at_once(1) != has_user_cache
