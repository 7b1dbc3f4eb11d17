// Who is owed which alert, and which alerts are refused or held, by the manual's rules alone. It knows nothing of the broker.
// An alert is { focus, patient }, and the test adds the `id` under which the broker first showed it.

const wants = ({ patient: wanted }, { patient }) => (wanted ?? patient) === patient;

export class SourceModel {
  subscribers = new Map();
  /** The review status of each pushed or watched evaluation that the broker has stored. */
  reviews = new Map();
  /** The alert of each open refusal, by focus. */
  refusals = new Map();
  /** By focus: the watcher's held alert, and the versions that wait, of which the first lacks its Device. */
  watchHolds = new Map();
  /** In the order of arrival. `waiting` maps a subscriber to whether it is known yet that it wants the alert. */
  relayHolds = [];
  /** Relayed alerts whose every subscriber has been deleted. The broker may drop their holds when it likes. */
  unwanted = new Set();
  /** Alerts that were refused or held, and have gone out since. */
  mended = [];
  givenUp = [];
  /** What has happened at least once, so that a test can tell that its steps were not idle. */
  reached = new Set();

  get listening() {
    return [...this.subscribers.values()].filter(({ isOff }) => !isOff);
  }

  fires(focus, review) {
    return review === 'accepted' && this.reviews.get(focus) !== 'accepted';
  }

  /** A version that is stored. `waited` is the refused or held alert that it stands for. */
  store({ focus, review, patient }, waited) {
    const fires = this.fires(focus, review);
    this.reviews.set(focus, review);
    if (!fires) return false;
    const alert = Object.assign(waited ?? {}, { focus, patient });
    for (const each of this.listening) if (wants(each, alert)) each.owed.push(alert);
    if (waited) this.mended.push(alert);
    return true;
  }

  refuse(focus) {
    if (!this.refusals.has(focus)) this.refusals.set(focus, { focus });
  }

  push(version) {
    if (this.store(version, this.refusals.get(version.focus)) && this.refusals.delete(version.focus))
      this.reached.add('a pushed refusal is mended');
  }

  /** Versions are stored in order, except that a later one which raises the alert completely replaces those before it. */
  watch(version) {
    const { focus } = version;
    let { alert, versions } = this.watchHolds.get(focus) ?? { versions: [] };
    versions = [...versions, version];
    while (versions.length > 0) {
      const next = this.fires(focus, versions[0].review)
        ? versions.findIndex(({ review, lacks }) => review === 'accepted' && !lacks)
        : 0;
      if (next < 0) break;
      if (alert) this.reached.add(next > 0 ? "a watcher's hold is replaced" : "a watcher's hold is completed");
      this.store(versions[next], alert);
      [alert, versions] = [undefined, versions.slice(next + 1)];
    }
    if (versions.length > 0) this.watchHolds.set(focus, { alert: alert ?? { focus }, versions });
    else this.watchHolds.delete(focus);
  }

  giveUpWatched(focus) {
    this.watchHolds.delete(focus);
    this.reached.add("a watcher's hold is given up");
  }

  /** `content` is `complete`, or else `failing` or `gone` for an id whose read is answered with 503 or 410. */
  relay({ focus, patient }, content) {
    const refused = this.refusals.get(focus);
    if (this.refusals.delete(focus)) this.reached.add('a relayed refusal is mended');
    const alert = Object.assign(refused ?? {}, { focus, patient });
    const waiting = new Map(this.listening.map((each) => [each, each.patient === undefined]));
    const hold = { alert, content, waiting, hasWaited: refused !== undefined };
    this.relayHolds.push(hold);
    if (content === 'complete') this.complete(hold);
    this.moveLines();
  }

  /** Each filter is judged once, as soon as it can be. */
  complete(hold) {
    hold.content = 'complete';
    for (const [subscriber, isDecided] of hold.waiting)
      if (isDecided || wants(subscriber, hold.alert)) hold.waiting.set(subscriber, true);
      else hold.waiting.delete(subscriber);
  }

  mendRelayed(hold) {
    if ([...hold.waiting.values()].includes(false)) this.reached.add('a filter is judged late');
    this.complete(hold);
    this.moveLines();
  }

  giveUpRelayed(hold) {
    this.relayHolds = this.relayHolds.filter((each) => each !== hold);
    this.givenUp.push(hold.alert);
    this.reached.add(`a relayed alert that is ${hold.content} is given up`);
    this.moveLines();
  }

  /** Each subscriber gets relayed alerts in the order of their arrival, but one that is gone lets later ones pass. */
  moveLines() {
    const blocked = new Set();
    for (const hold of this.relayHolds) {
      const { alert, content, waiting } = hold;
      for (const subscriber of waiting.keys()) {
        if (content === 'complete' && !blocked.has(subscriber)) {
          if (!wants(subscriber, alert)) this.reached.add('an alert goes out that the new filter would leave out');
          subscriber.owed.push(alert);
          waiting.delete(subscriber);
        } else if (content !== 'gone') blocked.add(subscriber);
      }
      if (waiting.size > 0) hold.hasWaited = true;
      else if (hold.hasWaited) this.mended.push(alert);
    }
    this.relayHolds = this.relayHolds.filter(({ waiting }) => waiting.size > 0);
  }

  /**
   * A subscriber that has dropped its filter can be judged at the broker's next try. The manual does not say when that is,
   * so what a new filter would then do cannot be foretold.
   */
  mayTakeFilter(subscriber) {
    return (
      subscriber.patient !== undefined || this.relayHolds.every(({ waiting }) => waiting.get(subscriber) !== false)
    );
  }

  unsubscribe(slot) {
    const subscriber = this.subscribers.get(slot);
    this.subscribers.delete(slot);
    for (const { alert, waiting } of this.relayHolds)
      if (waiting.delete(subscriber) && waiting.size === 0) this.unwanted.add(alert.focus);
    this.relayHolds = this.relayHolds.filter(({ waiting }) => waiting.size > 0);
  }
}
