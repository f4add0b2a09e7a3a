/** The `.txt` file that app_voicemail writes beside each recording. */
import { decodeText } from '../text/decode.js';

export interface Envelope {
  /** Its `msg_id`. Empty for a message from before Asterisk 11. */
  readonly asteriskId: string;
  /** Empty when withheld. */
  readonly caller: string;
  /** Epoch milliseconds; null if the envelope is damaged. */
  readonly at: number | null;
  readonly seconds: number | null;
}

export function readEnvelope(bytes: Buffer): Envelope {
  const { text } = decodeText(bytes);
  const value = (name: string): string =>
    new RegExp(`^[ \\t]*${name}[ \\t]*=>?[ \\t]*(.*?)[ \\t]*$`, 'mi').exec(text)?.[1] ?? '';
  const number = (name: string): number | null => (/^\d{1,11}$/.test(value(name)) ? Number(value(name)) : null);
  const [, name = '', digits] = /^"?(.*?)"?\s*<([^<>]*)>$/.exec(value('callerid')) ?? [];
  const caller = digits === undefined ? value('callerid') : name && name !== digits ? `${name} (${digits})` : digits;
  const at = number('origtime');
  return {
    asteriskId: value('msg_id'),
    caller: /^(unknown|anonymous)$/i.test(caller) ? '' : caller.replaceAll('\\;', ';'),
    at: at && at * 1000,
    seconds: number('duration'),
  };
}
