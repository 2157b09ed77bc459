"""An AnnData of RNA: its counts, the places of its genes, and the DNA's clones at those genes."""
