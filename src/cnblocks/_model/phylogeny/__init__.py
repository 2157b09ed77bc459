"""Rooted trees of groups and of cells, and the events on their branches."""
