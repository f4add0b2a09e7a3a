import { join } from 'node:path';
import type { Fetching } from '../programs/apt.js';
import { findRedis } from '../programs/find.js';
import { freePort, isListening, LOOPBACK } from '../programs/ports.js';
import { withArguments } from '../programs/program.js';
import { Service } from '../programs/service.js';
import { type Home, writePrivate } from './home.js';

export interface LocalRedis {
  readonly service: Service;
  readonly url: string;
}

export async function prepareRedis(home: Home, fetching: Fetching): Promise<LocalRedis> {
  const [program, port] = await Promise.all([findRedis(fetching), freePort()]);
  const folder = home.folder('redis');
  const password = home.secret('redis');
  const config = join(folder, 'redis.conf');
  const lines = [
    `bind ${LOOPBACK}`,
    `port ${port}`,
    `requirepass ${password}`,
    `dir '${folder}'`,
    'appendonly yes',
    'save ""',
  ];
  writePrivate(config, `${lines.join('\n')}\n`);

  const service = new Service({
    name: 'Redis',
    program: withArguments(program, config),
    logFile: home.logFile('redis'),
    isReady: () => isListening(port),
  });
  return { service, url: `redis://:${password}@${LOOPBACK}:${port}` };
}
