"""Telling files apart, and writing one whole or not at all."""

import contextlib
import os
from collections.abc import Hashable

DECK_SUFFIXES = (".in", ".inp", ".sharpe", ".shp")


def identity(path: str | os.PathLike[str]) -> Hashable:
    """The same for all names of a file: through links, hard links, and a file system that ignores case."""
    with contextlib.suppress(OSError):
        if (status := os.stat(path)).st_ino:  # some network drives number every file 0
            return status.st_dev, status.st_ino
    return os.path.normcase(os.path.realpath(path))


def write_atomically(path: str | os.PathLike[str], data: bytes) -> None:
    if os.path.exists(path) and not os.path.isfile(path):  # such as /dev/stdout, which must not be replaced
        with open(path, "wb") as device:
            device.write(data)
        return
    folder, name = os.path.split(os.path.realpath(path))
    os.makedirs(folder, exist_ok=True)
    draft = os.path.join(folder, f".{name[:100]}.{os.urandom(6).hex()}.tmp")
    try:
        with open(draft, "xb") as file:
            file.write(data)
        os.replace(draft, os.path.join(folder, name))
    except BaseException:
        with contextlib.suppress(OSError):
            os.remove(draft)
        raise


def encoded(text: str) -> bytes:
    """Output is UTF-8 under any locale."""
    return text.encode(errors="backslashreplace")
