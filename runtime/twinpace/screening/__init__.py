"""The one stage that decides whether a value is believed. It looks at the signals alone, never at a model."""
