# Alert rules for pnet-gateway. The first expects the scrape job to be called "pnet-gateway".
# Test them with: promtool test rules alerts.test.yml
groups:
  - name: pnet-gateway
    rules:
      - alert: PnetGatewayDown
        expr: up{job="pnet-gateway"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer. Check the service and the network."

      - alert: PnetGatewayRestarting
        expr: changes(pnet_start_time_seconds[15m]) >= 3
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps restarting. Its log says why."

      - alert: PnetPortDown
        expr: pnet_port_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Port {{ $labels.port }} is down. The status page gives the cause."

      - alert: PnetPeerDown
        expr: pnet_peer_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Peer {{ $labels.peer }} on port {{ $labels.port }} cannot be reached."

      - alert: PnetNodeFailing
        expr: |
          sum without (result) (rate(pnet_node_transactions_total{node!="other", result=~"silent|garbled"}[5m]))
            / sum without (result) (rate(pnet_node_transactions_total{result!="refused"}[5m])) > 0.1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Node {{ $labels.node }} is often silent or garbled. Check its power and wiring."

      - alert: PnetNodeOffline
        expr: pnet_node_up == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Node {{ $labels.node }} is offline. Check its power, its cable and its address."

      - alert: PnetControllerSilent
        expr: pnet_controller_silent == 1
        labels: {severity: critical}
        annotations:
          summary: "The controller of node {{ $labels.node }}, {{ $labels.controller }}, is silent. Check it."

      # An offline node and a port that is down have one alert each, not one for each variable.
      - alert: PnetValueBad
        expr: |
          label_replace(
            (pnet_variable_good == 0) * ignoring (unit, node) group_left (node) pnet_variable_info,
            "port", "$1", "node", "([0-9]+)[.].*"
          )
            unless ignoring (name, port) pnet_node_up == 0
            unless ignoring (name, node) pnet_port_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.name }} in node {{ $labels.node }} has no good value. The status page says why."

      # The gateway has waited for `alarm_delay` already.
      - alert: PnetVariableAlarm
        expr: pnet_variable_alarm == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.name }} is too {{ $labels.side }}."

      # This also covers nodes that have been dead since the gateway started.
      - alert: PnetTransactionsFailing
        expr: |
          sum without (outcome) (rate(pnet_transactions_total{outcome!="ok"}[5m]))
            / sum without (outcome) (rate(pnet_transactions_total[5m])) > 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Over 10 % of transactions on port {{ $labels.port }} fail. See the status page."

      - alert: PnetQueueFilling
        expr: pnet_queue_depth / ignoring (port) group_left pnet_queue_limit > 0.8
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The queue of port {{ $labels.port }} is nearly full. Poll less often."

      # One client reaches `client_queue` long before the port's queue looks full.
      - alert: PnetRequestsTurnedAway
        expr: increase(pnet_transactions_total{outcome="too_busy"}[5m]) > 100
        labels: {severity: warning}
        annotations:
          summary: "Port {{ $labels.port }} turns requests away as too busy. The status page names the client."

      - alert: PnetBusBusy
        expr: pnet_bus_load_ratio > 0.6
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The bus on port {{ $labels.port }} has little room left. Poll less often."

      - alert: PnetBusFaults
        expr: rate(pnet_bus_faults_total{kind=~"bad_frame|collision|missed_turn|missed_response|late"}[5m]) > 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Port {{ $labels.port }} has a {{ $labels.kind }} fault every second. See docs/hardware.md."

      - alert: PnetAddressClash
        expr: increase(pnet_bus_faults_total{kind="clash"}[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "The bus on port {{ $labels.port }} contradicts the settings. The log says how."

      - alert: PnetReloadFailed
        expr: pnet_config_last_reload_successful == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} runs on its old settings. Run pnet-gateway check."

      - alert: PnetBrokerAway
        expr: pnet_mqtt_connected == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has no connection to its MQTT broker. The status page says why."

      - alert: PnetMqttBehind
        expr: pnet_mqtt_buffer_depth > 10000 and pnet_mqtt_connected == 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not catch up with its MQTT backlog. The status page says why."

      - alert: PnetMqttDropping
        expr: increase(pnet_mqtt_dropped_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} drops MQTT messages ({{ $labels.reason }}). See docs/mqtt.md."

      - alert: PnetStoreDown
        expr: pnet_store_up == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} keeps no history and no journal. The status page says why."

      - alert: PnetStoreDamaged
        expr: pnet_store_damaged == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has set a damaged store aside. Check its disk."

      # To drop old detail for room is normal.
      - alert: PnetStoreDropping
        expr: |
          increase(pnet_store_dropped_total{reason="queue_full"}[10m]) > 0
            or increase(pnet_store_dropped_total{reason="room", what!="readings"}[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} drops {{ $labels.what }} ({{ $labels.reason }}). See docs/store.md."

      - alert: PnetClockWrong
        expr: pnet_store_time_is_certain == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The clock of {{ $labels.instance }} is behind. Set it before the next boot."
