// The manual's commands give the answers that it shows.
import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { test } from 'vitest';
import { packagePath } from '../../src/config/package.js';
import { follow } from './follow.js';

const GUIDES = {
  'docs/bundles.md': {},
  'docs/deploying.md': {},
  'docs/ehr.md': {},
  'docs/notifications.md': {},
  'docs/publishing.md': {},
  'docs/validation.md': {},
};

const hasJq = spawnSync('jq', ['--version']).status === 0;

test.for(Object.keys(GUIDES))('%s can be followed', async (page, { skip }) => {
  const markdown = readFileSync(packagePath(page), 'utf8');
  skip(!hasJq && markdown.includes('jq '), 'this guide needs jq');
  await follow(markdown, GUIDES[page]);
});
