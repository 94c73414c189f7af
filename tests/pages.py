"""Reading a report back, with Python's own parser."""

from html.parser import HTMLParser


def tidy(text):
    return " ".join(text.split())


class Page(HTMLParser):
    """`tables` has each one's rows of cells under its caption, and `sections` each one's text under its heading."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.tables, self.sections = [], [], {}, {}
        self._texts, self._starts = [], {}
        self.feed(html)
        self.text = tidy("".join(self._texts))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes
        self._starts[tag] = len(self._texts)
        if tag == "tr":
            self._rows.append([])

    def handle_data(self, text):
        self._texts.append(text)

    def handle_endtag(self, tag):
        text = tidy("".join(self._texts[self._starts[tag] :]))
        if tag == "caption":
            self._rows = self.tables[text.partition(". ")[2]] = []
        elif tag in ("td", "th"):
            self._rows[-1].append(text)
        elif tag == "h2":
            self._heading = text
        elif tag == "section":
            self.sections[self._heading.partition(":")[0]] = text.removeprefix(self._heading).strip()

    def table(self, start):
        (rows,) = [rows for caption, rows in self.tables.items() if caption.startswith(start)]
        return rows
