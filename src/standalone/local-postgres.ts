import { existsSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';
import type { Fetching } from '../programs/apt.js';
import { findPostgres } from '../programs/find.js';
import { freePort, LOOPBACK } from '../programs/ports.js';
import { run, withArguments } from '../programs/program.js';
import { Service } from '../programs/service.js';
import { shedRoot, wrapped } from '../programs/unprivileged.js';
import { type Home, writePrivate } from './home.js';

const NAME = 'vmgate';

export interface LocalPostgres {
  readonly service: Service;
  readonly port: number;
  readonly url: string;
}

export async function preparePostgres(home: Home, fetching: Fetching): Promise<LocalPostgres> {
  const folder = home.folder('postgres');
  const data = join(folder, 'data');
  const major = existsSync(data) ? Number(readFileSync(join(data, 'PG_VERSION'), 'utf8')) : undefined;
  const [{ initdb, postgres }, port] = await Promise.all([findPostgres(major, fetching), freePort()]);
  const password = home.secret('postgres');
  const passwordFile = join(folder, 'password');
  if (!major) writePrivate(passwordFile, password);
  const wrapper = await shedRoot('PostgreSQL', postgres, folder);

  if (!major) {
    const partial = `${data}.partial`;
    rmSync(partial, { recursive: true, force: true });
    const flags = [
      '-D',
      partial,
      '-U',
      NAME,
      '--pwfile',
      passwordFile,
      '--auth=scram-sha-256',
      '-E',
      'UTF8',
      '--locale=C.UTF-8',
    ];
    await run(wrapped(wrapper, withArguments(initdb, ...flags)), fetching.signal);
    rmSync(passwordFile);
    renameSync(partial, data);
  }

  const server = `postgres://${NAME}:${password}@${LOOPBACK}:${port}`;
  // Statements stay out of the log even when they fail: an administrator's may hold a secret.
  const settings = [
    `listen_addresses=${LOOPBACK}`,
    `port=${port}`,
    'unix_socket_directories=',
    'log_min_error_statement=panic',
    'jit=off',
  ];
  const service = new Service({
    name: 'PostgreSQL',
    program: withArguments(postgres, '-D', data, ...settings.flatMap((setting) => ['-c', setting])),
    wrapper,
    logFile: home.logFile('postgres'),
    stopSignal: 'SIGINT',
    isReady: () =>
      connected(`${server}/postgres`, async (client) => {
        const { rowCount } = await client.query('SELECT FROM pg_database WHERE datname = $1', [NAME]);
        if (rowCount === 0) await client.query(`CREATE DATABASE ${NAME}`);
        return true;
      }),
  });
  return { service, port, url: `${server}/${NAME}` };
}

async function connected<T>(url: string, work: (client: pg.Client) => Promise<T>): Promise<T> {
  const client = new pg.Client({ connectionString: url, connectionTimeoutMillis: 5000 });
  client.on('error', () => {});
  try {
    await client.connect();
    return await work(client);
  } finally {
    await client.end();
  }
}
