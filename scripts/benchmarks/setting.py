"""What the parts share: the two versions of the package, their trained models, and trees. All is made on first use."""

import json
import os
import shutil
import subprocess
from functools import cached_property
from itertools import pairwise
from pathlib import Path

import torch

import fhmodels as fh
from benchmarks.measuring import Usage, usage_of
from fhmodels.models.base import TreeModel

LEAVES = 50
TRAINED = ("neighbor", "history", "phylogram", "table", "beta")
NULLS = ("coalescent", "top-down", "uniform")

_REPOSITORY = Path(__file__).parents[2]
_QUICK_SHARE = 0.01


class Version:
    """One version of the package, which runs in new processes."""

    def __init__(self, setting: "Setting", name: str, source: Path | None) -> None:
        self.name, self._setting, self._source = name, setting, source
        self._variables = {"PYTHONPATH": str(source)} if source else {}

    def python(self, *words: object, **variables: str) -> Usage:
        return usage_of(*map(str, words), folder=self._setting.scratch, variables=self._variables | variables)

    def command(self, *words: object, **variables: str) -> Usage:
        for name in (word for flag, word in pairwise(words) if flag == "-o"):
            if (output := self._setting.scratch / str(name)).is_file():
                output.unlink()  # Not every version has --overwrite.
        return self.python("-m", "fhmodels", *words, **variables)

    def has_model(self, model: str) -> bool:
        return self._source is None or (self._source / "fhmodels" / "configs" / "model" / f"{model}.yaml").exists()

    def run(self, model: str) -> Path:
        """The run folder of a model trained by default settings."""
        self.training(model)
        return self._folder(model)

    def training(self, model: str) -> Usage:
        """What that training took, on one thread."""
        setting, folder = self._setting, self._folder(model)
        record = folder.with_name(f"{model}.json")
        if not record.exists():
            options = [f"model={model}", setting.accelerator, *(["trainer.max_epochs=2"] if setting.is_quick else [])]
            usage = self.command(
                "train", setting.training_trees, "-o", folder, "--overwrite", *options, OMP_NUM_THREADS="1"
            )
            record.write_text(json.dumps(usage))
        return Usage(*json.loads(record.read_text()))

    def _folder(self, model: str) -> Path:
        return self._setting.runs / self.name / model


class Setting:
    def __init__(self, scratch: Path, runs: Path | None, commit: str, device: torch.device, is_quick: bool) -> None:
        self.scratch, self.commit, self.device, self.is_quick = scratch, commit, device, is_quick
        self.accelerator = f"trainer.accelerator={device.type}"
        data = os.environ.get("FHMODELS_TEST_DATA")
        self.data = Path(data).resolve() if data else None
        self.data_name = "gcreplay" if data else "the simulated example"
        self.training_trees = Path(data, "gcreplay", "train").resolve() if data else fh.example_path()
        self.real_trees = [self.training_trees, *([self.training_trees.with_name("test")] if data else [])]
        kind = f"{'gcreplay' if data else 'example'}-{device.type}{'-quick' if is_quick else ''}"
        self.runs = (runs or scratch).resolve() / kind
        self.now = Version(self, "now", None)

    @cached_property
    def earlier(self) -> Version:
        source = self.scratch / "earlier"
        archive = source.with_suffix(".tar")
        subprocess.run(["git", "-C", _REPOSITORY, "archive", "-o", archive, self.commit], check=True)
        shutil.unpack_archive(archive, source)
        (source / "configs").rename(source / "fhmodels" / "configs")  # where an installation puts them
        version = Version(self, self.commit, source)
        found = version.python("-c", "import fhmodels; print(fhmodels.__file__)").output
        if not Path(found.strip()).is_relative_to(source):
            raise RuntimeError(f"commit {self.commit} is hidden by the installation in {found}")
        return version

    def scaled(self, count: int) -> int:
        return max(3, round(count * _QUICK_SHARE)) if self.is_quick else count

    def model(self, name: str) -> TreeModel:
        return fh.load(name if name in NULLS else self.now.run(name)).to(self.device)

    def trees(self, count: int) -> Path:
        """A file of distinct, real-like trees with ties and lengths: samples of the trained `phylogram`."""
        path = self.scratch / f"{count}.nwk"
        if not path.exists():
            self.sample("phylogram", count, path)
        return path

    def sample(self, model: str, count: int, path: Path, leaves: int = LEAVES) -> Usage:
        words = ("--count", count, "--leaves", leaves, "--seed", 0, "--device", self.device, "-o", path)
        return self.now.command("sample", self.now.run(model), *words)

    def score(self, model: str, path: Path) -> Usage:
        return self.now.command("score", self.now.run(model), path, "--device", self.device, "-o", "scores.tsv")
