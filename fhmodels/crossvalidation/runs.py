"""A cross-validation's folder: a run for each fold, which is what lets it resume."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import nullcontext, suppress
from typing import Any

import numpy as np

from fhmodels.devices import flat_copy
from fhmodels.errors import InputError
from fhmodels.evaluation.labels import Subjects
from fhmodels.evaluation.scoring.scores import log_likelihoods
from fhmodels.models.base import TreeModel
from fhmodels.models.files import load
from fhmodels.output import require_writable, resolved
from fhmodels.phylograms.collection import Phylograms
from fhmodels.phylograms.views import VIEWS
from fhmodels.training import choosing, hardware, trainer
from fhmodels.training.runs import configuration, layout, model_choice, running
from fhmodels.training.runs.folder import RunFolder


class FoldRuns:
    """A run folder for each fold. The first fold's run fixes the settings and stores the starting model for all.

    The first fold's lock lasts until the caller's `with runs.first` ends, and keeps other cross-validations out.
    """

    def __init__(
        self,
        folder: str,
        sources: Sequence[str],
        overrides: Sequence[str],
        starts: Sequence[str],
        num_folds: int,
        *,
        resume: bool,
        overwrite: bool,
    ) -> None:
        self._path, self._sources, self._overrides = RunFolder(folder).path, sources, overrides
        self.scores_path = self._path / layout.FOLD_SCORES
        if self.scores_path.is_file() and not layout.holds_fold_scores(self.scores_path):
            raise layout.foreign_file_error(self.scores_path)
        self.first, self._num_folds = self._run(1), num_folds
        self.resumes = running.continues(self.first, resume=resume, overwrite=True)
        if not (self.resumes or overwrite) and (self.scores_path.exists() or self._earlier_runs()):
            advice = "; continue with --resume," if self.first.exists() else ", but no fold-1 to continue from;"
            raise InputError(
                f"{folder}: this folder already holds folds or scores{advice} replace them with --overwrite, "
                "or choose another folder"
            )
        require_writable(self.scores_path)
        for run in self._earlier_runs():
            run.require_writable()
            # The first fold's run keeps a copy of the starting model. A later fold is removed.
            for start in starts:
                is_copied = run.path == self.first.path and len(starts) == 1
                if not is_copied and resolved(run.path) in (resolved(start), resolved(start).parent):
                    raise InputError(
                        f"{start}: this starting model is a fold of {folder}, and would be lost; choose another folder"
                    )
        self.start = model_choice.named_start(self.first, starts, resume=self.resumes)

    def configure(self, config: configuration.Config, subjects: Subjects, num_folds: int) -> None:
        if not hardware.is_alone(config["trainer"]):
            raise InputError("crossvalidate trains each fold on one device; leave out the settings for several devices")
        self.config, self._num_folds = config | {"run": config["run"] | {"subjects": subjects.source}}, num_folds

    @property
    def began_without_subjects(self) -> bool:
        return self.resumes and not self.first.read_config()["run"].get("subjects")

    def __getstate__(self) -> dict[str, Any]:
        """The lock stays with this process when a worker gets a copy."""
        return vars(self) | {"first": self._run(1)}

    def train(
        self, number: int, trees: Phylograms, subjects: Subjects, whole_set: Phylograms, on_start: Callable[[], None]
    ) -> TreeModel:
        """Return a fold's model. A finished fold is only checked and loaded.

        Later folds must wait for the first fold's `on_start`.
        """

        def begin() -> None:
            self._clear_earlier()
            on_start()

        run, config = self.first, self.config
        if number > 1:
            run = self._run(number)
            config = running.plan_run(self.first, self._overrides, resume=True)
        config = config | {"run": config["run"] | {"fold": number}}
        resume = self.resumes and run.exists()
        with run if number > 1 else nullcontext():
            running.train_run(
                trees,
                self._sources,
                run,
                config,
                subjects,
                resume=resume,
                start=self.start,
                on_start=begin,
                whole_set=whole_set,
            )
        self._device = trainer.build_trainer(configuration.build_settings(config)).strategy.root_device
        return self._for_scoring(load(run.path))

    def chosen_starts(self) -> list[str]:
        """Return a sentence on each starting model that the folds chose or were given."""
        configs = (self._run(number).read_config()["run"] for number in range(1, self._num_folds + 1))
        counts = Counter(str(run["start"]) for run in configs if "start" in run)
        return [choosing.sentence_on(name, f" in {count} of {self._num_folds} folds") for name, count in counts.items()]

    def scores_of_start(self, trees: Phylograms) -> dict[str, np.ndarray]:
        """Give the starting model's log-likelihoods, for each factor in which they can be compared with the folds'."""
        if not self.start:
            return {}
        start, tuned = self._for_scoring(flat_copy(self.start.model)), load(self.first.path)
        factors = [factor for factor in start.factors if factor not in start.incomparable_factors(tuned)]
        return {
            factor: log_likelihoods(start, factor, VIEWS[start.view](trees), self.config["seed"]) for factor in factors
        }

    def _for_scoring(self, model: TreeModel) -> TreeModel:
        """Put a model on the device that trained the folds, in the precision that `score` has there."""
        return model.double() if self._device.type == "cpu" else model.to(self._device)

    def _run(self, number: int) -> RunFolder:
        path = self._path / f"fold-{number}"
        if path.is_symlink():
            raise InputError(f"{path}: this is a link, but a fold needs a real folder; remove the link")
        return RunFolder(path)

    def _earlier_runs(self) -> list[RunFolder]:
        """Return the runs in the folders that will be written, and any others whose configs call them folds."""
        names = (re.fullmatch("fold-([1-9][0-9]*)", path.name) for path in self._path.glob("fold-*"))
        numbers = (int(name[1]) for name in names if name)
        runs = (self._run(number) for number in numbers if number <= self._num_folds or self._is_a_fold(number))
        return [run for run in runs if run.exists()]

    def _is_a_fold(self, number: int) -> bool:
        try:
            return self._run(number).read_config()["run"].get("fold") == number
        except InputError:
            return False

    def _clear_earlier(self) -> None:
        """Once a new first fold has started, remove the folds of any earlier cross-validation, lest they be resumed."""
        if self.resumes:
            return
        self.resumes = True
        self.scores_path.unlink(missing_ok=True)
        for run in self._earlier_runs():
            if run.path != self.first.path:
                run.clear(keep_run=False, keep_logs=False)
                with suppress(OSError):  # Other files stay.
                    run.path.rmdir()
