import type { Socket } from 'node:net';
import { type SecureContext, TLSSocket } from 'node:tls';
import { type LoggedIn, WRONG_PASSWORD } from './login.js';
import { type Parsed, type PlainCredentials, parsePlain } from './parser.js';
import { Disconnected, sayBye, Wire } from './wire.js';

const MAX_COMMANDS = 30;
const MAX_LOGINS = 3;

export interface GreeterOptions {
  /** Null when there is no certificate. */
  readonly tls: SecureContext | null;
  readonly implicitTls: boolean;
  /** Whether a password may be sent without TLS. */
  readonly trusted: boolean;
  logIn(tag: string, credentials: PlainCredentials): Promise<LoggedIn | string>;
}

type Command = Extract<Parsed, { is: 'command' }>;

/** Speaks IMAP to one client, up to its login. */
export class Greeter {
  wire: Wire;
  private logins = 0;
  /** Thunderbird sends a password by AUTHENTICATE and then by LOGIN. On one connection, that is one guess. */
  private readonly wrong = new Set<string>();

  constructor(
    socket: Socket,
    private readonly options: GreeterOptions,
  ) {
    this.wire = new Wire(socket);
    if (options.implicitTls) this.beginTls();
  }

  /** Throws `Disconnected` if the connection ends first, whichever side ends it. */
  async untilLoggedIn(): Promise<LoggedIn> {
    await this.wire.send(`* OK [CAPABILITY ${this.capabilities}] vmgate is ready`);
    for (let commands = 0; commands < MAX_COMMANDS && this.logins < MAX_LOGINS; commands++) {
      const parsed = await this.wire.read((parser) => parser.next());
      if (parsed.is === 'fatal') this.leave(parsed.why);
      if (parsed.is === 'continue') await this.wire.send('+ Go on');
      if (parsed.is === 'bad') await this.wire.send(`${parsed.tag} BAD ${parsed.why}`);
      const loggedIn = parsed.is === 'command' && (await this.obey(parsed));
      if (loggedIn) return loggedIn;
    }
    return this.leave(this.logins < MAX_LOGINS ? 'Too many commands before login' : 'Too many failed logins');
  }

  private get encrypted(): boolean {
    return this.wire.socket instanceof TLSSocket;
  }

  private get takesPasswords(): boolean {
    return this.encrypted || this.options.trusted;
  }

  private get capabilities(): string {
    // Some clients never ask again after login, so this lists what they look for in the mail server too.
    const upgrade = this.options.tls && !this.encrypted ? ' STARTTLS' : '';
    return `IMAP4rev1 ID IDLE ENABLE LITERAL- SASL-IR${upgrade} ${this.takesPasswords ? 'AUTH=PLAIN' : 'LOGINDISABLED'}`;
  }

  private async obey(command: Command): Promise<LoggedIn | null> {
    const { tag, name, args } = command;
    const say = (...lines: string[]): Promise<null> => this.wire.send(...lines).then(() => null);
    if (name === 'ID') return say('* ID ("name" "vmgate")', `${tag} OK Done`);
    if (name === 'LOGIN' || name === 'AUTHENTICATE') {
      const credentials = this.takesPasswords
        ? await this.credentialsIn(command)
        : 'NO [PRIVACYREQUIRED] Use STARTTLS first';
      if (typeof credentials === 'string') return say(`${tag} ${credentials}`);
      const guess = `${credentials.alias.toLowerCase()}\0${credentials.password}`;
      if (this.wrong.has(guess)) return say(`${tag} NO ${WRONG_PASSWORD}`);
      this.logins++;
      const result = await this.options.logIn(tag, credentials);
      if (result === WRONG_PASSWORD) this.wrong.add(guess);
      return typeof result === 'string' ? say(`${tag} NO ${result}`) : result;
    }

    if (!['CAPABILITY', 'NOOP', 'LOGOUT', 'STARTTLS'].includes(name)) return say(`${tag} BAD Log in first`);
    if (args?.length !== 0) return say(`${tag} BAD ${name} takes no arguments`);
    if (name === 'CAPABILITY') return say(`* CAPABILITY ${this.capabilities}`, `${tag} OK Done`);
    if (name === 'NOOP') return say(`${tag} OK Done`);
    if (name === 'LOGOUT') return this.leave(`Logging out\r\n${tag} OK Done`);
    if (!this.options.tls || this.encrypted) return say(`${tag} BAD STARTTLS is not available`);

    // Whatever came before the handshake could have been put there by anyone on the way, so it is discarded.
    this.wire.socket.read();
    await say(`${tag} OK Begin TLS now`);
    this.beginTls();
    return null;
  }

  /** Resolves to the status and text of the reply if there are none. */
  private async credentialsIn({ name, args }: Command): Promise<PlainCredentials | string> {
    const [first, second, ...extra] = args ?? [];
    if (name === 'LOGIN') {
      const usable = first !== undefined && second !== undefined && extra.length === 0 && !first.includes('\0');
      return usable ? { identity: '', alias: first, password: second } : 'BAD LOGIN takes an alias and a password';
    }
    if (first === undefined || extra.length > 0) return 'BAD AUTHENTICATE takes a mechanism';
    if (first.toUpperCase() !== 'PLAIN') return 'NO Only PLAIN is supported';
    if (second === undefined) await this.wire.send('+ ');
    const response = second ?? (await this.wire.read((parser) => parser.nextLine()));
    if (typeof response !== 'string') return this.leave(response.why);
    return parsePlain(response) ?? (response === '*' ? 'BAD Cancelled' : 'BAD That is not a PLAIN response');
  }

  /** The new wire has a new parser, so nothing that the old one held is ever read. */
  private beginTls(): void {
    const secure = new TLSSocket(this.wire.socket, { isServer: true, secureContext: this.options.tls ?? undefined });
    // Outside a tls.Server, a fault after the handshake raises only this event, and all that follows would be buffered.
    secure.on('_tlsError', () => secure.destroy()).disableRenegotiation();
    this.wire = new Wire(secure);
  }

  private leave(why: string): never {
    sayBye(this.wire.socket, why);
    throw new Disconnected();
  }
}
