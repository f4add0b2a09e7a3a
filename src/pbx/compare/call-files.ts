/** The call files that wait in Asterisk's spool. One that names an application runs it outside the dialplan. */
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';

/** Asterisk adds a few lines to a call file at each attempt, and nothing else makes one long. */
const MAX_BYTES = 1_000_000;

export type CallFile =
  | { readonly file: string; readonly application: string; readonly data: string }
  | { readonly file: string; readonly unreadable: string };

/** As `pbx_spool` reads it: the last line of each name counts. */
export function parseCallFile(file: string, text: string): CallFile {
  const fields = new Map<string, string>();
  for (const written of text.split('\n')) {
    const line = written.replace(/(^|[ \t])#.*|(?<!\\);.*/s, '').replaceAll('\\;', ';');
    const [, name, value = ''] = /^([^:]*):(.*)$/s.exec(line) ?? [];
    if (name) fields.set(name.toLowerCase(), value.trim());
  }
  return { file, application: fields.get('application') ?? '', data: fields.get('data') ?? '' };
}

export function readCallFiles(spool: string): CallFile[] {
  const folder = join(spool, 'outgoing');
  return whileThere(folder, () =>
    readdirSync(folder)
      .sort()
      .map((name) => join(folder, name))
      .flatMap((file) => whileThere(file, () => readCallFile(file))),
  );
}

function readCallFile(file: string): CallFile[] {
  const stats = statSync(file);
  if (!stats.isFile()) return [];
  return [stats.size > MAX_BYTES ? { file, unreadable: 'over 1 MB' } : parseCallFile(file, readFileSync(file, 'utf8'))];
}

/** Asterisk deletes a call file as soon as its call is over. */
function whileThere(file: string, read: () => CallFile[]): CallFile[] {
  try {
    return read();
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    return code === 'ENOENT' ? [] : [{ file, unreadable: code ?? message }];
  }
}
