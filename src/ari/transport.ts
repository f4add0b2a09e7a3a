import { type Dispatcher, Pool } from 'undici';

export interface AriServer {
  /** Asterisk's HTTP server, without `/ari`. */
  readonly url: URL;
  readonly username: string;
  readonly password: string;
}

export class AriError extends Error {
  /** `status` is 0 when no answer came. */
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

const DEADLINE_MS = 3000;
/** Under Asterisk's default `sessionlimit` of 100, even with several nodes. */
const MAX_SOCKETS = 24;
/** Asterisk closes a connection that is idle for 15 s. Closing first means that no request meets that. */
const IDLE_MS = 10_000;

export const authorization = ({ username, password }: AriServer): string =>
  `Basic ${Buffer.from(`${username}:${password}`).toString('base64')}`;

/** Asterisk explains a failure in a JSON body. */
function reasonIn(body: Buffer): string {
  const reason = /"(?:message|error)":\s*"([^"]{1,200})"/.exec(body.toString())?.[1];
  return reason ? ` (${reason})` : '';
}

/** HTTP to one Asterisk: its own credentials, kept-alive connections, a deadline, and the status of each failure. */
export class Transport {
  private readonly pool: Pool;
  private readonly prefix: string;
  private readonly headers: readonly string[];

  /** What the network takes, and so no sign of load. */
  private quickestMs = Number.POSITIVE_INFINITY;

  /** `measure` is told how much longer than the quickest each answer took. */
  constructor(
    server: AriServer,
    private readonly measure: (ms: number) => void = () => {},
  ) {
    const limits = { connections: MAX_SOCKETS, keepAliveTimeout: IDLE_MS, connectTimeout: DEADLINE_MS };
    // Each request has a deadline of its own, so the library's timers would be work for nothing.
    this.pool = new Pool(server.url.origin, { ...limits, headersTimeout: 0, bodyTimeout: 0 });
    this.prefix = server.url.pathname.replace(/\/$/, '');
    this.headers = ['authorization', authorization(server)];
  }

  /** `path` begins with `/ari`. Resolves to the body of a 2xx answer. */
  send(method: string, path: string, body?: string): Promise<Buffer> {
    return new Promise((resolve, reject) => {
      const began = performance.now();
      const chunks: Buffer[] = [];
      let status = 0;
      let statusText = '';
      let isLate = false;
      let abort = (): void => {};
      const fail = (code: number, cause: string): void => {
        clearTimeout(deadline);
        reject(new AriError(code, `${method} ${path.split('?')[0]}: ${cause}`));
      };
      const deadline = setTimeout(() => {
        isLate = true;
        fail(0, `no answer within ${DEADLINE_MS} ms`);
        abort();
      }, DEADLINE_MS);

      const headers = body ? [...this.headers, 'content-type', 'application/json'] : [...this.headers];
      this.pool.dispatch(
        { method: method as Dispatcher.HttpMethod, path: this.prefix + path, headers, body: body || null },
        {
          onConnect(cancel) {
            abort = cancel;
            if (isLate) cancel();
          },
          onHeaders(code, _headers, _resume, text) {
            [status, statusText] = [code, text];
            return true;
          },
          onData: (chunk) => chunks.push(Buffer.from(chunk)) > 0,
          onError: (error: NodeJS.ErrnoException) => fail(0, error.message || (error.code ?? 'no answer')),
          onComplete: () => {
            const answer = Buffer.concat(chunks);
            const ms = performance.now() - began;
            this.quickestMs = Math.min(this.quickestMs, ms);
            this.measure(ms - this.quickestMs);
            clearTimeout(deadline);
            if (status < 300) resolve(answer);
            else fail(status, `${status} ${statusText}${reasonIn(answer)}`);
          },
        },
      );
    });
  }

  close(): void {
    this.pool.destroy().catch(() => {});
  }
}
