"""Do one benchmark case with paimon-rust or DuckDB, and print its rows and its seconds, without start-up, as JSON.

    peers.py rust-read TABLE | rust-write TABLE FILE... | duckdb-merge TABLE KEY
"""

import json
import sys
import time
from pathlib import Path

import duckdb
import pyarrow as pa  # type: ignore[import-untyped]
import pyarrow.parquet as pq  # type: ignore[import-untyped]
from pypaimon_rust.datafusion import Table


def open_table(location: str) -> Table:
    return Table.from_resolved_schema(location, Path(location, "schema", "schema-0").read_text())


def rust_read(location: str) -> int:
    builder = open_table(location).new_read_builder()
    return sum(batch.num_rows for batch in builder.new_read().read_arrow(builder.new_scan().plan().splits()))


def rust_write(location: str, *files: str) -> int:
    """It has no way to say that a row is a delete, so those are written as upserts."""
    table, rows = open_table(location), 0
    keys = table.schema().primary_keys()
    for file in files:
        builder, source = table.new_batch_write_builder(), pq.ParquetFile(file)
        writer = builder.new_write()
        schema = pa.schema(field.with_nullable(field.name not in keys) for field in source.schema_arrow if field.name != "_op")
        for batch in source.iter_batches(columns=schema.names):
            writer.write_arrow(pa.RecordBatch.from_arrays(batch.columns, schema=schema))
            rows += batch.num_rows
        builder.new_commit().commit(writer.prepare_commit())
    return rows


def duckdb_merge(location: str, key: str) -> int:
    """Writes each bucket's live rows in key order, as a full compaction does, but commits nothing."""
    rows = 0
    for bucket in Path(location).glob("bucket-*"):
        [(written,)] = duckdb.execute(f"""COPY (
            FROM (FROM '{bucket}/data-*.parquet' QUALIFY row_number() OVER (PARTITION BY {key} ORDER BY _SEQUENCE_NUMBER DESC) = 1)
            WHERE _VALUE_KIND IN (0, 2) ORDER BY {key}
        ) TO '{bucket}/merged.parquet' (COMPRESSION zstd, COMPRESSION_LEVEL 1)""").fetchall()
        rows += written
    return rows


def main() -> None:
    wall, cpu = time.perf_counter(), time.process_time()
    match sys.argv[1]:
        case "rust-read":
            rows = rust_read(*sys.argv[2:])
        case "rust-write":
            rows = rust_write(*sys.argv[2:])
        case _:
            rows = duckdb_merge(*sys.argv[2:])
    print(json.dumps({"rows": rows, "wall_seconds": time.perf_counter() - wall, "cpu_seconds": time.process_time() - cpu}))


if __name__ == "__main__":
    main()
