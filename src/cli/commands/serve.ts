import { environment } from '../environment.js';
import { createLogger } from '../logger.js';
import { startServer } from '../server.js';
import { readSettings } from '../settings.js';
import { aborted, stopSignal } from '../signals.js';

export async function serve(): Promise<void> {
  const stop = stopSignal();
  const settings = environment();
  const log = createLogger(readSettings(settings, ['LOG_LEVEL']).LOG_LEVEL, 1);
  const server = await startServer(settings, log);
  await aborted(stop);
  log.info('stopping');
  await server.stop();
}
