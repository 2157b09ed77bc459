"""Cox models and the log-rank test."""
