import lzma
from pathlib import Path

import pytest


def unpacked(version, folder):
    for path in (Path(__file__).parent / version).iterdir():
        content = path.read_bytes()
        plain = lzma.decompress(content) if path.suffix == ".xz" else content
        (folder / path.name.removesuffix(".xz")).write_bytes(plain)
    return folder


@pytest.fixture
def v1(tmp_path):
    """A scratch copy of what the first release, 9e8d0d5, stored."""
    return unpacked("v1", tmp_path)


@pytest.fixture
def v2(tmp_path):
    """The same for the second release, 8372186."""
    return unpacked("v2", tmp_path)


@pytest.fixture
def v3(tmp_path):
    """The same for the third release, f381123."""
    return unpacked("v3", tmp_path)


@pytest.fixture
def v4(tmp_path):
    """The same for the fourth release, 2ef34ce."""
    return unpacked("v4", tmp_path)


@pytest.fixture(params=["v3", "v4"])
def since_v3(request, tmp_path):
    """The same for each release from the third on."""
    return unpacked(request.param, tmp_path)


@pytest.fixture(params=["v2", "v3", "v4"])
def since_v2(request, tmp_path):
    """The same for each release from the second on."""
    return unpacked(request.param, tmp_path)


@pytest.fixture(params=["v1", "v2", "v3", "v4"])
def saved(request, tmp_path):
    """The same for each version of the formats that have more than one."""
    return unpacked(request.param, tmp_path)
