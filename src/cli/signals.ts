import { once } from 'node:events';

/** Aborts at Ctrl-C, a closed terminal or SIGTERM. npm passes a Ctrl-C on, so a second signal changes nothing. */
export function stopSignal(): AbortSignal {
  const stop = new AbortController();
  for (const name of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) process.on(name, () => stop.abort());
  return stop.signal;
}

export async function aborted(signal: AbortSignal): Promise<void> {
  if (!signal.aborted) await once(signal, 'abort');
}
