"""Which files of a folder hold calls, and what their samples are called."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

from cnblocks._common import log
from cnblocks._common.checks import listing
from cnblocks._common.files import is_zarr_store
from cnblocks._parse.calls.formats import TENX_CALLS, TENX_METRICS

_NOT_DATA = re.compile(
    r"(\.|~\$|readme|(gdc_)?manifest|gdc_sample_sheet|md5sum).*|annotations\.txt|thumbs\.db|desktop\.ini|logs|__macosx"
    r"|.*\.(pdf|png|jpe?g|svg|html|log|parcel|md5|tbi|csi|idx|rds|rdata|json)",
    re.IGNORECASE,
)
_SUFFIXES = re.compile(r"(\.(segments|segs?|call|cns|cnr|dat|csv|tsv|txt|bed|gz|bz2|xz))+$", re.IGNORECASE)
_STORED_SUFFIXES = r"\.h5ad|\.zarr"
# inferCNV writes its regions twice, before and after its Bayesian filter. The first pattern that fits is taken.
_MAIN_FILES = [
    re.compile(pattern)
    for pattern in (r".*Pnorm.*pred_cnv_regions\.dat.*", r".*pred_cnv_regions\.dat.*", r"cn_all_corrected\.tsv.*")
]
_CHROMOSOME_FOLDER = re.compile(r"chr(om(osome)?)?[_-]?(\d+|[XY])", re.IGNORECASE)


def files_in(folder: Path) -> list[Path]:
    """Those of the folder and its subfolders, as GDC's client lays them out, or else the nearest below."""
    paths = sorted({*folder.rglob("*"), *folder.glob("*/*")})
    stores = {path for path in paths if path.suffix == ".zarr" and is_zarr_store(path)}  # each counts as a file
    files = [path for path in paths if (path in stores or path.is_file()) and stores.isdisjoint(path.parents)]
    files = [file for file in files if not any(map(_NOT_DATA.fullmatch, file.relative_to(folder).parts))]
    # The rest of Cell Ranger DNA's output repeats or describes the calls.
    runs = {file.parent for file in files if TENX_CALLS in file.name}
    files = [file for file in files if TENX_CALLS in file.name or not (runs & set(file.parents))]
    files = [file for file in files if TENX_METRICS not in file.name]
    files = _without_repeats_of_calls(files)
    if not files:
        raise ValueError(f"{folder}: the folder holds no files of calls. Give the folder of per-sample tables.")
    depth = {file: len(file.relative_to(folder).parts) for file in files}
    deepest = max(2, min(depth.values()))
    if deeper := [file.relative_to(folder) for file in files if depth[file] > deepest]:
        log.caution(f"{folder}: files in deeper folders were not read: {listing(deeper, 3)}. List them to read them.")
    return [file for file in files if depth[file] <= deepest]


def _without_repeats_of_calls(files: list[Path]) -> list[Path]:
    """Of the output folder of inferCNV or SPRINTER, only the file with the final calls."""
    for pattern in _MAIN_FILES:
        folders = {file.parent for file in files if pattern.fullmatch(file.name)}
        files = [file for file in files if pattern.fullmatch(file.name) or not (folders & set(file.parents))]
    return files


def sample_name(path: Path | None, suffix: str | None) -> str:
    """The sample of a file that names none."""
    if path is None:
        return "sample"
    name = _SUFFIXES.sub("", path.name) or path.name
    return re.sub(rf"(?<=.)(?:{suffix})$", "", name) if suffix else name


def telling_folders(paths: Sequence[Path]) -> list[str] | None:
    """For each file, the folders that tell it from the others. None where they tell no samples apart."""
    parts = [path.absolute().parent.parts for path in paths]
    shared = set.intersection(*map(set, parts))
    names = ["_".join(part for part in each if part not in shared) or each[-1] for each in parts]
    if len(set(names)) < len(names) or all(map(_CHROMOSOME_FOLDER.fullmatch, names)):
        return None
    return names


def source_names(paths: Sequence[Path | None]) -> list[str]:
    """A name for each file: its stem, with its folders if stems repeat. A DataFrame has its number."""
    stems = [f"table {i + 1}" if path is None else sample_name(path, _STORED_SUFFIXES) for i, path in enumerate(paths)]
    files = [path for path in paths if path is not None]
    if len(set(stems)) == len(stems):
        return stems
    within_folders = [f"{file.absolute().parent.name}_{sample_name(file, _STORED_SUFFIXES)}" for file in files]
    candidates = (telling_folders(files), within_folders, [str(file) for file in files])
    distinct = iter(next(names for names in candidates if names and len(set(names)) == len(files)))
    return [stem if path is None else next(distinct) for stem, path in zip(stems, paths, strict=True)]
