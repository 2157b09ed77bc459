"""The clone model: a mixture of subclones, which are then joined into clones. docs/clones.md states it in words.

| Step | Module |
| --- | --- |
| the cells, as breakpoints and levels | `tracks` |
| how likely a cell is, given a profile | `likelihood`, `scales` |
| which subclone each cell is of (E step) | `assignment`, `outliers` |
| replicating cells, doublets, and failed or merely unstable cells | `status` |
| the profiles and the noise (M step) | `estimation` |
| what separates cells and groups | `events`, `neighbours` |
| which groups of cells to try | `proposals` |
| whether two groups differ | `evidence`, with the counts from `comparison` and `partition` |
| splits, merges, and the loop over all these | `moves`, `search` |
| which subclones form a clone | `naming`, `forced_count` |
| how sure each group is | `support` |
| all cells, or new ones, in the finished model | `cells`, `new_cells` |
| what is reported of the clones | `describe`, `normal`, `similarity` |

`find` is the way in, and `settings` holds every value that is not estimated.
"""
