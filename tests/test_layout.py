"""Imports run one way."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "kernels/jaxmcf_kernels": ("jaxmcf_kernels",),
    "jaxmcf/model": ("jaxmcf.model",),
    "jaxmcf/formats": ("jaxmcf.model", "jaxmcf.formats"),
    "jaxmcf/oracles": ("jaxmcf.model", "jaxmcf.oracles", "jaxmcf_kernels"),
    "jaxmcf/methods": ("jaxmcf.model", "jaxmcf.methods", "jaxmcf.oracles", "jaxmcf_kernels"),
    "jaxmcf/verification": ("jaxmcf.model", "jaxmcf.verification"),
}


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_a_layer_imports_only_what_lies_below(layer):
    files = [*(ROOT / layer).rglob("*.py")]
    assert files
    for file in files:
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for name in (prefix + alias.name for alias in node.names):
                    assert not name.startswith("jaxmcf") or name.startswith(MAY_IMPORT[layer]), (file, name)
