// Holds the store against the tables in docs/scheduling.md, atomically around every script that a broker in this process runs.
import { createHash } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { onTestFinished, vi } from 'vitest';
import { packagePath } from '../../src/config/package.js';
import { Connection } from '../../src/redis/connection.js';

function tableUnder(heading) {
  const section = readFileSync(packagePath('docs', 'scheduling.md'), 'utf8')
    .split(`## ${heading}\n`)[1]
    .split('\n## ')[0];
  const rows = section.split('\n').filter((line) => line.startsWith('| `'));
  return rows.map((row) =>
    row
      .split('|')
      .slice(1, -1)
      .map((cell) => cell.replaceAll('`', '').trim()),
  );
}

const STATES = tableUnder('States');
const TRANSITIONS = tableUnder('Transitions');
const SCRIPTS = readdirSync(packagePath('src'), { recursive: true })
  .filter((path) => path.endsWith('.lua'))
  .map((path) => ({ path: path.replace(/^store\//, ''), code: readFileSync(packagePath('src', path), 'utf8') }));

/** The script, between two looks at every subscription of its tenant. It reads the keys by itself, not through our Lua. */
function observed({ source }) {
  const { path, code } = SCRIPTS.find((each) => source.endsWith(each.code));
  const wrapped = `
    local function look()
      local all = {}
      -- Deleted ones are listed here too, for as long as their tombstone is kept.
      for _, id in ipairs(redis.call('ZRANGE', KEYS[1] .. 'changes', 0, -1)) do
        local fields = redis.call('HMGET', KEYS[1] .. 'subscription:' .. id, 'lease', 'revision', 'status', 'first', 'cursor')
        all[id] = {
          lease = fields[1], revision = tonumber(fields[2]), status = fields[3],
          unsent = fields[4] - 1 + redis.call('LLEN', KEYS[1] .. 'log:' .. id) - fields[5],
          idle = redis.call('SISMEMBER', KEYS[1] .. 'idle', id) == 1,
          due = redis.call('ZSCORE', KEYS[1] .. 'due', id),
        }
      end
      return all
    end
    local before = look()
    local result = (function() ${source}\n end)()
    return { cjson.encode({ before = before, after = look() }), result or false }`;
  return {
    path,
    marksChanged: code.includes('markChanged('),
    source: wrapped,
    sha: createHash('sha1').update(wrapped).digest('hex'),
  };
}

function stateOf(seen) {
  if (!seen) return 'none';
  const fits = (rule, value) => rule === 'either' || (rule === 'yes') === Boolean(value);
  const row = STATES.find(
    ([name, lease, idle, due]) =>
      (name === 'deleted') === (seen.status === 'deleted') &&
      fits(lease, seen.lease) &&
      fits(idle, seen.idle) &&
      fits(due, seen.due),
  );
  return row && !(seen.idle && seen.unsent > 0) ? row[0] : `no state (${JSON.stringify(seen)})`;
}

function rowOf({ path, marksChanged }, before, after) {
  const [from, to] = [stateOf(before), stateOf(after)];
  const rose = (after?.revision ?? 0) > (before?.revision ?? 0);
  const revisionFits = { rises: rose, stays: !rose, 'with status': rose === (before?.status !== after?.status) };
  return TRANSITIONS.find(
    ([script, froms, tos, revision]) =>
      (script === path || (script === 'markChanged' && marksChanged)) &&
      froms.split(', ').includes(from) &&
      (tos === 'the same' ? to === from : tos.split(', ').includes(to)) &&
      revisionFits[revision],
  );
}

/** Returns the states that were reached, the rows that nothing has used yet, and the transitions that no row allows. */
export function watchTransitions() {
  const [reached, unused, unlisted, scripts] = [new Set(), new Set(TRANSITIONS), [], new Map()];
  const four = (each) => JSON.stringify(each && [each.lease, each.idle, each.due, each.revision]);
  for (const method of ['run', 'runDurably']) {
    const original = Connection.prototype[method];
    const spy = vi.spyOn(Connection.prototype, method).mockImplementation(async function (plain, ...rest) {
      const script = scripts.get(plain) ?? observed(plain);
      scripts.set(plain, script);
      const [looks, result] = await original.call(this, script, ...rest);
      const { before, after } = JSON.parse(looks);
      for (const id of Object.keys({ ...before, ...after })) {
        const [from, to] = [stateOf(before[id]), stateOf(after[id])];
        if (from === to && four(before[id]) === four(after[id])) continue;
        const row = rowOf(script, before[id], after[id]);
        if (row) unused.delete(row);
        else unlisted.push(`${script.path}: ${from} > ${to}`);
        reached.add(to);
      }
      return result;
    });
    onTestFinished(() => spy.mockRestore());
  }
  return { reached, unused, unlisted };
}
