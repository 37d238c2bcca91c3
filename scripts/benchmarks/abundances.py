"""Joining a table of counts to many trees, beside reading those trees alone."""

import random

from benchmarks.measuring import print_table
from benchmarks.setting import Setting

_TREES = (5000, 50_000)
_SEQUENCES_A_TREE = 20


def abundances(setting: Setting) -> None:
    header = ["`inspect`", "Time", "Peak memory", "With `--abundance-table`", "Peak memory", "Ratio of CPU times"]
    print_table(header, (_row(setting, setting.scaled(trees)) for trees in _TREES))


def _row(setting: Setting, num_trees: int) -> list[str]:
    """The table is in AIRR's columns, and in random order."""
    trees, table = setting.scratch / "clones.nwk", setting.scratch / "airr.tsv"
    setting.sample("phylogram", num_trees, trees, _SEQUENCES_A_TREE)
    chance, rows = random.Random(0), []
    lines = trees.read_text().splitlines()
    for clone, line in enumerate(lines):
        lines[clone] = str(clone) + line.replace("t", f"sequence{clone}_") + "\n"
        for leaf in range(1, _SEQUENCES_A_TREE + 1):
            rows.append(f"sequence{clone}_{leaf}\tIGHV1-72*01\t{clone}\t{chance.choice([1, 1, 1, 2, 5])}\n")
    trees.write_text("".join(lines))
    chance.shuffle(rows)
    table.write_text("sequence_id\tv_call\tclone_id\tduplicate_count\n" + "".join(rows))
    plain, joined = (setting.now.command("inspect", trees, *flags) for flags in ((), ("--abundance-table", table)))
    ratio = joined.cpu_seconds / plain.cpu_seconds
    return [f"{num_trees:,} trees, {len(rows):,} sequences", *plain.cells(), *joined.cells(), f"{ratio:.1f}"]
