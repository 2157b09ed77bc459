"""The private events of a page's cells, as a list for each row and as a layer."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import coordinates
from cnblocks._adata.private_events import PrivateEvents
from cnblocks._explorer.genome import bins_of
from cnblocks._model.arrays import Array

# In the order of their codes. Darker is longer, and the hues are those of the residuals.
_CLASSES = {
    "not examined": "#ffffff",
    "none": "#e2e2e2",
    "chromosome gained": "#7f0000",
    "arm gained": "#e7533a",
    "segment gained": "#fdbb84",
    "chromosome lost": "#08306b",
    "arm lost": "#2e7ebc",
    "segment lost": "#9ecae1",
    "copy-neutral": "#009e73",
}
_NOT_EXAMINED, _NONE = 0, 1


def private_layer(found: PrivateEvents, cells: Array) -> dict[str, Any]:
    """The layer of the private events of these cells, which also lists them by row."""
    adata = found.against.adata
    events = found.table[found.table["cell"].isin(cells) & ~found.table["shared"]].astype(
        {"chrom": object, "region": object}
    )
    events = events.assign(row=pd.Index(cells).get_indexer(events["cell"]))
    events = events.sort_values(["row", "length"], ascending=[True, False], kind="stable")
    first, stop = bins_of(events, coordinates(adata)).T
    gained_or_lost = events["kind"].astype(str) + np.where(events["change"] > 0, " gained", " lost")
    code = pd.Index(list(_CLASSES)).get_indexer(gained_or_lost.mask(events["change"] == 0, "copy-neutral"))

    # Bins are numbered through all the rows. A short event is painted last, as it may lie within a long one.
    origin, row_origins = events["row"].to_numpy() * adata.n_vars, np.arange(len(cells) + 1) * adata.n_vars
    cuts = np.unique(np.concatenate([row_origins, origin + first, origin + stop]))
    row, start = np.divmod(cuts[:-1], adata.n_vars)
    codes = np.where(found.is_examined[cells[row]], _NONE, _NOT_EXAMINED)
    for left, right, own in zip(
        np.searchsorted(cuts, origin + first), np.searchsorted(cuts, origin + stop), code, strict=True
    ):
        codes[left:right] = own

    entries = [{"text": text, "colour": colour} for text, colour in _CLASSES.items()]
    palette = {"colours": list(_CLASSES.values()), "legend": [entries[each] for each in np.unique(codes)]}
    texts, distinct = pd.factorize(_in_words(events))
    return {
        "name": "private",
        "title": "Private events",
        "about": f"The long gains and losses of each cell that its {found.against.noun} lacks.",
        "offsets": np.searchsorted(cuts, row_origins),
        "starts": start,
        "codes": codes,
        "differs": codes > _NONE,
        "values": [{"text": text} for text in _CLASSES],
        "palettes": {"usual": palette, "safe": palette},
        "events": {
            "offsets": np.searchsorted(events["row"], np.arange(len(cells) + 1)),
            "first": first,
            "stop": stop,
            "isCopyNeutral": events["change"].to_numpy() == 0,
            "codes": texts,
            "texts": list(distinct),
        },
    }


def _in_words(events: pd.DataFrame) -> pd.Series:
    """Each event as a text such as `8q: +1 to 3, allele A`."""
    region = events["region"].mask(events["kind"] == "chromosome", "chr" + events["region"])
    change = events["change"].map("{:+d} to ".format).astype(object) + events["state"].astype(str).astype(object)
    words = region + ": " + change.mask(events["change"] == 0, "copy-neutral")
    if "allele" not in events:
        return words
    allele = events["allele"].astype(object).map({"a": ", allele A", "b": ", allele B", "both": ", both alleles"})
    return words + (allele + np.where(events["change"] == 0, " lost", "")).fillna("")
