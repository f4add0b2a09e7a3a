import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

export type ConfigValues = Readonly<Record<string, string | number>>;

/** A file or folder that ships with vmgate. */
export const shipped = (path: string): string => fileURLToPath(new URL(`../../../${path}`, import.meta.url));

/** A shipped file, with each name in double braces filled in. */
export function render(path: string, values: ConfigValues, quote: (value: string) => string = String): string {
  return readFileSync(shipped(path), 'utf8').replace(/\{\{(\w+)\}\}/g, (_, key: string) => {
    const value = values[key]?.toString();
    if (value === undefined || /[\r\n]/.test(value)) throw new Error(`${path} needs a one-line value for ${key}`);
    return quote(value);
  });
}
