import { createHash } from 'node:crypto';

/** A resource as it is shown. Every value is sent as text, and one that is null is left out. */
export type Item = Readonly<Record<string, string | number | boolean | null>>;

/** A UUID (of version 8) for something that vmgate knows by name. It is the same on every node. */
export function derivedId(...names: readonly string[]): string {
  const hex = createHash('sha256').update(names.join('\0')).digest('hex');
  return `${hex.slice(0, 8)}-${hex.slice(8, 12)}-8${hex.slice(13, 16)}-8${hex.slice(17, 20)}-${hex.slice(20, 32)}`;
}
