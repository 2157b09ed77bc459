"""From a caller's tables to matrices of copy numbers."""
