"""The model of an SNDlib problem: a file beside its network, with lines such as `LINK_MODEL = DIRECTED`."""

import re
from pathlib import Path

from jaxmcf.formats import notes
from jaxmcf.formats.text import is_ignored, load

APPLIED = {  # by the name of each part of a model. The others concern only the capacity to be bought
    "link": ("directed", "bidirected", "undirected"),
    "admissiblepath": ("allpaths", "explicitlist"),
    "hoplimit": ("ignorehoplimits", "individualhoplimits"),
    "routing": ("continuous",),
    "survivability": ("nosurvivability",),
}
_PART = re.compile(r"(?im)(?:^ *|<)(\w{1,30}?)_?model\s*[=>]\s*(\w+)")  # in native text or in XML
_NAME = re.compile(r"(?i).*(model|\b\w(-\w){7}\b).*\.(txt|xml)(\.gz)?")  # SNDlib's own end in eight letters


def model_beside(network: Path) -> dict[str, str]:
    """Return the parts of the model, without punctuation; none if no file has one."""
    files = [path for path in sorted(network.parent.glob("*")) if _NAME.fullmatch(path.name)]
    own = [path for path in files if path.name.startswith(network.name.partition(".")[0]) and path != network]
    own = own or [path for path in files if path.name.lower().startswith("model")]
    models = {path: parts for path in own if not is_ignored(path) and (parts := _parts(path))}
    if not models or not notes.corrects():
        return {}
    path, model = next(iter(models.items()))
    doubts = [f"{key} is {word}" for key, word in model.items() if word not in APPLIED.get(key, [word])]
    if model.get("demand") == "undirected" != model.get("link", "undirected"):
        doubts.append("its demand is undirected on directed links")
    doubts += [f"{other.name} has another model" for other, parts in models.items() if parts != model]
    if doubts:
        notes.ask(path, f"this model cannot be applied: {', and '.join(doubts)}", path.name)
    notes.assumed(path, f"links are {model.get('link', 'undirected')}")
    return model


def _parts(path: Path) -> dict[str, str]:
    return {notes.simple(key): notes.simple(word) for key, word in _PART.findall(load(path).content)}
