"""The `contrast` command on many trees, page included."""

from benchmarks.measuring import print_table
from benchmarks.setting import LEAVES, Setting

_TREES = 5000
_BLOCKS = 50


def contrast(setting: Setting) -> None:
    """It works on the CPU whatever the device."""
    count, blocks = (200, 10) if setting.is_quick else (_TREES, _BLOCKS)
    trees, table = setting.trees(count), setting.scratch / "samples.tsv"
    rows = (f"{trees.name}:{number + 1}\t{number % 2}\t{number % blocks}\n" for number in range(count))
    table.write_text("id\tday\tmouse\n" + "".join(rows))
    command = ("contrast", trees, "--metadata", table, "--by", "day", "-o", "page.html")
    designs = {"two groups": (), f"two groups, {blocks} blocks": ("--block", "mouse")}
    print_table(
        [f"`contrast`, {count:,} trees of {LEAVES} leaves", "Time", "Peak memory"],
        ([name, *setting.now.command(*command, *flags).cells()] for name, flags in designs.items()),
    )
