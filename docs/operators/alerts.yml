# Prometheus alerts for a mydynamo cluster. Name this file under `rule_files`.
groups:
  - name: mydynamo
    rules:
      - alert: DynamoDiskFailed
        expr: dynamo_disk_failed == 1
        annotations:
          summary: The disk has failed or hangs. `dynamo status` gives the cause.
      - alert: DynamoDiskNearlyFull
        expr: dynamo_disk_free_bytes / (dynamo_disk_size_bytes > 0) < 0.1
        for: 5m
        annotations:
          summary: Less than a tenth of the disk is free. Once it is full, the node takes no writes.
      - alert: DynamoCorruptRecords
        expr: max_over_time(dynamo_corrupt_records[1h]) > 0
        annotations:
          summary: Stored records have failed their checksums. Check the disk.
      - alert: DynamoMemberDead
        expr: dynamo_members{health="dead"} > 0
        for: 2m
        annotations:
          summary: A member cannot be reached, and its keys have fewer copies.
      - alert: DynamoRequestsFailing
        expr: increase(dynamo_errors_total{code=~"quorum|overloaded|io"}[5m]) > 0
        annotations:
          summary: Clients are getting errors.
      - alert: DynamoHintsStuck
        expr: dynamo_pending_versions > 0
        for: 30m
        annotations:
          summary: Versions have been waiting for another node for half an hour.
      - alert: DynamoTransferStuck
        expr: dynamo_partitions_to_fill + dynamo_keys_to_hand_over > 0
        for: 30m
        annotations:
          summary: A node has been filling or handing over for half an hour.
      - alert: DynamoManySiblings
        expr: rate(dynamo_siblings_sum[10m]) / rate(dynamo_siblings_count[10m]) > 3
        annotations:
          summary: Gets return many siblings. Writers may not be reading first.
      - alert: DynamoSlowRequests
        expr: histogram_quantile(0.99, rate(dynamo_request_duration_seconds_bucket[5m])) > 0.5
        for: 10m
        annotations:
          summary: One request in a hundred takes over half a second.
      - alert: DynamoMemoryNearlyFull
        expr: dynamo_memory_used_bytes / (dynamo_memory_limit_bytes > 0) > 0.7
        for: 5m
        annotations:
          summary: The node will soon refuse writes. Raise memory_limit, or set data_dir.
      - alert: DynamoConnectionsShed
        expr: increase(dynamo_connections_shed_total[5m]) > 0
        annotations:
          summary: The node is at its limit of connections, and closes idle ones.
      - alert: DynamoCertificateExpiring
        expr: (dynamo_certificate_expiry_timestamp_seconds > 0) - time() < 30 * 24 * 3600
        annotations:
          summary: The node's certificate or its CA expires within 30 days. Run `dynamo certs --renew`.
      - alert: DynamoReapingHeldUp
        expr: dynamo_reaping_waits_for > 0
        for: 30m
        annotations:
          summary: A member that is away keeps tombstones from being dropped. `dynamo status` names it.
