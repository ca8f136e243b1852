"""Writes the files beside it. Run by hand, with pyarrow."""

import os
import struct

import pyarrow as pa  # type: ignore
import pyarrow.parquet as pq  # type: ignore

os.chdir(os.path.dirname(os.path.abspath(__file__)))


def halves(*numbers: float) -> pa.Array:
    return pa.Array.from_buffers(pa.float16(), len(numbers), [None, pa.py_buffer(struct.pack(f"<{len(numbers)}e", *numbers))])


values = pa.concat_arrays([halves(1.5, -0.0, 65504, 2**-24, -(2**-14), float("-inf"), float("nan")), pa.nulls(1, pa.float16())])
table = pa.table({"coded": values, "plain": values, "split": values})
pq.write_table(table, "float16.parquet", use_dictionary=["coded"], column_encoding={"split": "BYTE_STREAM_SPLIT"}, store_schema=False)

table = pa.table({"k": [1], "v": ["a" * (20 << 20)]})
for version in "1.0", "2.0":
    pq.write_table(table, f"brotli-{version}.parquet", compression="brotli", data_page_version=version, use_dictionary=False, write_statistics=False)

table = pa.table({"k": [1], "at": pa.array([9089380393200000000], pa.timestamp("us"))})
pq.write_table(table, "int96.parquet", use_deprecated_int96_timestamps=True, store_schema=False)
