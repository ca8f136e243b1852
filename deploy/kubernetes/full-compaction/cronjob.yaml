apiVersion: v1
kind: ServiceAccount
metadata:
  name: tamp-full-compaction # Bind a cloud role to it, or give keys in the secret tamp-store.
automountServiceAccountToken: false
---
apiVersion: batch/v1
kind: CronJob
metadata:
  name: tamp-full-compaction
spec:
  schedule: 0 3 * * *
  timeZone: Etc/UTC
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      backoffLimit: 2 # Buckets that one try has committed are not merged again by the next.
      activeDeadlineSeconds: 72000 # So that a job that hangs does not forbid the next night's.
      template:
        metadata:
          labels: { app.kubernetes.io/name: tamp, app.kubernetes.io/component: full-compaction }
        spec:
          serviceAccountName: tamp-full-compaction
          restartPolicy: Never
          securityContext:
            runAsNonRoot: true
            runAsUser: 65534
            runAsGroup: 65534
            seccompProfile: { type: RuntimeDefault }
          containers:
            - name: tamp
              image: tamp
              args: [compact, $(TABLE), --full, --memory, 2gb]
              envFrom:
                - configMapRef: { name: tamp-full-compaction }
                - secretRef: { name: tamp-store, optional: true }
              resources:
                requests: { cpu: "2", memory: 2560Mi, ephemeral-storage: 20Gi }
                limits: { cpu: "4", memory: 2560Mi }
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities: { drop: [ALL] }
              volumeMounts:
                - { name: spills, mountPath: /tmp }
          volumes:
            - name: spills
              emptyDir: { sizeLimit: 20Gi }
