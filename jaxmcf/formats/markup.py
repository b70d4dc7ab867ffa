"""XML, parsed by defusedxml. Its events carry line numbers, which its trees lack."""

import itertools
import re
from collections.abc import Callable
from typing import Any

from jaxmcf.formats.text import Text

MAX_DEPTH = 16  # far beyond that of any network; a reader's work for an element may grow with its depth
SEARCH_LINES = 100  # for the root element, after any declaration and comments


def begins_like(text: Text, pattern: str) -> bool:
    """Whether the regular expression is found near the start of the file."""
    return re.search(pattern, "\n".join(itertools.islice(text.each_line(), SEARCH_LINES))) is not None


def parse(
    text: Text,
    root: str,
    kind: str,
    begin: Callable[[list[str], dict[str, str], int], None],
    end: Callable[[list[str], str, int], None],
) -> None:
    """Go through the file's elements. Tags come without their namespaces.

    Args:
        text: the file.
        root: the tag that its outermost element must have.
        kind: what a message calls such a file, as in "an SNDlib".
        begin: gets the tags of the open elements, and the attributes and the line of the last.
        end: gets those tags, the text since the last tag, and the line.
    """
    from xml.sax import ContentHandler, SAXParseException

    from defusedxml import DefusedXmlException, expatreader

    parser, path, pieces = expatreader.create_parser(forbid_dtd=True), list[str](), list[str]()

    def on_start(name: str, attributes: Any) -> None:
        path.append(name.rpartition(":")[2])
        pieces.clear()
        if path[0] != root or len(path) > MAX_DEPTH:
            raise text.error(line(), f"<{path[-1]}> is out of place; the XML must be {kind} <{root}>")
        begin(path, dict(attributes), line())

    def on_end(_name: str) -> None:
        end(path, "".join(pieces).strip(), line())
        pieces.clear()
        path.pop()

    def line() -> int:
        return parser.getLineNumber() + text.content.count("\n", 0, start)

    handler, start = ContentHandler(), text.content.index("<")  # a declaration must come first of all
    vars(handler).update(startElement=on_start, endElement=on_end, characters=pieces.append)
    parser.setContentHandler(handler)
    try:
        parser.feed(text.content[start:])
        parser.close()
    except DefusedXmlException:
        raise text.error(line(), "a DOCTYPE can declare entities without end; remove it") from None
    except SAXParseException as error:
        complaint = f"not well-formed XML ({error.getMessage()}); is it cut short?"
        raise text.error(error.getLineNumber(), complaint) from None
