"""Run the benchmarks, print one table and write it as JSON."""

import argparse
import importlib
import importlib.metadata
import json
import os
import platform
import sys
from pathlib import Path

from threadpoolctl import threadpool_limits

from .harness import HEADER, Data, markdown

SECTIONS = {"omp": "pursuit", "omp_scaling": "pursuit", "pinv": "inverses"}


def main():
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; by default all")
    parser.add_argument("--data", type=Path, help="a folder with the real signals")
    parser.add_argument("--output", type=Path, default=Path(__file__).parent / "results")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"no such section: {', '.join(unknown)}")

    data, rows = Data(options.data), []
    for name in options.sections or SECTIONS:
        section = getattr(importlib.import_module(f"bench.{SECTIONS[name]}"), name)
        with threadpool_limits(1):
            for row in section(data):
                print(f"{row.work} / {row.peer}: {row.ratio:.3g}", file=sys.stderr)
                rows.append(row)
    print(f"\nSignals: {data.name}. Ratio is xpinv's cost over the other's.\n")
    print(markdown(HEADER, [row.cells() for row in rows]))

    report = {
        "machine": {"platform": platform.platform(), "cores": os.cpu_count()},
        "versions": {d.name: d.version for d in importlib.metadata.distributions()},
        "signals": data.name,
        "rows": [row.record() for row in rows],
    }
    options.output.mkdir(parents=True, exist_ok=True)
    (options.output / "speed.json").write_text(json.dumps(report, indent=1))


if __name__ == "__main__":
    main()
