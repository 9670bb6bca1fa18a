"""The study's two data files, pinned by SHA-256 and kept in the user's cache."""

import hashlib
import logging
import os
import sys
import time
from pathlib import Path

from pdedsa.errors import InputError, Placeholder, option
from pdedsa.files import check_writable, write_atomic

# Cases: Ohio Department of Health. Doses: US CDC. Both as the paper's authors published them.
SOURCE = (
    "https://raw.githubusercontent.com/klauscj68/PDE-Vax/4dca117f9bcc3166aa64658fd212584fec0f0ef0"
)
CASES_FILE, DOSES_FILE = "ODH_0119.csv", "VaxCdcJan.csv"
SHA256 = {
    CASES_FILE: "35ed6dcd5ad24cfc5191d6f8c6ae2873e3ca9d18aa1785b578e21f1a67e05085",
    DOSES_FILE: "949f767900de516262190437ea1ee3d0ce1876dff8e3c90930522e08b43ef2e0",
}
TIMEOUT_SECONDS = 20.0
MOST_BYTES = 1_000_000  # each file is under 100 kB

logger = logging.getLogger(__name__)


def cache_folder() -> Path:
    """Where the files are kept: under XDG_CACHE_HOME, or else the system's usual place."""
    named = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    if named and os.path.isabs(named):
        return Path(named, "pdedsa", "ohio")
    usual = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
    return Path(os.path.expanduser(usual), "pdedsa", "ohio")


def is_pinned(path: Path) -> bool:
    """Whether `path` holds, byte for byte, the study's file of that name."""
    try:
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest() == SHA256[path.name]
    except OSError:
        return False


def fetch() -> Path:
    """The cache folder, after downloading each file that it lacks or holds damaged."""
    folder = cache_folder()
    for name, expected in SHA256.items():
        if is_pinned(folder / name):
            continue
        check_writable(folder)
        logger.info("Downloading %s to %s", name, folder)
        content = _download(f"{SOURCE}/{name}")
        found = hashlib.sha256(content).hexdigest()
        if found != expected:
            raise InputError(
                f"The download of {name} is not the study's file: its SHA-256 is {found}, not "
                f"{expected}. It was not kept. {_by_hand()}"
            )
        write_atomic(folder / name, content)
    return folder


def _download(url: str) -> bytes:
    import http.client
    import urllib.error
    import urllib.request

    content, deadline = b"", time.monotonic() + 3 * TIMEOUT_SECONDS
    try:
        with urllib.request.urlopen(url, timeout=TIMEOUT_SECONDS) as response:
            while len(content) <= MOST_BYTES and (piece := response.read1(2**16)):
                content += piece
                if time.monotonic() > deadline:
                    raise TimeoutError("the server is too slow")
    except (OSError, http.client.HTTPException) as error:
        if isinstance(error, urllib.error.HTTPError):
            error.close()
        cause = getattr(error, "reason", None) or error
        raise InputError(f"Can't download {url} ({cause}). Are you offline? {_by_hand()}") from None
    return content


def _by_hand() -> str:
    return (
        f"Save {' and '.join(f'{SOURCE}/{name}' for name in SHA256)} in one folder, from any "
        "computer that can reach them, and pass that folder as "
        f"{option('data', Placeholder('DIR'))}."
    )
