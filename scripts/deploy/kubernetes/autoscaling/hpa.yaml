# Sizes the workers by the scheduler's demand, for a cluster that has prometheus-adapter. Do not use it beside KEDA.
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: worker
  namespace: paceline
spec:
  scaleTargetRef:
    apiVersion: apps/v1
    kind: Deployment
    name: worker
  minReplicas: 1
  maxReplicas: 20
  metrics:
    - type: External
      external:
        metric:
          # prometheus-adapter.yaml has the rule for it.
          name: paceline_slots_needed
          selector:
            matchLabels:
              # The name of the job that scrapes the scheduler, as in scripts/deploy/prometheus.yml.
              job: paceline
        target:
          type: AverageValue
          # The slots of one worker.
          averageValue: "4"
