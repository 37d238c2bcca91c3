"""Side by side with an earlier commit. Both sides use the models that it trained, which every later one opens."""

from collections.abc import Iterator

import fhmodels as fh
from benchmarks.measuring import Usage, print_table
from benchmarks.setting import LEAVES, Setting, Version

_ROUNDS = 3


Jobs = Iterator[tuple[str, tuple[object, ...]]]


def commands(setting: Setting) -> None:
    _table(setting, _jobs(setting), _ROUNDS)


def waiting(setting: Setting) -> None:
    """Whole trainings by default settings. They take minutes, so each runs once."""
    _table(setting, _training_jobs(setting), 1)


def _table(setting: Setting, jobs: Jobs, rounds: int) -> None:
    header = ["Job", "Time", "Peak memory", f"Time, {setting.commit}", f"Peak memory, {setting.commit}"]
    rows = (_row(setting, job, words, 1 if setting.is_quick else rounds) for job, words in jobs)
    print_table([*header, "Times as fast", "The same in CPU time"], rows)


def _training_jobs(setting: Setting) -> Jobs:
    options = ("model=phylogram", setting.accelerator, "--overwrite", *["trainer.max_epochs=2"] * setting.is_quick)
    data, few = setting.data, setting.scratch / "few.nwk"
    whole, clones = (data / "g001" / "train.tsv", data / "np-klh" / "train.nwk") if data else [fh.example_path()] * 2
    few.write_text("".join(clones.read_text().splitlines(keepends=True)[:20]))
    yield f"`train`, {'g001' if data else setting.data_name}", ("train", whole, "-o", "whole", *options)
    yield (
        "`train --from pretrained:gcreplay`, 20 trees",
        ("train", few, "-o", "few", "--from", "pretrained:gcreplay", *options),
    )
    yield f"`crossvalidate`, {setting.data_name}", ("crossvalidate", setting.training_trees, "-o", "folds", *options)


def _jobs(setting: Setting) -> Jobs:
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


def _row(setting: Setting, job: str, words: tuple[object, ...], rounds: int) -> list[str]:
    """The two sides take turns, and each one's best round counts."""
    usages: dict[Version, list[Usage]] = {setting.now: [], setting.earlier: []}
    for _ in range(rounds):
        for version, own in usages.items():
            own.append(version.command(*words))
    now, earlier = (min(own, key=lambda usage: usage.seconds) for own in usages.values())
    ratios = earlier.seconds / now.seconds, earlier.cpu_seconds / now.cpu_seconds
    return [job, *now.cells(), *earlier.cells(), *(f"{ratio:.2f}" for ratio in ratios)]
