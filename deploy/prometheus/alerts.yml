groups:
  - name: scion-proxy
    rules:
      - alert: ScionDown
        expr: up{job="scion-proxy"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped: it is down or refuses the token."

      - alert: ScionOriginFailing
        # Not result="error": clients can raise that, and stale answers hide from it.
        expr: |
          sum without (reason) (rate(scion_miss_reasons_total{reason=~"origin-down|origin-timeout|origin-busy|stale-if-error"}[5m]))
            / sum without (result) (rate(scion_requests_total[5m])) > 0.05
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The origin fails {{ $value | humanizePercentage }} of the requests to {{ $labels.instance }}."

      - alert: ScionServerErrors
        expr: |
          sum without (class) (rate(scion_responses_total{class="5xx"}[5m]))
            / sum without (class) (rate(scion_responses_total[5m])) > 0.05
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the responses of {{ $labels.instance }} have a 5xx status."

      - alert: ScionOriginDown
        expr: max without (address) (scion_origin_up) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} reaches no address of origin {{ $labels.origin }}."

      - alert: ScionOriginAddressDown
        expr: scion_origin_up == 0 and ignoring (address) max without (address) (scion_origin_up) == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not reach {{ $labels.address }} of origin {{ $labels.origin }}."

      - record: instance:scion_hit_ratio:rate15m
        expr: |
          sum without (result) (rate(scion_requests_total{result=~"hit|collapsed|stale"}[15m]))
            / sum without (result) (rate(scion_requests_total[15m]))

      - alert: ScionHitRatioFell
        # Below one request a second the ratio is noise.
        expr: |
          instance:scion_hit_ratio:rate15m < 0.5 * (instance:scion_hit_ratio:rate15m offset 1d)
            and sum without (result) (rate(scion_requests_total[15m])) > 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "The hit ratio of {{ $labels.instance }} is under half of yesterday's. See scion_miss_reasons_total."

      - alert: ScionReloadRefused
        expr: scion_last_reload_successful == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused its new settings and runs on the old ones. Its log says why."

      - alert: ScionCertificateExpiring
        expr: scion_tls_certificate_expiry_timestamp_seconds - time() < 14 * 86400
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "The certificate of {{ $labels.instance }} has less than 14 days left."

      - alert: ScionMemoryAboveBound
        expr: |
          process_resident_memory_bytes > 1.25 * scion_cache_capacity_bytes + 64 * 1024 * 1024
            + (scion_disk_memory_bytes or 0 * scion_cache_capacity_bytes)
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} uses more than 1.25 times its capacity plus 64 MiB."

      - alert: ScionDiskFailing
        expr: scion_disk_up == 0 or increase(scion_disk_errors_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The disk of {{ $labels.instance }} is full, failing or stalled. Its log says which."

      - alert: ScionPolicyEventsDropped
        expr: |
          rate(scion_policy_events_dropped_total[5m])
            / sum without (result) (rate(scion_requests_total[5m])) > 0.1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is short of CPU: its policy misses {{ $value | humanizePercentage }} of requests."
