"""The cells of a library that are not plain copies of their clone: replicating cells, doublets and failed cells."""
