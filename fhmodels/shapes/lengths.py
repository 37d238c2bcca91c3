"""Telling mutation counts from other lengths."""

from typing import Any

_WHOLE_WITHIN = 2.5e-6


def is_fractional(lengths: Any) -> Any:
    """Return which lengths of an array or a tensor are positive, and no whole number."""
    return (lengths > 0) & (abs(lengths - lengths.round().clip(1)) > _WHOLE_WITHIN)
