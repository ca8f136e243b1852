version: "2"

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errorlint
    - gocritic
    - misspell
    - nilerr
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usetesting
    - wastedassign
  settings:
    depguard:
      rules:
        # Imports point one way: cmd, service, writer, compactor, table, snapshot, and then the rest.
        format:
          files: ["**/schema/*", "**/store/*", "**/manifest/*", "**/lsm/*", "**/internal/**", "!**/internal/tabletest/*", "!**/compactor/internal/**", "!$test"]
          deny:
            - pkg: github.com/tamp-lake/tamp/snapshot
            - pkg: github.com/tamp-lake/tamp/table
            - pkg: github.com/tamp-lake/tamp/compactor
            - pkg: github.com/tamp-lake/tamp/writer
            - pkg: github.com/tamp-lake/tamp/catalog
            - pkg: github.com/tamp-lake/tamp/service
        # A program that uses the SDK links no server, database driver or Temporal.
        sdk:
          files: ["**/snapshot/*", "**/table/*", "**/compactor/**", "**/writer/*", "!$test"]
          deny:
            - pkg: github.com/tamp-lake/tamp/catalog
            - pkg: github.com/tamp-lake/tamp/service
    revive:
      rules:
        - name: context-as-argument
          arguments: [{ allowTypesBefore: "*testing.T,testing.TB" }]
        - name: error-return
        - name: exported
        - name: package-comments
        - name: receiver-naming
        - name: redefines-builtin-id
        - name: unreachable-code
        - name: var-naming
    staticcheck:
      dot-import-whitelist: [github.com/tamp-lake/tamp/internal/tabletest]
      # QF1001 would spell !(a && b) out, which reads worse where a and b name one case.
      checks: ["all", "-QF1001"]
  exclusions:
    presets: [std-error-handling]

formatters:
  enable: [gofmt]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
