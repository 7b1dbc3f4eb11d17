import { createServer } from 'node:http';
import { Agent } from 'undici';
import { expect, test } from 'vitest';
import { Upstream } from '../../src/sources/upstream/upstream.js';
import { Feed } from '../../src/sources/watch/feed.js';
import { Filter } from '../../src/sources/watch/filter.js';
import { serve } from '../support/receiver.js';
import { upTo } from '../support/samples.js';

const type = 'RiskAssessment';
const entry = (id, time = 1000, code = 'north') => ({
  resource: {
    resourceType: type,
    id,
    meta: { lastUpdated: new Date(time).toISOString(), tag: [{ system: 's', code }] },
  },
});
const next = [{ relation: 'next', url: '?page=2' }];

/** `answer` gives the Bundle for a query. */
async function feedOn(answer, { filter = '', history = false, search = true } = {}) {
  const port = await serve(
    createServer(({ url }, response) =>
      response.end(JSON.stringify({ resourceType: 'Bundle', ...answer(new URLSearchParams(url.split('?')[1])) })),
    ),
  );
  const outbound = { toTrusted: () => new Agent({ pipelining: 0 }) };
  const upstream = new Upstream(
    `http://127.0.0.1:${port}`,
    { headers: () => ({}) },
    outbound,
    new AbortController().signal,
  );
  return new Feed(upstream, { type, history, search }, filter ? new Filter(filter, type, upstream) : undefined);
}

async function read(feed) {
  const [refs, gaps] = [new Set(), []];
  for await (const { versions, gap } of feed.changesSince(0, {})) {
    for (const { ref } of versions) refs.add(ref);
    if (gap) gaps.push(gap);
  }
  return { count: refs.size, gaps };
}

/** A server that gives ten entries and never a `next` link. It counts `hidden` more than it shows. */
function limited(times, hidden = 0) {
  return (query) => {
    const isWithin = (time) =>
      query.getAll('_lastUpdated').every((bound) => bound.startsWith('ge') === time >= Date.parse(bound.slice(2)));
    const all = times.flatMap((time, n) => (isWithin(time) ? entry(`e${n}`, time) : [])).reverse();
    return { total: all.length + hidden, entry: all.slice(0, 10) };
  };
}

const inThrees = upTo(35).map((n) => 1000 * Math.ceil(n / 3));

test.each([
  [{}, 0],
  [{ history: true }, 0],
  [{}, 5],
])('a list that ends short of its total is continued (%j, %i hidden)', async (options, hidden) => {
  expect(await read(await feedOn(limited(inThrees, hidden), options))).toEqual({ count: 35, gaps: [] });
});

test('a search that falls short of its total only once, as after a deletion between its pages, is no gap', async () => {
  let searches = 0;
  const inNoOrder = upTo(10).map((n) => entry(`e${n}`, 1000 * (1 + (n % 2))));
  const answer = () => ({ total: (searches += 1) === 1 ? 11 : 10, entry: inNoOrder });
  expect(await read(await feedOn(answer))).toEqual({ count: 10, gaps: [] });
});

test.each([
  [{}, upTo(11).map(() => 1000)],
  [{ history: true, search: false }, inThrees],
])('a short list that cannot be continued is a gap (%j)', async (options, times) => {
  expect((await read(await feedOn(limited(times), options))).gaps).toEqual([expect.stringMatching(/own total/)]);
});

test('an error within a page is a gap and never an empty server, but a warning is neither', async () => {
  const reporting = (severity) =>
    feedOn(() => ({
      entry: [{ resource: { resourceType: 'OperationOutcome', issue: [{ severity, code: 'timeout' }] } }],
    }));
  const failing = await reporting('error');
  expect((await read(failing)).gaps).toEqual([expect.stringMatching(/reports an error/)]);
  await expect(failing.newestChange()).rejects.toThrow(/reports an error/);
  expect((await read(await reporting('warning'))).gaps).toEqual([]);
});

/** A server without `self` links, which applies only the parameters that it is given a test for. */
function applying(tests) {
  return (query) => ({
    entry: ['north', 'south']
      .filter((site) => [...query].every(([name, value]) => tests[name]?.(site, value) ?? true))
      .map((site) => entry(site, 1000, site)),
  });
}

const equals = (site, value) => site === value;

test.each([
  ['site:not=south', (site, value) => site !== value],
  ['site:missing=false', (site, value) => (site === 'south') === (value === 'true')],
])('the filter %s works only where its modifier is applied', async (filter, applies) => {
  const knowing = await feedOn(applying({ site: equals, [filter.split('=')[0]]: applies }), { filter });
  expect((await read(knowing)).count).toBe(1);
  await expect(read(await feedOn(applying({ site: equals }), { filter }))).rejects.toThrow(/ignores site/);
});

test('a filter is not doubted because finding nothing takes two pages', async () => {
  const answer = (query) =>
    query.get('_tag') === 'x,s|north' ? { entry: [entry('a')] } : { link: query.has('page') ? [] : next };
  expect((await read(await feedOn(answer, { filter: '_tag=x,s|north' }))).count).toBe(1);
});

test("a later page that has lost the filter lets no other hospital's resource through", async () => {
  const answer = (query) => {
    if (query.has('page')) return { entry: [entry('b', 1000, 'south')] };
    return query.get('_tag') === 'north' ? { entry: [entry('a')], link: next } : {};
  };
  await expect(read(await feedOn(answer, { filter: '_tag=north' }))).rejects.toThrow(/ignores _tag/);
});
