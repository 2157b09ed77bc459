"""A categorical matrix as runs, and sums over them on the host."""
