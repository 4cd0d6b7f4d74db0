"""Files from historians, read into samples on a regular grid. docs/history.md says what is understood."""

from twinpace.history.reader import History, read_history

__all__ = ["History", "read_history"]
