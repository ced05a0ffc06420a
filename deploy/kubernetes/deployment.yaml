# There is no snapshot on purpose: a pod that is away has no address, so a
# purge would miss it unnoticed and its snapshot would bring the entry back.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: scion-proxy
  labels:
    app.kubernetes.io/name: scion-proxy
spec:
  replicas: 2
  # One cache at a time starts cold, and has a moment to fill.
  minReadySeconds: 30
  strategy:
    rollingUpdate:
      maxSurge: 1
      maxUnavailable: 0
  selector:
    matchLabels:
      app.kubernetes.io/name: scion-proxy
  template:
    metadata:
      labels:
        app.kubernetes.io/name: scion-proxy
    spec:
      automountServiceAccountToken: false
      # They would set SCION_PROXY_* variables, among the proxy's own SCION_*.
      enableServiceLinks: false
      # Longer than shutdown.delay plus shutdown.timeout.
      terminationGracePeriodSeconds: 40
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: scion-proxy
      containers:
        - name: scion-proxy
          image: scion-proxy
          args: [--config, /etc/scion-proxy/config.yaml]
          ports:
            - name: http
              containerPort: 8080
            - name: admin
              containerPort: 8081
          readinessProbe:
            httpGet:
              path: /readyz
              port: admin
            periodSeconds: 2
            timeoutSeconds: 2
          livenessProbe:
            httpGet:
              path: /healthz
              port: admin
            periodSeconds: 10
            timeoutSeconds: 5
          resources:
            # A cache fills, so it requests all the memory that it may use.
            requests:
              cpu: 500m
              memory: 1536Mi
            limits:
              cpu: "2"
              memory: 1536Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: config
              mountPath: /etc/scion-proxy
              readOnly: true
            - name: admin-token
              mountPath: /run/secrets/scion-proxy
              readOnly: true
            - name: disk
              mountPath: /var/cache/scion-proxy
      volumes:
        - name: disk
          emptyDir:
            sizeLimit: 11Gi
        - name: config
          configMap:
            name: scion-proxy
        - name: admin-token
          secret:
            secretName: scion-proxy-admin
            defaultMode: 0440
