import http from 'node:http';
import https from 'node:https';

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
  private readonly client: typeof http | typeof https;
  private readonly agent: http.Agent;
  private readonly authorization: string;

  /** `measure` is told how long each answer took. */
  constructor(
    private readonly server: AriServer,
    private readonly measure: (ms: number) => void = () => {},
  ) {
    this.client = server.url.protocol === 'https:' ? https : http;
    this.agent = new this.client.Agent({ keepAlive: true, maxSockets: MAX_SOCKETS, timeout: IDLE_MS });
    this.authorization = authorization(server);
  }

  /** `path` begins with `/ari`. Resolves to the body of a 2xx answer. */
  send(method: string, path: string, body = ''): Promise<Buffer> {
    return new Promise((resolve, reject) => {
      const began = performance.now();
      const fail = (status: number, cause: string): void => {
        clearTimeout(deadline);
        reject(new AriError(status, `${method} ${path.split('?')[0]}: ${cause}`));
      };
      const headers = {
        authorization: this.authorization,
        'content-length': Buffer.byteLength(body),
        ...(body && { 'content-type': 'application/json' }),
      };
      const options = { method, path: this.server.url.pathname.replace(/\/$/, '') + path, headers, agent: this.agent };
      const request = this.client.request(this.server.url, options, (response) => {
        const status = response.statusCode ?? 0;
        const chunks: Buffer[] = [];
        response.on('data', (chunk: Buffer) => chunks.push(chunk));
        response.on('error', (error) => fail(0, error.message));
        response.on('end', () => {
          this.measure(performance.now() - began);
          if (status >= 300)
            return fail(status, `${status} ${response.statusMessage}${reasonIn(Buffer.concat(chunks))}`);
          clearTimeout(deadline);
          resolve(Buffer.concat(chunks));
        });
      });
      const deadline = setTimeout(() => {
        fail(0, `no answer within ${DEADLINE_MS} ms`);
        request.destroy();
      }, DEADLINE_MS);
      request.on('error', (error) => fail(0, error.message)).end(body);
    });
  }

  close(): void {
    this.agent.destroy();
  }
}
