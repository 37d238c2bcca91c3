"""Side by side with an earlier commit. Each side uses the models that it trained with its own defaults."""

import json
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import fhmodels as fh
from benchmarks import counting
from benchmarks.measuring import print_table
from benchmarks.setting import LEAVES, NULLS, TRAINED, Setting, Version

_COMPARED = ("history", "neighbor")
_EXAMPLE_REPEATS = 30


def training(setting: Setting) -> None:
    # Two at a time and the longest first, so that each shares the machine with another for most of its time.
    jobs = [(setting.earlier, "history"), (setting.now, "history"), (setting.earlier, "neighbor")]
    jobs += [(setting.now, model) for model in TRAINED if model != "history"]
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda job: job[0].training(job[1]), jobs))

    def cells(version: Version, model: str) -> list[str]:
        held_out = ""
        if setting.test_trees:
            held_out = f"{fh.score(fh.load(version.run(model)), fh.read(setting.test_trees)).nats_per_leaf:.3f}"
        return [f"{version.training(model).seconds:.0f} s", held_out]

    def row(model: str) -> list[str]:
        if model not in _COMPARED:
            return [f"`{model}`", *cells(setting.now, model), "", "", ""]
        ratio = setting.earlier.training(model).seconds / setting.now.training(model).seconds
        return [f"`{model}`", *cells(setting.now, model), *cells(setting.earlier, model), f"{ratio:.1f}"]

    header = ["Model", "Training", "Held out", f"Training, {setting.commit}", f"Held out, {setting.commit}"]
    print_table([*header, "Times as fast"], map(row, TRAINED))


def commands(setting: Setting) -> None:
    header = ["Job", "Time", "Peak memory", f"Time, {setting.commit}", f"Peak memory, {setting.commit}"]
    print_table([*header, "Times as fast"], _command_rows(setting))


def _command_rows(setting: Setting) -> Iterator[list[str]]:
    lines = fh.example_path().read_text().splitlines(keepends=True) * _EXAMPLE_REPEATS
    scored, sampled = setting.scaled(len(lines)), setting.scaled(200_000)
    repeated = setting.scratch / "repeated.nwk"
    repeated.write_text("".join(lines[:scored]))
    distinct = setting.trees(scored)
    versions = (setting.now, setting.earlier)
    runs = [version.run("neighbor") for version in versions]

    def row(job: str, *words: object) -> list[str]:
        """MODEL stands for each side's own."""
        now, earlier = (
            version.python(*(run if word == "MODEL" else word for word in words))
            for version, run in zip(versions, runs, strict=True)
        )
        return [job, *now.cells(), *earlier.cells(), f"{earlier.seconds / now.seconds:.1f}"]

    def with_model(command: str, *words: object) -> tuple[object, ...]:
        return "-m", "fhmodels", command, "MODEL", *words, "--device", setting.device, "-o", "output"

    yield row(f"`score`, {scored:,} example trees (the 300, repeated)", *with_model("score", repeated))
    yield row(f"`score`, {scored:,} distinct trees of {LEAVES} leaves", *with_model("score", distinct))
    sizes = ("--count", sampled, "--leaves", LEAVES)
    yield row(f"`sample --count {sampled} --leaves {LEAVES}`", *with_model("sample", *sizes))
    yield row(f"`inspect`, the {scored:,} example trees", "-m", "fhmodels", "inspect", repeated)
    leaves = 6 if setting.is_quick else 8
    listing = f"import fhmodels as fh; assert sum(map(len, fh.enumerate_trees({leaves}))) == fh.count_trees({leaves})"
    yield row(f"`enumerate_trees({leaves})`, all {fh.count_trees(leaves):,} shapes", "-c", listing)


def counts(setting: Setting) -> None:
    trees = setting.trees(counting.STEP_TREES)

    def of(version: Version, models: dict[str, Path | str]) -> dict[str, list[str]]:
        found = json.loads(version.python(counting.__file__, trees, *models.values()).output)
        return {
            name: [f"{job[0]:,} / {job[1]:,}" if job else "" for job in jobs]
            for name, jobs in zip(models, found, strict=True)
        }

    models: dict[str, Path | str] = {name: setting.now.run(name) for name in TRAINED} | {name: name for name in NULLS}
    now = of(setting.now, models)
    # The files of `table` and `beta` serve both sides, since their defaults are the same.
    del models["phylogram"]
    earlier = of(setting.earlier, models | {name: setting.earlier.run(name) for name in _COMPARED})
    jobs = [f"Sampling {counting.SAMPLED_TREES:,} trees", "Training step"]
    print_table(
        ["Operations / reads", *jobs, *(f"{job}, {setting.commit}" for job in jobs)],
        ([f"`{name}`", *cells, *earlier.get(name, ["", ""])] for name, cells in now.items()),
    )
