"""XML, parsed within limits: no DOCTYPE, whose entities could expand without end, and no great depth."""

import re
from collections.abc import Callable
from xml.parsers import expat

from jaxmcf.formats.text import Text

MAX_DEPTH = 16  # far beyond that of any network; a reader's work for an element may grow with its depth
SEARCH_LINES = 100  # for the root element, after any declaration and comments


def begins_like(text: Text, pattern: str) -> bool:
    """Whether the regular expression is found near the start of the file."""
    return re.search(pattern, "\n".join(text.lines[:SEARCH_LINES])) is not None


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
    parser, path, pieces = expat.ParserCreate(namespace_separator=" "), list[str](), list[str]()

    def on_start(name: str, attributes: dict[str, str]) -> None:
        path.append(name.rpartition(" ")[2])
        pieces.clear()
        if path[0] != root or len(path) > MAX_DEPTH:
            raise text.error(
                parser.CurrentLineNumber, f"<{path[-1]}> is out of place; the XML must be {kind} <{root}>"
            )
        begin(path, attributes, parser.CurrentLineNumber)

    def on_end(_name: str) -> None:
        end(path, "".join(pieces).strip(), parser.CurrentLineNumber)
        pieces.clear()
        path.pop()

    def refuse_entities(*_: object) -> None:
        raise text.error(parser.CurrentLineNumber, "a DOCTYPE can declare entities without end; remove it")

    parser.StartElementHandler, parser.EndElementHandler = on_start, on_end
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = pieces.append, refuse_entities
    # The text is decoded already, so the XML declaration is dropped. Its line ends stay, for line numbers.
    xml = re.sub(r"\A\s*<\?xml[^>\n]*\?>", lambda head: "\n" * head[0].count("\n"), text.content)
    try:
        parser.Parse(xml, True)
    except expat.ExpatError as error:
        raise text.error(
            error.lineno, f"not well-formed XML ({expat.ErrorString(error.code)}); is it cut short?"
        ) from None
