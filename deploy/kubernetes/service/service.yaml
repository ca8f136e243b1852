apiVersion: v1
kind: ServiceAccount
metadata:
  name: tamp # Bind a cloud role to it, or give keys in the secret tamp-store.
automountServiceAccountToken: false
---
apiVersion: v1
kind: Service
metadata:
  name: tamp
spec:
  selector: { app.kubernetes.io/name: tamp, app.kubernetes.io/component: service }
  ports:
    - { name: http, port: 8470, targetPort: http }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: tamp
spec:
  # A second one over the same tables would be safe, but would do the same merges.
  replicas: 1
  strategy: { type: Recreate }
  selector:
    matchLabels: { app.kubernetes.io/name: tamp, app.kubernetes.io/component: service }
  template:
    metadata:
      labels: { app.kubernetes.io/name: tamp, app.kubernetes.io/component: service }
    spec:
      serviceAccountName: tamp
      enableServiceLinks: false # They would add TAMP_ variables, which tamp reads as flags.
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 65534
        runAsGroup: 65534
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: tamp
          image: tamp
          args: [serve, --listen, ":8470", --memory, 1gb]
          env:
            - name: TAMP_TOKEN
              valueFrom:
                secretKeyRef: { name: tamp-token, key: token }
          envFrom:
            - configMapRef: { name: tamp }
            - secretRef: { name: tamp-store, optional: true }
          ports:
            - { name: http, containerPort: 8470 }
          # It listens once it has listed its locations.
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 2
            failureThreshold: 60
          readinessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 5
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 5
            failureThreshold: 6
          # tamp takes its number of cores from the CPU limit.
          resources:
            requests: { cpu: "1", memory: 1280Mi, ephemeral-storage: 10Gi }
            limits: { cpu: "2", memory: 1280Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: spills, mountPath: /tmp }
      volumes:
        - name: spills
          emptyDir: { sizeLimit: 10Gi }
