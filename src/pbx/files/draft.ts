/** Changes to Asterisk's files, held until they are written. Whatever is not changed keeps its bytes. */
import { isUtf8 } from 'node:buffer';
import { decodeMixed, encodeLike } from '../../text/mixed.js';
import { type FileState, readFile, stampOf } from './disk.js';
import type { IniEntry } from './ini.js';
import { editValue, type Splice } from './ini-line.js';
import { at, type Place } from './remarks.js';

/** The order in which changes take effect. No caller notices the first. */
export const STAGES = ['connect', 'dialplan', 'mailboxes'] as const;
export type Stage = (typeof STAGES)[number];

/** One line that is changed, or added after the line of that number. Its text is as `decodeExactly` gives it. */
export interface Edit extends Place {
  readonly stage: Stage;
  /** Null for a line that is added. */
  readonly before: string | null;
  readonly after: string;
  /** Where in the file it is: see `sectionsOf`. */
  readonly section: string;
  /** Where it replaces a PIN: that, and what stands in its place. */
  readonly pin?: { readonly was: string; readonly is: string };
}

/** A file that vmgate writes whole. */
export interface OwnFile {
  readonly stage: Stage;
  readonly text: string;
}

/** Either encoding turns back into the bytes that it was read from. */
export function decodeExactly(bytes: Buffer): { text: string; encoding: 'utf8' | 'latin1' } {
  const encoding = isUtf8(bytes) ? 'utf8' : 'latin1';
  return { text: bytes.toString(encoding), encoding };
}

/** The section that each line is in, and in a dialplan the extension too. */
export function sectionsOf(lines: readonly string[]): string[] {
  let [section, extension] = ['', ''];
  return lines.map((line) => {
    const opened = /^\s*\[([^\]]*)\]/.exec(line)?.[1];
    section = opened?.toLowerCase() ?? section;
    extension = /^\s*exten\s*=>?\s*([^,]*)/i.exec(line)?.[1] ?? (opened === undefined ? extension : '');
    return extension ? `${section},${extension}` : section;
  });
}

interface Original extends FileState {
  readonly text: string;
  readonly encoding: BufferEncoding;
  /** As its authors meant it. */
  readonly readable: string;
  split?: { readonly lines: string[]; readonly sections: string[] };
}

export class Draft {
  readonly ownFiles: Map<string, OwnFile> = new Map();
  private readonly changed = new Map<string, Edit>();
  private readonly added: Edit[] = [];
  private readonly originals = new Map<string, Original>();

  /** `contents` stands in for the disk, for the files that it has. */
  constructor(private readonly contents: ReadonlyMap<string, Buffer | null> = new Map()) {}

  readonly read = (file: string): string => this.original(file).readable;

  get edits(): Edit[] {
    return [...this.changed.values(), ...this.added];
  }

  /** Those that it changes. */
  get files(): string[] {
    return [...new Set([...this.ownFiles.keys(), ...this.edits.map(({ file }) => file)])];
  }

  bytesBefore(file: string): Buffer | null {
    return this.original(file).bytes;
  }

  writtenAt(file: string): number {
    return this.original(file).writtenAt;
  }

  /** Of each file, when it was read. */
  get stamps(): Map<string, string> {
    return new Map([...this.originals].map(([file, { stamp }]) => [file, stamp]));
  }

  /** The first of these files, or of all that were read, that is no longer as it was then. */
  firstStale(files: readonly string[] = [...this.originals.keys()]): string | undefined {
    return files.find((file) => {
      const { stamp, bytes } = this.original(file);
      return stampOf(file) !== stamp && !(bytes && readFile(file).bytes?.equals(bytes));
    });
  }

  /** A line that several sections inherit is changed once. */
  changeValue(stage: Stage, entry: IniEntry, splices: readonly Splice[], pin?: Edit['pin']): void {
    const after = editValue(this.lineAt(entry), entry.commentDepth, splices);
    if (after === null) throw new Error(`${at(entry)}: this setting is continued with +=; write it on one line`);
    this.changeLine(stage, entry, after, pin);
  }

  /** As `changeValue`, for splices that count from the start of `ending`, which the value ends with. */
  changeEndOfValue(stage: Stage, entry: IniEntry, ending: string, splices: readonly Splice[]): void {
    const offset = entry.value.length - ending.length;
    this.changeValue(
      stage,
      entry,
      splices.map(({ start, end, text }) => ({ start: start + offset, end: end + offset, text })),
    );
  }

  changeLine(stage: Stage, { file, line }: Place, text: string, replaced?: Edit['pin']): void {
    const before = this.split(file).lines[line - 1] ?? '';
    const exactly = (part: string): string =>
      this.original(file).encoding === 'utf8' ? part : encodeLike(part, before);
    const [after, pin] = [exactly(text), replaced && { ...replaced, was: exactly(replaced.was) }];
    const section = this.split(file).sections[line - 1] ?? '';
    if (after !== before) this.changed.set(at({ file, line }), { stage, file, line, before, after, section, pin });
  }

  /** Line 0 is before the first. */
  addAfter(stage: Stage, { file, line }: Place, text: string): void {
    const { lines, sections } = this.split(file);
    const after = lines[0]?.endsWith('\r') ? `${text}\r` : text;
    this.added.push({ stage, file, line, before: null, after, section: sections[line - 1] ?? '' });
  }

  append(stage: Stage, file: string, text: string): void {
    const { lines } = this.split(file);
    this.addAfter(stage, { file, line: lines.length - (lines.at(-1) === '' ? 1 : 0) }, text);
  }

  writeWhole(stage: Stage, file: string, text: string): void {
    if (this.read(file) !== text) this.ownFiles.set(file, { stage, text });
  }

  /** What each file that `stage` changes holds once that stage, and those before it, are done. */
  render(stage: Stage): Map<string, Buffer> {
    const due = this.edits.filter((edit) => STAGES.indexOf(edit.stage) <= STAGES.indexOf(stage));
    const byFile = new Map<string, Edit[]>(due.filter((edit) => edit.stage === stage).map(({ file }) => [file, []]));
    for (const edit of due) byFile.get(edit.file)?.push(edit);
    const whole = [...this.ownFiles].filter(([, own]) => own.stage === stage);
    return new Map([
      ...whole.map(([file, { text }]) => [file, Buffer.from(text)] as const),
      ...[...byFile].map(([file, edits]) => [file, this.withEdits(file, edits)] as const),
    ]);
  }

  /** Whether it is its file's last line, and no newline ends it. */
  isUnendedLine({ file, line }: Place): boolean {
    return !this.read(file).endsWith('\n') && this.split(file).lines.length === line;
  }

  lineAt({ file, line }: Place): string {
    return decodeMixed(Buffer.from(this.split(file).lines[line - 1] ?? '', this.original(file).encoding));
  }

  private withEdits(file: string, edits: readonly Edit[]): Buffer {
    const { lines } = this.split(file);
    const slots = [[], ...lines.map((line) => [line])];
    for (const { line, before, after } of edits) {
      if (before === null) slots[line]?.push(after);
      else slots[line]?.splice(0, 1, after);
    }
    // A last line that had no newline is given one, and so is what is added after it.
    const ending = (slots.at(-1)?.length ?? 0) > 1 ? '\n' : '';
    return Buffer.from(slots.flat().join('\n') + ending, this.original(file).encoding);
  }

  private split(file: string): NonNullable<Original['split']> {
    const original = this.original(file);
    if (!original.split) {
      const lines = original.text.split('\n');
      original.split = { lines, sections: sectionsOf(lines) };
    }
    return original.split;
  }

  private original(file: string): Original {
    let found = this.originals.get(file);
    if (!found) {
      const given = this.contents.get(file);
      const state = given === undefined ? readFile(file) : { bytes: given, stamp: '', writtenAt: 0 };
      const bytes = state.bytes ?? Buffer.alloc(0);
      const { text, encoding } = decodeExactly(bytes);
      found = { ...state, text, encoding, readable: encoding === 'utf8' ? text : decodeMixed(bytes) };
      this.originals.set(file, found);
    }
    return found;
  }
}
