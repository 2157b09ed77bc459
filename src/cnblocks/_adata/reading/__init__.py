"""From a matrix of any storage to runs."""
