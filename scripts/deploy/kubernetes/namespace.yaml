apiVersion: v1
kind: Namespace
metadata:
  name: paceline
  labels:
    pod-security.kubernetes.io/enforce: restricted
    # Enforcing refuses only pods. This also warns of a Deployment whose pods would be refused.
    pod-security.kubernetes.io/warn: restricted
