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
    designs = {"two groups": (), f"two groups, {blocks} blocks": ("--block", "mouse")}
    print_table(
        [f"`contrast`, {count:,} trees of {LEAVES} leaves", "Time", "Peak memory"],
        ([name, *setting.now.command(*command, *flags).cells()] for name, flags in designs.items()),
    )
    _designs(setting)


def _designs(setting: Setting) -> None:
    """Time each design beside the plain two groups, on 20 mice of 10 trees."""
    trees, table, random = setting.trees(200), setting.scratch / "designs.tsv", np.random.default_rng(0)
    rows = (
        f"{trees.name}:{n + 1}\t{n // 10}\t{n // 100}\t{n // 10 % 3 == 0}\t{n % 2}\t{n // 10 / 20}\t{random.normal()}\n"
        for n in range(200)
    )
    table.write_text("id\tmouse\tday\tdrug\tvisit\tdose\taffinity\n" + "".join(rows))
    command = ("contrast", trees, "--metadata", table, "--block", "mouse", "-o", "page.html", "--by")
    designs = ("day", "visit", "drug --adjust day", "dose --trend", "affinity --trend")
    jobs = (partial(setting.now.command, *command, *flags.split()) for flags in designs)
    times = race(*jobs, rounds=1 if setting.is_quick else 4)
    print_table(
        ["`contrast --block mouse`, 200 trees", "Time", "Over the time of two groups"],
        (
            [f"`--by {flags}`", f"{time:.1f} s", f"{time / times[0]:.2f}"]
            for flags, time in zip(designs, times, strict=True)
        ),
    )
