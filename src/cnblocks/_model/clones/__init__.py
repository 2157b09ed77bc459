"""Clones and subclones. The model is described in docs/clones.md."""
