groups:
  - name: tamp
    rules:
      - alert: TampDown
        expr: up{job="tamp"} == 0
        for: 2m
        annotations: { summary: "The service does not answer, so nothing is compacted." }
      - alert: TampTableFailing
        expr: tamp_tables{state="failing"} > 0
        for: 10m
        annotations: { summary: "A table keeps failing. The page and tamp status --server give the error." }
      - alert: TampCannotList
        expr: increase(tamp_errors_total{stage="discover"}[10m]) > 3
        annotations: { summary: "A location cannot be listed, so its new tables are not found." }
      - alert: TampSecondCompactor
        expr: tamp_tables{state="standing back"} > 0
        for: 30m
        annotations: { summary: "Another engine compacts a table, so tamp leaves it alone." }
      - alert: TampRowsWaiting
        expr: min_over_time(tamp_waiting_rows[10m]) > 0 and min_over_time(tamp_tasks_queued[10m]) > 0
        annotations: { summary: "Rows have waited for ten minutes while tasks queue. Add slots." }
      - alert: TampWorkersLost
        expr: tamp_worker_slots == 0 and max_over_time(tamp_worker_slots[1d]) > 0
        for: 5m
        annotations: { summary: "No worker takes the tasks of a lane any more." }
      - alert: TampCannotReachTemporal
        expr: increase(tamp_errors_total{stage="workers"}[5m]) > 10
        annotations: { summary: "Temporal does not answer, so nothing is compacted." }
      - alert: TampOverlapHigh
        expr: tamp_max_overlap > 30
        for: 15m
        annotations: { summary: "Reading a key merges more than 30 files." }
