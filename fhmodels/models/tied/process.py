"""The Bernoulli process on tied trees: exact scoring and sampling from any source of logits."""

from abc import abstractmethod
from collections.abc import Iterable
from functools import partial
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor, nn

from fhmodels.devices import chunk_size
from fhmodels.errors import InputError, option
from fhmodels.models.base import LEAVES_PREPARED_AT_ONCE, TreeModel, evaluate, fixed_trees
from fhmodels.models.networks import evaluation_mode, seeded, surprise_and_entropy
from fhmodels.models.tied.constant_logits import NUM_MEMORYLESS_CONSTANTS, fit_branching, fit_memoryless, tally_answers
from fhmodels.models.tied.length_network import NetworkLengths
from fhmodels.models.tied.lengths import Lengths, level_facts
from fhmodels.models.tied.random_numbers import GeneratorNumbers, KeyedNumbers, RandomNumbers
from fhmodels.shapes.batching import NODES_AT_ONCE
from fhmodels.shapes.tied.choices import Answers, Choices, Prepared, Situations
from fhmodels.shapes.tied.growth import Asker, Growth
from fhmodels.shapes.tied.scans import Scans
from fhmodels.shapes.tied.trees import TiedTrees, no_trees

VISITS_AT_ONCE = 1 << 15
_PREPARED_VISITS = 4 * VISITS_AT_ONCE


class TiedModel(TreeModel[TiedTrees]):
    """The base class for a new model of tied trees.

    The model grows a tree one node at a time, by yes-or-no `Choices`. A choice that allows both answers is called free,
    and is yes with probability sigmoid(logit)::

        log P(ordered tree) = sum over free choices of log sigmoid(+logit if yes else -logit)

    A subclass defines `logits`, and perhaps `memory_of`. It inherits the model of branch lengths, exact scoring and
    sampling, training and saving.

    Args:
        lengths: "whole" for mutation counts, "continuous" for other branch lengths, or "auto" to follow the training
            trees.
        isochronous: must be False, since models of tied trees have no isochronous form.
        seed: the random seed for the initial weights of the model of lengths.
    """

    view = "tied"
    default_draws = 4  # They give a smaller standard error than 16 of a ranked model.
    default_patience_steps = 200
    _batch_type = TiedTrees
    _lengths_type: ClassVar[type[Lengths]] = NetworkLengths

    def __init__(self, *, lengths: str = "auto", isochronous: bool = False, seed: int = 0) -> None:
        super().__init__()
        self.require_kind(isochronous)
        self.null_logits = nn.Buffer(torch.zeros(len(Choices.kinds)))  # of the branching null for the same trees
        self.memoryless_constants = nn.Buffer(torch.zeros(NUM_MEMORYLESS_CONSTANTS))  # of the memoryless null for them
        self.has_memoryless = nn.Buffer(torch.tensor(False))  # whether those were fitted
        with seeded(seed):
            self.lengths = self._lengths_type(lengths)

    @property
    def further_factors(self) -> dict[str, Lengths]:
        return {"length": self.lengths}

    @property
    def samples_germlines(self) -> bool:
        return bool(self.lengths.has_stem)

    @abstractmethod
    def logits(self, choices: Choices, memory: Any) -> Tensor:
        """For subclasses: give the log-odds that the answer to each choice is yes.

        Sampling also asks about choices that are not free, and ignores those answers.

        Args:
            choices: E questions of one kind.
            memory: the result of `memory_of` for `choices.situations`.

        Returns:
            An (E,) tensor of logits.
        """

    def memory_of(self, situations: Situations) -> Any:
        """For subclasses: do the work that all the choices in one situation share.

        Args:
            situations: R moments in the growth of the trees.

        Returns:
            Any object, which `logits` then gets. The default is an (R, facts) tensor of log(fact + 1/2) - 1, to be
            indexed by `choices.situation`.
        """
        return (situations.table + 0.5).log_().sub_(1).T

    def length_log_prob(self, trees: TiedTrees) -> Tensor:
        """Compute the log-probability of each tree's branch lengths, given its shape.

        Args:
            trees: a batch of B `TiedTrees`.

        Returns:
            A differentiable (B,) tensor of natural logarithms. For continuous lengths they are log-densities.
        """
        self._check(trees)
        self.lengths.check(trees.to(self.device))
        return self._in_parts(partial(self.lengths.log_prob, dtype=self.dtype), trees)

    @torch.no_grad()
    def adapt(self, trees: TiedTrees | Iterable[TiedTrees], **traits: Any) -> None:
        """Take the kind and scale of the lengths from the training trees, and fit both null models to those trees.

        `fit` calls this for you. If you write the training loop, call it once before the first step.

        Args:
            trees: a batch of `TiedTrees`, or several batches.
            **traits: facts that the batches do not show. Give `tolerance` if the trees were not read with the default
                tolerance, and `germline=True` if they had a germline but no stem. `whole` says whether all lengths are
                whole numbers, which by default is judged from these trees.
        """
        batches = [trees] if isinstance(trees, TiedTrees) or not isinstance(trees, Iterable) else list(trees)
        for batch in batches:
            self._check(batch)
        batches = [batch.to("cpu") for batch in batches if len(batch)]
        if not batches:
            raise InputError("there are no trees; give at least one")
        self.lengths.adapt(batches, **traits)
        tallies = tally_answers(batches, VISITS_AT_ONCE)
        self.null_logits.copy_(fit_branching(tallies))
        self.memoryless_constants.copy_(fit_memoryless(tallies))
        self.has_memoryless.fill_(True)

    @torch.no_grad()
    def carry_over(self, trees: list[TiedTrees], seed: int, **traits: Any) -> dict[str, str]:
        if not self.lengths.is_adapted:
            return {"length": ""}  # The starting model came without lengths, so none are lost.
        is_refused = self.lengths.kind == "whole" and not traits["whole"]
        with seeded(seed):
            untrained = self._lengths_type("auto" if is_refused else self.lengths.kind).to(self._anchor)
        untrained.adapt(trees, **traits)
        if cause := self.lengths.mismatch(untrained):
            self.lengths.kind = untrained.kind
            self.lengths.load_state_dict(untrained.state_dict())
            return {"length": cause}
        # These are all that a null knows of lengths, and a network's weights are relative to them.
        for name in ("centre", "spread", "stem_logit"):
            self.lengths.get_buffer(name).copy_(untrained.get_buffer(name))
        return {}

    def settings(self) -> dict[str, Any]:
        return {"lengths": self.lengths.kind}

    def penalty(self) -> Tensor | float:
        return self.lengths.penalty()

    def prepared_batches(self, trees: TiedTrees, ranges: list[tuple[int, int]]) -> list[TiedTrees]:
        batches = super().prepared_batches(trees, ranges)
        # What is too large to keep is left to the step, which works in chunks.
        if 0 < trees.parents.numel() <= NODES_AT_ONCE:
            key, scans = self.lengths.key(self.dtype), Scans(trees, self.dtype)
            prepared: dict[tuple, Prepared] = {key: level_facts(trees, *key)}
            shares = max(1, min(len(ranges), int(trees.num_leaves.sum()) // LEAVES_PREPARED_AT_ONCE))
            if len(chunks := scans.chunks(chunk_size(shares * _PREPARED_VISITS, self, trees.device))) == 1:
                prepared[self.dtype,] = Prepared.from_answers(scans.answers(chunks[0]), scans.width)
            for batch, bounds in zip(batches, ranges, strict=True):
                batch.prepared.update({key: facts.of_trees(*bounds) for key, facts in prepared.items()})
        return batches

    def log_factor(self, factor: str, trees: TiedTrees) -> Tensor:
        if factor == "length":
            return self.length_log_prob(trees)
        return self.log_prob(trees) + trees.log_orderings.to(self.device, self.dtype)

    def surprises(self, trees: TiedTrees, uniform: Tensor) -> dict[str, Tensor]:
        """Internal: share out each tree's log-probability among its nodes. Those of a level share its length's equally.

        Args:
            trees: a batch of B trees on the model's device.
            uniform: (2, B) random numbers, for `Mixture.entropy`.

        Returns:
            For each kind of choice and the lengths, a (2, B, nodes) tensor of the surprise and its expected value.
        """
        scans = Scans(trees, self.dtype)
        parts = {kind: uniform.new_zeros(2, len(trees) * scans.width) for kind in Choices.kinds}
        for chunk in scans.chunks(chunk_size(VISITS_AT_ONCE, self, self.device)):
            situations, due, answered = scans.answers(chunk)
            memory = self.memory_of(situations)
            for choices, is_yes in answered:
                terms = surprise_and_entropy(self.logits(choices, memory).to(self.dtype), is_yes)
                parts[choices.kind].index_add_(1, due[choices.situation], terms)
        parts = {kind: values.view(2, len(trees), -1)[..., 1:-1] for kind, values in parts.items()}
        levels, in_tree = trees.levels.clamp(min=0), (trees.levels >= 0).to(self.dtype)
        widths = torch.zeros_like(in_tree).scatter_add(1, levels, in_tree).gather(1, levels)
        by_level = self.lengths.surprises(trees, self.dtype, uniform)
        return parts | {"length": by_level.gather(2, levels.expand(2, -1, -1)) / widths}

    def combine_draws(self, log_probs: np.ndarray) -> np.ndarray:
        # P(shape) is the mean of the draws' probabilities. The delta method gives the error of its logarithm.
        top = log_probs.max(1, keepdims=True)
        with np.errstate(invalid="ignore"):
            weights = np.exp(log_probs - top)
            mean = weights.mean(1, keepdims=True)
            return np.where(np.isfinite(top), top + np.log(mean) + (weights / mean - 1), top)

    def require_kind(self, isochronous: bool) -> None:
        if isochronous:
            raise InputError(
                f"the {self.architecture} model has no isochronous form; "
                f"leave out {option('isochronous')} (leaves of one date then tie), "
                "or use a ranked model such as neighbor"
            )

    def _test_trees(self) -> TiedTrees:
        return fixed_trees("branching", lengths="whole")  # Every model takes whole lengths.

    def _log_prob(self, trees: TiedTrees) -> Tensor:
        def by_tree(answers: Answers, width: int) -> Tensor:
            situations, due, answered = answers
            memory = self.memory_of(situations)
            logits = torch.cat([self.logits(choices, memory).to(self.dtype) for choices, _ in answered])
            terms = nn.functional.logsigmoid(
                torch.where(torch.cat([is_yes for _, is_yes in answered]), logits, -logits)
            )
            # Summing by node first keeps float32 accurate over millions of choices.
            nodes = due.index_select(0, torch.cat([choices.situation for choices, _ in answered]))
            return terms.new_zeros(len(trees) * width).scatter_add(0, nodes, terms).view(len(trees), -1).sum(1)

        def of_chunk(candidates: slice) -> Tensor:
            return by_tree(scans.answers(candidates), scans.width)

        if prepared := trees.prepared.get((self.dtype,)):
            return by_tree(prepared.answers(), prepared.width)
        scans = Scans(trees, self.dtype)
        # Without gradients a chunk keeps far less, so it can be larger.
        budget = VISITS_AT_ONCE if torch.is_grad_enabled() else 2 * VISITS_AT_ONCE
        chunks = scans.chunks(chunk_size(budget, self, self.device))
        return torch.stack([evaluate(of_chunk, chunk, self.device, recompute=len(chunks) > 1) for chunk in chunks]).sum(
            0
        )

    def _sample_groups(self, sizes: Tensor, groups: list[Tensor], generator: torch.Generator | None) -> TiedTrees:
        if not groups:
            return no_trees(sizes, self.dtype)
        random = GeneratorNumbers(partial(self._uniform, generator=generator))
        return TiedTrees.cat(self._sample(sizes[index], random) for index in groups)[torch.cat(groups).argsort()]

    @torch.inference_mode()  # The loop over nodes is many small steps, whose overhead this trims.
    def _sample(self, num_leaves: Tensor, random: RandomNumbers) -> TiedTrees:
        def asker(situations: Situations, trees: Tensor) -> Asker:
            memory, numbers = self.memory_of(situations), random.for_choices(trees, situations)
            return lambda choices: numbers(choices) < chances(choices, memory)

        def chances(choices: Choices, memory: Any) -> Tensor:
            values = self.logits(choices, memory).to(self.dtype).sigmoid()
            total.add_(values.sum())
            return values

        growth, total = Growth(num_leaves, self.dtype), num_leaves.new_zeros((), dtype=self.dtype)
        while growth.step(asker):
            pass
        parents, levels, abundances = growth.result()
        gaps = torch.zeros_like(parents, dtype=self.dtype)
        shapes = TiedTrees(parents, levels, abundances, gaps, gaps[:, 0])
        # Only scoring tells whether a NaN belonged to a free choice.
        if total.isnan() and self.log_prob(shapes).isnan().any():
            raise self._not_a_number()
        return self.lengths.sample(shapes, random)


def sample_by_key(model: TiedModel, num_leaves: np.ndarray, keys: np.ndarray) -> TiedTrees:
    """Sample one bounded batch, in which each tree follows from its size and its random int64 key alone."""
    sizes, tree_keys = (torch.as_tensor(values, dtype=torch.long, device=model.device) for values in (num_leaves, keys))
    with evaluation_mode(model):
        return model._sample(sizes, KeyedNumbers(tree_keys))
