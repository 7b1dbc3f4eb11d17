// The console's calls to /admin, with the token and tenant of whoever has signed in.
import { createContext } from 'preact';
import * as z from 'zod/mini';

const TIMEOUT_MS = 10_000;

const outcomeSchema = z.object({ issue: z.array(z.object({ diagnostics: z.string() })) });

export interface Access {
  token: string;
  tenant?: string;
  /** Called when the token has stopped working. */
  onRefused?: (message: string) => void;
}

export const AccessContext = createContext<Access>({ token: '' });

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

export async function call(access: Access, method: string, path: string, json?: object): Promise<unknown> {
  const { token, tenant, onRefused } = access;
  const url = new URL(`../admin/${path}`, import.meta.url);
  if (tenant !== undefined) url.searchParams.set('tenant', tenant);
  const response = await fetch(url, {
    method,
    headers: { authorization: `Bearer ${token}`, ...(json && { 'content-type': 'application/json' }) },
    body: json && JSON.stringify(json),
    signal: AbortSignal.timeout(TIMEOUT_MS),
  }).catch(() => {
    throw new Error('The broker cannot be reached.');
  });
  const body: unknown = await response.json().catch(() => undefined);
  if (response.ok) return body;
  const message =
    outcomeSchema
      .safeParse(body)
      .data?.issue.map(({ diagnostics }) => diagnostics)
      .join(' ') ?? `The broker answered HTTP ${response.status}.`;
  if (response.status === 401) onRefused?.(message);
  throw new Error(message);
}
