"""Save and load records as an Arrow file. The archive keeps one in place of a file that is gone or partly erased."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from quarterhour.connectors.records.by_program import excluded_rows
from quarterhour.connectors.records.from_sheet import ReadSettings
from quarterhour.connectors.tables.files import InputFile
from quarterhour.schemas.arrays import as_one_array, concat_tables, dictionary_array, distinct_values, replace_column
from quarterhour.schemas.records import LABEL_COLUMNS


def save_records(tables: Sequence[pa.Table], id_prefix: str) -> bytes:
    """The bytes of an Arrow file with all of the records in `tables`.

    Ids are saved without the source's `id_prefix`, which may change. Text is encoded afresh, so that the id of an
    erased device does not linger in a column's dictionary.
    """
    records = concat_tables(tables)
    for name in ("device_id", *(name for name in LABEL_COLUMNS if name in records.column_names)):
        text = as_one_array(records[name]).cast(pa.string())
        if name == "device_id":
            text = pc.utf8_slice_codeunits(text, len(id_prefix))
        records = replace_column(records, name, pc.dictionary_encode(text))
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, records.schema) as writer:
        writer.write_table(records)
    return bytes(sink.getvalue())


def load_saved_records(file: InputFile, settings: ReadSettings, file_id: int) -> tuple[pa.Table, int]:
    """The records in a file that `save_records` wrote, less the excluded records, and the number that were excluded."""
    records = pa.ipc.open_stream(file.path.read_bytes()).read_all()
    records = replace_column(records, "file", np.full(records.num_rows, file_id, np.int32))
    ids, index = distinct_values(records["device_id"])
    prefixed = pc.binary_join_element_wise(settings.source.id_prefix, ids, "")
    records = replace_column(records, "device_id", dictionary_array(prefixed, index))
    is_excluded = excluded_rows(records, np.ones(records.num_rows, bool), settings.exclusions, settings.day_zone)
    return records.filter(~is_excluded), int(is_excluded.sum())
