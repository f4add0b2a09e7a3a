/** Shows a draft as a diff, with no secret in it. No line is shown for context, as any might hold one. */
import { basename } from 'node:path';
import type { Draft, Edit } from '../files/draft.js';
import { withoutComments } from '../files/ini-line.js';
import { UNDIALLABLE } from '../files/placeholder-pin.js';

const MASK = '******';

/** To the end of the line, or only as far as `until`. */
const withoutPasswords = (line: string, until: string = '\n'): string =>
  line
    .replace(
      new RegExp(
        `(\\b(?:\\w*secret|dbpass|(?:imap)?password)\\s*=>?\\s*)(?!-managed|0{8}\\d{32}|\\s)[^${until}]+`,
        'gi',
      ),
      `$1${MASK}`,
    )
    .replace(/0{8}\d{32}/, '(40 random digits)');

/** A comment beside a PIN may hold an older one, so it is left out too. */
function shown(line: string, { pin }: Edit): string {
  if (!pin) return withoutPasswords(line.trimEnd());
  const [, name = '', value = '', rest = ''] =
    /^([^=]*=>?\s*)([^,]*)(.*)$/s.exec(withoutComments(line, { depth: 0 }).trimEnd()) ?? [];
  const first = value === '' || value === UNDIALLABLE ? value : value === pin.is ? withoutPasswords(value) : MASK;
  return name + first + (/secret|password/i.test(name) ? '' : withoutPasswords(rest, '|'));
}

export function diffOf(draft: Draft): string[] {
  const byFile = new Map<string, Edit[]>(draft.files.map((file) => [file, []]));
  for (const edit of draft.edits) byFile.get(edit.file)?.push(edit);
  return [...byFile].flatMap(([file, edits]) => {
    const heading = [`--- ${draft.bytesBefore(file) ? file : '/dev/null'}`, `+++ ${file}`];
    const whole = draft.ownFiles.get(file)?.text.trimEnd().split('\n');
    if (whole && basename(file) === 'vmgate-dialplan.conf')
      return [...heading, `@@ ${whole.length} lines: vmgate's own contexts @@`];
    if (whole) return [...heading, '@@ the whole file @@', ...whole.map((line) => `+${withoutPasswords(line)}`)];
    const hunks = edits
      .toSorted((a, b) => a.line - b.line)
      .flatMap((edit) =>
        edit.before === null
          ? [`@@ after line ${edit.line} @@`, `+${shown(edit.after, edit)}`]
          : [`@@ line ${edit.line} @@`, `-${shown(edit.before, edit)}`, `+${shown(edit.after, edit)}`],
      );
    return [...heading, ...hunks.filter((line, index) => !line.startsWith('@@') || line !== hunks[index - 2])];
  });
}
