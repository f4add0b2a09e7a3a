import { createHash, randomBytes } from 'node:crypto';
import {
  chmodSync,
  existsSync,
  mkdirSync,
  readFileSync,
  realpathSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { createServer, type Server } from 'node:net';
import { join } from 'node:path';
import { ENV_FILE } from '../settings/environment.js';

/** Writes a file that only its owner can read, whole or not at all. */
export function writePrivate(path: string, content: string): void {
  const partial = `${path}.partial`;
  rmSync(partial, { force: true });
  writeFileSync(partial, content, { mode: 0o600, flush: true });
  renameSync(partial, path);
}

/** The folder that holds all the state of a standalone vmgate. */
export class Home {
  private constructor(
    readonly path: string,
    private readonly lock: Server,
  ) {}

  /** Creates the folder if need be, and keeps any other vmgate from using it until `close`. */
  static async open(folder: string): Promise<Home> {
    if (!existsSync(folder)) {
      mkdirSync(folder, { recursive: true });
      // PostgreSQL may run as another user, who has to pass through. All that is inside is private.
      chmodSync(folder, 0o711);
    }
    const path = realpathSync(folder);
    if (/['\\\n]/.test(path))
      throw new Error(`Asterisk cannot use a path with a quote or backslash. Set VMGATE_HOME to another than ${path}.`);

    // An abstract socket, unlike a lock file, goes with its process however that ends.
    const lock = createServer().unref();
    await new Promise<void>((resolve, reject) => {
      lock.once('error', () =>
        reject(new Error(`vmgate is already running in ${path}. Stop it, or set VMGATE_HOME to another folder.`)),
      );
      lock.listen(`\0vmgate-${createHash('sha256').update(path).digest('hex')}`, resolve);
    });
    const home = new Home(path, lock);
    home.unpublish();
    return home;
  }

  folder(...names: string[]): string {
    const folder = join(this.path, ...names);
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    return folder;
  }

  logFile(name: string): string {
    return join(this.folder('logs'), `${name}.log`);
  }

  /** A random secret, made at first use. It stays within the 63 characters that Asterisk reads of a database password. */
  secret(name: string): string {
    const file = join(this.folder('secrets'), name);
    if (!existsSync(file)) writePrivate(file, `${randomBytes(24).toString('hex')}\n`);
    return readFileSync(file, 'utf8').trim();
  }

  /** Tells other commands how to reach the running services. */
  publish(settings: Readonly<Record<string, string>>): void {
    const lines = Object.entries(settings).map(([name, value]) => `${name}=${value}\n`);
    writePrivate(join(this.path, ENV_FILE), lines.join(''));
  }

  close(): void {
    this.unpublish();
    this.lock.close();
  }

  private unpublish(): void {
    rmSync(join(this.path, ENV_FILE), { force: true });
  }
}
