"""Simulating sequences on sampled germinal centres, beside Pyvolve."""

import io
import tempfile
from pathlib import Path

import fhmodels as fh
from benchmarks.measuring import print_table, race
from benchmarks.setting import LEAVES, Setting
from fhmodels.devices import limited_threads

_SITES = 657
_TREES, _PYVOLVE_TREES, _MANY_CELLS = 500, 3, 1_000_000


def sequences(setting: Setting) -> None:
    """Both programs read Newick and write their files, on one thread of the CPU. A sequence is a tip's."""
    import pyvolve

    path = setting.scratch / "centres.nwk"
    fh.write(fh.load("pretrained:gcreplay").sample(setting.scaled(_TREES), seed=1), path)
    trees = fh.read(path)
    fh.write(trees[:_PYVOLVE_TREES], per_site := io.StringIO(), sequence_length=_SITES, ids=False)

    def ours() -> None:
        fh.simulate_sequences(path, "gcreplay").write(tempfile.mkdtemp(dir=setting.scratch))

    def theirs() -> None:
        sites = pyvolve.Partition(models=pyvolve.Model("nucleotide"), size=_SITES)
        for line in per_site.getvalue().splitlines():
            evolve = pyvolve.Evolver(tree=pyvolve.read_tree(tree=line), partitions=sites)
            evolve(seqfile=str(setting.scratch / "pyvolve.fasta"), ratefile=None, infofile=None, seed=1)

    with limited_threads(1):
        seconds = race(ours, theirs)
    rates = trees.num_leaves.sum() / seconds[0], trees.num_leaves[:_PYVOLVE_TREES].sum() / seconds[1]
    print_table(
        ["Sequences a second: `simulate_sequences`", "Pyvolve", "Ratio"],
        [[f"{rate:,.0f}" for rate in (*rates, rates[0] / rates[1])]],
    )
    print_table(["`sequences`", "Time", "Peak memory"], [_many_cells(setting, path)])


def _many_cells(setting: Setting, path: Path) -> list[str]:
    count = setting.scaled(_MANY_CELLS // LEAVES)
    setting.now.command("sample", "pretrained:gcreplay", "--count", count, "--leaves", LEAVES, "--seed", 1, "-o", path)
    with tempfile.TemporaryDirectory(dir=setting.scratch) as folder:
        usage = setting.now.command("sequences", path, "--germline", "gcreplay", "-o", folder, OMP_NUM_THREADS="1")
    return [f"{count * LEAVES:,} cells in {count:,} trees", *usage.cells()]
