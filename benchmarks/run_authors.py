"""Run the authors' `cnsbm` 1.0.1 on FOLDER/states.npy as its PyPI page shows, and export to FOLDER.

It runs under an interpreter that has that package, so it imports nothing from this project.
"""

import sys
from pathlib import Path

import jax.numpy as jnp
import numpy as np
from cnsbm import CNSBM

folder, n_cell_clusters, n_bin_clusters = sys.argv[1:]
states = jnp.asarray(np.load(Path(folder) / "states.npy"))
model = CNSBM(states, int(n_cell_clusters), int(n_bin_clusters), rand_init="spectral_bi", fill_na=2)
model.batch_vi(75, batch_print=1, fitted=False, tol=1e-4)
model.export_outputs_csv(folder, model_name="fit")
