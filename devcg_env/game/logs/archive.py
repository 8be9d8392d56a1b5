"""A log as an `.npz` file: plain arrays by name, so that opening one runs no code."""

import math
import os
import stat
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.lib import format as npy

from devcg_env.core import Array, InputError, replacing, require_memory

LOG_FILE = "log.npz"  # in a folder
# What zipfile and NumPy raise for a file that is damaged, encrypted or packed in a way that they lack.
_UNREADABLE = (zipfile.BadZipFile, zlib.error, EOFError, ValueError, RuntimeError, TokenError, SyntaxError)


def write_archive(path: str | os.PathLike[str], log: Mapping[str, Any]) -> None:
    if Path(path).is_dir():
        raise InputError(f"{path} is a folder. Name a file, such as {Path(path) / LOG_FILE}.")
    with replacing(Path(path)) as draft, draft.open("wb") as file:  # Given a name, NumPy adds a suffix.
        np.savez(file, **log)


def _read_array(archive: zipfile.ZipFile, entry: zipfile.ZipInfo, key: str) -> Array:
    with archive.open(entry) as file:
        is_first_version = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0)(file)
        if dtype.hasobject:
            raise InputError(f"{key} holds Python objects, which could run code. Save it as a plain array.")
        # NumPy sets aside what the header asks for, before it reads anything.
        if math.prod(shape) * dtype.itemsize > entry.file_size:
            raise InputError(f"{key} is cut short: it holds too little for its shape, {shape}.")
        file.seek(0)
        return npy.read_array(file, allow_pickle=False)


def read_archive(path: Path) -> dict[str, Array]:
    arrays, part = {}, "It"
    try:
        if not stat.S_ISREG(path.stat().st_mode):  # Opening a pipe could wait for ever.
            raise InputError("It is not a regular file.")
        if path.suffix != ".npz" and not zipfile.is_zipfile(path):
            raise InputError("It is not an .npz file. Write the log with numpy.savez(path, **log).")
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(entry.file_size for entry in archive.infolist())
            require_memory(1.5 * unpacked, "Reading it", "Keep only the steps of the filter's window.")
            for entry in archive.infolist():
                part = entry.filename.removesuffix(".npy")
                if part in arrays:
                    raise InputError(f"It holds {part} twice.")
                arrays[part] = _read_array(archive, entry, part)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"It cannot be read: {error.strerror or error}.") from None
    except _UNREADABLE as error:
        raise InputError(f"{part} is damaged, or is not what numpy.savez writes ({error}).") from None
    return arrays
