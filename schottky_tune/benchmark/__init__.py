"""Accuracy, honesty and speed of every estimator, measured on identical frames."""
