/** The priorities of `extensions.conf`, as `pbx_config` numbers them. */
import type { Ini, IniEntry } from './ini.js';

export interface Priority {
  readonly context: string;
  /** With its caller ID, if it matches on one. */
  readonly extension: string;
  readonly number: number;
  readonly label: string | undefined;
  /** The application and its arguments. The entry's value ends with it. */
  readonly call: string;
  readonly entry: IniEntry;
}

/** A comma within square brackets belongs to the pattern. */
const EXTEN = /^((?:\[[^\]]*\]|\\.|[^,])*),([^,]*),\s*(.*)$/s;
const SAME = /^()([^,]*),\s*(.*)$/s;

export function prioritiesOf(ini: Ini): Priority[] {
  const priorities: Priority[] = [];
  const labels = new Map<string, number>();
  for (const { name: context, entries } of ini.sections.filter(({ name }) => !/^(general|globals)$/i.test(name))) {
    let extension = '';
    let last = 0;
    for (const entry of entries) {
      const isSame = /^same/i.test(entry.name);
      if (!isSame && entry.name.toLowerCase() !== 'exten') continue;
      const [, written = '', position = '', call] = (isSame ? SAME : EXTEN).exec(entry.value) ?? [];
      if (!isSame) extension = written;
      const [, base = '', offset = '0', label] = /^([^(+]*)(?:\+(\d+))?[^(]*(?:\((.*?)\))?/.exec(position.trim()) ?? [];
      if (call === undefined || base === 'hint') continue;
      const relative = { n: last + 1, next: last + 1, s: last, same: last }[base];
      last =
        (relative ?? (Number.parseInt(base, 10) || labels.get(`${context},${extension},${base}`)) ?? 0) +
        Number(offset);
      if (label) labels.set(`${context},${extension},${label}`, last);
      priorities.push({ context, extension, number: last, label, call, entry });
    }
  }
  return priorities;
}

export const isVmgates = ({ context }: { readonly context: string }): boolean => context.startsWith('vmgate-');
