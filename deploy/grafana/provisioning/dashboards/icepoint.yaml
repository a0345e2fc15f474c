# Written by `icepoint dashboards`. Run it again rather than edit this file.
apiVersion: 1
providers:
- name: Icepoint
  type: file
  folder: Icepoint
  options:
    path: /etc/grafana/icepoint-dashboards
