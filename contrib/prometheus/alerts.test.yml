# Each alert is quiet at first, and then fires for the series at fault and no other.
rule_files: [alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="pnet-gateway", instance="a"}', values: 1 0x30}
      - {series: 'up{job="node", instance="b"}', values: 0x30}
    alert_rule_test:
      - {alertname: PnetGatewayDown, eval_time: 1m, exp_alerts: []}
      - alertname: PnetGatewayDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, job: "pnet-gateway", instance: "a"}
            exp_annotations:
              summary: "a does not answer. Check the service and the network."

  - interval: 1m
    input_series:
      - {series: 'pnet_start_time_seconds{instance="a"}', values: 1+1x5}
    alert_rule_test:
      - {alertname: PnetGatewayRestarting, eval_time: 2m, exp_alerts: []}
      - alertname: PnetGatewayRestarting
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning, instance: "a"}
            exp_annotations:
              summary: "a keeps restarting. Its log says why."

  - interval: 1m
    input_series:
      - {series: 'pnet_port_up{port="1"}', values: 1 0x30}
      - {series: 'pnet_port_up{port="2"}', values: 1x30}
      - {series: 'pnet_port_up{port="3"}', values: NaN NaN NaN NaN}
    alert_rule_test:
      - {alertname: PnetPortDown, eval_time: 1m, exp_alerts: []}
      - alertname: PnetPortDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, port: "1"}
            exp_annotations:
              summary: "Port 1 is down. The status page gives the cause."

  - interval: 1m
    input_series:
      - {series: 'pnet_peer_up{port="2", peer="7"}', values: 0x30}
      - {series: 'pnet_peer_up{port="2", peer="8"}', values: NaN NaN NaN NaN NaN NaN NaN}
    alert_rule_test:
      - {alertname: PnetPeerDown, eval_time: 4m, exp_alerts: []}
      - alertname: PnetPeerDown
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, port: "2", peer: "7"}
            exp_annotations:
              summary: "Peer 7 on port 2 cannot be reached."

  - interval: 1m
    input_series:
      - {series: 'pnet_node_transactions_total{node="1.57", result="ok"}', values: 0+40x30}
      - {series: 'pnet_node_transactions_total{node="1.57", result="silent"}', values: 0+20x30}
      - {series: 'pnet_node_transactions_total{node="1.58", result="ok"}', values: 0+60x30}
      - {series: 'pnet_node_transactions_total{node="1.58", result="garbled"}', values: 0+1x30}
      - {series: 'pnet_node_transactions_total{node="1.58", result="refused"}', values: 0+60x30}
      - {series: 'pnet_node_transactions_total{node="other", result="silent"}', values: 0+60x30}
    alert_rule_test:
      - {alertname: PnetNodeFailing, eval_time: 4m, exp_alerts: []}
      - alertname: PnetNodeFailing
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, node: "1.57"}
            exp_annotations:
              summary: "Node 1.57 is often silent or garbled. Check its power and wiring."

  - interval: 1m
    input_series:
      - {series: 'pnet_transactions_total{port="1", outcome="ok"}', values: 0+40x30}
      - {series: 'pnet_transactions_total{port="1", outcome="no_response"}', values: 0+20x30}
      - {series: 'pnet_transactions_total{port="2", outcome="ok"}', values: 0+60x30}
      - {series: 'pnet_transactions_total{port="2", outcome="time_out"}', values: 0+1x30}
    alert_rule_test:
      - {alertname: PnetTransactionsFailing, eval_time: 9m, exp_alerts: []}
      - alertname: PnetTransactionsFailing
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, port: "1"}
            exp_annotations:
              summary: "Over 10 % of transactions on port 1 fail. See the status page."

  - interval: 1m
    input_series:
      - {series: 'pnet_queue_limit', values: 1024x30}
      - {series: 'pnet_queue_depth{port="1"}', values: 900x30}
      - {series: 'pnet_queue_depth{port="2"}', values: 800x30}
    alert_rule_test:
      - {alertname: PnetQueueFilling, eval_time: 1m, exp_alerts: []}
      - alertname: PnetQueueFilling
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning, port: "1"}
            exp_annotations:
              summary: "The queue of port 1 is nearly full. Poll less often."

  - interval: 1m
    input_series:
      - {series: 'pnet_bus_load_ratio{port="1"}', values: 0.7x30}
      - {series: 'pnet_bus_load_ratio{port="2"}', values: 0.5x30}
    alert_rule_test:
      - {alertname: PnetBusBusy, eval_time: 14m, exp_alerts: []}
      - alertname: PnetBusBusy
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, port: "1"}
            exp_annotations:
              summary: "The bus on port 1 has little room left. Poll less often."

  - interval: 1m
    input_series:
      - {series: 'pnet_bus_faults_total{port="1", kind="missed_turn"}', values: 0+120x30}
      - {series: 'pnet_bus_faults_total{port="1", kind="bad_frame"}', values: 0+5x30}
    alert_rule_test:
      - {alertname: PnetBusFaults, eval_time: 4m, exp_alerts: []}
      - alertname: PnetBusFaults
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, port: "1", kind: "missed_turn"}
            exp_annotations:
              summary: "Port 1 has a missed_turn fault every second. See docs/hardware.md."

  - interval: 1m
    input_series:
      - {series: 'pnet_bus_faults_total{port="1", kind="clash"}', values: 0 0 0 1}
    alert_rule_test:
      - {alertname: PnetAddressClash, eval_time: 2m, exp_alerts: []}
      - alertname: PnetAddressClash
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, port: "1", kind: "clash"}
            exp_annotations:
              summary: "The bus on port 1 contradicts the settings. The log says how."

  - interval: 1m
    input_series:
      - {series: 'pnet_config_last_reload_successful{instance="a"}', values: 1 0x30}
    alert_rule_test:
      - {alertname: PnetReloadFailed, eval_time: 5m, exp_alerts: []}
      - alertname: PnetReloadFailed
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, instance: "a"}
            exp_annotations:
              summary: "a runs on its old settings. Run pnet-gateway check."

  - interval: 1m
    input_series:
      - {series: 'pnet_transactions_total{port="1", outcome="too_busy"}', values: 0 0 0 6900x10}
      - {series: 'pnet_transactions_total{port="2", outcome="too_busy"}', values: 0+2x30}
    alert_rule_test:
      - {alertname: PnetRequestsTurnedAway, eval_time: 2m, exp_alerts: []}
      - alertname: PnetRequestsTurnedAway
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: warning, port: "1", outcome: "too_busy"}
            exp_annotations:
              summary: "Port 1 turns requests away as too busy. The status page names the client."

  # Node 1.57 of gateway a goes offline, and its port 3 down. Gateway b has a node 1.57 too.
  - interval: 1m
    input_series:
      - {series: 'pnet_port_up{instance="a", port="1"}', values: 1x30}
      - {series: 'pnet_port_up{instance="a", port="3"}', values: 1 0x30}
      - {series: 'pnet_node_up{instance="a", node="1.57"}', values: 1 0x30}
      - {series: 'pnet_node_up{instance="a", node="1.58"}', values: 1x30}
      - {series: 'pnet_node_up{instance="a", node="3.9"}', values: 1x30}
      - {series: 'pnet_node_up{instance="b", node="1.57"}', values: 1x30}
      - {series: 'pnet_variable_good{instance="a", name="level"}', values: 1 0x30}
      - {series: 'pnet_variable_info{instance="a", name="level", unit="%", node="1.57"}', values: 1x30}
      - {series: 'pnet_variable_good{instance="a", name="flow"}', values: 1 0x30}
      - {series: 'pnet_variable_info{instance="a", name="flow", unit="l/h", node="1.58"}', values: 1x30}
      - {series: 'pnet_variable_good{instance="a", name="valve"}', values: 1x30}
      - {series: 'pnet_variable_info{instance="a", name="valve", node="1.58"}', values: 1x30}
      - {series: 'pnet_variable_good{instance="a", name="pump"}', values: 1 0x30}
      - {series: 'pnet_variable_info{instance="a", name="pump", node="3.9"}', values: 1x30}
      - {series: 'pnet_variable_good{instance="b", name="level"}', values: 1 0x30}
      - {series: 'pnet_variable_info{instance="b", name="level", node="1.57"}', values: 1x30}
    alert_rule_test:
      - {alertname: PnetNodeOffline, eval_time: 2m, exp_alerts: []}
      - alertname: PnetNodeOffline
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: critical, instance: "a", node: "1.57"}
            exp_annotations:
              summary: "Node 1.57 is offline. Check its power, its cable and its address."
      - {alertname: PnetValueBad, eval_time: 5m, exp_alerts: []}
      - alertname: PnetValueBad
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, instance: "a", name: "flow", node: "1.58", port: "1"}
            exp_annotations:
              summary: "flow in node 1.58 has no good value. The status page says why."
          - exp_labels: {severity: warning, instance: "b", name: "level", node: "1.57", port: "1"}
            exp_annotations:
              summary: "level in node 1.57 has no good value. The status page says why."

  - interval: 1m
    input_series:
      - {series: 'pnet_variable_alarm{instance="a", name="heat", side="low"}', values: 0 0 1x5}
      - {series: 'pnet_variable_alarm{instance="a", name="heat", side="high"}', values: 0x7}
    alert_rule_test:
      - {alertname: PnetVariableAlarm, eval_time: 1m, exp_alerts: []}
      - alertname: PnetVariableAlarm
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, instance: "a", name: "heat", side: "low"}
            exp_annotations:
              summary: "heat is too low."

  # Both have a backlog for the broker, but only a has a connection.
  - interval: 1m
    input_series:
      - {series: 'pnet_mqtt_connected{instance="a"}', values: 1x70}
      - {series: 'pnet_mqtt_connected{instance="b"}', values: 0x70}
      - {series: 'pnet_mqtt_buffer_depth{instance="a"}', values: 20000+240x70}
      - {series: 'pnet_mqtt_buffer_depth{instance="b"}', values: 20000+1200x70}
    alert_rule_test:
      - {alertname: PnetMqttBehind, eval_time: 59m, exp_alerts: []}
      - alertname: PnetMqttBehind
        eval_time: 61m
        exp_alerts:
          - exp_labels: {severity: warning, instance: "a"}
            exp_annotations:
              summary: "a does not catch up with its MQTT backlog. The status page says why."

  # Gateway a loses its broker, and later its buffer overflows. Gateway b has [mqtt] no more.
  - interval: 1m
    input_series:
      - {series: 'pnet_mqtt_connected{instance="a"}', values: 1 0x30}
      - {series: 'pnet_mqtt_connected{instance="b"}', values: 1 NaN NaN NaN NaN NaN NaN NaN}
      - {series: 'pnet_mqtt_dropped_total{instance="a", reason="buffer_full"}', values: 0x10 5+5x10}
    alert_rule_test:
      - {alertname: PnetBrokerAway, eval_time: 5m, exp_alerts: []}
      - alertname: PnetBrokerAway
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, instance: "a"}
            exp_annotations:
              summary: "a has no connection to its MQTT broker. The status page says why."
      - {alertname: PnetMqttDropping, eval_time: 9m, exp_alerts: []}
      - alertname: PnetMqttDropping
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, instance: "a", reason: buffer_full}
            exp_annotations:
              summary: "a drops MQTT messages (buffer_full). See docs/mqtt.md."

  # Gateway a's store fails. Gateway b's is as full as it may be, and only drops old detail.
  - interval: 1m
    input_series:
      - {series: 'pnet_store_up{instance="a"}', values: 1 0x30}
      - {series: 'pnet_store_damaged{instance="a"}', values: 0x5 1x20}
      - {series: 'pnet_store_time_is_certain{instance="a"}', values: 0x30}
      - {series: 'pnet_store_dropped_total{instance="a", what="readings", reason="queue_full"}', values: 0x5 5+5x20}
      - {series: 'pnet_store_dropped_total{instance="b", what="readings", reason="room"}', values: 0+5x30}
    alert_rule_test:
      - {alertname: PnetStoreDown, eval_time: 2m, exp_alerts: []}
      - alertname: PnetStoreDown
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: critical, instance: "a"}
            exp_annotations:
              summary: "a keeps no history and no journal. The status page says why."
      - {alertname: PnetStoreDamaged, eval_time: 4m, exp_alerts: []}
      - alertname: PnetStoreDamaged
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, instance: "a"}
            exp_annotations:
              summary: "a has set a damaged store aside. Check its disk."
      - alertname: PnetStoreDropping
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: warning, instance: "a", what: readings, reason: queue_full}
            exp_annotations:
              summary: "a drops readings (queue_full). See docs/store.md."
      - {alertname: PnetClockWrong, eval_time: 9m, exp_alerts: []}
      - alertname: PnetClockWrong
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning, instance: "a"}
            exp_annotations:
              summary: "The clock of a is behind. Set it before the next boot."

  - interval: 1m
    input_series:
      - {series: 'pnet_controller_silent{node="1.57", controller="master 1 on port 1"}', values: 0 0 1 1}
      - {series: 'pnet_controller_silent{node="1.58", controller="master 2 on port 1"}', values: 0x3}
    alert_rule_test:
      - {alertname: PnetControllerSilent, eval_time: 1m, exp_alerts: []}
      - alertname: PnetControllerSilent
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, node: "1.57", controller: "master 1 on port 1"}
            exp_annotations:
              summary: "The controller of node 1.57, master 1 on port 1, is silent. Check it."
