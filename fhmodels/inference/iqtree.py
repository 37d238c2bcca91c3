"""Running IQ-TREE as a separate program, on a folder of alignments at a time."""

import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Generator
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from contextlib import suppress
from pathlib import Path
from threading import Event

import numpy as np

from fhmodels.errors import InputError, excerpt, option
from fhmodels.inference.clones import Alignment
from fhmodels.output import PathLike, progress_bar, unfinished_beside

# Versions 2 and 3 have all of these flags, and -S, which gives each file of a folder its own tree.
FLAGS = ("--seqtype", "DNA", "-m", "HKY", "--fast", "--keep-ident", "--seed", "1", "-T", "1", "--quiet")
TIP = re.compile(r"t(\d+)(:[^,)]+)")
_TIPS_AT_ONCE = 500  # Starting the program then costs little, and even a small table keeps several cores busy.


def find_program(given: PathLike | None) -> str:
    names = [os.path.expanduser(given)] if given else ["iqtree3", "iqtree2", "iqtree"]
    if not (program := next(filter(None, map(shutil.which, names)), None)):
        raise InputError(
            f"{given or 'IQ-TREE'}: found no such program; install IQ-TREE 2 or 3 with `apt install iqtree` or "
            f"`conda install -c bioconda iqtree`, or give its path with {option('iqtree')}"
        )
    return os.path.abspath(program)


def batches(alignments: list[Alignment]) -> list[list[int]]:
    """Return the alignments' positions, from the largest on.

    A folder's other files can change a tree, so the batches do not depend on the number of jobs.
    """
    sizes = np.array([len(alignment.tips) for alignment in alignments], int)
    order = np.argsort(-sizes, kind="stable")
    numbers = (sizes[order].cumsum() - sizes[order]) // _TIPS_AT_ONCE
    return [order[numbers == number].tolist() for number in np.unique(numbers)]


def infer_all(
    alignments: list[Alignment], program: str, jobs: int
) -> Generator[tuple[int, str | InputError], None, None]:
    """Yield each alignment's position with its Newick, or with the error that it caused. Closing ends all processes."""
    stop = Event()
    with (
        unfinished_beside(Path(tempfile.gettempdir(), "fhmodels")) as scratch,
        ThreadPoolExecutor(jobs) as pool,
        progress_bar("Inferring", len(alignments)) as bar,
    ):
        scratch.mkdir(mode=0o700)

        def infer(batch: list[int]) -> list[tuple[int, str | InputError]]:
            try:
                return list(zip(batch, _run([alignments[at] for at in batch], program, scratch, stop), strict=True))
            except InputError as error:
                if len(batch) == 1:
                    return [(batch[0], error)]
                # One bad alignment ends the work on its whole folder.
                return infer(batch[: len(batch) // 2]) + infer(batch[len(batch) // 2 :])

        try:
            for future in as_completed([pool.submit(infer, batch) for batch in batches(alignments)]):
                yield from future.result()
                bar.update(len(future.result()))
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)


def _run(alignments: list[Alignment], program: str, scratch: Path, stop: Event) -> list[str]:
    with tempfile.TemporaryDirectory(dir=scratch) as folder:
        Path(folder, "clones").mkdir()
        for number, alignment in enumerate(alignments):  # The trees come back in the order of the files' names.
            Path(folder, "clones", f"{number:06}.fasta").write_bytes(alignment.fasta())
        command = [program, "-S", "clones", "--prefix", "out", *FLAGS]
        with subprocess.Popen(
            command, cwd=folder, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
        ) as process:
            said = _output(process, stop)
        result = Path(folder, "out.treefile")
        trees = result.read_text().split() if result.exists() and not process.returncode else []
    # IQ-TREE can drop a sequence without a word.
    tips = [sorted(int(number) for number, _ in TIP.findall(tree)) for tree in trees]
    if tips != [list(range(len(alignment.tips) + 1)) for alignment in alignments]:
        cause = next((line for line in said.splitlines() if "ERROR" in line), said.strip())
        raise InputError(
            f"IQ-TREE gave no whole tree (status {process.returncode}, {excerpt(cause, 120)}); "
            f"check its sequences, and that {program} is version 2 or 3"
        )
    return trees


def _output(process: subprocess.Popen[bytes], stop: Event) -> str:
    """Wait for the process and return what it printed, or end it once `stop` is set."""
    while not stop.is_set():
        with suppress(subprocess.TimeoutExpired):
            return process.communicate(timeout=0.1)[0].decode(errors="replace")
    process.kill()
    raise CancelledError
