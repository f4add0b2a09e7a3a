import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { PROMPT_AUDIO_FOLDER } from '../../src/call/prompts.js';
import { dialplanValues } from '../../src/cli/dialplan.js';
import { createLogger } from '../../src/cli/logger.js';
import { startServer } from '../../src/cli/server/server.js';
import { admitAsterisk } from '../../src/postgres/asterisk-login.js';
import { prepareAsterisk } from '../../src/standalone/local-asterisk.js';
import { freePort } from '../../src/standalone/ports.js';
import { findAsterisk } from '../../src/standalone/programs.js';
import { launch } from './command.js';
import { Phone } from './phone.js';
import { fetching, PIN, Stores } from './stores.js';

/** The stores with a real Asterisk, configured as standalone configures it. */
export class Stack extends Stores {
  asterisk;
  server;

  async start({ apps = ['vmgate'] } = {}) {
    await super.start();
    await admitAsterisk(this.database, this.home.secret('postgres-asterisk'));
    this.asterisk = await this.prepareAsterisk(this.home, apps);
    Object.assign(this.env, this.asterisk.ari);
    await this.run(this.asterisk.service);
    return this;
  }

  async prepareAsterisk(home, apps) {
    const sipPort = await freePort();
    const database = { port: this.postgres.port, password: this.home.secret('postgres-asterisk') };
    const options = { sipPort, database, prompts: PROMPT_AUDIO_FOLDER, dialplan: dialplanValues(apps, {}) };
    return { sipPort, ...(await prepareAsterisk(home, await findAsterisk(fetching), options)) };
  }

  /** Runs the server in this process, where a test can see what it holds. */
  async serve(settings = {}) {
    const server = await startServer(
      { ...this.env, HTTP_PORT: String(await freePort()), ...settings },
      createLogger('trace', this.home.logFile('vmgate')),
    );
    let stopped;
    this.server = { ...server, stop: () => (stopped ??= server.stop()) };
    this.cleanups.push(this.server.stop);
    await until(async () => (await server.failing()).length === 0, 'the server to be ready');
    return this;
  }

  async dial(from, number = '8500', { headers, asterisk = this.asterisk } = {}) {
    const phone = await Phone.dial(asterisk.sipPort, number, from, headers);
    this.cleanups.push(phone.hangUp);
    return phone;
  }

  /** Calls from the user's own extension and keys the PIN. */
  async dialWithPin(extension, pin = PIN, options?) {
    const phone = await this.dial(extension, '8500', options);
    await phone.answer('enter-pin', `${pin}#`);
    return phone;
  }

  async dialIntoMailbox(extension, pin = PIN, options?) {
    const phone = await this.dialWithPin(extension, pin, options);
    await phone.answer('menu', '1');
    await phone.hear('vm-youhave');
    return phone;
  }

  async leaveMessage(from, extension, speech) {
    const phone = await this.dial(from, extension);
    await phone.hear('beep');
    await phone.speak(speech);
    await phone.press('#');
    await phone.hearToEnd();
    return phone;
  }

  async ari(path, method = 'GET') {
    const { ARI_URL, ARI_USERNAME, ARI_PASSWORD } = this.asterisk.ari;
    const headers = { authorization: `Basic ${btoa(`${ARI_USERNAME}:${ARI_PASSWORD}`)}` };
    const text = await (await fetch(`${ARI_URL}/ari/${path}`, { method, headers })).text();
    return text && JSON.parse(text);
  }

  logs = () => {
    const folder = this.home.folder('logs');
    return readdirSync(folder)
      .map((file) => readFileSync(join(folder, file), 'utf8'))
      .join('\n');
  };

  /** Those of the secrets that are in a log, a table or Redis. */
  async leaked(...secrets) {
    const tables = await this.sql(`SELECT tablename FROM pg_tables WHERE schemaname = 'vmgate'`);
    const rows = await Promise.all(tables.map(({ tablename }) => this.sql(`SELECT * FROM vmgate.${tablename}`)));
    const keys = await this.keys.keys('*');
    const read = async (key) =>
      (await this.keys.type(key)) === 'hash' ? this.keys.hgetall(key) : this.keys.zrange(key, 0, -1);
    const everything = this.logs() + JSON.stringify([rows, keys, await Promise.all(keys.map(read))]);
    // Six digits turn up by chance inside hashes and times, but there they have neighbours.
    return secrets.filter((secret) => new RegExp(`(?<![\\w.+/-])${secret}(?![\\w+/-])`).test(everything));
  }

  /** Runs `vmgate serve` as a process of its own. */
  async launchNode(settings = {}) {
    const port = settings.HTTP_PORT ?? (await freePort());
    const node = launch(['serve'], { ...this.env, HTTP_PORT: port, ...settings });
    this.cleanups.push(() => node.child.kill('SIGKILL'));
    const get = (path) => fetch(`http://127.0.0.1:${port}${path}`);
    const failing = () =>
      get('/readyz').then(
        async (response) => (await response.json()).failing,
        () => ['http'],
      );
    const ready = () => until(async () => (await failing()).length === 0, 'the node to be ready').then(() => node);
    const kill = (signal = 'SIGKILL') => node.child.kill(signal) && node.exited;
    return Object.assign(node, { get, failing, ready, kill });
  }

  startNode = async (settings?) => (await this.launchNode(settings)).ready();
}

/** Waits on a condition, where `expect.poll` cannot be used. */
export async function until(condition, what, timeoutMs = 40_000) {
  for (
    const deadline = Date.now() + timeoutMs;
    !(await condition());
    await new Promise((resolve) => setTimeout(resolve, 25))
  ) {
    if (Date.now() > deadline) throw new Error(`gave up waiting for ${what}`);
  }
}
