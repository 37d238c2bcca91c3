"""`ReadReport`, which says what reading did."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import fields
from itertools import accumulate
from operator import attrgetter
from statistics import median

from fhmodels.errors import counted, excerpt, option, some, worded
from fhmodels.output import one_line
from fhmodels.phylograms.options import ReadOptions
from fhmodels.phylograms.report.facts import Event, EventKind, Log, Message, TreeInfo

_STEP_COUNTS = ("ancestors", "spliced", "collapsed", "merged", "polytomies", "tied")
_MANY = 0.1  # of the trees
# Western words seldom have three letters beyond ASCII in a row, but other code pages read as Windows-1252 do.
_GARBLED = re.compile(rf"[^\0-\x7f][{bytes(range(128, 256)).decode('cp1252', 'replace')}]{{2}}")
_MAX_LISTED = 3
_ROOM_FOR_EXAMPLES = 36  # characters
# Quoted text, lists of names and numbers. Two errors that differ only in these have the same cause.
_DETAILS = re.compile(r"""(?<!\w)'.*?'(?!\w)|".*?"|\(.*?\)|[-+]?\.?\d[\d.,eE+-]*""")

# For each kind of event, in the order of the report: what is counted, and the text that follows the count.
_WORDING: dict[EventKind, tuple[str, str]] = {
    "unsupported": ("file", "passed over ({names}): {cause}"),
    "too_small": ("tree", "skipped for having {cause} ({names})"),
    "no_tree": ("clone", "skipped for having no tree ({names})"),
    "empty": ("file", "skipped for holding no tree ({names}); check the program that should have written one"),
    "passed_over": ("file", "passed over as holding no trees, or only by-products ({names})"),
    "starting_state": (
        "tree",
        "taken by {first_tree} from the start of an MCMC chain ({names}), which is not an estimate; "
        "give a summary tree, such as TreeAnnotator's",
    ),
}
# The same for trees and files that would have counted a family or a sequence twice.
_COPIES: dict[EventKind, tuple[str, str]] = {
    "repeated": ("file", "given again"),
    "by_product": ("file", "of runners-up or by-products"),
    "copy": ("tree", "of a family that another tree has"),
}


class ReadReport:
    """What reading did to a set of trees, and what it skipped. Get it from `Phylograms.report`.

    Printing it gives a line for each step of reading, and then the warnings and routine notes.

    Args:
        trees: what reading did to each tree.
        log: the inputs that were skipped, and the messages about whole files.
        options: the options with which the trees were read.

    Attributes:
        accounts: the internal record of each tree. `rows` has its main facts as plain values.
    """

    def __init__(self, trees: list[TreeInfo], log: Log, options: ReadOptions) -> None:
        self.accounts, self._log, self._options = trees, log, options

    @property
    def counts(self) -> dict[str, int]:
        """Totals over all trees.

        Returns:
            The numbers of `trees`, `leaves` and `branches`; of trees that were `skipped`, `rerooted` or a
            `single_sequence`; and the sums of the other counts in `rows`.
        """
        return {
            "trees": len(self.accounts),
            "leaves": sum(tree.leaves for tree in self.accounts),
            "skipped": len(self.skipped),
            "rerooted": sum(tree.root.was_rerooted for tree in self.accounts),
            **{name: self._total(name) for name in ("branches", *_STEP_COUNTS)},
            "single_sequence": self._total("is_one_sequence"),
        }

    @property
    def has_counts(self) -> bool:
        """Whether counts of cells were used.

        Returns:
            True if any tree's abundances were read from counts.
        """
        return self._options.abundances and any(tree.counts_found for tree in self.accounts)

    @property
    def rows(self) -> list[dict[str, object]]:
        """What reading did to each tree, as `fhmodels inspect --per-tree` lists it.

        Returns:
            A dictionary for each tree, with its `id`, `leaves`, `germline` and `rerooted` (0 or 1). It also counts the
            observed `ancestors` that gained a leaf, the one-child nodes that were `spliced` out, the branches that were
            `collapsed`, the identical leaves that were `merged`, the `polytomies`, and the `tied` nodes.
        """
        return [
            {
                "id": tree.id,
                "leaves": tree.leaves,
                "germline": tree.root.germline or "",
                "rerooted": int(tree.root.was_rerooted),
            }
            | {name: getattr(tree.changes, name) for name in _STEP_COUNTS}
            for tree in self.accounts
        ]

    @property
    def skipped(self) -> list[str]:
        """The trees that were left out.

        Returns:
            A line for each such tree, with its file, its number and the reason.
        """
        skipped = events(self._log, "invalid", "too_small", "no_tree", "empty", "copy")
        return [one_line(f"{event.subject}: {event.cause}") for event in skipped]

    @property
    def warnings(self) -> list[str]:
        """The warnings of reading. Printing the report also shows the routine notes.

        Returns:
            The text of each warning.
        """
        return [message.text for message in self._messages() if not message.is_routine]

    def summary(self) -> str:
        """Summarise the report, as the commands do after reading.

        Returns:
            A line about the trees, and a line for each of the steps that apply only to some trees, such as `Copies`.
        """
        counts = self.counts
        lines = [
            f"Read {self._sizes()}: {counts['skipped']:,} skipped, {counts['rerooted']:,} rerooted, "
            f"{counted(counts['polytomies'], 'polytomy', 'polytomies')}, {counted(counts['tied'], 'tied node')}"
            f"{self._single_sequences()}.",
            *(f"{name}: {text}." for name, text in self._optional_steps().items()),
            *(f"Joined {event.subject}." for event in events(self._log, "joined")),
        ]
        return "\n".join(one_line(line) for line in lines)

    def steps(self) -> dict[str, str]:
        """Describe each step of reading that applied.

        Returns:
            A sentence for each step, under names such as `Trees`, `Germline` and `Ties`.
        """
        counts, options = self.counts, self._options
        germlines = Counter(tree.root.germline for tree in self.accounts if tree.root.germline is not None)
        named = [
            f"{excerpt(name) if name else 'the root'} in {counted(count, 'tree')}"
            for name, count in germlines.most_common()
        ]
        roots = [some(named)] if named else []
        if as_written := len(self.accounts) - germlines.total():
            roots.append(f"none in {counted(as_written, 'tree')}, rooted as written")
        merged, joined = counted(counts["merged"], "identical leaf", "identical leaves"), events(self._log, "joined")
        steps = {
            "Trees": f"{self._sizes()}; {counts['skipped']:,} skipped{self._single_sequences()}",
            "Germline": f"{', '.join(roots)}; {counts['rerooted']:,} rerooted",
            **self._optional_steps(),
            "Spliced": f"{counted(counts['spliced'], 'one-child node')} removed",
            "Collapsed": f"{counts['collapsed']:,} of {counts['branches']:,} branches "
            + ("had no mutation" if options.sequence_length else f"were at most {options.tolerance:g} long"),
            "Merged": options.merge_identical and f"{merged} removed",
            "Ties": f"{counted(counts['polytomies'], 'polytomy', 'polytomies')} and "
            f"{counted(counts['tied'], 'tied node')}",
            "Labels": joined and "joined " + "; ".join(event.subject for event in joined),
        }
        return {name: str(text) for name, text in steps.items() if text}

    def _optional_steps(self) -> dict[str, str]:
        """Describe the steps that only some sets need. The summary names them too."""
        trees, options, steps = self.accounts, self._options, {}
        if copies := copies_left_out(self._log):
            steps["Copies"] = copies
        if padded := [event.subject for event in events(self._log, "padded")]:
            steps["Padding"] = (
                f"{counted(len(padded), 'tree')} read as a single sequence, "
                f"since the second tip is named as a copy of the first ({examples(padded)})"
            )
        if options.abundances:
            steps["Counts"] = self._counts_step()
        if ancestors := self._total("ancestors"):
            steps["Ancestors"] = f"{counted(ancestors, 'observed ancestor')} gained a leaf"
        elif unkept := self._total("recognised"):
            cause = "the model's rules say" if "ancestors" in options.inherited else f"{option('ancestors')} says"
            steps["Ancestors"] = f"{counted(unkept, 'observed ancestor')} gained no leaf, as {cause}"
        if (floors := [tree.floor for tree in trees if tree.floor]) and not options.keep_floors:
            steps["Floor"] = (
                f"the smallest length, {max(floors):g}, means no mutation in {counted(len(floors), 'tree')}; "
                f"{option('keep_floors', True)} keeps those branches"
            )
        if not options.ignore_dates and (dated := sum(tree.dates_matter for tree in trees)):
            steps["Dates"] = f"the tips of {counted(dated, 'dated tree')} kept their dates"
        if options.sequence_length:
            steps["Lengths"] = f"multiplied by {options.sequence_length} and rounded to whole mutations"
        if counted_already := sum(tree.has_counted_lengths for tree in trees):
            steps["Lengths"] += f", except in {counted(counted_already, 'tree')} whose lengths are counts already"
        return steps

    def __str__(self) -> str:
        messages = sorted(self._messages(), key=lambda message: message.is_routine)
        lines = [*self.steps().items(), *(("Note" if routine else "Warning", text) for text, routine, _ in messages)]
        return "\n".join(f"{name + ':':<11}{text}" for name, text in lines)

    __repr__ = __str__

    def _total(self, name: str) -> int:
        return sum(map(attrgetter(f"changes.{name}"), self.accounts))

    def _sizes(self) -> str:
        sizes = [tree.leaves for tree in self.accounts] or [0]
        spread = f"{min(sizes):,} to {max(sizes):,} leaves (median {median(sizes):g})"
        if min(sizes) == max(sizes):
            spread = counted(sizes[0], "leaf", "leaves")
        return f"{counted(len(self.accounts), 'tree')} of {spread}"

    def _single_sequences(self) -> str:
        share = self._total("is_one_sequence") / max(len(self.accounts), 1)
        return f"; {share:.0%} of the trees are a single sequence" if share >= _MANY else ""

    def _counts_step(self) -> str:
        found = [tree.counts_found for tree in self.accounts if tree.counts_found]
        if not found:
            return "none were found, so each tip is one leaf"
        return (
            f"{counted(sum(counts.nodes for counts in found), 'node')} of {counted(len(found), 'tree')}, from "
            f"{examples(list(dict.fromkeys(tree.source for tree in found)))}; "
            f"{counted(sum(counts.germline_cells for counts in found), 'cell')} left out with the germline"
        )

    def _messages(self) -> list[Message]:
        messages = [*log_messages(self._log), *self._tree_messages(), *map(Message, self._set_warnings())]
        return [message._replace(text=one_line(message.text)) for message in messages]

    def _tree_messages(self) -> Iterator[Message]:
        """Yield the messages about single trees, each worded once for all the trees that have it."""
        kinds = defaultdict(list)
        for tree in self.accounts:
            for text, is_routine, seen in tree.messages:
                kinds[text, is_routine].append((tree.id, seen))
        options = {each.name: option(each.name, each.default is False or None) for each in fields(ReadOptions)}
        for (text, is_routine), found in kinds.items():
            trees = f"{counted(len(found), 'tree')} ({examples([name for name, _ in found])})"
            names = examples([excerpt(name, 60) for name in dict.fromkeys(name for _, name in found)])
            yield Message(text.format(trees=trees, seen=names, **options), is_routine)

    def _set_warnings(self) -> Iterator[str]:
        """Yield the warnings that depend on all the trees together."""
        trees, options = self.accounts, self._options
        any_germline = not options.rooted and any(tree.root.germline is not None for tree in trees)
        as_written = [tree for tree in trees if tree.root.germline is None and not tree.root.suspect]
        if ids := [tree.id for tree in as_written if any_germline or tree.root.is_doubtful]:
            cause = "others have a germline" if any_germline else "the file hints at another root"
            yield (
                f"{counted(len(ids), 'tree')} rooted as written although {cause} ({examples(ids)}); "
                f"name the germline with {option('outgroup')}, or confirm the roots with {option('rooted', True)}"
            )

        collapsed, branches = self._total("collapsed"), self._total("branches")
        if 2 * collapsed > branches and not (options.merge_identical and self._total("merged")):
            state, remedy = f"are at the length floor (at most {options.tolerance:g})", f"lower {option('tolerance')}"
            if options.sequence_length:
                state, remedy = "round to no mutation", f"check {option('sequence_length')}"
            yield (
                f"{collapsed / branches:.0%} of branches {state}{self._single_sequences().replace(';', ', and')}; "
                f"to count identical sequences once use {option('merge_identical', True)}, "
                f"or if lengths are tiny, {remedy}"
            )

        is_users_rule = "ancestors" not in options.inherited
        if options.ancestors and is_users_rule and not self._total("ancestors"):
            yield (
                f"{option('ancestors')} {excerpt(options.ancestors)} matches no inner label as a whole; "
                "try a pattern such as 'seq.*'"
            )
        elif options.ancestors != "" and (lost := self._total("lost_ancestors")):
            counts = f"counts in {option('abundance_table')}" if options.abundances else option("abundances", True)
            yield (
                f"{counted(lost, 'named inner node')} got no leaf; if such nodes are "
                f"observed sequences, keep them with {counts}, "
                f"or with a pattern such as {option('ancestors', 'seq.*')}"
            )

        without = [tree.id for tree in trees if not tree.counts_found]
        # Where no tree has counts, identical leaves may say the same, as they do in a model's samples.
        are_in_the_leaves = (
            "abundances" in options.inherited and len(without) == len(trees) and self._total("has_identical_leaves")
        )
        # With a table, only a group that ignores the table may lack counts, and it has a separate message.
        if options.abundances and options.abundance_table is None and without and not are_in_the_leaves:
            yield (
                f"no counts were found for {counted(len(without), 'tree')} ({examples(without)}), "
                f"so each tip is one cell; if the counts are in a table, give it with {option('abundance_table')}"
            )
        if garbled := [excerpt(tree.name) for tree in trees if tree.name and _GARBLED.search(tree.name)]:
            yield (
                f"some names look garbled ({examples(garbled)}), as if in a code page other than Windows-1252; "
                "save as UTF-8"
            )


def examples(names: list[str]) -> str:
    """Return the first name, a second and a third if they are short, and how many more there are."""
    fitting = sum(length <= _ROOM_FOR_EXAMPLES for length in accumulate(map(len, names[:3])))
    return some(names, max(1, fitting))


def events(log: Log, *kinds: EventKind) -> list[Event]:
    """Return the events of these kinds, one kind after another."""
    return [entry for kind in kinds for entry in log if isinstance(entry, Event) and entry.kind == kind]


def log_messages(log: Log) -> Iterator[Message]:
    """Summarise the log's events, with the reasons for skipped trees first, and add the log's other messages."""
    invalid = events(log, "invalid")
    groups = [[event] for event in invalid] if len(invalid) <= _MAX_LISTED else _by_cause(invalid)
    for first, *others in sorted(groups, key=len, reverse=True):
        more = f" (and {len(others):,} more like it; see {worded('report.skipped', '`inspect --per-tree`')})"
        yield Message(f"skipped {first.subject}: {first.cause}{more if others else ''}")
    for group in _by_cause(events(log, *_WORDING)):
        noun, template = _WORDING[group[0].kind]
        names = examples([event.subject for event in group])
        text = template.format(names=names, cause=group[0].cause, first_tree=option("first_tree", True))
        yield Message(f"{counted(len(group), noun)} {text}", is_routine=group[0].kind == "passed_over")
    yield from (entry for entry in log if isinstance(entry, Message))


def copies_left_out(log: Log) -> str:
    """Return a sentence about the copies that were left out, or "" if there were none."""
    parts = [
        f"{counted(len(found), noun)} {text} ({examples([event.subject for event in found])})"
        for kind, (noun, text) in _COPIES.items()
        if (found := events(log, kind))
    ]
    return f"left out {' and '.join(parts)}; {option('keep_copies', True)} keeps every tree" if parts else ""


def _by_cause(found: list[Event]) -> list[list[Event]]:
    groups = defaultdict(list)
    for event in found:
        groups[event.kind, _DETAILS.sub("", event.cause)].append(event)
    return list(groups.values())
