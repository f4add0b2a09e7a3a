import { Failure } from './failure.js';
import type { Item } from './item.js';

export function booleanOf(name: string, text: string): boolean {
  if (!/^(true|false|1|0)$/i.test(text)) throw new Failure(400, `${name} must be true or false`);
  return /^(true|1)$/i.test(text);
}

/** The values of a body or a query string. Names ignore case, so that no flag is passed over for its spelling. */
export class Fields {
  private readonly values = new Map<string, string>();

  constructor(entries: Iterable<readonly [name: string, value: string]>) {
    for (const [name, value] of entries) {
      if (this.values.has(name.toLowerCase())) throw new Failure(400, 'a field is given twice');
      this.values.set(name.toLowerCase(), value);
    }
  }

  text(name: string): string | undefined {
    return this.values.get(name.toLowerCase());
  }

  required(name: string): string {
    const text = this.text(name)?.trim();
    if (!text) throw new Failure(400, `${name} is required`);
    return text;
  }

  boolean(name: string): boolean | undefined {
    const text = this.text(name)?.trim();
    return text === undefined ? undefined : booleanOf(name, text);
  }

  whole(name: string): number | undefined {
    const text = this.text(name)?.trim();
    if (text === undefined) return undefined;
    if (!/^\d{1,9}$/.test(text)) throw new Failure(400, `${name} must be a whole number`);
    return Number(text);
  }

  /** Without what is only sent back as it was read. Scripts often get an item, change one field, and put it all. */
  changedFrom(shown: Item): Fields {
    const before = new Map(Object.entries(shown).map(([name, value]) => [name.toLowerCase(), String(value ?? '')]));
    return new Fields([...this.values].filter(([name, value]) => before.get(name) !== value));
  }

  /** For fields that bear on security, and that vmgate cannot honour. One that asks for nothing is let pass. */
  refuse(names: readonly string[]): void {
    const asked = names.find((name) => !/^(|false|0)$/i.test(this.text(name)?.trim() ?? ''));
    if (asked) throw new Failure(400, `${asked} cannot be set here, so nothing was changed`);
  }
}
