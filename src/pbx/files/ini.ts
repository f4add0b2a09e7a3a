/** Reads Asterisk's configuration syntax, as its `main/config.c` does, except that nothing is ever run. */
import { existsSync, realpathSync } from 'node:fs';
import { dirname, isAbsolute, join } from 'node:path';
import { globSync } from 'tinyglobby';
import { withoutComments } from './ini-line.js';
import { at, noRemarks, type Place, type Remarks } from './remarks.js';

export interface IniEntry extends Place {
  readonly name: string;
  readonly value: string;
  /** The block comments that are open where its line begins. */
  readonly commentDepth: number;
}

export interface Section extends Place {
  readonly name: string;
  readonly isTemplate: boolean;
  /** Inherited entries come first. */
  readonly entries: IniEntry[];
}

export const noFileAt = (pattern: string): string => `#include finds no file at ${pattern}`;

export interface Include {
  /** With its folder. */
  readonly pattern: string;
  readonly files: readonly string[];
  /** What it would find now. */
  find(): string[];
}

/** Gives the text of a file. */
export type ReadText = (file: string) => string;

const MAX_FILES = 10_000;
/** Asterisk's own limits. */
const MAX_DEPTH = 10;
const MAX_LINE = 8190;
/** Room for the 200,000 mailboxes of the largest import, and for any real dialplan. */
const MAX_STATEMENTS = 500_000;
const MAX_CHARACTERS = 200_000_000;

export { isTrue } from '../../call/voicemail-settings.js';

/** The first value that a section gives a name. */
export const valueIn = (section: Section | undefined, name: string): string | undefined =>
  section?.entries.find((entry) => entry.name.toLowerCase() === name)?.value;

/** Made out here, so that it keeps nothing of the `Ini` in memory. */
const findsIn = (folder: string, glob: string, file: string | null) => (): string[] =>
  file ? [file].filter(existsSync) : globSync(glob, { cwd: folder, absolute: true, expandDirectories: false }).sort();

export class Ini {
  /** The file itself, and all that it includes. */
  readonly files: string[] = [];
  /** Each `#include`, whether or not it found a file. */
  readonly includes: Include[] = [];
  private readonly all: Section[] = [];
  private readonly firstByName = new Map<string, Section>();
  /** An included file starts in the section opened last. The file that includes it then goes on in its own. */
  private latest: Section | undefined;
  private statements = 0;
  private characters = 0;
  /** Every include is relative to the configuration folder, not to the file that has it. */
  private readonly folder: string;

  constructor(
    readonly file: string,
    private readonly readText: ReadText,
    private readonly remarks: Remarks = noRemarks(),
  ) {
    this.folder = dirname(file);
    this.read(file, [existsSync(file) ? realpathSync(file) : file]);
  }

  /** A file that is missing reads as an empty one. */
  static optional(file: string, readText: ReadText, remarks?: Remarks): Ini {
    return new Ini(file, (each) => (existsSync(each) ? readText(each) : ''), remarks);
  }

  get sections(): Section[] {
    return this.all.filter((section) => !section.isTemplate);
  }

  /** Of several with one name, Asterisk's modules read only the first. */
  section(name: string): Section | undefined {
    return this.all.find((section) => !section.isTemplate && section.name.toLowerCase() === name);
  }

  value(section: string, name: string): string | undefined {
    return valueIn(this.section(section), name);
  }

  private read(file: string, reading: readonly string[]): void {
    const text = this.readText(file);
    this.files.push(file);
    this.characters += text.length;
    if (this.characters > MAX_CHARACTERS) throw new Error(`${this.file} and what it includes are over 200 MB`);
    const comments = { depth: 0, began: 0 };
    let section = this.latest;
    for (let start = 0, number = 1; start < text.length; number++) {
      const end = text.indexOf('\n', start) + 1 || text.length;
      const written = text.slice(start, end);
      const place = { file, line: number };
      const commentDepth = comments.depth;
      start = end;
      if (written.length > MAX_LINE + 1) {
        this.warn(place, 'this line is too long, so it is ignored, as Asterisk ignores it');
        continue;
      }
      if (commentDepth === 0) comments.began = number;
      const line = withoutComments(written, comments).trim();
      if (!line) continue;
      this.count(1);
      if (line.startsWith('[')) section = this.open(line, place);
      else if (line.startsWith('#')) this.obey(line, place, reading);
      else this.add(section, line, place, commentDepth);
    }
    if (comments.depth > 0) this.warn({ file, line: comments.began }, 'this comment is never closed with --;');
  }

  private count(statements: number): void {
    this.statements += statements;
    if (this.statements > MAX_STATEMENTS)
      throw new Error(`${this.file} and what it includes have over 500,000 lines of settings; split it`);
  }

  private warn(place: Place, message: string): void {
    this.remarks.warnings.push({ ...place, message });
  }

  private open(line: string, place: Place): Section {
    const [, name, list = ''] = /^\[([^\]]*)\](?:\(([^)]*)\))?/.exec(line) ?? [];
    // What follows would otherwise land in the section before.
    if (name === undefined) throw new Error(`${at(place)}: the section's name is not closed with ]`);
    const options = list
      .split(',')
      .map((option) => option.trim())
      .filter(Boolean);

    const earlier = this.firstByName.get(name.toLowerCase());
    const extended = options.some((option) => option.startsWith('+')) ? earlier : undefined;
    const section = extended ?? { ...place, name, isTemplate: options.includes('!'), entries: [] };
    for (const option of options.filter((each) => !/^[!+]/.test(each))) {
      const template = this.firstByName.get(option.toLowerCase());
      if (!template) this.remarks.errors.push({ ...place, message: `there is no template named ${option}` });
      this.count(template?.entries.length ?? 0);
      for (const entry of [...(template?.entries ?? [])]) section.entries.push(entry);
    }
    if (!extended) this.all.push(section);
    if (!earlier) this.firstByName.set(name.toLowerCase(), section);
    this.latest = section;
    return section;
  }

  private add(section: Section | undefined, line: string, place: Place, commentDepth: number): void {
    const [, written, adds, value = ''] = /^\\?([^=]+?)(?:(\+)=|=>?)(.*)$/s.exec(line) ?? [];
    if (written === undefined) {
      this.warn(place, 'this line has no = or =>, so it is ignored, as Asterisk ignores it');
      return;
    }
    if (!section) {
      this.remarks.errors.push({ ...place, message: 'this line comes before any [section]' });
      return;
    }
    const name = written.trim();
    const index = adds ? section.entries.findLastIndex((entry) => entry.name === name) : -1;
    const extended = section.entries[index];
    if (extended) section.entries[index] = { ...extended, value: (extended.value + value).trim() };
    else section.entries.push({ file: place.file, line: place.line, name, value: value.trim(), commentDepth });
  }

  private obey(line: string, place: Place, reading: readonly string[]): void {
    const [, word = '', argument = ''] = /^#(\S*)\s*["<]?(.*?)[">]?$/.exec(line) ?? [];
    const directive = word.toLowerCase();
    if (!/^(try)?include$/.test(directive) || !argument) {
      this.warn(
        place,
        directive === 'exec' ? '#exec is never run, so whatever it prints is not read' : 'this # line is ignored',
      );
      return;
    }

    const pattern = isAbsolute(argument) ? argument : join(this.folder, argument);
    const isGlob = /[*?[{]/.test(argument);
    const find = findsIn(this.folder, argument, isGlob ? null : pattern);
    const files = find();
    this.includes.push({ pattern, files, find });
    if (files.length === 0 && directive === 'include')
      this.remarks[isGlob ? 'warnings' : 'errors'].push({ ...place, message: noFileAt(pattern) });
    for (const file of files) {
      if (this.files.length > MAX_FILES) throw new Error(`${at(place)}: more than ${MAX_FILES} files are included`);
      const real = realpathSync(file);
      if (reading.includes(real)) this.warn(place, `including ${file} again would be a loop, so it is read only once`);
      else if (reading.length >= MAX_DEPTH)
        throw new Error(
          `${at(place)}: includes are nested more than ${MAX_DEPTH} levels deep, which is where Asterisk stops`,
        );
      else this.read(file, [...reading, real]);
    }
  }
}
