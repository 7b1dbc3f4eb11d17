// The console's calls to /admin, and the hook that keeps a page up to date.
import { createContext } from 'preact';
import { useContext, useEffect, useState } from 'preact/hooks';
import * as z from 'zod/mini';

const REFRESH_MS = 2000;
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

export async function call({ token, tenant, onRefused }: Access, method: string, path: string): Promise<unknown> {
  const url = new URL(`../admin/${path}`, import.meta.url);
  if (tenant !== undefined) url.searchParams.set('tenant', tenant);
  const headers = { authorization: `Bearer ${token}` };
  const response = await fetch(url, { method, headers, signal: AbortSignal.timeout(TIMEOUT_MS) }).catch(() => {
    throw new Error('The broker cannot be reached.');
  });
  const body: unknown = await response.json().catch(() => undefined);
  if (response.ok) return body;
  const message =
    outcomeSchema.safeParse(body).data?.issue[0]?.diagnostics ?? `The broker answered HTTP ${response.status}.`;
  if (response.status === 401) onRefused?.(message);
  throw new Error(message);
}

export interface Live<T> {
  /** The last answer, which is kept while there is an error. */
  data: T | undefined;
  error: string | undefined;
  refresh: () => void;
}

/** Reads from /admin, and again every moment for as long as the page is shown. */
export function useLive<T>(path: string, schema: z.ZodMiniType<T>): Live<T> {
  const access = useContext(AccessContext);
  const [state, setState] = useState<{ data?: T; error?: string }>({});
  const [round, setRound] = useState(0);
  const refresh = (): void => setRound((count) => count + 1);

  useEffect(() => {
    let isCurrent = true;
    let timer: number | undefined;
    void call(access, 'GET', path)
      .then((body) => ({ data: schema.parse(body), error: undefined }))
      .catch((error: unknown) => ({ error: messageOf(error) }))
      .then((news) => {
        if (!isCurrent) return;
        setState((old) => ({ ...old, ...news }));
        timer = setTimeout(refresh, REFRESH_MS);
      });
    return () => {
      isCurrent = false;
      clearTimeout(timer);
    };
  }, [access, path, schema, round]);

  return { data: state.data, error: state.error, refresh };
}
