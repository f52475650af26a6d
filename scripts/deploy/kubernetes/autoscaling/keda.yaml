# Sizes the workers by the scheduler's demand, down to none. It needs KEDA 2.18 or later.
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: worker
  namespace: paceline
spec:
  scaleTargetRef:
    name: worker
  minReplicaCount: 0
  maxReplicaCount: 20
  pollingInterval: 10
  # The last worker goes after this many seconds without work.
  cooldownPeriod: 300
  triggers:
    - type: metrics-api
      metricType: AverageValue
      authenticationRef:
        name: scheduler
      metadata:
        # The parameters describe one worker, so that work which it could not run starts no pod.
        url: https://paceline.paceline.svc:8443/api/demand?cpus=4&memory=7680MiB&gpus=0
        # `slots_wanted` would fall to 0 as soon as there are enough workers, and KEDA would then stop them all.
        valueLocation: slots_needed
        # The slots of one worker.
        targetValue: "4"
        # Without `tls`, KEDA ignores `ca`. For KEDA 2.17 or earlier, write `bearer` alone.
        authMode: bearer,tls
---
apiVersion: keda.sh/v1alpha1
kind: TriggerAuthentication
metadata:
  name: scheduler
  namespace: paceline
spec:
  secretTargetRef:
    - { parameter: token, name: worker-token, key: token }
    - { parameter: ca, name: scaler-tls, key: ca.pem }
    # The mode `tls` demands a client certificate. The scheduler never asks for it.
    - { parameter: cert, name: scaler-tls, key: unused-cert.pem }
    - { parameter: key, name: scaler-tls, key: unused-key.pem }
