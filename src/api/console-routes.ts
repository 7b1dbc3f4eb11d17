// Serves the built console under the public URL's path.
import { readFileSync } from 'node:fs';
import { packagePath } from '../config/package.js';
import type { Route } from './route.js';

const FILES = { 'app.js': 'text/javascript', 'app.css': 'text/css', 'icon.svg': 'image/svg+xml' };

function built(name: string): string {
  return readFileSync(packagePath('dist', 'console', name), 'utf8');
}

/** The console's static files. They hold no data, so they need no token. */
export function consoleRoutes(publicUrl: string): Route[] {
  const root = new URL(publicUrl).pathname.replace(/\/$/, '');
  const files = [
    {
      path: '/console',
      type: 'text/html',
      body: built('index.html').replaceAll('"/console/', () => `"${root}/console/`),
    },
    ...Object.entries(FILES).map(([name, type]) => ({ path: `/console/${name}`, type, body: built(name) })),
  ];
  return files.map(({ path, ...reply }) => ({
    method: 'GET',
    path,
    allow: 'anyone',
    lenient: true,
    summary: 'The console',
    serve: () => reply,
  }));
}
