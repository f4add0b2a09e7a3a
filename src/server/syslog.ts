import { randomUUID } from 'node:crypto';
import { hostname } from 'node:os';
import { readNamedFile } from '../settings/certificate.js';
import { claimSending, sendBatch, stopSending, syslogStatus } from '../syslog/queue.js';
import { receiverAt } from '../syslog/receiver.js';
import type { Core } from './core.js';
import { repeat } from './repeat.js';

/** Resolves, once events are being queued, to the function that stops it. */
export async function startSyslog({
  settings,
  log,
  metrics,
  bulkDatabase: database,
}: Core): Promise<() => Promise<void>> {
  const { AUDIT_SYSLOG_URL: url, AUDIT_SYSLOG_CA_FILE: caFile } = settings;
  if (!url) return async () => {};
  const receiver = receiverAt(url, caFile ? readNamedFile('AUDIT_SYSLOG_CA_FILE', caFile) : undefined);
  const sender = randomUUID();
  const stopping = new AbortController();
  const { signal } = stopping;
  let lastError: string | null = null;

  const sendAll = async (): Promise<void> => {
    for (let more = true; more && !signal.aborted; )
      more = (await claimSending(database, sender)) && (await sendBatch(database, receiver, hostname()));
  };
  const watch = async (): Promise<void> => {
    const status = await syslogStatus(database);
    metrics.backlog('syslog', status);
    if (status.lastError === lastError) return;
    ({ lastError } = status);
    if (lastError) log.warn({ cause: lastError }, 'audit events are waiting for the syslog receiver');
    else log.info('the syslog receiver is taking audit events');
  };
  await claimSending(database, sender);
  const loops = [repeat('send audit events', sendAll, log, signal), repeat('count unsent events', watch, log, signal)];
  return async () => {
    stopping.abort();
    await Promise.all(loops);
    await stopSending(database, sender).catch(() => {});
  };
}
