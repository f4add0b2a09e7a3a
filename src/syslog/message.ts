/** An audit event as an RFC 5424 message. */

/** A row of `vmgate.audit_events`, as JSON has it. */
export interface TrailEvent {
  readonly at: string;
  readonly event: string;
  readonly detail: unknown;
}

const AUTHPRIV = 10;
const SEVERITY = { warning: 4, informational: 6 };
/** rsyslog takes 8,096 bytes by default, and cuts the rest off. */
const MAX_BYTES = 8000;

/** A header's field is printable ASCII without spaces, or else a dash. */
const field = (text: string, most: number): string => text.replace(/[^!-~]/g, '_').slice(0, most) || '-';

/** All ASCII, and on one line, so that no text of a user's can begin another message. */
const jsonOf = (value: object): string =>
  JSON.stringify(value).replace(/[^ -~]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);

export function messageOf(event: TrailEvent, host: string): string {
  const severity = /^locked$|_(failed|refused)$/.test(event.event) ? 'warning' : 'informational';
  const time = new Date(event.at).toJSON() ?? '-';
  const header = `<${AUTHPRIV * 8 + SEVERITY[severity]}>1 ${time} ${field(host, 255)} vmgate - ${field(event.event, 32)} - `;
  const whole = header + jsonOf(event);
  return whole.length <= MAX_BYTES ? whole : (header + jsonOf({ ...event, detail: 'too long' })).slice(0, MAX_BYTES);
}
