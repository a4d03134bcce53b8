"""Scikit-learn estimators: validation, fitting, prediction and summaries."""
