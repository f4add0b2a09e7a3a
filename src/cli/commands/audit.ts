import { type AuditFilter, callsOf, listAudit } from '../../admin/reports/audit.js';
import { type JsonOption, print, table } from '../output.js';
import { withDatabase } from '../stores.js';

export async function audit(extension: string | undefined, options: AuditFilter & JsonOption): Promise<void> {
  const events = (await withDatabase((database) => listAudit(database, { extension, ...options }))).reverse();
  const rows = events.map((each) => [
    each.at,
    each.mailbox ?? each.alias,
    each.event,
    each.reason && each.reason + callsOf(each),
    each.interface,
    each.source,
    each.actor,
  ]);
  print(options, events, () =>
    table([['AT', 'USER', 'EVENT', 'REASON', 'INTERFACE', 'SOURCE', 'DATABASE USER'], ...rows]),
  );
}
