"""The least that passes for a file, in formats that no library of the tests can write."""

import struct

PAGE = 4096
SAS_SIGNATURE = bytes(12) + bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")


def block(size, *fields):
    """Zeros, but for each (offset, struct format, values...)."""
    content = bytearray(size)
    for offset, layout, *values in fields:
        struct.pack_into(f"<{layout}", content, offset, *values)
    return bytes(content)


def sas7bdat(frame, formats=None, deleted=()):
    """Numeric columns, in the 32-bit layout: a header, a page of descriptions and a page of rows."""
    rows, columns = frame.shape
    text = bytearray(28)

    def stored(word):
        text.extend(word.encode().ljust(32))
        return 0, len(text) - 32, len(word)

    names = b"".join(struct.pack("<3H2x", *stored(name)) for name in frame)
    shown = [block(52, (0, "i", -1026), (34, "3H", *stored((formats or {}).get(name, "")))) for name in frame]
    places = b"".join(struct.pack("<II2xBx", 8 * j, 8, 1) for j in range(columns))

    def listing(signature, content):
        return struct.pack("<iH6x", signature, len(content) + 8) + content + bytes(8)

    descriptions = [
        block(480, (0, "I", 0xF7F7F7F7), (20, "3I", 8 * columns, rows, len(deleted)), (60, "I", rows)),
        block(12, (0, "2I", 0xF6F6F6F6, columns)),
        struct.pack("<iH", -3, len(text) - 8) + text[2:],
        listing(-1, names),
        listing(-4, places),
        *shown,
    ]
    fields, end = [(18, "2H", len(descriptions), len(descriptions))], PAGE
    for k, description in enumerate(descriptions):
        end -= len(description)
        fields += [(24 + 12 * k, "2I", end, len(description)), (end, f"{len(description)}s", description)]

    marks = sum(1 << (63 - row) for row in deleted).to_bytes(8, "big")
    data = frame.to_numpy("<f8").tobytes() + marks
    header = [(0, "32s", SAS_SIGNATURE), (37, "B", 1), (70, "B", 20), (196, "3I", 1024, PAGE, 2)]
    return (
        block(1024, *header, (216, "8s", b"9.0401M0"))
        + block(PAGE, *fields)
        + block(PAGE, (16, "2H", 0x180 if deleted else 0x100, rows), (24, f"{len(data)}s", data))
    )


def early_dta(frame, labels, version):
    """Numeric columns and their value labels, in Stata's format 108 or 110, as R's foreign package can write them."""
    width, end_of_notes = (9, bytes(3)) if version == 108 else (33, bytes(5))
    rows, columns = frame.shape

    def padded(texts, size):
        return b"".join(text.encode().ljust(size, b"\0") for text in texts)

    content = block(109, (0, "3BxHI", version, 2, 1, columns, rows)) + b"d" * columns + padded(frame, width)
    content += bytes(2 * columns + 2) + padded(["%9.0g"] * columns, 12)
    content += padded([name if name in labels else "" for name in frame], width) + bytes(81 * columns)
    content += end_of_notes + frame.to_numpy("<f8").tobytes()
    for name, texts in labels.items():
        count = len(texts)
        table = struct.pack(f"<{2 + 2 * count}i", count, 8 * count, *range(0, 8 * count, 8), *texts)
        table += padded(texts.values(), 8)
        content += struct.pack("<I", len(table)) + padded([name], width + 3) + table
    return content


def xls_sheet(frame, formats):
    """A worksheet of Excel 4, of numbers under a header, with a number format for each column."""

    def record(kind, content):
        return struct.pack("<2H", kind, len(content)) + content

    records = [record(0x409, struct.pack("<3H", 0, 0x10, 0)), record(0x42, struct.pack("<H", 1252))]
    records += [record(0x41E, struct.pack("<HB", 0, len(shown)) + shown.encode()) for shown in formats]
    records += [record(0x443, block(12, (1, "B", j))) for j in range(len(formats))]
    for j, name in enumerate(frame):
        records.append(record(0x204, struct.pack("<4H", 0, j, 0, len(name)) + name.encode()))
        records += [record(0x203, struct.pack("<3Hd", i + 1, j, j, value)) for i, value in enumerate(frame[name])]
    return b"".join(records) + record(0xA, b"")
