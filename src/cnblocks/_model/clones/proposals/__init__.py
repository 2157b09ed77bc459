"""Sets of cells that may be subclones. A proposal costs only time, since `evidence` judges each."""
