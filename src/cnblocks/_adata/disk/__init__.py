"""AnnData as h5ad and zarr."""
