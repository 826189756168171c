rule_files: [../../../etc/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="blockq"}', values: 1x30}
      - {series: 'blockq_disk_full', values: 0x10 1x20}
      - {series: 'blockq_queue_acked_records_total{queue="stuck"}', values: 5x30}
      - {series: 'blockq_queue_ready_blocks{queue="stuck"}', values: 0x30}
      - {series: 'blockq_queue_ready_records{queue="stuck"}', values: 1x30}
      - {series: 'blockq_queue_lag_seconds{queue="stuck"}', values: 0+60x30}
      - {series: 'blockq_queue_paused{queue="stuck"}', values: 0x30}
      - {series: 'blockq_queue_acked_records_total{queue="busy"}', values: 0+9x30}
      - {series: 'blockq_queue_ready_blocks{queue="busy"}', values: 1x30}
      - {series: 'blockq_queue_lag_seconds{queue="busy"}', values: 0+60x30}
      - {series: 'blockq_queue_parked_blocks{queue="busy"}', values: 0x30}
      - {series: 'blockq_queue_parked_records{queue="busy"}', values: 0x10 1x20}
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
          - {labels: '{alertname="BlockqQueueLagging", queue="busy"}', value: 1}
          - {labels: '{alertname="BlockqParkedBlocks", queue="busy"}', value: 1}

  # "slow" acks a record every 10 minutes. "hung" extends one lease; "long" ends each in time.
  - interval: 1m
    input_series:
      - {series: 'blockq_queue_acked_records_total{queue="slow"}', values: 0x9 1x9 2x9 3x9 4x9 5x9 6x9 7x9}
      - {series: 'blockq_queue_ready_records{queue="slow"}', values: 99x79}
      - {series: 'blockq_queue_lag_seconds{queue="slow"}', values: 0+60x79}
      - {series: 'blockq_queue_paused{queue="slow"}', values: 0x79}
      - {series: 'blockq_queue_dead_letter_records{queue="slow"}', values: 0x79}
      - {series: 'blockq_queue_oldest_lease_age_seconds{queue="hung"}', values: 0+60x79}
      - {series: 'blockq_queue_oldest_lease_age_seconds{queue="long"}', values: 0+60x59 0+60x19}
    promql_expr_test:
      - expr: count by (alertname, queue) (count_over_time(ALERTS{alertstate="firing"}[1h]))
        eval_time: 60m
        exp_samples:
          - {labels: '{alertname="BlockqQueueLagging", queue="slow"}', value: 1}
    alert_rule_test:
      - alertname: BlockqLeaseHeldTooLong
        eval_time: 62m
        exp_alerts:
          - exp_labels: {queue: hung, severity: warning}
            exp_annotations:
              summary: hung has a lease that is over an hour old. See blockq leases.

  # The demand for workers. "even" keeps up, and in "moved" the leader changes.
  - interval: 1m
    input_series:
      - {series: 'blockq_queue_leased_records{queue="even"}', values: 8x10}
      - {series: 'blockq_queue_ready_records{queue="even"}', values: 0x10}
      - {series: 'blockq_queue_paused{queue="even"}', values: 0x10}
      - {series: 'blockq_queue_hold_seconds_sum{queue="even"}', values: 0+480x10}
      - {series: 'blockq_queue_hold_seconds_count{queue="even"}', values: 0+160x10}
      - {series: 'blockq_queue_leased_records{queue="behind"}', values: 8x10}
      - {series: 'blockq_queue_ready_records{queue="behind"}', values: 400x10}
      - {series: 'blockq_queue_paused{queue="behind"}', values: 0x10}
      - {series: 'blockq_queue_hold_seconds_sum{queue="behind"}', values: 0+480x10}
      - {series: 'blockq_queue_hold_seconds_count{queue="behind"}', values: 0+160x10}
      - {series: 'blockq_queue_leased_records{queue="long"}', values: 8x10}
      - {series: 'blockq_queue_ready_records{queue="long"}', values: 5x10}
      - {series: 'blockq_queue_paused{queue="long"}', values: 0x10}
      - {series: 'blockq_queue_hold_seconds_sum{queue="long"}', values: 0+480x10}
      - {series: 'blockq_queue_hold_seconds_count{queue="long"}', values: 0+1x10}
      - {series: 'blockq_queue_leased_records{queue="unserved"}', values: 0x10}
      - {series: 'blockq_queue_ready_records{queue="unserved"}', values: 5x10}
      - {series: 'blockq_queue_paused{queue="unserved"}', values: 0x10}
      - {series: 'blockq_queue_hold_seconds_sum{queue="unserved"}', values: 0x10}
      - {series: 'blockq_queue_hold_seconds_count{queue="unserved"}', values: 0x10}
      - {series: 'blockq_queue_leased_records{queue="paused"}', values: 0x10}
      - {series: 'blockq_queue_ready_records{queue="paused"}', values: 5x10}
      - {series: 'blockq_queue_paused{queue="paused"}', values: 1x10}
      - {series: 'blockq_queue_leased_records{queue="moved", instance="a"}', values: 8x9 stale}
      - {series: 'blockq_queue_ready_records{queue="moved", instance="a"}', values: 2x9 stale}
      - {series: 'blockq_queue_paused{queue="moved", instance="a"}', values: 0x9 stale}
      - {series: 'blockq_queue_leased_records{queue="moved", instance="b"}', values: _x10 8}
      - {series: 'blockq_queue_ready_records{queue="moved", instance="b"}', values: _x10 2}
      - {series: 'blockq_queue_paused{queue="moved", instance="b"}', values: _x10 0}
    promql_expr_test:
      - expr: round(blockq:queue_demand_records, 0.5)
        eval_time: 10m
        exp_samples:
          - {labels: '{queue="even"}', value: 8}
          - {labels: '{queue="behind"}', value: 28}
          - {labels: '{queue="long"}', value: 13}
          - {labels: '{queue="unserved"}', value: 5}
          - {labels: '{queue="paused"}', value: 0}
          - {labels: '{queue="moved"}', value: 10}

  # The shard "well" has a failover and a burst, which pass. All goes wrong in "ill".
  - interval: 1m
    input_series:
      - {series: 'blockq_cluster_has_leader{shard="well", instance="a"}', values: 1 1 0 1x27}
      - {series: 'blockq_cluster_members{shard="well", instance="a"}', values: 3 2 2 2 3x26}
      - {series: 'blockq_cluster_replicas{shard="well", instance="a"}', values: 3x30}
      - {series: 'blockq_cluster_etcd_up{shard="well", instance="a"}', values: 1 1 0 1x27}
      - {series: 'blockq_cluster_lag_groups{shard="well", instance="a"}', values: 0 5000 5000 5000 9x26}
      - {series: 'blockq_cluster_log_bytes{shard="well", instance="a"}', values: 50 50 90 50x27}
      - {series: 'blockq_cluster_log_limit_bytes{shard="well", instance="a"}', values: 100x30}
      - {series: 'blockq_cluster_has_leader{shard="well", instance="new"}', values: 0x30}
      - {series: 'blockq_cluster_members{shard="well", instance="new"}', values: 0x30}
      - {series: 'blockq_cluster_log_bytes{shard="well", instance="new"}', values: 1x30}
      - {series: 'blockq_cluster_log_limit_bytes{shard="well", instance="new"}', values: 0x30}
      - {series: 'blockq_cluster_has_leader{shard="ill", instance="b"}', values: 1x10 0x20}
      - {series: 'blockq_cluster_members{shard="ill", instance="b"}', values: 3x10 2x20}
      - {series: 'blockq_cluster_replicas{shard="ill", instance="b"}', values: 3x30}
      - {series: 'blockq_cluster_etcd_up{shard="ill", instance="b"}', values: 1x10 0x20}
      - {series: 'blockq_cluster_lag_groups{shard="ill", instance="b"}', values: 0+100x30}
      - {series: 'blockq_cluster_log_bytes{shard="ill", instance="b"}', values: 0+3x30}
      - {series: 'blockq_cluster_log_limit_bytes{shard="ill", instance="b"}', values: 100x30}
    promql_expr_test:
      - expr: count_over_time(ALERTS{alertstate="firing"}[10m])
        eval_time: 10m
        exp_samples: []
      - expr: count by (alertname, shard) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples:
          - {labels: '{alertname="BlockqNoLeader", shard="ill"}', value: 1}
          - {labels: '{alertname="BlockqTooFewMembers", shard="ill"}', value: 1}
          - {labels: '{alertname="BlockqEtcdDown", shard="ill"}', value: 1}
          - {labels: '{alertname="BlockqFollowerLagging", shard="ill"}', value: 1}
          - {labels: '{alertname="BlockqLogNearLimit", shard="ill"}', value: 1}
