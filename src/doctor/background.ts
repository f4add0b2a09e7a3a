/** Work that the server does by itself, and that would otherwise stop unseen. */
import { troubledTasks } from '../admin/tasks/runs.js';
import type { Queryable } from '../postgres/database.js';
import { syslogStatus } from '../syslog/queue.js';
import { type Finding, fault, good } from './finding.js';

const LATE_SECONDS = 20;

export async function checkSyslog(database: Queryable, url: URL | undefined): Promise<Finding[]> {
  const { writes, seconds, hasSender, lastError } = await syslogStatus(database);
  if (!url && !hasSender) return [];
  const behind =
    writes === 0 ? 'no event is waiting' : `events waiting: ${writes}, the oldest for ${Math.round(seconds)} s`;
  if (!hasSender)
    return [
      fault('syslog', `no running server sends the audit trail; ${behind}`, 'Start vmgate with AUDIT_SYSLOG_URL.'),
    ];
  if (!lastError && seconds < LATE_SECONDS) return [good('syslog', behind)];
  const fix =
    'Check the receiver, AUDIT_SYSLOG_URL and AUDIT_SYSLOG_CA_FILE. The events are kept, and sent once it answers.';
  return [fault('syslog', lastError ? `${lastError}; ${behind}` : behind, fix)];
}

export async function checkTasks(database: Queryable): Promise<Finding[]> {
  return (await troubledTasks(database)).map(({ task, dueAt, error }) =>
    fault(
      'tasks',
      error ? `${task} failed: ${error}` : `${task} has not run, and was due at ${dueAt}`,
      error
        ? 'Mend the cause. A running server tries again every five minutes.'
        : 'Start the server, which runs what is overdue.',
    ),
  );
}
