# For `promtool test rules`. Trouble begins at minute 20; each alert is quiet before and fires after.
rule_files:
  - alerts.yml
tests:
  - interval: 1m
    input_series:
      - series: maia_broker_backlog_oldest_age_seconds{tenant="north",status="active"}
        values: 20x19 400x20
      - series: maia_broker_backlog_oldest_age_seconds{tenant="north",status="off"}
        values: 9000x40
    alert_rule_test:
      - alertname: MaiaAlertsWaiting
        eval_time: 18m
        exp_alerts: []
      - alertname: MaiaAlertsWaiting
        eval_time: 38m
        exp_alerts:
          - exp_labels:
              severity: critical
              tenant: north
            exp_annotations:
              summary: An accepted alert has waited for more than five minutes.
              runbook_url: docs/runbook.md#maiaalertswaiting
  - interval: 1m
    input_series:
      - series: maia_broker_subscriptions{tenant="north",status="error",health="error"}
        values: _x20 1x20
      - series: maia_broker_subscriptions{tenant="south",status="off",health="stranded"}
        values: _x20 1x20
      - series: maia_broker_subscriptions{tenant="north",status="active",health="healthy"}
        values: 3x40
    alert_rule_test:
      - alertname: MaiaSubscriptionStopped
        eval_time: 18m
        exp_alerts: []
      - alertname: MaiaSubscriptionStopped
        eval_time: 38m
        exp_alerts:
          - exp_labels:
              severity: critical
              tenant: north
            exp_annotations:
              summary: A subscription is in error, stranded, or no longer served.
              runbook_url: docs/runbook.md#maiasubscriptionstopped
          - exp_labels:
              severity: critical
              tenant: south
            exp_annotations:
              summary: A subscription is in error, stranded, or no longer served.
              runbook_url: docs/runbook.md#maiasubscriptionstopped
  - interval: 1m
    input_series:
      - series: maia_broker_subscriptions{tenant="north",status="active",health="failing"}
        values: 1 1 1 stale _x16 1x20
    alert_rule_test:
      - alertname: MaiaEndpointFailing
        eval_time: 18m
        exp_alerts: []
      - alertname: MaiaEndpointFailing
        eval_time: 38m
        exp_alerts:
          - exp_labels:
              severity: warning
              tenant: north
            exp_annotations:
              summary: An endpoint has been failing for ten minutes.
              runbook_url: docs/runbook.md#maiaendpointfailing
  - interval: 1m
    input_series:
      - series: maia_broker_dead_letters_kept{tenant="north"}
        values: 0x19 2x20
    alert_rule_test:
      - alertname: MaiaDeadLetters
        eval_time: 18m
        exp_alerts: []
      - alertname: MaiaDeadLetters
        eval_time: 38m
        exp_alerts:
          - exp_labels:
              severity: warning
              tenant: north
            exp_annotations:
              summary: An EHR has rejected an alert, which waits as a dead letter.
              runbook_url: docs/runbook.md#maiadeadletters
  - interval: 1m
    input_series:
      - series: maia_broker_trigger_failures_total{tenant="north",topic="t"}
        values: _x20 1x20
    alert_rule_test:
      - alertname: MaiaTriggerFailing
        eval_time: 18m
        exp_alerts: []
      - alertname: MaiaTriggerFailing
        eval_time: 38m
        exp_alerts:
          - exp_labels:
              severity: warning
              tenant: north
            exp_annotations:
              summary: A topic could not be evaluated on a resource, whose write was refused.
              runbook_url: docs/runbook.md#maiatriggerfailing
  - interval: 1m
    input_series:
      - series: maia_broker_relay_silence_seconds{tenant="north"}
        values: 119x19 121+60x20
    alert_rule_test:
      - alertname: MaiaRelaySilent
        eval_time: 18m
        exp_alerts: []
      - alertname: MaiaRelaySilent
        eval_time: 38m
        exp_alerts:
          - exp_labels:
              severity: critical
              tenant: north
            exp_annotations:
              summary: The relay has heard nothing from its upstream for two heartbeat periods.
              runbook_url: docs/runbook.md#maiarelaysilent
  - interval: 1m
    input_series:
      - series: maia_broker_relay_missed_spans{tenant="north"}
        values: 0x17 1 0 1x20
    alert_rule_test:
      - alertname: MaiaRelayMissedAlerts
        eval_time: 18m
        exp_alerts: []
      - alertname: MaiaRelayMissedAlerts
        eval_time: 38m
        exp_alerts:
          - exp_labels:
              severity: critical
              tenant: north
            exp_annotations:
              summary: The relay may have missed alerts of its upstream.
              runbook_url: docs/runbook.md#maiarelaymissedalerts
  - interval: 1m
    input_series:
      - series: maia_broker_watcher_lag_seconds{tenant="north"}
        values: 2x19 60+60x20
    alert_rule_test:
      - alertname: MaiaWatcherBehind
        eval_time: 18m
        exp_alerts: []
      - alertname: MaiaWatcherBehind
        eval_time: 38m
        exp_alerts:
          - exp_labels:
              severity: critical
              tenant: north
            exp_annotations:
              summary: The watcher has not caught up with its FHIR server for two minutes.
              runbook_url: docs/runbook.md#maiawatcherbehind
  - interval: 1m
    input_series:
      - series: maia_broker_watcher_failing{tenant="north"}
        values: 0 1 1 0x16 1x20
    alert_rule_test:
      - alertname: MaiaWatcherFailing
        eval_time: 18m
        exp_alerts: []
      - alertname: MaiaWatcherFailing
        eval_time: 38m
        exp_alerts:
          - exp_labels:
              severity: warning
              tenant: north
            exp_annotations:
              summary: The watcher has been failing, or has never run, for ten minutes.
              runbook_url: docs/runbook.md#maiawatcherbehind
  - interval: 1m
    input_series:
      - series: maia_broker_watcher_held_alerts{tenant="north"}
        values: 0 1 1 0x16 1x20
    alert_rule_test:
      - alertname: MaiaAlertsHeld
        eval_time: 18m
        exp_alerts: []
      - alertname: MaiaAlertsHeld
        eval_time: 38m
        exp_alerts:
          - exp_labels:
              severity: critical
              tenant: north
            exp_annotations:
              summary: The watcher holds an alert that it cannot complete.
              runbook_url: docs/runbook.md#maiaalertsheld
  - interval: 1m
    input_series:
      - series: maia_broker_relay_held_events{tenant="north"}
        values: 0 1 0x16 1x20
    alert_rule_test:
      - alertname: MaiaRelayedEventsHeld
        eval_time: 1m
        exp_alerts: []
      - alertname: MaiaRelayedEventsHeld
        eval_time: 23m
        exp_alerts:
          - exp_labels:
              severity: critical
              tenant: north
            exp_annotations:
              summary: A relayed event cannot be completed, and later ones may wait behind it.
              runbook_url: docs/runbook.md#maiarelayedeventsheld
  - interval: 1m
    input_series:
      - series: maia_broker_redis_up{instance="a"}
        values: 1x40
      - series: maia_broker_redis_up{instance="b"}
        values: 1x19 0x20
    alert_rule_test:
      - alertname: MaiaRedisUnreachable
        eval_time: 18m
        exp_alerts: []
      - alertname: MaiaRedisUnreachable
        eval_time: 38m
        exp_alerts:
          - exp_labels:
              severity: critical
            exp_annotations:
              summary: A broker process cannot use Redis.
              runbook_url: docs/runbook.md#maiaredisunreachable
  - interval: 1m
    input_series:
      - series: maia_broker_store_loss_open
        values: 0x19 1x20
    alert_rule_test:
      - alertname: MaiaStoreLostData
        eval_time: 18m
        exp_alerts: []
      - alertname: MaiaStoreLostData
        eval_time: 38m
        exp_alerts:
          - exp_labels:
              severity: critical
            exp_annotations:
              summary: The store has lost data that the broker had acknowledged.
              runbook_url: docs/runbook.md#maiastorelostdata
  - interval: 1m
    input_series:
      - series: maia_broker_redis_memory_bytes{kind="used"}
        values: 50x19 75x20
      - series: maia_broker_redis_memory_bytes{kind="limit"}
        values: 100x40
    alert_rule_test:
      - alertname: MaiaRedisFilling
        eval_time: 18m
        exp_alerts: []
      - alertname: MaiaRedisFilling
        eval_time: 38m
        exp_alerts:
          - exp_labels:
              severity: warning
            exp_annotations:
              summary: Redis has used 70 % of its memory; writes are refused at 85 %.
              runbook_url: docs/runbook.md#maiaredisfilling
  - interval: 1m
    input_series:
      - series: maia_broker_erasures_awaiting_rewrite{tenant="north"}
        values: 1x9 0x9 1x40
    alert_rule_test:
      - alertname: MaiaErasureUnfinished
        eval_time: 45m
        exp_alerts: []
      - alertname: MaiaErasureUnfinished
        eval_time: 55m
        exp_alerts:
          - exp_labels:
              severity: warning
              tenant: north
            exp_annotations:
              summary: Erased data has been waiting for 30 minutes to leave Redis's append-only file.
              runbook_url: docs/runbook.md#maiaerasureunfinished
  - interval: 1m
    input_series:
      - series: maia_broker_api_requests_total{route="/fhir",status="503"}
        values: 0 4x18 4+3x20
    alert_rule_test:
      - alertname: MaiaRequestsFailing
        eval_time: 18m
        exp_alerts: []
      - alertname: MaiaRequestsFailing
        eval_time: 38m
        exp_alerts:
          - exp_labels:
              severity: critical
            exp_annotations:
              summary: FHIR requests keep being answered with 5xx.
              runbook_url: docs/runbook.md#maiarequestsfailing
  - interval: 1m
    input_series:
      - series: up{job="maia-broker"}
        values: 1x19 0x20
      - series: maia_broker_redis_memory_bytes{kind="used"}
        values: 1x40
    alert_rule_test:
      - alertname: MaiaBrokerDown
        eval_time: 18m
        exp_alerts: []
      - alertname: MaiaBrokerDown
        eval_time: 38m
        exp_alerts:
          - exp_labels:
              severity: critical
            exp_annotations:
              summary: A broker process is down, or none reports the shared figures.
              runbook_url: docs/runbook.md#maiabrokerdown
  - interval: 1m
    input_series:
      - series: maia_broker_unscheduled_events{tenant="north",reason="stranded"}
        values: 0x19 2x20
      - series: maia_broker_unscheduled_events{tenant="north",reason="error"}
        values: 0x19 2x20
      - series: maia_broker_unscheduled_events{tenant="north",reason="no-token"}
        values: 0x19 2x20
      - series: maia_broker_unscheduled_events{tenant="north",reason="given-up"}
        values: 0x19 2x20
      - series: maia_broker_unscheduled_events{tenant="north",reason="paused"}
        values: 2x40
    alert_rule_test:
      - alertname: MaiaAlertsNeedHelp
        eval_time: 18m
        exp_alerts: []
      - alertname: MaiaAlertsNeedHelp
        eval_time: 38m
        exp_alerts:
          - exp_labels:
              severity: critical
              tenant: north
              reason: stranded
            exp_annotations:
              summary: Accepted alerts will not arrive until somebody acts.
              runbook_url: docs/runbook.md#maiaalertsneedhelp
          - exp_labels:
              severity: critical
              tenant: north
              reason: error
            exp_annotations:
              summary: Accepted alerts will not arrive until somebody acts.
              runbook_url: docs/runbook.md#maiaalertsneedhelp
          - exp_labels:
              severity: critical
              tenant: north
              reason: no-token
            exp_annotations:
              summary: Accepted alerts will not arrive until somebody acts.
              runbook_url: docs/runbook.md#maiaalertsneedhelp
          - exp_labels:
              severity: critical
              tenant: north
              reason: given-up
            exp_annotations:
              summary: Accepted alerts will not arrive until somebody acts.
              runbook_url: docs/runbook.md#maiaalertsneedhelp
  - interval: 1m
    input_series:
      - series: maia_broker_unscheduled_events{tenant="north",reason="paused"}
        values: 0x19 2x20
      - series: maia_broker_unscheduled_events{tenant="north",reason="set-aside"}
        values: 0x19 2x20
      - series: maia_broker_unscheduled_events{tenant="north",reason="switched-off"}
        values: 0x19 2x20
      - series: maia_broker_unscheduled_events{tenant="north",reason="stranded"}
        values: 2x40
    alert_rule_test:
      - alertname: MaiaAlertsWithheld
        eval_time: 18m
        exp_alerts: []
      - alertname: MaiaAlertsWithheld
        eval_time: 38m
        exp_alerts:
          - exp_labels:
              severity: warning
              tenant: north
              reason: paused
            exp_annotations:
              summary: Accepted alerts are withheld by an operator's or a subscriber's choice.
              runbook_url: docs/runbook.md#maiaalertswithheld
          - exp_labels:
              severity: warning
              tenant: north
              reason: set-aside
            exp_annotations:
              summary: Accepted alerts are withheld by an operator's or a subscriber's choice.
              runbook_url: docs/runbook.md#maiaalertswithheld
          - exp_labels:
              severity: warning
              tenant: north
              reason: switched-off
            exp_annotations:
              summary: Accepted alerts are withheld by an operator's or a subscriber's choice.
              runbook_url: docs/runbook.md#maiaalertswithheld
  - interval: 1m
    input_series:
      - series: maia_broker_unscheduled_events{tenant="north",reason="unbound"}
        values: 0x9 1x2 0x6 2x20
      - series: maia_broker_unscheduled_events{tenant="south",reason="paused"}
        values: 2x40
    alert_rule_test:
      - alertname: MaiaWebsocketUnbound
        eval_time: 12m
        exp_alerts: []
      - alertname: MaiaWebsocketUnbound
        eval_time: 38m
        exp_alerts:
          - exp_labels:
              severity: warning
              tenant: north
            exp_annotations:
              summary: Events wait because no client has bound their websocket subscription.
              runbook_url: docs/runbook.md#maiawebsocketunbound
  - interval: 1m
    input_series:
      - series: maia_broker_subscriptions_flagged{tenant="north",flag="odd-answer"}
        values: _x20 1x20
    alert_rule_test:
      - alertname: MaiaOddAnswer
        eval_time: 18m
        exp_alerts: []
      - alertname: MaiaOddAnswer
        eval_time: 38m
        exp_alerts:
          - exp_labels:
              severity: warning
              tenant: north
            exp_annotations:
              summary: An endpoint has answered 2xx in an unusual way, such as with a block page.
              runbook_url: docs/runbook.md#maiaoddanswer
  - interval: 1m
    input_series:
      - series: maia_broker_sweep_age_seconds
        values: 1x19 60+60x20
    alert_rule_test:
      - alertname: MaiaSweepStalled
        eval_time: 18m
        exp_alerts: []
      - alertname: MaiaSweepStalled
        eval_time: 38m
        exp_alerts:
          - exp_labels:
              severity: critical
            exp_annotations:
              summary: No worker looks for what is due, so nothing is retried.
              runbook_url: docs/runbook.md#maiasweepstalled
  - interval: 1m
    input_series:
      - series: maia_broker_token_expiry_seconds{tenant="north",role="subscriber"}
        values: 1210800-60x40
    alert_rule_test:
      - alertname: MaiaTokenExpiring
        eval_time: 18m
        exp_alerts: []
      - alertname: MaiaTokenExpiring
        eval_time: 38m
        exp_alerts:
          - exp_labels:
              severity: warning
              tenant: north
              role: subscriber
            exp_annotations:
              summary: A client's last token ends within two weeks, or has ended.
              runbook_url: docs/runbook.md#maiatokenexpiring
  - interval: 1m
    input_series:
      - series: maia_broker_certificate_expiry_seconds{kind="client"}
        values: 1210800-60x40
    alert_rule_test:
      - alertname: MaiaCertificateExpiring
        eval_time: 18m
        exp_alerts: []
      - alertname: MaiaCertificateExpiring
        eval_time: 38m
        exp_alerts:
          - exp_labels:
              severity: warning
            exp_annotations:
              summary: The client certificate ends within two weeks, or has ended.
              runbook_url: docs/runbook.md#maiacertificateexpiring
  - interval: 1m
    input_series:
      - series: maia_broker_role{role="api"}
        values: 1x19 stale
      - series: maia_broker_role{role="worker"}
        values: 1x40
    alert_rule_test:
      - alertname: MaiaNoApi
        eval_time: 18m
        exp_alerts: []
      - alertname: MaiaNoApi
        eval_time: 38m
        exp_alerts:
          - exp_labels:
              severity: critical
              role: api
            exp_annotations:
              summary: No process that takes alerts is being scraped.
              runbook_url: docs/runbook.md#maianoapi
  - interval: 1m
    input_series:
      - series: maia_broker_role{role="worker"}
        values: 1x19 stale
      - series: maia_broker_role{role="api"}
        values: 1x40
    alert_rule_test:
      - alertname: MaiaNoWorker
        eval_time: 18m
        exp_alerts: []
      - alertname: MaiaNoWorker
        eval_time: 38m
        exp_alerts:
          - exp_labels:
              severity: critical
              role: worker
            exp_annotations:
              summary: No process that delivers alerts is being scraped.
              runbook_url: docs/runbook.md#maianoworker
  - interval: 1m
    input_series:
      - series: maia_broker_refused_alerts_open{tenant="north"}
        values: 0x19 1x20
    alert_rule_test:
      - alertname: MaiaAlertsRefused
        eval_time: 18m
        exp_alerts: []
      - alertname: MaiaAlertsRefused
        eval_time: 38m
        exp_alerts:
          - exp_labels:
              severity: critical
              tenant: north
            exp_annotations:
              summary: The write of an accepted alert was refused, so it has reached nobody.
              runbook_url: docs/runbook.md#maiaalertsrefused
  - interval: 1m
    input_series:
      - series: maia_broker_subscriptions_flagged{tenant="north",flag="flawed"}
        values: _x20 1x20
    alert_rule_test:
      - alertname: MaiaSubscriptionFlawed
        eval_time: 18m
        exp_alerts: []
      - alertname: MaiaSubscriptionFlawed
        eval_time: 38m
        exp_alerts:
          - exp_labels:
              severity: warning
              tenant: north
            exp_annotations:
              summary: A subscription may not get the alerts that its owner means it to.
              runbook_url: docs/runbook.md#maiasubscriptionflawed
  - interval: 1m
    input_series:
      - series: maia_broker_alerts_unmatched_total{tenant="north"}
        values: _x20 1x39 stale _x9 1x49 2x20
    alert_rule_test:
      - alertname: MaiaAlertsUnmatched
        eval_time: 18m
        exp_alerts: []
      # The very first one.
      - alertname: MaiaAlertsUnmatched
        eval_time: 21m
        exp_alerts:
          - exp_labels:
              severity: warning
              tenant: north
            exp_annotations:
              summary: An alert was accepted that no subscription wanted.
              runbook_url: docs/runbook.md#maiaalertsunmatched
      - alertname: MaiaAlertsUnmatched
        eval_time: 58m
        exp_alerts: []
      # The first one after a restart.
      - alertname: MaiaAlertsUnmatched
        eval_time: 75m
        exp_alerts:
          - exp_labels:
              severity: warning
              tenant: north
            exp_annotations:
              summary: An alert was accepted that no subscription wanted.
              runbook_url: docs/runbook.md#maiaalertsunmatched
      - alertname: MaiaAlertsUnmatched
        eval_time: 115m
        exp_alerts: []
      # A further one.
      - alertname: MaiaAlertsUnmatched
        eval_time: 125m
        exp_alerts:
          - exp_labels:
              severity: warning
              tenant: north
            exp_annotations:
              summary: An alert was accepted that no subscription wanted.
              runbook_url: docs/runbook.md#maiaalertsunmatched
