"""Writes the files beside it. Run by hand, with pyspark 3.5."""

import glob
import os
import shutil
import tempfile

from pyspark.sql import SparkSession  # type: ignore

ROWS = """
SELECT * FROM VALUES
  (1, 'Zoë', -128Y, 12.50BD, -1234567890123.456BD, 12345678901234567890123.45BD, DATE'2026-02-01',
   TIMESTAMP'2026-02-01 13:45:00.123Z', TIMESTAMP_NTZ'1969-12-31 23:59:59.999999',
   array(1, NULL), array(array('a'), array()), array(named_struct('x', 1)), map('a', 1.5D), named_struct('City', 'Oslo')),
  (2, NULL, NULL, NULL, NULL, NULL, NULL, TIMESTAMP'1969-12-31 23:59:59.999Z', NULL, NULL, array(), array(), map(), NULL)
  AS t(k, name, tiny, small, medium, wide, day, at, wall, numbers, lists, points, scores, address)
"""
ANCIENT = "SELECT 1 AS k, DATE'1000-01-01' AS day"
FAR_FUTURE = """
SELECT * FROM VALUES (1, timestamp_micros(9089380393200000000)), (2, timestamp_micros(9223372036854775807)),
  (3, timestamp_micros(-9000000000000000001)) AS t(k, at)
"""
FILES = {
    "int96": (ROWS, {}),
    "millis": (ROWS, {"outputTimestampType": "TIMESTAMP_MILLIS"}),
    "micros": (ROWS, {"outputTimestampType": "TIMESTAMP_MICROS", "compression.codec": "zstd"}),
    "legacy": (ROWS, {"writeLegacyFormat": "true", "datetimeRebaseModeInWrite": "LEGACY", "int96RebaseModeInWrite": "LEGACY"}),
    "ancient": (ANCIENT, {"datetimeRebaseModeInWrite": "CORRECTED"}),
    "ancient-julian": (ANCIENT, {"datetimeRebaseModeInWrite": "LEGACY"}),
    "far-future": (FAR_FUTURE, {"int96RebaseModeInWrite": "CORRECTED"}),
}

spark = SparkSession.builder.master("local[1]").config("spark.ui.enabled", "false").getOrCreate()
for name, (query, settings) in FILES.items():
    session = spark.newSession()
    for key, setting in settings.items():
        session.conf.set("spark.sql.parquet." + key, setting)
    with tempfile.TemporaryDirectory() as directory:
        session.sql(query).coalesce(1).write.mode("overwrite").parquet(directory)
        shutil.copy(glob.glob(directory + "/*.parquet")[0], os.path.join(os.path.dirname(__file__), name + ".parquet"))
