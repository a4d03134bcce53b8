"""Tempered posteriors and SafeBayes."""
