#!/bin/sh
# Streams random upserts into a table with deletion vectors, until it is stopped.
set -eu
table=$1

tamp status "$table" >/dev/null 2>&1 ||
  tamp create "$table" --schema 'id BIGINT, quantity INT' --primary-key id -o write-only=true -o deletion-vectors.enabled=true

{
  echo id,quantity
  while awk 'BEGIN { srand(); for (i = 0; i < 2000; i++) printf "%d,%d\n", rand() * 1000000, rand() * 100 }'; do sleep 1; done
} | tamp write "$table" - --commit-every 1s
