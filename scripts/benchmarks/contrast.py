"""The `contrast` command on many trees, page included."""

import tempfile
from pathlib import Path

import torch

from benchmarks.measuring import in_new_process, print_table
from benchmarks.pipeline import LEAVES, tied_newick

_TREES = 5000
_BLOCKS = 50


def contrast(device: torch.device) -> None:
    """It works on the CPU whatever the device."""
    with tempfile.TemporaryDirectory() as scratch:
        trees, table, page = (Path(scratch, name) for name in ("trees.nwk", "samples.tsv", "page.html"))
        trees.write_text(tied_newick(_TREES))
        rows = (f"trees.nwk:{number + 1}\t{number % 2}\t{number % _BLOCKS}\n" for number in range(_TREES))
        table.write_text("id\tday\tmouse\n" + "".join(rows))
        command = ("-m", "fhmodels", "contrast", trees, "--metadata", table, "--by", "day", "-o", page)
        designs = {"two groups": (), f"two groups, {_BLOCKS} blocks": ("--block", "mouse")}
        print_table(
            [f"`contrast`, {_TREES:,} trees of {LEAVES} leaves, in a new process", "Time", "Peak memory"],
            ([name, *in_new_process(*command, *flags)] for name, flags in designs.items()),
        )
