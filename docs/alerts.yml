# Example alert rules for Prometheus. health.md describes the metrics.
groups:
  - name: calarchive
    rules:
      - alert: CalarchiveDown
        # Change the job's name to that in your scrape_configs.
        expr: calarchive_up == 0 or up{job="calarchive"} == 0
        for: 10m
        labels:
          severity: critical
        annotations:
          summary: The calibration archive does not answer.
      - alert: NoRecentArc
        expr: (time() - calarchive_last_good_arc_timestamp_seconds > 36 * 3600) unless (calarchive_retired == 1)
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.setup }} has had no good arc for {{ $value | humanizeDuration }}."
      - alert: ArcsNeedAttention
        expr: calarchive_attention{reason!~"old|fading|focus"} == 1
        # The arc after a suspect one often settles it.
        for: 1h
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.setup }} needs attention ({{ $labels.reason }}); see calarchive status."
      - alert: LampIsFading
        expr: calarchive_attention{reason="fading"} == 1
        labels:
          severity: info
        annotations:
          summary: "The lamp of {{ $labels.setup }} has faded."
      - alert: FocusHasDrifted
        expr: calarchive_attention{reason="focus"} == 1
        labels:
          severity: info
        annotations:
          summary: "The lines of {{ $labels.setup }} have widened."
