"""From a path to text: size limits, byte-order marks, code pages and line ends."""

import codecs
import re
import unicodedata
import warnings
from dataclasses import dataclass
from pathlib import Path

from devcg_env.errors import InputError, InputWarning

MEGABYTE = 1_000_000
MAX_SETTINGS_BYTES = 10 * MEGABYTE

BACKSLASH_HINT = "In a path, use forward slashes: inside double quotes a backslash starts an escape."
SAVE_AS_UTF8 = "Save the file as UTF-8."

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gbk", "cp949", "cp950"]
_SAMPLE_BYTES = 4096


@dataclass(frozen=True)
class Decoded:
    """`guess` is the code page that was assumed, where neither the file nor the user named one."""

    text: str
    guess: str | None = None


def read_text(path: Path) -> str:
    """The text of a scenario, suite or profile file, with Unix line ends."""
    decoded = read_settings(path)
    warn_if_guessed(path, decoded)
    return decoded.text


def read_settings(path: Path) -> Decoded:
    return decode(read_bytes(path, MAX_SETTINGS_BYTES), path)


def warn_if_guessed(path: Path, decoded: Decoded) -> None:
    if decoded.guess is None:
        return
    for number, line in enumerate(decoded.text.split("\n"), start=1):
        if not line.isascii() and not line.lstrip().startswith("#"):
            warnings.warn(
                f"{path} is not UTF-8. It was read as {decoded.guess}, which makes line {number} "
                f"{line.strip()[:80]!r}. {SAVE_AS_UTF8}",
                InputWarning,
                stacklevel=3,
            )
            return


def read_bytes(path: Path, limit: int) -> bytes:
    path = Path(path)
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder, not a file.")
        with path.open("rb") as stream:
            # A pipe reports a size of 0, so the read is capped as well.
            data = None if path.stat().st_size > limit else stream.read(limit + 1)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        if re.search(r"[\x00-\x1f]", str(path)):
            raise InputError(f"Cannot read {str(path)!r}. {BACKSLASH_HINT}") from None
        reason = "no such file" if isinstance(error, FileNotFoundError) else getattr(error, "strerror", error)
        raise InputError(f"Cannot read {path}: {reason}.") from None
    if data is None or len(data) > limit:
        raise InputError(f"{path} is larger than the limit of {limit // MEGABYTE} MB for this kind of file.")
    return data


def decode(data: bytes, path: Path, encoding: str | None = None, remedy: str = SAVE_AS_UTF8) -> Decoded:
    """A byte-order mark outranks `encoding`, which outranks detection."""
    guess = None
    if data.startswith(codecs.BOM_UTF8):
        data, encoding = data.removeprefix(codecs.BOM_UTF8), None
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    encoding = encoding or _unmarked_utf16(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding or "utf-8", "replace").count("\n") + 1
        guessed = None if encoding else _guess(data)
        if guessed is None:
            raise InputError(f"{path}, line {line}: not {encoding or 'readable'} text. {remedy}") from None
        text, guess = guessed.text, guessed.guess
    except (LookupError, UnicodeError):
        raise InputError(f"{path}: unknown encoding {encoding!r}. Examples: utf-8, cp1252, gbk.") from None
    if len(re.findall(r"[\x01-\x08\x0e-\x19]", text[:_SAMPLE_BYTES])) > 4:
        raise InputError(f"{path} is not a text file.")
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\x00", "").replace("\ufeff", "")
    # DOS programs end a file with Ctrl-Z.
    return Decoded(unicodedata.normalize("NFC", text.removesuffix("\x1a")), guess)


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = data[0:_SAMPLE_BYTES:2], data[1:_SAMPLE_BYTES:2]
    for name, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return name
    return None


def _guess(data: bytes) -> Decoded | None:
    escaped = data.decode("utf-8", "surrogateescape")
    stray_bytes = len(escaped) - len(escaped.encode("utf-8", "ignore").decode())
    valid_letters = len(escaped) - len(escaped.encode("ascii", "ignore")) - stray_bytes
    if valid_letters >= stray_bytes:
        text = re.sub("[\udc80-\udcff]", lambda m: _as_cp1252(m[0]), escaped)
        return Decoded(text, "UTF-8 with some cp1252 bytes")
    for code_page in _likely_code_pages(data):
        try:
            return Decoded(data.decode(code_page), code_page)
        except UnicodeDecodeError:
            continue
    return None


def _as_cp1252(escaped_byte: str) -> str:
    return escaped_byte.encode("utf-8", "surrogateescape").decode("cp1252", "replace")


def _likely_code_pages(data: bytes) -> list[str]:
    # Statistics fail on a few accents among digits. Other scripts show as runs of high bytes.
    if not re.search(rb"[\x80-\xff]{3}", data):
        return _CODE_PAGES
    from charset_normalizer import from_bytes

    words = (word for word in re.split(rb"[\x00-\x3f]+", data[: 256 * _SAMPLE_BYTES]) if not word.isascii())
    sample = b" ".join(dict.fromkeys(words))
    return [match.encoding for match in from_bytes(sample, cp_isolation=_CODE_PAGES)] + _CODE_PAGES
