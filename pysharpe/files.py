"""Writing a file whole or not at all."""

import contextlib
import os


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
