import { setTimeout as delay } from 'node:timers/promises';
import type { Fetching } from '../programs/apt.js';
import { findAsterisk } from '../programs/find.js';
import type { Service } from '../programs/service.js';
import type { Home } from './home.js';
import { type AsteriskOptions, type LocalAsterisk, prepareAsterisk } from './local-asterisk.js';
import { prepareDovecot } from './local-dovecot.js';
import { type LocalPostgres, preparePostgres } from './local-postgres.js';
import { type LocalRedis, prepareRedis } from './local-redis.js';

const RESTART_MS = 1000;

export interface LocalOptions extends Omit<AsteriskOptions, 'database' | 'mailCommand'> {
  readonly imap: boolean;
  /** Brings the schema up to date, and lets Asterisk log in with this password. */
  prepareDatabase(url: string, asteriskPassword: string): Promise<void>;
}

export interface Started {
  readonly postgres: LocalPostgres;
  readonly redis: LocalRedis;
  readonly asterisk: LocalAsterisk;
  /** The environment under which vmgate reaches them. */
  readonly settings: Readonly<Record<string, string>>;
}

/** PostgreSQL, Redis, Asterisk and perhaps Dovecot on loopback, with their state in a home. One that crashes is started again. */
export class LocalServices {
  private readonly services: Service[] = [];
  private stopped = false;

  constructor(
    private readonly home: Home,
    private readonly fetching: Fetching,
  ) {}

  async start(options: LocalOptions): Promise<Started> {
    const { home, fetching } = this;
    const install = await findAsterisk(fetching);
    const postgres = await preparePostgres(home, fetching);
    const redis = await prepareRedis(home, fetching);
    const dovecot = options.imap ? await prepareDovecot(home, fetching) : null;
    const database = { port: postgres.port, password: home.secret('postgres-asterisk') };
    const asterisk = await prepareAsterisk(home, install, { ...options, database, mailCommand: dovecot?.mailCommand });

    await this.add(redis.service);
    await this.add(postgres.service);
    await options.prepareDatabase(postgres.url, database.password);
    if (dovecot) await this.add(dovecot.service);
    await this.add(asterisk.service);

    const settings = {
      DATABASE_URL: postgres.url,
      REDIS_URL: redis.url,
      ...asterisk.ari,
      ...dovecot?.settings,
      CREDENTIAL_PEPPER: home.secret('pepper'),
    };
    return { postgres, redis, asterisk, settings };
  }

  /** Starts a service and keeps it running until `stop`. */
  private async add(service: Service): Promise<void> {
    this.fetching.signal?.throwIfAborted();
    this.services.push(service);
    service.onCrash = () => void this.restart(service);
    await service.start();
  }

  /** Stops whatever has been started, last first. */
  async stop(): Promise<void> {
    this.stopped = true;
    for (const service of this.services.toReversed()) await service.stop();
  }

  private async restart(service: Service): Promise<void> {
    this.fetching.progress(`${service.name} stopped unexpectedly; starting it again.`);
    await delay(RESTART_MS);
    if (!this.stopped) await service.start().catch(() => this.restart(service));
  }
}
