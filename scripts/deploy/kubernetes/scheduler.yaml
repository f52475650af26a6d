apiVersion: v1
kind: Service
metadata:
  name: paceline
  namespace: paceline
spec:
  selector:
    app.kubernetes.io/name: paceline
    app.kubernetes.io/component: scheduler
  ports:
    - name: https
      port: 8443
      targetPort: https
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: scheduler
  namespace: paceline
spec:
  # A second replica would be a second installation, with its own data and tokens.
  replicas: 1
  serviceName: paceline
  selector:
    matchLabels:
      app.kubernetes.io/name: paceline
      app.kubernetes.io/component: scheduler
  template:
    metadata:
      labels:
        app.kubernetes.io/name: paceline
        app.kubernetes.io/component: scheduler
    spec:
      # Kubernetes would add variables such as PACELINE_PORT, and the programs read their flags from PACELINE_*.
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        # Otherwise each start would visit every file, and open the tokens to the group.
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: scheduler
          image: paceline
          # A `command` here would replace the image's init.
          args:
            - scheduler
            - --hide-tokens
            - --log-format=json
            # The Service's names go in the certificate, for KEDA, Prometheus and curl.
            - --hostname=paceline.paceline.svc
            - --hostname=paceline.paceline.svc.cluster.local
            - --hostname=paceline.paceline
            - --hostname=paceline
          ports:
            - name: https
              containerPort: 8443
          # A start that migrates much data may take ten minutes.
          startupProbe:
            httpGet: { path: /healthz, port: https, scheme: HTTPS }
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 300
          livenessProbe:
            httpGet: { path: /healthz, port: https, scheme: HTTPS }
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: /readyz, port: https, scheme: HTTPS }
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: { cpu: "1", memory: 2Gi }
            limits: { memory: 2Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - { name: data, mountPath: /var/lib/paceline }
            - { name: tmp, mountPath: /tmp }
      volumes:
        - name: tmp
          emptyDir: {}
  volumeClaimTemplates:
    # The database needs a block volume. A network file system will not do.
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: 20Gi
