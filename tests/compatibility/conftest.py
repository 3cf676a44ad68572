import lzma
from pathlib import Path

import pytest


@pytest.fixture
def v1(tmp_path):
    """A scratch copy of what the first release, 9e8d0d5, stored."""
    for path in (Path(__file__).parent / "v1").iterdir():
        content = path.read_bytes()
        unpacked = lzma.decompress(content) if path.suffix == ".xz" else content
        (tmp_path / path.name.removesuffix(".xz")).write_bytes(unpacked)
    return tmp_path
