"""Run the benchmarks, print one table and write it as JSON."""

import argparse
import contextlib
import importlib
import importlib.metadata
import json
import os
import platform
import sys
from pathlib import Path

from .harness import HEADER, Data, markdown

# Each section is a function of that name in the module, and yields rows of the table.
SECTIONS = {
    "approximate": "search",
    "approximate_scaling": "search",
    "bounds": "bounds",
    "decompress": "compression",
    "segment": "trends",
    "compiler": "compiler",
    "omp": "pursuit",
    "omp_biharmonic": "pursuit",
    "omp_scaling": "pursuit",
    "pinv": "inverses",
    "sparse": "sparse",
    "inpaint": "images",
    "inpaint_steps": "images",
    "pixels": "images",
    "pixels_scaling": "images",
    "large_images": "images",
    "files": "files",
    "labels": "pipelines",
    "calls": "pipelines",
    "torch": "stacks",
    "jit": "stacks",
    "dask": "stacks",
}
# These print tables of their own.
REPORTS = {
    "quality": "quality",
    "fewest_knots": "bounds",
    "compression": "compression",
    "counts": "trend_quality",
    "trend_quality": "trend_quality",
    "trend_peers": "trends",
    "costs": "counting",
    "gpu": "gpu",
    "shortcuts": "shortcuts",
}
ON_OTHER_BACK_ENDS = ("torch", "jit", "dask", "gpu", "costs")
USUAL = [name for name in SECTIONS | REPORTS if name not in ON_OTHER_BACK_ENDS]


def one_thread(section):
    """Hold BLAS to one thread. Against a GPU, NumPy gets all that the machine has."""
    if section in ("gpu", "costs"):
        return contextlib.nullcontext()
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1)


def main():
    modules = SECTIONS | REPORTS
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument(
        "sections",
        nargs="*",
        help=f"any of {', '.join(modules)}; by default those that need no other back end",
    )
    parser.add_argument("--data", type=Path, help="a folder with the real signals")
    parser.add_argument("--output", type=Path, default=Path(__file__).parent / "results")
    parser.add_argument("--simulated-gpu", action="store_true", help="try gpu without a card")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(modules):
        parser.error(f"no such section: {', '.join(unknown)}")

    if options.simulated_gpu:
        importlib.import_module("tests.simulated_gpu").install()

    data, rows = Data(options.data), []
    options.output.mkdir(parents=True, exist_ok=True)
    report = {
        "machine": {"platform": platform.platform(), "cores": os.cpu_count()},
        "versions": {d.name: d.version for d in importlib.metadata.distributions()},
        "signals": data.name,
    }
    for name in options.sections or USUAL:
        section = getattr(importlib.import_module(f"bench.{modules[name]}"), name)
        with one_thread(name):
            if name in REPORTS:
                report[name] = section(data, options.output)
                continue
            for row in section(data):
                print(" | ".join(filter(None, row.cells())), file=sys.stderr)
                rows.append(row)
    if rows:
        print(f"\nSignals: {data.name}. A ratio says how xpinv compares with the other.\n")
        print(markdown(HEADER, [row.cells() for row in rows]))
    report["rows"] = [row.record() for row in rows]
    (options.output / "results.json").write_text(json.dumps(report, indent=1))
    if report.get("gpu", {}).get("failed"):
        sys.exit("Error: some calls failed on the GPU. The table says how.")


if __name__ == "__main__":
    try:
        main()
    except RuntimeError as error:  # A back end that does not work.
        sys.exit(f"Error: {error}")
