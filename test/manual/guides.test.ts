// The manual's commands give the answers that it shows.
import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { test } from 'vitest';
import { packagePath } from '../../src/config/package.js';
import { follow } from './follow.js';

/** For a page that shows a subscription between two attempts. */
const SLOW_RETRIES = { BROKER_RETRY_SCHEDULE: '1h' };

const GUIDES = {
  'docs/alerts.md': { settings: SLOW_RETRIES },
  'docs/backup.md': {},
  'docs/bundles.md': {},
  'docs/deploying.md': {},
  'docs/ehr.md': {},
  'docs/encryption.md': {},
  'docs/files.md': {},
  'docs/filters.md': { startsItsOwn: true },
  // The page's own window is five minutes.
  'docs/isik.md': { settings: { BROKER_TOPIC_PACKS: 'isik', BROKER_RETRY_WINDOW: '200ms' } },
  'docs/logins.md': { startsItsOwn: true },
  'docs/metrics.md': {},
  'docs/notifications.md': {},
  'docs/oauth.md': {},
  'docs/operations.md': { settings: SLOW_RETRIES },
  'docs/patient-data.md': {},
  'docs/other-guides.md': { settings: { BROKER_TOPICS_DIR: packagePath('examples', 'topics') } },
  'docs/publishing.md': {},
  'docs/recovery.md': { settings: SLOW_RETRIES },
  'docs/relay.md': { startsItsOwn: true },
  'docs/runbook.md': { settings: SLOW_RETRIES },
  'docs/topics.md': { startsItsOwn: true },
  'docs/validation.md': {},
  'docs/websocket.md': {},
  'docs/xml.md': {},
};

const hasJq = spawnSync('jq', ['--version']).status === 0;

test.for(Object.keys(GUIDES))('%s can be followed', async (page, { skip }) => {
  const markdown = readFileSync(packagePath(page), 'utf8');
  skip(!hasJq && markdown.includes('jq '), 'this guide needs jq');
  await follow(markdown, GUIDES[page]);
});
