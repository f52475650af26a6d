rule_files: [alerts.yml]

tests:
  - interval: 1m
    input_series:
      - { series: 'up{job="paceline", instance="a"}', values: "1x4 0x5" }
      - { series: 'up{job="paceline", instance="b"}', values: "0x10" }
    alert_rule_test:
      - { eval_time: 4m, alertname: PacelineHasNoLeader, exp_alerts: [] }
      - eval_time: 8m
        alertname: PacelineHasNoLeader
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: "No scheduler answers: they are down, or their database or disk is." }
