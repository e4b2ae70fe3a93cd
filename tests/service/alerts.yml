# promtool test rules tests/service/alerts.yml
#
# Each test lists every alert that fires, so it also shows that one fault raises few. Instance `a` has the fault;
# the others come close, and must stay quiet unless they are listed.
rule_files: [../../etc/alerts.yml]
evaluation_interval: 1m

tests:
  - name: overload follows the policy in force, or the flows
    interval: 1m
    input_series:
      - &running {series: 'evenkeel_build_info{instance="a"}', values: 1x300}
      - &a-robust {series: 'evenkeel_policy_in_force{instance="a", policy="robust"}', values: 1x60}
      - {series: 'evenkeel_link_utilization{instance="a", link="x", policy="robust"}', values: 1.2x60}
      - {series: 'evenkeel_link_utilization{instance="a", link="y", policy="robust"}', values: 1.1x60}
      - &b-robust {series: 'evenkeel_policy_in_force{instance="b", policy="robust"}', values: 1x60}
      - {series: 'evenkeel_policy_in_force{instance="b", policy="default"}', values: 0x60}
      - {series: 'evenkeel_link_utilization{instance="b", link="x", policy="robust"}', values: 0.94x60}
      - {series: 'evenkeel_link_utilization{instance="b", link="x", policy="default"}', values: 1.5x60}
      - &c-default {series: 'evenkeel_policy_in_force{instance="c", policy="default"}', values: 1x60}
      - {series: 'evenkeel_link_utilization{instance="c", link="x", policy="robust"}', values: 0.5x60}
      - {series: 'evenkeel_link_utilization{instance="c", link="x", policy="default"}', values: 1.5x60}
      - {series: 'evenkeel_link_measured_utilization{instance="d", link="x"}', values: 0.99x60}
    promql_expr_test:
      - {expr: &firing 'count by (alertname, instance) (ALERTS{alertstate="firing"})', eval_time: 4m, exp_samples: []}
      - expr: *firing
        eval_time: 6m
        exp_samples:
          - {labels: '{alertname="EvenkeelOverload", instance="a"}', value: 1}
          - {labels: '{alertname="EvenkeelOverload", instance="c"}', value: 1}
          - {labels: '{alertname="EvenkeelOverload", instance="d"}', value: 1}

  - name: what routers have applied counts, not the plan
    interval: 1m
    input_series:
      - *running
      - *a-robust
      - {series: 'evenkeel_link_utilization{instance="a", link="x", policy="robust"}', values: 0.79x60}
      - {series: 'evenkeel_link_actual_utilization{instance="a", link="x"}', values: 5.86x60}
      - *b-robust
      - {series: 'evenkeel_link_utilization{instance="b", link="x", policy="robust"}', values: 1.2x60}
      - {series: 'evenkeel_link_actual_utilization{instance="b", link="x"}', values: 0.5x60}
      - {series: 'evenkeel_worst_omega{instance="b", failures="1", policy="robust"}', values: 0.9x60}
      - {series: 'evenkeel_actual_worst_omega{instance="b", failures="1"}', values: 1.3x60}
    promql_expr_test:
      - expr: *firing
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="EvenkeelOverload", instance="a"}', value: 1}
          - {labels: '{alertname="EvenkeelSingleFailureWouldOverload", instance="b"}', value: 1}

  - name: a guessed tie is reported only where it hides an overload
    interval: 1m
    input_series:
      - *running
      - {series: 'evenkeel_actual_worst_omega{instance="a", failures="1"}', values: 0.86x60}
      - {series: 'evenkeel_pessimistic_omega{instance="a", failures="1"}', values: 1.11x60}
      - {series: 'evenkeel_actual_worst_omega{instance="b", failures="1"}', values: 0.86x60}
      - {series: 'evenkeel_pessimistic_omega{instance="b", failures="1"}', values: 0.99x60}
      - {series: 'evenkeel_actual_worst_omega{instance="c", failures="0"}', values: 0.6x60}
      - {series: 'evenkeel_pessimistic_omega{instance="c", failures="0"}', values: 1.1x60}
      - {series: 'evenkeel_actual_worst_omega{instance="c", failures="1"}', values: 1.2x60}
      - {series: 'evenkeel_pessimistic_omega{instance="c", failures="1"}', values: 1.5x60}
    promql_expr_test:
      - expr: *firing
        eval_time: 35m
        exp_samples:
          - {labels: '{alertname="EvenkeelTiesMayOverload", instance="a"}', value: 1}
          - {labels: '{alertname="EvenkeelSingleFailureWouldOverload", instance="c"}', value: 1}

  - name: an overload hides the imbalance and the forecasts that come with it
    interval: 1m
    input_series:
      - *running
      - *a-robust
      - {series: 'evenkeel_link_utilization{instance="a", link="x", policy="robust"}', values: 1.2x60}
      - {series: 'evenkeel_link_utilization{instance="a", link="y", policy="robust"}', values: 0.1x60}
      - {series: 'evenkeel_view_delta{instance="a", view="normal", policy="floor"}', values: 0x60}
      - {series: 'evenkeel_worst_omega{instance="a", failures="1", policy="robust"}', values: 1.5x60}
      - {series: 'evenkeel_worst_omega{instance="a", failures="2", policy="robust"}', values: 2x60}
      - *b-robust
      - {series: 'evenkeel_link_utilization{instance="b", link="x", policy="robust"}', values: 0.97x60}
      - {series: 'evenkeel_worst_omega{instance="b", failures="2", policy="robust"}', values: 2x60}
    promql_expr_test:
      - expr: *firing
        eval_time: 45m
        exp_samples:
          - {labels: '{alertname="EvenkeelOverload", instance="a"}', value: 1}
          - {labels: '{alertname="EvenkeelOverload", instance="b"}', value: 1}

  - name: imbalance counts only what a policy could even out
    interval: 1m
    input_series:
      - *running
      - *a-robust
      - {series: 'evenkeel_link_utilization{instance="a", link="x", policy="robust"}', values: 0.8x60}
      - {series: 'evenkeel_link_utilization{instance="a", link="y", policy="robust"}', values: 0.3x60}
      - {series: 'evenkeel_view_delta{instance="a", view="normal", policy="floor"}', values: 0.1x60}
      - *b-robust
      - {series: 'evenkeel_link_utilization{instance="b", link="x", policy="robust"}', values: 0.8x60}
      - {series: 'evenkeel_link_utilization{instance="b", link="y", policy="robust"}', values: 0.3x60}
      - {series: 'evenkeel_view_delta{instance="b", view="normal", policy="floor"}', values: 0.4x60}
    promql_expr_test:
      - {expr: *firing, eval_time: 14m, exp_samples: []}
      - expr: *firing
        eval_time: 16m
        exp_samples:
          - {labels: '{alertname="EvenkeelImbalance", instance="a"}', value: 1}

  - name: economy is uneven on purpose, but says when a limit cannot be kept
    interval: 1m
    input_series:
      - *running
      - {series: 'evenkeel_economy{instance="a"}', values: 1x90}
      - {series: 'evenkeel_link_actual_utilization{instance="a", link="x"}', values: 0.9x90}
      - {series: 'evenkeel_link_actual_utilization{instance="a", link="y"}', values: 0.1x90}
      - {series: 'evenkeel_view_delta{instance="a", view="normal", policy="floor"}', values: 0x90}
      - {series: 'evenkeel_link_missing_capacity_bps{instance="a", link="x"}', values: 1000000000x90}
      - {series: 'evenkeel_link_missing_capacity_bps{instance="b", link="x"}', values: 0x90}
    promql_expr_test:
      - {expr: *firing, eval_time: 59m, exp_samples: []}
      - expr: *firing
        eval_time: 61m
        exp_samples:
          - {labels: '{alertname="EvenkeelOverLimit", instance="a"}', value: 1}

  - name: a commit is warned of before it is passed
    interval: 1m
    input_series:
      - *running
      - {series: 'evenkeel_bill_free_seconds{instance="a", contract="x"}', values: 43800-60x60}
      - {series: 'evenkeel_bill_projected_bps{instance="a", contract="x"}', values: 12x60}
      - {series: 'evenkeel_bill_commit_bps{instance="a", contract="x"}', values: 10x60}
      - {series: 'evenkeel_bill_free_seconds{instance="b", contract="x"}', values: 600x60}
      - {series: 'evenkeel_bill_projected_bps{instance="b", contract="x"}', values: 9x60}
      - {series: 'evenkeel_bill_commit_bps{instance="b", contract="x"}', values: 10x60}
      - {series: 'evenkeel_bill_free_seconds{instance="b", contract="y"}', values: 600x60}
      - {series: 'evenkeel_bill_projected_bps{instance="b", contract="y"}', values: 9x60}
      - {series: 'evenkeel_bill_commit_bps{instance="b", contract="y"}', values: 0x60}
    promql_expr_test:
      - {expr: *firing, eval_time: 9m, exp_samples: []}
      - expr: *firing
        eval_time: 12m
        exp_samples:
          - {labels: '{alertname="EvenkeelCommitAtRisk", instance="a"}', value: 1}

  - name: a link that is drained or out of service is no imbalance, but hides none among the others
    interval: 1m
    input_series:
      - *running
      - *a-robust
      - {series: 'evenkeel_link_utilization{instance="a", link="x", policy="robust"}', values: 0.8x60}
      - {series: 'evenkeel_link_utilization{instance="a", link="y", policy="robust"}', values: 0.3x60}
      - {series: 'evenkeel_link_utilization{instance="a", link="z", policy="robust"}', values: 0x60}
      - {series: 'evenkeel_link_drained{instance="a", link="z"}', values: 1x60}
      - {series: 'evenkeel_view_delta{instance="a", view="normal", policy="floor"}', values: 0x60}
      - *b-robust
      - {series: 'evenkeel_link_utilization{instance="b", link="x", policy="robust"}', values: 0.6x60}
      - {series: 'evenkeel_link_utilization{instance="b", link="y", policy="robust"}', values: 0.5x60}
      - {series: 'evenkeel_link_utilization{instance="b", link="z", policy="robust"}', values: 0x60}
      - {series: 'evenkeel_link_drained{instance="b", link="z"}', values: 1x60}
      - {series: 'evenkeel_view_delta{instance="b", view="normal", policy="floor"}', values: 0x60}
      - &c-robust {series: 'evenkeel_policy_in_force{instance="c", policy="robust"}', values: 1x60}
      - {series: 'evenkeel_link_utilization{instance="c", link="x", policy="robust"}', values: 0.6x60}
      - {series: 'evenkeel_link_utilization{instance="c", link="y", policy="robust"}', values: 0.5x60}
      - {series: 'evenkeel_link_utilization{instance="c", link="z", policy="robust"}', values: 0x60}
      - {series: 'evenkeel_link_in_service{instance="c", link="z", family="ipv4"}', values: 0x60}
      - {series: 'evenkeel_view_delta{instance="c", view="normal", policy="floor"}', values: 0x60}
    promql_expr_test:
      - expr: *firing
        eval_time: 16m
        exp_samples:
          - {labels: '{alertname="EvenkeelImbalance", instance="a"}', value: 1}

  - name: links down or empty raise one alert that names them
    interval: 1m
    input_series:
      - *running
      - {series: 'evenkeel_feed_up{instance="a", feed="r1", kind="bmp"}', values: 1x60}
      - {series: 'evenkeel_link_up{instance="a", link="x"}', values: 0x60}
      - {series: 'evenkeel_link_routes{instance="a", link="x", family="ipv4"}', values: 0x60}
      - {series: 'evenkeel_link_up{instance="a", link="y"}', values: 1x60}
      - {series: 'evenkeel_link_routes{instance="a", link="y", family="ipv4"}', values: 0x60}
      - {series: 'evenkeel_link_up{instance="a", link="z"}', values: 1x60}
      - {series: 'evenkeel_link_routes{instance="a", link="z", family="ipv4"}', values: 9x60}
      - {series: 'evenkeel_link_routes{instance="a", link="z", family="ipv6"}', values: 0x60}
      - {series: 'evenkeel_feed_up{instance="b", feed="r1", kind="bmp"}', values: 1x60}
      - {series: 'evenkeel_link_up{instance="b", link="x"}', values: 1x60}
      - {series: 'evenkeel_link_routes{instance="b", link="x", family="ipv4"}', values: 0x60}
    promql_expr_test:
      - {expr: *firing, eval_time: 1m, exp_samples: []}
      - expr: *firing
        eval_time: 3m
        exp_samples:
          - {labels: '{alertname="EvenkeelLinkDown", instance="a"}', value: 1}
          - {labels: '{alertname="EvenkeelLinkDown", instance="b"}', value: 1}

  - name: a link is not down if it is drained, loading, untold of or back at once
    interval: 1m
    input_series:
      - *running
      - {series: 'evenkeel_feed_up{instance="a", feed="r1", kind="bmp"}', values: 1x60}
      - {series: 'evenkeel_link_up{instance="a", link="x"}', values: 0x60}
      - {series: 'evenkeel_link_routes{instance="a", link="x", family="ipv4"}', values: 0x60}
      - {series: 'evenkeel_link_up{instance="a", link="y"}', values: 0x60}
      - {series: 'evenkeel_link_routes{instance="a", link="y", family="ipv4"}', values: 0x60}
      - {series: 'evenkeel_link_up{instance="a", link="z"}', values: 1x60}
      - {series: 'evenkeel_link_routes{instance="a", link="z", family="ipv4"}', values: 9x60}
      - {series: 'evenkeel_feed_up{instance="b", feed="r1", kind="bmp"}', values: 1x60}
      - {series: 'evenkeel_link_up{instance="b", link="x"}', values: 0x60}
      - {series: 'evenkeel_link_routes{instance="b", link="x", family="ipv4"}', values: 0x60}
      - {series: 'evenkeel_link_drained{instance="b", link="x"}', values: 1x60}
      - {series: 'evenkeel_feed_up{instance="c", feed="r1", kind="bmp"}', values: 1x60}
      - {series: 'evenkeel_link_up{instance="c", link="x"}', values: 1x60}
      - {series: 'evenkeel_link_routes{instance="c", link="x", family="ipv4"}', values: 0x60}
      - {series: 'evenkeel_feed_loading{instance="c", feed="r1", kind="bmp"}', values: 1x60}
      - {series: 'evenkeel_link_up{instance="d", link="x"}', values: 0x60}
      - {series: 'evenkeel_link_routes{instance="d", link="x", family="ipv4"}', values: 0x60}
      - {series: 'evenkeel_feed_up{instance="e", feed="r1", kind="bmp"}', values: 1x60}
      - {series: 'evenkeel_link_up{instance="e", link="x"}', values: 1 1 0 0 1x9}
    promql_expr_test:
      - expr: *firing
        eval_time: 3m
        exp_samples:
          - {labels: '{alertname="EvenkeelLinkDown", instance="a"}', value: 1}
    alert_rule_test:
      - alertname: EvenkeelLinkDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations:
              summary: 'Down or without routes: x y.'
              runbook: docs/alerts.md#evenkeellinkdown

  - name: unrouted demand
    interval: 1m
    input_series:
      - *running
      - {series: 'evenkeel_demand_bps{instance="a"}', values: 90x60}
      - {series: 'evenkeel_unrouted_demand_bps{instance="a"}', values: 10x60}
      - {series: 'evenkeel_demand_bps{instance="b"}', values: 99x60}
      - {series: 'evenkeel_unrouted_demand_bps{instance="b"}', values: 1x60}
      - {series: 'evenkeel_demand_bps{instance="c"}', values: 0x60}
      - {series: 'evenkeel_unrouted_demand_bps{instance="c"}', values: 0x60}
    promql_expr_test:
      - {expr: *firing, eval_time: 14m, exp_samples: []}
      - expr: *firing
        eval_time: 16m
        exp_samples:
          - {labels: '{alertname="EvenkeelUnroutedDemand", instance="a"}', value: 1}

  - name: only the smallest failure that would overload is reported
    interval: 1m
    input_series:
      - *running
      - *a-robust
      - {series: 'evenkeel_worst_omega{instance="a", failures="1", policy="robust"}', values: 1.1x60}
      - {series: 'evenkeel_worst_omega{instance="a", failures="2", policy="robust"}', values: 1.6x60}
      - *b-robust
      - {series: 'evenkeel_worst_omega{instance="b", failures="1", policy="robust"}', values: 0.9x60}
      - {series: 'evenkeel_worst_omega{instance="b", failures="2", policy="robust"}', values: 1.3x60}
      - {series: 'evenkeel_worst_omega{instance="b", failures="3", policy="robust"}', values: 1.7x60}
      - *c-robust
      - {series: 'evenkeel_worst_omega{instance="c", failures="1", policy="robust"}', values: 0.9x60}
      - {series: 'evenkeel_worst_omega{instance="c", failures="2", policy="robust"}', values: 1x60}
      - {series: 'evenkeel_worst_omega{instance="c", failures="1", policy="default"}', values: 1.5x60}
    promql_expr_test:
      - {expr: *firing, eval_time: 14m, exp_samples: []}
      - expr: *firing
        eval_time: 31m
        exp_samples:
          - {labels: '{alertname="EvenkeelSingleFailureWouldOverload", instance="a"}', value: 1}
          - {labels: '{alertname="EvenkeelDoubleFailureWouldOverload", instance="b"}', value: 1}

  - name: the busy time is reported only while the present is safe from the same failures
    interval: 1m
    input_series:
      - *running
      - *a-robust
      - {series: 'evenkeel_history_periods{instance="a"}', values: 288x60}
      - {series: 'evenkeel_peak_omega{instance="a", failures="1", policy="robust"}', values: 1.1x60}
      - {series: 'evenkeel_peak_omega{instance="a", failures="2", policy="robust"}', values: 1.4x60}
      - *b-robust
      - {series: 'evenkeel_history_periods{instance="b"}', values: 288x60}
      - {series: 'evenkeel_peak_omega{instance="b", failures="1", policy="default"}', values: 1.5x60}
      - {series: 'evenkeel_peak_omega{instance="b", failures="2", policy="robust"}', values: 1.2x60}
      - *c-robust
      - {series: 'evenkeel_history_periods{instance="c"}', values: 288x60}
      - {series: 'evenkeel_peak_omega{instance="c", failures="2", policy="robust"}', values: 1.3x60}
      - {series: 'evenkeel_worst_omega{instance="c", failures="2", policy="robust"}', values: 1.1x60}
    promql_expr_test:
      - expr: *firing
        eval_time: 16m
        exp_samples:
          - {labels: '{alertname="EvenkeelBusyTimeWouldOverload", instance="a"}', value: 1}
      - expr: *firing
        eval_time: 31m
        exp_samples:
          - {labels: '{alertname="EvenkeelBusyTimeWouldOverload", instance="a"}', value: 1}
          - {labels: '{alertname="EvenkeelBusyTimeWouldOverload", instance="b"}', value: 1}
          - {labels: '{alertname="EvenkeelDoubleFailureWouldOverload", instance="c"}', value: 1}

  - name: only the smallest failure that would strand traffic is reported
    interval: 1m
    input_series:
      - *running
      - *a-robust
      - {series: 'evenkeel_demand_bps{instance="a"}', values: 1e11x60}
      - {series: 'evenkeel_worst_unreachable_bps{instance="a", failures="1", policy="robust"}', values: 2e9x60}
      - {series: 'evenkeel_worst_unreachable_bps{instance="a", failures="2", policy="robust"}', values: 5e9x60}
      - *b-robust
      - {series: 'evenkeel_demand_bps{instance="b"}', values: 1e11x60}
      - {series: 'evenkeel_worst_unreachable_bps{instance="b", failures="1", policy="robust"}', values: 0x60}
      - {series: 'evenkeel_worst_unreachable_bps{instance="b", failures="2", policy="robust"}', values: 5e9x60}
      - {series: 'evenkeel_worst_unreachable_bps{instance="b", failures="3", policy="robust"}', values: 9e9x60}
      - *c-robust
      - {series: 'evenkeel_demand_bps{instance="c"}', values: 1e11x60}
      - {series: 'evenkeel_worst_unreachable_bps{instance="c", failures="1", policy="robust"}', values: 1000x60}
      - {series: 'evenkeel_worst_unreachable_bps{instance="c", failures="2", policy="robust"}', values: 1000x60}
    promql_expr_test:
      - {expr: *firing, eval_time: 14m, exp_samples: []}
      - expr: *firing
        eval_time: 31m
        exp_samples:
          - {labels: '{alertname="EvenkeelSingleFailureWouldStrand", instance="a"}', value: 1}
          - {labels: '{alertname="EvenkeelDoubleFailureWouldStrand", instance="b"}', value: 1}
    alert_rule_test:
      - alertname: EvenkeelSingleFailureWouldStrand
        eval_time: 31m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations:
              summary: 'One failure would leave 2Gbit/s with no route.'
              runbook: docs/alerts.md#evenkeelsinglefailurewouldstrand

  - name: lost feeds raise one alert, and none for what follows from them
    interval: 1m
    input_series:
      - *running
      - {series: 'evenkeel_feed_up{instance="a", feed="r1", kind="bmp"}', values: 0x60}
      - {series: 'evenkeel_feed_up{instance="a", feed="r2", kind="bmp"}', values: 0x60}
      - {series: 'evenkeel_policy_held{instance="a", cause="routes"}', values: 1x60}
      - {series: 'evenkeel_applied_ratio{instance="a", router="r1"}', values: 0x60}
      - {series: 'evenkeel_link_prediction_error{instance="a", link="x"}', values: 0.5x60}
      - {series: 'evenkeel_demand_bps{instance="a"}', values: 50x60}
      - {series: 'evenkeel_unrouted_demand_bps{instance="a"}', values: 50x60}
    promql_expr_test:
      - {expr: *firing, eval_time: 4m, exp_samples: []}
      - expr: *firing
        eval_time: 45m
        exp_samples:
          - {labels: '{alertname="EvenkeelRoutesStale", instance="a"}', value: 1}

  - name: each way for routes to go stale
    interval: 1m
    input_series:
      - *running
      - {series: 'evenkeel_feed_up{instance="a", feed="r1", kind="bmp"}', values: 0x60}
      - {series: 'evenkeel_feed_age_seconds{instance="b", feed="d", kind="mrt"}', values: 22000x60}
      - {series: 'evenkeel_file_refused{instance="c", source="routes"}', values: 1x60}
      - {series: 'evenkeel_policy_held{instance="d", cause="routes"}', values: 1x60}
      - {series: 'evenkeel_feed_up{instance="e", feed="r1", kind="bmp"}', values: 1x60}
      - {series: 'evenkeel_feed_age_seconds{instance="e", feed="r1", kind="bmp"}', values: 22000x60}
      - {series: 'evenkeel_feed_age_seconds{instance="e", feed="d", kind="mrt"}', values: 3600x60}
      - {series: 'evenkeel_file_refused{instance="e", source="routes"}', values: 0x60}
    promql_expr_test:
      - expr: *firing
        eval_time: 6m
        exp_samples:
          - {labels: '{alertname="EvenkeelRoutesStale", instance="a"}', value: 1}
          - {labels: '{alertname="EvenkeelRoutesStale", instance="b"}', value: 1}
          - {labels: '{alertname="EvenkeelRoutesStale", instance="c"}', value: 1}
          - {labels: '{alertname="EvenkeelRoutesStale", instance="d"}', value: 1}

  - name: each way for demand to go stale
    interval: 1m
    input_series:
      - *running
      - {series: 'evenkeel_exporter_silent{instance="a", exporter="192.0.2.1"}', values: 1x60}
      - {series: 'evenkeel_exporter_silent{instance="a", exporter="192.0.2.2"}', values: 1x60}
      - {series: 'evenkeel_link_prediction_error{instance="a", link="x"}', values: -0.5x60}
      - {series: 'evenkeel_demand_file_age_seconds{instance="b"}', values: 90000x60}
      - {series: 'evenkeel_file_refused{instance="c", source="demand"}', values: 1x60}
      - {series: 'evenkeel_policy_held{instance="d", cause="collapse"}', values: 1x60}
      - {series: 'evenkeel_exporter_silent{instance="e", exporter="192.0.2.1"}', values: 0x60}
      - {series: 'evenkeel_demand_file_age_seconds{instance="e"}', values: 3600x60}
    promql_expr_test:
      - {expr: *firing, eval_time: 4m, exp_samples: []}
      - expr: *firing
        eval_time: 45m
        exp_samples:
          - {labels: '{alertname="EvenkeelDemandStale", instance="a"}', value: 1}
          - {labels: '{alertname="EvenkeelDemandStale", instance="b"}', value: 1}
          - {labels: '{alertname="EvenkeelDemandStale", instance="c"}', value: 1}
          - {labels: '{alertname="EvenkeelDemandStale", instance="d"}', value: 1}

  - name: a failing query, a mismatch with the counters and lost samples
    interval: 1m
    input_series:
      - *running
      - {series: 'evenkeel_query_failing{instance="a", query="counters"}', values: 1x60}
      - {series: 'evenkeel_policy_held{instance="b", cause="mismatch"}', values: 1x60}
      - {series: 'evenkeel_exporter_lost_ratio{instance="c", exporter="192.0.2.1"}', values: 0.5x60}
      - {series: 'evenkeel_exporter_lost_ratio{instance="d", exporter="192.0.2.1"}', values: 0.01x60}
    promql_expr_test:
      - expr: *firing
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="EvenkeelDemandStale", instance="a"}', value: 1}
          - {labels: '{alertname="EvenkeelDemandStale", instance="b"}', value: 1}
          - {labels: '{alertname="EvenkeelFlowsLost", instance="c"}', value: 1}

  - name: lost flows
    interval: 1m
    input_series:
      - *running
      - {series: 'evenkeel_flow_kernel_drops_total{instance="a"}', values: 0+9x60}
      - {series: 'evenkeel_exporter_records_total{instance="b", exporter="192.0.2.1"}', values: 0+1000x60}
      - {series: 'evenkeel_exporter_unknown_rate_records_total{instance="b", exporter="192.0.2.1"}', values: 0+500x60}
      - {series: 'evenkeel_flow_kernel_drops_total{instance="c"}', values: 0 0 99x60}
      - {series: 'evenkeel_exporter_records_total{instance="c", exporter="192.0.2.1"}', values: 0+1000x60}
      - {series: 'evenkeel_exporter_unknown_rate_records_total{instance="c", exporter="192.0.2.1"}', values: 0+1x60}
    promql_expr_test:
      - {expr: *firing, eval_time: 14m, exp_samples: []}
      - expr: *firing
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="EvenkeelFlowsLost", instance="a"}', value: 1}
          - {labels: '{alertname="EvenkeelFlowsLost", instance="b"}', value: 1}

  - name: failing targets raise one alert, and none for what follows from them
    interval: 1m
    input_series:
      - *running
      - {series: 'evenkeel_publish_failing{instance="a", path="/p/one"}', values: 1x60}
      - {series: 'evenkeel_publish_failing{instance="a", path="/p/two"}', values: 1x60}
      - {series: 'evenkeel_publish_failing{instance="a", path="/p/fine"}', values: 0x60}
      - {series: 'evenkeel_applied_ratio{instance="a", router="r1"}', values: 0.2x60}
      - {series: 'evenkeel_link_prediction_error{instance="a", link="x"}', values: 0.5x60}
      - {series: 'evenkeel_publish_failing{instance="b", path="/p/one"}', values: 0 0 1 1 0x60}
    promql_expr_test:
      - {expr: *firing, eval_time: 4m, exp_samples: []}
      - expr: *firing
        eval_time: 45m
        exp_samples:
          - {labels: '{alertname="EvenkeelPublishingFails", instance="a"}', value: 1}
    alert_rule_test:
      - alertname: EvenkeelPublishingFails
        eval_time: 45m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations:
              summary: 'Cannot publish: /p/one /p/two.'
              runbook: docs/alerts.md#evenkeelpublishingfails

  - name: a policy that is not saved
    interval: 1m
    input_series:
      - {series: 'evenkeel_publish_unsaved{instance="a", path="/p/one"}', values: 1x70}
      - {series: 'evenkeel_publish_unsaved{instance="a", path="/p/two"}', values: 1x30 0x40}
    promql_expr_test:
      - {expr: 'count by (alertname, path) (ALERTS{alertstate="firing", path!=""})', eval_time: 59m, exp_samples: []}
      - expr: 'count by (alertname, path) (ALERTS{alertstate="firing", path!=""})'
        eval_time: 65m
        exp_samples:
          - {labels: '{alertname="EvenkeelPolicyNotSaved", path="/p/one"}', value: 1}

  - name: a policy that is not applied
    interval: 1m
    input_series:
      - *running
      - {series: 'evenkeel_applied_ratio{instance="a", router="r1"}', values: 0x60}
      - {series: 'evenkeel_applied_ratio{instance="a", router="r2"}', values: 0.5x60}
      - {series: 'evenkeel_link_prediction_error{instance="a", link="x"}', values: 0.5x60}
      - {series: 'evenkeel_applied_ratio{instance="b", router="r1"}', values: 0.95x60}
    promql_expr_test:
      - {expr: *firing, eval_time: 14m, exp_samples: []}
      - expr: *firing
        eval_time: 45m
        exp_samples:
          - {labels: '{alertname="EvenkeelPolicyNotApplied", instance="a"}', value: 1}
    alert_rule_test:
      - alertname: EvenkeelPolicyNotApplied
        eval_time: 45m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations:
              summary: 'The route feed does not show the published policy; r1 has 0%; r2 has 50%.'
              runbook: docs/alerts.md#evenkeelpolicynotapplied

  - name: a prediction that is off in either direction
    interval: 1m
    input_series:
      - *running
      - {series: 'evenkeel_link_prediction_error{instance="a", link="x"}', values: -0.3x60}
      - {series: 'evenkeel_link_prediction_error{instance="a", link="y"}', values: 0.1x60}
      - {series: 'evenkeel_link_prediction_error{instance="b", link="x"}', values: 0.3x60}
      - {series: 'evenkeel_link_prediction_error{instance="c", link="x"}', values: 0.1x60}
    promql_expr_test:
      - {expr: *firing, eval_time: 29m, exp_samples: []}
      - expr: *firing
        eval_time: 31m
        exp_samples:
          - {labels: '{alertname="EvenkeelPredictionDiffers", instance="a"}', value: 1}
          - {labels: '{alertname="EvenkeelPredictionDiffers", instance="b"}', value: 1}

  - name: a long hold, and a forgotten freeze
    interval: 1m
    input_series:
      - *running
      - {series: 'evenkeel_policy_held{instance="a", cause="state"}', values: 1x60}
      - {series: 'evenkeel_policy_held{instance="b", cause="frozen"}', values: 1x300}
      - {series: 'evenkeel_frozen{instance="b"}', values: 1x300}
      - {series: 'evenkeel_policy_held{instance="c", cause="link_change"}', values: 1x5 0x60}
      - {series: 'evenkeel_frozen{instance="c"}', values: 0x300}
    promql_expr_test:
      - {expr: *firing, eval_time: 29m, exp_samples: []}
      - expr: *firing
        eval_time: 31m
        exp_samples:
          - {labels: '{alertname="EvenkeelPolicyHeld", instance="a"}', value: 1}
      - expr: *firing
        eval_time: 241m
        exp_samples:
          - {labels: '{alertname="EvenkeelFrozen", instance="b"}', value: 1}

  - name: a stalled planner, also when the watchdog restarts it
    interval: 1m
    input_series:
      - *running
      - {series: 'evenkeel_planner_stuck{instance="a"}', values: 0x10 1 0x10 1 0x60}
      - {series: 'evenkeel_last_cycle_timestamp_seconds{instance="b"}', values: 0x60}
      - {series: 'evenkeel_cycle_interval_seconds{instance="b"}', values: 60x60}
      - {series: 'evenkeel_planner_stuck{instance="c"}', values: 0x60}
      - {series: 'evenkeel_last_cycle_timestamp_seconds{instance="c"}', values: 0x60}
      - {series: 'evenkeel_cycle_interval_seconds{instance="c"}', values: 3600x60}
      - {series: 'evenkeel_last_cycle_timestamp_seconds{instance="d"}', values: 0+60x60}
      - {series: 'evenkeel_cycle_interval_seconds{instance="d"}', values: 60x60}
    promql_expr_test:
      - {expr: *firing, eval_time: 10m, exp_samples: []}
      - expr: *firing
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="EvenkeelPlannerStalled", instance="a"}', value: 1}
          - {labels: '{alertname="EvenkeelPlannerStalled", instance="b"}', value: 1}
      - expr: *firing
        eval_time: 45m
        exp_samples:
          - {labels: '{alertname="EvenkeelPlannerStalled", instance="b"}', value: 1}

  - name: refused settings
    interval: 1m
    input_series:
      - *running
      - {series: 'evenkeel_settings_refused{instance="a"}', values: 1x60}
      - {series: 'evenkeel_settings_refused{instance="b"}', values: 0 0 1 1 0x60}
    promql_expr_test:
      - {expr: *firing, eval_time: 4m, exp_samples: []}
      - expr: *firing
        eval_time: 6m
        exp_samples:
          - {labels: '{alertname="EvenkeelSettingsRefused", instance="a"}', value: 1}

  - name: restarts
    interval: 1m
    input_series:
      - *running
      - {series: 'evenkeel_cycles_total{instance="a", outcome="unchanged"}', values: 1 2 0 1 0 1 0+1x60}
      - {series: 'evenkeel_cycles_total{instance="a", outcome="held"}', values: 1 2 1 2 1 2 1x60}
      - {series: 'evenkeel_cycles_total{instance="b", outcome="unchanged"}', values: 1 2 0+1x60}
    promql_expr_test:
      - {expr: *firing, eval_time: 5m, exp_samples: []}
      - expr: *firing
        eval_time: 7m
        exp_samples:
          - {labels: '{alertname="EvenkeelRestarting", instance="a"}', value: 1}
      - {expr: *firing, eval_time: 45m, exp_samples: []}

  - name: a fast crash loop, in which counters never move and every other scrape fails
    interval: 1m
    input_series:
      - {series: 'up{instance="a", job="evenkeel"}', values: 1 0 1 0 1 0 1 0 0 1x60}
      - {series: 'evenkeel_build_info{instance="a", job="evenkeel"}', values: 1 stale 1 stale 1 stale 1 stale _ 1x60}
      - {series: 'evenkeel_cycles_total{instance="a", job="evenkeel"}', values: 1 stale 1 stale 1 stale 1 stale _ 1x60}
      - {series: 'process_start_time_seconds{instance="a", job="evenkeel"}', values: 0 stale 2 stale 4 stale 6 stale _ 9x60}
      - {series: 'process_start_time_seconds{instance="b", job="node"}', values: 0+1x60}
    promql_expr_test:
      - {expr: *firing, eval_time: 5m, exp_samples: []}
      - expr: *firing
        eval_time: 7m
        exp_samples:
          - {labels: '{alertname="EvenkeelRestarting", instance="a"}', value: 1}
      - {expr: *firing, eval_time: 45m, exp_samples: []}

  - name: a daemon is down if it was seen before or its job is named for it; other programs' targets are not
    interval: 1m
    input_series:
      - {series: 'up{instance="a", job="egress"}', values: 1 1 0x60}
      - {series: 'evenkeel_build_info{instance="a", job="egress"}', values: 1 1 stale}
      - {series: 'evenkeel_planner_stuck{instance="a", job="egress"}', values: 0 1 stale}
      - {series: 'up{instance="b", job="evenkeel"}', values: 0x60}
      - {series: 'up{instance="c", job="node"}', values: 0x60}
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="EvenkeelDown", instance="a"}', value: 1}
          - {labels: '{alertname="EvenkeelDown", instance="b"}', value: 1}

  - name: a short outage is not reported
    interval: 1m
    input_series:
      - *running
      - {series: 'up{instance="a", job="evenkeel"}', values: 1 0 0 1x60}
    promql_expr_test:
      - {expr: *firing, eval_time: 2m, exp_samples: []}
      - {expr: *firing, eval_time: 10m, exp_samples: []}

  - name: nothing is scraped at all
    interval: 1m
    input_series:
      - {series: 'up{instance="c", job="node"}', values: 1x60}
    promql_expr_test:
      - {expr: *firing, eval_time: 4m, exp_samples: []}
      - expr: *firing
        eval_time: 6m
        exp_samples:
          - {labels: '{alertname="EvenkeelDown"}', value: 1}
