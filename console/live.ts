// Keeps what a page has read from /admin up to date, at a pace that suits what a reading costs.
import { useContext, useEffect, useState } from 'preact/hooks';
import type * as z from 'zod/mini';
import { AccessContext, call, messageOf } from './api.js';

const REFRESH_MS = 2000;

export interface Live<T> {
  /** The last answer, which is kept while there is an error. */
  data: T | undefined;
  readAt: number | undefined;
  error: string | undefined;
  refresh: () => void;
}

interface Reading<T> {
  /** How long to wait before the next reading, if there is to be one. `readings` counts since the last refresh, and `earlier` is the one before. */
  pause?: (data: T, readings: number, earlier: T | undefined) => number | undefined;
  /** It is read anew whenever this changes. */
  version?: string;
}

/** For what is audited or costly, and therefore not read unasked. */
export const ONCE = (): undefined => undefined;

/** Reads from /admin, and by default again every moment for as long as the page is shown. So it does after an error. */
export function useLive<T>(path: string, schema: z.ZodMiniType<T>, reading: Reading<T> = {}): Live<T> {
  const { pause = () => REFRESH_MS, version } = reading;
  const access = useContext(AccessContext);
  const [state, setState] = useState<{ data?: T; readAt?: number; error?: string }>({});
  const [round, setRound] = useState(0);

  useEffect(() => {
    let isCurrent = true;
    let timer: number | undefined;
    async function read(readings: number, earlier?: T): Promise<void> {
      const news = await call(access, 'GET', path)
        .then((body) => ({ data: schema.parse(body), readAt: Date.now(), error: undefined }))
        .catch((error: unknown) => ({ error: messageOf(error) }));
      if (!isCurrent) return;
      setState((old) => ({ ...old, ...news }));
      const delay = 'data' in news ? pause(news.data, readings, earlier) : REFRESH_MS;
      if (delay !== undefined)
        timer = setTimeout(() => void read(readings + 1, 'data' in news ? news.data : earlier), delay);
    }
    void read(1);
    return () => {
      isCurrent = false;
      clearTimeout(timer);
    };
  }, [access, path, schema, round, version]);

  return { data: state.data, readAt: state.readAt, error: state.error, refresh: () => setRound((count) => count + 1) };
}
