"""Read callers' output, and export results."""

from cnblocks.io._explorer import write_explorer
from cnblocks.io._genes import read_genes
from cnblocks.io._read import read
from cnblocks.io._report import write_report
from cnblocks.io._results import write_results
from cnblocks.io._rna import read_rna
from cnblocks.io._save import write
from cnblocks.io._tables import write_tables

__all__ = ["read", "read_genes", "read_rna", "write", "write_explorer", "write_report", "write_results", "write_tables"]
