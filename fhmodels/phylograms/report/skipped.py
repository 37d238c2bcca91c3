"""What reading left out, and its remarks on whole files."""

import re
from dataclasses import dataclass, field

from fhmodels.errors import counted, option, some, worded
from fhmodels.output import one_line
from fhmodels.phylograms.report.messages import Message

_MAX_LISTED = 3
_MAX_CAUSES = 10
_SUMMARISE = "for one tree a family, give the summary tree of TreeAnnotator, sumt or mapTree"
# Quoted text, lists of names and numbers: what differs between two faults of one cause.
_PARTICULARS = re.compile(r"""(?<!\w)'.*?'(?!\w)|".*?"|\(.*?\)|[-+]?\.?\d[\d.,eE+-]*""")


@dataclass
class SkippedInputs:
    too_small: list[str] = field(default_factory=list)
    without_tree: list[str] = field(default_factory=list)
    invalid: list[str] = field(default_factory=list)
    passed_over: list[str] = field(default_factory=list)
    same_leaves: list[str] = field(default_factory=list)
    posteriors: list[str] = field(default_factory=list)
    starting_states: list[str] = field(default_factory=list)
    notes: list[Message] = field(default_factory=list)  # on tables, and on options that some files were read without
    joins: list[str] = field(default_factory=list)  # how each table of labels was joined
    repeated: list[str] = field(default_factory=list)
    by_products: list[str] = field(default_factory=list)  # read, because they were given by name
    invalid_by_cause: dict[str, list[str]] = field(default_factory=dict)
    unread_by_cause: dict[str, list[tuple[str, str]]] = field(default_factory=dict)

    def extend(self, other: "SkippedInputs") -> None:
        for name, theirs in vars(other).items():
            own = getattr(self, name)
            if isinstance(theirs, list):
                own.extend(theirs)
            else:
                own.update({cause: own.get(cause, []) + items for cause, items in theirs.items()})

    def add_invalid(self, where: str, cause: str) -> None:
        self.invalid.append(one_line(f"{where}: {cause}"))
        self.invalid_by_cause.setdefault(_PARTICULARS.sub("", cause), []).append(self.invalid[-1])

    def add_unread(self, file: str, cause: str) -> None:
        self.unread_by_cause.setdefault(_PARTICULARS.sub("", cause), []).append((file, cause))

    def messages(self, min_leaves: int) -> list[Message]:
        unread = [
            f"{counted(len(files), 'file')} passed over ({some([name for name, _ in files])}): {files[0][1]}"
            for files in self.unread_by_cause.values()
        ]
        listed = [
            (self.too_small, "tree", f"skipped for having fewer than {min_leaves} leaves", ""),
            (self.without_tree, "clone", "skipped for having no tree", ""),
            (self.passed_over, "file", "passed over as holding no trees, or only by-products", ""),
            (self.repeated, "file", "given more than once and read each time", ""),
            (
                self.by_products,
                "file",
                "of runners-up or by-products read, because they were given by name",
                "; to count each family once, give the folder",
            ),
            (
                self.same_leaves,
                "file",
                "whose trees all share their leaf names",
                f"; if they are equally good trees of one family use {option('first_tree', True)}, "
                "and if they are a posterior give its summary tree",
            ),
            (self.posteriors, "posterior", "read whole, so that one family counts many times", f"; {_SUMMARISE}"),
            (
                self.starting_states,
                "tree",
                f"taken by {option('first_tree', True)} from the start of an MCMC chain, which is no estimate",
                f"; {_SUMMARISE}",
            ),
        ]
        return [
            *map(Message, self._faults() + unread),
            *(
                Message(f"{counted(len(names), noun)} {what} ({some(names)}){remedy}", names is self.passed_over)
                for names, noun, what, remedy in listed
                if names
            ),
            *self.notes,
        ]

    def _faults(self) -> list[str]:
        """A few faults one by one, and many as one line for each cause."""
        if len(self.invalid) <= _MAX_LISTED:
            return [f"skipped {message}" for message in self.invalid]
        listing = worded("report.skipped", "`inspect --per-tree`")
        groups = sorted(self.invalid_by_cause.values(), key=len, reverse=True)
        lines = [
            f"skipped {first}" + (f" (and {len(others):,} more like it, which {listing} lists)" if others else "")
            for first, *others in groups[:_MAX_CAUSES]
        ]
        if rest := sum(map(len, groups[_MAX_CAUSES:])):
            lines.append(f"skipped {rest:,} more for other faults, which {listing} lists")
        return lines
