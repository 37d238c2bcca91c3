"""Inferring trees from a simulated bulk table, beside IQ-TREE by itself."""

import random
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil

import fhmodels as fh
from benchmarks.measuring import print_table
from benchmarks.setting import Setting
from fhmodels.inference import iqtree
from fhmodels.inference.clones import Alignment, Clones
from fhmodels.sequences.mutation import DATA

_CLONES, _CLONES_ONE_BY_ONE, _ROWS = 20_000, 500, 1_000_000


def inference(setting: Setting) -> None:
    """The clones are sampled from `pretrained:g001`. Times are of the CPU, and include every process."""
    try:
        program = iqtree.find_program(None)
    except fh.InputError as error:
        print(error)
        return
    table = _simulated_table(setting)
    ours = setting.now.command("infer", table, "-o", "inferred.tsv").cpu_seconds
    alignments = list(Clones(table, None, skip_invalid=False).alignments.values())
    folders = [[alignments[at] for at in batch] for batch in iqtree.batches(alignments)]
    engine = sum(_seconds_of_iqtree(program, folder) for folder in folders)
    some = random.Random(0).sample(alignments, min(len(alignments), setting.scaled(_CLONES_ONE_BY_ONE)))
    one_by_one = sum(_seconds_of_iqtree(program, [each]) for each in some) * len(alignments) / len(some)
    print_table(
        ["Clones", "`infer`", "IQ-TREE's own time", f"A process for each clone, from {len(some)} of them"],
        [[f"{len(alignments):,}", *(f"{seconds:.1f} s" for seconds in (ours, engine, one_by_one))]],
    )
    rows = setting.scaled(_ROWS)
    with open(table, "a") as file:
        file.writelines(_lone_rows(table.read_text().splitlines()[1:], rows))
    usage = setting.now.command("infer", table, "-o", "inferred.tsv")
    cells = [f"{rows:,} rows", f"{usage.cpu_seconds:.1f} s", usage.cells()[1]]
    print_table(["`infer`, with clones of one row added", "Time", "Peak memory"], [cells])


def _simulated_table(setting: Setting) -> Path:
    heavy = (DATA / "gcreplay_naive.tsv").read_text().splitlines()[1].split("\t")[-1]
    (fasta := setting.scratch / "heavy.fasta").write_text(f">heavy\n{heavy}\n")
    trees = fh.load("pretrained:g001").sample(setting.scaled(_CLONES), seed=1)
    fh.simulate_sequences(trees, fasta, mutability="human").write(setting.scratch / "bulk", overwrite=True)
    return setting.scratch / "bulk" / "airr.tsv"


def _lone_rows(lines: list[str], total: int) -> Iterator[str]:
    """Each row has a clone and a germline of its own, which takes the most memory."""
    for number in range(len(lines), total):
        cells = lines[number % len(lines)].split("\t")
        cells[:3] = [f"read{number}", f"cell{number}", f"lone{number}"]
        cells[13] = cells[13][:-12] + np.base_repr(number, 4).zfill(12).translate(str.maketrans("0123", "ACGT"))
        yield "\t".join(cells) + "\n"


def _seconds_of_iqtree(program: str, alignments: list[Alignment]) -> float:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "clones").mkdir()
        for number, alignment in enumerate(alignments):
            Path(folder, "clones", f"{number}.fasta").write_bytes(alignment.fasta())
        source = ["-S", "clones"] if len(alignments) > 1 else ["-s", "clones/0.fasta"]
        before = psutil.Process().cpu_times()
        subprocess.run(
            [program, *source, "--prefix", "out", *iqtree.FLAGS], cwd=folder, check=True, capture_output=True
        )
        after = psutil.Process().cpu_times()
    return after.children_user + after.children_system - before.children_user - before.children_system
