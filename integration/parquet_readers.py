"""Fails unless pyarrow, DuckDB and polars each read the same rows from several data files.

parquet_readers.py EXPECTED ACTUAL...

The files have the key k and a STRING column named v0.
"""

import sys

import duckdb
import polars
import pyarrow as pa  # type: ignore[import-untyped]
import pyarrow.parquet as pq  # type: ignore[import-untyped]


def spell(array: pa.Array) -> object:
    """Python's own values cannot hold every date, its NaNs are not equal, and to_string shows what lies under a null."""
    if pa.types.is_struct(array.type):
        return array.is_null().to_pylist(), [spell(field) for field in array.flatten()]
    if pa.types.is_map(array.type):
        return array.is_null().to_pylist(), array.offsets.to_pylist(), spell(array.keys), spell(array.items)
    if pa.types.is_list(array.type):
        return array.value_lengths().to_pylist(), spell(array.flatten())
    return array.to_string(window=len(array))


def by_pyarrow(path: str, columns: list[str]) -> dict[str, object]:
    table = pq.read_table(path, columns=columns, page_checksum_verification=True)
    return {name: spell(table[name].combine_chunks()) for name in columns}


def by_duckdb(path: str, columns: list[str]) -> dict[str, object]:
    file = duckdb.read_parquet(path)
    read: dict[str, object] = {name: file.select(f"{name}::VARCHAR").fetchall() for name in columns}
    # These go by the bounds and the Bloom filters.
    for k, text in file.filter("k % 1999 = 0 AND v0 IS NOT NULL").select("k, v0").fetchall():
        read[f"k = {k}"] = file.filter(f"k = {k} AND v0 = '{text}'").select("k").fetchall()
    return read


def by_polars(path: str, columns: list[str]) -> dict[str, object]:
    frame = polars.read_parquet(path, columns=columns)
    return {name: (frame[name].dtype, frame[name].null_count(), frame[name].hash().to_list()) for name in columns}


def main(expected_path: str, actual_paths: list[str]) -> None:
    columns = [name for name in pq.read_schema(expected_path).names if not name.startswith("_")]
    for read in by_pyarrow, by_duckdb, by_polars:
        expected = read(expected_path, columns)
        for path in actual_paths:
            actual = read(path, columns)
            for name in expected:
                if actual[name] != expected[name]:
                    sys.exit(f"{read.__name__}: {name} of {path} differs from {expected_path}")


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2:])
