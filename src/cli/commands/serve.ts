import { startServer } from '../../server/server.js';
import { environment } from '../../settings/environment.js';
import { readAllSettings } from '../../settings/settings.js';
import { createLogger } from '../logger.js';
import { aborted, stopSignal } from '../signals.js';

export async function serve({ branch }: { branch?: boolean }): Promise<void> {
  const stop = stopSignal();
  const variables = environment();
  const { LOG_LEVEL, DRAIN_SECONDS } = readAllSettings(variables);
  const log = createLogger(LOG_LEVEL, 1);
  const server = await startServer(variables, log, { signal: stop, branch }).catch((error: unknown) =>
    stop.aborted ? null : Promise.reject(error),
  );
  if (!server) return;
  await aborted(stop);
  log.info(server.load(), 'draining');
  await server.stop(DRAIN_SECONDS * 1000);
  log.info('stopped');
}
