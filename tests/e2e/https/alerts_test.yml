rule_files: [../../../etc/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="blockq"}', values: 1x30}
      - {series: 'blockq_disk_full', values: 0x10 1x20}
      - {series: 'blockq_queue_acked_records_total{queue="stuck"}', values: 5x30}
      - {series: 'blockq_queue_ready_blocks{queue="stuck"}', values: 1x30}
      - {series: 'blockq_queue_paused{queue="stuck"}', values: 0x30}
      - {series: 'blockq_queue_acked_records_total{queue="busy"}', values: 0+9x30}
      - {series: 'blockq_queue_ready_blocks{queue="busy"}', values: 1x30}
      - {series: 'blockq_queue_paused{queue="busy"}', values: 0x30}
      - {series: 'blockq_queue_acked_records_total{queue="stuck.dead"}', values: 0x30}
      - {series: 'blockq_queue_ready_blocks{queue="stuck.dead"}', values: 1x30}
      - {series: 'blockq_queue_paused{queue="stuck.dead"}', values: 0x30}
      - {series: 'blockq_queue_dead_letter_records{queue="stuck"}', values: 0x30}
      - {series: 'blockq_queue_dead_letter_records{queue="busy"}', values: 0x30}
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 5m
        exp_samples: []
      - expr: count by (alertname, queue) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples:
          - {labels: '{alertname="BlockqDiskFull"}', value: 1}
          - {labels: '{alertname="BlockqQueueStalled", queue="stuck"}', value: 1}
