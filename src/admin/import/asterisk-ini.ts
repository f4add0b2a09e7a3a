/** Reads Asterisk's configuration syntax, as its `main/config.c` does, except that nothing is ever run. */
import { existsSync, realpathSync } from 'node:fs';
import { dirname, isAbsolute, join } from 'node:path';
import { globSync } from 'tinyglobby';
import { readInput } from './input-file.js';
import type { Place, Remark } from './records.js';

export interface Entry extends Place {
  readonly name: string;
  readonly value: string;
}

export interface Section {
  readonly name: string;
  readonly isTemplate: boolean;
  /** Inherited entries come first. */
  readonly entries: Entry[];
}

const MAX_FILES = 10_000;

export class AsteriskIni {
  private readonly all: Section[] = [];
  /** An included file starts in the section opened last. The file that includes it then goes on in its own. */
  private latest: Section | undefined;
  private files = 0;
  /** Every include is relative to the configuration folder, not to the file that has it. */
  private readonly folder: string;

  constructor(
    file: string,
    text: string,
    private readonly remarks: { readonly errors: Remark[]; readonly warnings: Remark[] },
  ) {
    this.folder = dirname(file);
    this.read(file, text, [existsSync(file) ? realpathSync(file) : file]);
  }

  get sections(): Section[] {
    return this.all.filter((section) => !section.isTemplate);
  }

  /** The first value that a section gives a name. */
  value(section: string, name: string): string | undefined {
    const entries = this.sections.filter((each) => each.name.toLowerCase() === section).flatMap((each) => each.entries);
    return entries.find((entry) => entry.name.toLowerCase() === name)?.value;
  }

  private read(file: string, text: string, reading: readonly string[]): void {
    const comments = { depth: 0, began: 0 };
    let section = this.latest;
    for (const [index, written] of text.split('\n').entries()) {
      const place = { file, line: index + 1 };
      if (comments.depth === 0) comments.began = place.line;
      const line = withoutComments(written, comments);
      if (line.startsWith('[')) section = this.open(line, place);
      else if (line.startsWith('#')) this.obey(line, place, reading);
      else if (line) this.add(section, line, place);
    }
    if (comments.depth > 0)
      this.remarks.warnings.push({ file, line: comments.began, message: 'this comment is never closed with --;' });
  }

  private open(line: string, place: Place): Section {
    const [, name, list = ''] = /^\[([^\]]*)\](?:\(([^)]*)\))?/.exec(line) ?? [];
    // What follows would otherwise land in the section before.
    if (name === undefined) throw new Error(`${place.file}:${place.line}: the section's name is not closed with ]`);
    const options = list
      .split(',')
      .map((option) => option.trim())
      .filter(Boolean);
    const named = (wanted: string): Section | undefined =>
      this.all.find((section) => section.name.toLowerCase() === wanted.toLowerCase());

    const extended = options.some((option) => option.startsWith('+')) ? named(name) : undefined;
    const section = extended ?? { name, isTemplate: options.includes('!'), entries: [] };
    for (const option of options.filter((each) => !/^[!+]/.test(each))) {
      const template = named(option);
      if (template) section.entries.push(...template.entries);
      else this.remarks.errors.push({ ...place, message: `there is no template named ${option}` });
    }
    if (extended) return extended;
    this.all.push(section);
    this.latest = section;
    return section;
  }

  private add(section: Section | undefined, line: string, place: Place): void {
    const [, name, value = ''] = /^([^=]+)=>?(.*)$/.exec(line) ?? [];
    if (name === undefined)
      this.remarks.warnings.push({
        ...place,
        message: 'this line has no = or =>, so it is ignored, as Asterisk ignores it',
      });
    else if (!section) this.remarks.errors.push({ ...place, message: 'this line comes before any [section]' });
    else section.entries.push({ ...place, name: name.trim(), value: value.trim() });
  }

  private obey(line: string, place: Place, reading: readonly string[]): void {
    const { errors, warnings } = this.remarks;
    const [, word = '', argument = ''] = /^#(\S*)\s*["<]?(.*?)[">]?$/.exec(line) ?? [];
    const directive = word.toLowerCase();
    if (directive !== 'include' && directive !== 'tryinclude') {
      const message =
        directive === 'exec'
          ? '#exec is never run; any mailboxes that it prints are not imported'
          : 'this # line is ignored';
      warnings.push({ ...place, message });
      return;
    }

    const pattern = isAbsolute(argument) ? argument : join(this.folder, argument);
    const isGlob = /[*?[{]/.test(argument);
    const files = isGlob
      ? globSync(argument, { cwd: this.folder, absolute: true, expandDirectories: false }).sort()
      : [pattern].filter(existsSync);
    if (files.length === 0 && directive === 'include') {
      (isGlob ? warnings : errors).push({ ...place, message: `#include finds no file at ${pattern}` });
    }
    for (const file of files) {
      if (++this.files > MAX_FILES)
        throw new Error(`${place.file}:${place.line}: more than ${MAX_FILES} files are included`);
      const real = realpathSync(file);
      if (reading.includes(real))
        warnings.push({ ...place, message: `including ${file} again would be a loop, so it is read only once` });
      else this.read(file, readInput(file, warnings), [...reading, real]);
    }
  }
}

/** `;` runs to the end of the line, `;--` to a matching `--;` on any line, and `\;` is a plain semicolon. */
function withoutComments(line: string, block: { depth: number }): string {
  let kept = '';
  for (const piece of line.split(/(\\;|;--(?!-)|--;|;)/)) {
    if (piece === ';--') block.depth++;
    else if (block.depth > 0) block.depth -= piece === '--;' ? 1 : 0;
    else if (piece === ';' || piece === '--;') return (kept + piece.slice(0, -1)).trim();
    else kept += piece === '\\;' ? ';' : piece;
  }
  return kept.trim();
}
