"""Writes files and result folders whole or not at all, and never over anyone else's files."""

from pdedsa.files.folders import check_output, check_spares, folder_names, new_folder, write_folder
from pdedsa.files.keeping import kept_name, write_keeping
from pdedsa.files.ownership import MANIFEST, add_files
from pdedsa.files.tables import csv_columns, csv_text
from pdedsa.files.writing import PARTIAL, PathLike, check_writable, write_atomic, write_new

__all__ = [
    "MANIFEST",
    "PARTIAL",
    "PathLike",
    "add_files",
    "check_output",
    "check_spares",
    "check_writable",
    "csv_columns",
    "csv_text",
    "folder_names",
    "kept_name",
    "new_folder",
    "write_atomic",
    "write_folder",
    "write_keeping",
    "write_new",
]
