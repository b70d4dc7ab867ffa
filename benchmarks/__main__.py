"""Print one table of docs/benchmarks.md."""

import argparse
import warnings

import engineering
import gpu
import methods
import papers
import parts
import regional
import rivals
import scaling
import wan
from common import load_compiled_code, print_table

MODULES = rivals, scaling, parts, gpu, papers, methods, wan, engineering, regional
TABLES = {name: table for module in MODULES for name, table in module.TABLES.items()}

if __name__ == "__main__":
    parser = argparse.ArgumentParser("python benchmarks", description=__doc__)
    parser.add_argument("table", choices=TABLES)
    parser.add_argument("instances", nargs="*", help="by default the table's own, which --list names")
    parser.add_argument("--list", action="store_true")
    options = parser.parse_args()
    rows_of, usual, header = TABLES[options.table]
    if options.list:
        parser.exit(0, "".join(f"{name}\n" for name in usual))
    warnings.simplefilter("ignore")
    load_compiled_code()
    print_table(header, (row for name in options.instances or usual for row in rows_of(name)))
