"""Read a page without a browser."""

import io
import re
from base64 import b64decode
from html import unescape
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote_to_bytes

import soundfile

HOSTILE = '<img src=x onerror=alert(1)> & "Zoë\'s" {{title}} #1%41'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.path, self.tags, self.text = Path(path), [], ""
        self.source = self.path.read_text("utf-8")
        self.feed(re.sub(r"<(style|script)>.*?</\1>", "", self.source, flags=re.DOTALL))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    def values(self, tag, attribute):
        return [own[attribute] for name, own in self.tags if name == tag]

    def marks(self):
        """Return the text of each mark on the timeline."""
        return list(map(unescape, re.findall(r"<rect[^>]*><title>([^<]*)", self.source)))

    def links(self):
        return [unquote_to_bytes(link) for link in self.values("a", "href")]

    def moment(self, words):
        """Return the start of the first clip with these words, and its sounds at 24 kHz."""
        sections = self.source.split('<section class="moment"')[1:]
        section = next(section for section in sections if words in section.split("</h3>")[0])
        files = (io.BytesIO(b64decode(text)) for text in re.findall('base64,([^"]*)', section))
        return float(re.search(r"from ([\d.]+) s", section)[1]), [
            soundfile.read(f)[0] for f in files
        ]
