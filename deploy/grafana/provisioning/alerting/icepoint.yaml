# Written by `icepoint dashboards`. Run it again rather than edit this file.
apiVersion: 1
groups:
- name: Icepoint
  folder: Icepoint
  interval: 60s
  rules:
  - uid: icepoint-tolerance
    title: Out of tolerance
    condition: C
    data:
    - refId: A
      datasourceUid: icepoint-influxdb
      relativeTimeRange:
        from: 3600
        to: 0
      model:
        refId: A
        datasource:
          type: influxdb
          uid: icepoint-influxdb
        query: SELECT "alarm" FROM (SELECT last("alarm_tolerance") AS "alarm" FROM "status" WHERE $timeFilter
          GROUP BY "sensor", "area") WHERE "alarm" > 0 GROUP BY "sensor", "area"
        rawQuery: true
        resultFormat: time_series
        intervalMs: 60000
    - refId: B
      datasourceUid: __expr__
      relativeTimeRange:
        from: 3600
        to: 0
      model:
        refId: B
        datasource:
          type: __expr__
          uid: __expr__
        type: reduce
        expression: A
        reducer: last
        settings:
          mode: dropNN
    - refId: C
      datasourceUid: __expr__
      relativeTimeRange:
        from: 3600
        to: 0
      model:
        refId: C
        datasource:
          type: __expr__
          uid: __expr__
        type: threshold
        expression: B
        conditions:
        - evaluator:
            type: gt
            params:
            - 0
    for: 0s
    noDataState: OK
    execErrState: KeepLast
    labels:
      service: icepoint
      severity: critical
    annotations:
      summary: '{{ .Labels.sensor }} is out of tolerance'
      description: Do not rely on it. Check it against a reference, then calibrate or replace it.
      sensor_url: '{{ externalURL }}d/icepoint-sensor?var-sensor={{ .Labels.sensor | urlquery }}'
  - uid: icepoint-drift
    title: Drift
    condition: C
    data:
    - refId: A
      datasourceUid: icepoint-influxdb
      relativeTimeRange:
        from: 3600
        to: 0
      model:
        refId: A
        datasource:
          type: influxdb
          uid: icepoint-influxdb
        query: SELECT "alarm" FROM (SELECT last("alarm_drift") AS "alarm" FROM "status" WHERE $timeFilter
          GROUP BY "sensor", "area") WHERE "alarm" > 0 GROUP BY "sensor", "area"
        rawQuery: true
        resultFormat: time_series
        intervalMs: 60000
    - refId: B
      datasourceUid: __expr__
      relativeTimeRange:
        from: 3600
        to: 0
      model:
        refId: B
        datasource:
          type: __expr__
          uid: __expr__
        type: reduce
        expression: A
        reducer: last
        settings:
          mode: dropNN
    - refId: C
      datasourceUid: __expr__
      relativeTimeRange:
        from: 3600
        to: 0
      model:
        refId: C
        datasource:
          type: __expr__
          uid: __expr__
        type: threshold
        expression: B
        conditions:
        - evaluator:
            type: gt
            params:
            - 0
    for: 0s
    noDataState: OK
    execErrState: KeepLast
    labels:
      service: icepoint
      severity: warning
    annotations:
      summary: '{{ .Labels.sensor }} is drifting, or disagrees with its peer'
      description: See the forecast, and plan a check before it leaves its tolerance.
      sensor_url: '{{ externalURL }}d/icepoint-sensor?var-sensor={{ .Labels.sensor | urlquery }}'
  - uid: icepoint-stability
    title: Failed stability
    condition: C
    data:
    - refId: A
      datasourceUid: icepoint-influxdb
      relativeTimeRange:
        from: 3600
        to: 0
      model:
        refId: A
        datasource:
          type: influxdb
          uid: icepoint-influxdb
        query: SELECT "alarm" FROM (SELECT last("alarm_stability") AS "alarm" FROM "status" WHERE $timeFilter
          GROUP BY "sensor", "area") WHERE "alarm" > 0 GROUP BY "sensor", "area"
        rawQuery: true
        resultFormat: time_series
        intervalMs: 60000
    - refId: B
      datasourceUid: __expr__
      relativeTimeRange:
        from: 3600
        to: 0
      model:
        refId: B
        datasource:
          type: __expr__
          uid: __expr__
        type: reduce
        expression: A
        reducer: last
        settings:
          mode: dropNN
    - refId: C
      datasourceUid: __expr__
      relativeTimeRange:
        from: 3600
        to: 0
      model:
        refId: C
        datasource:
          type: __expr__
          uid: __expr__
        type: threshold
        expression: B
        conditions:
        - evaluator:
            type: gt
            params:
            - 0
    for: 0s
    noDataState: OK
    execErrState: KeepLast
    labels:
      service: icepoint
      severity: warning
    annotations:
      summary: '{{ .Labels.sensor }} has failed a stability criterion'
      description: The probe no longer meets its grade. Replace it, or repeat the test.
      sensor_url: '{{ externalURL }}d/icepoint-stability?var-sensor={{ .Labels.sensor | urlquery }}'
  - uid: icepoint-fault
    title: Sensor fault
    condition: C
    data:
    - refId: A
      datasourceUid: icepoint-influxdb
      relativeTimeRange:
        from: 3600
        to: 0
      model:
        refId: A
        datasource:
          type: influxdb
          uid: icepoint-influxdb
        query: SELECT "alarm" FROM (SELECT last("alarm_fault") AS "alarm" FROM "status" WHERE $timeFilter
          GROUP BY "sensor", "area") WHERE "alarm" > 0 GROUP BY "sensor", "area"
        rawQuery: true
        resultFormat: time_series
        intervalMs: 60000
    - refId: B
      datasourceUid: __expr__
      relativeTimeRange:
        from: 3600
        to: 0
      model:
        refId: B
        datasource:
          type: __expr__
          uid: __expr__
        type: reduce
        expression: A
        reducer: last
        settings:
          mode: dropNN
    - refId: C
      datasourceUid: __expr__
      relativeTimeRange:
        from: 3600
        to: 0
      model:
        refId: C
        datasource:
          type: __expr__
          uid: __expr__
        type: threshold
        expression: B
        conditions:
        - evaluator:
            type: gt
            params:
            - 0
    for: 0s
    noDataState: OK
    execErrState: KeepLast
    labels:
      service: icepoint
      severity: critical
    annotations:
      summary: '{{ .Labels.sensor }} has a faulty signal'
      description: It is open, shorted, out of range, stuck or noisy. Check the terminals and the cable.
      sensor_url: '{{ externalURL }}d/icepoint-sensor?var-sensor={{ .Labels.sensor | urlquery }}'
  - uid: icepoint-silent
    title: Silence
    condition: C
    data:
    - refId: A
      datasourceUid: icepoint-influxdb
      relativeTimeRange:
        from: 3600
        to: 0
      model:
        refId: A
        datasource:
          type: influxdb
          uid: icepoint-influxdb
        query: SELECT "alarm" FROM (SELECT last("alarm_silent") AS "alarm" FROM "status" WHERE $timeFilter
          GROUP BY "sensor", "area") WHERE "alarm" > 0 GROUP BY "sensor", "area"
        rawQuery: true
        resultFormat: time_series
        intervalMs: 60000
    - refId: B
      datasourceUid: __expr__
      relativeTimeRange:
        from: 3600
        to: 0
      model:
        refId: B
        datasource:
          type: __expr__
          uid: __expr__
        type: reduce
        expression: A
        reducer: last
        settings:
          mode: dropNN
    - refId: C
      datasourceUid: __expr__
      relativeTimeRange:
        from: 3600
        to: 0
      model:
        refId: C
        datasource:
          type: __expr__
          uid: __expr__
        type: threshold
        expression: B
        conditions:
        - evaluator:
            type: gt
            params:
            - 0
    for: 0s
    noDataState: OK
    execErrState: KeepLast
    labels:
      service: icepoint
      severity: warning
    annotations:
      summary: '{{ .Labels.sensor }} has stopped reporting'
      description: Check the power and the network of its node.
      sensor_url: '{{ externalURL }}d/icepoint-sensor?var-sensor={{ .Labels.sensor | urlquery }}'
  - uid: icepoint-limit
    title: Process limit
    condition: C
    data:
    - refId: A
      datasourceUid: icepoint-influxdb
      relativeTimeRange:
        from: 3600
        to: 0
      model:
        refId: A
        datasource:
          type: influxdb
          uid: icepoint-influxdb
        query: SELECT "alarm" FROM (SELECT last("alarm_limit") AS "alarm" FROM "status" WHERE $timeFilter
          GROUP BY "sensor", "area") WHERE "alarm" > 0 GROUP BY "sensor", "area"
        rawQuery: true
        resultFormat: time_series
        intervalMs: 60000
    - refId: B
      datasourceUid: __expr__
      relativeTimeRange:
        from: 3600
        to: 0
      model:
        refId: B
        datasource:
          type: __expr__
          uid: __expr__
        type: reduce
        expression: A
        reducer: last
        settings:
          mode: dropNN
    - refId: C
      datasourceUid: __expr__
      relativeTimeRange:
        from: 3600
        to: 0
      model:
        refId: C
        datasource:
          type: __expr__
          uid: __expr__
        type: threshold
        expression: B
        conditions:
        - evaluator:
            type: gt
            params:
            - 0
    for: 0s
    noDataState: OK
    execErrState: KeepLast
    labels:
      service: icepoint
      severity: critical
    annotations:
      summary: '{{ .Labels.sensor }} reads beyond a process limit'
      description: Check the process, and compare with a sensor nearby.
      sensor_url: '{{ externalURL }}d/icepoint-sensor?var-sensor={{ .Labels.sensor | urlquery }}'
  - uid: icepoint-heartbeat
    title: Icepoint heartbeat
    condition: C
    data:
    - refId: A
      datasourceUid: icepoint-influxdb
      relativeTimeRange:
        from: 86400
        to: 0
      model:
        refId: A
        datasource:
          type: influxdb
          uid: icepoint-influxdb
        query: SELECT moving_average(sum("healthy"), 3) FROM "heartbeat" WHERE $timeFilter GROUP BY time(1m),
          "instance" fill(0)
        rawQuery: true
        resultFormat: time_series
        intervalMs: 60000
    - refId: B
      datasourceUid: __expr__
      relativeTimeRange:
        from: 86400
        to: 0
      model:
        refId: B
        datasource:
          type: __expr__
          uid: __expr__
        type: reduce
        expression: A
        reducer: last
        settings:
          mode: dropNN
    - refId: C
      datasourceUid: __expr__
      relativeTimeRange:
        from: 86400
        to: 0
      model:
        refId: C
        datasource:
          type: __expr__
          uid: __expr__
        type: threshold
        expression: B
        conditions:
        - evaluator:
            type: lt
            params:
            - 0.1
    for: 1m
    noDataState: Alerting
    execErrState: Alerting
    labels:
      service: icepoint
      severity: critical
    annotations:
      summary: No healthy heartbeat from Icepoint{{ with .Labels.instance }} ({{ . }}){{ end }}
      description: The service is down, or cannot reach its broker, its disk or InfluxDB. Until it is
        back, Grafana learns of no new sensor alert. Run `icepoint doctor`.
