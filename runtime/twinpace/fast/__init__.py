"""The fast model: it learns the slow model's error while the plant runs. docs/method.md gives the equations."""
