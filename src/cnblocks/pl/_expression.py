"""The clones' expression along the genome, beneath their copy numbers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from cnblocks._adata.store.clones import DEFAULT_CLONE_KEY
from cnblocks._adata.store.rna import StoredMatch
from cnblocks._adata.store.slots import colours_by_label
from cnblocks._common.checks import check_count
from cnblocks._drawing.colours import MISSING, paint
from cnblocks._drawing.figure import Size, add_legends, add_title, finish, settle_layout, small_font, stacked
from cnblocks._drawing.genome_axis import Spans, mark_spans
from cnblocks._drawing.margins import Margins
from cnblocks._genome.names import bare_name
from cnblocks._model.arrays import Array
from cnblocks._model.expression.levels import folds_of
from cnblocks.pl._study import by_patient

if TYPE_CHECKING:
    from anndata import AnnData
    from matplotlib.axes import Axes

_LEAST_MEAN = 0.02  # counts a cell. Rarer genes would only stretch the axis.
_MOST_WEIGHT = 1.0  # counts a cell, beyond which a gene's ratio gets no surer, as its own regulation decides
_N_WINDOWS = 100  # that the genes fill by default, each about 30 Mb
_WIDEST = 1.0  # the log2 ratio at the ends of the colours


@by_patient
def expression(
    rna: AnnData,
    *,
    key: str = DEFAULT_CLONE_KEY,
    window: int | None = None,
    figsize: Size | None = None,
    show: bool | None = None,
    ax: Axes | Sequence[Axes] | None = None,
) -> dict[str, Axes] | None:
    """Draw each clone's smoothed expression along the genome, beneath its copy numbers in the DNA.

    Both are ratios to the mean RNA cell, so events that all cells share do not show. In a good match the
    lower panel follows the upper one, and shows little else. Small groups of cells are noisy, and resemble
    their clone somewhat by being chosen for it.

    Parameters
    ----------
    rna
        Holds a result of :func:`cnblocks.tl.match_rna`.
    key
        The name of that result.
    window
        The number of expressed genes to smooth over; by default a hundredth of them.
    figsize, show
        The size of the figure in inches, and whether to show it.
    ax
        Axes to draw into: two, or one whose room the panels share.

    Returns
    -------
    The Axes `dna` and `rna`, unless shown. Each expressed gene has the same width.

    Examples
    --------
    >>> import cnblocks as cnb
    >>> dna = cnb.datasets.simulate(100, 500, n_clones=3, rng=5)
    >>> rna = cnb.datasets.simulate_rna(dna, 300)
    >>> cnb.tl.match_rna(rna, dna, groupby="true_clone")
    >>> cnb.pl.expression(rna)
    """
    from matplotlib import colormaps
    from matplotlib.colors import to_rgba_array

    stored = StoredMatch(rna, key)
    if window is not None:
        check_count("window", window)
    has_cells = stored.n_rna_cells > 0
    if not has_cells.any():
        raise ValueError("No RNA cell has a clone, so there is nothing to draw. See the warning of `tl.match_rna`.")
    sizes = stored.n_rna_cells[has_cells]
    copies, by_group = (stored.by_group(name).to_numpy().T[has_cells] for name in ("copies", "expression"))
    mean = sizes @ by_group / sizes.sum()
    places = stored.places[(mean >= _LEAST_MEAN) & np.isfinite(copies).all(axis=0)].sort_values(["chrom", "start"])
    if places.empty:
        raise ValueError("None of these genes is expressed and has a copy number. Keep more genes.")
    genes, chromosome = places.index.to_numpy(), places["chrom"].array

    chromosomes = Spans.of(chromosome.codes, [bare_name(name) for name in chromosome.categories])
    width = window or max(len(genes) // _N_WINDOWS, 1)
    weight = np.minimum(mean[genes], _MOST_WEIGHT)
    ratios = {
        "dna": folds_of(copies[:, genes], sizes, mean[genes]),
        "rna": _smoothed(by_group[:, genes] / mean[genes], weight, chromosomes.edges, width),
    }
    titles = {"dna": "DNA: copy number", "rna": f"RNA: expression, smoothed over {width} genes"}
    n_cells = {"dna": stored.n_dna_cells[has_cells], "rna": sizes}
    names = list(np.array(stored.groups)[has_cells])
    colours = colours_by_label(rna, "obs", key) if key in rna.obs.columns else {}

    axes, whole = stacked(ax, 2, figsize, lines=(84, 2 * max(2 * len(names), 6) + 8), gap=2.5)
    panels, ramp = dict(zip(ratios, axes, strict=True)), colormaps["RdBu_r"]
    margins = {}
    for name, panel in panels.items():
        log_ratio = np.log2(np.maximum(ratios[name], 2**-_WIDEST))
        paint(panel, log_ratio, ramp, (-_WIDEST, _WIDEST), (0, len(genes), len(names), 0))
        panel.hlines(range(1, len(names)), 0, len(genes), color="#333333", linewidth=0.3)
        panel.set(xlim=(0, len(genes)), ylim=(len(names), 0), yticks=[])
        add_title(panel, titles[name], lines_above=0)
        panel.title.set_fontsize(small_font() * 1.15)
        margins[name] = Margins(panel)
        margins[name].cell_bar(key, to_rgba_array([colours.get(each, MISSING) for each in names]), named=False)
    frame = None if ax is None else whole or axes[-1]
    settle_layout(axes[-1], frame)
    for name, margin in margins.items():
        labels = [f"{group} (n={n:,})" if n else group for group, n in zip(names, n_cells[name], strict=True)]
        margin.group_labels(Spans(np.arange(len(names) + 1), labels))
    steps = np.linspace(_WIDEST, -_WIDEST, 5)
    legend = {f"{2**step:.2g}": ramp((step + _WIDEST) / (2 * _WIDEST)) for step in steps}
    add_legends(axes[0], {"Ratio to the\nmean cell": legend})
    settle_layout(axes[-1], frame)
    mark_spans(axes[0], chromosomes, None)
    mark_spans(axes[1], chromosomes, "Chromosome")
    return finish(panels, show, frame)


def _smoothed(ratios: Array, weight: Array, edges: Array, width: int) -> Array:
    """The weighted running mean of each row over `width` genes, within the chromosomes between the `edges`."""
    from scipy.ndimage import uniform_filter1d

    def running_sum(values: Array) -> Array:
        parts = np.split(values, edges[1:-1], axis=-1)
        return np.concatenate([uniform_filter1d(part, width, mode="constant") for part in parts], axis=-1)

    return running_sum(ratios * weight) / running_sum(weight)
