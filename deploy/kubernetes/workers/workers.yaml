apiVersion: apps/v1
kind: Deployment
metadata:
  name: tamp-worker
spec:
  replicas: 2
  selector:
    matchLabels: { app.kubernetes.io/name: tamp, app.kubernetes.io/component: worker }
  template:
    metadata:
      labels: { app.kubernetes.io/name: tamp, app.kubernetes.io/component: worker }
    spec:
      serviceAccountName: tamp
      enableServiceLinks: false # They would add TAMP_ variables, which tamp reads as flags.
      terminationGracePeriodSeconds: 20 # A worker gives its tasks back within 10.
      securityContext:
        runAsNonRoot: true
        runAsUser: 65534
        runAsGroup: 65534
        seccompProfile: { type: RuntimeDefault }
      containers:
        # It has no port to probe. Temporal gives the tasks of a worker that falls silent to another.
        - name: tamp
          image: tamp
          args: [worker, --memory, 2gb]
          envFrom:
            - configMapRef: { name: tamp }
            - secretRef: { name: tamp-store, optional: true }
            - secretRef: { name: tamp-temporal, optional: true }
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
