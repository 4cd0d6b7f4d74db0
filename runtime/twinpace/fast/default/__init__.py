"""The default error model: two linear means, a GP on what the first leaves, a blend of them, and an interval.

Every signal in this folder is in its standard deviations from training, and e = y − slow is the slow model's error.
"""
