"""The one type of member so far: a committee of GRUs. Nothing outside this folder depends on its equations."""
