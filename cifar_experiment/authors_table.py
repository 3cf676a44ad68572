"""The paper's own result table. It has no licence, so it is fetched and never redistributed."""

import hashlib
import urllib.request
from pathlib import Path

from mmbo_tune.errors import InputError
from mmbo_tune.files import replacing

COMMIT = "f424946eb9ad64876ccac3f1ff35cbde921a3f1f"
URL = f"https://raw.githubusercontent.com/ysmei97/local_bo/{COMMIT}/bo_cifar10/2d_offline.xls"
SHA256 = "a9eef9d65cadd4228c7c3bab1004076069f8dd429122db992dad8f8bad90a9c1"
TIMEOUT_SECONDS, MOST_BYTES = 30, 10_000_000


def fetch(cache: Path, url: str = URL, sha256: str = SHA256) -> Path:
    """The table's path in ``cache``, downloaded unless a copy with the right checksum is there."""
    path = cache / "2d_offline.xls"
    if path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest() == sha256:
        return path
    try:
        with urllib.request.urlopen(url, timeout=TIMEOUT_SECONDS) as response:
            data = response.read(MOST_BYTES)
    except OSError as error:
        raise InputError(
            f"Could not download {url} ({error}). Give its path: --paper FILE."
        ) from error
    if hashlib.sha256(data).hexdigest() != sha256:
        raise InputError(f"The file at {url} does not have the expected SHA-256, and was not kept.")
    cache.mkdir(parents=True, exist_ok=True)
    with replacing(path) as scratch:
        scratch.write_bytes(data)
    return path
