# Prometheus rules for blockq. Name this file under rule_files, and call the scrape job blockq.
groups:
  - name: blockq
    rules:
      - alert: BlockqDown
        expr: up{job="blockq"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The broker does not answer. If it stopped itself, its log says why.

      - alert: BlockqDiskFull
        expr: blockq_disk_full == 1
        labels: {severity: critical}
        annotations:
          summary: Pushes are refused. Free some space, or drain or delete a queue.

      - alert: BlockqDiskFilling
        expr: blockq_disk_free_bytes / blockq_disk_size_bytes < 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Less than a tenth of the disk is free.

      - alert: BlockqSlowSyncs
        expr: histogram_quantile(0.99, rate(blockq_sync_duration_seconds_bucket[5m])) > 0.25
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The disk is slow to sync, and every reply waits for it.

      - alert: BlockqCertificateExpiring
        expr: blockq_certificate_expiry_timestamp_seconds - time() < 14 * 86400
        labels: {severity: warning}
        annotations:
          summary: The certificate ends within 14 days. Replace it, and send SIGHUP.

      - alert: BlockqConnectionsNearLimit
        expr: blockq_connections / blockq_connections_max > 0.9
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Raise max-connections or the limit on open files.

      - alert: BlockqShortOfMemory
        expr: blockq_connections_held_back > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Large requests or replies wait for memory. Raise max-memory.

      - alert: BlockqQueuesTruncated
        expr: blockq_queues_truncated == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Some queues have no metrics. Scrape them by prefix.

      # A 1.0 broker counts only blocks, so the rules for queues ask for those too.
      # A dead-letter queue has no workers, and is the one kind without dead letters of its own.
      - alert: BlockqQueueStalled
        expr: >
          (blockq_queue_ready_records > 0 or blockq_queue_ready_blocks > 0)
          and increase(blockq_queue_acked_records_total[5m]) == 0
          and blockq_queue_paused == 0
          and blockq_queue_dead_letter_records
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.queue }} has work, and nothing is acked."

      # Unlike the age of the oldest block, the lag leaves out delays and back-offs.
      # Where nothing is acked for 15 minutes, the rule above fires instead.
      - alert: BlockqQueueLagging
        expr: >
          blockq_queue_lag_seconds > 15 * 60
          and increase(blockq_queue_acked_records_total[15m]) > 0
          and blockq_queue_paused == 0
          and blockq_queue_dead_letter_records
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.queue }} has records that wait over 15 minutes. Add workers."

      # A worker that hangs can go on extending its lease, which then never runs out.
      - alert: BlockqLeaseHeldTooLong
        expr: blockq_queue_oldest_lease_age_seconds > 60 * 60
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.queue }} has a lease that is over an hour old. See blockq leases."

      - alert: BlockqDeadLetters
        expr: blockq_queue_dead_letter_records > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.queue }} has dead letters. See why with blockq peek, then redrive."

      - alert: BlockqParkedBlocks
        expr: blockq_queue_parked_records > 0 or blockq_queue_parked_blocks > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.queue }} has records that are damaged, or were refused as dead letters."

      # Only the brokers of a cluster have these series.
      - alert: BlockqNoLeader
        expr: max by (job, shard) (blockq_cluster_has_leader) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The shard {{ $labels.shard }} has no leader. See blockq cluster status."

      - alert: BlockqTooFewMembers
        expr: >
          max by (job, shard) (blockq_cluster_members)
          < max by (job, shard) (blockq_cluster_replicas)
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The shard {{ $labels.shard }} has fewer brokers than replicas. Start another."

      - alert: BlockqEtcdDown
        expr: blockq_cluster_etcd_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The broker gets no answer from etcd, and cannot lead or follow. Its log says why.

      - alert: BlockqFollowerLagging
        expr: blockq_cluster_lag_groups > 1000
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The broker is far behind its shard's log, and would be slow to take over.

      - alert: BlockqLogNearLimit
        expr: >
          max by (job, shard) (blockq_cluster_log_bytes / (blockq_cluster_log_limit_bytes > 0))
          > 0.75
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The log of {{ $labels.shard }} nears its limit. Is a broker missing or slow?"

  # The figure to scale workers on: the records that they hold on average, and as many more as
  # would finish the ready ones in 60 s. A ready record adds at most 1, also if no hold is known.
  - name: blockq-scaling
    rules:
      - record: blockq:queue_demand_records
        expr: >
          max by (job, queue) (avg_over_time(blockq_queue_leased_records[2m]))
          + max by (job, queue) (blockq_queue_ready_records * (1 - blockq_queue_paused))
          * (
            sum by (job, queue) (rate(blockq_queue_hold_seconds_sum[5m]))
            / sum by (job, queue) (rate(blockq_queue_hold_seconds_count[5m])) / 60 < 1
            or group by (job, queue) (blockq_queue_ready_records)
          )
