"""Read Parquet and Feather files."""

import io

import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet

from calib._read.columnar import StoredColumn
from calib._read.data_files import DataFile, stored_column
from calib._read.header import Source


def split_arrow_file(file: DataFile) -> Source:
    with file.refusing_damage():
        if file.kind == "Feather":
            table = pyarrow.feather.read_table(pa.BufferReader(file.data))
            table.validate(full=True)
            schema, rows = table.schema, table.num_rows
        else:
            parquet = pyarrow.parquet.ParquetFile(pa.BufferReader(file.data))
            schema, rows = parquet.schema_arrow, parquet.metadata.num_rows
        names = schema.names

    def load(position: int) -> StoredColumn:
        name = names[position]
        if _is_from_pandas(schema.field(position)):
            return stored_column(_as_pandas_prints(file, name))
        if file.kind == "Feather":
            return stored_column(table.column(position).combine_chunks())
        return stored_column(parquet.read([name]).column(names[:position].count(name)).combine_chunks())

    return file.source(names, rows, load)


def _is_from_pandas(field: pa.Field) -> bool:
    """A period or an interval. The month 2022-03 is stored as 626."""
    declared = (field.metadata or {}).get(b"ARROW:extension:name", b"").decode()
    return getattr(field.type, "extension_name", declared).startswith("pandas.")


def _as_pandas_prints(file: DataFile, name: str) -> pa.Array:
    import pandas as pd

    read = pd.read_feather if file.kind == "Feather" else pd.read_parquet
    values = read(io.BytesIO(file.data), columns=[name]).reset_index()[name]
    return pa.array(values.astype(str).to_numpy(object), pa.string(), mask=values.isna().to_numpy())
