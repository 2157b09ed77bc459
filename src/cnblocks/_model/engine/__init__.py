"""Variational inference in JAX."""
