import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const SHIPPED = fileURLToPath(new URL('templates', import.meta.url));
const PLACEHOLDER = /\{\{\s*(.*?)\s*\}\}/g;
const IN_EVERY_TEMPLATE = ['name', 'alias', 'extension'];

export interface Text {
  readonly subject: string;
  readonly text: string;
}

const placeholdersIn = ({ subject, text }: Text): string[] =>
  [...`${subject} ${text}`.matchAll(PLACEHOLDER)].map(([, name = '']) => name);

function readTemplate(file: string): Text {
  let whole: string;
  try {
    whole = new TextDecoder('utf-8', { fatal: true }).decode(readFileSync(file)).replace(/\r\n?/g, '\n');
  } catch (error) {
    throw new Error(`${file} cannot be read as UTF-8: ${(error as Error).message}`);
  }
  const [, subject, text] = /^\s*Subject:[ \t]*(\S.*)\n\s*(\S[\s\S]*)$/i.exec(whole) ?? [];
  if (!subject || !text) throw new Error(`${file} must have a line "Subject: ...", then the message`);
  return { subject: subject.trim(), text };
}

/** The words of each kind of notice. */
export class Wording {
  private readonly templates = new Map<string, Text>();

  /** A `.txt` file in `folder` replaces the shipped one of that name. Throws if one could not be used. */
  constructor(folder?: string) {
    for (const name of readdirSync(SHIPPED)) this.templates.set(name, readTemplate(join(SHIPPED, name)));
    for (const name of folder ? readdirSync(folder).filter((each) => /^[^.].*\.txt$/i.test(each)) : []) {
      const file = join(folder ?? '', name);
      const shipped = this.templates.get(name);
      if (!shipped) throw new Error(`${file} is none of ${[...this.templates.keys()].join(', ')}`);
      const own = readTemplate(file);
      const known = [...new Set([...IN_EVERY_TEMPLATE, ...placeholdersIn(shipped)])];
      const unknown = placeholdersIn(own).find((each) => !known.includes(each));
      if (unknown !== undefined) throw new Error(`${file} has {{${unknown}}}, but can use only ${known.join(', ')}`);
      if (known.includes('link') && !placeholdersIn({ ...own, subject: '' }).includes('link'))
        throw new Error(`${file} must have {{link}} in its message`);
      this.templates.set(name, own);
    }
  }

  /** Values are put in once, so a name that looks like a placeholder stays as it is. Null for a kind that it does not know. */
  fill(kind: string, values: Readonly<Record<string, string>>): Text | null {
    const template = this.templates.get(`${kind}.txt`);
    const filled = (text: string): string => text.replace(PLACEHOLDER, (_, name: string) => values[name] ?? '');
    return template ? { subject: filled(template.subject), text: filled(template.text) } : null;
  }
}
