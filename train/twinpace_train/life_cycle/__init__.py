"""What to gather, when to train and what to accept. It does no I/O, so the server and the backtest both run it.

``policy`` decides from a gateway's messages and gives an ``Order``; ``work`` carries that out. See docs/life-cycle.md.
"""
