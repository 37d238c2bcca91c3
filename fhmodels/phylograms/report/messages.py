"""What reading has to say."""

from typing import NamedTuple


class Message(NamedTuple):
    """A warning, or a routine note that only the full report shows.

    In a tree's account the text is a template, so that the report can word it once for all trees that share it:
    `{trees}` counts and names those trees, `{seen}` lists what was seen in them, and `{rooted}` and so on are options.
    """

    text: str
    is_routine: bool = False
    seen: str = ""
