"""Tables, trees and pages as files, in which the user's text stays text."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from cnblocks._adata.study.tables import PATIENT_COLUMN, joined_tables
from cnblocks._common.no_room import naming_lack_of_room
from cnblocks._parse.newick import without_quotes
from cnblocks.io._delimited import delimited_text

Files: TypeAlias = dict[str, pd.DataFrame | str]  # a table or a text, by the path of its file within a folder

_RESERVED_ON_WINDOWS = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)
_LONGEST_NAME = 60  # characters of a patient's folder; Windows allows 260 for a whole path


def write_file(path: Path, content: pd.DataFrame | str, *, plain_names: bool = False) -> None:
    """Write a table as its file's suffix asks, or a text. With `plain_names`, a tree gets no quotes."""
    with naming_lack_of_room(path), path.open("wb") as file:
        if isinstance(content, pd.DataFrame):
            file.writelines(delimited_text(content, "\t" if path.suffix == ".seg" else ","))
        else:
            text = without_quotes(content) if plain_names and path.suffix == ".nwk" else content
            file.write(text.encode(errors="replace"))


def folders_of(patients: Iterable[str]) -> dict[str, str]:
    """A folder for each patient, whose name is safe on any system, and differs from the others in more than case."""
    folders: dict[str, str] = {}
    for patient in patients:
        letters = "".join(each for each in unicodedata.normalize("NFKD", patient) if not unicodedata.combining(each))
        stem = re.sub(r"[^A-Za-z0-9_-]+", "_", letters).strip("_-")[:_LONGEST_NAME] or "patient"
        stem += "_" * bool(_RESERVED_ON_WINDOWS.fullmatch(stem))
        taken, name, number = {folder.lower() for folder in folders.values()}, f"patients/{stem}", 1
        while name.lower() in taken:
            number += 1
            name = f"patients/{stem}_{number}"
        folders[patient] = name
    return folders


def joined_files(by_patient: Mapping[str, Files]) -> Files:
    """The patients' tables of one name as one table, and each of their texts in the patient's folder."""
    folders, files = folders_of(by_patient), Files()
    tables: dict[str, dict[str, pd.DataFrame]] = {}
    for patient, own in by_patient.items():
        for name, content in own.items():
            if isinstance(content, str):
                files[f"{folders[patient]}/{name}"] = content
            else:
                tables.setdefault(name, {})[patient] = content
    for name, parts in tables.items():
        table = joined_tables(parts)
        files[name] = table.drop(columns=PATIENT_COLUMN) if name.endswith(".seg") else table  # IGV fixes the columns
    return files
