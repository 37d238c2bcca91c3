"""A cross-validation's folder: a run for each fold, which is what lets it resume."""

import copy
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from pathlib import Path

from fhmodels.errors import InputError
from fhmodels.models.base import TreeModel
from fhmodels.models.files import load
from fhmodels.phylograms.collection import Phylograms
from fhmodels.training.hardware import is_alone
from fhmodels.training.runs import running
from fhmodels.training.runs.folder import RunFolder
from fhmodels.training.runs.starts import choose_start


class FoldRuns:
    """The first fold's run settles the settings, the automatic ones too, and holds the model that all start from.

    Its claim lasts until the caller's `with` on it ends, and so keeps other cross-validations out of all the folds.
    """

    def __init__(
        self, folder: str, overrides: Sequence[str], start: str | None, *, resume: bool, overwrite: bool
    ) -> None:
        self._path, self._overrides = RunFolder(folder).path, overrides
        self.scores_path = self._path / "scores.tsv"
        self.first = self._run(1)
        self._resumes = running.continues(self.first, resume=resume)
        if not (self._resumes or overwrite) and (self.scores_path.exists() or self._earlier_runs()):
            raise InputError(
                f"{folder}: this folder already holds folds or scores; continue with --resume, replace them with "
                "--overwrite, or choose another folder"
            )
        self.start = choose_start(self.first, start, resume=self._resumes)
        self.config = running.plan_run(self.first, overrides, resume=self._resumes, overwrite=True, start=self.start)
        if not is_alone(self.config["trainer"]):
            raise InputError("crossvalidate trains in one process; leave out the settings for several devices")

    def train(self, number: int, trees: Phylograms, sources: Sequence[str]) -> TreeModel:
        """A finished fold is only checked and loaded."""
        run, config = self.first, copy.deepcopy(self.config)
        if number > 1:
            run = self._run(number)
            config = running.plan_run(self.first, self._overrides, resume=True, overwrite=False)
        resume = self._resumes and run.exists()
        with run if number > 1 else nullcontext():
            running.train_run(
                trees, sources, run, config, resume=resume, start=self.start, on_start=self._clear_earlier
            )
        self._resumes = True
        return load(run.path).double()

    def _run(self, number: int) -> RunFolder:
        return RunFolder(self._own(self._path / f"fold-{number}"))

    @staticmethod
    def _own(path: Path) -> Path:
        if path.is_symlink():
            raise InputError(f"{path}: this is a link, and a fold needs a folder of its own; remove it")
        return path

    def _earlier_runs(self) -> list[RunFolder]:
        folders = (path for path in self._path.glob("fold-[0-9]*") if path.is_dir())
        return [run for run in map(RunFolder, map(self._own, folders)) if run.exists()]

    def _clear_earlier(self) -> None:
        """Once a new first fold has started, no fold of an earlier cross-validation may be taken for one of this."""
        if self._resumes:
            return
        self.scores_path.unlink(missing_ok=True)
        for run in self._earlier_runs():
            if run.path != self.first.path:
                run.clear(keep_run=False, keep_logs=False)
                with suppress(OSError):  # Other files stay.
                    run.path.rmdir()
