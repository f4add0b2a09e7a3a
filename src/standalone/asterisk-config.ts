import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { writePrivate } from './home.js';

const TEMPLATES = fileURLToPath(new URL('../../asterisk-config', import.meta.url));

export type ConfigValues = Readonly<Record<string, string | number>>;

/** Fills in the files of `asterisk-config` that `wanted` picks, and writes them to `folder`. Returns their names. */
export function writeAsteriskConfig(folder: string, values: ConfigValues, wanted: RegExp = /\.conf$/): string[] {
  const rendered = readdirSync(TEMPLATES)
    .filter((name) => wanted.test(name))
    .map((name) => ({
      name,
      text: readFileSync(join(TEMPLATES, name), 'utf8').replace(/\{\{(\w+)\}\}/g, (_, key) => fill(key, values)),
    }));
  for (const { name, text } of rendered) writePrivate(join(folder, name), text);
  return rendered.map(({ name }) => name);
}

function fill(key: string, values: ConfigValues): string {
  const value = values[key]?.toString();
  if (value === undefined || /[\r\n]/.test(value))
    throw new Error(`Asterisk's configuration needs a one-line value for ${key}`);
  // A bare semicolon would begin a comment.
  return value.replaceAll(';', '\\;');
}
