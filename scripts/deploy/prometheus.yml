rule_files:
  - alerts.yml

scrape_configs:
  - job_name: paceline
    scheme: https
    authorization:
      credentials_file: /etc/prometheus/paceline.token
    tls_config:
      ca_file: /etc/prometheus/paceline-ca.pem
    static_configs:
      # Every scheduler. Only the leader answers, so a standby shows as down.
      - targets: ["head:8443"]
