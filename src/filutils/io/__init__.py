"""Results folders: writing them safely, and reading them back."""

from filutils.extraction.layout import FORMAT_VERSION, image_files, is_results_folder
from filutils.io.destination import check_destination, staging
from filutils.io.disk import DiskImage
from filutils.io.images import create_image, image_header, write_image
from filutils.io.journal import write_journal_table
from filutils.io.reader import read
from filutils.io.regions import write_crest_regions, write_source_regions
from filutils.io.writer import complete_folder, write

__all__ = [
    "FORMAT_VERSION",
    "DiskImage",
    "check_destination",
    "complete_folder",
    "create_image",
    "image_files",
    "image_header",
    "is_results_folder",
    "read",
    "staging",
    "write",
    "write_crest_regions",
    "write_image",
    "write_journal_table",
    "write_source_regions",
]
