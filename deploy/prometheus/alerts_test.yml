# promtool test rules deploy/prometheus/alerts_test.yml
# In each test instance "bad" must fire and the others must not.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: down
    interval: 1m
    input_series:
      - {series: 'up{job="scion-proxy",instance="bad"}', values: 1 0 0 0}
      - {series: 'up{job="scion-proxy",instance="restarted"}', values: 1 1 1 0}
      - {series: 'up{job="other",instance="other"}', values: 0 0 0 0}
    alert_rule_test:
      - eval_time: 3m
        alertname: ScionDown
        exp_alerts:
          - exp_labels: {severity: critical, job: scion-proxy, instance: bad}
            exp_annotations: {summary: "bad cannot be scraped: it is down or refuses the token."}

  - name: failures and dropped events
    interval: 1m
    input_series:
      - {series: 'scion_requests_total{instance="bad",result="hit"}', values: 0+900x20}
      - {series: 'scion_requests_total{instance="bad",result="error"}', values: 0+100x20}
      - {series: 'scion_miss_reasons_total{instance="bad",reason="origin-timeout"}', values: 0+100x20}
      - {series: 'scion_policy_events_dropped_total{instance="bad"}', values: 0+200x20}
      - {series: 'scion_requests_total{instance="good",result="hit"}', values: 0+800x20}
      - {series: 'scion_requests_total{instance="good",result="error"}', values: 0+200x20}
      - {series: 'scion_miss_reasons_total{instance="good",reason="bad-request"}', values: 0+190x20}
      - {series: 'scion_miss_reasons_total{instance="good",reason="origin-down"}', values: 0+10x20}
      - {series: 'scion_policy_events_dropped_total{instance="good"}', values: 0+50x20}
      - {series: 'scion_requests_total{instance="idle",result="error"}', values: 7+0x20}
      - {series: 'scion_miss_reasons_total{instance="idle",reason="origin-down"}', values: 7+0x20}
      - {series: 'scion_policy_events_dropped_total{instance="idle"}', values: 7+0x20}
    alert_rule_test:
      - eval_time: 20m
        alertname: ScionOriginFailing
        exp_alerts:
          - exp_labels: {severity: critical, instance: bad}
            exp_annotations: {summary: The origin fails 10% of the requests to bad.}
      - eval_time: 20m
        alertname: ScionPolicyEventsDropped
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations: {summary: "bad is short of CPU: its policy misses 20% of requests."}

  - name: server errors
    interval: 1m
    input_series:
      - {series: 'scion_responses_total{instance="bad",class="2xx"}', values: 0+900x10}
      - {series: 'scion_responses_total{instance="bad",class="5xx"}', values: 0+100x10}
      - {series: 'scion_responses_total{instance="good",class="2xx"}', values: 0+660x10}
      - {series: 'scion_responses_total{instance="good",class="4xx"}', values: 0+300x10}
      - {series: 'scion_responses_total{instance="good",class="5xx"}', values: 0+40x10}
      - {series: 'scion_responses_total{instance="idle",class="5xx"}', values: 7+0x10}
    alert_rule_test:
      - eval_time: 10m
        alertname: ScionServerErrors
        exp_alerts:
          - exp_labels: {severity: critical, instance: bad}
            exp_annotations: {summary: 10% of the responses of bad have a 5xx status.}

  - name: origins
    interval: 1m
    input_series:
      - {series: 'scion_origin_up{instance="bad",origin="api",address="a:80"}', values: 0+0x10}
      - {series: 'scion_origin_up{instance="bad",origin="site",address="b:80"}', values: 0+0x10}
      - {series: 'scion_origin_up{instance="bad",origin="site",address="c:80"}', values: 1+0x10}
      - {series: 'scion_origin_up{instance="good",origin="api",address="a:80"}', values: 1+0x10}
    alert_rule_test:
      - eval_time: 10m
        alertname: ScionOriginDown
        exp_alerts:
          - exp_labels: {severity: critical, instance: bad, origin: api}
            exp_annotations: {summary: bad reaches no address of origin api.}
      - eval_time: 10m
        alertname: ScionOriginAddressDown
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad, origin: site, address: "b:80"}
            exp_annotations: {summary: "bad does not reach b:80 of origin site."}

  - name: hit ratio, after a day at 90%
    interval: 5m
    input_series:
      - {series: 'scion_requests_total{instance="bad",result="hit"}', values: 0+900x288 259300+100x12}
      - {series: 'scion_requests_total{instance="bad",result="miss"}', values: 0+100x288 29700+900x12}
      - {series: 'scion_requests_total{instance="good",result="hit"}', values: 0+900x301}
      - {series: 'scion_requests_total{instance="good",result="miss"}', values: 0+100x301}
      - {series: 'scion_requests_total{instance="quiet",result="hit"}', values: 0+9x288 2593+1x12}
      - {series: 'scion_requests_total{instance="quiet",result="miss"}', values: 0+1x288 297+9x12}
    alert_rule_test:
      - eval_time: 25h
        alertname: ScionHitRatioFell
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations: {summary: The hit ratio of bad is under half of yesterday's. See scion_miss_reasons_total.}

  - name: reload, certificate and memory
    interval: 1m
    input_series:
      - {series: 'scion_last_reload_successful{instance="bad"}', values: 0+0x60}
      - {series: 'scion_last_reload_successful{instance="good"}', values: 1+0x60}
      # 13 and 15 days after the test's clock starts.
      - {series: 'scion_tls_certificate_expiry_timestamp_seconds{instance="bad"}', values: 1123200+0x60}
      - {series: 'scion_tls_certificate_expiry_timestamp_seconds{instance="good"}', values: 1296000+0x60}
      # A capacity of 256 MiB allows 384 MiB; these use 385 and 383.
      - {series: 'scion_cache_capacity_bytes{instance="bad"}', values: 268435456+0x60}
      - {series: 'scion_cache_capacity_bytes{instance="good"}', values: 268435456+0x60}
      - {series: 'process_resident_memory_bytes{instance="bad"}', values: 403701760+0x60}
      - {series: 'process_resident_memory_bytes{instance="good"}', values: 401604608+0x60}
      # This one uses 385 MiB too, of which its disk's index accounts for 2.
      - {series: 'scion_cache_capacity_bytes{instance="disk"}', values: 268435456+0x60}
      - {series: 'process_resident_memory_bytes{instance="disk"}', values: 403701760+0x60}
      - {series: 'scion_disk_memory_bytes{instance="disk"}', values: 2097152+0x60}
      - {series: 'scion_disk_up{instance="disk"}', values: 1+0x60}
      - {series: 'scion_disk_errors_total{instance="disk"}', values: 3+0x60}
      - {series: 'scion_disk_up{instance="bad"}', values: 0+0x60}
    alert_rule_test:
      - eval_time: 1h
        alertname: ScionDiskFailing
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations: {summary: "The disk of bad is full, failing or stalled. Its log says which."}
      - eval_time: 1h
        alertname: ScionReloadRefused
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations: {summary: bad refused its new settings and runs on the old ones. Its log says why.}
      - eval_time: 1h
        alertname: ScionCertificateExpiring
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations: {summary: The certificate of bad has less than 14 days left.}
      - eval_time: 1h
        alertname: ScionMemoryAboveBound
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations: {summary: bad uses more than 1.25 times its capacity plus 64 MiB.}
