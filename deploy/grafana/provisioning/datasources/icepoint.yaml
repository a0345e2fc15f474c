# Written by `icepoint dashboards`. Run it again rather than edit this file.
apiVersion: 1
datasources:
- name: Icepoint
  type: influxdb
  uid: icepoint-influxdb
  access: proxy
  url: http://influxdb:8086
  user: ${INFLUXDB_USERNAME}
  jsonData:
    dbName: icepoint
    httpMode: POST
    timeInterval: 1s
  secureJsonData:
    password: ${INFLUXDB_PASSWORD}
