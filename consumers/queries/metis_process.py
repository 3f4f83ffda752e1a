"""Runs METIS in a process of its own, since it holds the GIL and would stall the stream."""

import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor, wait

from scipy.sparse import csr_array

from graphtide.models.arrays import Ints
from graphtide.models.proximity.low_rank.partition import partition
from graphtide.models.stopping import check_stop
from graphtide.stream.errors import GraphtideError

_QUICK_ENTRIES = 20_000  # cut in less time than a process takes to start


def partition_apart(weights: csr_array, parts: int) -> Ints:
    """The same as `partition`, while other threads go on."""
    if weights.nnz <= _QUICK_ENTRIES:
        return partition(weights, parts)
    # Not multiprocessing: it forks a process that has threads, or runs the user's script again.
    command, pipe = [sys.executable, "-P", "-m", __name__], subprocess.PIPE
    with (
        subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe) as child,
        ThreadPoolExecutor(1) as thread,
    ):
        talk = thread.submit(child.communicate, pickle.dumps((weights, parts)))
        try:
            while wait([talk], timeout=0.1).not_done:
                check_stop()
        finally:
            child.kill()
    output, complaints = talk.result()
    if child.returncode:
        causes = complaints.decode(errors="replace").strip().splitlines()
        raise GraphtideError(f"METIS failed: {causes[-1] if causes else child.returncode}")
    answer: Ints | ValueError = pickle.loads(output)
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
