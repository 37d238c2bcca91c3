"""Side by side with an earlier commit. Both sides use the models that it trained, which every later one opens."""

from collections.abc import Iterator

import fhmodels as fh
from benchmarks.measuring import Usage, print_table
from benchmarks.setting import LEAVES, Setting, Version

_ROUNDS = 3


def commands(setting: Setting) -> None:
    header = ["Job", "Time", "Peak memory", f"Time, {setting.commit}", f"Peak memory, {setting.commit}"]
    rows = (_row(setting, job, words) for job, words in _jobs(setting))
    print_table([*header, "Times as fast", "The same in CPU time"], rows)


def _jobs(setting: Setting) -> Iterator[tuple[str, tuple[object, ...]]]:
    many, some, few = map(setting.scaled, (20_000, 5000, 500))
    device, output = ("--device", setting.device), ("-o", "output")
    for model in ("neighbor", "phylogram")[: 1 + setting.earlier.has_model("phylogram")]:
        run = setting.earlier.run(model)
        count = many if model == "phylogram" else some
        yield f"`score`, {count:,} trees, `{model}`", ("score", run, setting.trees(count), *device, *output)
        sizes = ("--count", many, "--leaves", LEAVES)
        yield f"`sample`, {many:,} trees, `{model}`", ("sample", run, *sizes, *device, *output)
        epochs = (f"model={model}", setting.accelerator, "trainer.max_epochs=2", "-o", "epochs", "--overwrite")
        yield f"`train`, two epochs of {few:,} trees, `{model}`", ("train", setting.trees(few), *epochs)
    real = setting.real_trees
    if setting.earlier.has_model("phylogram"):
        yield (
            f"`score --unusual`, {setting.data_name}, `phylogram`",
            ("score", run, *real, "--unusual", *device, *output),
        )
        yield f"`compare`, {setting.data_name}, `phylogram`", ("compare", real[-1], "--model", run, *device, *output)
        yield f"`contrast`, {some:,} trees", ("contrast", setting.trees(some), "--by-pattern", "[0-9]$", *output)
    for command in ("inspect", "stats"):
        yield f"`{command}`, {many:,} trees", (command, setting.trees(many), *output)
    for command in ("encode", "distance", "mean"):
        yield f"`{command}`, {few:,} trees", (command, setting.trees(few), *output)
    leaves = 5 if setting.is_quick else 7
    yield f"`enumerate`, all {fh.count_trees(leaves):,} shapes", ("enumerate", "--leaves", leaves, *output)


def _row(setting: Setting, job: str, words: tuple[object, ...]) -> list[str]:
    """The two sides take turns, and each one's best round counts."""
    usages: dict[Version, list[Usage]] = {setting.now: [], setting.earlier: []}
    for _ in range(1 if setting.is_quick else _ROUNDS):
        for version, own in usages.items():
            own.append(version.command(*words))
    now, earlier = (min(own, key=lambda usage: usage.seconds) for own in usages.values())
    ratios = earlier.seconds / now.seconds, earlier.cpu_seconds / now.cpu_seconds
    return [job, *now.cells(), *earlier.cells(), *(f"{ratio:.2f}" for ratio in ratios)]
