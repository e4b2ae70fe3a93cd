# Prometheus rules for evenkeel; docs/alerts.md is the runbook.
#
# An alert fires once for each daemon, however many links, feeds or scenarios are behind it, and stays quiet while
# another alert names its cause. The recorded series are those causes: each exists only while it holds.
groups:
  - name: evenkeel
    rules:
      - record: evenkeel:down
        expr: |
          up{job=~".*evenkeel.*"} == 0
          or (up == 0 and on (job, instance) last_over_time(evenkeel_build_info[1d]))

      # Each link's load under what routers have applied. A daemon of the first release has only the prediction.
      - record: evenkeel:link_utilization
        expr: |
          evenkeel_link_actual_utilization
          or max without (policy) (
            evenkeel_link_utilization and on (job, instance, policy) evenkeel_policy_in_force == 1
          )

      - record: evenkeel:overloaded
        expr: |
          max without (link) (evenkeel:link_utilization) > 0.95
          or max without (link) (evenkeel_link_measured_utilization) > 0.95

      - record: evenkeel:would_overload
        expr: |
          evenkeel_actual_worst_omega{failures!="0"} > 1
          or max without (policy) (
            evenkeel_worst_omega{failures!="0"} > 1 and on (job, instance, policy) evenkeel_policy_in_force == 1
          )

      - record: evenkeel:busy_time_would_overload
        expr: |
          max without (policy) (
            evenkeel_peak_omega > 1 and on (job, instance, policy) evenkeel_policy_in_force == 1
          )
          and on (job, instance) evenkeel_history_periods > 0

      - record: evenkeel:would_strand_bps
        expr: |
          max without (policy) (
            evenkeel_worst_unreachable_bps{failures!="0"} and on (job, instance, policy) evenkeel_policy_in_force == 1
          )
          > ignoring (failures) group_left () 0.001 * evenkeel_demand_bps

      - record: evenkeel:routes_stale
        expr: |
          group without (feed, kind, cause, source) (
            evenkeel_feed_up == 0
            or evenkeel_feed_age_seconds{kind="mrt"} > 6 * 3600
            or evenkeel_file_refused{source="routes"} == 1
            or evenkeel_policy_held{cause="routes"} == 1
          )

      - record: evenkeel:demand_stale
        expr: |
          group without (exporter, cause, source, query) (
            evenkeel_exporter_silent == 1
            or evenkeel_query_failing == 1
            or evenkeel_demand_file_age_seconds > 24 * 3600
            or evenkeel_file_refused{source="demand"} == 1
            or evenkeel_policy_held{cause=~"no_demand|stale|exporter_silent|collapse|implausible|mismatch"} == 1
          )

      - record: evenkeel:publishing_fails
        expr: count without (path) (evenkeel_publish_failing == 1)

      - record: evenkeel:not_applied
        expr: count without (router) (evenkeel_applied_ratio < 0.9)

      # The network now.

      - alert: EvenkeelOverload
        expr: evenkeel:overloaded
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: 'The busiest link is at {{ $value | humanizePercentage }} of its capacity.'
          runbook: docs/alerts.md#evenkeeloverload

      # Drained links and links out of service are meant to be empty. What no policy could even out is not counted.
      - alert: EvenkeelImbalance
        expr: |
          max without (link) (evenkeel:link_utilization unless evenkeel_link_drained == 1)
          - min without (link) (
            evenkeel:link_utilization
            unless evenkeel_link_drained == 1
            unless max without (family) (evenkeel_link_in_service) == 0
          )
          - ignoring (view, policy) evenkeel_view_delta{view="normal", policy="floor"}
          > 0.2
          unless evenkeel:overloaded
          unless evenkeel_economy == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: 'The links are {{ $value | humanizePercentage }} of capacity further apart than they need be.'
          runbook: docs/alerts.md#evenkeelimbalance

      - alert: EvenkeelOverLimit
        expr: |
          sum without (link) (evenkeel_link_missing_capacity_bps) > 0
          unless evenkeel:overloaded
          unless on (job, instance) evenkeel:would_overload
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: 'The links lack {{ $value | humanize }}bit/s to keep their limits in every scenario.'
          runbook: docs/alerts.md#evenkeeloverlimit

      # A month has about 36 hours of free time. Once it is gone, there is nothing left to prevent.
      - alert: EvenkeelCommitAtRisk
        expr: |
          (evenkeel_bill_free_seconds > 0 < 12 * 3600)
          and evenkeel_bill_projected_bps > (evenkeel_bill_commit_bps > 0)
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.contract }} passes its commit after {{ $value | humanizeDuration }} more above it.'
          runbook: docs/alerts.md#evenkeelcommitatrisk

      # With no feed at all, nothing is known of any link.
      - alert: EvenkeelLinkDown
        expr: |
          count without (link) (
            (evenkeel_link_up == 0 unless evenkeel_link_drained == 1)
            or (
              sum without (family) (evenkeel_link_routes) == 0
              unless evenkeel_link_drained == 1
              unless on (job, instance) evenkeel_feed_loading == 1
            )
          )
          and on (job, instance) evenkeel_feed_up == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: >-
            Down or without routes:
            {{- range printf "sum by (link) (evenkeel_link_routes{job=%q, instance=%q}) == 0" $labels.job $labels.instance
                | query | sortByLabel "link" }} {{ .Labels.link }}{{ end }}.
          runbook: docs/alerts.md#evenkeellinkdown

      - alert: EvenkeelUnroutedDemand
        expr: |
          evenkeel_unrouted_demand_bps / (evenkeel_unrouted_demand_bps + evenkeel_demand_bps) > 0.05
          unless evenkeel:routes_stale
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: '{{ $value | humanizePercentage }} of demand has no route.'
          runbook: docs/alerts.md#evenkeelunrouteddemand

      # The next failure.

      - alert: EvenkeelSingleFailureWouldOverload
        expr: max without (failures) (evenkeel:would_overload{failures="1"}) unless evenkeel:overloaded
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: 'One failure would put a link at {{ $value | humanizePercentage }} of its capacity.'
          runbook: docs/alerts.md#evenkeelsinglefailurewouldoverload

      - alert: EvenkeelDoubleFailureWouldOverload
        expr: |
          max without (failures) (evenkeel:would_overload)
          unless ignoring (failures) evenkeel:would_overload{failures="1"}
          unless evenkeel:overloaded
        for: 30m
        labels: {severity: info}
        annotations:
          summary: 'Two failures, or a risk group, would put a link at {{ $value | humanizePercentage }} of its capacity.'
          runbook: docs/alerts.md#evenkeeldoublefailurewouldoverload

      - alert: EvenkeelBusyTimeWouldOverload
        expr: |
          max without (failures) (evenkeel:busy_time_would_overload{failures=~"0|1"})
          unless ignoring (failures) evenkeel:would_overload{failures="1"}
          unless evenkeel:overloaded
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: 'At the busy time, one failure would put a link at {{ $value | humanizePercentage }} of its capacity.'
          runbook: docs/alerts.md#evenkeelbusytimewouldoverload

      - alert: EvenkeelBusyTimeWouldOverload
        expr: |
          max without (failures) (evenkeel:busy_time_would_overload)
          unless ignoring (failures) (evenkeel:busy_time_would_overload{failures=~"0|1"} or evenkeel:would_overload)
          unless evenkeel:overloaded
        for: 30m
        labels: {severity: info}
        annotations:
          summary: >-
            At the busy time, two failures or a risk group would put a link at
            {{ $value | humanizePercentage }} of its capacity.
          runbook: docs/alerts.md#evenkeelbusytimewouldoverload

      # Where the likely figure is an overload too, the alerts above say so.
      - alert: EvenkeelTiesMayOverload
        expr: |
          max without (failures) (evenkeel_pessimistic_omega > 1 unless evenkeel_actual_worst_omega > 1)
          unless ignoring (failures) evenkeel:would_overload{failures="1"}
          unless evenkeel:overloaded
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: 'Unsettled ties may put a link at {{ $value | humanizePercentage }} of its capacity.'
          runbook: docs/alerts.md#evenkeeltiesmayoverload

      - alert: EvenkeelSingleFailureWouldStrand
        expr: max without (failures) (evenkeel:would_strand_bps{failures="1"})
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: 'One failure would leave {{ $value | humanize }}bit/s with no route.'
          runbook: docs/alerts.md#evenkeelsinglefailurewouldstrand

      - alert: EvenkeelDoubleFailureWouldStrand
        expr: |
          max without (failures) (evenkeel:would_strand_bps)
          unless ignoring (failures) evenkeel:would_strand_bps{failures="1"}
        for: 30m
        labels: {severity: info}
        annotations:
          summary: 'Two failures, or a risk group, would leave {{ $value | humanize }}bit/s with no route.'
          runbook: docs/alerts.md#evenkeeldoublefailurewouldstrand

      # Inputs.

      - alert: EvenkeelRoutesStale
        expr: evenkeel:routes_stale
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A route feed is lost, refused or out of date.
          runbook: docs/alerts.md#evenkeelroutesstale

      - alert: EvenkeelDemandStale
        expr: evenkeel:demand_stale
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Demand is missing, refused or out of date.
          runbook: docs/alerts.md#evenkeeldemandstale

      - alert: EvenkeelFlowsLost
        expr: |
          group without (exporter) (
            rate(evenkeel_flow_kernel_drops_total[5m]) > 0
            or evenkeel_exporter_lost_ratio > 0.1
            or rate(evenkeel_exporter_unknown_rate_records_total[5m]) > 0.01 * rate(evenkeel_exporter_records_total[5m])
          )
          unless evenkeel:demand_stale
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Flows are lost or lack a sampling rate, so demand is less exact.
          runbook: docs/alerts.md#evenkeelflowslost

      # The policy.

      - alert: EvenkeelPublishingFails
        expr: evenkeel:publishing_fails
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: >-
            Cannot publish:
            {{- range printf "evenkeel_publish_failing{job=%q, instance=%q} == 1" $labels.job $labels.instance
                | query | sortByLabel "path" }} {{ .Labels.path }}{{ end }}.
          runbook: docs/alerts.md#evenkeelpublishingfails

      - alert: EvenkeelPolicyNotSaved
        expr: evenkeel_publish_unsaved == 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: 'A restart of the router would lose {{ $labels.path }}.'
          runbook: docs/alerts.md#evenkeelpolicynotsaved

      - alert: EvenkeelPolicyNotApplied
        expr: evenkeel:not_applied unless evenkeel:publishing_fails unless evenkeel:routes_stale
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: >-
            The route feed does not show the published policy
            {{- range printf "evenkeel_applied_ratio{job=%q, instance=%q, router!=''} < 0.9" $labels.job $labels.instance
                | query | sortByLabel "router" }}; {{ .Labels.router }} has {{ .Value | humanizePercentage }}{{ end }}.
          runbook: docs/alerts.md#evenkeelpolicynotapplied

      - alert: EvenkeelPredictionDiffers
        expr: |
          max without (link) (abs(evenkeel_link_prediction_error)) > 0.15
          unless evenkeel:publishing_fails unless evenkeel:not_applied
          unless evenkeel:routes_stale unless evenkeel:demand_stale
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: 'A link''s measured load is {{ $value | humanizePercentage }} of its capacity away from the prediction.'
          runbook: docs/alerts.md#evenkeelpredictiondiffers

      - alert: EvenkeelPolicyHeld
        expr: |
          group without (cause) (evenkeel_policy_held{cause!="frozen"} == 1)
          unless evenkeel:routes_stale unless evenkeel:demand_stale
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: The policy has stopped following routes and demand.
          runbook: docs/alerts.md#evenkeelpolicyheld

      - alert: EvenkeelFrozen
        expr: evenkeel_frozen == 1
        for: 4h
        labels: {severity: info}
        annotations:
          summary: The plan is still frozen.
          runbook: docs/alerts.md#evenkeelfrozen

      # The daemon.

      # Looking back keeps this firing while the watchdog restarts the daemon into the same stuck cycle.
      - alert: EvenkeelPlannerStalled
        expr: |
          (
            max_over_time(evenkeel_planner_stuck[15m]) == 1
            or time() - evenkeel_last_cycle_timestamp_seconds > 2 * evenkeel_cycle_interval_seconds + 900
          )
          unless evenkeel:down
        labels: {severity: warning}
        annotations:
          summary: Planning cycles do not finish.
          runbook: docs/alerts.md#evenkeelplannerstalled

      - alert: EvenkeelSettingsRefused
        expr: evenkeel_settings_refused == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The last reload was refused, and the old settings are in force.
          runbook: docs/alerts.md#evenkeelsettingsrefused

      # In a fast crash loop many scrapes fail and no counter gets far, so this counts the start times that were seen.
      - alert: EvenkeelRestarting
        expr: |
          (
            changes(process_start_time_seconds[30m]) >= 3 and on (job, instance) last_over_time(evenkeel_build_info[30m])
            or max without (outcome) (resets(evenkeel_cycles_total[30m])) >= 3
          )
          unless max_over_time(up[5m]) == 0
        labels: {severity: warning}
        annotations:
          summary: 'The daemon has restarted {{ $value }} times in 30 minutes.'
          runbook: docs/alerts.md#evenkeelrestarting

      - alert: EvenkeelDown
        expr: evenkeel:down or (absent(evenkeel_build_info) unless on () evenkeel:down)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Prometheus cannot scrape evenkeel. Routers keep the last policy.
          runbook: docs/alerts.md#evenkeeldown
