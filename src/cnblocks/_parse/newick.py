"""Trees as Newick text."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from os import PathLike
from typing import Any

from cnblocks._common import log
from cnblocks._common.checks import listing
from cnblocks._common.files import local_path
from cnblocks._common.messages import Argument, Message
from cnblocks._common.scikit_bio import import_scikit_bio
from cnblocks._model.arrays import Array
from cnblocks._model.phylogeny.tree import Tree
from cnblocks._parse.text import text_chunks

_QUOTED_NAME = r"'(?:[^']|'')*'"
NEEDS_QUOTES = re.compile(r"""[\s()\[\]:;,'"]""")


def as_newick(tree: Tree, names: Sequence[str]) -> str:
    """The tree as text. `names` has one for each node, which may be empty for an ancestor."""
    # scikit-bio's writer turns spaces into underscores, which most readers do not turn back.
    texts: dict[int, str] = {}
    for node, children in reversed(list(enumerate(tree.children()))):
        inner = "(" + ",".join(map(texts.pop, children)) + ")" if children else ""
        texts[node] = inner + _quoted(names[node]) + (f":{tree.length[node]:.6g}" if node else ";")
    return texts[0]


def linkage_as_newick(linkage: Array, names: Sequence[str]) -> str:
    """A SciPy linkage as text, with the differences of its heights as lengths."""
    texts, heights = [_quoted(name) for name in names], [0.0] * len(names)
    for a, b, height, _ in linkage:
        texts.append("(" + ",".join(f"{texts[i]}:{height - heights[i]:.6g}" for i in (int(a), int(b))) + ")")
        heights.append(height)
    return texts[-1] + ";" if len(linkage) else f"({texts[0]}:0);"


def without_quotes(newick: str) -> str:
    """A tree of ours with every name bare. Underscores stay, and take the place of what cannot stand unquoted."""
    written = re.findall(rf"[(,)]({_QUOTED_NAME}|[^(),:;']+)", newick)
    names = {text: text[1:-1].replace("''", "'") if text.startswith("'") else text for text in written}
    plain = {text: NEEDS_QUOTES.sub("_", name) for text, name in names.items()}
    n_uses = Counter(plain.values())
    if clashing := [names[text] for text in names if n_uses[plain[text]] > 1]:
        raise ValueError(
            Message(
                f"{listing(clashing, 4)} would get the same name. Rename them, or leave ",
                Argument("plain_names"),
                " out.",
            )
        )
    if changed := [text for text in names if plain[text] != names[text]]:
        log.caution(
            f"{len(changed):,} names cannot stand in Newick without quotes, and get underscores there: "
            f"{names[changed[0]]!r} becomes {plain[changed[0]]!r}."
        )
    return re.sub(_QUOTED_NAME, lambda match: plain[match[0]], newick)


def read_newick(source: str | PathLike[str]) -> Any:
    """scikit-bio's TreeNode, from the text or its file. Names stay as they are written."""
    skbio = import_scikit_bio()
    is_text = isinstance(source, str) and source.lstrip().startswith(("(", "["))
    text = str(source) if is_text else b"".join(text_chunks(local_path(source))).decode()
    # Its parser loses quotes at the start of a name, so quoted names go through it as numbers.
    quoted: list[str] = []

    def set_aside(match: re.Match[str]) -> str:
        """A number in place of a quoted name, and nothing in place of a comment."""
        if match[1] is None:
            return ""
        quoted.append(match[1].replace("''", "'"))
        return f"\0{len(quoted) - 1}"

    text = re.sub(r"'((?:[^']|'')*)'|\[[^\]]*\]", set_aside, text).strip()
    try:
        if not text.startswith("(") or text.rstrip(";").count(";"):
            raise skbio.io.NewickFormatError("it must hold one tree, and nothing else")
        root = skbio.TreeNode.read([text.rstrip(";") + ";"], format="newick", convert_underscores=False, verify=False)
    except skbio.io.NewickFormatError as error:
        raise ValueError(
            f"{'The tree' if is_text else source} is not Newick: {error}. Save it again in that format, with names "
            "that hold spaces or brackets in single quotes."
        ) from None
    for node in root.preorder():
        if node.name and node.name.startswith("\0"):
            node.name = quoted[int(node.name[1:])]
    return root


def _quoted(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9.+-]*", name) else "'" + name.replace("'", "''") + "'"
