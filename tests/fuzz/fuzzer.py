"""One target under atheris: `python -m tests.fuzz.fuzzer TARGET CORPUS [LIBFUZZER'S FLAGS]`."""

import logging
import os
import resource
import sys
from pathlib import Path

import atheris

MEMORY_BYTES = 2 << 30
# atheris excludes a module only by its whole name.
COMPILED = ["graphtide.consumers.service.ingest.walking", "graphtide.stream.log.walk"]

os.environ["NUMBA_BOUNDSCHECK"] = "1"
with atheris.instrument_imports(
    include=["graphtide", "kafka.record", "networkx.readwrite.gml"], exclude=COMPILED
):
    import networkx  # noqa: F401  (its GML reader would be loaded too late to be instrumented)

    from graphtide.models.compiling import compile_kernels
    from graphtide.stream.log.walk import varint, walk
    from tests.fuzz.targets import TARGETS

# numba cannot compile what is instrumented. The walk also runs as Python, so it can be afterwards.
compile_kernels()
atheris.instrument_func(varint)
atheris.instrument_func(walk)

if __name__ == "__main__":
    target, corpus = TARGETS[sys.argv.pop(1)], Path(sys.argv[1])
    for number, seed in enumerate(target.seeds() if corpus.is_dir() else ()):
        (corpus / f"seed-{number}").write_bytes(seed)
    logging.disable()
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_BYTES, MEMORY_BYTES))
    atheris.Setup(sys.argv, target.check)
    atheris.Fuzz()
