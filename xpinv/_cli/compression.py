"""What `compress` and `decompress` do."""

import sys
from pathlib import Path

import numpy as np

from .._api.compress import run_compress
from .._inputs.labels.of_pandas import PandasLabels
from .._inputs.read_problem import read_problem
from .._inputs.targets import with_targets
from .._io.compressed.blob import read_content
from .._io.files import explaining_damage
from .._io.stored_fit import MAX_BYTES
from .outputs import check_target, opened, write_bytes
from .rebuild import most_samples, write_signals
from .setting import Setting
from .sources import read_blob, read_source
from .wording import advice_to_turn, naming_options


def compress_file(setting: Setting, max_error: float | str, effort: str) -> list[str]:
    """Compress a table or an array, and return the lines for stderr."""
    output = setting.output
    check_target("-o", output, (".xpz",), setting.file)
    if output is None and sys.stdout.isatty():
        raise ValueError("The result is no text, so it is not printed. Pass -o FILE.xpz.")
    source = read_source(setting.file, setting.hints, setting.axis, keep_table=False)
    problem = read_problem(
        **setting.keywords(source.signals, source.x, source.axis),
        labels=None if source.frame is None else PandasLabels.split(source.frame)[1],
        workers=None,
        progress=sys.stderr.isatty(),
    )
    with naming_options(source):
        blob = run_compress(with_targets(problem, max_error=max_error), effort)
    with opened(output) as file:
        write_bytes(blob, file)

    sizes = _sizes(source.n_samples, source.n_bytes, len(blob))
    summary = f"{sizes}; compression {source.n_bytes / len(blob):,.1f}:1"
    return [*source.notes, *advice_to_turn(source), summary]


def decompress_file(file: str, output: Path | None) -> list[str]:
    """Write the signals of a compressed file, and return the lines for stderr."""
    check_target("-o", output, (".csv", ".npy"), file)
    name = "Standard input" if file == "-" else file
    blob = read_blob(file)
    max_bytes = min(MAX_BYTES, np.dtype(float).itemsize * most_samples(output))
    for_more = "Write .npy, or decompress it in Python with a larger max_bytes"
    with explaining_damage(name, "archive", "a file from xpinv compress", for_more):
        content = read_content(memoryview(blob), max_bytes)
        samples = content.samples()
    return [_sizes(samples.size, len(blob), write_signals(content.model, samples, output))]


def _sizes(n_samples: int, read: int, written: int) -> str:
    return f"{n_samples:,} samples; {read:,} bytes read, {written:,} bytes written"
