import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import type { AsteriskInstall } from '../programs/find.js';

/** The words of Asterisk's stock recordings, by name, from the list that comes with them. Empty if it is missing. */
export function stockTranscripts({ sounds, data }: AsteriskInstall): Map<string, string> {
  const places = [
    join(sounds, 'core-sounds-en.txt'),
    join(data, '../doc/asterisk-core-sounds-en/core-sounds-en.txt.gz'),
  ];
  const file = places.find(existsSync);
  const text = file?.endsWith('.gz') ? gunzipSync(readFileSync(file)) : file && readFileSync(file);
  const lines = String(text ?? '').matchAll(/^([\w/-]+):\s*(.*?)\s*$/gm);
  return new Map([...lines].map(([, name = '', words = '']) => [name, words.replace(/\s+/g, ' ')]));
}
