// Does each step both to a broker that has all three sources and to the model, and then holds the two against each other.
import { createServer } from 'node:http';
import { expect } from 'vitest';
import { about, search } from './alerts.js';
import { startScriptedServer } from './fhir-server.js';
import { notification } from './notifications.js';
import { serve, startReceiver } from './receiver.js';
import { definition, device, evaluation, subscription, upTo } from './samples.js';
import { SourceModel } from './source-model.js';

const READ_STATUSES = { complete: 200, failing: 503, gone: 410 };
const RELAY_REASONS = { complete: /behind an earlier event/, failing: /HTTP 503/, gone: /HTTP 410/ };

const refTo = (focus) => `RiskAssessment/${focus}`;
const pick = (list, slot) => list[slot % list.length];

function resourceOf({ focus, review = 'accepted', patient, lacks }) {
  return evaluation(focus, review, (resource) => {
    about(patient, 'F1')(resource);
    if (lacks) resource.performer.reference = `Device/${lacks}`;
  });
}

/** `readable` has the status and the resource with which each reference is answered. */
async function startUpstream() {
  const readable = { 'Basic/aki-rule': [200, definition()], 'Device/maia': [200, device()] };
  const server = createServer(({ url }, response) => {
    const [status, resource] = readable[url.replace('/fhir/', '')] ?? [404];
    response.writeHead(status, { 'content-type': 'application/fhir+json' }).end(JSON.stringify(resource));
  });
  return { readable, base: `http://127.0.0.1:${await serve(server)}/fhir` };
}

export class SourceScene {
  model = new SourceModel();
  /** Every notification that has been relayed. */
  sent = [];
  made = 0;

  /** `start` is given the settings that name the two upstreams, and returns a client of the broker. */
  static async open(start) {
    const [watched, upstream] = await Promise.all([startScriptedServer('history'), startUpstream()]);
    Object.assign(watched, { pageSize: 100 }).dialect.emptyFirstPage = false;
    const settings = {
      BROKER_WATCH_URL: watched.url,
      BROKER_WATCH_INTERVAL: '100ms',
      BROKER_WATCH_OVERLAP: '2s',
      BROKER_RELAY_URL: upstream.base,
    };
    const broker = await start(settings);
    await broker.seed();
    await watched.polled();
    return Object.assign(new SourceScene(), { broker, watched, upstream, settings });
  }

  async play(steps) {
    for (const step of steps) {
      await this[step.kind](step);
      await this.expectAsModelled(JSON.stringify(step));
    }
  }

  async subscribe({ slot, filter: patient }) {
    const known = this.model.subscribers.get(slot);
    if (known && !this.model.mayTakeFilter(known)) return;
    const ehr = known?.ehr ?? (await startReceiver());
    const filters = patient ? [`patient:identifier=${patient}`] : undefined;
    const resource = subscription(ehr.url, { filters, id: known?.id });
    const { id } = await (known ? this.broker.store(resource) : this.broker.ok('POST', '/fhir/Subscription', resource));
    this.model.subscribers.set(slot, Object.assign(known ?? { id, ehr, owed: [] }, { patient, isOff: false }));
  }

  async switchOff({ slot }) {
    const known = this.model.subscribers.get(slot);
    if (!known) return;
    await this.broker.update(known.id, { status: 'off' });
    known.isOff = true;
  }

  async unsubscribe({ slot }) {
    const known = this.model.subscribers.get(slot);
    if (!known) return;
    await this.broker.ok('DELETE', `/fhir/Subscription/${known.id}`);
    this.model.unsubscribe(slot);
  }

  async push({ slot, review, patient, isSound }) {
    const version = { focus: `pushed-${slot}`, review, patient };
    const isRefused = !isSound && this.model.fires(version.focus, review);
    const { status } = await this.broker.put(resourceOf({ ...version, lacks: isRefused && 'unknown' }));
    expect(status).toBeOneOf(isRefused ? [422] : [200, 201]);
    if (isRefused) this.model.refuse(version.focus);
    else this.model.push(version);
  }

  async dismissRefusal({ slot }) {
    const focus = pick([...this.model.refusals.keys()], slot);
    if (!focus) return;
    await this.broker.ok('DELETE', `/admin/refusals/${refTo(focus)}`);
    this.model.refusals.delete(focus);
    this.model.reached.add('a refusal is given up');
  }

  async watch({ slot, focus = `watched-${slot}`, review, patient, isSound }) {
    const version = { focus, review, patient, lacks: isSound ? undefined : `late-${(this.made += 1)}` };
    this.watched.put(resourceOf(version));
    this.model.watch(version);
    await this.watched.polled();
  }

  /** The Device appears. A further version makes the watcher try at once, and not after its backoff. */
  async mendWatched({ slot, focus = pick([...this.model.watchHolds.keys()], slot) }) {
    if (!focus) return;
    const [held] = this.model.watchHolds.get(focus).versions;
    this.watched.resources[`Device/${held.lacks}`] = { ...device(), id: held.lacks };
    held.lacks = undefined;
    await this.watch({ focus, review: 'open', patient: held.patient, isSound: true });
  }

  async giveUpWatched({ slot }) {
    const focus = pick([...this.model.watchHolds.keys()], slot);
    if (!focus) return;
    await this.broker.ok('DELETE', `/admin/watcher/held/${refTo(focus)}`);
    this.model.giveUpWatched(focus);
  }

  async notify(focus, content) {
    const at = new Date(Date.UTC(2026, 0, 5, 10, 0, this.sent.length)).toISOString();
    const bundle = notification([{ at, focus, context: [definition(), device()] }], { content });
    this.sent.push(bundle);
    expect((await this.broker.post('/fhir/$relay', bundle)).message).toMatch(/Repeats: 0/);
  }

  /** Without `read`, the event carries its content, and mends a relayed refusal if there is one. */
  async relay({ patient, read }) {
    const refused = read ? undefined : [...this.model.refusals.keys()].find((focus) => focus.startsWith('relayed'));
    const alert = { focus: refused ?? `relayed-${(this.made += 1)}`, patient };
    const resource = resourceOf(alert);
    if (read) this.upstream.readable[refTo(alert.focus)] = [READ_STATUSES[read], resource];
    await this.notify(resource, read ? 'id-only' : 'full-resource');
    this.model.relay(alert, read ?? 'complete');
  }

  /** An event that is still open, about a new focus or about one whose alert has gone out. */
  async contradict({ slot, patient }) {
    const isHeld = (focus) => this.model.relayHolds.some(({ alert }) => alert.focus === focus);
    const earlier = this.model.subscribers
      .get(slot)
      ?.owed.findLast(({ focus }) => focus.startsWith('relayed') && !isHeld(focus) && !this.model.unwanted.has(focus));
    const focus = earlier?.focus ?? `relayed-${(this.made += 1)}`;
    await this.notify(resourceOf({ focus, review: 'open', patient }), 'full-resource');
    this.model.refuse(focus);
  }

  /** The upstream sends its last few notifications again, whatever has become of them. */
  async repeat() {
    for (const bundle of this.sent.slice(-4))
      expect((await this.broker.post('/fhir/$relay', bundle)).message).toMatch(/taken: 0.*Repeats: 1/);
    if (this.model.relayHolds.length > 0) this.model.reached.add('a held alert is repeated');
  }

  mendRelayed({ slot, toAll }) {
    const failing = this.model.relayHolds.filter(({ content }) => content === 'failing');
    for (const hold of failing.filter((each) => toAll || each === pick(failing, slot))) {
      this.upstream.readable[refTo(hold.alert.focus)][0] = 200;
      this.model.mendRelayed(hold);
    }
  }

  async giveUpRelayed({ slot }) {
    const hold = pick(this.model.relayHolds, slot);
    if (!hold) return;
    await this.broker.ok('DELETE', `/admin/relay/held/${hold.alert.id}`);
    this.model.giveUpRelayed(hold);
  }

  async shown() {
    const [{ refusals }, watcher, relay, { subscriptions }] = await Promise.all(
      ['refusals', 'watcher', 'relay', 'subscriptions'].map((path) => this.broker.ok('GET', `/admin/${path}`)),
    );
    return {
      refused: refusals.map(({ ref }) => ref).sort(),
      watched: Object.fromEntries(watcher.held.map(({ ref, reason }) => [ref, /Device\/([\w-]+)/.exec(reason)?.[1]])),
      relayed: relay.held
        .filter(({ ref }) => !this.model.unwanted.has(ref.split('/')[1]))
        .map(({ ref, reason }) => [ref, reason]),
      events: Object.fromEntries(subscriptions.map(({ id, events }) => [id, events])),
    };
  }

  /** The broker lists what the model says waits, with its cause, and each under the id that it had before. */
  async expectAsModelled(after) {
    const { refusals, watchHolds, relayHolds, subscribers } = this.model;
    await expect
      .poll(() => this.shown(), { interval: 50, message: `After ${after}` })
      .toEqual({
        refused: [...refusals.keys()].map(refTo).sort(),
        watched: Object.fromEntries([...watchHolds].map(([focus, { versions }]) => [refTo(focus), versions[0].lacks])),
        relayed: relayHolds.map(({ alert, content }) => [
          refTo(alert.focus),
          expect.stringMatching(RELAY_REASONS[content]),
        ]),
        events: Object.fromEntries([...subscribers.values()].map(({ id, owed }) => [id, owed.length])),
      });

    const waiting = {
      refused: [...refusals.values()],
      held: [...watchHolds.values(), ...relayHolds].map(({ alert }) => alert),
    };
    for (const [state, alerts] of Object.entries(waiting)) {
      if (alerts.length === 0) continue;
      const listed = (await search(this.broker, { state, count: 100 })).alerts;
      for (const alert of alerts) {
        const ids = listed.filter(({ resource }) => resource === refTo(alert.focus)).map(({ id }) => id);
        alert.id ??= ids[0];
        expect.soft(ids, `The ${state} ${alert.focus}, after ${after}`).toContain(alert.id);
      }
    }
  }

  /** Mends whatever can be mended. Then each subscriber has what it is owed, in order, and nothing else. */
  async expectAllOwed({ mayRepeat = false } = {}) {
    const { model, broker } = this;
    await this.play([{ kind: 'mendRelayed', slot: 0, toAll: true }]);
    while (model.watchHolds.size > 0) await this.play([{ kind: 'mendWatched', slot: 0 }]);
    while (model.relayHolds.length > 0) await this.play([{ kind: 'giveUpRelayed', slot: 0 }]);

    const subscribers = [...model.subscribers.values()];
    for (const { id, ehr, owed, isOff } of subscribers) {
      if (isOff) await broker.update(id, { status: 'requested' });
      const received = () => {
        const all = ehr.events().map(({ number, bundle: { entry } }) => {
          const { id: focus, subject } = entry[1].resource;
          return `${number} ${focus} ${subject.identifier.value}`;
        });
        return mayRepeat ? [...new Set(all)] : all;
      };
      await expect
        .poll(received)
        .toEqual(upTo(owed.length).map((number) => `${number} ${owed[number - 1].focus} ${owed[number - 1].patient}`));
      await expect.poll(async () => (await broker.ok('GET', `/admin/subscriptions/${id}`)).backlog).toBe(0);
    }

    for (const alert of [...model.mended, ...model.givenUp]) {
      const { body } = await broker.get(`/admin/alerts/${alert.id}`);
      const delivered = body.deliveries
        ?.filter(({ state, deleted }) => state === 'delivered' && !deleted)
        .map(({ subscription: id, number }) => `${id} ${number}`);
      const owedTo = subscribers.filter(({ owed }) => owed.includes(alert));
      expect
        .soft([body.resource, delivered?.sort()], `What became of ${alert.id}`)
        .toEqual([refTo(alert.focus), owedTo.map(({ id, owed }) => `${id} ${owed.indexOf(alert) + 1}`).sort()]);
    }
  }
}
