# Each runbook_url is a path in this project; put the address of your copy in front of it.
groups:
  - name: maia-broker
    rules:
      - alert: MaiaAlertsWaiting
        expr: max by (tenant) (maia_broker_backlog_oldest_age_seconds{status!="off"}) > 300
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: An accepted alert has waited for more than five minutes.
          runbook_url: docs/runbook.md#maiaalertswaiting
      - alert: MaiaSubscriptionStopped
        expr: sum by (tenant) (maia_broker_subscriptions{health=~"error|unserved|stranded"}) > 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: A subscription is in error, stranded, or no longer served.
          runbook_url: docs/runbook.md#maiasubscriptionstopped
      - alert: MaiaEndpointFailing
        expr: sum by (tenant) (maia_broker_subscriptions{health="failing"}) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: An endpoint has been failing for ten minutes.
          runbook_url: docs/runbook.md#maiaendpointfailing
      - alert: MaiaDeadLetters
        expr: sum by (tenant) (maia_broker_dead_letters_kept) > 0
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: An EHR has rejected an alert, which waits as a dead letter.
          runbook_url: docs/runbook.md#maiadeadletters
      - alert: MaiaTriggerFailing
        expr: sum by (tenant) (increase(maia_broker_trigger_failures_total[30m]) > 0 or (maia_broker_trigger_failures_total unless maia_broker_trigger_failures_total offset 30m))
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: A topic could not be evaluated on a resource, whose write was refused.
          runbook_url: docs/runbook.md#maiatriggerfailing
      - alert: MaiaRelaySilent
        expr: max by (tenant) (maia_broker_relay_silence_seconds) > 120
        labels:
          severity: critical
        annotations:
          summary: The relay has heard nothing from its upstream for two heartbeat periods.
          runbook_url: docs/runbook.md#maiarelaysilent
      - alert: MaiaRelayMissedAlerts
        expr: max by (tenant) (maia_broker_relay_missed_spans) > 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: The relay may have missed alerts of its upstream.
          runbook_url: docs/runbook.md#maiarelaymissedalerts
      - alert: MaiaWatcherBehind
        expr: max by (tenant) (maia_broker_watcher_lag_seconds) > 120
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: The watcher has not caught up with its FHIR server for two minutes.
          runbook_url: docs/runbook.md#maiawatcherbehind
      - alert: MaiaWatcherFailing
        expr: max by (tenant) (maia_broker_watcher_failing) == 1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: The watcher has been failing, or has never run, for ten minutes.
          runbook_url: docs/runbook.md#maiawatcherbehind
      - alert: MaiaAlertsHeld
        expr: sum by (tenant) (maia_broker_watcher_held_alerts) > 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: The watcher holds an alert that it cannot complete.
          runbook_url: docs/runbook.md#maiaalertsheld
      - alert: MaiaRelayedEventsHeld
        expr: sum by (tenant) (maia_broker_relay_held_events) > 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: A relayed event cannot be completed, and later ones may wait behind it.
          runbook_url: docs/runbook.md#maiarelayedeventsheld
      - alert: MaiaRedisUnreachable
        expr: min(maia_broker_redis_up) == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: A broker process cannot use Redis.
          runbook_url: docs/runbook.md#maiaredisunreachable
      - alert: MaiaStoreLostData
        expr: max(maia_broker_store_loss_open) > 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: The store has lost data that the broker had acknowledged.
          runbook_url: docs/runbook.md#maiastorelostdata
      - alert: MaiaRedisFilling
        expr: max(maia_broker_redis_memory_bytes{kind="used"}) / (max(maia_broker_redis_memory_bytes{kind="limit"}) > 0) > 0.7
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: Redis has used 70 % of its memory; writes are refused at 85 %.
          runbook_url: docs/runbook.md#maiaredisfilling
      - alert: MaiaErasureUnfinished
        expr: max by (tenant) (maia_broker_erasures_awaiting_rewrite) > 0
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: Erased data has been waiting for 30 minutes to leave Redis's append-only file.
          runbook_url: docs/runbook.md#maiaerasureunfinished
      - alert: MaiaRequestsFailing
        expr: sum(rate(maia_broker_api_requests_total{status=~"5..",route=~"/fhir.*"}[5m])) > 0
        for: 10m
        labels:
          severity: critical
        annotations:
          summary: FHIR requests keep being answered with 5xx.
          runbook_url: docs/runbook.md#maiarequestsfailing
      - alert: MaiaBrokerDown
        expr: count(up{job="maia-broker"} == 0) or absent(maia_broker_redis_memory_bytes)
        for: 3m
        labels:
          severity: critical
        annotations:
          summary: A broker process is down, or none reports the shared figures.
          runbook_url: docs/runbook.md#maiabrokerdown
      - alert: MaiaAlertsNeedHelp
        expr: sum by (tenant, reason) (maia_broker_unscheduled_events{reason=~"stranded|error|no-token|given-up"}) > 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: Accepted alerts will not arrive until somebody acts.
          runbook_url: docs/runbook.md#maiaalertsneedhelp
      - alert: MaiaAlertsWithheld
        expr: sum by (tenant, reason) (maia_broker_unscheduled_events{reason=~"paused|set-aside|switched-off"}) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: Accepted alerts are withheld by an operator's or a subscriber's choice.
          runbook_url: docs/runbook.md#maiaalertswithheld
      - alert: MaiaWebsocketUnbound
        expr: sum by (tenant) (maia_broker_unscheduled_events{reason="unbound"}) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: Events wait because no client has bound their websocket subscription.
          runbook_url: docs/runbook.md#maiawebsocketunbound
      - alert: MaiaOddAnswer
        expr: sum by (tenant) (maia_broker_subscriptions_flagged{flag="odd-answer"}) > 0
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: An endpoint has answered 2xx in an unusual way, such as with a block page.
          runbook_url: docs/runbook.md#maiaoddanswer
      - alert: MaiaSweepStalled
        expr: max(maia_broker_sweep_age_seconds) > 30
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: No worker looks for what is due, so nothing is retried.
          runbook_url: docs/runbook.md#maiasweepstalled
      - alert: MaiaTokenExpiring
        expr: min by (tenant, role) (maia_broker_token_expiry_seconds) < 14 * 86400
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: A client's last token ends within two weeks, or has ended.
          runbook_url: docs/runbook.md#maiatokenexpiring
      - alert: MaiaCertificateExpiring
        expr: min(maia_broker_certificate_expiry_seconds) < 14 * 86400
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: The client certificate ends within two weeks, or has ended.
          runbook_url: docs/runbook.md#maiacertificateexpiring
      - alert: MaiaNoApi
        expr: absent(maia_broker_role{role="api"})
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: No process that takes alerts is being scraped.
          runbook_url: docs/runbook.md#maianoapi
      - alert: MaiaNoWorker
        expr: absent(maia_broker_role{role="worker"})
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: No process that delivers alerts is being scraped.
          runbook_url: docs/runbook.md#maianoworker
      - alert: MaiaAlertsRefused
        expr: sum by (tenant) (maia_broker_refused_alerts_open) > 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: The write of an accepted alert was refused, so it has reached nobody.
          runbook_url: docs/runbook.md#maiaalertsrefused
      - alert: MaiaSubscriptionFlawed
        expr: sum by (tenant) (maia_broker_subscriptions_flagged{flag="flawed"}) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: A subscription may not get the alerts that its owner means it to.
          runbook_url: docs/runbook.md#maiasubscriptionflawed
      # A counter's first value is no increase, so a series that has just appeared, also after a restart, counts too.
      - alert: MaiaAlertsUnmatched
        expr: count by (tenant) (increase(maia_broker_alerts_unmatched_total[30m]) > 0 or max_over_time((maia_broker_alerts_unmatched_total unless maia_broker_alerts_unmatched_total offset 1m)[30m:30s]))
        labels:
          severity: warning
        annotations:
          summary: An alert was accepted that no subscription wanted.
          runbook_url: docs/runbook.md#maiaalertsunmatched
