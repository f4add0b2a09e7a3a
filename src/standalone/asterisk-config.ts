import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { writePrivate } from './home.js';
import { type ConfigValues, render, shipped } from './templates.js';

/** A bare semicolon would begin a comment. */
const quote = (value: string): string => value.replaceAll(';', '\\;');

/** Fills in the files of `asterisk-config` that `wanted` picks, and writes them to `folder`. Returns their names. */
export function writeAsteriskConfig(folder: string, values: ConfigValues, wanted: RegExp = /\.conf$/): string[] {
  const names = readdirSync(shipped('asterisk-config')).filter((name) => wanted.test(name));
  const files = names.map((name) => ({ name, text: render(`asterisk-config/${name}`, values, quote) }));
  for (const { name, text } of files) writePrivate(join(folder, name), text);
  return names;
}
