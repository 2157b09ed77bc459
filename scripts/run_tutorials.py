"""Execute the tutorials. With --store, keep their outputs. Those on real data need `benchmarks/fetch.py` first."""

import os
import runpy
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

ROOT = Path(__file__).resolve().parents[1]
DATA = runpy.run_path(str(ROOT / "benchmarks/folders.py"))["DATA"]
NEEDS = {"dlp": "CNBLOCKS_DATA_DIR", "tcga": "TCGA_DIR"}

for path in sorted((ROOT / "tutorials").glob("*.ipynb")):
    folder = next((name for name in NEEDS if name in path.stem), None)
    if folder is not None:
        if not (DATA / folder).is_dir():
            print(f"{path.name}: skipped, as {DATA / folder} is absent")
            continue
        os.environ[NEEDS[folder]] = str(DATA / folder)
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as scratch:
        NotebookClient(notebook, timeout=900, record_timing=False).execute(cwd=scratch)
    if "--store" in sys.argv:
        for cell in notebook.cells:
            if cell.cell_type == "code":
                # Progress bars mean nothing once the work is done.
                cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
        nbformat.write(notebook, path)
    print(f"{path.name}: ran")
