"""Tools: fit the model and derive results from it."""

from cnblocks.tl._clones import clones
from cnblocks.tl._cnsbm import cnsbm
from cnblocks.tl._decompose import decompose, impute
from cnblocks.tl._evaluate import evaluate, select
from cnblocks.tl._ingest import ingest
from cnblocks.tl._match_rna import match_rna
from cnblocks.tl._phylogeny import phylogeny
from cnblocks.tl._rename import rename_clones
from cnblocks.tl._run import run
from cnblocks.tl._survival import survival
from cnblocks.tl._two_stage import two_stage

__all__ = [
    "clones",
    "cnsbm",
    "decompose",
    "evaluate",
    "impute",
    "ingest",
    "match_rna",
    "phylogeny",
    "rename_clones",
    "run",
    "select",
    "survival",
    "two_stage",
]
