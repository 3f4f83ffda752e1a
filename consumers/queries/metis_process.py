"""Runs METIS in a process of its own, since it holds the GIL and would stall the stream."""

import os
import pickle
import subprocess
import sys

from scipy.sparse import csr_array

from graphtide.models.arrays import Ints
from graphtide.models.proximity.low_rank.partition import partition
from graphtide.stream.errors import GraphtideError

_QUICK_ENTRIES = 20_000  # cut in less time than a process takes to start


def partition_apart(weights: csr_array, parts: int) -> Ints:
    """The same as `partition`, while other threads go on."""
    if weights.nnz <= _QUICK_ENTRIES:
        return partition(weights, parts)
    # Not multiprocessing: it forks a process that has threads, or runs the user's script again.
    child = subprocess.run(
        [sys.executable, "-P", "-m", __name__],
        input=pickle.dumps((weights, parts)),
        capture_output=True,
        check=False,
    )
    if child.returncode:
        causes = child.stderr.decode(errors="replace").strip().splitlines()
        raise GraphtideError(f"METIS failed: {causes[-1] if causes else child.returncode}")
    answer: Ints | ValueError = pickle.loads(child.stdout)
    if isinstance(answer, ValueError):
        raise answer
    return answer


def _answer_parent() -> None:
    with os.fdopen(os.dup(1), "wb") as parent:
        os.dup2(2, 1)  # METIS prints its complaints to standard output
        try:
            pickle.dump(partition(*pickle.load(sys.stdin.buffer)), parent)
        except ValueError as refusal:
            pickle.dump(refusal, parent)


if __name__ == "__main__":
    _answer_parent()
