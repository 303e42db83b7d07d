# Example Prometheus rules for a scrape job named slabcached. Adjust the thresholds to your traffic.
groups:
  - name: slabcached
    rules:
      - alert: SlabcachedDown
        expr: up{job="slabcached"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer"

      - alert: SlabcachedNotReady
        expr: slabcached_ready == 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has been restoring or stopping for 10 minutes"

      - alert: SlabcachedSnapshotFailing
        expr: increase(slabcached_snapshot_failures_total[30m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot write its {{ $labels.kind }}"
          description: "`slabctl snapshot status` has the cause."

      - alert: SlabcachedSnapshotOld
        expr: slabcached_snapshot_crash_kept_ratio < 0.5
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} would lose most of its items in a crash"

      - alert: SlabcachedHitRatioLow
        expr: |
          rate(slabcached_misses_total[10m]) > rate(slabcached_hits_total[10m])
            and rate(slabcached_misses_total[10m]) > 10
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.tenant }} misses more than it hits on {{ $labels.instance }}"

      - alert: SlabcachedTenantNeedsMemory
        expr: |
          slabcached_estimated_hit_ratio{factor="2"}
            - ignoring (factor) slabcached_estimated_hit_ratio{factor="1"} > 0.1
            and rate(slabcached_requests_total[10m]) > 10
        for: 1h
        labels: {severity: info}
        annotations:
          summary: >-
            Twice the memory would make hits of {{ $value | humanizePercentage }} more of
            {{ $labels.tenant }}'s reads

      - alert: SlabcachedStoresRefused
        expr: rate(slabcached_store_failures_total{cause="no_memory"}[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.tenant }} has writes refused for lack of memory"

      - alert: SlabcachedTenantThrottled
        expr: rate(slabcached_throttled_total[5m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.tenant }} is held to its max_requests_per_second"

      - alert: SlabcachedConnectionsRefused
        expr: rate(slabcached_connections_rejected_total[5m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.tenant }} has connections refused on {{ $labels.instance }}"

      - alert: SlabcachedSlow
        expr: histogram_quantile(0.99, rate(slabcached_request_duration_seconds_bucket[5m])) > 0.005
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "1% of {{ $labels.tenant }}'s requests take over 5 ms in the server"
