apiVersion: 1
providers:
  - name: Wavekeeper
    folder: Wavekeeper
    type: file
    options:
      path: /var/lib/grafana/dashboards
