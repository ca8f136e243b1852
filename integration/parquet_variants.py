"""Writes one table in many of the ways that pyarrow and DuckDB can, and compares a data file with it.

write DIR prints the paths that it made; compare EXPECTED ACTUAL fails if a column differs.
"""

import datetime
import decimal
import random
import sys
from typing import Any, Callable

import duckdb
import pyarrow as pa  # type: ignore[import-untyped]
import pyarrow.parquet as pq  # type: ignore[import-untyped]

ROWS = 3000
DIRECT = {"use_dictionary": False}
VARIANTS: dict[str, dict[str, Any]] = {
    "default": {},
    "plain": {**DIRECT, "compression": "none", "write_statistics": False},
    "version-2-pages": {"data_page_version": "2.0", "compression": "zstd", "write_page_checksum": True},
    "small-pages": {"data_page_size": 300, "write_batch_size": 37, "row_group_size": 700, "write_page_index": True},
    "dictionary-overflow": {"dictionary_pagesize_limit": 500, "write_batch_size": 50, "compression": "gzip"},
    "delta": {**DIRECT, "compression": "brotli", "column_encoding": {
        "k": "DELTA_BINARY_PACKED", "big": "DELTA_BINARY_PACKED", "text": "DELTA_BYTE_ARRAY",
        "bytes": "DELTA_LENGTH_BYTE_ARRAY", "wide": "DELTA_BYTE_ARRAY", "flag": "RLE"}},
    "split": {**DIRECT, "compression": "lz4", "column_encoding": {
        name: "BYTE_STREAM_SPLIT" for name in ["k", "big", "single", "double", "wide"]}},
    "int96": {"use_deprecated_int96_timestamps": True},
    "integer-decimals": {"store_decimal_as_integer": True},
    "legacy-lists": {"use_compliant_nested_type": False, "store_schema": False},
}
DUCKDB_VARIANTS = {
    "duckdb": "FORMAT parquet",
    "duckdb-version-2": "FORMAT parquet, PARQUET_VERSION v2, COMPRESSION zstd, ROW_GROUP_SIZE 2048",
}
# These also have their columns in capitals, and in reverse order.
RETYPED: dict[str, dict[str, Any]] = {
    "wider": {
        "k": pa.uint64(), "tiny": pa.int64(), "big": pa.decimal128(22, 2), "single": pa.float64(), "text": pa.large_string(),
        "narrow": pa.decimal256(38, 9), "day": pa.timestamp("ms"), "at": pa.timestamp("ns", "UTC"),
        "list": pa.large_list(pa.list_(pa.int64())), "map": pa.map_(pa.string(), pa.int64())},
    "narrower": {
        "k": pa.uint16(), "text": pa.binary(), "narrow": pa.decimal128(6, 2), "wide": pa.string(), "day": pa.date64(),
        "list": pa.list_(pa.list_(pa.int8())), "row": pa.struct([("a", pa.list_(pa.int16())), ("b", pa.large_string())])},
}


def sample() -> Any:
    draw = random.Random(1)

    def column(kind: Any, value: Callable[[], Any]) -> Any:
        return pa.array([value() if draw.random() < 0.8 else None for _ in range(ROWS)], kind)

    def numbers() -> list[int | None]:
        return [draw.choice([None, 1, -5]) for _ in range(draw.randrange(4))]

    epoch = datetime.datetime(1970, 1, 1)
    return pa.table({
        "k": pa.array(range(ROWS), pa.int32()),
        "flag": column(pa.bool_(), lambda: draw.random() < 0.5),
        "tiny": column(pa.int8(), lambda: draw.randrange(-128, 128)),
        "big": column(pa.int64(), lambda: draw.randrange(-(2**63), 2**63)),
        "single": column(pa.float32(), draw.random),
        "double": column(pa.float64(), draw.random),
        "text": column(pa.string(), lambda: "é" * draw.randrange(5) + str(draw.randrange(999))),
        "bytes": column(pa.binary(), lambda: draw.randbytes(draw.randrange(9))),
        "narrow": column(pa.decimal128(7, 2), lambda: decimal.Decimal(draw.randrange(-(10**6), 10**6)).scaleb(-2)),
        "wide": column(pa.decimal128(30, 0), lambda: decimal.Decimal(draw.randrange(-(10**25), 10**25))),
        "day": column(pa.date32(), lambda: draw.randrange(-9999, 9999)),
        "at": column(pa.timestamp("us"), lambda: epoch + datetime.timedelta(microseconds=draw.randrange(-(10**15), 10**15))),
        "list": column(pa.list_(pa.list_(pa.int32())), lambda: [numbers(), None, numbers()][: draw.randrange(4)]),
        "map": column(pa.map_(pa.string(), pa.int32()), lambda: [(str(i), n) for i, n in enumerate(numbers())]),
        "row": column(pa.struct([("a", pa.list_(pa.int32())), ("b", pa.string())]), lambda: {"a": numbers(), "b": draw.choice([None, "b"])}),
    })


def write(directory: str) -> None:
    table = sample()
    for name, options in VARIANTS.items():
        path = f"{directory}/{name}.parquet"
        pq.write_table(table, path, **options)
        print(path)
    for name, settings in DUCKDB_VARIANTS.items():
        path = f"{directory}/{name}.parquet"
        duckdb.from_arrow(table).query("sample", f"COPY sample TO '{path}' ({settings})")
        print(path)
    for name, types in RETYPED.items():
        path = f"{directory}/{name}.parquet"
        columns = {column.upper(): table[column].cast(types.get(column, table[column].type)) for column in reversed(table.column_names)}
        pq.write_table(pa.table(columns), path)
        print(path)


def spell(table: pa.Table, name: str) -> object:
    """Python's own values cannot hold every date, and its NaNs are not equal."""
    try:
        return repr(table[name].to_pylist())
    except (OverflowError, ValueError):
        return table[name].combine_chunks().to_string(window=len(table), container_window=len(table))


def compare(expected_path: str, actual_path: str) -> None:
    expected, actual = pq.read_table(expected_path), pq.read_table(actual_path, page_checksum_verification=True)
    for name in expected.column_names:
        if spell(expected, name) != spell(actual, name):
            sys.exit(f"column {name} of {actual_path} differs from {expected_path}")


if __name__ == "__main__":
    if sys.argv[1] == "write":
        write(sys.argv[2])
    else:
        compare(sys.argv[2], sys.argv[3])
