/** Calls that the nodes have had no room for. */
import type { Shortage } from '../call/gate.js';
import type { Queryable } from '../postgres/database.js';
import { type Finding, fault, good } from './finding.js';

/** Calls that were turned away longer ago are still named, but are no longer a fault. */
const RECENT_MINUTES = 10;

const CAUSES: Readonly<Record<Shortage['cause'], { because: string; fix: string }>> = {
  overload: {
    because: 'the machine could not keep up',
    fix: 'Look for what else is using its CPU. If the calls are real, add cores, or a node on another machine; if not, limit their trunk.',
  },
  ceiling: { because: 'of MAX_CALLS_PER_SECOND', fix: 'Raise MAX_CALLS_PER_SECOND, if the calls are real.' },
  flood_from_number: {
    because: 'they were a flood from one caller ID',
    fix: 'Unless many of your own callers share it, block it in the PBX or at the carrier.',
  },
  flood_at_mailbox: {
    because: 'they were a flood at one mailbox',
    fix: 'Find the mailbox and its callers in "vmgate audit", and block them in the PBX or at the carrier.',
  },
};

const TURNED_AWAY = `
  SELECT reason AS cause, sum(calls) AS calls, (array_agg(source ORDER BY calls DESC))[1] AS source,
    greatest(floor(extract(epoch FROM now() - max(at)) / 60), 0)::int AS minutes
  FROM (
    SELECT reason, source, sum((detail ->> 'calls')::int) AS calls, max(at) AS at FROM vmgate.audit_events
    WHERE event = 'calls_turned_away' AND reason = ANY ($1) AND detail ? 'calls' AND at > now() - interval '1 day'
    GROUP BY reason, source) AS by_source
  GROUP BY reason ORDER BY reason`;

export async function checkLoad(database: Queryable): Promise<Finding[]> {
  type Row = { cause: Shortage['cause']; calls: string; source: string | null; minutes: number };
  return (await database.query<Row>(TURNED_AWAY, [Object.keys(CAUSES)])).map(({ cause, calls, source, minutes }) => {
    const { because, fix } = CAUSES[cause];
    const age = minutes < 120 ? `${minutes || 'under 1'} min` : `${Math.floor(minutes / 60)} h`;
    const whose = source ? `; the number with most was ${source}` : '';
    const detail = `calls turned away in the last day because ${because}: ${calls}, the last ${age} ago${whose}`;
    return minutes < RECENT_MINUTES ? fault('load', detail, fix) : good('load', detail);
  });
}
