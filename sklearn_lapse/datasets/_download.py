"""Downloading a small file whose checksum is known.

scikit-learn's `fetch_file` has no timeout, and does not retry a dropped connection.
"""

import hashlib
import time
from http.client import HTTPException, IncompleteRead
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import urlopen

from .._files import replace_file
from .._inputs import check_number

_MAX_BYTES = 1 << 26
_PASSING_CLIENT_ERRORS = (408, 429)


def download(
    url: str, path: Path, sha256: str, n_retries: int, delay: float, timeout: float
) -> None:
    """Save the file, whole or not at all. Raise an OSError or an HTTPException."""
    check_number(n_retries, "n_retries", 0, integer=True)
    check_number(delay, "delay", 0)
    check_number(timeout, "timeout", 0, closed=False)
    for retries_left in range(n_retries, -1, -1):
        try:
            content = _read(url, timeout)
            break
        except (OSError, HTTPException) as error:
            if not retries_left or _is_final(error):
                raise
            time.sleep(delay)
    if (found := hashlib.sha256(content).hexdigest()) != sha256:
        raise OSError(f"The SHA256 checksum of {url}, {found}, differs from {sha256}")
    replace_file(path, content)


def _read(url: str, timeout: float) -> bytes:
    content, deadline = b"", time.monotonic() + timeout
    with urlopen(url, timeout=timeout) as response:
        while len(content) < _MAX_BYTES and (chunk := response.read1(1 << 20)):
            content += chunk
            if time.monotonic() > deadline:  # a trickle never times the socket out
                raise TimeoutError(f"It took more than {timeout:g} s")
        if len(content) < min(
            int(response.headers.get("Content-Length", 0)), _MAX_BYTES
        ):
            raise IncompleteRead(content)
    return content


def _is_final(error: Exception) -> bool:
    if not isinstance(error, HTTPError):
        return False
    error.close()
    return error.code < 500 and error.code not in _PASSING_CLIENT_ERRORS
