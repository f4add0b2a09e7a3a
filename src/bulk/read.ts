import { readCsv } from './csv.js';
import { readInput } from './input-file.js';
import type { Reading, Remark } from './records.js';
import { readVoicemailConf } from './voicemail-conf.js';

/** Reads CSV or a `voicemail.conf`, told apart by the name or else by the content. */
export function readUsers(file: string, spool?: string): Reading {
  const warnings: Remark[] = [];
  const text = readInput(file, warnings);
  const isConf =
    /\.conf$/i.test(file) || (!/\.[ct]sv$/i.test(file) && /^\s*(\[[^\]\n]+\]\s*($|[;(])|#(try)?include\s)/m.test(text));
  return isConf ? readVoicemailConf(file, text, warnings, spool) : readCsv(file, text, warnings);
}
