import type { Account } from '../auth/account.js';
import type { LoggedIn } from './login.js';
import { sayBye, type Wire } from './wire.js';

/** RFC 9051 lets a server log out a client after 30 minutes of silence, and no sooner. */
const SILENCE_MS = 31 * 60_000;
/** Once one side has finished, how long the other may go without moving. */
const WINDING_DOWN_MS = 3000;

/** Passes a signed-in connection to the mail server, byte for byte, and holds its session until it closes. */
export class Relay {
  readonly account: Account;
  /** Resolves once the session has been released. */
  readonly closed: Promise<void>;

  constructor(
    private readonly client: Wire,
    private readonly loggedIn: LoggedIn,
  ) {
    const { admission, backend, answer } = loggedIn;
    const [near, far] = [client.socket, backend.wire.socket];
    this.account = admission.account;
    this.closed = new Promise<void>((resolve) =>
      near.destroyed ? resolve() : near.once('close', () => resolve()),
    ).then(() => {
      backend.close();
      return admission.lease.release();
    });
    admission.lease.ended.addEventListener('abort', () => this.end('An administrator has ended this session'));

    near.write(`${answer.join('\r\n')}\r\n`, 'latin1');
    backend.forwardTo(near);
    // Commands that were pipelined behind the login.
    far.write(client.parser.takeRest());
    near.setTimeout(SILENCE_MS, () => near.destroy());
    near.pipe(far);
    far.once('end', () => near.end());

    const windDown = (): void => void near.setTimeout(WINDING_DOWN_MS);
    if (near.readableEnded) windDown();
    near.once('end', windDown).once('finish', () => near.destroy());
    far.once('close', () => {
      windDown();
      if (!far.readableEnded) this.end('[UNAVAILABLE] The mail server has gone');
    });
    if (far.destroyed) this.end('[UNAVAILABLE] The mail server has gone');
  }

  end(why: string): void {
    const [near, far] = [this.client.socket, this.loggedIn.backend.wire.socket];
    near.unpipe(far);
    far.destroy();
    sayBye(near, why);
  }
}
