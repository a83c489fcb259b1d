apiVersion: 1
providers:
  - name: shipboard-ems
    type: file
    options: {path: /etc/grafana/dashboards}
