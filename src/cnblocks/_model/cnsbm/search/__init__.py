"""Starts, and moves on hard labels that lead to better optima."""
