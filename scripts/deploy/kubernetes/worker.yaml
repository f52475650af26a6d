apiVersion: apps/v1
kind: Deployment
metadata:
  name: worker
  namespace: paceline
spec:
  # There is no `replicas`, so that applying this file again does not undo an autoscaler's choice.
  selector:
    matchLabels:
      app.kubernetes.io/name: paceline
      app.kubernetes.io/component: worker
  template:
    metadata:
      labels:
        app.kubernetes.io/name: paceline
        app.kubernetes.io/component: worker
    spec:
      # Kubernetes would add variables such as PACELINE_PORT, and the programs read their flags from PACELINE_*.
      enableServiceLinks: false
      # Jobs must not get a key to the cluster.
      automountServiceAccountToken: false
      # On SIGTERM a worker stops its commands and hands their items back, within about five seconds.
      terminationGracePeriodSeconds: 20
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: worker
          image: paceline
          # A `command` here would replace the image's init.
          args:
            - worker
            - --scheduler=https://paceline:8443
            - --token-file=/etc/paceline/token
            - --log-format=json
            # With either of these two, every user of the scheduler can run any program in this pod.
            - --allow-commands
            - --python=python3
          env:
            - name: PACELINE_SLOTS
              valueFrom:
                resourceFieldRef: { resource: limits.cpu }
          # The worker reads the memory limit from its cgroup, and keeps 5% of it free. With --memory it would
          # keep none. If you change the limits, change the numbers in autoscaling/ too.
          resources:
            limits: { cpu: "4", memory: 8Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - { name: token, mountPath: /etc/paceline, readOnly: true }
            - { name: cache, mountPath: /var/cache/paceline }
            - { name: home, mountPath: /home/paceline }
            - { name: tmp, mountPath: /tmp }
      volumes:
        # The script make-secrets makes this Secret. Until then the pods wait.
        - name: token
          secret:
            secretName: worker-token
            defaultMode: 0440
        # By default it holds up to 10 GB of sent files and 10 GB of Python environments, beside those in use.
        - name: cache
          emptyDir: {}
        - name: home
          emptyDir: {}
        - name: tmp
          emptyDir: {}
