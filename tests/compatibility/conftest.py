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
def v5(tmp_path):
    """The same for the fifth release, b6dfef8."""
    return unpacked("v5", tmp_path)


def since(first):
    """A fixture with the same for each release from this one on."""

    @pytest.fixture(params=[f"v{release}" for release in range(first, 6)])
    def fixture(request, tmp_path):
        return unpacked(request.param, tmp_path)

    return fixture


saved, since_v2, since_v3, since_v4 = map(since, (1, 2, 3, 4))
