"""Delimited text as columns and values, fast enough for millions of rows."""
