"""Scores of a model and of the simple rivals that it has to beat, on the same samples."""

from twinpace_train.evaluation.horizons import HorizonScores
from twinpace_train.evaluation.one_step import OneStepScores, Score, score_one_step
from twinpace_train.evaluation.replay import Evaluation, evaluate

__all__ = ["Evaluation", "HorizonScores", "OneStepScores", "Score", "evaluate", "score_one_step"]
