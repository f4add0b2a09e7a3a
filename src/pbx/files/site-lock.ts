import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';

const RETRY_MS = 50;
const PATIENCE_MS = 600_000;

/**
 * Lets one `adopt`, `--undo` or `follow` at a time change a site. It needs no store, and the kernel frees it when its
 * holder dies: it is a socket with a name in Linux's abstract namespace.
 */
export async function withSiteLock<T>(folder: string, signal: AbortSignal, work: () => Promise<T>): Promise<T> {
  const name = `\0vmgate ${createHash('sha256').update(folder).digest('hex')}`;
  const lock = createServer((socket) => socket.destroy());
  for (
    const deadline = Date.now() + PATIENCE_MS;
    process.platform === 'linux';
    await delay(RETRY_MS, null, { signal })
  ) {
    try {
      await once(lock.listen(name), 'listening');
      break;
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'EADDRINUSE') throw error;
      if (Date.now() > deadline) throw new Error(`another vmgate command has been changing ${folder} for ten minutes`);
    }
  }
  return work().finally(() => lock.close());
}
