groups:
  - name: paceline
    rules:
      - alert: PacelineHasNoLeader
        expr: max(up{job="paceline"}) == 0
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "No scheduler answers: they are down, or their database or disk is." }
      - alert: PacelineLeaderKeepsChanging
        expr: sum(changes(paceline_leading_since_seconds[15m])) > 3
        labels: { severity: warning }
        annotations: { summary: "A scheduler keeps restarting or losing its database." }
      - alert: PacelineWorkHasNoWorker
        expr: paceline_unserved_queues > 0
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "Jobs wait that no worker may run; `paceline jobs --status queued` says why." }
      - alert: PacelineLeasesAreLost
        expr: >
          sum(rate(paceline_chunks_total{outcome="lost"}[10m])) / sum(rate(paceline_chunks_total[10m])) > 0.01
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "More than 1% of leases run out: workers die, or the network is bad." }
      - alert: PacelineCommitsAreSlow
        expr: rate(paceline_commit_seconds_total[5m]) / rate(paceline_commits_total[5m]) > 0.25
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "Commits take more than 250 ms, and every slot waits that long for each chunk." }
