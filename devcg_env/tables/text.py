"""From a path to text: size limits, byte-order marks, code pages and line ends."""

import codecs
import re
import unicodedata
import warnings
from dataclasses import dataclass
from pathlib import Path

from devcg_env.core import MAX_SETTINGS_BYTES, MEGABYTE, InputError, InputWarning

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
_ESCAPED_AS_CP1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_SAMPLE_BYTES = 4096
_MOST_ACCENTS = 30  # on one letter, as in Unicode's stream-safe text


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


def read_settings(path: Path, limit: int = MAX_SETTINGS_BYTES) -> Decoded:
    return decode(read_bytes(path, limit), path)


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
    return Decoded(_composed(text.removesuffix("\x1a"), path), guess)


def _composed(text: str, path: Path) -> str:
    """Normalising sorts each run of accents, in a time that grows with the square of its length."""
    if unicodedata.is_normalized("NFC", text):
        return text
    accents = "".join(
        each for each in set(text) if unicodedata.combining(unicodedata.normalize("NFD", each)[0])
    )
    if accents and re.search(f"[{accents}]{{{_MOST_ACCENTS + 1}}}", text):
        raise InputError(f"{path} is not a text file: a letter has more than {_MOST_ACCENTS} accents.")
    return unicodedata.normalize("NFC", text)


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
        return Decoded(escaped.translate(_ESCAPED_AS_CP1252), "UTF-8 with some cp1252 bytes")
    for code_page in _likely_code_pages(data):
        try:
            return Decoded(data.decode(code_page), code_page)
        except UnicodeDecodeError:
            continue
    return None


def _likely_code_pages(data: bytes) -> list[str]:
    # Statistics fail on a few accents among digits. Other scripts show as runs of high bytes.
    if not re.search(rb"[\x80-\xff]{3}", data):
        return _CODE_PAGES
    from charset_normalizer import from_bytes

    words = (word for word in re.split(rb"[\x00-\x3f]+", data[: 256 * _SAMPLE_BYTES]) if not word.isascii())
    sample = b" ".join(dict.fromkeys(words))
    return [match.encoding for match in from_bytes(sample, cp_isolation=_CODE_PAGES)] + _CODE_PAGES
