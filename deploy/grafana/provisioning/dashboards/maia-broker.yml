apiVersion: 1
providers:
  - { name: maia-broker, type: file, options: { path: /etc/grafana/dashboards } }
