"""The warnings and notes that summarise the log of skipped trees and files."""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import accumulate

from fhmodels.errors import counted, option, some, worded
from fhmodels.phylograms.report.facts import Event, EventKind, Log, Message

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
