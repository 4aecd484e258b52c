"""Jobs and outcomes as bytes, so that they reach another process whatever an executor does to pickling."""

from __future__ import annotations

import io
import pickle
from typing import Any

READY = b"pysharpe worker ready\n"  # ends whatever a worker prints as it starts


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """Dask has every exception pickled with its traceback and causes, which may be too deep or not pickle."""
        return value.__reduce__() if isinstance(value, BaseException) else NotImplemented


def packed(value: tuple[Any, ...]) -> bytes:
    """Pickle recurses into what it has not yet seen, so a syntax tree is given to it from the leaves up."""
    parts: list[Any] = []
    seen: set[int] = set()
    pending: list[tuple[Any, bool]] = [(value, False)]
    while pending:
        part, opened = pending.pop()
        if opened:
            parts.append(part)
        elif id(part) not in seen:
            seen.add(id(part))
            pending.append((part, True))
            children = part.values() if isinstance(part, dict) else part
            pending += [(child, False) for child in children if isinstance(child, (tuple, list, dict))]
    _Pickler(data := io.BytesIO(), pickle.HIGHEST_PROTOCOL).dump(parts)
    return data.getvalue()


def unpacked(data: bytes) -> Any:
    return pickle.loads(data)[-1]
