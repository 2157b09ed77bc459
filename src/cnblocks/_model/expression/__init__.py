"""The model of expression that matches RNA cells to the clones of the DNA. docs/rna.md states it in words.

    level = baseline + complexity + the cell's response * (dosage * effect of its clone's copies + factors) + noise

| Step | Module |
| --- | --- |
| the matrix, and its cells in batches | `counts` |
| which barcodes are cells, and how many molecules they hold | `barcodes` |
| the counts as levels, and how those respond to copy number and to complexity | `levels` |
| the RNA's own factors and samples, and each cell in a few coordinates along the genome | `space` |
| the likelihood and its updates, in JAX | `mixture` |
| those on padded arrays, so that tumours share their compiled programs | `compiled` |
| the fit, and its test against shifted genomes | `match` |
| a gene's own dosage, drawn towards that of all | `shrinkage` |
| which clones can be told apart, and each cell's label | `labels` |
| whether the clones express a gene differently | `differences` |
| each gene's dosage effect, and the counts without it | `effects` |

`match` is the way in, and `settings` holds every value that is not estimated.
"""
