"""From cell clusters to clones. The method is described in docs/clones.md."""
