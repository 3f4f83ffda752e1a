"""One target under atheris: `python -m tests.fuzz.fuzzer TARGET CORPUS [LIBFUZZER'S FLAGS]`."""

import logging
import resource
import sys
from pathlib import Path

import atheris

MEMORY_BYTES = 2 << 30

with atheris.instrument_imports(include=["graphtide", "kafka.record", "networkx.readwrite.gml"]):
    import networkx  # noqa: F401  (its GML reader would be loaded too late to be instrumented)

    from tests.fuzz.targets import TARGETS

if __name__ == "__main__":
    target, corpus = TARGETS[sys.argv.pop(1)], Path(sys.argv[1])
    for number, seed in enumerate(target.seeds() if corpus.is_dir() else ()):
        (corpus / f"seed-{number}").write_bytes(seed)
    logging.disable()
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_BYTES, MEMORY_BYTES))
    atheris.Setup(sys.argv, target.check)
    atheris.Fuzz()
