# Prometheus alert rules for rmq. They expect the scrape job to be called "rmq".
groups:
  - name: rmq
    rules:
      - alert: RmqServerDown
        expr: up{job="rmq"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer; see its journal"

      - alert: RmqStoreRefusesWrites
        expr: rocketmq_storage_writable == 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.node_id }} cannot store; its /healthz says why"

      - alert: RmqDiskFilling
        expr: rocketmq_storage_disk_free_bytes / rocketmq_storage_disk_size_bytes < 0.2
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.node_id }} has {{ $value | humanizePercentage }} of its disk free; add space or lower fileReservedTime"

      - alert: RmqMessagesDeletedEarly
        expr: increase(rocketmq_storage_unexpired_files_deleted_total[15m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.node_id }} deleted messages before their time, to free space"

      - alert: RmqDamagedRecords
        expr: increase(rocketmq_storage_damaged_records_total[15m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.node_id }} passed over damaged messages; check the disk"

      - alert: RmqBrokerNotRegistered
        expr: rocketmq_name_servers_registered < clamp_min(rocketmq_name_servers, 1)
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.node_id }} is missing from a name server's routes"

      - alert: RmqSendsRefused
        expr: >
          sum by (cluster, node_id, response_code) (rate(rocketmq_rpc_latency_milliseconds_count{
          request_code=~"send_(batch_)?message.*", response_code!="success"}[5m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.node_id }} answers sends with {{ $labels.response_code }}"

      - alert: RmqConsumerBehind
        expr: max by (cluster, consumer_group, topic) (rocketmq_consumer_lag_latency_milliseconds{is_system="false"}) / 1000 > 600
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.consumer_group }} is {{ $value | humanizeDuration }} behind on {{ $labels.topic }}"

      # A series starts with its first message, which increase() cannot see: hence the second half.
      - alert: RmqDeadLetters
        expr: >
          increase(rocketmq_send_to_dlq_messages_total[15m]) > 0
          or (rocketmq_send_to_dlq_messages_total unless rocketmq_send_to_dlq_messages_total offset 15m)
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.consumer_group }} gave up on messages; see rmq-admin dlq list"

      - alert: RmqDescriptorsRunningOut
        expr: process_open_fds{job="rmq"} / process_max_fds > 0.8
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} uses {{ $value | humanizePercentage }} of its file descriptors"
