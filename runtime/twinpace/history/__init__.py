"""Files from historians, read into samples on a regular grid. docs/history.md says what is understood.

A file passes through three stages, each a folder:

    table/      bytes → a header, and blocks of cells
    readings/   cells → time-stamped readings of named signals
    samples/    readings → samples

``text`` says what one cell means, for every stage. ``grid``, ``preparation`` and ``single`` serve live readings too.
"""

from twinpace.history.reader import History, read_history

__all__ = ["History", "read_history"]
