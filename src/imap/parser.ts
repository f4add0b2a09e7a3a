/** Reads the commands that come before login (RFC 3501 and 9051, section 9). It does no I/O, and repeats no input. */

export const MAX_COMMAND_BYTES = 8192;
/** What LITERAL- promises (RFC 7888). */
const MAX_LITERAL_BYTES = 4096;

export type Parsed =
  /** `args` is null unless they are all atoms, quoted strings or literals. */
  | { readonly is: 'command'; readonly tag: string; readonly name: string; readonly args: readonly string[] | null }
  /** The client is waiting to be told to send its literal. */
  | { readonly is: 'continue' }
  | { readonly is: 'bad'; readonly tag: string; readonly why: string }
  /** There is no telling where the next command begins. */
  | { readonly is: 'fatal'; readonly why: string };

const HEAD = /^([!#$&',-[\]-z|}~]{1,64})(?: ([A-Za-z]+)(?= |$))?/;
const ARGUMENT = / (?:"((?:[^"\\\r\0]|\\["\\])*)"|([^ "(){\r\0]+)|(\{\d+\+?\})$)/y;
const LITERAL = /\{(\d+)(\+?)\}$/;

export class CommandParser {
  private pending: Buffer = Buffer.alloc(0);
  /** The command so far, one byte a character: its lines, with each literal after the line that announced it. */
  private pieces: string[] = [];
  private literalBytes: number | null = null;

  feed(bytes: Buffer): void {
    this.pending = Buffer.concat([this.pending, bytes]);
  }

  /** Null when more input is needed. */
  next(): Parsed | null {
    for (;;) {
      if (this.literalBytes !== null) {
        if (this.pending.length < this.literalBytes) return null;
        this.pieces.push(this.take(this.literalBytes));
        this.literalBytes = null;
      }
      const line = this.nextLine();
      if (typeof line !== 'string') return line;
      this.pieces.push(line);

      const [, size, unasked] = LITERAL.exec(line) ?? [];
      if (size === undefined) return commandOf(this.pieces.splice(0));
      if (Number(size) > Math.min(MAX_LITERAL_BYTES, this.room)) {
        const tag = HEAD.exec(this.pieces.splice(0)[0] ?? '')?.[1] ?? '*';
        return unasked
          ? { is: 'fatal', why: '[TOOBIG] The literal is too large' }
          : { is: 'bad', tag, why: '[TOOBIG] The literal is too large' };
      }
      this.literalBytes = Number(size);
      if (!unasked) return { is: 'continue' };
    }
  }

  /** A bare line, such as an answer to AUTHENTICATE. Null when more input is needed. */
  nextLine(): string | Extract<Parsed, { is: 'fatal' }> | null {
    const end = this.pending.indexOf('\n');
    if ((end < 0 ? this.pending.length : end) >= this.room) return { is: 'fatal', why: 'The line is too long' };
    return end < 0 ? null : this.take(end + 1).replace(/\r?\n$/, '');
  }

  /** Gives up what has been fed but not read. */
  takeRest(): Buffer {
    return Buffer.from(this.take(this.pending.length), 'latin1');
  }

  private get room(): number {
    return this.pieces.reduce((room, piece) => room - piece.length, MAX_COMMAND_BYTES);
  }

  private take(length: number): string {
    const text = this.pending.toString('latin1', 0, length);
    this.pending = this.pending.subarray(length);
    return text;
  }
}

function commandOf([first = '', ...others]: readonly string[]): Parsed {
  const [head = '', tag, name] = HEAD.exec(first) ?? [];
  if (!tag || !name)
    return { is: 'bad', tag: tag && first[tag.length] === ' ' ? tag : '*', why: 'Expected a tag and a command' };
  const args = argumentsOf([first.slice(head.length), ...others]);
  return {
    is: 'command',
    tag,
    name: name.toUpperCase(),
    args: args?.map((bytes) => Buffer.from(bytes, 'latin1').toString()) ?? null,
  };
}

function argumentsOf(pieces: readonly string[]): string[] | null {
  const args: string[] = [];
  for (let index = 0; index < pieces.length; index += 2) {
    const line = pieces[index] ?? '';
    for (ARGUMENT.lastIndex = 0; ARGUMENT.lastIndex < line.length; ) {
      const [matched, quoted, atom] = ARGUMENT.exec(line) ?? [];
      if (matched === undefined) return null;
      args.push(quoted?.replace(/\\(.)/g, '$1') ?? atom ?? pieces[index + 1] ?? '');
    }
  }
  return args;
}

export interface PlainCredentials {
  /** Whom the client asks to act as; empty for themselves. */
  readonly identity: string;
  readonly alias: string;
  readonly password: string;
}

/** Reads a SASL PLAIN response (RFC 4616). Null if it is not one. */
export function parsePlain(response: string): PlainCredentials | null {
  if (!/^([A-Za-z\d+/]{4})*([A-Za-z\d+/]{2}==|[A-Za-z\d+/]{3}=)?$/.test(response)) return null;
  const [identity = '', alias, password, ...extra] = Buffer.from(response, 'base64').toString().split('\0');
  return alias && password !== undefined && extra.length === 0 ? { identity, alias, password } : null;
}
