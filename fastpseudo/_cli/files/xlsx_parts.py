"""The XML parts of a workbook, changed where openpyxl would refuse them or lose something."""

import io
import re
import zipfile
from collections.abc import Callable
from typing import Any

ESCAPE = "_x([0-9A-Fa-f]{4})_"
STRICT = b"http://purl.oclc.org/ooxml/"


def readable(content: bytes) -> bytes:
    """With the usual names for Strict Open XML's namespaces, and with every escape left for `unescaped`."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    if STRICT in archive.read("xl/workbook.xml"):
        content = _rewritten(content, lambda name, part: _transitional(part))
    shared = [name for name in archive.namelist() if name.lower().endswith("sharedstrings.xml")]
    if any(b"x005F_" in archive.read(name) for name in shared):
        content = _rewritten(content, lambda name, part: _with_escapes_kept(part) if name in shared else part)
    return content


def without_styles(content: bytes) -> bytes:
    """In which a date is the number that was saved."""
    return _rewritten(content, lambda name, part: None if name == "xl/styles.xml" else part)


def unescaped(value: Any) -> Any:
    """Excel saves a carriage return as _x000D_, and the underscore of text that looks like that as _x005F_."""
    if not isinstance(value, str) or "_x" not in value:
        return value
    units = re.sub(ESCAPE, lambda found: chr(int(found[1], 16)), value)
    return units.encode("utf-16", "surrogatepass").decode("utf-16", "replace")  # two escapes can be one character


def _transitional(part: bytes) -> bytes:
    return re.sub(rb"(?<=[\"'])" + re.escape(STRICT) + rb"(\w+)/", rb"http://schemas.openxmlformats.org/\1/2006/", part)


def _with_escapes_kept(part: bytes) -> bytes:
    """openpyxl deletes every x005F_ from shared text, so they are spelt in other ways."""
    return re.sub(f"{ESCAPE}|x(?=005F_)".encode(), lambda found: found[0].lower() if found[1] else b"_x0078_", part)


def _rewritten(content: bytes, change: Callable[[str, bytes], bytes | None]) -> bytes:
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(result, "w") as new:
        for name in old.namelist():
            if (part := change(name, old.read(name))) is not None:
                new.writestr(name, part)
    return result.getvalue()
