"""Write the installed release's folder."""

import json
import sys
from pathlib import Path

import jaxmcf
from released import PROBLEMS, public_interface

folder = Path(sys.argv[1])
folder.mkdir()
lines = (f" {json.dumps(name)}: {json.dumps(parts)}" for name, parts in public_interface().items())
(folder / "interface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
for name, problem in PROBLEMS.items():
    jaxmcf.save(jaxmcf.solve(problem), folder / f"{name}.npz")
jaxmcf.write_results(PROBLEMS["classes"], jaxmcf.solve(PROBLEMS["classes"]), folder / "results")
