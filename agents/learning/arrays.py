"""Named arrays in an `.npz` file. It holds no pickle, so reading one runs no code."""

import hashlib
import zipfile
import zlib
from collections.abc import Iterable, Mapping
from typing import IO, Any

import numpy as np

from devcg_env.core import Array

# What reading a damaged or foreign file can raise.
UNREADABLE = (OSError, ValueError, LookupError, TypeError, EOFError, zipfile.BadZipFile, zlib.error)


def write_arrays(file: IO[bytes], arrays: Mapping[str, Any], format_version: int) -> None:
    """Entries that are None are left out."""
    present = {name: array for name, array in arrays.items() if array is not None}
    np.savez(file, format_version=format_version, **present)


def read_arrays(file: IO[bytes]) -> dict[str, Array]:
    return dict(np.load(file, allow_pickle=False))


def prefixed(prefix: str, arrays: Mapping[str, Any]) -> dict[str, Any]:
    return {f"{prefix}/{name}": array for name, array in arrays.items()}


def under(prefix: str, arrays: Mapping[str, Array]) -> dict[str, Array]:
    """The inverse of `prefixed`."""
    start = f"{prefix}/"
    return {name.removeprefix(start): array for name, array in arrays.items() if name.startswith(start)}


def digest_of(arrays: Iterable[Array]) -> str:
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()[:16]
