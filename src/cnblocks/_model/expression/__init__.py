"""The model of expression that matches RNA cells to the clones of the DNA. docs/rna.md states it in words.

    log(1 + normalised count) = baseline + dosage * effect of the clone's copy number + factors + noise

| Step | Module |
| --- | --- |
| the counts as levels, and how a gene's level responds to its copy number | `levels` |
| the RNA's own factors, and each cell in a few coordinates along the genome | `space` |
| the likelihood and its updates, in JAX | `mixture` |
| the fit, and its test against shifted genomes | `match` |
| a gene's own dosage, drawn towards that of all | `shrinkage` |
| which clones can be told apart, and each cell's label | `labels` |
| each gene's dosage effect, and the counts without it | `effects` |

`match` is the way in, and `settings` holds every value that is not estimated.
"""
