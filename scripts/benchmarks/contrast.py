"""The `contrast` command on many trees and in each design, page included."""

from functools import partial

import numpy as np

from benchmarks.measuring import print_table, race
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
    designs = {"two groups": ("--block", "none"), f"two groups, {blocks} subjects": ()}
    print_table(
        [f"`contrast`, {count:,} trees of {LEAVES} leaves", "Time", "Peak memory"],
        ([name, *setting.now.command(*command, *flags).cells()] for name, flags in designs.items()),
    )
    _designs(setting, 20)
    if not setting.is_quick:
        _designs(setting, 200)


def _designs(setting: Setting, mice: int) -> None:
    """Time each design beside the plain two groups, on mice of 10 trees."""
    count = 10 * mice
    trees, table, random = setting.trees(count), setting.scratch / "designs.tsv", np.random.default_rng(0)
    rows = (
        f"{trees.name}:{n + 1}\t{n // 10}\t{2 * n // count}\t{n // 10 % 3 == 0}\t{n % 2}\t"
        f"{n // 10 / mice}\t{random.normal()}\n"
        for n in range(count)
    )
    table.write_text("id\tmouse\tday\tdrug\tvisit\tdose\taffinity\n" + "".join(rows))
    command = ("contrast", trees, "--metadata", table, "-o", "page.html", "--by")
    designs = ("day", "visit", "drug --adjust day", "visit --versus drug", "dose --trend", "affinity --trend")
    jobs = (partial(setting.now.command, *command, *flags.split()) for flags in designs)
    times = race(*jobs, rounds=1 if setting.is_quick else 4)
    print_table(
        [f"`contrast`, {count:,} trees of {mice} mice", "Time", "Over the time of two groups"],
        (
            [f"`--by {flags}`", f"{time:.1f} s", f"{time / times[0]:.2f}"]
            for flags, time in zip(designs, times, strict=True)
        ),
    )
